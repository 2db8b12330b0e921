"""Puts events into the journal's tables, within the caller's transaction."""

import json
import sqlite3
from collections.abc import Iterable
from datetime import timedelta

from detector.events import Event, iso_time
from pdc_plugin.candidates import search_names
from pdc_plugin.journal import schema
from pdc_plugin.journal.outbox import Row
from pdc_plugin.journal.rescue import DAMAGED_JSON
from pdc_plugin.journal.story import Story, continued
from pdc_plugin.system.logs import get_logger
from pdc_plugin.text import name_key

log = get_logger(__name__)

SAME_TROUBLE = timedelta(hours=1)  # trouble that comes back sooner is flapping


def add_rows(database: sqlite3.Connection, rows: Iterable[Row]) -> None:
    """A row may come twice, after a write that was given up for hung and then went through."""
    for sequence, recorded, event in rows:
        new = not database.execute("SELECT 1 FROM events WHERE sequence = ?", [sequence]).fetchall()
        columns = event.id, event.type, event.state, iso_time(event.event_time), json.dumps(event.to_json())
        database.execute(
            "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", [sequence, iso_time(recorded), *columns]
        )
        if new:
            _add_to_history(database, sequence, event)


def migrate(database: sqlite3.Connection) -> None:
    """From version 1, whose tables stay as they are. It is done whole or not at all."""
    if schema.version(database) == schema.VERSION:
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        for statement in schema.SINCE_VERSION_2:
            database.execute(statement)
        write_history(database)
    log.info("The journal has been brought up to date", version=schema.VERSION)


def write_history(database: sqlite3.Connection) -> None:
    """Of all the events, into an empty table."""
    for sequence, text in database.execute(f"SELECT sequence, {schema.JSON} FROM events ORDER BY 1"):
        try:
            _add_to_history(database, sequence, Event.from_json(json.loads(text)))
        except DAMAGED_JSON:
            log.error("A damaged event in the journal is left out of the history", sequence=sequence)


def _add_to_history(database: sqlite3.Connection, sequence: int, event: Event) -> None:
    """A disturbance that an outage explains is part of that outage. A warm-up is no news."""
    if event.kind == "warming_up":
        return
    if event.explains and event.state == "raised":
        database.execute("DELETE FROM history WHERE id = ?", [event.explains])
    place, story = _newest(database, "id", event.id)
    topic = _topic(event)
    if story is None:
        if event.state != "raised" and event.type != "line_outage":
            return
        earlier, same = _newest(database, "topic", topic) if topic else (0, None)
        if same and abs(event.event_time - (same.ended or event.event_time)) < SAME_TROUBLE:
            story = same
            database.execute("DELETE FROM history WHERE place = ?", [earlier])
        place = place or sequence
    story = continued(story, event)
    best = story.candidates[0] if story.candidates else None
    words = [story.id, story.headline, story.kind, *story.pmus, *(each.label for each in story.candidates)]
    words += sorted(name for each in story.candidates for name in search_names(each))
    words += [text for action in story.actions for text in (action.by, action.note)]
    values = {
        "place": place,
        "id": story.id,
        "type": story.type,
        "topic": topic,
        "began": iso_time(story.began),
        "latest": iso_time(story.latest),
        "kv": best and best.highest_kv,
        "area": min(best.areas, default=None) if best else None,
        "to_area": max(best.areas, default=None) if best else None,
        "acknowledged": story.acknowledged_by is not None,
        "wrong": story.wrongly_named is not None,
        "words": search_key(" ".join(words)),
        "json": json.dumps(story.to_json()),
    }
    database.execute(
        f"INSERT OR REPLACE INTO history ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})",
        list(values.values()),
    )


def search_key(text: str) -> str:
    return name_key(text.encode(errors="replace").decode())


def _newest(database: sqlite3.Connection, column: str, value: str) -> tuple[int, Story | None]:
    query = f"SELECT place, {schema.JSON} FROM history WHERE {column} = ? ORDER BY place DESC LIMIT 1"
    for place, text in database.execute(query, [value]).fetchall():
        try:
            return place, Story.from_json(json.loads(text))
        except DAMAGED_JSON:
            return place, None
    return 0, None


def _topic(event: Event) -> str | None:
    """Trouble with one topic is one entry. A PMU's is one topic whether it is missing, frozen or lossy."""
    if event.type != "data_quality" or event.kind in ("shelved", "learned"):
        return None
    line = event.candidates[0].label if event.candidates else None
    return json.dumps(sorted(event.pmus) or [event.kind, event.source, line])
