"""Where a sink's events wait until they are delivered."""

import threading
from typing import Protocol

from detector.events import Event
from pdc_plugin.journal.store import Journal
from pdc_plugin.queues import BoundedQueue
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


class Backlog(Protocol):
    durable: bool  # what waits here outlives the process

    def add(self, event: Event) -> None: ...

    def oldest(self) -> Event | None:
        """The event to deliver next. It stays until `settle`."""

    def settle(self, *, sent: bool, refused: bool = False) -> None: ...

    def __len__(self) -> int: ...


class MemoryBacklog:
    durable = False

    def __init__(self, sink: str) -> None:
        self._sink = sink
        self._events = BoundedQueue[Event](lambda event: event.type == "line_outage", keep_first=True)
        self._lock = threading.Lock()

    def add(self, event: Event) -> None:
        with self._lock:
            if dropped := self._events.put(event):
                log.error("An undelivered event was dropped", sink=self._sink, id=dropped.id)

    def oldest(self) -> Event | None:
        with self._lock:
            return self._events.first()

    def settle(self, *, sent: bool, refused: bool = False) -> None:
        with self._lock:
            self._events.take()

    def __len__(self) -> int:
        return len(self._events)


class JournalBacklog:
    durable = True

    def __init__(self, sink: str, journal: Journal) -> None:
        self._sink = sink
        self._journal = journal
        self._sequence = 0

    def add(self, event: Event) -> None:
        """The journal had the event before any sink was called."""

    def oldest(self) -> Event | None:
        entry = self._journal.next_for(self._sink)
        if entry is None:
            return None
        self._sequence, event = entry
        return event

    def settle(self, *, sent: bool, refused: bool = False) -> None:
        # Passing over an event again after a restart harms nobody, so it is not worth a write.
        self._journal.settle(self._sink, self._sequence, durable=sent, refused=refused)

    def __len__(self) -> int:
        return self._journal.backlog(self._sink)
