"""The life of each line-outage alarm, and the model that follows it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detector.alarms import describe
from detector.arrays import Bools, Complexes
from detector.events import Event, utc
from detector.network.state import NetworkState
from detector.parameters import AlarmTiming, Ranking
from detector.reporter import Reporter
from detector.step.context import Outage, Switching
from detector.step.decision import Decision
from detector.step.ranking import BranchCandidate


@dataclass
class Alarm:
    event: Event
    outage: Outage
    returned_s: float | None = None  # set while a reclosure is on trial
    followed: bool = True  # whether the model has the branch open for it
    static_margin: float | None = None  # by how much the angles alone favoured the line being open


class Alarms:
    def __init__(self, network: NetworkState, reporter: Reporter) -> None:
        self.open: dict[int, Alarm] = {}
        self.plans: dict[int, float] = {}  # until when each branch is expected to open
        self._network, self._grid, self._reporter = network, network.model.grid, reporter
        self._told: set[int] = set()  # the branches that a breaker has ever reported on
        self._reports: dict[int, tuple[bool, bool, float]] = {}  # closed, planned, and when we were told

    @property
    def busy(self) -> bool:
        return bool(self.open or self._reports or self.plans)

    def switching(self) -> Switching:
        outages = [alarm.outage for alarm in self.open.values() if alarm.followed and alarm.returned_s is None]
        return Switching(self._network.belief, outages, {*self._reports, *self.plans})

    def known(self) -> Bools:
        """(branches,): those whose status an alarm or a breaker gives."""
        known = self._network.reported_in_service != self._grid.branches.in_service
        known[[*self.open, *self._told]] = True
        return np.asarray(known)

    def opened(self, ranking: list[BranchCandidate], decision: Decision, **fields: Any) -> None:
        best, ranked = ranking[0], describe.candidates(self._grid, ranking)
        # A reclosure that did not hold is the same outage, even if this step alone would favour its neighbour.
        again = [each for each in ranking if each.branch in self.open and each.probability > Ranking.possible]
        if again:
            alarm = self.open[again[0].branch]
            alarm.returned_s, alarm.outage = None, replace(alarm.outage, opened_s=decision.switched_s)
            self._note(alarm, "reclosure_failed", "reclosed and opened again")
            self._network.switch(alarm.outage.branch, False)
            return
        planned = best.branch in self.plans or self._reports.get(best.branch, (False, False))[1]
        event = self._reporter.raised(
            "line_outage",
            decision.switched_s,
            kind="planned" if planned else "trip" if decision.fault is None else "trip_after_fault",
            message=("Planned: " if planned else "") + describe.outage_sentence(ranked, decision.fault is not None),
            candidates=ranked,
            planned=planned,
            **fields,
        )
        self.open[best.branch] = Alarm(
            event, Outage(best.branch, decision.switched_s, best.current_pu, _others(ranking))
        )
        self._network.switch(best.branch, False)

    def revise(self, branch: int, ranking: list[BranchCandidate], **fields: Any) -> None:
        """More frames have ranked the candidates of a new alarm afresh. The model follows if the best has changed."""
        alarm, best = self.open.get(branch), ranking[0]
        if alarm is None or alarm.event.state != "raised" or (best.branch != branch and best.branch in self.open):
            return
        ranked = describe.candidates(self._grid, ranking)
        sentence = describe.outage_sentence(ranked, alarm.event.kind == "trip_after_fault")
        message = ("Planned: " if alarm.event.planned else "") + sentence
        event = self._reporter.updated(alarm.event, candidates=ranked, message=message, **fields)
        del self.open[branch]
        self.open[best.branch] = Alarm(
            event, Outage(best.branch, alarm.outage.opened_s, best.current_pu, _others(ranking))
        )
        if best.branch != branch:
            self._network.switch(branch, True)
            self._network.switch(best.branch, False)

    def crossed(self, branch: int, onset_s: float, **fields: Any) -> None:
        """The chart's word. It is too often wrong for the model to follow."""
        if branch in self.open:
            self.open[branch].event = self._reporter.updated(self.open[branch].event, **fields)
            return
        event = self._reporter.raised("line_outage", onset_s, kind="chart", planned=branch in self.plans, **fields)
        self.open[branch] = Alarm(event, Outage(branch, onset_s, 0j), followed=False)

    def closed(self, branch: int, time_s: float) -> None:
        self._network.switch(branch, True)
        if (alarm := self.open.get(branch)) and alarm.returned_s is None:
            alarm.returned_s = time_s
            self._note(alarm, "reclosed", "reclosed; the alarm clears if it holds")

    def faulted(self, decision: Decision) -> None:
        """A fault where a line has just tripped on one is a reclosure onto it."""
        for alarm in self.open.values():
            recent = decision.onset_s - alarm.outage.opened_s < AlarmTiming.reclosure_s
            if (
                recent
                and alarm.event.kind not in ("trip", "planned")
                and decision.fault is not None
                and decision.fault.near(self._grid.branches.ends)[alarm.outage.branch] > Ranking.possible
            ):
                self._note(alarm, "reclosure_failed", "reclosed onto the fault and opened again")

    def opened_further(self, branch: int) -> None:
        if alarm := self.open.get(branch):
            self._note(alarm, alarm.event.kind, "opened further, as when the other poles follow the first")

    def report(self, branch: int, closed: bool, planned: bool) -> None:
        self._told.add(branch)
        self._reports[branch] = closed, planned, self._reporter.time_s

    def tick(self, deciding: bool) -> None:
        now_s = self._reporter.time_s
        for branch, (closed, planned, told_s) in list(self._reports.items()):
            settled = bool(self._network.in_service[branch] == closed)
            if settled or (not deciding and abs(now_s - told_s) >= AlarmTiming.status_wait_s):
                del self._reports[branch]
                if closed:
                    self.closed(branch, now_s)
                else:
                    self._told_open(branch, planned or branch in self.plans, told_s if told_s else now_s, settled)
        self.plans = {branch: until_s for branch, until_s in self.plans.items() if until_s > now_s}
        for alarm in list(self.open.values()):
            if alarm.returned_s is not None and not deciding and abs(now_s - alarm.returned_s) >= AlarmTiming.hold_s:
                self.clear(alarm.outage.branch, "is back in service")

    def clear(self, branch: int, words: str) -> None:
        alarm = self.open.pop(branch)
        self._network.switch(branch, True)
        self._reporter.cleared(alarm.event, message=f"Line {alarm.event.candidates[0].label} {words}.")

    def _told_open(self, branch: int, planned: bool, told_s: float, already_out: bool) -> None:
        alarm = self.open.get(branch) or self._mistaken_for(branch, told_s)
        if alarm is None and already_out:
            return
        name = self._grid.branch_name(branch)
        known = list(alarm.event.candidates) if alarm else []
        same = [each for each in known if each.label == name.label]
        ranked = [replace(same[0], probability=1.0, indistinguishable=False)] if same else []
        ranked = ranked or [describe.candidate(self._grid, branch, 1.0)]
        ranked += [replace(each, probability=0.0, indistinguishable=False) for each in known if each not in same]
        message = f"{'Planned: l' if planned else 'L'}ine {name.label} is open, as its breaker status confirms."
        fields: dict[str, Any] = {"candidates": tuple(ranked), "planned": planned, "message": message}
        if alarm is None:
            event = self._reporter.raised("line_outage", told_s, kind="planned" if planned else "reported", **fields)
            self.open[branch] = Alarm(event, Outage(branch, told_s, 0j))
        else:
            if alarm.outage.branch != branch:
                self._network.switch(self.open.pop(alarm.outage.branch).outage.branch, True)
            event = self._reporter.updated(alarm.event, **fields)
            self.open[branch] = Alarm(event, replace(alarm.outage, branch=branch, others={}))
        self._network.switch(branch, False)

    def _mistaken_for(self, branch: int, told_s: float) -> Alarm | None:
        for alarm in self.open.values():
            recent = math.fabs((utc(told_s) - alarm.event.event_time).total_seconds()) < AlarmTiming.status_late_s
            if recent and branch in alarm.outage.others:
                return alarm
        return None

    def _note(self, alarm: Alarm, kind: str, words: str) -> None:
        message = f"Line {alarm.event.candidates[0].label} {words}."
        alarm.event = self._reporter.updated(alarm.event, kind=kind, message=message)


def _others(ranking: list[BranchCandidate]) -> dict[int, tuple[float, Complexes]]:
    return {each.branch: (each.probability, each.injection) for each in ranking[1 : 1 + Ranking.runners_up]}
