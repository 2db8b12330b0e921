"""Which events a receiver is told of."""

import threading
from collections.abc import Collection

from detector.events import Candidate, Event
from detector.parameters import Ranking

REMEMBERED = 10_000  # events; far more than are ever open at once


class AlarmFilter:
    """Holds back what is shelved, and line outages outside the limits.

    A receiver that has heard of an event hears all the rest of it, so that it is never left with an alarm open.
    """

    def __init__(
        self, areas: Collection[int] = (), min_kv: float | None = None, min_probability: float | None = None
    ) -> None:
        self._areas, self._min_kv, self._min_probability = set(areas), min_kv or 0.0, min_probability or 0.0
        self._told: dict[str, bool] = {}
        self._lock = threading.Lock()

    def passes(self, event: Event) -> bool:
        with self._lock:
            told = self._told.pop(event.id, None)
            if told is None and event.state != "raised":  # from before a restart, so it may have been told
                told = self._is_inside(event)
            elif not told:
                sure = event.type != "line_outage" or _best_probability(event) >= self._min_probability
                told = sure and self._is_inside(event) and not event.shelved and event.state != "cleared"
            self._told[event.id] = told
            if len(self._told) > REMEMBERED:
                del self._told[next(iter(self._told))]
            return told

    def _is_inside(self, event: Event) -> bool:
        """An alarm that may be of one's own line is one's business, even if another line is likelier."""
        if event.type != "line_outage" or not event.candidates:
            return True
        others = (each for each in event.candidates[1:] if each.probability >= Ranking.mentioned)
        return any(map(self._has, (event.candidates[0], *others)))

    def _has(self, line: Candidate) -> bool:
        """What the model does not say of a line is not held against it."""
        in_area = not self._areas or line.area is None or bool(self._areas & {line.area, line.to_area})
        return in_area and (line.kv is None or line.kv >= self._min_kv)


def _best_probability(event: Event) -> float:
    return event.candidates[0].probability if event.candidates else 1.0
