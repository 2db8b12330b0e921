"""Writing the journal."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from detector.events import Event, iso_time
from pdc_plugin.errors import InputError
from pdc_plugin.journal import retention, schema
from pdc_plugin.queues import BoundedQueue
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

WRITE_WAIT_S = 1.0  # the longest that another program's lock may hold up an alarm


class _Row(NamedTuple):
    sequence: int
    recorded: datetime
    event: Event


class Journal:
    """The events in order, how far each sink has come, and the detector's state. Safe across threads.

    No method fails when the disk does. What could not be written waits in memory, `failure` says why,
    sinks are served from both places, and `flush` tries again.
    """

    def __init__(self, path: Path, sinks: Iterable[str] = ()) -> None:
        self.path = path
        self.failure: str | None = None
        self._disk = threading.RLock()  # guards the connection; taken before `_memory`
        self._memory = threading.Lock()  # guards what follows, and is never held during I/O
        self._unwritten = BoundedQueue[_Row](lambda row: row.event.type == "line_outage")
        self._unwritten_state: Mapping[str, Any] | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: the journal's folder cannot be made: {error.strerror}") from None
        with ExitStack() as stack:
            database = schema.connect(path, create=True)
            assert database is not None
            self._database = stack.enter_context(closing(database))
            stack.enter_context(closing(_claim(path)))
            try:
                self._resume(sinks)
            except sqlite3.Error as error:
                raise schema.explain(path, error) from None
            self._resources = stack.pop_all()
        self.flush()

    def _resume(self, sinks: Iterable[str]) -> None:
        self._database.execute("PRAGMA synchronous = EXTRA")
        self._database.execute(f"PRAGMA busy_timeout = {WRITE_WAIT_S * 1000:.0f}")
        known: dict[str, int] = dict(self._database.execute("SELECT name, delivered FROM sinks"))
        newest: int = self._database.execute("SELECT coalesce(max(sequence), 0) FROM events").fetchone()[0]
        self._newest = max([newest, *known.values()])
        self._delivered = {name: known.pop(name, self._newest) for name in sinks}
        for name, delivered in known.items():
            if delivered < newest:
                log.warning("A sink left the site file with events undelivered", sink=name, events=newest - delivered)

    def append(self, events: Sequence[Event], state: Mapping[str, Any] | None = None) -> None:
        """Write events, and the detector's state after them, in one transaction."""
        now = datetime.now(UTC)
        with self._memory:
            for event in events:
                self._newest += 1
                if dropped := self._unwritten.put(_Row(self._newest, now, event)):
                    lost = dropped.event
                    log.error("An event was dropped from the journal's full backlog", id=lost.id, state=lost.state)
            if state is not None:
                self._unwritten_state = state
        if self.failure is None:
            self.flush()

    def flush(self) -> None:
        """Write whatever waits in memory, and set or clear `failure`."""
        with self._disk:
            with self._memory:
                rows, state, delivered = list(self._unwritten), self._unwritten_state, dict(self._delivered)
            try:
                self._write(rows, state, delivered)
            except sqlite3.Error as error:
                self.failure = str(error)
                return
            self.failure = None
            with self._memory:
                while rows and (first := self._unwritten.first()) and first.sequence <= rows[-1].sequence:
                    self._unwritten.take()
                if self._unwritten_state is state:
                    self._unwritten_state = None

    def _write(self, rows: list[_Row], state: Mapping[str, Any] | None, delivered: dict[str, int]) -> None:
        values = [(row.sequence, iso_time(row.recorded), *_columns(row.event)) for row in rows]
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", values)
            database.execute("DELETE FROM sinks")
            database.executemany("INSERT INTO sinks VALUES (?, ?)", delivered.items())
            if state is not None:
                database.execute("INSERT OR REPLACE INTO detector VALUES (1, ?)", [json.dumps(state)])

    def next_for(self, sink: str) -> tuple[int, Event] | None:
        """The oldest event that the sink has yet to deliver, with its sequence. Raises if the file is unreadable."""
        with self._disk:
            query = "SELECT sequence, json FROM events WHERE sequence > ? ORDER BY sequence LIMIT 1"
            if row := self._database.execute(query, [self._delivered[sink]]).fetchone():
                return row[0], Event.from_json(json.loads(row[1]))
            with self._memory:
                waiting = (each for each in self._unwritten if each.sequence > self._delivered[sink])
                return next(((each.sequence, each.event) for each in waiting), None)

    def acknowledge(self, sink: str, sequence: int, *, durable: bool = True) -> None:
        """The sink is done with every event up to this one. If not `durable`, the next write notes it."""
        with self._memory:
            self._delivered[sink] = sequence
        if durable and self.failure is None:
            self.flush()

    def backlog(self, sink: str) -> int:
        return self._newest - self._delivered[sink]

    def state(self) -> dict[str, Any] | None:
        """The detector's state as last written."""
        rows = self._read("SELECT json FROM detector")
        return rows[0] if rows else None

    def open_events(self) -> list[Event]:
        """The latest report of each alarm and data-quality problem that has not cleared."""
        query = f"SELECT json FROM events WHERE {schema.IS_LATEST} AND {schema.IS_OPEN} ORDER BY sequence"
        return [Event.from_json(values) for values in self._read(query)]

    def _read(self, query: str) -> list[dict[str, Any]]:
        with self._disk:
            try:
                return [json.loads(text) for (text,) in self._database.execute(query).fetchall()]
            except sqlite3.Error as error:
                raise schema.explain(self.path, error) from None

    def prune(self, oldest: datetime, max_events: int) -> None:
        """Apply the retention limits, a short transaction at a time so that no alarm waits for it."""
        try:
            while True:
                with self._disk, self._database as database:
                    delivered = min(self._delivered.values(), default=self._newest)
                    if not retention.prune_some(database, iso_time(oldest), max_events, delivered):
                        return
        except sqlite3.Error as error:
            log.warning("Old events could not be removed from the journal", reason=str(error))

    def close(self) -> None:
        with self._disk:
            self.flush()
            if self._unwritten:
                log.error("Events never reached the journal", events=len(self._unwritten), reason=self.failure)
            self._resources.close()


def _columns(event: Event) -> tuple[str, ...]:
    return event.id, event.type, event.state, iso_time(event.event_time), json.dumps(event.to_json())


def _claim(path: Path) -> sqlite3.Connection:
    """Keep other monitors out. SQLite's lock on an empty file works on every system, and dies with the process."""
    lock = None
    try:
        lock = sqlite3.connect(f"{path.resolve()}.lock", timeout=0, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if lock:
            lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"{path} is in use by another monitor. Stop it, or give each its own journal") from None
        raise schema.explain(path, error) from None
    return lock
