"""The life of each line-outage alarm, and the model that follows it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detector import sentences
from detector.alarms import describe, shots
from detector.arrays import Bools, Floats
from detector.events import FEWEST_CANDIDATES, MOST_CANDIDATES, Candidate, Event, FaultRecord
from detector.grid.elements import Element, branches_of
from detector.model.context import Outage
from detector.model.priors import DEAD_TIME_S
from detector.network.state import NetworkState
from detector.parameters import Parameters
from detector.reporter import Reporter, interval
from detector.step.decision import Decision
from detector.step.ranking import RankedElement, lost_mw
from detector.step.switching import Switching


@dataclass(eq=False)
class Alarm:
    event: Event
    outage: Outage
    returned_s: float | None = None  # set while a reclosure is on trial
    followed: bool = True  # whether the model has its element open for it
    too_small: bool = False  # its fault alone has named it, and it is yet to be said that its return would not be seen

    @property
    def element(self) -> Element:
        return self.outage.element

    @property
    def dismissed(self) -> bool:
        """An operator has cleared it. The model still follows its line, and nothing more is said."""
        return self.event.state == "cleared"


class Alarms:
    """Two elements may share a branch, as a line does with its bus. The model has it open while either alarm is."""

    def __init__(self, network: NetworkState, reporter: Reporter, parameters: Parameters) -> None:
        self.open: dict[Element, Alarm] = {}  # changed only by `keep` and `drop`
        self.modelled: dict[Element, Alarm] = {}  # those of `open` that the measurements can say something of
        self.by_branch: dict[int, Alarm] = {}  # for each branch of those of `open`, the smallest that holds it
        self.plans: dict[Element, float] = {}  # until when each is expected to open
        self.expected: dict[Element, bool] = {}  # those whose breakers have just moved, and whether that was planned
        self.told: set[int] = set()  # the branches whose status an operator has corrected, whatever the readings
        self.closings: dict[int, float] = {}  # when each branch last closed
        self._network = network
        self._equipment = network.equipment
        self._reporter = reporter
        self._policy = parameters.policy
        self._unseen_switching = parameters.staleness.unseen_switching

    def keep(self, alarm: Alarm) -> None:
        self.open[alarm.element] = alarm
        self._index()

    def follow(self, alarm: Alarm) -> None:
        """Keeps it, and has the model open its element. One with only some poles open carries an unknown current."""
        self.keep(alarm)
        self._switch(alarm.element.branches, bool(alarm.outage.open_phases))
        if alarm.outage.open_phases:
            self._network.alter(dict.fromkeys(alarm.element.branches, abs(alarm.outage.current_pu)))

    def _join_poles(self, alarm: Alarm) -> None:
        """They are all open or all closed again."""
        if alarm.outage.open_phases and self._is_modelled(alarm.element):
            self._network.alter(dict.fromkeys(alarm.element.branches, 0.0))
        alarm.outage = replace(alarm.outage, open_phases="", unbalance={})

    def drop(self, element: Element) -> Alarm:
        """The model has it in service again, but for the branches that another alarm holds."""
        self._switch(self._own_branches(element), True)
        alarm = self.open.pop(element)
        self._join_poles(alarm)
        self._index()
        return alarm

    def _index(self) -> None:
        self.modelled = {element: alarm for element, alarm in self.open.items() if self._is_modelled(element)}
        largest_first = sorted(self.open.values(), key=lambda alarm: -len(alarm.element.ends))
        self.by_branch = {branch: alarm for alarm in largest_first for branch in alarm.element.branches}

    def _is_modelled(self, element: Element) -> bool:
        return all(map(self._network.has, element.branches))

    def _own_branches(self, element: Element) -> set[int]:
        return set(element.branches) - branches_of(self.open.keys() - {element})

    def _switch(self, branches: Iterable[int], closed: bool) -> None:
        for branch in branches:
            self._network.switch(branch, closed)

    def _is_planned(self, element: Element) -> bool:
        announced = (self._equipment.whole(each) for each, planned in self.expected.items() if planned)
        return branches_of([*self.plans, *announced]).issuperset(element.branches)

    def on_same(self, element: Element) -> Alarm | None:
        """The alarm on it, or on a part of the same circuit."""
        if element in self.open or element.is_bus:
            return self.open.get(element)
        whole = set(self._equipment.whole(element).branches)
        parts = (alarm for each, alarm in self.open.items() if not each.is_bus and whole.issuperset(each.branches))
        return next(parts, None)

    def _still_open(self, element: Element) -> list[int]:
        return [branch for branch in element.branches if not self._network.is_closed(branch)]

    def open_parts(self) -> dict[Element, Alarm]:
        """Those of `modelled`, each by the branches that are open on its word alone."""
        parts = {}
        in_service = self._network.reported_in_service
        for alarm in self.modelled.values():
            own = (branch for branch in alarm.element.branches if self.by_branch[branch] is alarm)
            if still_open := [branch for branch in own if not in_service[branch]]:
                parts[Element.of(*still_open)] = alarm
        return parts

    def switching(self, phases: str = "ABC") -> Switching:
        """An outage of which a part is back is one of the rest alone."""
        outages = []
        followed = [each for each in self.modelled.values() if each.followed and each.returned_s is None]
        for alarm in (each for each in followed if not each.outage.open_phases):
            rest = self._still_open(alarm.element)
            partly_back = 0 < len(rest) < len(alarm.element.branches)
            rest_alone = partly_back and replace(alarm.outage, element=Element.of(*rest), current_pu=0j, others={})
            outages.append(rest_alone or alarm.outage)
        expected = set(filter(self._is_modelled, [*self.expected, *self.plans]))
        open_poles = [each.outage for each in followed if each.outage.open_phases]
        return Switching(self._network.belief, outages, expected, open_poles, phases)

    def restore(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            others = {other: each for other, each in alarm.outage.others.items() if self._is_modelled(other)}
            alarm.outage = replace(alarm.outage, others=others)
            self.keep(alarm)

    def inherit(self, previous: "Alarms", find: Callable[[int], int | None], shift_s: float) -> None:
        """What a snapshot leaves out. `find` gives the other's branches in this model."""
        self.told = {new for old in previous.told if (new := find(old)) is not None}
        for element, until_s in previous.plans.items():
            if found := [new for old in element.branches if (new := find(old)) is not None]:
                self.plans[Element.of(*found)] = until_s
        for old, closed_s in previous.closings.items():
            recent = previous._reporter.time_s - closed_s < self._policy.case_lag_s
            if recent and previous._network.is_closed(old) and (new := find(old)) is not None:
                self.closings[new] = closed_s + shift_s
                if not self._network.is_closed(new):
                    self._network.switch(new, True)
        for alarm in self.open.values():
            alarm.outage = replace(alarm.outage, opened_s=alarm.outage.opened_s + shift_s)
            alarm.returned_s = None if alarm.returned_s is None else alarm.returned_s + shift_s

    def known(self) -> Bools:
        """(branches,): those whose status an alarm or an operator gives."""
        return np.isin(np.arange(len(self._network.in_service)), [*self.by_branch, *self.told])

    def opened(self, ranking: list[RankedElement], decision: Decision, **fields: Any) -> None:
        # A reclosure that did not hold is the same outage, even if this step alone would favour its neighbour.
        for each in (each for each in ranking if each.probability > self._policy.possible):
            alarm = self.on_same(each.element)
            if alarm and (alarm.outage.open_phases or self._has_reclosed(alarm, each.element)):
                self._opened_again(alarm, each.open_phases, decision)
                return
        start_s, end_s = self._reporter.gap_s
        between_s = (start_s, end_s) if start_s < decision.switched_s < end_s else None
        self.raise_alarm(ranking, decision.switched_s, decision.fault is not None, between_s, **fields)

    def _opened_again(self, alarm: Alarm, open_phases: str, decision: Decision) -> None:
        """After a reclosure, or when the other poles follow those that were open."""
        was_partly_open = bool(alarm.outage.open_phases)
        reclosed = alarm.returned_s is not None or not was_partly_open or decision.fault is not None
        if reclosed:
            self._shoot(alarm, decision.onset_s, held=False)
        self._join_poles(alarm)
        alarm.returned_s = None
        alarm.outage = replace(alarm.outage, opened_s=decision.switched_s, open_phases=open_phases)
        if not reclosed:
            self._note(alarm, alarm.event.kind, "is now open on all three phases")
        elif was_partly_open:
            self._note(alarm, "reclosure_failed", "reclosed onto the fault, and is now open on all three phases")
        else:
            self._note(alarm, "reclosure_failed", "reclosed and opened again")
        if was_partly_open and not open_phases:
            del self.open[alarm.element]
            alarm.outage = replace(alarm.outage, element=self._equipment.whole(alarm.element))
        self.follow(alarm)

    def _shoot(self, alarm: Alarm, time_s: float, held: bool | None) -> None:
        """Adds a reclosure to its fault's record. One that was on trial has now failed."""
        fault = alarm.event.fault
        if fault is None or time_s - alarm.outage.opened_s > self._policy.reclosure_s:
            return
        if alarm.returned_s is not None and shots.is_on_trial(fault):
            fault = shots.with_verdict(fault, held=False)
        else:
            fault = shots.with_shot(fault, time_s - alarm.event.event_time.timestamp(), held)
        alarm.event = replace(alarm.event, fault=fault)

    def balanced(self, alarm: Alarm) -> None:
        """Its poles are all closed or all open, by too small a step to be seen. The standing readings may tell."""
        self._join_poles(alarm)
        alarm.outage = replace(alarm.outage, closed_chance=1 / 2)
        self._note(
            alarm, "status_unknown", "is balanced again, and either back or open on all phases. Check its breakers"
        )
        self.follow(alarm)

    def _has_reclosed(self, alarm: Alarm, element: Element) -> bool:
        """Whether it is back on trial, or a part of it is that this element would open again."""
        again = [branch for branch in alarm.element.branches if branch in element and self._network.is_closed(branch)]
        return alarm.returned_s is not None or (alarm.followed and len(alarm.element.branches) > 1 and bool(again))

    def raise_alarm(
        self,
        ranking: list[RankedElement],
        onset_s: float,
        after_fault: bool,
        between_s: tuple[float, float] | None = None,
        **fields: Any,
    ) -> None:
        """`between_s` is the interval, if the onset was not seen."""
        element = ranking[0].element
        ranked = describe.candidates(self._equipment, ranking)
        if (alarm := self.on_same(element)) and not set(element.branches) <= set(alarm.element.branches):
            self._widen(alarm, ranking[0])
            return
        if alarm:
            self.clear(alarm.element, "had closed unseen, for it has opened again")
        planned = self._is_planned(element)
        between = interval(between_s) if between_s else {}
        open_phases = ranking[0].open_phases or None
        event = self._reporter.raised(
            "line_outage",
            onset_s,
            kind="planned" if planned else "trip_after_fault" if after_fault else "trip",
            message=("Planned: " if planned else "")
            + sentences.outage_sentence(ranked, self._policy, after_fault, [*between.values()], open_phases)
            + sentences.fault_sentence(fields.get("fault"), self._policy),
            open_phases=open_phases,
            candidates=ranked,
            planned=planned,
            **between | fields,
        )
        self.follow(Alarm(event, _outage(ranking, onset_s), too_small=_is_too_small(ranking[0])))

    def _widen(self, alarm: Alarm, more: RankedElement) -> None:
        """Another terminal of its circuit has opened. The flow that it carried is still that of the first step."""
        element = Element.of(*alarm.element.branches, *more.element.branches)
        first, *others = alarm.event.candidates
        (named,) = describe.candidates(self._equipment, [replace(more, element=element, open_at=())])
        if named.label == first.label:
            named = replace(first, open_at=(), lost_mw=named.lost_mw, lost_at=named.lost_at)
        else:
            others = [replace(each, probability=0.0) for each in (first, *others) if each.label != named.label]
        ranked = named, *others[: MOST_CANDIDATES - 1]
        event = self._reporter.updated(alarm.event, candidates=ranked, message=self._sentence(alarm.event, ranked))
        del self.open[alarm.element]
        self.follow(Alarm(event, replace(alarm.outage, element=element, others={})))

    def _sentence(self, event: Event, ranked: Sequence[Candidate]) -> str:
        between = [each for each in (event.onset_after, event.onset_before) if each]
        after_fault = event.kind == "trip_after_fault"
        sentence = sentences.outage_sentence(ranked, self._policy, after_fault, between, event.open_phases)
        return ("Planned: " if event.planned else "") + sentence + sentences.fault_sentence(event.fault, self._policy)

    def revise(self, element: Element, ranking: list[RankedElement], **fields: Any) -> None:
        """More frames have ranked the candidates of a new alarm afresh."""
        if element in self.open and self.open[element].event.state == "raised":
            self.correct(element, ranking, **fields)

    def refute(self, element: Element, fault: FaultRecord | None) -> None:
        """The frames that followed a new alarm's fault show no open line."""
        if (alarm := self.open.get(element)) and alarm.event.state == "raised":
            alarm.event = replace(alarm.event, fault=fault)
            self.clear(element, "is in service, as the frames since the fault show. It is back, or it never opened")

    def correct(self, element: Element, ranking: list[RankedElement], **fields: Any) -> None:
        """The model follows if the best candidate has changed."""
        alarm = self.open[element]
        best = ranking[0].element
        if self.on_same(best) not in (alarm, None):
            return
        event = alarm.event
        ranked = describe.candidates(self._equipment, ranking)
        fields = {"fault": event.fault, "open_phases": ranking[0].open_phases or None} | fields
        message = self._sentence(replace(event, **fields), ranked)
        event = self._retold(event, candidates=ranked, message=message, confirmed=False, **fields)
        corrected = Alarm(event, _outage(ranking, alarm.outage.opened_s), too_small=_is_too_small(ranking[0]))
        if best == element and ranking[0].open_phases == alarm.outage.open_phases:
            del self.open[element]  # so that it goes last, as the newest
            self.keep(corrected)
        else:
            self.drop(element)
            self.follow(corrected)

    def crossed(self, element: Element, onset_s: float, **fields: Any) -> None:
        """The chart's word. It is too often wrong for the model to follow."""
        if (alarm := self.on_same(element)) and not alarm.dismissed:
            alarm.event = self._reporter.updated(alarm.event, confirmed=False, **fields)
            return
        event = self._reporter.raised("line_outage", onset_s, kind="chart", planned=self._is_planned(element), **fields)
        self.keep(Alarm(event, Outage(element, onset_s, 0j), followed=False))

    def closed(self, element: Element, time_s: float) -> None:
        self.closings |= {branch: time_s for branch in element.branches if not self._network.is_closed(branch)}
        for alarm in self._close(element):
            if alarm.dismissed:
                self.drop(alarm.element)
            elif alarm.returned_s is None:
                self._shoot(alarm, time_s, held=None)
                self._join_poles(alarm)
                alarm.returned_s = time_s
                self._note(alarm, "reclosed", "reclosed; the alarm clears if it holds")

    def closed_unseen(self, element: Element) -> None:
        self.closings |= dict.fromkeys(element.branches, self._reporter.time_s)
        self.found_closed(element, "is back in service, as the standing measurements show")

    def found_closed(self, element: Element, words: str) -> None:
        for alarm in self._close(element):
            self.clear(alarm.element, words)

    def _close(self, element: Element) -> list[Alarm]:
        """Returns the alarms whose elements are now back. One may come back a branch at a time."""
        if element in self.open:
            self._switch(self._own_branches(element), True)
            return [self.open[element]]
        closing = self._still_open(element)
        self._switch(element.branches, True)
        touched = {alarm.element: alarm for branch in element.branches if (alarm := self.by_branch.get(branch))}
        back = [alarm for each, alarm in touched.items() if all(map(self._network.is_closed, self._own_branches(each)))]
        for alarm in touched.values():
            if alarm not in back and any(branch in alarm.element for branch in closing):
                self._partly_back(alarm)
        return back

    def _partly_back(self, alarm: Alarm) -> None:
        """The rest may follow with too small a step to be seen."""
        grid, rest = self._equipment.grid, self._still_open(alarm.element)
        back = (branch for branch in alarm.element.branches if branch not in rest)
        fields: dict[str, Any] = {"restored": tuple(grid.branch_name(branch).label for branch in back)}
        if alarm.element in self.modelled:
            fields |= describe.losses(grid, lost_mw(self._network.model, alarm.element, rest))
        alarm.outage = replace(alarm.outage, closed_chance=max(alarm.outage.closed_chance, self._unseen_switching))
        terminals = alarm.event.candidates[0].terminals
        open_at = tuple(bus for bus in terminals if bus in grid.buses.number[grid.branches.ends[rest]])
        if 0 < len(open_at) < len(terminals):
            self._note(alarm, "partly_restored", "is partly back", open_at=open_at, **fields)
        else:
            labels = sentences.listed([grid.branch_name(branch).label for branch in rest])
            self._note(alarm, "partly_restored", f"is partly back. Not yet seen to close: {labels}", **fields)

    def doubt(self, chance: float) -> None:
        """Each line may have closed unseen."""
        for alarm in self.open.values():
            alarm.outage = replace(alarm.outage, closed_chance=max(alarm.outage.closed_chance, chance))

    def weighed(self, element: Element, closed_chance: float) -> None:
        alarm = self.open[element]
        alarm.outage = replace(alarm.outage, closed_chance=closed_chance)
        if closed_chance > self._unseen_switching:  # the readings have made it likelier
            self._note(alarm, alarm.event.kind, f"may have closed unseen ({closed_chance:.0%}). Check its breakers")

    def tripped_near(self, onset_s: float, near: Floats) -> list[Alarm]:
        """Those that have just tripped on a fault at the place of this one. `near` is its chance by each branch."""
        return [
            alarm
            for alarm in self.modelled.values()
            if 0 < onset_s - alarm.outage.opened_s < self._policy.reclosure_s
            and near[list(alarm.element.branches)].max() > self._policy.possible
            and alarm.event.kind not in ("trip", "planned")
        ]

    def reclosed_onto_fault(self, alarm: Alarm, decision: Decision) -> None:
        if alarm.outage.open_phases or alarm.returned_s is not None:
            self._opened_again(alarm, "", decision)
        else:
            self._shoot(alarm, decision.onset_s, held=False)
            self._note(alarm, "reclosure_failed", "reclosed onto the fault and opened again")

    def opened_further(self, element: Element) -> None:
        if alarm := self.by_branch.get(element.first):
            self._note(alarm, alarm.event.kind, "opened further, as when its other end or poles follow the first")

    def tick(self, deciding: bool) -> None:
        now_s = self._reporter.time_s
        self.plans = {element: until_s for element, until_s in self.plans.items() if until_s > now_s}
        for alarm in list(self.open.values()):
            if alarm.returned_s is not None and not deciding and abs(now_s - alarm.returned_s) >= self._policy.hold_s:
                self.clear(alarm.element, "is back in service")
            elif alarm.too_small and not deciding and now_s - alarm.outage.opened_s >= DEAD_TIME_S:
                self._note(
                    alarm, "status_unknown", "may be back or still open: it is too small to be seen. Check its breakers"
                )

    def clear(self, element: Element, words: str) -> None:
        alarm = self.drop(element)
        fault = alarm.event.fault
        if fault and alarm.returned_s is not None and shots.is_on_trial(fault):
            fault = shots.with_verdict(fault, held=True)
        message = f"{alarm.event.candidates[0].title} {words}."
        self._reporter.cleared(alarm.event, message=message, open_phases=None, fault=fault)

    def told_open(
        self, branch: int, planned: bool, onset_s: float, chance: float = 1.0, instead_of: Alarm | None = None
    ) -> None:
        """Its breaker status raises an alarm, confirms one, or corrects the alarm `instead_of`."""
        alarm = self.by_branch.get(branch) or self.on_same(Element.of(branch)) or instead_of
        element, share = self._told_of(branch, alarm)
        planned |= self._is_planned(element)
        planned |= alarm is not None and alarm.event.planned and alarm is not instead_of
        earlier = alarm.event.candidates if alarm else ()
        ranked = describe.certain(self._equipment, element, earlier, share if alarm else chance)
        subject = f"Planned: {ranked[0].subject}" if planned else ranked[0].title
        message = f"{subject} is open, as its breaker status confirms."
        fields: dict[str, Any] = {"candidates": ranked, "planned": planned, "message": message, "confirmed": True}
        if alarm is None:
            event = self._reporter.raised("line_outage", onset_s, kind="planned" if planned else "reported", **fields)
            self.follow(Alarm(event, Outage(element, onset_s, 0j)))
            return
        restored = set(alarm.element.branches) - {branch, *self._still_open(alarm.element)}
        if alarm.element != element:
            self.drop(alarm.element)
        told = alarm.event.confirmed and (earlier[0].label, alarm.event.planned) == (ranked[0].label, planned)
        event = alarm.event if told and alarm.returned_s is None else self._retold(alarm.event, **fields)
        self.follow(Alarm(event, replace(alarm.outage, element=element, others={}, closed_chance=0.0)))
        self._switch(restored & set(element.branches), True)

    def _told_of(self, branch: int, alarm: Alarm | None) -> tuple[Element, float]:
        """What is open, given that this branch is, and its probability. Several candidates may have that branch."""
        if alarm is None:
            return Element.of(branch), 1.0
        if branch not in alarm.element and alarm is self.on_same(Element.of(branch)):
            return Element.of(branch, *alarm.element.branches), 1.0
        chances = {alarm.element: alarm.event.candidates[0].probability}
        chances |= {each: chance for each, (chance, _) in alarm.outage.others.items()}
        holding = {each: chance for each, chance in chances.items() if branch in each and chance > 0}
        if not holding:
            return Element.of(branch), 1.0
        best = max(holding, key=holding.__getitem__)
        settled = alarm.event.confirmed and best == alarm.element  # and its rivals are no longer kept
        return best, holding[best] / (1.0 if settled else sum(holding.values()))

    def _retold(self, event: Event, **fields: Any) -> Event:
        """Another line is news to an operator, whatever they had said of the first."""
        if fields["candidates"][0].label == event.candidates[0].label:
            return self._reporter.updated(event, **fields)
        if event.state == "cleared":
            return self._reporter.raised("line_outage", event.event_time.timestamp(), kind=event.kind, **fields)
        return self._reporter.updated(event, acknowledged_by=None, **fields)

    def _note(self, alarm: Alarm, kind: str, words: str, **fields: Any) -> None:
        """`fields` are the first candidate's. What was known of its ends before no longer holds."""
        alarm.too_small = False
        first = replace(replace(alarm.event.candidates[0], open_at=(), restored=()), **fields)
        message = f"{first.title} {words}.{sentences.live_sentence(first)}"
        ranked = first, *alarm.event.candidates[1:]
        alarm.event = self._reporter.updated(
            alarm.event,
            kind=kind,
            message=message,
            candidates=ranked,
            confirmed=False,
            open_phases=alarm.outage.open_phases or None,
        )


def _is_too_small(ranked: RankedElement) -> bool:
    return ranked.faulted is not None and not ranked.is_seen


def _outage(ranking: list[RankedElement], opened_s: float) -> Outage:
    others = {each.element: (each.probability, each.injection) for each in ranking[1 : 1 + FEWEST_CANDIDATES]}
    return Outage(ranking[0].element, opened_s, ranking[0].current_pu, others, open_phases=ranking[0].open_phases)
