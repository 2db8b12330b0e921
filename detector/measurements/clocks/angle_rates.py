"""The last minute of each voltage's angle rate, which is its frequency, on a grid of times that keeps its gaps."""

import math
from functools import cached_property

import numpy as np

from detector.arrays import Float32s, Floats, Ints
from detector.sparse import kernel

SAMPLE_HZ = 15.0  # class M filters at 30 frames/s pass little that this rate would lose
LONGEST_SHIFT_S = 42.0  # that is measured. TAI is 37 s ahead of UTC
LEAST_SHIFT = 3  # samples. Less may be the delay of a filter or a concentrator, and so short a hole is bridged
SHORT, LONG = WINDOWS = 40, 160  # samples that are compared: few for a quick answer, and more for a weak signal
OTHER_ISLAND_HZ = 0.05  # a frequency that is further from the others' is another island's, not a wrong clock's


class AngleRates:
    """A sample is the mean angle over `sample_s` less that over the stretch before, in radians."""

    def __init__(self, count: int, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._stride = max(1, round(rate_hz / SAMPLE_HZ))  # frames in a sample
        self.sample_s = self._stride / rate_hz
        self.longest = math.ceil(LONGEST_SHIFT_S / self.sample_s)  # the largest shift, in samples
        self.wander_rad = 2 * math.pi * OTHER_ISLAND_HZ * self.sample_s  # the most between two clocks
        self._last = np.full((count, 4), np.nan)  # the last frame and its angle; the open sample and the next, so far
        self._origin_s: float | None = None
        self._origin_frame = 0
        self._first = self._newest = 0  # samples

    @cached_property
    def _ring(self) -> Float32s:
        """Made at the first frame, as a prepared detector is given none."""
        return np.full((len(self._last), self.longest + LONG), np.nan, np.float32)

    @property
    def age(self) -> int:
        """The samples since the first frame."""
        return self._newest - self._first

    @property
    def young(self) -> bool:
        """Whether the longest shift has yet to go by."""
        return self.age < self.longest

    def add(self, times_s: Floats, angles_rad: Floats) -> None:
        """`angles_rad` is (frames, voltages), with NaN for no reading. Frames that it has had are ignored."""
        if self._origin_s is None:
            self._origin_s = float(times_s[0])
            self._origin_frame = round(self._origin_s * self._rate_hz)
            self._first = self._newest = self._origin_frame // self._stride
        # Counted from the first frame, as timestamps between two reporting instants would round now up, now down.
        frames = np.rint((times_s - self._origin_s) * self._rate_hz) + self._origin_frame
        newest = max(int(frames[-1]) // self._stride, self._newest)
        length = self._ring.shape[1]
        oldest = newest - length + 1
        self._ring[:, np.arange(max(self._newest + 1, oldest), newest + 1) % length] = np.nan
        self._newest = newest
        _sample(frames, np.ascontiguousarray(angles_rad), self._stride, oldest, self._last, self._ring)

    def move_clock(self, shift_s: float) -> None:
        """All timestamps have moved by so much since the last frame."""
        if self._origin_s is not None:
            self._origin_s += shift_s

    def of(self, voltages: Ints, samples: int | None = None) -> Float32s:
        """(voltages, samples): the last so many, or all that are kept. The newest is last."""
        length = self._ring.shape[1]
        if samples is not None:
            columns = np.arange(self._newest - samples + 1, self._newest + 1) % length
            return np.asarray(self._ring[voltages[:, None], columns])
        rows = self._ring[voltages]
        oldest = (self._newest + 1) % length
        return np.concatenate([rows[:, oldest:], rows[:, :oldest]], axis=1)


@kernel
def _sample(frames: Floats, angles_rad: Floats, stride: int, oldest: int, last: Floats, ring: Float32s) -> None:
    """Shares the turn between two readings equally among the frames from one to the other."""
    for column in range(angles_rad.shape[1]):
        before, before_rad, open_rad, next_rad = last[column]
        for row in range(len(frames)):
            frame, angle_rad = frames[row], angles_rad[row, column]
            if math.isnan(angle_rad) or frame <= before:
                continue
            if frame - before <= LEAST_SHIFT * stride:
                turn_rad = angle_rad - before_rad
                turn_rad -= 2 * math.pi * math.floor(turn_rad / (2 * math.pi) + 0.5)
                turn_rad /= frame - before
                for each in range(int(before) + 1, int(frame) + 1):
                    late = (each - 1) % stride / stride
                    open_rad += (1 - late) * turn_rad
                    next_rad += late * turn_rad
                    if each % stride == 0:
                        if each // stride >= oldest:
                            ring[column, each // stride % ring.shape[1]] = open_rad
                        open_rad, next_rad = next_rad, 0.0
            else:
                open_rad = next_rad = math.nan
            before, before_rad = frame, angle_rad
        last[column, 0], last[column, 1], last[column, 2], last[column, 3] = before, before_rad, open_rad, next_rad
