"""The phasor data concentrator: it fills in the frames of slower PMUs, and passes on those that are late."""

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from pdc_plugin.simulator.pmu import DARK_PU


class Concentrator:
    """A channel has a frame of its own in `every`, and is `delay` frames late. Arrays are (channels,)."""

    def __init__(self, every: Ints, delay: Ints, interpolated: Bools) -> None:
        self._every, self._delay, self._interpolated = every, delay, interpolated
        self._ahead = int(((every - 1) * interpolated).max())
        self._behind = int((every - 1 + delay).max())
        self._held = np.empty((0, len(every)), np.complex128)
        self._taken = self._given = 0

    def frames_needed(self, frames: int) -> Ints:
        """The numbers of the new frames that the next `frames` take, as interpolation looks ahead."""
        return np.arange(self._taken, self._given + frames + self._ahead)

    def resample(self, phasors: Complexes) -> Complexes:
        """The next frames (frames, channels), given the `frames_needed` as PMUs at the full rate report them."""
        self._taken += len(phasors)
        if not self._behind:
            self._given = self._taken
            return phasors
        held = np.concatenate([self._held, phasors])
        oldest, end = self._taken - len(held), self._taken - self._ahead
        source = np.maximum(np.arange(self._given, end)[:, None] - self._delay, 0)
        since = source % self._every
        share = since * self._interpolated / self._every
        before = np.take_along_axis(held, source - since - oldest, axis=0)
        after = np.take_along_axis(held, source - since + self._every * (share > 0) - oldest, axis=0)
        self._held, self._given = held[max(end - self._behind - oldest, 0) :].copy(), end
        return _between(before, after, share)


def _between(before: Complexes, after: Complexes, share: Floats) -> Complexes:
    """Linear in magnitude and in angle."""
    size = (1 - share) * np.abs(before) + share * np.abs(after)
    start = np.where(np.abs(before) > DARK_PU, before, after)
    return np.asarray(size * np.exp(1j * (np.angle(start) + share * np.angle(after * start.conj()))))
