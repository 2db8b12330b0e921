"""The step that a transient made, and how well it is known.

Vectors of n complex changes are handled as 2n reals: the real and the imaginary part of each channel in turn.
"""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import Channels, ChannelSet
from detector.measurements.holes import bridge_holes, mean_of_readings
from detector.parameters import Measuring
from detector.step.fault_observation import FaultObservation, fault_sag, observe_fault
from detector.step.step_noise import filter_covariance, white_variance
from detector.step.step_response import StepResponses
from detector.step.transient import Transient

CUBIC_TERMS = 4
FEWEST_FOR_CUBIC = 7  # frames, to leave the misfit some freedom
SHORTEST_GAP_FRAMES = 4  # up to which the noise is measured and not scaled up, however slow the rate


@dataclass(frozen=True)
class Observation:
    channels: ChannelSet
    change: Complexes  # with the median angle taken out
    covariance: Floats  # of `change` had nothing happened, less its common rotation
    trend_errors: Floats  # (k, 2n): the directions in which the motion around the step may have misled, at one sigma
    angles_rad: Floats  # of the voltages, just before the step
    fault: FaultObservation | None
    unseen_s: float  # how long the machines may have moved before the first frame after the step
    slope_change: Complexes  # the speed after the step, less its speed before
    slope_covariance: Floats
    mean_covariance: Floats  # of a plain mean of later frames, as the post-fault stage takes it
    after_s: float  # from the step to the middle of the frames after it

    @property
    def fault_left(self) -> float:
        """The share of a fault's sag that is still there, or 1 if none has cleared."""
        if self.fault is None:
            return 1.0
        sag, left = (each[: self.channels.voltages].real for each in (self.fault.change, self.change))
        return float(sag @ left / (sag @ sag + 1e-300))


def windows(buffer: PhasorBuffer, transient: Transient) -> tuple[Ints, Ints]:
    """The slots ahead of the step and after it."""
    before, length = transient.before, buffer.frames(Measuring.before_s, 2)
    first = max(before - length + 1, min(transient.earliest, before), buffer.oldest)
    ahead, after = np.arange(min(first, before), before + 1), np.arange(transient.last + 1, transient.newest + 1)
    if transient.cut_short:
        return ahead, after[np.isfinite(buffer.at(after)).any(axis=1)][:length]
    return ahead, after[buffer.ambient(after)]


def raw_change(buffer: PhasorBuffer, transient: Transient) -> tuple[Complexes, Floats]:
    """For every sensor, the net change and the furthest that it went. NaN where either side is missing."""
    ahead, after = windows(buffer, transient)
    start = mean_of_readings(buffer.at(ahead))
    change = mean_of_readings(buffer.at(after)) - start
    during = np.abs(buffer.at(np.arange(transient.before, transient.last + 1)) - start)
    return change, np.fmax.reduce(during, axis=0)


@dataclass(frozen=True)
class _Side:
    """The frames on one side of the step, and the straight line through them."""

    values: Complexes  # (frames, sensors), with no holes
    times_s: Floats
    slope_weights: Floats
    speed: Complexes
    trust: float  # the share of the speed that is not noise

    @classmethod
    def fit(cls, values: Complexes, times_s: Floats, white: Floats, channels: ChannelSet) -> "_Side":
        values, centred = bridge_holes(values), times_s - times_s[0]
        centred -= centred.mean()
        weights = centred / max(float(centred @ centred), 1e-12)
        speed = channels.remove_common_angle(weights @ values)
        energy = float(np.mean(reals(speed) ** 2 / white))
        return cls(values, times_s, weights, speed, max(0.0, 1 - 2 * float(weights @ weights) / max(energy, 1e-300)))

    @property
    def trusted_speed(self) -> Complexes:
        return self.speed * self.trust


