"""Follows the operating point and the switching from the standing measurements, and reports lines found open."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from detector.alarms import describe
from detector.arrays import Bools, Ints
from detector.events import Event
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import Channels, Units
from detector.measurements.standing import standing_readings
from detector.network.pacing import paced
from detector.network.state import NetworkState
from detector.network.switching_search import Findings, search
from detector.parameters import Ranking, Tracking
from detector.reporter import Reporter


class Tracker:
    """A search is spread over many calls of `work`, and its findings take effect at the call that ends it."""

    def __init__(
        self,
        network: NetworkState,
        channels: Channels,
        areas: list[Ints],
        units: Units,
        buffer: PhasorBuffer,
        reporter: Reporter,
    ) -> None:
        self.events: dict[int, Event] = {}  # by branch
        self._network, self._channels, self._units, self._buffer = network, channels, units, buffer
        self._reporter, self._areas = reporter, areas
        self._inferred = [np.zeros(len(network.in_service), np.bool_) for _ in self._areas]
        self._found: list[dict[int, dict[int, float]]] = [{} for _ in self._areas]
        self._search: Generator[None, None, Findings | None] | None = None
        self._turn, self._next = 0, buffer.frames(Tracking.first_s)
        self._swinging = False  # the next search is the first since a step

    @property
    def searching(self) -> bool:
        return self._search is not None

    def interrupt(self) -> None:
        """The grid has moved. A search starts again when it has been quiet for a while."""
        self._search, self._next = None, self._buffer.slot + self._buffer.frames(Tracking.quiet_s)
        self._swinging = True

    def hurry(self) -> None:
        """A search starts again as soon as there are frames for it."""
        self._search, self._next = None, self._buffer.slot + self._buffer.frames(Tracking.averaged_s)

    def inherit(self, previous: "Tracker", find: Callable[[int], int | None]) -> list[Event]:
        """Takes over the lines that it has reported. Returns the reports that do not hold in this model."""
        network, ended = self._network, []
        for old, event in previous.events.items():
            branch, grid = find(old), self._channels.grid
            area = next((at for at, found in enumerate(previous._found) if old in found), len(self._areas))
            if branch is None or area >= len(self._areas) or not network.in_service[branch]:
                ended.append(event)
                continue
            shares = {new: p for each, p in previous._found[area][old].items() if (new := find(each)) is not None}
            if grid.branch_name(branch).label != event.candidates[0].label:
                event = self._reporter.updated(event, **self._about(shares))
            self.events[branch], self._found[area][branch], self._inferred[area][branch] = event, shares, True
            network.infer_open(branch)
        return ended

    def work(self, usable: Bools, known: Callable[[], Bools], reporting: bool, warming: bool) -> None:
        """`known` gives the branches whose status an alarm or a breaker gives. Without `reporting`, none is raised.

        While the detector is `warming` up, no alarm can be held up, so a search that begins then takes its time.
        """
        if not self._areas or (self._search is None and self._buffer.slot < self._next):
            return
        index = self._areas[self._turn]
        if self._search is None:
            slots = self._buffer.window(Tracking.averaged_s)
            readings = standing_readings(self._buffer, slots, index, self._units, usable)
            in_service, earlier = self._network.reported_in_service, dict(self._found[self._turn])
            steps = search(self._channels, index, readings, in_service, known(), earlier)
            size = len(self._channels.grid.buses), len(index)
            self._search = steps if warming else paced(steps, *size, self._buffer.rate_hz)
        try:
            next(self._search)
        except StopIteration as end:
            if end.value is not None:
                self._adopt(end.value, reporting)
            self._search, self._swinging, self._turn = None, False, (self._turn + 1) % len(self._areas)
            self._next = self._buffer.slot + self._buffer.frames(Tracking.every_s)

    def forget(self, branch: int) -> None:
        """Its report was wrong."""
        del self.events[branch]
        for found in self._found:
            found.pop(branch, None)

    def follow_switching(self) -> None:
        """Clears the report of each line that the model no longer has open on the tracker's word."""
        network = self._network
        for inferred in self._inferred:
            inferred &= network.inferred
        for branch in [branch for branch in self.events if not network.inferred[branch]]:
            words = "is in service again" if network.in_service[branch] else "is now reported open"
            label = self._channels.grid.branch_name(branch).label
            self._reporter.cleared(self.events.pop(branch), message=f"Line {label} {words}.")

    def _adopt(self, findings: Findings, reporting: bool) -> None:
        """Swings may bend the readings of the first search after a step, so what is new in it is not yet reported."""
        network, grid, earlier = self._network, self._channels.grid, self._found[self._turn]
        self._inferred[self._turn] = findings.in_service ^ network.reported_in_service
        self._found[self._turn] = findings.found_open
        network.adopt(findings, np.logical_or.reduce(self._inferred), whole=len(self._areas) == 1)
        self.follow_switching()
        for branch, shares in findings.found_open.items():
            trusted = reporting and (branch in earlier or not self._swinging)
            if trusted and branch not in self.events and findings.is_reported(branch, grid.branches.ends):
                fields = self._about(shares)
                self.events[branch] = self._reporter.raised("data_quality", self._reporter.time_s, **fields)

    def _about(self, shares: dict[int, float]) -> dict[str, Any]:
        ranked = tuple(describe.candidate(self._channels.grid, *each) for each in list(shares.items())[: Ranking.most])
        message = f"Line {ranked[0].label} is open in the field, though the model has it closed."
        return {"kind": "open_in_field", "message": message, "candidates": ranked}
