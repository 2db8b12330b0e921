"""The frames from which a step is judged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, reals
from detector.measurements.buffer import ABSENT, LEAST_VARIANCE
from detector.measurements.channels import ChannelSet
from detector.measurements.holes import bridge_holes, mean_of_readings
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO

SECOND_DIFFERENCE_GAIN = 6  # 1² + 2² + 1², on the variance of white noise
CLIP_VARIANCES = 10.0  # a reading adds no more than this to its channel's noise
MOVING = 0.3  # a change of this share of the largest is still part of the step
LEAST_READINGS = 5  # a channel with no more is taken to be as noisy as the worst
USUAL_UNBALANCE = 0.06  # of the positive sequence, the most that untransposed lines and instrument errors leave
CLEAR_SIGMAS = 4.0  # beyond its noise, for a reading to be believed


@dataclass(frozen=True)
class Window:
    """Plain arrays, which can be saved. Each channel has a reading on both sides of the step."""

    channels: ChannelSet
    devices: Ints  # (channels,): a label for each one's PMU
    times_s: Floats  # (frames,)
    values: Complexes  # (frames, channels): ln V or a current, NaN where there is none
    turns_rad: Floats  # (frames,): the common rotation that has been taken out of them
    ambient: Bools  # (frames,): those from which the noise is learned
    before: Ints  # the frames ahead of the step
    last: int  # the step's last frame
    after: Ints  # the frames in which it has settled
    onset_s: float
    switched_s: float  # later than the onset after a fault
    rate_hz: float
    lag: int  # the frames in two cycles
    # (frames, 2, channels): the zero and negative sequences, turned as `values` are. None with no three-phase channel
    unbalance: Complexes | None = None
    began_as_fault: bool = False  # its first frames, by themselves, fitted a fault that was still on
    # What has been learned of each channel's PMU, where anything has.
    delays_s: Floats | None = None  # NaN where it is not known to half a frame
    slow_evidence: Floats | None = None  # the log-likelihood ratio that it is of class M
    usual: Complexes | None = None  # (k, channels): their outer products add up to the covariance of slow changes

    @cached_property
    def members(self) -> Bools:
        """(devices, channels)."""
        return np.asarray(np.unique(self.devices)[:, None] == self.devices)

    def of_devices(self, of_channels: Floats | None, otherwise: float) -> Floats:
        """(devices,): what each one's first channel has."""
        return (
            np.full(len(self.members), otherwise) if of_channels is None else of_channels[self.members.argmax(axis=1)]
        )

    def as_measured(self, values: Complexes, sign: int = 1) -> Complexes:
        """(frames, channels): with the common rotation put back, less its steady turning ahead of the step."""
        turned = values * np.exp(1j * sign * self.turned_rad[:, None])
        count = self.channels.voltages
        turned[:, :count] = values[:, :count] + 1j * sign * self.turned_rad[:, None]
        return np.asarray(turned)

    @cached_property
    def turned_rad(self) -> Floats:
        read = np.flatnonzero(np.isfinite(self.values).any(axis=1))
        since_s = self.times_s - self.times_s[self.before[-1]]
        turns_rad = np.interp(since_s, since_s[read], np.unwrap(self.turns_rad[read]))
        first, last = self.before[[0, -1]]
        speed = (turns_rad[last] - turns_rad[first]) / max(-since_s[first], 1e-9)
        return np.asarray(turns_rad - turns_rad[last] - speed * since_s)

    @cached_property
    def rows(self) -> Ints:
        return np.concatenate([self.before, self.after])

    @cached_property
    def sides(self) -> Complexes:
        """(rows, channels), with the holes bridged on each side."""
        before, after = (bridge_holes(self.values[side]) for side in (self.before, self.after))
        return np.vstack([before, np.where(np.isnan(self.values[self.after]).all(axis=0), before[-1], after)])

    @cached_property
    def start(self) -> Complexes:
        return np.asarray(self.sides[: len(self.before)][-2 * self.lag :].mean(axis=0))

    @cached_property
    def end(self) -> Complexes:
        return np.asarray(self.sides[len(self.before)])

    @cached_property
    def during(self) -> Complexes:
        """(frames, channels): the change from `start` in each of the step's own frames."""
        return np.asarray(self.values[self.before[-1] + 1 : self.last + 1] - self.start)

    @cached_property
    def sequences(self) -> Complexes:
        """(frames, 3, channels): each sequence's change, as ΔV/V₁ or ΔI, with the common rotation put back.

        A standing unbalance is taken out. A small one is a share of the positive sequence, and follows it.
        """
        count = self.channels.voltages
        positive = self.channels.standing + self.channels.to_linear(self.values - self.start)
        turn = np.exp(1j * self.turned_rad)[:, None]
        found = np.full((len(positive), 3, len(self.channels)), ABSENT)
        found[:, POSITIVE] = positive * turn - self.channels.standing
        if self.unbalance is not None:
            unbalance = self.unbalance.copy()
            unbalance[..., :count] /= np.exp(self.start[:count])
            unbalance[np.isnan(unbalance) | np.isnan(positive)[:, None]] = ABSENT
            standing = mean_of_readings(unbalance[self.before])
            usual = mean_of_readings(positive[self.before])
            share = np.divide(
                standing, usual, out=0 * standing, where=np.abs(standing) < USUAL_UNBALANCE * np.abs(usual)
            )
            found[:, [ZERO, NEGATIVE]] = (unbalance - standing - share * (positive - usual)[:, None]) * turn[:, None]
        return found

    def negative_sigmas(self, rows: Ints) -> Floats:
        """(rows, 2 channels): the negative sequence's changes over their noise. It has no columns if none has any."""
        if self.unbalance is None:
            return np.zeros((len(rows), 0))
        return reals(bridge_holes(self.sequences[rows, NEGATIVE]) / self.sigma * np.sqrt(2))

    @cached_property
    def jumps(self) -> Ints:
        """The frames in which the readings moved by much of the most that they did."""
        rows = np.arange(max(self.before[-1] - self.lag + 1, 0), self.last + 1)
        values = np.hstack([reals(bridge_holes(self.values[rows])) / np.sqrt(self.white), self.negative_sigmas(rows)])
        sizes = np.linalg.norm(values[self.lag :] - values[: -self.lag], axis=1)
        return np.asarray(rows[self.lag :][sizes >= MOVING * sizes.max()])

    @cached_property
    def sigma(self) -> Floats:
        """(channels,): of the noise in a reading, both parts together."""
        return np.asarray(np.sqrt(self.white.reshape(-1, 2).sum(axis=1)))

    @cached_property
    def white(self) -> Floats:
        """(2 channels,): the variance of a reading's noise, from second differences with outliers clipped."""
        lag, past = self.lag, np.where(self.ambient[:, None], self.values, np.nan)
        second = past[2 * lag :] - 2 * past[lag:-lag] + past[: -2 * lag]
        known = np.repeat(np.isfinite(second), 2, axis=1)
        squares = np.where(known, reals(second) ** 2 / SECOND_DIFFERENCE_GAIN, 0)
        count = np.maximum(known.sum(axis=0), 1)
        variance = squares.sum(axis=0) / count
        for _ in range(3):
            variance = np.minimum(squares, CLIP_VARIANCES * variance).sum(axis=0) / count
        return np.asarray(np.where(count > LEAST_READINGS, variance, variance.max()) + LEAST_VARIANCE)
