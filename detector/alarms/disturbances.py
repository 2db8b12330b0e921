"""One `disturbance` for each time that the grid moves, however many steps it takes."""

from collections.abc import Sequence
from typing import Any

from detector import sentences
from detector.alarms import describe
from detector.events import Candidate, Event
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.model.hypothesis import Kind
from detector.parameters.policy import Policy
from detector.reporter import Reporter, interval
from detector.step.decision import Decision

SAME_ONSET_S = 0.1  # shorter than any fault with its dead time


class Disturbances:
    def __init__(self, reporter: Reporter, policy: Policy) -> None:
        self.event: Event | None = None
        self._reporter = reporter
        self._policy = policy
        self._moved_s = 0.0
        self._onset_s = 0.0  # of the step that was last explained

    def notice(self, onset_s: float, **fields: Any) -> Event:
        self._moved_s = self._reporter.time_s
        if self.event is None:
            fields = {"kind": "step", "message": "The voltages jumped. Deciding why.", **fields}
            self.event = self._reporter.raised("disturbance", onset_s, **fields)
        return self.event

    def explain(self, decision: Decision, equipment: Equipment, stems: Sequence[int], **fields: Any) -> Event:
        """`stems` are the radial branches whose opening would look the same, likeliest first."""
        grid = equipment.grid
        radial = stems[0] if stems else None
        maybe_line = decision.lines and (decision.fault or decision.kinds.get(Kind.LINE, 0.0) >= self._policy.mentioned)
        ranked = describe.candidates(equipment, decision.lines[0]) if maybe_line else ()
        if radial is not None:
            ranked = (
                describe.candidate(
                    equipment, Element.of(radial), decision.kinds[decision.kind] / 2, indistinguishable=True
                ),
                *ranked,
            )
        named = decision.names_line
        buses = [] if named else decision.buses
        fields |= {
            "kind": "line_outage" if named else decision.kind.value.removesuffix("_on"),
            "power_mw": None if decision.power_mw is None else round(decision.power_mw),
            "message": "The voltages jumped as a line opened."
            if named
            else describe.disturbance_sentence(equipment, decision, radial, self._policy),
            "buses": tuple(int(grid.buses.number[bus]) for bus in buses),
            "bus_names": tuple(grid.buses.name[bus] for bus in buses),
            "branch": None if named or decision.element is None else grid.branch_name(equipment.lead(decision.element)),
            "candidates": tuple(sorted(ranked, key=lambda each: -each.probability)),
        }
        # A fault is judged again with each small step in its swing, which is no news unless the verdict changes.
        again = decision.fault is not None and abs(decision.onset_s - self._onset_s) < SAME_ONSET_S
        self._onset_s = decision.onset_s
        if self.event is not None and not (again and self.event.message == fields["message"]):
            self.event = self._reporter.updated(self.event, **fields)
        return self.notice(decision.onset_s, **fields)

    def maybe_opened(self, ranked: Sequence[Candidate], between_s: tuple[float, float]) -> None:
        """While nothing was seen, and not surely enough for an alarm."""
        between = interval(between_s)
        when = sentences.interval_words([*between.values()])
        message = f"A line may have opened{when}: {sentences.odds_words(ranked, self._policy)}."
        fields = {"kind": Kind.LINE.value, "message": message, "candidates": tuple(ranked), **between}
        self._reporter.cleared(self._reporter.raised("disturbance", sum(between_s) / 2, **fields))

    def withdraw(self, kind: Kind) -> None:
        """The decision found no step in the grid after all."""
        if self.event is not None and self.event.kind == "step":
            brief = kind is Kind.NOTHING
            message = "The voltages came back at once." if brief else "It was a bad measurement, not the grid."
            self._reporter.cleared(self.event, kind="transient" if brief else "measurement", message=message)
            self.event = None

    def tick(self, deciding: bool) -> None:
        if (
            self.event is not None
            and not deciding
            and abs(self._reporter.time_s - self._moved_s) > self._policy.quiet_s
        ):
            self._reporter.cleared(self.event, message=f"{self.event.message} No step has followed.")
            self.event = None
