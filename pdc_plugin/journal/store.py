"""Writing the journal."""

import json
import shutil
import sqlite3
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from detector.events import Event, iso_time
from pdc_plugin.errors import InputError
from pdc_plugin.journal import rescue, retention, schema
from pdc_plugin.journal.outbox import Outbox, Row
from pdc_plugin.journal.rescue import Unwritten
from pdc_plugin.queues import BoundedQueue
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

WRITE_WAIT_S = 0.2  # the longest that another program's lock may hold up an alarm, and it does so once


class Journal:
    """The events in order, how far each sink has come, and the detector's state. Safe across threads.

    No method but `close` fails when the disk does. What could not be written waits in memory, `failure` says why,
    sinks are served from memory, and `flush` tries again. A damaged file is set aside, and a new one begun.
    """

    def __init__(self, path: Path, sinks: Iterable[str] = ()) -> None:
        self.path = path
        self.failure: str | None = None
        self.set_aside: list[Path] = []  # where damaged files have been kept
        self._disk = threading.RLock()  # guards the connection; taken before `_memory`
        self._memory = threading.Lock()  # guards what follows, and is never held during I/O
        self._unwritten = BoundedQueue[Row](Row.is_alarm)
        self._state: Mapping[str, Any] | None = None
        self._written_state: Mapping[str, Any] | None = None
        self._passed_over: list[int] = []  # not yet written
        self._overtaking: dict[str, int] = {}  # the event that each sink has been given ahead of older ones
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: the journal's folder cannot be made: {error.strerror}") from None
        with ExitStack() as stack:
            whole = self._is_whole()
            self._lock = stack.enter_context(closing(_claim(path)))
            if not whole:
                self._move_aside()
            self._connect()
            stack.callback(self._database.close)
            try:
                self._resume(list(sinks), Unwritten.load(path))
            except sqlite3.Error as error:
                raise schema.explain(path, error) from None
            stack.pop_all()
        self.flush()

    def _is_whole(self) -> bool:
        try:
            database = schema.connect(self.path, create=True)
            assert database is not None
            with closing(database):
                return bool(database.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok")
        except (InputError, sqlite3.Error) as error:
            if rescue.is_damage(error.__cause__ or error) and rescue.was_a_journal(self.path):
                return False
            raise schema.explain(self.path, error) if isinstance(error, sqlite3.Error) else error from None

    def _move_aside(self) -> None:
        try:
            self.set_aside.append(rescue.set_aside(self.path))
        except OSError as error:
            raise InputError(f"{self.path} is damaged, and cannot be moved aside: {error.strerror}") from None
        log.error("The journal is damaged. It has been set aside, and a new one begun", file=str(self.set_aside[-1]))

    def _connect(self) -> None:
        database = schema.connect(self.path, create=True)
        assert database is not None
        self._database = database
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute(f"PRAGMA busy_timeout = {WRITE_WAIT_S * 1000:.0f}")

    def _resume(self, sinks: list[str], left: Unwritten | None) -> None:
        known: dict[str, int] = dict(self._database.execute("SELECT name, delivered FROM sinks"))
        newest: int = self._database.execute("SELECT coalesce(max(sequence), 0) FROM events").fetchone()[0]
        rows = left.rows if left else []
        if left:
            known |= {name: max(delivered, known.get(name, 0)) for name, delivered in left.delivered.items()}
            self._state, self._passed_over = left.state, left.passed_over
        self._newest = max([newest, *known.values(), *(row.sequence for row in rows)])
        self._outbox = Outbox({name: known.pop(name, self._newest) for name in sinks})
        for row in rows:
            self._unwritten.put(row)
            self._outbox.add(row)
        for name, delivered in known.items():
            if delivered < newest:
                log.warning("A sink left the site file with events undelivered", sink=name, events=newest - delivered)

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
        with self._disk:
            waiting = self._waiting()
            try:
                try:
                    self._write(waiting)
                except sqlite3.Error as error:
                    if not rescue.is_damage(error):
                        raise
                    self._write(waiting := self._begin_anew())
            except (sqlite3.Error, InputError) as error:
                self.failure = str(error)
                return
            self.failure, self._written_state = None, waiting.state or self._written_state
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
        self._move_aside()
        self._database.close()
        self._connect()
        with self._memory:
            rows = {row.sequence: row for row in (*self._outbox.rows, *self._unwritten)}
            self._unwritten, self._written_state = BoundedQueue[Row](Row.is_alarm), None
            for sequence in sorted(rows):
                self._unwritten.put(rows[sequence])
        return self._waiting()

    def _write(self, waiting: Unwritten) -> None:
        values = [(row.sequence, iso_time(row.recorded), *_columns(row.event)) for row in waiting.rows]
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", values)
            database.execute("DELETE FROM sinks")
            database.executemany("INSERT INTO sinks VALUES (?, ?)", waiting.delivered.items())
            if waiting.passed_over:
                database.execute(schema.PASSED_OVER)
                database.executemany("INSERT OR IGNORE INTO passed_over VALUES (?)", zip(waiting.passed_over))
            if waiting.state is not None:
                database.execute("INSERT OR REPLACE INTO detector VALUES (1, ?)", [json.dumps(waiting.state)])

    def next_for(self, sink: str) -> tuple[int, Event] | None:
        """The oldest event that the sink has yet to deliver, with its sequence.

        While the file cannot be read, this run's events overtake older ones. With none of those, it raises.
        """
        with self._memory:
            row, delivered = self._outbox.next_for(sink), self._outbox.delivered[sink]
            last = row.sequence - 1 if row else self._newest
        self._overtaking.pop(sink, None)
        try:
            if delivered < last and (older := self._first_on_disk(sink, delivered, last)):
                return older
        except sqlite3.Error:
            if row is None:
                raise
            self._overtaking[sink] = row.sequence
        if row is None and delivered < last:
            self.acknowledge(sink, last, durable=False)
        return row and (row.sequence, row.event)

    def _first_on_disk(self, sink: str, after: int, last: int) -> tuple[int, Event] | None:
        query = f"SELECT sequence, {schema.JSON} FROM events WHERE sequence > ? AND sequence <= ? ORDER BY 1 LIMIT 1"
        with self._disk:
            while found := self._database.execute(query, [after, last]).fetchone():
                after = found[0]
                if not self._outbox.went_early(sink, after) and (event := self._event(*found)):
                    return after, event
        return None

    def acknowledge(self, sink: str, sequence: int, *, durable: bool = True, refused: bool = False) -> None:
        """The sink is done with the event that `next_for` gave it. If not `durable`, the next write notes it."""
        with self._memory:
            self._outbox.acknowledge(sink, sequence, early=self._overtaking.get(sink) == sequence)
            self._passed_over += [sequence] * refused
        if durable and self.failure is None:
            self.flush()

    def backlog(self, sink: str) -> int:
        return self._newest - self._outbox.delivered[sink]

    def state(self) -> dict[str, Any] | None:
        """The detector's state as last given, or None if there is none or it is damaged."""
        if self._state is None and (rows := self._read(f"SELECT {schema.JSON} FROM detector")):
            try:
                self._state = self._written_state = dict(json.loads(rows[0][0]))
            except rescue.DAMAGED_JSON:
                self.keep_copy()
        return None if self._state is None else dict(self._state)

    def keep_copy(self) -> None:
        """For a damaged state, which the next write will replace."""
        try:
            self.set_aside.append(shutil.copyfile(self.path, rescue.aside_path(self.path)))
        except OSError as error:
            raise InputError(f"{self.path} is damaged, and no copy of it can be kept: {error.strerror}") from None
        log.error("The state in the journal is damaged. A copy has been kept", file=str(self.set_aside[-1]))

    def open_events(self) -> list[Event]:
        """The latest report of each alarm and data-quality problem that has not cleared."""
        query = f"SELECT sequence, {schema.JSON} FROM events WHERE {schema.IS_LATEST} AND {schema.IS_OPEN} ORDER BY 1"
        return [event for row in self._read(query) if (event := self._event(*row))]

    def _event(self, sequence: int, text: bytes) -> Event | None:
        try:
            return Event.from_json(json.loads(text))
        except rescue.DAMAGED_JSON:
            log.error("A damaged event in the journal is passed over", file=str(self.path), sequence=sequence)
            return None

    def _read(self, query: str) -> list[Any]:
        with self._disk:
            try:
                return self._database.execute(query).fetchall()
            except sqlite3.Error as error:
                raise schema.explain(self.path, error) from None

    def prune(self, oldest: datetime, max_events: int) -> None:
        """Apply the retention limits, a short transaction at a time so that no alarm waits for it."""
        try:
            while True:
                with self._disk, self._database as database:
                    delivered = min(self._outbox.delivered.values(), default=self._newest)
                    if not retention.prune_some(database, iso_time(oldest), max_events, delivered):
                        return
        except sqlite3.Error as error:
            log.warning("Old events could not be removed from the journal", reason=str(error))

    def close(self) -> None:
        """What the file will not take is saved beside it. Raises `InputError` if an alarm is lost even so."""
        with self._disk, closing(self._lock):
            self.flush()
            self._database.close()
            if self.failure is None:
                return
            waiting = self._waiting()
            try:
                waiting.save(self.path)
            except (OSError, InputError):
                log.error("Events never reached the journal", events=len(waiting.rows), reason=self.failure)
                if lost := [row.event.id for row in waiting.rows if row.is_alarm()]:
                    raise InputError(f"{self.path}: {self.failure}, so it lacks reports of {', '.join(lost)}") from None
            else:
                log.warning("Events wait beside the journal for the next start", events=len(waiting.rows))


def _columns(event: Event) -> tuple[str, ...]:
    return event.id, event.type, event.state, iso_time(event.event_time), json.dumps(event.to_json())


def _claim(path: Path) -> sqlite3.Connection:
    """Keep other monitors out. SQLite's lock on an empty file works on every system, and dies with the process."""
    lock = None
    try:
        lock = sqlite3.connect(rescue.lock_path(path), timeout=0, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if lock:
            lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"{path} is in use by another monitor. Stop it, or give each its own journal") from None
        raise schema.explain(path, error) from None
    return lock
