"""Each PMU's own step response, as the start of a transient shows it.

A class M filter is centred on its timestamp, so it rings before a step as much as after it. A PMU that is out by part
of a frame errs as little, and is taken for one. A PMU that is delayed, or slower and interpolated, has not yet moved
when the others have. Until either kind has settled, its latest jump is known in direction but not in size.
"""

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, median_rows
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import ChannelSet
from detector.parameters import Measuring, Timing
from detector.step.transient import Transient


class StepResponses:
    def __init__(
        self,
        buffer: PhasorBuffer,
        transient: Transient,
        channels: ChannelSet,
        devices: Ints,
        before: Complexes,
        variance: Floats,
    ) -> None:
        first, lag = transient.first, buffer.lag
        slots = buffer.since(first.slot - first.span - Timing.ripple_lags * lag)
        slots = slots[slots <= min(transient.last + Timing.ripple_lags * lag, transient.newest)]
        self._members: Bools = np.unique(devices)[:, None] == devices  # (devices, channels)
        self._values = buffer.of_channels(slots, channels.index)
        self._weights = 1 / variance.reshape(-1, 2).mean(axis=1)
        self._recent = slots >= transient.last - Timing.jump_lags * lag

        # Each device's course: its readings along the direction in which it went furthest, as a share of that.
        start = slots <= first.slot + Timing.ripple_lags * lag
        moved, known = np.nan_to_num(self._values - before)[start], np.isfinite(self._values[start]) @ self._members.T
        direction = self._furthest(moved)
        energy = self._members @ (np.abs(direction) ** 2 * self._weights) + 1e-300
        course = ((moved * direction.conj()).real * self._weights) @ self._members.T / energy
        noise, slots = Measuring.response_sigmas / np.sqrt(energy), slots[start]
        ahead = np.abs(course[slots <= first.slot - first.span - lag]).max(axis=0, initial=0.0)
        self.ringing: Bools = ahead > np.maximum(noise, Measuring.precursor)
        rising = (slots >= first.slot - lag) & (slots <= first.slot)
        skew = np.abs(course - median_rows(course)) * known
        self.ringing |= skew[rising].max(axis=0, initial=0.0) > noise + Measuring.skew
        by_then = np.where(known, course, 1.0)[(slots >= first.slot) & (slots <= first.slot + lag)].max(
            axis=0, initial=0.0
        )
        self.late: Bools = by_then + noise < np.median(by_then) / 2

    def _furthest(self, moved: Complexes) -> Complexes:
        """(channels,): each device's readings in the frame where they are largest."""
        frames = ((np.abs(moved) ** 2 * self._weights) @ self._members.T).argmax(axis=0)
        return np.asarray(moved[frames @ self._members, np.arange(moved.shape[1])])

    def gain_errors(self, change: Complexes, ringing_sigma: float, late_sigma: float) -> list[Complexes]:
        """The directions, at one sigma, in which `change` is wrong if those devices show it too large or too small."""
        rings = self._members[self.ringing] * change * ringing_sigma
        together = [rings.sum(axis=0)] if len(rings) else []
        return [*together, *rings * Measuring.own_ringing, *self._members[self.late] * change * late_sigma]

    def unsettled(self, now: Complexes, since_s: Floats, weights: Floats) -> list[Complexes]:
        """The errors of a sum of frames with these weights, at these times since the last switching."""
        share, decay_s = Measuring.ringing
        ringing = float(np.linalg.norm(weights * share * np.exp(-np.maximum(since_s, 0) / decay_s)))
        late = float(np.linalg.norm(weights * (since_s < Measuring.late_s)))
        return self.gain_errors(self._furthest(np.nan_to_num(self._values - now)[self._recent]), ringing, late)
