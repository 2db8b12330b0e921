"""The journal's SQLite file, as the monitor that owns it reads and writes it. One thread at a time may use it."""

import json
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from detector.events import Event
from pdc_plugin.errors import InputError
from pdc_plugin.journal import rescue, retention, schema, writing
from pdc_plugin.journal.rescue import Unwritten
from pdc_plugin.journal.salvage import salvage
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

WRITE_WAIT_S = 0.2  # the longest that another program's lock may hold up an alarm, and it does so once


class InUseError(InputError):
    """A running monitor has the journal."""


@dataclass(frozen=True)
class Earlier:
    """What earlier runs have left."""

    delivered: dict[str, int] = field(default_factory=dict)
    newest: int = 0
    state: bytes | None = None
    open_events: list[Event] = field(default_factory=list)


class JournalFile:
    def __init__(self, path: Path, claim_wait_s: float = 0.0) -> None:
        """Claims the file. A damaged one is set aside, and replaced by what can be read of it."""
        self.path = path
        self.set_aside: list[Path] = []  # where damaged files have been kept
        self._database: sqlite3.Connection | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: the journal's folder cannot be made: {error.strerror}") from None
        self._look()  # another program's file is refused before anything is made beside it
        self._lock = _claim(path, claim_wait_s)
        try:
            if not (earlier := self._look(whole=True)):
                self._replace()
                earlier = self._look(whole=True)
        except InputError:
            self._lock.close()
            raise
        self.earlier = earlier or Earlier()
        with suppress(sqlite3.Error):  # a long migration is done before detection starts; a write tries it again
            self._connect()

    def _look(self, whole: bool = False, past_locks: bool = False) -> Earlier | None:
        """None if it is damaged. Another program's lock is read past: it must not keep the monitor from starting."""
        try:
            database = schema.connect(self.path, create=not past_locks, wait_s=WRITE_WAIT_S, past_locks=past_locks)
            if database is None:
                return Earlier()
            with closing(database):
                found = self._earlier(database) if whole else Earlier()
        except (InputError, sqlite3.Error) as error:
            if rescue.is_lock(error.__cause__ or error) and not past_locks:
                return self._look(whole, past_locks=True)
            if not (rescue.is_damage(error.__cause__ or error) and rescue.was_a_journal(self.path)):
                raise schema.explain(self.path, error) if isinstance(error, sqlite3.Error) else error from None
            found = None
        if found is None and past_locks:
            raise InputError(f"{self.path} is being changed by another program. Start again when that has ended")
        return found

    def _earlier(self, database: sqlite3.Connection) -> Earlier | None:
        if database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            return None
        query = f"SELECT sequence, {schema.JSON} FROM events WHERE {schema.IS_LATEST} AND {schema.IS_OPEN} ORDER BY 1"
        return Earlier(
            dict(database.execute("SELECT name, delivered FROM sinks")),
            database.execute("SELECT coalesce(max(sequence), 0) FROM events").fetchone()[0],
            next((row[0] for row in database.execute(f"SELECT {schema.JSON} FROM detector").fetchall()), None),
            [event for row in database.execute(query).fetchall() if (event := self._event(*row))],
        )

    @property
    def database(self) -> sqlite3.Connection:
        return self._database or self._connect()

    def _connect(self) -> sqlite3.Connection:
        try:
            database = schema.connect(self.path, create=True, wait_s=WRITE_WAIT_S)
        except InputError as error:
            cause = error.__cause__
            raise cause if isinstance(cause, sqlite3.Error) else sqlite3.OperationalError(str(error)) from None
        assert database is not None
        try:
            writing.migrate(database)
        except sqlite3.Error:
            database.close()
            raise
        self._database = database
        return database

    def begin_anew(self) -> None:
        self._disconnect()
        self._replace()

    def _replace(self) -> None:
        rebuilt = self.path.with_name(f"{self.path.name}.rebuilt")
        try:
            copied = salvage(self.path, rebuilt)
        except (OSError, sqlite3.Error, InputError) as error:  # as on a full disk; detection must start all the same
            log.error("Nothing could be copied from the damaged journal", reason=str(error))
            copied = None
        try:
            self.set_aside.append(rescue.set_aside(self.path))
            if copied is not None:
                rebuilt.replace(self.path)
        except OSError as error:
            raise InputError(f"{self.path} is damaged, and cannot be moved aside: {error.strerror}") from None
        log.error("The journal is damaged, and has been set aside", file=str(self.set_aside[-1]), events_copied=copied)

    def keep_copy(self) -> None:
        """For a damaged state, which the next write will replace."""
        try:
            self.set_aside.append(shutil.copyfile(self.path, rescue.aside_path(self.path)))
        except OSError as error:
            raise InputError(f"{self.path} is damaged, and no copy of it can be kept: {error.strerror}") from None
        log.error("The state in the journal is damaged. A copy has been kept", file=str(self.set_aside[-1]))

    def write(self, waiting: Unwritten) -> None:
        with self.database as database:
            database.execute("DELETE FROM sinks")
            writing.add_rows(database, waiting.rows)
            database.executemany("INSERT INTO sinks VALUES (?, ?)", waiting.delivered.items())
            database.executemany("INSERT OR IGNORE INTO passed_over VALUES (?)", zip(waiting.passed_over))
            if waiting.state is not None:
                database.execute("INSERT OR REPLACE INTO detector VALUES (1, ?)", [json.dumps(waiting.state)])

    def first(self, after: int, last: int, skip: Callable[[int], bool]) -> tuple[int, Event] | None:
        """The oldest event in that range of sequences."""
        query = f"SELECT sequence, {schema.JSON} FROM events WHERE sequence > ? AND sequence <= ? ORDER BY 1 LIMIT 1"
        while found := self.database.execute(query, [after, last]).fetchone():
            after = found[0]
            if not skip(after) and (event := self._event(*found)):
                return after, event
        return None

    def prune_some(self, oldest: str, max_events: int, delivered: int) -> bool:
        with self.database as database:
            return retention.prune_some(database, oldest, max_events, delivered)

    def _event(self, sequence: int, text: bytes) -> Event | None:
        try:
            return Event.from_json(json.loads(text))
        except rescue.DAMAGED_JSON:
            log.error("A damaged event in the journal is passed over", file=str(self.path), sequence=sequence)
            return None

    def _disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
        self._database = None

    def close(self) -> None:
        self._disconnect()
        self._lock.close()


def _claim(path: Path, wait_s: float) -> sqlite3.Connection:
    """Keep other monitors out. SQLite's lock on an empty file works on every system, and dies with the process."""
    lock = None
    try:
        lock = sqlite3.connect(rescue.lock_path(path), timeout=wait_s, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if lock:
            lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InUseError(f"{path} is in use by another monitor. Stop it, or give each its own journal") from None
        raise schema.explain(path, error) from None
    return lock
