"""The last seconds of every channel, as ln V or as a current, with the island's common rotation taken out."""

import math
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.parameters.watching import Watching
from detector.sparse import kernel, magnitude

PRESENT, MISSING, DEAD, FROZEN = range(4)  # the states of a sensor
ABSENT = complex(math.nan, math.nan)
TINY = 1e-100  # no unit makes a voltage so small, or as large as its inverse, and squares of those would overflow
LEAST_VARIANCE = 1e-10  # p.u.²: below any instrument's noise, for channels that are rounded or constant
LEAST_STEP = 4e-4  # p.u. or rad: the smallest change that stands out, at eight times the noise of a good PMU
OUTLIER_SIGMAS = 3.0  # a reading that is further out is not taken for noise
JUMP_SIGMAS = 12.0  # and one that is this far out has surely jumped
STEADY_SHARE = 0.9  # of the time, for which an angle that slips or drifts moves the same way
STEP_RATE_HZ = 30.0  # a step is sought over two cycles, the window of a class P filter
RIPPLE_LAGS = 3  # of those windows: how far ahead of a step a class M filter ripples
MEDIAN_ROUNDS = 3  # of reweighting, which take the common rotation from the mean towards the median
LIVELY_SHARE = 0.8  # a channel that has changed in this share of the last second's frames is frozen when it repeats


def step_lag(rate_hz: float) -> int:
    """The frames over which a step is looked for."""
    return max(1, round(rate_hz / STEP_RATE_HZ))


class _Tuning(NamedTuple):
    period_s: float
    usual_share: float  # of a new reading in the usual voltage
    dead_log: float


