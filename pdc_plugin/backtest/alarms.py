"""Each alarm of a backtest, as an operator would have had it some seconds after it was raised."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from detector import Candidate, Event
from pdc_plugin.candidates import buses_of

SETTLED_S = 15.0  # by then a doubtful alarm has been looked at again


@dataclass(frozen=True, eq=False)
class Alarm:
    reports: list[Event]

    @property
    def id(self) -> str:
        return self.reports[0].id

    @property
    def settled(self) -> Event:
        raised = self.reports[0].frame_time
        return next(each for each in reversed(self.reports) if (each.frame_time - raised).total_seconds() <= SETTLED_S)

    @property
    def line(self) -> Candidate:
        return self.settled.candidates[0]

    @property
    def probability(self) -> float:
        """Of its terminals, whichever of the circuits between them it was."""
        parallel = (each for each in self.settled.candidates if set(each.terminals) == set(self.line.terminals))
        return min(sum(each.probability for each in parallel), 1.0)

    @property
    def onset_s(self) -> tuple[float, float]:
        """The earliest and the latest, which differ if it opened in a gap."""
        first = self.reports[0]
        return (first.onset_after or first.event_time).timestamp(), (first.onset_before or first.event_time).timestamp()

    @property
    def cleared_s(self) -> float | None:
        return self.reports[-1].frame_time.timestamp() if self.reports[-1].state == "cleared" else None


def routes(line: Candidate) -> set[frozenset[int]]:
    """The buses of each of its branches. Parallel branches have one route."""
    return {frozenset(buses_of(each)) for each in line.branches}


def alarms_in(events: Iterable[Event]) -> list[Alarm]:
    reports = defaultdict[str, list[Event]](list)
    for event in events:
        if event.type == "line_outage":
            reports[event.id].append(event)
    return [Alarm(each) for each in reports.values() if each[0].state == "raised"]
