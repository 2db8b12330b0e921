"""Compares live channels with the model, an area at a time: the voltages' buses, the switching, and then the rest."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from detector.arrays import Complexes
from detector.errors import listing
from detector.measurements.channels import FEWEST_CHANNELS
from detector.network.switching_search import Findings
from pdc_plugin.onboarding.area import Area, areas_of
from pdc_plugin.onboarding.audit import misreadings
from pdc_plugin.onboarding.strays import Offsets, fitting_buses, misplaced, miswired
from pdc_plugin.onboarding.switching import line_sides, wrong_statuses
from pdc_plugin.pipeline.alignment.aligner import Aligned
from pdc_plugin.problems import Problem, Severity
from pdc_plugin.report.audit import DELTA_DEG, miswiring
from pdc_plugin.site.model import SiteModel

MOST_SEARCHES = 3  # with all the voltages, without the suspects, and with those that were cleared
INSTRUMENT_DEG = 3.0  # a voltage transformer of class 3P may be 2° off, and the monitor can learn so much


class Comparison:
    """`start` has the first frames' `standing_phasors`. The `dead` voltages read next to nothing, or only noise."""

    def __init__(self, model: SiteModel, aligned: Aligned, start: Complexes, dead: Collection[int]) -> None:
        self.line_side: set[int] = set()  # the voltages that have left their buses with open lines
        # By what each is about, as areas overlap.
        self.statuses: dict[str, Problem] = {}
        self.others: dict[object, Problem] = {}
        for area in areas_of(model, aligned, start):
            self._compare(area, np.flatnonzero(np.isin(area.index, list(dead))).tolist())

    def _compare(self, area: Area, dead: list[int]) -> None:
        wired = miswired(area)
        search, astray = _search_without_strays(area, wired)
        astray |= wired
        line_side = line_sides(area, search, dead, astray) if search else {}
        self.line_side.update(area.index[list(line_side)].tolist())
        left_out = {*astray, *line_side}
        lone = _lone_witnesses(area, search, left_out) if search else {}
        for voltage, off_rad in (astray | lone).items():
            if voltage not in line_side:
                problem = _stray(area, search, voltage, off_rad, voltage in lone)
                self.others.setdefault(problem.place, problem)
        if search is None:
            self.others.update(_mismatch(area))
            return
        for label, problem in wrong_statuses(area, search, line_side):
            if label not in self.statuses or not problem.kind.startswith("maybe"):
                self.statuses[label] = problem
        for subject, problem in misreadings(area, search, left_out):
            self.others.setdefault(subject, problem)


def _search_without_strays(area: Area, wired: Offsets) -> tuple[Findings | None, Offsets]:
    """And the voltages that do not fit the switching which it finds. A better switching may clear some."""
    astray: Offsets = {}
    for _ in range(MOST_SEARCHES):
        left_out, search = set(astray), area.search({*wired, *astray})
        astray = misplaced(area, search, wired)
        if astray.keys() == left_out:
            break
    return search, astray


def _lone_witnesses(area: Area, search: Findings, without: set[int]) -> Offsets:
    """The voltages that alone show a line to be open, and that a mistake would explain as well."""
    found = {}
    for voltage, off_rad in misplaced(area, None, without).items() if search.named else ():
        if _mistakes(area, None, voltage, off_rad):
            others = area.search({*without, voltage})
            if others is not None and voltage in (astray := misplaced(area, others, without)):
                found[voltage] = astray[voltage]
    return found


def _stray(area: Area, search: Findings | None, voltage: int, off_rad: float, is_lone: bool) -> Problem:
    entry, off_deg = area.entries[voltage], math.degrees(off_rad)
    name, bus = f"{entry.station!r} {'|'.join(entry.channels)!r}", entry.sensor.bus
    if diagnosis := miswiring(off_deg):
        message = f"{name} is {off_deg:+.0f}° from the angle that the model and the other PMUs give bus {bus}"
        return Problem("error", "wiring_offset", entry.place, message, ": ".join(diagnosis))
    message = f"{name} may be on the wrong bus: it is {off_deg:+.1f}° from what is expected at bus {bus}"
    if is_lone:
        message += ". An open line would explain it too, but no other reading shows one"
    remedy = _mistakes(area, None if is_lone else search, voltage, off_rad)
    remedy += "Check the row, the PMU's clock, and the model's switching near it"
    severity: Severity = "warning" if is_lone or abs(off_deg) < INSTRUMENT_DEG else "error"
    return Problem(severity, "wrong_bus", entry.place, message, remedy)


def _mistakes(area: Area, search: Findings | None, voltage: int, off_rad: float) -> str:
    """Sentences on those that would give this offset, if any would."""
    buses = fitting_buses(area, search, voltage, off_rad)
    words = f"its angle fits bus {', '.join(map(str, buses))}. " if buses else ""
    if abs(abs(math.degrees(off_rad)) - 30) < DELTA_DEG:
        words += "A voltage between phases, or one across a delta-wye transformer, is 30° off. "
    return words


def _mismatch(area: Area) -> Iterator[tuple[str, Problem]]:
    read = np.flatnonzero(np.isfinite(area.readings) & ~area.channels.is_current).tolist()
    if len(read) >= FEWEST_CHANNELS:
        stations = listing([*dict.fromkeys(area.entries[at].station for at in read)])
        message = f"no operating point fits the readings of {stations}, so their ratios and lines were not checked"
        remedy = "check that the model is of this grid as it is today, and that the data begins on a quiet grid"
        yield message, Problem("warning", "model_mismatch", str(area.model.case), message, remedy)
