"""Follows the operating point and the switching from the standing measurements, and reports wrong statuses."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from detector.alarms import describe
from detector.alarms.outages import Alarms
from detector.arrays import Bools, Floats, Ints
from detector.events import MOST_CANDIDATES, Event
from detector.grid.elements import Element
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS, Channels, Units
from detector.network.islanding import is_locked, separation
from detector.network.pacing import EVERY_S, LOOK_S, paced
from detector.network.regions import area_of
from detector.network.state import NetworkState
from detector.network.switching_search import Findings, Search, Shares, uncompared, usual_doubt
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
        self.events: dict[int, Event] = {}  # by branch
        # By what the breakers say, the chance that each of some branches is closed. The searches weigh it, the model
        # follows them, and the tracker itself reports nothing.
        self.claims: dict[int, float] = {}
        self.answers: dict[int, float] = {}  # that chance, after the last search that weighed it
        self._network = network
        self._channels = channels
        self._areas = areas
        self._units = units
        self._buffer = buffer
        self._alarms = alarms
        self._reporter = reporter
        self._parameters = parameters
        self._inferred = [np.zeros(len(network.in_service), np.bool_) for _ in self._areas]
        self._found: list[dict[int, Shares]] = [{} for _ in self._areas]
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
    def mismatch(self) -> bool:
        """Whether no switching fits the readings of some area, in a search and again in the next."""
        return max(self._misfits, default=0) > 1

    def interrupt(self) -> None:
        """The grid has moved. A search starts again when it has been quiet for a while."""
        self._wait(self._parameters.staleness.settling_s)
        self._swinging = True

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
        for branch in branches if self._areas else ():
            area = self._area_of(branch)
            self._found[area][branch], self._inferred[area][branch] = uncompared(branch), True
            self._network.infer(branch, True)
            self.assuming = True

    def inherit(self, previous: "Tracker", find: Callable[[int], int | None]) -> list[Event]:
        """Takes over the lines that it has reported. Returns the reports that do not hold in this model."""
        network, ended = self._network, []
        for old, event in previous.events.items():
            branch, grid = find(old), self._channels.grid
            area = next((at for at, found in enumerate(previous._found) if old in found), len(self._areas))
            closed = event.kind == "closed_in_field"
            if branch is None or area >= len(self._areas) or network.reported_in_service[branch] == closed:
                ended.append(event)
                continue
            shares = {new: p for each, p in previous._found[area][old].items() if (new := find(each)) is not None}
            if grid.branch_name(branch).label != event.candidates[0].label:
                event = self._reporter.updated(event, **self._about(shares, closed))
            self.events[branch], self._found[area][branch], self._inferred[area][branch] = event, shares, True
            network.infer(branch, closed)
        return ended

    def watch_islands(self, cut_off: Bools) -> None:
        """What an alarm has cut off is connected again when it has a voltage that keeps in step with the rest."""
        island = self._network.topology.island
        stale = self._parameters.staleness
        now_s = self._reporter.time_s
        for element, alarm in self._alarms.modelled.items():
            sides = island[self._channels.grid.branches.ends[element.first]]
            if sides[0] != sides[1] and abs(now_s - alarm.outage.opened_s) > stale.settling_s:
                beyond = cut_off & np.isin(island[self._channels.bus], sides) & ~self._channels.is_current
                if is_locked(self._buffer, self._buffer.window(stale.swing_s), np.flatnonzero(beyond)):
                    self._alarms.closed(element, now_s - stale.swing_s)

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
            if waiting:
                self._turn = self._area_of(min(waiting))
            self._search = self._search_area(usable, warming)
        self._reporting = reporting
        next(self._search, None)

    def _search_area(self, usable: Bools, warming: bool) -> Steps[None]:
        network = self._network
        channels = self._channels
        buffer = self._buffer
        index = self._areas[self._turn]
        readings = self._units.standing_readings(buffer, buffer.window(LOOK_S), index, usable)
        slots = buffer.window(self._parameters.staleness.swing_s)
        apart = separation(buffer, slots, channels, self._units, network.reported_topology, self._parameters).at(index)
        self.assuming = False
        doubt = self._doubt()
        alarmed = self._doubted_alarms()
        doubt[list(alarmed)] = list(alarmed.values())
        search = Search(channels, index, readings, network.reported_in_service, doubt, self._parameters, apart, alarmed)
        steps = search.findings(dict(self._found[self._turn]))
        findings = yield from steps if warming else paced(steps, channels, index, buffer.rate_hz)

        self.answers |= self._weighing
        if findings is not None:
            self._misfits[self._turn] = 0
            for branch in findings.sure & alarmed.keys():
                self._alarms.closed_unseen(Element.of(branch))
            self._adopt(findings)
        elif self._reporting and np.isfinite(readings[~channels.is_current[index]]).sum() >= FEWEST_CHANNELS:
            self._misfits[self._turn] += 1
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

    def _doubted_alarms(self) -> dict[int, float]:
        """The chance that each of this area's alarmed branches has closed unseen, where no comparison has settled it.

        One whose opening made an island is left to `watch_islands`.
        """
        sides = self._network.topology.island[self._channels.grid.branches.ends]
        return {
            branch: alarm.outage.closed_chance
            for alarm in self._alarms.modelled.values()
            if alarm.outage.closed_chance > self._parameters.policy.possible and not self._swinging
            for branch in set(alarm.element.branches) - self.claims.keys()
            if not self._network.reported_in_service[branch] and sides[branch, 0] == sides[branch, 1]
            if self._area_of(branch) == self._turn
        }

    def forget(self, branch: int) -> None:
        """Its report was wrong."""
        del self.events[branch]
        for found in self._found:
            found.pop(branch, None)

    def follow_switching(self) -> None:
        """Clears the report of each line whose status the model no longer has on the tracker's word."""
        network = self._network
        for inferred, found in zip(self._inferred, self._found, strict=True):
            inferred &= network.inferred
            for branch in [branch for branch in found if not inferred[branch]]:
                del found[branch]
        for branch in [branch for branch in self.events if not network.inferred[branch]]:
            event = self.events.pop(branch)
            if event.kind == "open_in_field":
                words = "is in service again" if network.in_service[branch] else "is now reported open"
            else:
                words = "is now reported closed" if network.in_service[branch] else "is no longer in service"
            label = self._channels.grid.branch_name(branch).label
            self._reporter.cleared(event, message=f"Line {label} {words}.")

    def _adopt(self, findings: Findings) -> None:
        """Swings may bend the readings of the first search after a step, so what is new in it is not yet reported."""
        network, earlier = self._network, self._found[self._turn]
        self._inferred[self._turn] = findings.in_service ^ network.reported_in_service
        self._found[self._turn] = dict(findings.found)
        for branch in self._weighing:
            doubt = float(findings.status_doubt[branch])
            self.answers[branch] = 1 - doubt if findings.in_service[branch] else doubt
        network.adopt(findings, np.logical_or.reduce(self._inferred))
        self.follow_switching()
        for branch, shares in findings.found.items():
            trusted = self._reporting and (branch in earlier or not self._swinging)
            new = network.inferred[branch] and branch not in self.events and branch not in self.claims
            if trusted and new and branch in findings.sure:
                fields = self._about(shares, bool(findings.in_service[branch]))
                self.events[branch] = self._reporter.raised("data_quality", self._reporter.time_s, **fields)

    def _about(self, shares: Shares, closed: bool) -> dict[str, Any]:
        """The candidates are those of `shares` whose status would be wrong in the same way."""
        reported = self._network.reported_in_service
        alike = [each for each in shares.items() if reported[each[0]] != closed]
        ranked = tuple(
            describe.candidate(self._network.equipment, Element.of(at), p) for at, p in alike[:MOST_CANDIDATES]
        )
        message = f"Line {ranked[0].label} {_IN_FIELD_WORDS[closed]}."
        return {"kind": IN_FIELD[closed], "message": message, "candidates": ranked}
