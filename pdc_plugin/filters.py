"""Which events a receiver is told of."""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import get_args

from detector.events import Candidate, Event, EventType
from detector.parameters import SHIPPED

REMEMBERED = 10_000  # events; far more than are ever open at once

# Gives the reports under an event's id that came before this one and that the receiver heard, or None if nobody knows.
Recall = Callable[[Event], Sequence[Event] | None]


@dataclass(frozen=True)
class Limits:
    """What a receiver asks for. All but `types` choose among line outages."""

    areas: Collection[int] = ()
    min_kv: float = 0.0
    min_probability: float = 0.0
    types: Collection[EventType] = get_args(EventType)

    def admit(self, event: Event) -> bool:
        """Whether this report may be the first that the receiver hears of its event."""
        likely = event.candidates[0].probability >= self.min_probability if _names_a_line(event) else True
        return likely and self.cover(event) and event.state != "cleared"

    def cover(self, event: Event) -> bool:
        """An alarm that may be of one's own line is one's business, even if another line is likelier."""
        if event.shelved or event.type not in self.types:
            return False
        if not _names_a_line(event):
            return True
        others = (each for each in event.candidates[1:] if each.probability >= SHIPPED.policy.mentioned)
        return any(map(self._has, (event.candidates[0], *others)))

    def _has(self, line: Candidate) -> bool:
        """Any of its branches counts. What the model does not say of a line is not held against it."""
        in_area = not self.areas or not line.areas or any(area in self.areas for area in line.areas)
        return in_area and (line.highest_kv is None or line.highest_kv >= self.min_kv)


EVERYTHING = Limits()


class AlarmFilter:
    """Holds back what is shelved, and line outages outside the limits.

    A receiver that has heard of an event hears all the rest of it, so that it is never left with an alarm open.
    `recall` is asked of an event that began before this filter did, as before a restart.
    """

    def __init__(self, limits: Limits = EVERYTHING, recall: Recall = lambda _: None) -> None:
        self.limits = limits
        self.recall = recall
        self._told: dict[str, bool] = {}
        self._lock = threading.Lock()

    def passes(self, event: Event) -> bool:
        with self._lock:
            told = self._told.pop(event.id, None)
            if told is None and event.state != "raised":
                heard = self.recall(event)
                told = self.limits.cover(event) if heard is None else bool(heard)
            told = told or self.limits.admit(event)
            self._told[event.id] = told
            if len(self._told) > REMEMBERED:
                del self._told[next(iter(self._told))]
            return told


def _names_a_line(event: Event) -> bool:
    return event.type == "line_outage" and bool(event.candidates)
