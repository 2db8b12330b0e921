"""Compares the PMUs' clocks in every island, and keeps one event about those that are set aside."""

from collections.abc import Sequence

import numpy as np

from detector.arrays import Bools, Ints
from detector.errors import listing
from detector.events import Event
from detector.measurements.clocks.angle_rates import AngleRates
from detector.measurements.clocks.comparison import compile_kernels
from detector.measurements.clocks.island import Choice, IslandClocks, Shifted
from detector.measurements.clocks.sorting import UNMEASURED
from detector.parameters.watching import Watching
from detector.reporter import Reporter

KIND = "clock_shift"
_UNMEASURED = (
    "does not have the others' frequency, so its clock drifts, or is out by more than the data so far can measure"
)
_EQUAL = " As many PMUs agree with these as with the rest, so "
_CHOICES = {
    Choice.MORE: "",
    Choice.STEADY: f"{_EQUAL}those whose clocks did not jump are kept.",
    Choice.EARLIER: f"{_EQUAL}it is not known which are right. Those that show things first are kept.",
    Choice.IN_USE: f"{_EQUAL}it is not known which are right. For now, those that were heard first or come first in "
    "the mapping are kept.",
}


class Timestamps:
    def __init__(self, names: Sequence[str], island: Ints, rate_hz: float, watching: Watching) -> None:
        """Of the voltages alone."""
        compile_kernels()
        self.rates = AngleRates(len(island), rate_hz)
        members = (np.flatnonzero(island == label) for label in np.flatnonzero(np.bincount(island) > 1))
        self.islands = [IslandClocks(voltages, self.rates, watching) for voltages in members]
        self.aside = np.zeros(len(island), np.bool_)
        self.event: Event | None = None
        self._names = names

    def compare(self, excused: Bools, *, hindsight: bool = False) -> None:
        """On what has been added to `rates`."""
        for each in self.islands:
            each.compare(excused[each.voltages], hindsight=hindsight)

    @property
    def shifted(self) -> list[Shifted]:
        return [group for each in self.islands for group in each.shifted]

    def report(self, reporter: Reporter, shifted: list[Shifted]) -> bool:
        """Sets these aside, and no others. Returns whether that is news."""
        if not shifted and self.event is None:
            return False
        self.aside[:] = False
        self.aside[[voltage for group in shifted for voltage in group.voltages]] = True
        pmus = tuple(self._names[voltage] for voltage in np.flatnonzero(self.aside).tolist())
        message = " ".join(map(self._sentence, shifted))
        if self.event is not None and (self.event.pmus, self.event.message) == (pmus, message):
            return False
        if self.event is not None and set(pmus).isdisjoint(self.event.pmus):
            reporter.cleared(self.event, message=f"{listing(self.event.pmus)}: no longer set aside for the timestamps.")
            self.event = None
        if self.event is not None:
            self.event = reporter.updated(self.event, pmus=pmus, message=message)
        elif pmus:
            self.event = reporter.raised("data_quality", reporter.time_s, kind=KIND, pmus=pmus, message=message)
        return True

    def _sentence(self, group: Shifted) -> str:
        names = listing([self._names[voltage] for voltage in group.voltages])
        if group.late_s == UNMEASURED:
            fault = _UNMEASURED
        else:
            side = "late" if group.late_s > 0 else "early"
            fault = f"is {abs(group.late_s):.1f} s {side} against the others, so its clock is out"
        subject = names if len(group.voltages) == 1 else f"Each of {names}"
        return f"{subject} {fault}. It is set aside.{_CHOICES[group.choice]}"
