"""The path of each frame: into the buffer, through the chart and the step test, and on to the upkeep."""

import math

import numpy as np
from numpy.typing import ArrayLike

from detector.arrays import Complexes
from detector.errors import ModelError
from detector.measurements.buffer import ABSENT, PRESENT
from detector.running import decisions, upkeep
from detector.running.parts import Parts

_NO_CURRENTS = np.zeros(0, np.complex128)


def update(
    parts: Parts, time_s: float, volts: ArrayLike, currents: ArrayLike | None, unbalance: ArrayLike | None
) -> None:
    values, amps, others = _frame(parts, volts, currents, unbalance)
    gap_s = time_s - parts.time_s
    if not 0.5 / parts.rate_hz < gap_s or not math.isfinite(time_s):
        return
    if after_gap := gap_s > parts.longest_period_s:
        decisions.finish(parts)  # as `Detector.flush` would have, in the gap
    parts.time_s = parts.reporter.time_s = time_s
    parts.follow_switching()
    if others is not None:
        if parts.phasing.is_due(time_s, values, amps):
            _look_at_phasing(parts, np.concatenate([values, amps]), others)
        values, amps, others = corrected(parts, values, amps, others)
    parts.units.learn(values)
    phasors = _with_currents(parts, values, amps)
    if after_gap and gap_s < math.inf:
        parts.health.gap(time_s - gap_s, gap_s)
    usable = parts.health.usable
    parts.buffer.add(time_s, phasors, usable)
    if others is not None:
        parts.buffer.add_unbalance(others * parts.units.unbalance_scale)
    if after_gap and not (parts.unbroken and gap_s == math.inf):
        _after_gap(parts, time_s - gap_s)
    if parts.crossings is not None:
        if parts.buffer.present < len(phasors):
            values = np.where((usable & (parts.buffer.state == PRESENT))[: len(values)], values, np.nan)
        parts.crossings.begin(time_s, values)
    if parts.stepping and (earlier := parts.step_test.listen(usable)):
        decisions.act_on(parts, earlier)
    decision = parts.step_test.update(usable, parts.alarms.switching(parts.phasing.letters)) if parts.stepping else None
    deciding = parts.step_test.deciding
    if parts.crossings is not None:
        parts.crossings.update(time_s, deciding)
    if deciding:
        decisions.while_deciding(parts)
    if decision is not None:
        decisions.act_on(parts, decision)
    upkeep.after_frame(parts, deciding)


def corrected(
    parts: Parts, volts: Complexes, amps: Complexes, unbalance: Complexes
) -> tuple[Complexes, Complexes, Complexes]:
    """With the miswiring that has been found undone."""
    if not parts.phasing.correction:
        return volts, amps, unbalance
    positive, unbalance = parts.phasing.correction.apply(np.concatenate([volts, amps]), unbalance)
    return positive[: len(volts)], positive[len(volts) :], unbalance


def _look_at_phasing(parts: Parts, positive: Complexes, unbalance: Complexes) -> None:
    ignored = parts.buffer.mistimed | parts.health.cut_off
    pole_open = any(alarm.event.open_phases for alarm in parts.alarms.open.values())
    stepped = parts.phasing.look(parts.time_s, positive, unbalance, ignored, pole_open)
    parts.health.jumped(np.flatnonzero(stepped), "rewired", parts.time_s)


def _with_currents(parts: Parts, volts: Complexes, amps: Complexes) -> Complexes:
    if not len(amps):
        return volts
    phasors = np.concatenate([volts, amps * parts.units.current_scale])
    return phasors if volts.all() else parts.channels.without_zero_fill(phasors)


def _after_gap(parts: Parts, last_s: float) -> None:
    """`last_s` is the time of the frame before it. At the first frame, the gap is the time spent stopped."""
    if math.isfinite(last_s):
        parts.reporter.gap_s = last_s, parts.time_s
    if parts.time_s - last_s > parts.parameters.watching.gap_s:
        parts.tracker.search_soon()
        parts.catch_up.blind(last_s, parts.time_s)


def _frame(
    parts: Parts, volts: ArrayLike, currents: ArrayLike | None, unbalance: ArrayLike | None
) -> tuple[Complexes, Complexes, Complexes | None]:
    channels, amps, others = parts.channels, _NO_CURRENTS, None
    values = _checked(volts, (channels.voltages,), "voltages")
    if count := len(channels) - channels.voltages:
        amps = np.full(count, ABSENT) if currents is None else _checked(currents, (count,), "currents")
    if unbalance is not None:
        others = _checked(unbalance, (2, len(channels.three_phase)), "zero and negative sequences")
    return values, amps, others if len(channels.three_phase) else None


def _checked(values: ArrayLike, shape: tuple[int, ...], what: str) -> Complexes:
    array = np.ascontiguousarray(values, np.complex128)
    if array.shape != shape:
        count = " by ".join(map(str, shape))
        raise ModelError(f"a frame must have {count} {what}, one for each sensor, not shape {array.shape}")
    return array if array.flags.writeable else array.copy()
