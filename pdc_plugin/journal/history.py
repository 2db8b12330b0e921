"""The history of events, read a page at a time. It is the journal's, or with no journal this run's own."""

import json
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TypeVar

from detector.events import Event, EventType, iso_time
from pdc_plugin.errors import InputError
from pdc_plugin.journal import retention, schema, writing
from pdc_plugin.journal.disk import Disk
from pdc_plugin.journal.outbox import Row
from pdc_plugin.journal.rescue import DAMAGED_JSON
from pdc_plugin.journal.story import Story
from pdc_plugin.orders import NoAnswerError

Result = TypeVar("Result")

PAGE = 25
STRIDE = 500  # entries searched in one query: a millisecond's lock, which the monitor's writes can wait for
MAX_STRIDES = 200  # for one page. If it is still short, `next` says where the search goes on
MAX_REPORTS = 500  # of one event
IN_MEMORY = 2000  # reports, where there is no journal. Notices give way first
READ_WAIT_S = 1.0
MAX_UNACKNOWLEDGED = 40  # ended alarms that are looked for at a time, newest first
_LAST = 2**63 - 1
# The columns have two of its areas, so only what lies in more than one is looked into.
_IN_AREAS = """(area IS NULL OR EXISTS (SELECT 1 FROM json_each(?) AS asked WHERE asked.value IN (area, to_area)
    OR CASE WHEN area != to_area AND json_valid(history.json) THEN
    asked.value IN (SELECT value FROM json_each(history.json, '$.candidates[0].areas')) END))"""
# As `Story.ended_unacknowledged`. A damaged row would fail the whole query.
_ENDED_UNACKNOWLEDGED = """CASE WHEN NOT acknowledged AND json_valid(json) THEN json_extract(json, '$.ended') NOT NULL
    AND NOT json_extract(json, '$.planned') AND NOT json_extract(json, '$.shelved') END"""


@dataclass(frozen=True)
class Search:
    """An entry must meet every condition that is given."""

    type: EventType | None = None
    text: str = ""  # each of its words is in a circuit's, a branch's or a PMU's name, the headline or a note
    since: datetime | None = None
    until: datetime | None = None
    areas: tuple[
        int, ...
    ] = ()  # these two are of any branch of the best candidate, and let pass an entry that does not say
    min_kv: float | None = None
    acknowledged: bool | None = None
    wrong: bool | None = None
    ended_unacknowledged: bool | None = None
    before: int | None = None  # the `next` of the page before
    limit: int = PAGE


@dataclass(frozen=True)
class Page:
    entries: list[Story]  # newest first
    next: int | None  # None on the last page


