"""One `disturbance` for each time that the grid moves, however many steps it takes."""

from collections.abc import Sequence
from typing import Any

from detector import describe
from detector.events import Event
from detector.reporter import Reporter
from detector.step.network import Network
from detector.step.verdict import Verdict

QUIET_S = 3.0  # it clears when nothing more has happened for this long


class Disturbances:
    def __init__(self, names: Sequence[str], reporter: Reporter) -> None:
        self.event: Event | None = None
        self._names, self._reporter = names, reporter
        self._moved_s = 0.0
        self._explained = False

    def notice(self, onset_s: float, **fields: Any) -> Event:
        self._moved_s = self._reporter.time_s
        if self.event is None:
            fields = {"kind": "step", "message": "The voltages jumped. Deciding why.", **fields}
            self.event, self._explained = self._reporter.raised("disturbance", onset_s, **fields), False
        return self.event

    def explain(self, verdict: Verdict, network: Network, **fields: Any) -> Event:
        grid, radial = network.grid, None
        if verdict.kind in ("generator", "load", "injection") and verdict.buses:
            radial = next((path[0] for bus in verdict.buses if (path := network.spurs.path(bus))), None)
        ranked = describe.candidates(grid, verdict.lines[0]) if verdict.kinds.get("line", 0.0) >= 0.05 else ()
        if radial is not None:
            ranked = (
                describe.candidate(grid, radial, verdict.kinds[verdict.kind] / 2, indistinguishable=True),
                *ranked,
            )
        named = verdict.names_line
        fields |= describe.evidence(verdict, self._names) | {
            "kind": "line_outage" if named else verdict.kind,
            "message": "The voltages jumped as a line opened."
            if named
            else describe.disturbance_sentence(grid, verdict, radial),
            "buses": () if named else tuple(int(grid.buses.number[bus]) for bus in verdict.buses),
            "candidates": tuple(sorted(ranked, key=lambda each: -each.probability)),
        }
        if self.event is None:
            self.notice(verdict.onset_s, **fields)
        else:
            self.event = self._reporter.updated(self.event, **fields)
        assert self.event is not None
        self._moved_s, self._explained = self._reporter.time_s, True
        return self.event

    def withdraw(self, kind: str) -> None:
        """The decision found no step in the grid after all."""
        if self.event is not None and not self._explained and self.event.kind == "step":
            brief = kind == "nothing"
            message = "The voltages came back at once." if brief else "It was a bad measurement, not the grid."
            self._reporter.cleared(self.event, kind="transient" if brief else "measurement", message=message)
            self.event = None

    def tick(self, deciding: bool) -> None:
        if self.event is not None and not deciding and abs(self._reporter.time_s - self._moved_s) > QUIET_S:
            self._reporter.cleared(self.event, message=f"{self.event.message} No step has followed.")
            self.event = None
