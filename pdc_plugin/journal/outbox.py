"""How far each sink has come, with this run's events in memory, so that delivering them needs no disk."""

from datetime import datetime
from typing import NamedTuple

from detector.events import Event
from pdc_plugin.queues import BoundedQueue


class Row(NamedTuple):
    sequence: int
    recorded: datetime
    event: Event

    def is_alarm(self) -> bool:
        return self.event.type == "line_outage"


class Outbox:
    """The owner does the locking."""

    def __init__(self, delivered: dict[str, int]) -> None:
        self.delivered = delivered  # each sink has dealt with every event up to this sequence
        self.rows = BoundedQueue[Row](Row.is_alarm)  # those of this run that some sink lacks
        self._early: dict[str, set[int]] = {sink: set() for sink in delivered}

    def add(self, row: Row) -> None:
        if self.delivered:
            self.rows.put(row)

    def next_for(self, sink: str) -> Row | None:
        """The oldest in memory that it lacks. The file may have older ones."""
        waiting = (row for row in self.rows if row.sequence > self.delivered[sink])
        return next((row for row in waiting if row.sequence not in self._early[sink]), None)

    def went_early(self, sink: str, sequence: int) -> bool:
        return sequence in self._early[sink]

    def settle(self, sink: str, sequence: int, *, early: bool = False) -> None:
        """`early` is for an event that overtook older ones, which could not be read."""
        if early:
            self._early[sink].add(sequence)
            return
        self.delivered[sink] = sequence
        self._early[sink] = {each for each in self._early[sink] if each > sequence}
        while (first := self.rows.first()) and first.sequence <= min(self.delivered.values()):
            self.rows.take()