class PhasorBuffer:
    """A ring with a slot for each frame period. Slots count on for ever."""

    def __init__(
        self, island: Ints, rate_hz: float, currents: int, watching: Watching, three_phase: Ints | None = None
    ) -> None:
        """`island` is that of each channel. The last so many channels are currents. `three_phase` are in order."""
        count = len(island)
        self.rate_hz = rate_hz
        self.watching = watching
        self.voltages = count - currents
        self.capacity = watching.memory(rate_hz)
        self.lag = step_lag(rate_hz)
        self.ripple = RIPPLE_LAGS * self.lag  # frames
        self.values = np.full((self.capacity, count), ABSENT)  # ln V has its angle unwrapped
        self.slot = -1  # the newest
        self.three_phase = np.zeros(0, np.int64) if three_phase is None else three_phase
        self._unbalance = np.zeros((self.capacity, 2, len(self.three_phase)), np.complex64)  # as it was measured
        self._unbalance_slots = np.full(self.capacity, -1)  # the one that each row belongs to
        self.state = np.full(count, MISSING)
        self.run = np.zeros(count, np.int64)  # the frames for which each has been in its state
        self.present = 0
        self.mistimed = np.zeros(count, np.bool_)  # `Health` has found that their values are of another time
        self._times_s = np.zeros(self.capacity)
        self._ambient = np.zeros(self.capacity, np.bool_)
        self.island = np.unique(island, return_inverse=True)[1].astype(np.int64)
        self._known = np.zeros((4, count), np.complex128)  # the last reading, its direction, its ln V, and scratch
        self._usual = np.zeros((2, count))  # the usual ln|V|, and how often the reading changes
        self._sums = np.zeros((3, self.island.max() + 1), np.complex128)
        self._turns = np.zeros((self.capacity, self.island.max() + 1), np.complex128)  # each island's rotation
        self._largest = int(np.bincount(self.island).argmax())
        self._time_s = -math.inf
        self._tuning = _Tuning(1 / rate_hz, 1 / self.capacity, math.log(watching.dead_share))

    def add(self, time_s: float, phasors: Complexes, usable: Bools) -> None:
        """A gap takes up no more slots than `missing_s` has."""
        periods = 1 if self.slot < 0 else round(min(time_s - self._time_s, self.watching.missing_s) * self.rate_hz)
        for hole in range(1, periods):
            self.slot += 1
            row = self.slot % self.capacity
            self.values[row] = ABSENT
            self._ambient[row] = False
            self._times_s[row] = self._time_s + (time_s - self._time_s) * hole / periods
        self.slot += 1
        row = self.slot % self.capacity
        self._times_s[row] = self._time_s = time_s
        self._ambient[row] = True
        self.present = _take(
            phasors, self.voltages, usable, self.island, self._tuning, self._known, self._usual, self._sums,
            self.state, self.run, self.values[row],
        )  # fmt: skip
        self._turns[row] = self._sums[0]

    def add_unbalance(self, sequences: Complexes) -> None:
        """(2, three-phase channels): the newest frame's zero and negative sequences."""
        row = self.slot % self.capacity
        with np.errstate(over="ignore"):
            self._unbalance[row] = sequences
        self._unbalance_slots[row] = self.slot

    def unbalance(self, slots: Ints, channels: Ints) -> Complexes:
        """(slots, 2, channels): without the common rotation. NaN where there is none, or no positive sequence."""
        found = np.full((len(slots), 2, len(channels)), ABSENT)
        has = np.isin(channels, self.three_phase)
        rows = slots % self.capacity
        found[..., has] = self._unbalance[rows][..., np.searchsorted(self.three_phase, channels[has])]
        read = (self._unbalance_slots[rows] == slots)[:, None] & np.isfinite(self.of_channels(slots, channels))
        found[~(read[:, None] & np.isfinite(found))] = ABSENT
        return np.asarray(found * np.exp(-1j * self.turns_rad(slots)[:, None, self.island[channels]]))

    @property
    def oldest(self) -> int:
        return max(0, self.slot - self.capacity + 1)

    @property
    def directions(self) -> Complexes:
        """Each voltage's last angle, as a unit phasor."""
        return np.asarray(self._known[1])

    @property
    def moving(self) -> bool:
        """Whether the newest frame is marked as disturbed."""
        return not self._ambient[self.slot % self.capacity]

    def frames(self, seconds: float, least: int = 1) -> int:
        return max(least, round(seconds * self.rate_hz))

    def since(self, slot: int) -> Ints:
        """The slots from this one to the newest, as far as they are kept."""
        return np.arange(max(self.oldest, slot), self.slot + 1)

    def window(self, seconds: float) -> Ints:
        """The newest slot, and those of so many seconds before it."""
        return self.since(self.slot - self.frames(seconds))

    def at(self, slots: Ints | int) -> Complexes:
        return np.asarray(self.values[slots % self.capacity])

    def of_channels(self, slots: Ints, channels: Ints) -> Complexes:
        return np.asarray(self.values[slots[:, None] % self.capacity, channels])

    def as_measured(self, slots: Ints, voltages: Ints) -> Complexes:
        """(slots, voltages): ln V with the common rotation put back. Whole turns of the angle are arbitrary."""
        return self.of_channels(slots, voltages) + 1j * self.turns_rad(slots)[:, self.island[voltages]]

    def turns_rad(self, slots: Ints) -> Floats:
        """(slots, islands): the common rotation."""
        return np.angle(self._turns[slots % self.capacity])

    def time_s(self, slot: int) -> float:
        return float(self._times_s[slot % self.capacity])

    def times_s(self, slots: Ints) -> Floats:
        return self._times_s[slots % self.capacity]

    def slot_at(self, time_s: float) -> int | None:
        """The first slot at that time or after it, or None if it has not come."""
        if time_s > self._time_s:
            return None
        slots = self.since(0)
        return int(slots[np.searchsorted(self.times_s(slots), time_s)])

    def frequency_hz(self, slots: Ints) -> float:
        """Less nominal, over slots that follow one another."""
        turns = self._turns[slots % self.capacity, self._largest] * self.ambient(slots)
        return float(np.angle(np.vdot(turns[:-1], turns[1:]))) * self.rate_hz / (2 * math.pi)

    def ambient(self, slots: Ints) -> Bools:
        """False for holes, and while the grid was switching."""
        return self._ambient[slots % self.capacity]

    def mark_disturbed(self, slots: Ints | int) -> None:
        self._ambient[slots % self.capacity] = False


