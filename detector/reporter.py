"""Makes events, and gathers those of the current frame."""

from dataclasses import replace
from typing import Any

from detector.events import Action, Event, EventState, EventType, utc


class Reporter:
    def __init__(self) -> None:
        self.time_s = 0.0  # of the newest frame
        self.outbox: list[Event] = []
        self.gap_s = (0.0, 0.0)  # the frames on either side of the last gap
        self._stamp, self._count = "", 0

    def raised(self, event_type: EventType, onset_s: float, **fields: Any) -> Event:
        """Ids come from the data alone, so that a replay gives the same ones."""
        now = utc(self.time_s)
        stamp = now.strftime("%Y%m%dT%H%M%S.%f")[:-3]
        self._stamp, self._count = stamp, self._count + 1 if stamp == self._stamp else 1
        name = f"{event_type.split('_')[-1]}-{stamp}" + (f"-{self._count}" if self._count > 1 else "")
        if event_type != "data_quality" and self.gap_s[0] < onset_s < self.gap_s[1]:
            fields = interval(self.gap_s) | fields
        return self._send(Event(event_type, "raised", name, utc(onset_s), now, **fields))

    def updated(self, event: Event, **fields: Any) -> Event:
        return self._next(event, "updated", fields)

    def cleared(self, event: Event, **fields: Any) -> Event:
        return self._next(event, "cleared", fields)

    def acted(self, event: Event, action: Action, message: str) -> Event:
        """It leaves the event open or cleared, as it is given."""
        state: EventState = "cleared" if event.state == "cleared" else "updated"
        return self._send(replace(event, state=state, frame_time=utc(self.time_s), action=action, message=message))

    def _next(self, event: Event, state: EventState, fields: dict[str, Any]) -> Event:
        """Nothing more is said of an event that an operator has cleared."""
        if event.state == "cleared":
            return event
        return self._send(replace(replace(event, action=None), state=state, frame_time=utc(self.time_s), **fields))

    def take(self) -> list[Event]:
        events, self.outbox = self.outbox, []
        return events

    def _send(self, event: Event) -> Event:
        self.outbox.append(event)
        return event


def interval(between_s: tuple[float, float]) -> dict[str, Any]:
    return {"onset_after": utc(between_s[0]), "onset_before": utc(between_s[1])}
