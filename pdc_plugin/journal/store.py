"""The journal as a running monitor sees it: memory first, and the file as soon as it can be written."""

import json
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from detector.events import Event, iso_time
from pdc_plugin.errors import InputError
from pdc_plugin.journal import rescue
from pdc_plugin.journal.disk import Disk, HungError, Result
from pdc_plugin.journal.file import JournalFile
from pdc_plugin.journal.outbox import Outbox, Row
from pdc_plugin.journal.rescue import Unwritten
from pdc_plugin.orders import NoAnswerError
from pdc_plugin.queues import BoundedQueue
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

LOCK_WAIT_S = 2.0  # an order waits so long for another program's lock, such as a backup's, to pass


class Journal:
    """The events in order, how far each sink has come, and the detector's state. Safe across threads.

    `append` does not fail when the disk does. What could not be written waits in memory, `failure` says why,
    sinks are served from memory, and `flush` tries again. A damaged file is set aside, and a new one begun.
    """

    def __init__(self, path: Path, sinks: Iterable[str] = (), claim_wait_s: float = 0.0) -> None:
        self.path = path
        self.failure: str | None = None
        self._memory = threading.Lock()  # guards what follows, and is never held during I/O
        self._unwritten = BoundedQueue[Row](Row.is_alarm)
        self._state: Mapping[str, Any] | None = None
        self._written_state: Mapping[str, Any] | None = None
        self._passed_over: list[int] = []  # not yet written
        self._overtaking: dict[str, int] = {}  # the event that each sink has been given ahead of older ones
        self._file = JournalFile(path, claim_wait_s)
        self.set_aside = self._file.set_aside
        try:
            self._resume(list(sinks), Unwritten.load(path))
        except InputError:
            self._file.close()
            raise
        self._disk = Disk()
        self.flush()

    def _resume(self, sinks: list[str], left: Unwritten | None) -> None:
        earlier = self._file.earlier
        known, rows = dict(earlier.delivered), left.rows if left else []
        if left:
            known |= {name: max(delivered, known.get(name, 0)) for name, delivered in left.delivered.items()}
            self._state, self._passed_over = left.state, left.passed_over
        if self._state is None and earlier.state is not None:
            try:
                self._state = self._written_state = dict(json.loads(earlier.state))
            except rescue.DAMAGED_JSON:
                self.keep_copy()
        self._newest = max([earlier.newest, *known.values(), *(row.sequence for row in rows)])
        self.new_sinks = {name for name in sinks if name not in known}
        self._outbox = Outbox({name: known.pop(name, self._newest) for name in sinks})
        for row in rows:
            self._unwritten.put(row)
            self._outbox.add(row)
        latest = {event.id: event for event in (*earlier.open_events, *(row.event for row in rows))}.values()
        self.left_open = [event for event in latest if event.state != "cleared" and event.type != "disturbance"]
        for name, delivered in known.items():
            if (lacking := earlier.newest - delivered) > 0:
                log.warning("A sink left the site file with events undelivered", sink=name, events=lacking)

    def append(self, events: Sequence[Event], state: Mapping[str, Any] | None = None) -> None:
        """Write events, and the detector's state after them, in one transaction."""
        now = datetime.now(UTC)
        with self._memory:
            rows = [Row(self._newest + at, now, event) for at, event in enumerate(events, 1)]
            for row in rows:
                if dropped := self._unwritten.put(row):
                    lost = dropped.event
                    log.error("An event was dropped from the journal's full backlog", id=lost.id, state=lost.state)
            if state is not None:
                self._state = state
        if self.failure is None:
            self.flush()
        with self._memory:  # only now may a sink have them
            self._newest += len(rows)
            for row in rows:
                self._outbox.add(row)

    def flush(self) -> None:
        """Write whatever waits in memory, and set or clear `failure`."""
        try:
            self._disk.do(self._write)
        except (sqlite3.Error, InputError) as error:
            self.failure = str(error)
        else:
            self.failure = None

    def secure(self) -> str | None:
        """Blocks until all that has been appended is on the disk. If it cannot be, it returns why."""
        try:
            self._write_patiently()
        except (sqlite3.Error, InputError) as error:
            return str(error)
        return None

    def append_or_drop(self, events: Sequence[Event], state: Mapping[str, Any]) -> None:
        """For an order with no monitor running, which is on the disk or is not done at all. `release` follows."""
        try:
            self.append(events, state)
            self._write_patiently()
        except (sqlite3.Error, InputError) as error:
            outcome = "see with `events` whether it was done" if isinstance(error, HungError) else "nothing was done"
            raise NoAnswerError(f"{self.path} cannot be written ({error}), so {outcome}") from None

    def _write_patiently(self) -> None:
        until_s = time.monotonic() + LOCK_WAIT_S
        while (waiting := self._waiting()).rows or waiting.state is not None:
            try:
                return self._disk.do(self._write)
            except sqlite3.Error as error:
                if not rescue.is_lock(error) or time.monotonic() > until_s:
                    raise
        return None

    def _write(self) -> None:
        try:
            self._file.write(waiting := self._waiting())
        except sqlite3.Error as error:
            if not rescue.is_damage(error):
                raise
            self._file.write(waiting := self._begin_anew())
        self._written_state = waiting.state or self._written_state
        with suppress(OSError):  # there is seldom one
            Unwritten.path(self.path).unlink()
        with self._memory:
            last = waiting.rows[-1].sequence if waiting.rows else 0
            while (first := self._unwritten.first()) and first.sequence <= last:
                self._unwritten.take()
            del self._passed_over[: len(waiting.passed_over)]

    def _waiting(self) -> Unwritten:
        with self._memory:
            state = None if self._state is self._written_state else self._state
            return Unwritten(list(self._unwritten), state, dict(self._outbox.delivered), list(self._passed_over))

    def _begin_anew(self) -> Unwritten:
        """The new file gets the detector's state, and whatever of this run a sink still lacks."""
        self._file.begin_anew()
        with self._memory:
            rows = {row.sequence: row for row in (*self._outbox.rows, *self._unwritten)}
            self._unwritten, self._written_state = BoundedQueue[Row](Row.is_alarm), None
            for sequence in sorted(rows):
                self._unwritten.put(rows[sequence])
        return self._waiting()

    def next_for(self, sink: str) -> tuple[int, Event] | None:
        """The oldest event that the sink has yet to deliver, with its sequence.

        While the file cannot be read, this run's events overtake older ones. With none of those, it raises.
        """
        with self._memory:
            row, delivered = self._outbox.next_for(sink), self._outbox.delivered[sink]
            last = row.sequence - 1 if row else self._newest
        self._overtaking.pop(sink, None)
        try:
            first = partial(self._file.first, delivered, last, partial(self._outbox.went_early, sink))
            if delivered < last and (older := self._disk.do(first)):
                return older
        except sqlite3.Error:
            if row is None:
                raise
            self._overtaking[sink] = row.sequence
        if row is None and delivered < last:
            self.settle(sink, last, durable=False)
        return row and (row.sequence, row.event)

    def settle(self, sink: str, sequence: int, *, durable: bool = True, refused: bool = False) -> None:
        """The sink is done with the event that `next_for` gave it. If not `durable`, the next write notes it."""
        with self._memory:
            self._outbox.settle(sink, sequence, early=self._overtaking.get(sink) == sequence)
            self._passed_over += [sequence] * refused
        if durable and self.failure is None:
            self.flush()

    def with_file(self, job: Callable[[sqlite3.Connection], Result]) -> Result:
        """Unlike the rest, this raises `sqlite3.Error` when the disk fails."""
        return self._disk.do(lambda: job(self._file.database))

    def backlog(self, sink: str) -> int:
        return self._newest - self._outbox.delivered[sink]

    def state(self) -> dict[str, Any] | None:
        """The detector's state as last given, or None if there is none or it is damaged."""
        return None if self._state is None else dict(self._state)

    def keep_copy(self) -> None:
        """For a damaged state, which the next write will replace."""
        self._file.keep_copy()

    def prune(self, oldest: datetime, max_events: int) -> None:
        """Apply the retention limits, a short transaction at a time so that no alarm waits for it."""
        try:
            delivered = min(self._outbox.delivered.values(), default=self._newest)
            while self._disk.do(partial(self._file.prune_some, iso_time(oldest), max_events, delivered)):
                pass
        except sqlite3.Error as error:
            log.warning("Old events could not be removed from the journal", reason=str(error))

    def close(self) -> None:
        """What the file will not take is saved beside it. Raises `InputError` if an alarm is lost even so."""
        self.flush()
        try:
            if self.failure is not None:
                self._save_beside(self._waiting())
        finally:
            self.release()

    def release(self) -> None:
        """Closes it and writes nothing more."""
        with suppress(sqlite3.Error):
            self._disk.do(self._file.close)
        self._disk.close(self._file.close)

    def _save_beside(self, waiting: Unwritten) -> None:
        try:
            self._disk.do(partial(waiting.save, self.path))
        except (OSError, InputError, sqlite3.Error):
            log.error("Events never reached the journal", events=len(waiting.rows), reason=self.failure)
            if lost := [row.event.id for row in waiting.rows if row.is_alarm()]:
                raise InputError(f"{self.path}: {self.failure}, so it lacks reports of {', '.join(lost)}") from None
        else:
            log.warning("Events wait beside the journal for the next start", events=len(waiting.rows))
