"""Which events leave the journal, and in what order."""

import sqlite3

from pdc_plugin.journal.schema import IS_LATEST, IS_OPEN
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

ROWS_PER_TRANSACTION = 500  # a few milliseconds' work

# An open alarm keeps all its reports, and an open data-quality problem its latest.
_REMOVABLE = f"NOT ({IS_OPEN} AND (type = 'line_outage' OR {IS_LATEST}))"


def prune_some(database: sqlite3.Connection, oldest: str, max_events: int, delivered: int) -> bool:
    """Remove a few events that are beyond the limits, and say whether there were any.

    Age removes only what every sink has delivered. `max_events` takes delivered events first, then
    undelivered ones, and in each group notices before alarms. Rows of one id always go oldest first,
    so that a cleared alarm never looks open.
    """
    count, young = database.execute(
        "SELECT count(*), (SELECT sequence FROM events WHERE recorded >= ? ORDER BY sequence LIMIT 1) FROM events",
        [oldest],
    ).fetchone()
    expired = delivered if young is None else min(delivered, young - 1)
    if _remove(database, f"sequence <= {expired}", ROWS_PER_TRANSACTION):
        return True
    excess = min(count - max_events, ROWS_PER_TRANSACTION)
    if excess <= 0:
        return False
    kinds = ("type != 'line_outage'", "type = 'line_outage'")
    if any(_remove(database, f"sequence <= {delivered} AND {kind}", excess) for kind in kinds):
        return True
    for kind in kinds:
        if ids := _remove(database, kind, excess):
            log.error("The journal is at max_events: undelivered events were dropped", ids=sorted(set(ids)))
            return True
    return False


def _remove(database: sqlite3.Connection, condition: str, limit: int) -> list[str]:
    query = f"SELECT sequence, id FROM events WHERE {condition} AND {_REMOVABLE} ORDER BY sequence LIMIT {limit}"
    rows = database.execute(query).fetchall()
    database.executemany("DELETE FROM events WHERE sequence = ?", [row[:1] for row in rows])
    ids = [row[1] for row in rows]
    database.executemany(
        "DELETE FROM history WHERE id = ?1 AND id NOT IN (SELECT id FROM events WHERE id = ?1)", zip(ids)
    )
    return ids