def observe(buffer: PhasorBuffer, transient: Transient, index: Ints, every: Channels) -> Observation:
    """The channels at `index` must each have a reading on both sides."""
    ahead, after = windows(buffer, transient)
    slots = buffer.since(0)
    past = buffer.of_channels(slots, index)
    count = int(np.count_nonzero(index < buffer.voltages))
    is_current, own = every.is_current[index], every.own_voltage[index]
    facing = np.where(own >= 0, buffer.directions[own], np.sign(buffer.directions.sum()))
    standing = np.where(is_current, mean_of_readings(past[ahead - slots[0]]), 1)
    channels = ChannelSet(index, count, standing, np.where(is_current, 1j * facing, 1))
    ambient = buffer.ambient(slots) & (slots <= transient.before)
    white = white_variance(past, ambient, buffer.lag)
    early, late = (_Side.fit(past[side - slots[0]], buffer.times_s(side), white, channels) for side in (ahead, after))
    during = past[transient.before - slots[0] : transient.last + 1 - slots[0]]
    sag = fault_sag(
        during[:, :count], early.values[-1, :count], late.values[0, :count], white[: 2 * count : 2], buffer.lag
    )

    # Both sides' trends are carried to the moment of the step, when the machines started to move.
    onset_s, opened_s = transient.times_s()
    hinge_s, carry = (opened_s, Measuring.carry_back) if sag is None else ((onset_s + opened_s) / 2, 1.0)
    lead_s = min(hinge_s - early.times_s.mean(), Measuring.longest_gap_s)
    lag_s = min(late.times_s.mean() - hinge_s, Measuring.longest_gap_s)
    early_weights = -1 / len(ahead) - early.trust * (lead_s + (1 - carry) * lag_s) * early.slope_weights
    late_weights = 1 / len(after) - late.trust * carry * lag_s * late.slope_weights
    change = channels.remove_common_angle(early_weights @ early.values + late_weights @ late.values)
    if sag is not None:  # the machines' flux is recovering from the fault, not moving away from the step
        change += channels.reactive_part(late.values[-1] - late_weights @ late.values)

    gap = int(after[0] - ahead[-1])
    kept = min(gap, buffer.frames(Measuring.longest_gap_s, SHORTEST_GAP_FRAMES))
    offsets = np.concatenate([ahead - ahead[0], after - ahead[0] - (gap - kept)])
    quiet = ambient | (np.isnan(past).all(axis=1) & (slots <= transient.before))
    covariance, slope_covariance = (
        filter_covariance(past, quiet, offsets, np.concatenate(weights), white, buffer, channels)
        for weights in ((early_weights, late_weights), (-early.trust * early.slope_weights, late.slope_weights))
    )
    covariance *= max(1.0, (late.times_s[0] - early.times_s[-1]) * buffer.rate_hz / kept) ** Measuring.gap_exponent
    holes = np.isnan(past[np.concatenate([ahead, after]) - slots[0]]).any(axis=0)
    slip = np.abs(early.trusted_speed) * lead_s + np.abs(late.trusted_speed) * lag_s
    covariance += np.diag(np.repeat(holes * slip**2, 2) + np.repeat(holes, 2) * white)

    blind_s = _blind_s(buffer, transient) + late.times_s[0] - buffer.time_s(transient.last + 1)
    speed_sigma = Measuring.speed_sigma if sag is None else Measuring.fault_speed_sigma
    errors = _trend_errors(channels, early, late, lead_s + lag_s, speed_sigma * lag_s + Measuring.blind_sigma * blind_s)
    responses = StepResponses(
        buffer, transient, channels, every.device[index], early.values.mean(axis=0), white + covariance.diagonal()
    )
    errors += responses.unsettled(late.values[-1], late.times_s - opened_s, late_weights)
    fault, mean_covariance = None, covariance
    if sag is not None:
        fault = observe_fault(buffer, transient, channels, early.values[-1], responses)
        later = len(ahead) + kept + np.arange(buffer.frames(Measuring.longest_gap_s))
        means = np.concatenate([np.full(len(ahead), -1 / len(ahead)), np.full(len(later), 1 / len(later))])
        mean_covariance = filter_covariance(
            past, quiet, np.concatenate([ahead - ahead[0], later]), means, white, buffer, channels
        )
        errors.append(channels.remove_common_angle(np.nan_to_num(during[sag] - early.values[-1])) * Measuring.sag_sigma)
    elif not transient.cut_short:
        around = np.arange(max(ahead[0] - 2 * buffer.lag, min(transient.earliest, ahead[0]), slots[0]), after[-1] + 1)
        abrupt = _abruptness(past[around - slots[0]], buffer.times_s(around) - opened_s, channels, change)
        errors.append(change * max(0.0, 1 - abrupt / Measuring.smooth))
    return Observation(
        channels=channels,
        change=change,
        covariance=covariance,
        trend_errors=reals(np.array(errors)),
        angles_rad=early.values[-1, :count].imag,
        fault=fault,
        unseen_s=lag_s + blind_s,
        slope_change=late.speed - early.trusted_speed,
        slope_covariance=slope_covariance,
        mean_covariance=mean_covariance,
        after_s=lag_s,
    )


def _blind_s(buffer: PhasorBuffer, transient: Transient) -> float:
    """How long frames were missing at the step's first or last change."""
    ends = transient.first, transient.changes[-1]
    span_s = max(buffer.time_s(each.slot) - buffer.time_s(each.slot - each.span) for each in ends)
    return max(0.0, span_s - buffer.lag / buffer.rate_hz)


def _trend_errors(channels: ChannelSet, early: _Side, late: _Side, across_s: float, sigma_s: float) -> list[Complexes]:
    """The first is that of the trend before the step. `sigma_s` is that of the time since the speed changed."""
    errors: list[Complexes] = [
        early.trusted_speed * Measuring.trend_sigma * across_s,
        (late.trusted_speed - early.trusted_speed) * sigma_s,
        channels.reactive_part(late.trusted_speed) * sigma_s,
    ]
    if len(values := early.values) > 2:
        curvature = channels.remove_common_angle(values[-1] - 2 * values[len(values) // 2] + values[0])
        errors.append(curvature * early.trust * Measuring.curvature_sigma)
    return errors


def _abruptness(values: Complexes, times_s: Floats, channels: ChannelSet, change: Complexes) -> float:
    """How far the motion along `change` is from any cubic, over how far a step of that size would be."""
    known = np.isfinite(values).mean(axis=1) > Measuring.usable_frame
    if known.sum() < FEWEST_FOR_CUBIC:
        return 1.0
    direction = change - 1j * change.imag[: channels.voltages].mean() * channels.standing
    energy = max(float(np.vdot(direction, direction).real), 1e-300)
    along = (bridge_holes(values[known]) @ direction.conj()).real / energy
    rise_s = max(Measuring.rise_s, Measuring.rise_frames * np.diff(times_s).min())
    curves = np.column_stack([along - along[0], np.clip(times_s[known] / rise_s, -0.5, 0.5)])
    smooth = np.vander(times_s[known] / np.abs(times_s).max(), CUBIC_TERMS)
    measured, ideal = np.linalg.norm(curves - smooth @ np.linalg.lstsq(smooth, curves)[0], axis=0)
    return float(measured / max(ideal, 1e-9))
