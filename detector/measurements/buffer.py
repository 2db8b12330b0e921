"""The last seconds of every sensor, as ln V with the island's common rotation taken out."""

import math

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.sparse import kernel, magnitude

KEPT_S = 10.0
LONGEST_HOLE_S = 1.0  # a longer gap in the frames takes up no more room than this
MEDIAN_ROUNDS = 3  # that take the common rotation from the mean towards the median, so that one jump stays its own
PRESENT, MISSING, DARK, FROZEN = range(4)
TINY = 1e-100  # no unit makes a voltage so small, or as large as its inverse, and squares of those would overflow
DARK_LOG = math.log(0.02)  # a voltage this far below the sensor's usual one is no measurement of the grid


class History:
    """A ring with a slot for each frame period. The real part is ln|V| and the imaginary part the unwrapped angle."""

    def __init__(self, island: Ints, rate_hz: float) -> None:
        count, self.rate_hz = len(island), rate_hz
        self.capacity = max(round(KEPT_S * rate_hz), 40)
        self.lag = max(1, round(rate_hz / 30))  # the frames in two cycles, over which a step is looked for
        self.levels = np.full((self.capacity, count), np.nan, np.complex128)
        self.times_s = np.zeros(self.capacity)
        self.calm = np.zeros(self.capacity, np.bool_)  # false for holes, and while the grid is switching
        self.slot = -1  # the newest; it counts on for ever
        self.state = np.full(count, MISSING)
        self.run = np.zeros(count, np.int64)  # the frames for which each has been in its state
        self.present = 0
        self._island = np.unique(island, return_inverse=True)[1].astype(np.int64)
        self._known = np.zeros((4, count), np.complex128)  # the last reading, its direction, its level, and scratch
        self._habits = np.zeros((2, count))  # the usual ln|V|, and how often the reading changes
        self._sums = np.zeros((3, self._island.max() + 1), np.complex128)
        self._time_s = -math.inf

    def add(self, time_s: float, volts: Complexes, usable: Bools) -> None:
        periods = 1 if self.slot < 0 else round(min(time_s - self._time_s, LONGEST_HOLE_S) * self.rate_hz)
        for hole in range(1, periods):
            self.slot += 1
            row = self.slot % self.capacity
            self.levels[row], self.calm[row] = np.nan, False
            self.times_s[row] = self._time_s + (time_s - self._time_s) * hole / periods
        self.slot += 1
        row = self.slot % self.capacity
        self.times_s[row], self.calm[row], self._time_s = time_s, True, time_s
        share = 1 / self.rate_hz
        self.present = _take(
            volts, usable, self._island, share, self._known, self._habits, self._sums, self.state, self.run,
            self.levels[row],
        )  # fmt: skip

    @property
    def oldest(self) -> int:
        return max(0, self.slot - self.capacity + 1)

    def at(self, slots: Ints | int) -> Complexes:
        return np.asarray(self.levels[slots % self.capacity])

    def time_s(self, slot: int) -> float:
        return float(self.times_s[slot % self.capacity])

    def frames(self, seconds: float, least: int = 1) -> int:
        return max(least, round(seconds * self.rate_hz))


@kernel
def _take(
    volts: Complexes,
    usable: Bools,
    island: Ints,
    share: float,
    known: Complexes,
    habits: Floats,
    sums: Complexes,
    state: Ints,
    run: Ints,
    levels: Complexes,
) -> int:
    """Sorts out the readings, and writes their levels. Returns how many usable sensors are present."""
    reading, direction, level, change = known[0], known[1], known[2], known[3]
    usual, lively = habits[0], habits[1]
    changed = present = 0
    for i in range(len(volts)):
        changed += 1 if volts[i] != reading[i] and volts[i] == volts[i] else -1 if volts[i] == reading[i] else 0
    for label in range(sums.shape[1]):
        sums[0, label] = sums[1, label] = 0j
    for i in range(len(volts)):
        size, now = magnitude(volts[i]), PRESENT
        log = math.log(size)
        if not size < 1 / TINY:
            now = MISSING
        elif size < TINY or (direction[i] != 0 and log - usual[i] < DARK_LOG):
            now = DARK
        elif volts[i] == reading[i] and (changed > 0 or lively[i] > 0.8):
            now = FROZEN
        else:
            lively[i] += share * ((1.0 if volts[i] != reading[i] else 0.0) - lively[i])
            usual[i] = log if direction[i] == 0 else usual[i] + 0.1 * share * (log - usual[i])
            change[i] = volts[i] * direction[i].conjugate() * (1.0 / size)
            # One that was away has a say in the rotation only if all were.
            sums[0, island[i]] += change[i] * (1.0 if usable[i] and state[i] == PRESENT else 1e-9)
            level[i], reading[i] = complex(log, level[i].imag), volts[i]
            present += 1 if usable[i] else 0
        run[i] = run[i] + 1 if now == state[i] else 1
        state[i] = now
    for _ in range(MEDIAN_ROUNDS):
        for label in range(sums.shape[1]):
            sums[0, label] *= 1.0 / (magnitude(sums[0, label]) + 1e-300)
        for i in range(len(volts)):
            if state[i] == PRESENT:
                away = abs((change[i] * sums[0, island[i]].conjugate()).imag)
                sums[1, island[i]] += change[i] * ((1.0 if usable[i] and run[i] > 1 else 1e-9) / (away + 3e-4))
        for label in range(sums.shape[1]):
            sums[0, label], sums[1, label] = sums[1, label], 0j
    for i in range(len(volts)):
        levels[i] = complex(math.nan, math.nan)
        if state[i] == PRESENT:
            turn = sums[0, island[i]] if sums[0, island[i]] != 0 else 1 + 0j
            turned = volts[i] * turn.conjugate()
            turned *= 1.0 / magnitude(turned)
            step = turned * direction[i].conjugate() if direction[i] != 0 else turned
            level[i] = complex(level[i].real, level[i].imag + math.atan2(step.imag, step.real))
            direction[i], levels[i] = turned, level[i]
    return present