@kernel
def _take(
    phasors: Complexes,
    voltages: int,
    usable: Bools,
    island: Ints,
    tuning: _Tuning,
    known: Complexes,
    running: Floats,
    sums: Complexes,
    state: Ints,
    run: Ints,
    values: Complexes,
) -> int:
    """Sorts out the readings, and writes their values. Returns how many usable channels are present."""
    reading, direction, level, change = known[0], known[1], known[2], known[3]
    usual, lively = running[0], running[1]
    volts = phasors[:voltages]
    changed = 0
    present = 0
    for i in range(len(volts)):
        changed += 1 if volts[i] != reading[i] and volts[i] == volts[i] else -1 if volts[i] == reading[i] else 0
    for label in range(sums.shape[1]):
        sums[0, label] = sums[1, label] = 0j
    for i in range(len(volts)):
        size = magnitude(volts[i])
        now = PRESENT
        log = math.log(size)
        if not size < 1 / TINY:
            now = MISSING
        elif size < TINY or (direction[i] != 0 and log - usual[i] < tuning.dead_log):
            now = DEAD
        elif volts[i] == reading[i] and (changed > 0 or lively[i] > LIVELY_SHARE):
            now = FROZEN
        else:
            lively[i] += tuning.period_s * ((1.0 if volts[i] != reading[i] else 0.0) - lively[i])
            usual[i] = log if direction[i] == 0 else usual[i] + tuning.usual_share * (log - usual[i])
            change[i] = volts[i] * direction[i].conjugate() * (1.0 / size)
            # One that was away has a say in the rotation only if all were.
            sums[0, island[i]] += change[i] * (1.0 if usable[i] and state[i] == PRESENT else 1e-9)
            level[i] = complex(log, level[i].imag)
            reading[i] = volts[i]
            present += 1 if usable[i] else 0
        run[i] = run[i] + 1 if now == state[i] else 1
        state[i] = now
    for _ in range(MEDIAN_ROUNDS):
        for label in range(sums.shape[1]):
            sums[0, label] *= 1.0 / (magnitude(sums[0, label]) + 1e-300)
        for i in range(len(volts)):
            if state[i] == PRESENT:
                away = abs((change[i] * sums[0, island[i]].conjugate()).imag)
                say = 1.0 if usable[i] and run[i] > 1 else 1e-9
                sums[1, island[i]] += change[i] * (say / (away + LEAST_STEP))
        for label in range(sums.shape[1]):
            sums[0, label], sums[1, label] = sums[1, label], 0j
    for i in range(len(volts)):
        values[i] = ABSENT
        if state[i] == PRESENT:
            turn = sums[0, island[i]] if sums[0, island[i]] != 0 else 1 + 0j
            turned = volts[i] * turn.conjugate()
            turned *= 1.0 / magnitude(turned)
            step = turned * direction[i].conjugate() if direction[i] != 0 else turned
            level[i] = complex(level[i].real, level[i].imag + math.atan2(step.imag, step.real))
            direction[i] = turned
            values[i] = level[i]
    for i in range(voltages, len(phasors)):
        size = magnitude(phasors[i])
        turn = sums[0, island[i]]
        # A current that is nothing may repeat. Any other that does so is stale, and would seem to turn.
        stale = size > 0 and phasors[i] == reading[i] and (changed > 0 or lively[i] > LIVELY_SHARE)
        now = FROZEN if stale else PRESENT if size < 1 / TINY and turn != 0 else MISSING
        values[i] = ABSENT
        if now == PRESENT:
            lively[i] += tuning.period_s * ((1.0 if phasors[i] != reading[i] else 0.0) - lively[i])
            values[i] = phasors[i] * turn.conjugate() * (1.0 / magnitude(turn))
            reading[i] = phasors[i]
            present += 1 if usable[i] else 0
        run[i] = run[i] + 1 if now == state[i] else 1
        state[i] = now
    return present
