"""Sorts PMUs by their shifts against a reference. `shifts` has one for each row of a comparison, in samples."""

import math
from dataclasses import replace

import numpy as np

from detector.arrays import Float32s, Floats, Ints, largest_first
from detector.measurements.clocks.angle_rates import LONG, SHORT, WINDOWS, AngleRates
from detector.measurements.clocks.comparison import LEAST_SAMPLES, Comparison, mean_size, median_series
from detector.measurements.clocks.evidence import (
    correlated,
    drifting,
    evidence_for,
    find_shift,
    may_have_shifted,
    shift_is_gone,
)

UNMEASURED = math.inf  # the shift of a PMU that does not follow the reference, and matches none of its past
FOR_MEDIAN = 24  # PMUs: enough for a median
SEARCHED = 2  # PMUs that fit worst are tried at every shift each time, and as many others in turn


def evenly(items: Ints) -> Ints:
    """Enough of them for a median."""
    return items[:: math.ceil(len(items) / FOR_MEDIAN) or 1]


def choose_reference(rates: Float32s) -> tuple[Float32s, float]:
    """The median of the half that agree best, and the misfit within it. If most share a clock, it is theirs."""
    live = np.flatnonzero(np.isfinite(rates[:, -SHORT:]).sum(axis=1) >= LEAST_SAMPLES)
    if not len(live):
        return median_series(rates[evenly(np.arange(len(rates)))]), math.inf
    rates = rates[evenly(live)]
    half = math.ceil(len(rates) / 2)
    apart = mean_size(rates[:, None, -SHORT:] - rates[:, -SHORT:])
    central = np.sort(apart, axis=1)[:, half - 1].argmin()
    nearest = rates[np.argsort(apart[central], kind="stable")[: max(half, 2)]]
    usual_rad = max(mean_size((nearest - nearest[0])[:, -window:]).max() for window in WINDOWS)
    return median_series(nearest[:half]), float(usual_rad)


def new_shifts(comparison: Comparison, shifts: Floats, known: list[int], longest: int, turn: int) -> list[int]:
    """Those that some PMU surely has. It tries the PMUs that fit worst, and others in turn.

    A group's median has less noise than its members. Those that have stopped may be early, and so have ended first.
    """
    misfits_rad = comparison.misfits(SHORT)
    unplaced = (shifts == 0) | (shifts == UNMEASURED)
    live = np.flatnonzero(unplaced & np.isfinite(misfits_rad))
    stopped = np.flatnonzero(unplaced & np.isinf(misfits_rad))
    worst = live[largest_first(misfits_rad[live], max(len(live) // 3, SEARCHED))]
    in_turn = (turn * SEARCHED + np.arange(SEARCHED)) % len(shifts)
    singles = comparison.rates[np.union1d(worst[:SEARCHED], in_turn)]
    medians = [median_series(comparison.rates[evenly(group)]) for group in (worst, stopped) if len(group)]
    tried = replace(comparison, rates=np.vstack([*medians, singles]))
    found: list[int] = []
    for row in range(len(tried.rates)):
        if shift := find_shift(tried, row, longest, [*known, *found]):
            found.append(shift)
    return found


def find_drifter(comparison: Comparison, shifts: Floats, rates: AngleRates) -> Float32s | None:
    """The rates of a PMU in use whose angle runs away from the others', while a shift could not yet be measured."""
    misfits_rad = comparison.misfits(SHORT)
    far = (comparison.watching.unusual * comparison.usual_rad < misfits_rad) & (misfits_rad < rates.wander_rad)
    rows = np.flatnonzero(far & (shifts == 0))
    if len(rows):
        rows = rows[drifting(comparison, rows, SHORT) | drifting(comparison, rows, LONG)]
    suspects = comparison.rates[rows[:SEARCHED]]
    return next((own for own in suspects if may_have_shifted(own, comparison.reference, rates.young)), None)


def reviewed(comparison: Comparison, shifts: Floats, overdue: bool) -> Floats:
    """Without those that are disproved. `overdue` says that any drifter's shift would have been measured by now."""
    result = shifts.copy()
    for shift in set(shifts.tolist()) - {0}:
        rows = np.flatnonzero(shifts == shift)
        adrift = drifting(comparison, rows, SHORT)
        if shift == UNMEASURED:
            close = comparison.misfits(LONG)[rows] < comparison.watching.unusual * comparison.usual_rad
            gone = correlated(comparison, rows) | (close & overdue)
        else:
            gone = shift_is_gone(comparison, rows, int(shift))
        result[rows[gone]] = np.where(adrift[gone], UNMEASURED, 0)
    return result


def with_drifter(comparison: Comparison, shifts: Floats, drifter: Float32s) -> Floats:
    """Those in use that are much nearer to it than to the reference have its clock."""
    from_drifter_rad = replace(comparison, reference=drifter).misfits(SHORT)
    nearer = comparison.watching.closer**2 * from_drifter_rad < comparison.misfits(SHORT)
    return np.where(nearer & (shifts == 0), UNMEASURED, shifts)


def placed(comparison: Comparison, shifts: Floats, known: list[int], new: list[int]) -> Floats:
    """Each takes the shift that clearly suits it best.

    Little evidence is asked for one that has just come to light, since clocks go wrong together. Later it takes
    more to leave another, or to go by the newest samples alone, since the test is repeated while the shift lasts.
    """
    watching = comparison.watching
    rows = np.arange(len(shifts))
    evidence = {shift: evidence_for(comparison, rows, shift) for shift in sorted([*known, *new])}
    best = np.zeros(len(shifts))
    for shift, (nats, _) in evidence.items():
        best[shifts == shift] = nats[shifts == shift].clip(0)
    result = shifts.copy()
    unplaced = (shifts == 0) | (shifts == UNMEASURED)
    for shift, (nats, lasting) in evidence.items():
        if shift in new:
            spare = nats - np.where(unplaced, watching.known_shift_nats / 2, watching.known_shift_nats)
        else:
            spare = nats - np.where(unplaced & lasting, watching.known_shift_nats, watching.new_shift_nats)
        result[spare > best] = shift
        best = np.maximum(best, spare)
    return result
