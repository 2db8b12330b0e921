"""Journals of any size."""

import sqlite3
from contextlib import closing
from pathlib import Path

from detector.events import Candidate, Event, utc
from harness.samples import START_S
from pdc_plugin.journal.store import Journal

PATTERN = 100  # events, of which four are outages


def filled_journal(path: Path, events: int) -> Path:
    """One pattern is journalled, and the rest are copies of its rows under other ids."""
    line = (Candidate(17, 27, probability=0.98, flow_mw=24.5, kv=345.0),)
    kinds = ["disturbance" if at % 25 else "line_outage" for at in range(PATTERN)]
    times = [utc(START_S + at) for at in range(PATTERN)]
    with closing(Journal(path)) as journal:
        journal.append(
            [
                Event(kind, "cleared" if kind == "line_outage" else "raised", f"<0>-{at}", when, when, candidates=line)
                for at, (kind, when) in enumerate(zip(kinds, times, strict=True))
            ]
        )
    copy = "replace({}, '<0>', '<' || ?1 || '>')".format
    with closing(sqlite3.connect(path)) as database, database:
        for table, key in (("events", "sequence"), ("history", "place")):
            names = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
            values = [
                f"{key} + ?1" if name == key else copy(name) if name in ("id", "json") else name for name in names
            ]
            statement = f"INSERT INTO {table} SELECT {', '.join(values)} FROM {table} WHERE {key} <= {PATTERN}"
            database.executemany(statement, zip(range(PATTERN, events, PATTERN)))
    return path