class History:
    """Any thread may ask. A journal that is locked or hung gives `NoAnswerError` within two seconds."""

    def __init__(self, journal: Path | None) -> None:
        self._path, self._disk = journal, Disk()
        self._memory = None if journal else sqlite3.connect(":memory:", check_same_thread=False)
        self._sequence = 0
        if self._memory:
            self._memory.executescript(schema.TABLES)

    def add_events(self, events: Sequence[Event]) -> None:
        """A hook of the run. A journal has its own writer."""
        if memory := self._memory:
            rows = [Row(self._sequence + at, datetime.now(UTC), event) for at, event in enumerate(events, 1)]
            self._sequence += len(rows)
            self._disk.later(partial(_remember, memory, rows))

    def page(self, search: Search) -> Page:
        return self._read(partial(read_page, search=search))

    def stories(self, ids: Sequence[str]) -> dict[str, Story]:
        """What a console lists: the entries of these ids, and of the newest alarms that ended unacknowledged."""

        def read(database: sqlite3.Connection) -> dict[str, Story]:
            query = f"SELECT {schema.JSON} FROM history WHERE id = ?"
            rows = (row for each in ids for row in database.execute(query, [each]).fetchall())
            asked = [story for (text,) in rows for story in _parsed(Story.from_json, text)]
            ended = read_page(database, Search("line_outage", ended_unacknowledged=True, limit=MAX_UNACKNOWLEDGED))
            return {story.id: story for story in (*asked, *ended.entries)}

        return self._read(read)

    def reports(self, event_id: str) -> list[Event]:
        """Oldest first. Of very many, the first and the last ones."""

        def read(database: sqlite3.Connection) -> list[Event]:
            query = f"SELECT sequence, {schema.JSON} FROM events WHERE id = ? ORDER BY 1 %s LIMIT {MAX_REPORTS // 2}"
            rows = {row for way in ("", "DESC") for row in database.execute(query % way, [event_id]).fetchall()}
            return [event for _, text in sorted(rows) for event in _parsed(Event.from_json, text)]

        return self._read(read)

    def close(self) -> None:
        self._disk.close(self._memory.close if self._memory else lambda: None)

    def _read(self, read: Callable[[sqlite3.Connection], Result]) -> Result:
        def job() -> Result:
            if self._path is None:
                assert self._memory is not None
                return read(self._memory)
            if (database := schema.connect(self._path, create=False, wait_s=READ_WAIT_S)) is None:
                raise InputError("it is empty")
            with closing(database):  # a damaged file may be set aside at any time, so none is kept open
                return read(database)

        try:
            return self._disk.do(job)
        except (sqlite3.Error, InputError) as error:
            raise NoAnswerError(f"the journal cannot be read: {error.__cause__ or error}") from None


def read_page(database: sqlite3.Connection, search: Search) -> Page:
    """It reads no further back than it takes to fill the page."""
    of_type, typed = ("type = ? AND ", [search.type]) if search.type else ("", [])
    conditions, values = _conditions(search)
    edge = f"SELECT place FROM history WHERE {of_type}place < ? ORDER BY 1 DESC LIMIT 1 OFFSET {STRIDE}"
    query = f"SELECT place, {schema.JSON} FROM history WHERE {of_type}place < ? AND place >= ?{conditions}"
    before, rows = search.before or _LAST, list[tuple[int, bytes]]()
    for _ in range(MAX_STRIDES):
        (lowest,) = database.execute(edge, [*typed, before]).fetchone() or (0,)
        wanted = search.limit + 1 - len(rows)
        rows += database.execute(f"{query} ORDER BY 1 DESC LIMIT {wanted}", [*typed, before, lowest, *values])
        before = lowest
        if len(rows) > search.limit:
            before = rows[search.limit - 1][0]
        if len(rows) > search.limit or not before:
            break
    return Page([each for _, text in rows[: search.limit] for each in _parsed(Story.from_json, text)], before or None)


def _conditions(search: Search) -> tuple[str, list[object]]:
    asked: list[tuple[str, object]] = [
        ("latest >= ?", search.since and iso_time(search.since.astimezone(UTC))),
        ("began < ?", search.until and iso_time(search.until.astimezone(UTC))),
        (_IN_AREAS, json.dumps(search.areas) if search.areas else None),
        ("(kv IS NULL OR kv >= ?)", search.min_kv),
        ("acknowledged = ?", search.acknowledged),
        ("wrong = ?", search.wrong),
        (f"{_ENDED_UNACKNOWLEDGED} = ?", search.ended_unacknowledged),
        *(("instr(words, ?)", word) for word in writing.search_key(search.text).split()),
    ]
    given = [(condition, value) for condition, value in asked if value is not None]
    return "".join(f" AND {condition}" for condition, _ in given), [value for _, value in given]


def _parsed(parse: Callable[..., Result], text: bytes) -> list[Result]:
    """A damaged row must not hide the others."""
    with suppress(*DAMAGED_JSON):
        return [parse(json.loads(text))]
    return []


def _remember(memory: sqlite3.Connection, rows: list[Row]) -> None:
    with memory:
        writing.add_rows(memory, rows)
        retention.prune_some(memory, "", IN_MEMORY, _LAST)
