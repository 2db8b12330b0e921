"""Which PMUs of one island have timestamps that are out, and which clock is followed."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from detector.arrays import Bools, Float32s, Floats, Ints, largest_first
from detector.measurements.channels import FEWEST_CHANNELS
from detector.measurements.clocks import sorting
from detector.measurements.clocks.angle_rates import LEAST_SHIFT, SHORT, AngleRates
from detector.measurements.clocks.comparison import LEAST_SAMPLES, Comparison, median_series
from detector.measurements.clocks.evidence import NEAR, SLACK, breaks, jumps, lone_breaks
from detector.measurements.clocks.sorting import SEARCHED, UNMEASURED, evenly
from detector.measurements.oscillation import MOST_SURVEYED
from detector.parameters.watching import Watching


class Choice(Enum):
    """Why the PMUs in use were preferred to another group."""

    MORE = auto()
    STEADY = auto()  # they are as many, and the other group's clock was seen to jump
    EARLIER = auto()  # they are as many, and show things first
    IN_USE = auto()  # they are as many, and the shift is not known, or a change would lose a step


@dataclass(frozen=True)
class Shifted:
    """PMUs that are set aside."""

    voltages: tuple[int, ...]
    late_s: float  # negative if they are early, or `UNMEASURED`
    choice: Choice


class IslandClocks:
    """All PMUs of a synchronous island share one frequency. Each is compared with a reference from those in use."""

    def __init__(self, voltages: Ints, rates: AngleRates, watching: Watching) -> None:
        self.voltages = voltages
        self._rates = rates
        self._watching = watching
        self._shifts = np.zeros(len(voltages))  # in samples. Those in use have none
        self._jumped = np.zeros(len(voltages), np.bool_)  # out of step since a jump of their own
        self._jumped_at = 0  # the age of the rates at that jump
        self._drifted_at = 0  # and when a PMU was last found to drift
        self._heard = np.zeros(len(voltages), np.bool_)  # these count in choosing a group, even while silent
        self._heard_at = np.full(len(voltages), math.inf)  # the age of the rates when each was first compared
        self._turn = 0

    @property
    def shifted(self) -> list[Shifted]:
        found = []
        for shift in np.unique(self._shifts[self._shifts != 0]).tolist():
            voltages = tuple(self.voltages[self._shifts == shift].tolist())
            found.append(Shifted(voltages, shift * self._rates.sample_s, self._choice(shift)))
        return found

    @property
    def parting(self) -> bool:
        """Whether the angles in use have just turned as two groups, as they do before a shift can be found."""
        samples = min(self._rates.age - SLACK, LEAST_SAMPLES)
        if samples < LEAST_SHIFT:
            return False
        rates = self._rates.of(self.voltages[self._shifts == 0], samples + 1)[:, :-1]  # the newest may be incomplete
        means_rad = np.sort(rates[np.isfinite(rates).all(axis=1)].mean(axis=1))
        if len(means_rad) < FEWEST_CHANNELS:
            return False
        gap_rad = np.diff(means_rad).max()
        return bool(self._watching.closer * (np.ptp(means_rad) - gap_rad) < gap_rad < self._rates.wander_rad)

    def compare(self, excused: Bools, *, hindsight: bool = False) -> None:
        """With `hindsight` the verdict is for the past too, so no step is lost by changing to another clock."""
        self._turn += 1
        self._shifts[excused] = 0
        self._heard &= ~excused
        some = self._some(np.flatnonzero(~excused))
        rates = self._rates.of(self.voltages[some])
        live = np.isfinite(rates).any(axis=1)
        in_use = live & (self._shifts[some] == 0)
        if not in_use.any():  # no other clock is left to follow
            self._shifts[:] = 0
            return
        enough = np.count_nonzero(in_use) >= FEWEST_CHANNELS
        self._heard[some] = live | (self._heard[some] & enough)
        self._heard_at[some[live]] = np.minimum(self._heard_at[some[live]], self._rates.age)
        comparison = Comparison(rates, *sorting.choose_reference(rates[in_use]), self._watching)
        longest = min(self._rates.longest, self._rates.age)
        new = sorting.new_shifts(comparison, self._shifts[some], self._measured, longest, self._turn)
        drifter = sorting.find_drifter(comparison, self._shifts[some], self._rates)
        if not new and drifter is None and not self._shifts.any():
            return
        before = self._shifts.copy()
        self._sort(some, comparison, new, drifter)
        if len(some) < np.count_nonzero(~excused) and (before != self._shifts).any():
            for part in np.array_split(np.flatnonzero(~excused), math.ceil(len(excused) / MOST_SURVEYED)):
                rates = self._rates.of(self.voltages[part])
                self._heard[part] |= np.isfinite(rates).any(axis=1)
                self._sort(part, replace(comparison, rates=rates), new, drifter)
        self._note_jumps(before)
        self._choose(at_once=hindsight)

    def stepped_late(self, late: Bools, late_s: float) -> None:
        """These have shown the step that the others in use showed so long before."""
        self._heard |= late
        self._shifts[late & (self._shifts == 0)] = max(round(late_s / self._rates.sample_s), LEAST_SHIFT)
        self._choose(at_once=True)

    def _some(self, every: Ints) -> Ints:
        """Of a large island, those whose frequency is furthest from the rest, and a different sample each time."""
        if len(every) <= MOST_SURVEYED:
            return every
        stride = math.ceil(len(every) / MOST_SURVEYED)
        recent = self._rates.of(self.voltages[every], NEAR)
        apart = np.nan_to_num(np.abs(recent - median_series(recent[::stride])).sum(axis=1))
        furthest = largest_first(apart * (self._shifts[every] == 0), SEARCHED)
        aside = np.flatnonzero(self._shifts[every])[:SEARCHED]
        return np.union1d(every[self._turn % stride :: stride], every[np.concatenate([furthest, aside])])

    @property
    def _measured(self) -> list[int]:
        return sorted(int(each) for each in set(self._shifts[self._shifts != 0].tolist()) - {UNMEASURED})

    def _sort(self, some: Ints, comparison: Comparison, new: list[int], drifter: Float32s | None) -> None:
        overdue = self._rates.age - self._drifted_at > self._rates.longest
        shifts = sorting.reviewed(comparison, self._shifts[some], overdue)
        if drifter is not None:
            self._drifted_at = self._rates.age
            shifts = sorting.with_drifter(comparison, shifts, drifter)
        self._shifts[some] = sorting.placed(comparison, shifts, self._measured, new)

    def _note_jumps(self, before: Floats) -> None:
        """Of a group that has just parted from those in use and of those, which had a jump or a gap of its own."""
        aside, in_use = self._shifts != 0, (self._shifts == 0) & self._heard
        if not aside.any() or not in_use.any():
            self._jumped[:] = False
        elif not before.any():
            for group, other in ((aside, in_use), (in_use, aside)):
                ours = self._series(group)
                if len(lone := lone_breaks(ours, self._series(other))):
                    self._jumped |= group
                    self._jumped_at = self._rates.age - len(ours) + int(lone[0])
        elif self._jumped.any() and (self._heard & ~self._jumped).any():
            other = self._heard & ~self._jumped
            later = float(self._shifts[other][0]) - float(self._shifts[self._jumped][0])
            shown = breaks(self._series(other))
            echoes = np.flatnonzero(shown) + self._rates.age - len(shown)
            if (np.abs(echoes - self._jumped_at - later) <= NEAR).any():  # it was a step of the grid
                self._jumped[:] = False

    def _series(self, group: Bools) -> Float32s:
        return median_series(self._rates.of(evenly(self.voltages[group])))

    def _merit(self, shift: float) -> tuple[int, bool]:
        """How many have this shift, and whether their clocks ran on unbroken."""
        group = (self._shifts == shift) & self._heard
        return int(group.sum()), bool(2 * self._jumped[group].sum() <= group.sum())

    def _choose(self, at_once: bool) -> None:
        """Of equal groups the earliest is kept: a clock on GPS time or TAI, or that missed a leap second, is ahead.

        Its recording also starts later, so until the shift is measured the group that was heard first is kept.
        """
        best: float = max([0, *self._measured], key=lambda shift: (self._merit(shift), -shift))
        ours, theirs = self._merit(best), self._merit(UNMEASURED)
        if ours[0] == theirs[0]:  # if they are more, they do not share a clock, for the reference would be theirs
            first = self._shifts[np.where(self._heard, self._heard_at, math.inf).argmin()] == UNMEASURED
            best = UNMEASURED if (theirs[1], first) > (ours[1], False) else best
        if best == 0 or (best < 0 and not at_once and self._would_lose_step(int(best))):
            return
        taken = self._shifts == best
        self._shifts[self._heard] = UNMEASURED if best == UNMEASURED else self._shifts[self._heard] - best
        self._shifts[taken] = 0

    def _would_lose_step(self, shift: int) -> bool:
        """Whether an earlier group has shown a step that those in use have yet to show, or have only just shown.

        One that it showed while those were silent has been judged already.
        """
        in_use = self._shifts == 0
        if self._jumped[in_use].any():
            return False
        steps = jumps(self._rates.of(evenly(self.voltages[self._shifts == shift]))) & np.isfinite(self._series(in_use))
        return bool(steps[:, shift - SHORT :].any(axis=1).mean() >= 0.5)

    def _choice(self, shift: float) -> Choice:
        ours, theirs = self._merit(0), self._merit(shift)
        if ours[0] > theirs[0]:
            return Choice.MORE
        if ours > theirs:
            return Choice.STEADY
        return Choice.EARLIER if ours == theirs and 0 < shift < UNMEASURED else Choice.IN_USE
