"""Follows the operating point and the switching from the standing measurements, and reports wrong statuses."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from detector import sentences
from detector.alarms import describe
from detector.alarms.outages import Alarms
from detector.arrays import Bools, Floats, Ints
from detector.events import MOST_CANDIDATES, Event
from detector.grid.elements import Element, branches_of
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS, Channels, Units
from detector.network.flips import Flips, Named, overlap
from detector.network.islanding import is_locked, separation
from detector.network.pacing import EVERY_S, LOOK_S, paced
from detector.network.regions import area_of
from detector.network.state import NetworkState
from detector.network.switching_search import Change, Findings, Search, Shares, uncompared, usual_doubt
from detector.parameters.whole import Parameters
from detector.reporter import Reporter
from detector.threads import Steps

IN_FIELD = "open_in_field", "closed_in_field"  # the kinds of its reports
_IN_FIELD_WORDS = "is open in the field, though the model has it closed", "is in service, though the model has it open"


class Tracker:
    """A search is spread over many calls of `work`, and its findings take effect at the call that ends it."""

    def __init__(
        self,
        network: NetworkState,
        channels: Channels,
        areas: list[Ints],
        units: Units,
        buffer: PhasorBuffer,
        alarms: Alarms,
        reporter: Reporter,
        parameters: Parameters,
    ) -> None:
        self.events: dict[Element, Event] = {}
        # By what the breakers say, the chance that each of some branches is closed. The searches weigh it, the model
        # follows them, and the tracker itself reports nothing.
        self.claims: dict[int, float] = {}
        self.answers: dict[int, float] = {}  # that chance, after the last search that weighed it
        self.settled: Findings | None = None  # of the last search, unless the grid has moved or was swinging
        self._network = network
        self._channels = channels
        self._areas = areas
        self._units = units
        self._buffer = buffer
        self._alarms = alarms
        self._reporter = reporter
        self._parameters = parameters
        self._inferred = [np.zeros(len(network.in_service), np.bool_) for _ in self._areas]
        self._found: list[dict[Change, Shares]] = [{} for _ in self._areas]
        self._energised: set[Element] = set()  # the alarms whose dead buses are live again, by one branch or more
        self._misfits = [0] * len(areas)  # the searches in a row that have not fitted each
        self._search: Steps[None] | None = None
        self._turn = 0  # the area that is searched next
        self._next = buffer.frames(LOOK_S)  # the slot from which it is
        self._weighing: dict[int, float] = {}  # the claims that the search began with
        self._area_of = cache(partial(area_of, channels, areas))
        self.assuming = False  # it has been told to `assume_closed`, and has not searched since
        self._reporting = False  # as `work` was last told
        self._swinging = False  # the next search is the first since a step

    @property
    def searching(self) -> bool:
        return self._search is not None

    @property
    def reported(self) -> set[int]:
        """The branches of its `events`."""
        return branches_of(self.events)

    @property
    def mismatch(self) -> bool:
        """Whether no switching fits the readings of some area, in a search and again in the next."""
        return max(self._misfits, default=0) > 1

    def interrupt(self) -> None:
        """The grid has moved. A search starts again when it has been quiet for a while."""
        self._wait(self._parameters.staleness.settling_s)
        self._swinging = True
        self.settled = None

    def search_soon(self) -> None:
        """A search starts again as soon as there are frames for it."""
        self._wait(LOOK_S)

    def _wait(self, wait_s: float) -> None:
        self._search = None
        self._next = self._buffer.slot + self._buffer.frames(wait_s)

    def can_weigh(self, branch: int) -> bool:
        return bool(self._areas) and self._network.has(branch)

    def drop_answer(self, branch: int) -> None:
        """The claim about it has changed."""
        self.answers.pop(branch, None)
        self._weighing.pop(branch, None)

    def assume_closed(self, branches: Iterable[int]) -> None:
        """They were in service when last seen, though the model has them out. The first search starts from that."""
        network = self._network
        closed = set(branches if self._areas else ())
        flips = Flips(self._channels.equipment, network.in_service.copy(), (), self._parameters.rates.one_end)
        for branch in sorted(closed):
            element = next(each for each in flips.of(branch) if closed.issuperset(each.branches))
            self._infer(self._area_of(element.first), element, uncompared(element), True)
            self.assuming = True

    def _infer(self, area: int, element: Element, shares: Shares, closed: bool) -> None:
        self._found[area][element] = shares
        self._inferred[area][list(element.branches)] = True
        for branch in element.branches:
            self._network.infer(branch, closed)

    def inherit(self, previous: "Tracker", find: Callable[[int], int | None]) -> list[Event]:
        """Takes over what it has reported. Returns the reports that do not hold in this model."""
        ended = []
        for old, event in previous.events.items():
            closed = event.kind == "closed_in_field"
            area = next((at for at, each in enumerate(previous._inferred) if each[list(old.branches)].any()), None)
            element = _moved(old, find)
            if element is None or area is None or area >= len(self._areas) or closed in self._reported_status(element):
                ended.append(event)
                continue
            first = event.candidates[0]
            if describe.naming(self._network.equipment, element)["branches"] != first.branches:
                ranked = [Named(element, first.probability)]
                event = self._reporter.updated(event, **self._about(ranked, closed))
            self.events[element] = event
            self._infer(area, element, uncompared(element), closed)
        return ended

    def take_over(self, previous: "Tracker") -> None:
        """From one on the same grid and sensors, which has learned otherwise. A step need not wait for a search."""
        findings = previous.settled
        if findings is None or len(self._areas) > 1 or (findings.in_service != previous._network.in_service).any():
            return
        then, now = (each._channels.corrections.factors(findings.index) for each in (previous, self))
        self._adopt(replace(findings, gains=findings.gains * now / then))

    def _reported_status(self, element: Element) -> list[bool]:
        return list(self._network.reported_in_service[list(element.branches)].tolist())

    def watch_islands(self) -> None:
        """What an alarm has cut off is connected again when it has a voltage that keeps in step with the rest.

        That takes only one of its branches, so if it has several, a search is to tell which.
        """
        stale = self._parameters.staleness
        now_s = self._reporter.time_s
        for element, alarm in self._alarms.open_parts().items():
            if element in self._energised or abs(now_s - alarm.outage.opened_s) <= stale.settling_s:
                continue
            beyond = np.flatnonzero(self._beyond(element) & ~self._channels.is_current)
            if not is_locked(self._buffer, self._buffer.window(stale.swing_s), beyond):
                continue
            if len(element.branches) > 1 and self._areas:
                self._energised.add(element)
                self.search_soon()
            else:
                self._alarms.closed(element, now_s - stale.swing_s)

    def _beyond(self, element: Element) -> Bools:
        """(channels,): those of the buses that its open branches have cut off."""
        network = self._network
        island = network.topology.island
        sides = np.unique(island[self._channels.grid.branches.ends[list(element.branches)]])
        smaller = sides[np.argsort(np.bincount(island)[sides])[:-1]]
        return np.asarray(np.isin(island[self._channels.bus], smaller) & ~network.off_bus())

    def work(self, usable: Bools, reporting: bool, warming: bool) -> None:
        """Without `reporting`, no report is raised.

        While the detector is `warming` up, no alarm can be held up, so a search that begins then takes its time.
        """
        if not self._areas:
            return
        if self._search is None:
            waiting = self.claims.keys() - self.answers.keys()
            early = bool(waiting) and not self._swinging and self._buffer.slot >= self._buffer.frames(LOOK_S)
            if not early and self._buffer.slot < self._next:
                return
            if asked := waiting or branches_of(self._energised):
                self._turn = self._area_of(min(asked))
            self._search = self._search_area(usable, warming)
        self._reporting = reporting
        next(self._search, None)

    def _search_area(self, usable: Bools, warming: bool) -> Steps[None]:
        network = self._network
        channels = self._channels
        buffer = self._buffer
        index = self._areas[self._turn]
        self._energised &= self._alarms.open_parts().keys()
        energised = {each for each in self._energised if self._area_of(each.first) == self._turn}
        for element in energised:
            usable = usable | self._beyond(element)
        readings = self._units.standing_readings(buffer, buffer.window(LOOK_S), index, usable)
        readings *= channels.corrections.factors(index)
        slots = buffer.window(self._parameters.staleness.swing_s)
        apart = separation(buffer, slots, channels, self._units, network.reported_topology, self._parameters)
        apart = apart.without(network.off_bus()).at(index)
        self.assuming = False
        outages = self._doubted_alarms() | dict.fromkeys(energised, self._parameters.staleness.unseen_switching)
        in_service, altered_pu = network.reported_in_service, network.belief.altered_pu
        doubt = self._doubt()
        search = Search(channels, index, readings, in_service, doubt, self._parameters, apart, outages, altered_pu)
        steps = search.findings(dict(self._found[self._turn]))
        findings = yield from steps if warming else paced(steps, channels, index, buffer.rate_hz)

        self.answers |= self._weighing
        self._energised -= energised
        if findings is not None:
            doubted = branches_of(each for each, chance in outages.items() if chance)
            for element in sorted(each for each in findings.sure if doubted.intersection(each.branches)):
                self._alarms.closed_unseen(element)
            self._misfits[self._turn] = 0
            if findings.unaltered and self._reporting and not self._swinging:
                network.alter(dict.fromkeys(findings.unaltered, 0.0))
            self._adopt(findings)
            self.settled = None if self._swinging else findings
        elif self._reporting and np.isfinite(readings[~channels.is_current[index]]).sum() >= FEWEST_CHANNELS:
            self._misfits[self._turn] += 1
        for element in sorted(energised & self._alarms.open_parts().keys()):  # the search cannot tell which part
            self._alarms.closed_unseen(element)
        self._swinging = False
        if self._misfits[self._turn] == 1:  # it may have been a swing
            self._wait(self._parameters.staleness.settling_s)
        else:
            self._turn = (self._turn + 1) % len(self._areas)
            self._wait(EVERY_S)

    def _doubt(self) -> Floats:
        """A search whose readings may be bent by swings does not take back a breaker's word that has been accepted."""
        in_service = self._network.reported_in_service
        known = self._alarms.known()
        doubt = usual_doubt(self._channels.grid, in_service, self._parameters.staleness) * ~known
        self._weighing = {branch: each for branch, each in self.claims.items() if self._area_of(branch) == self._turn}
        for branch, closed in self._weighing.items():
            chance = 1 - closed if in_service[branch] else closed
            doubt[branch] = 0.0 if self._swinging and known[branch] and chance < 1 - chance else chance
        return doubt

    def _doubted_alarms(self) -> dict[Element, float]:
        """The chance that each alarm's open branches have closed unseen, if that is this search's to settle.

        One that has cut off a PMU is left to `watch_islands`.
        """
        chances = {}
        for element, alarm in self._alarms.open_parts().items():
            in_doubt = alarm.outage.closed_chance > self._parameters.policy.possible and not self._swinging
            elsewhere = self.claims.keys() & element.branches or self._beyond(element).any()
            own = in_doubt and not elsewhere and self._area_of(element.first) == self._turn
            chances[element] = alarm.outage.closed_chance * own
        return chances

    def forget(self, element: Element) -> None:
        """Its report was wrong."""
        closed = self.events.pop(element).kind == "open_in_field"
        for branch in element.branches:
            self._network.switch(branch, closed)

    def follow_switching(self) -> None:
        """Clears the report of each element whose status the model no longer has on the tracker's word."""
        network = self._network
        for inferred, found in zip(self._inferred, self._found, strict=True):
            inferred &= network.inferred
            for element in [each for each in found if isinstance(each, Element)]:
                if not inferred[list(element.branches)].all():
                    del found[element]
        for element in [each for each in self.events if not network.inferred[list(each.branches)].any()]:
            event = self.events.pop(element)
            closed = network.in_service[list(element.branches)].all()
            if event.kind == "open_in_field":
                words = "is in service again" if closed else "is now reported open"
            else:
                words = "is now reported closed" if closed else "is no longer in service"
            self._reporter.cleared(event, message=f"{event.candidates[0].title} {words}.")

    def _adopt(self, findings: Findings) -> None:
        """Swings may bend the readings of the first search after a step, so what is new in it is not yet reported."""
        network = self._network
        earlier = branches_of(each for each in self._found[self._turn] if isinstance(each, Element))
        self._inferred[self._turn] = findings.in_service ^ network.reported_in_service
        self._found[self._turn] = dict(findings.found)
        for branch in self._weighing:
            doubt = float(findings.status_doubt[branch])
            self.answers[branch] = 1 - doubt if findings.in_service[branch] else doubt
        network.adopt(findings, np.logical_or.reduce(self._inferred))
        self.follow_switching()
        for element, ranked in findings.named.items():
            trusted = self._reporting and (not self._swinging or earlier.intersection(element.branches))
            if trusted and element in findings.sure and network.inferred[list(element.branches)].all():
                self._report(ranked, bool(findings.in_service[element.first]))

    def _report(self, ranked: list[Named], closed: bool) -> None:
        """Once for each circuit, unless an alarm or a breaker speaks of it. A change in its ends is an update."""
        equipment, best = self._network.equipment, ranked[0].element
        whole = equipment.whole(best)
        if self.claims.keys() & whole.branches or self._alarms.by_branch.keys() & whole.branches:
            return
        fields = self._about(ranked, closed)
        known = next((each for each in self.events if overlap(each, whole)), None)
        if known is None:
            element = whole if all(status != closed for status in self._reported_status(whole)) else best
            self.events[element] = self._reporter.raised("data_quality", self._reporter.time_s, **fields)
        elif known == whole and self.events[known].candidates[0].open_at != fields["candidates"][0].open_at:
            self.events[known] = self._reporter.updated(self.events[known], **fields)

    def _about(self, ranked: list[Named], closed: bool) -> dict[str, Any]:
        equipment = self._network.equipment
        candidates = tuple(
            describe.candidate(equipment, element, chance, open_at=self._numbers(() if closed else open_at))
            for element, chance, open_at in ranked[:MOST_CANDIDATES]
        )
        message = f"{candidates[0].title} {_IN_FIELD_WORDS[closed]}.{sentences.live_sentence(candidates[0])}"
        return {"kind": IN_FIELD[closed], "message": message, "candidates": candidates}

    def _numbers(self, buses: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self._channels.grid.buses.number[list(buses)].tolist())


def _moved(element: Element, find: Callable[[int], int | None]) -> Element | None:
    """In another model. None if that lacks any of its branches."""
    branches = [new for old in element.branches if (new := find(old)) is not None]
    return Element.of(*branches) if len(branches) == len(element.branches) else None
