"""The ratios, angles and reactances that `learn` would find wrong in a sample."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from detector import ModelError
from detector.learning.audit import Finding, findings
from detector.learning.learned import NOTHING_LEARNED
from detector.learning.learner import PASSES, Learner
from detector.learning.lessons import Lesson
from detector.learning.standing import standing_block
from detector.network.switching_search import NO_FIT, Findings
from pdc_plugin.onboarding.area import Area
from pdc_plugin.problems import Problem
from pdc_plugin.report.audit import entry_of, finding_remedy, finding_sentence

REVERSED_DEG = 90.0
FITTING_SHARE = 0.1  # of a current, by which it may miss another branch's estimate, beyond that one's doubt


def misreadings(area: Area, search: Findings, without: Collection[int]) -> Iterator[tuple[object, Problem]]:
    """Each with what it is about. `search` is that of the first frames, `without` those voltages."""
    for finding in _learned_errors(area, search, without):
        suspect, kind, remedy = finding.suspect, str(finding.suspect.kind), finding_remedy(finding)
        place = str(area.model.case)
        if suspect.channel is not None:
            entry = entry_of(suspect, area.model)
            place, at = entry.place, area.entries.index(entry)
            if area.channels.is_current[at]:
                kind = "current_direction" if kind == "angle" and abs(finding.value) > REVERSED_DEG else kind
                remedy = _fitting_branches(area, search, at) + remedy
        message = finding_sentence(finding, area.model)
        yield (suspect.channel, suspect.branch, kind), Problem("warning", kind, place, message, remedy)
    for at in np.flatnonzero(search.outliers & ~search.telling & area.channels.is_current).tolist():
        entry = area.entries[at]
        message = f"{entry.station!r} {entry.cell!r} reads more than its branch could carry"
        yield entry.place, Problem("warning", "ratio", entry.place, message, "check its unit, and the PMU's scaling")


def _learned_errors(area: Area, search: Findings, without: Collection[int]) -> list[Finding]:
    """A later pass is only to refine what the first has found."""
    learned, basis = NOTHING_LEARNED, area.model.detector.basis
    for _ in range(PASSES):
        prepared, lessons = area.model.knowing(learned).detector, []
        with suppress(ModelError):  # it cannot run at this rate
            detector = prepared.fresh(area.rate_hz, learning=True)
            detector.process(area.times_s, *area.frames(without))
            lessons = [each.lesson() for each in detector.take_sightings(final=True)]
        if all(each.is_event for each in lessons):  # it had too few quiet frames to end its own search
            with suppress(*NO_FIT):
                lessons.insert(0, Lesson(float(area.times_s[0]), False, (standing_block(basis, search, 0.0),)))
        learner = Learner(prepared.basis)
        for lesson in lessons:
            learner.add(lesson)
        learned = learner.learned()
        if not (found := findings(learned, basis)):
            break
    return found


def _fitting_branches(area: Area, search: Findings, current: int) -> str:
    """A sentence on the others at its bus whose estimated current it reads, if there are any."""
    channels, reading = area.channels, search.estimate.readings[current]
    grid, bus = channels.grid, int(channels.bus[current])
    fitting = []
    for branch in channels.equipment.at_bus(bus).tolist():
        estimate = search.currents[branch, int(grid.branches.to_bus[branch] == bus)] * search.in_service[branch]
        near_pu = 2 * search.current_sigma_pu[branch] + FITTING_SHARE * abs(reading)
        if branch != channels.branch[current] and abs(reading - estimate) < near_pu < abs(reading):
            fitting.append(grid.branch_name(branch).label)
    return f"it reads as the current of {' or '.join(fitting)} would, so check to_bus. Or else " if fitting else ""
