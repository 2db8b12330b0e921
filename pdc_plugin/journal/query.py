"""Reading the journal, also while a monitor writes it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from detector.events import Event, iso_time
from pdc_plugin.candidates import buses_of, search_names
from pdc_plugin.errors import InputError
from pdc_plugin.journal import schema
from pdc_plugin.journal.owed import IS_OWED
from pdc_plugin.journal.rescue import DAMAGED_JSON
from pdc_plugin.text import line_key, name_key

PAGE_ROWS = 200  # read at a time, so that a slow reader never holds a lock that the monitor waits for


@dataclass(frozen=True)
class Selection:
    """Which events to read. An event must meet every condition that is given."""

    types: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    id: str | None = None
    since: datetime | None = None  # of `event_time`, inclusive
    until: datetime | None = None  # exclusive
    bus: int | str | None = None  # on any branch of the best candidate, or the likeliest place of a disturbance
    open_only: bool = False  # the latest report of whatever has not cleared
    undelivered: bool = False  # by at least one sink or to one of its recipients, or passed over by one
    line: str | None = None  # the best candidate, by its label, its own name, two of its terminals or any branch


@dataclass(frozen=True)
class Entry:
    recorded: str  # the host's clock
    event: Event


def read_journal(path: Path, selection: Selection) -> Iterator[Entry]:
    """The selected events, oldest first. A file that is no journal is refused at the call."""
    database = schema.connect(path, create=False)
    if database is None:
        return iter(())
    entries = _entries(database, path, selection)
    return (each for each in entries if _touches(each.event, selection.bus) and _holds(each.event, selection.line))


def _entries(database: sqlite3.Connection, path: Path, selection: Selection) -> Iterator[Entry]:
    sequence = 0
    with closing(database):
        try:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            conditions, values = _conditions(selection, tables)
            query = (
                f"SELECT sequence, recorded, {schema.JSON} FROM events WHERE {conditions} ORDER BY 1 LIMIT {PAGE_ROWS}"
            )
            while rows := database.execute(query, [sequence, *values]).fetchall():
                for sequence, recorded, text in rows:
                    yield Entry(recorded, _event(text, f"{path}: event {sequence}"))
        except sqlite3.Error as error:
            raise schema.explain(path, error) from None


def _event(text: bytes, place: str) -> Event:
    try:
        return Event.from_json(json.loads(text))
    except DAMAGED_JSON:
        raise InputError(f"{place} is damaged. Delete that row of the table `events` with sqlite3") from None


def _conditions(selection: Selection, tables: set[str]) -> tuple[str, list[str]]:
    conditions, values = ["sequence > ?"], list[str]()
    ids = () if selection.id is None else (selection.id,)
    for column, allowed in (("type", selection.types), ("state", selection.states), ("id", ids)):
        if allowed:
            conditions.append(f"{column} IN ({', '.join('?' * len(allowed))})")
            values += allowed
    for comparison, moment in ((">=", selection.since), ("<", selection.until)):
        if moment is not None:
            conditions.append(f"event_time {comparison} ?")
            values.append(iso_time(moment.astimezone(UTC)))
    if selection.open_only:
        conditions += [schema.IS_LATEST, schema.IS_OPEN]
    if selection.undelivered:
        given_up = " OR sequence IN passed_over" * ("passed_over" in tables)
        owed = f" OR {IS_OWED}" * ("owed" in tables)
        conditions.append(f"(sequence > (SELECT min(delivered) FROM sinks){given_up}{owed})")
    return " AND ".join(conditions), values


def _touches(event: Event, bus: int | str | None) -> bool:
    """A name is looked for as each event has it, so it is found whatever number the bus had then."""
    if bus is None:
        return True
    ends = [buses_of(branch) for best in event.candidates[:1] for branch in best.branches]
    if isinstance(bus, str):
        names = [name for buses in ends for name in buses.values()]
        return name_key(bus) in map(name_key, (*names, *event.bus_names[:1]))
    return any(bus in buses for buses in ends) or bus in event.buses[:1]


def _holds(event: Event, line: str | None) -> bool:
    return line is None or any(line_key(line) in search_names(best) for best in event.candidates[:1])
