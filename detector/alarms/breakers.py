"""What breakers, tables and the EMS say of each branch, and what the measurements make of it.

A status is evidence, with a chance of being right. One that differs from the model goes through these stages:

    NEW        It waits for the step that goes with it. A step that points to its line settles it.
    COMPARING  If it is news, the readings from before it are compared with those after.
    WEIGHING   The tracker weighs it against the standing readings.

It is then ACCEPTED, and the model follows it, or DISPUTED, until the measurements bear it out. One that was accepted
is OVERRULED when the measurements show its line switching the other way. The last two are `data_quality` events.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from detector.alarms import describe
from detector.alarms.catch_up import CatchUp
from detector.alarms.outages import Alarm, Alarms
from detector.alarms.tracker import Tracker
from detector.events import Event
from detector.grid.elements import Element, branches_of
from detector.model.hypothesis import Kind
from detector.network.state import NetworkState
from detector.parameters import Parameters
from detector.reporter import Reporter
from detector.step.decision import Decision

KIND = "breaker_status"  # of its events
ANY_SOURCE = "*"  # for a report whose source was not saved
When = Literal["now", "lately", "unknown"]  # a breaker moved


class Stage(StrEnum):
    """The values are those of the saved state."""

    NEW = "new"
    COMPARING = "comparing"
    RESTORED = "restored"  # from the saved state, and to be weighed again
    WEIGHING = "weighing"
    ACCEPTED = "accepted"
    DISPUTED = "disputed"
    OVERRULED = "overruled"


_PENDING = Stage.NEW, Stage.COMPARING, Stage.RESTORED, Stage.WEIGHING


class Dispute(NamedTuple):
    event: Event
    told: tuple[str, bool, bool, bool]  # the line's label, `closed`, `in_doubt`, and whether the status may be right


@dataclass
class StatusReport:
    closed: bool
    planned: bool = False
    in_doubt: bool = False  # some of the line's breakers are open, or its work is due, and that may not open it
    source: str = ""  # what goes on giving this status, such as a table. Empty for a word that is given once
    withdrawn: bool = False  # it says closed only in that its source no longer says open
    stage: Stage = Stage.NEW
    chance: float = 0.0  # that it is right, by what has been weighed so far
    stale: float = 1.0  # the chance that what it tells of happened before the monitor began to watch
    told_s: float = math.nan  # by the frames' time, once there is a frame
    waited_s: float = 0.0  # of frames, since it was given or overruled
    dispute: Dispute | None = None


class Breakers:
    def __init__(
        self,
        network: NetworkState,
        alarms: Alarms,
        tracker: Tracker,
        catch_up: CatchUp,
        reporter: Reporter,
        carries_load: Callable[[int], bool],
        parameters: Parameters,
    ) -> None:
        """`carries_load` tells whether a meter on a branch shows load current now."""
        self.reports: dict[int, StatusReport] = {}
        self.sources: set[str] = set()  # those that have given all their statuses at least once
        self._closed: dict[int, StatusReport] = {}  # accepted ones that say closed, which need no attention
        self._network = network
        self._alarms = alarms
        self._tracker = tracker
        self._catch_up = catch_up
        self._reporter = reporter
        self._carries_load = carries_load
        self._parameters = parameters
        self._policy = parameters.policy
        self._suspects: set[int] = set()  # the lines that the last step may have opened, if it raised no alarm
        self._stepped_s = self._ticked_s = 0.0

    @property
    def waiting(self) -> bool:
        return any(report.stage in _PENDING for report in self.reports.values())

    @property
    def disputes(self) -> list[Event]:
        return [report.dispute.event for report in self.reports.values() if report.dispute]

    def take(self, branch: int, report: StatusReport, one_end: bool, when: When) -> None:
        """With `one_end`, a closed breaker takes back its own word, and is no reason to doubt an outage."""
        last = self.reports.get(branch) or self._closed.get(branch)
        hint = report.closed and one_end
        was_open = last is not None and not last.closed
        if last and report.source and _said(report) == _said(last):
            return
        if last and hint and was_open and last.source not in (report.source, ANY_SOURCE):
            return
        report.chance = self._prior(report)
        report.dispute = last.dispute if last else None
        report.stale = self._stale(branch, report, "lately" if when == "unknown" and last else when)
        self._closed.pop(branch, None)
        self._tracker.drop_answer(branch)
        self.reports[branch] = report
        measured_open = branch in self._alarms.by_branch or self._is_inferred(branch)
        if hint and not was_open and (measured_open or self._network.is_closed(branch)):
            report.stage = Stage.ACCEPTED
            self._end_dispute(branch, report)
            self._put_away(branch, report)
        elif not report.in_doubt:
            self._alarms.expected[Element.of(branch)] = report.planned

    def _prior(self, report: StatusReport) -> float:
        return self._policy.status_in_doubt if report.in_doubt else self._policy.status_right

    def _stale(self, branch: int, report: StatusReport, when: When) -> float:
        """Where no opening was seen, the word that a line is closed may only correct an earlier one."""
        if when == "unknown" or (report.closed and not self._was_seen_to_open(branch)):
            return 1.0
        later = math.exp(-self._catch_up.watched_s / self._policy.status_late_s)
        return 0.0 if when == "now" else max(later, 1 - self._policy.status_right)

    def withdraw(self, source: str, kept: Collection[int] | None) -> None:
        """The source now speaks of the `kept` branches alone, or is gone. What rested on it is weighed again."""
        self.sources = self.sources - {source} if kept is None else self.sources | {source}
        for reports in (self.reports, self._closed):
            for branch in [
                branch for branch, each in reports.items() if each.source == source and branch not in (kept or ())
            ]:
                report = reports.pop(branch)
                self._end_dispute(branch, report)
                rested = not report.closed and not report.in_doubt and not self._was_seen_to_open(branch)
                if rested and branch in self._alarms.by_branch:
                    self.reports[branch] = StatusReport(True, withdrawn=True, chance=self._policy.status_right)

    def restore(self, reports: dict[int, StatusReport], sources: set[str]) -> None:
        """The model may be another, so an accepted status that differs from it is weighed again."""
        self.reports = reports
        self.sources = sources
        for branch, report in reports.items():
            differs = self._network.is_closed(branch) != report.closed
            if report.stage in (Stage.NEW, Stage.COMPARING):
                report.stage = Stage.NEW
            elif report.stage is Stage.WEIGHING or (report.stage is Stage.ACCEPTED and differs):
                report.stage = Stage.RESTORED

    def inherit(self, previous: "Breakers", find: Callable[[int], int | None]) -> list[Event]:
        """Takes over its disputes. Returns those whose branch this model lacks."""
        ended = []
        for old, report in previous.reports.items():
            if report.dispute and (new := find(old)) is not None and new in self.reports:
                self.reports[new].dispute = report.dispute
            elif report.dispute:
                ended.append(report.dispute.event)
        return ended

    def stepped(self, decision: Decision, stems: Collection[int]) -> None:
        """`stems` are the radial branches whose opening would look the same. A closing makes no line suspect."""
        self._suspects = set(stems)
        if decision.kind not in (Kind.CLOSING, Kind.ENERGISING):
            suspected = (each for each, chance in decision.suspected.items() if chance > self._policy.possible)
            self._suspects |= branches_of(suspected)
        self._stepped_s = decision.switched_s

    def tick(self, measuring: bool) -> None:
        """To be called between decisions. Without `measuring`, no search or comparison can be waited for."""
        passed_s = min(abs(self._reporter.time_s - self._ticked_s), self._parameters.watching.missing_s)
        self._ticked_s = self._reporter.time_s
        for branch in (*self._alarms.by_branch, *self._tracker.reported):
            if branch in self._closed and not self._network.is_closed(branch):
                self.reports[branch] = self._closed.pop(branch)
        for branch, report in list(self.reports.items()):
            if math.isnan(report.told_s):
                report.told_s = self._reporter.time_s
            else:
                report.waited_s += passed_s
            if self._is_borne_out(branch, report):
                self._agree(branch, report)
            else:
                self._differ(branch, report, measuring)
            if report.stage is Stage.ACCEPTED:
                self._put_away(branch, report)
        new = ((branch, each) for branch, each in self.reports.items() if each.stage is Stage.NEW)
        self._alarms.expected = {Element.of(branch): report.planned for branch, report in new if not report.in_doubt}
        self._tracker.claims = {
            branch: chance if report.closed else 1 - chance
            for branch, report in self.reports.items()
            if self._network.has(branch) and (chance := self._claim(branch, report))
        }

    def _answer(self, branch: int, report: StatusReport) -> float:
        """The chance that it is right, as the tracker has weighed it. Zero until it has."""
        if (closed := self._tracker.answers.get(branch)) is None:
            return 0.0
        return closed if report.closed else 1 - closed

    def _is_borne_out(self, branch: int, report: StatusReport) -> bool:
        """The model also follows the best of several lines that may be open, which bears out nothing."""
        if self._network.is_closed(branch) != report.closed:
            return False
        unsure = self._is_unreported(branch) and self._answer(branch, report) < self._policy.alarm
        return report.stage is Stage.ACCEPTED or not unsure

    def _agree(self, branch: int, report: StatusReport) -> None:
        if report.stage is Stage.ACCEPTED:
            return
        if self._is_unreported(branch):
            self._follow(branch, report, self._answer(branch, report))
        elif report.stage in _PENDING and report.closed:
            self._alarms.closed(Element.of(branch), self._reporter.time_s)
        elif report.stage in _PENDING and branch in self._alarms.by_branch and not report.in_doubt:
            self._alarms.told_open(branch, report.planned, self._reporter.time_s)
        self._accept(branch, report)

    def _differ(self, branch: int, report: StatusReport, measuring: bool) -> None:
        if report.stage is Stage.NEW and report.waited_s >= self._policy.step_wait_s:
            self._after_step(branch, report, measuring)
        if report.stage is Stage.COMPARING and branch in self._catch_up.answers:
            report.chance = _after_comparison(report, self._catch_up.answers.pop(branch))
            self._weigh(branch, report, measuring)
        if report.stage is Stage.RESTORED:
            self._weigh(branch, report, measuring)
        if report.stage in (Stage.COMPARING, Stage.WEIGHING) and report.waited_s > self._policy.status_late_s:
            self._decide_unmeasured(branch, report)
        elif report.stage is Stage.WEIGHING and branch in self._tracker.answers:
            self._dispute(branch, report, self._answer(branch, report))
        elif report.stage is Stage.ACCEPTED:
            self._overrule(branch, report)
        elif report.stage is Stage.DISPUTED or (report.stage is Stage.OVERRULED and self._is_overdue(report)):
            self._tell_of_dispute(branch, report)

    def _after_step(self, branch: int, report: StatusReport, measuring: bool) -> None:
        opens = not report.closed and not report.in_doubt
        is_news = report.stale < 1 and self._network.is_closed(branch) != report.closed
        if not report.closed and self._carries_load(branch):
            self._dispute(branch, report, 0.0)
        elif opens and (mistaken := self._mistaken_for(branch, report.told_s)):
            self._alarms.told_open(branch, report.planned, report.told_s, instead_of=mistaken)
            self._accept(branch, report)
        elif opens and branch in self._suspects and abs(report.told_s - self._stepped_s) < self._policy.status_late_s:
            self._alarms.told_open(branch, report.planned, self._stepped_s)
            self._accept(branch, report)
        elif measuring and is_news and self._catch_up.ask(branch, report.chance):
            report.stage = Stage.COMPARING
        else:
            self._weigh(branch, report, measuring)

    def _mistaken_for(self, branch: int, told_s: float) -> Alarm | None:
        """The alarm that would have named this branch, if the step test had been expecting it."""
        odds = self._parameters.rates.expected / self._parameters.rates.line * len(self._network.in_service)
        for alarm in self._alarms.open.values():
            unexpected = alarm.event.frame_time.timestamp() <= told_s  # or else the step test has counted it
            recent = told_s - alarm.outage.opened_s < self._policy.status_late_s
            chance = sum(each for other, (each, _) in alarm.outage.others.items() if branch in other)
            if unexpected and recent and odds * chance > alarm.event.candidates[0].probability:
                return alarm
        return None

    def _weigh(self, branch: int, report: StatusReport, measuring: bool) -> None:
        self._tracker.drop_answer(branch)
        if measuring and self._tracker.can_weigh(branch):
            report.stage = Stage.WEIGHING
        else:
            self._decide_unmeasured(branch, report)

    def _decide_unmeasured(self, branch: int, report: StatusReport) -> None:
        if report.chance >= self._policy.alarm:
            self._follow(branch, report, report.chance)
            self._accept(branch, report)
        else:
            self._dispute(branch, report, report.chance)

    def _follow(self, branch: int, report: StatusReport, chance: float) -> None:
        """Switches the model, though no step has shown it."""
        if report.closed:
            self._alarms.closed(Element.of(branch), self._reporter.time_s)
        else:
            self._alarms.told_open(branch, report.planned, report.told_s, chance)
        self._catch_up.told(report.closed)

    def _accept(self, branch: int, report: StatusReport) -> None:
        report.stage = Stage.ACCEPTED
        if branch in self._alarms.by_branch:  # or else it only agrees with the model, and the evidence against it stays
            report.chance = self._prior(report)
        if self._tracker.searching:  # it began with the switching as it was
            self._tracker.search_soon()
        self._end_dispute(branch, report)

    def _end_dispute(self, branch: int, report: StatusReport) -> None:
        if report.dispute:
            label = self._network.listed.branch_name(branch).label
            self._reporter.cleared(report.dispute.event, message=f"The status of line {label} is no longer in dispute.")
            report.dispute = None

    def _put_away(self, branch: int, report: StatusReport) -> None:
        """A word that was given once is kept only while an alarm rests on it."""
        if report.source and report.closed:
            self._closed[branch] = self.reports.pop(branch)
        elif not report.source and (report.closed or branch not in self._alarms.by_branch):
            del self.reports[branch]

    def _overrule(self, branch: int, report: StatusReport) -> None:
        if report.closed and branch not in self._alarms.by_branch and branch not in self._tracker.reported:
            return  # only the best of several lines that may be open
        report.chance = 0.0
        self._tracker.drop_answer(branch)
        shown_closed = not report.closed and self._is_inferred(branch) and branch in self._alarms.by_branch
        if shown_closed:
            words = "is in service, as the measurements show, whatever its breaker status says"
            self._alarms.found_closed(Element.of(branch), words)
            self._catch_up.told(closed=True)
            self._tell_of_dispute(branch, report)
        report.stage = Stage.OVERRULED
        report.waited_s = 0.0
        if not report.source and not shown_closed:  # the line has switched since, so the word is spent
            del self.reports[branch]

    def _dispute(self, branch: int, report: StatusReport, chance: float) -> None:
        report.stage = Stage.DISPUTED
        report.chance = min(chance, report.chance)
        if report.withdrawn:
            del self.reports[branch]
        else:
            self._tell_of_dispute(branch, report)

    def _tell_of_dispute(self, branch: int, report: StatusReport) -> None:
        chance = 1 - report.chance if report.closed else report.chance
        line = describe.candidate(self._network.equipment, Element.of(branch), chance)
        possible = report.chance > self._policy.possible
        told = line.label, report.closed, report.in_doubt, possible
        if report.dispute and report.dispute.told == told:
            return
        said = "is closed" if report.closed else "may be open" if report.in_doubt else "is open"
        shown = "show it open" if report.closed else "show it in service"
        found = "do not bear that out" if possible else shown
        fields: dict[str, Any] = {
            "message": f"By its status, line {line.label} {said}, but the measurements {found}.",
            "candidates": (line,),
        }
        if report.dispute is None:
            event = self._reporter.raised("data_quality", self._reporter.time_s, kind=KIND, **fields)
        else:
            event = self._reporter.updated(report.dispute.event, **fields)
        report.dispute = Dispute(event, told)

    def _claim(self, branch: int, report: StatusReport) -> float:
        """The chance that the tracker is to give to its being right, or zero if the tracker is not to know of it."""
        if report.stage in (Stage.WEIGHING, Stage.DISPUTED):
            # A dispute is ended by evidence for the status, and not by the fading of that against it.
            most = self._policy.status_right if report.stage is Stage.WEIGHING else self._policy.status_in_doubt
            return min(max(report.chance, 1 - self._policy.status_right), most)
        rests_on_it = report.stage is Stage.ACCEPTED and not report.closed and not self._was_seen_to_open(branch)
        return max(report.chance, 1 - self._policy.status_in_doubt) if rests_on_it else 0.0

    def _was_seen_to_open(self, branch: int) -> bool:
        return branch in self._alarms.by_branch and self._alarms.by_branch[branch].outage.current_pu != 0

    def _is_inferred(self, branch: int) -> bool:
        return self._network.has(branch) and bool(self._network.inferred[branch])

    def _is_unreported(self, branch: int) -> bool:
        return self._is_inferred(branch) and branch not in self._tracker.reported

    def _is_overdue(self, report: StatusReport) -> bool:
        return report.dispute is not None or report.waited_s > self._policy.status_late_s


def _said(report: StatusReport) -> tuple[bool, bool, str]:
    return report.closed, report.in_doubt, report.source


def _after_comparison(report: StatusReport, switched: float) -> float:
    """The chance that it is right. `switched` is that of its line having switched since the last readings.

    A switching that the comparison would see would have been seen earlier too, unless the monitor was not yet watching.
    """
    fresh = (1 - report.stale) * switched * (1 - report.chance)
    stale = report.stale * report.chance * (1 - switched)
    wrong = (1 - report.chance) * (1 - switched)
    return (fresh + stale) / (fresh + stale + wrong)
