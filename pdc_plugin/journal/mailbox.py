"""Orders from the `alarm` command to the monitor that has the journal. Whoever may write that file may give one."""

import json
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from detector.events import Event
from pdc_plugin.errors import InputError
from pdc_plugin.journal import schema
from pdc_plugin.orders import ORDER_WAIT_S, NoAnswerError, Order

POLL_S = 0.1
FORGOTTEN_S = 6 * ORDER_WAIT_S  # the command that gave it has gone


def send(path: Path, order: Order) -> Event:
    """Waits for the answer. An order that is not taken up in time is withdrawn."""
    database = schema.connect(path, create=False)
    try:
        if database is None or schema.version(database) < schema.VERSION:
            raise InputError(f"{path} is in use by a monitor of an older release, which takes no orders. Restart it")
        with database:
            values = time.time(), json.dumps(vars(order))
            number = database.execute("INSERT INTO orders (given_s, json) VALUES (?, ?)", values).lastrowid
        answer = json.loads(_await_answer(database, number))
    except sqlite3.Error as error:
        raise schema.explain(path, error) from None
    finally:
        if database:
            database.close()
    if "error" in answer:
        raise InputError(answer["error"])
    return Event.from_json(answer["event"])


def _await_answer(database: sqlite3.Connection, number: int | None) -> str:
    began_s = time.monotonic()
    while (waited_s := time.monotonic() - began_s) < 3 * ORDER_WAIT_S:
        time.sleep(POLL_S)
        with closing(database.execute("SELECT answer FROM orders WHERE number = ?", [number])) as rows:
            (answer,) = rows.fetchone() or ("",)
        if answer:
            return str(answer)
        if answer is None and waited_s > ORDER_WAIT_S:
            with database:
                withdrawn = database.execute("DELETE FROM orders WHERE number = ? AND answer IS NULL", [number])
            if withdrawn.rowcount:
                raise NoAnswerError("the running monitor did not take the order, so nothing was done. Try again")
    raise NoAnswerError("the monitor took the order but gave no answer. See with `events --id` whether it was done")


def take(database: sqlite3.Connection) -> tuple[int, str] | None:
    """The oldest order that waits, as its number and its JSON. From now on it cannot be withdrawn."""
    query = "SELECT number, json FROM orders WHERE answer IS NULL AND abs(given_s - ?) < ? ORDER BY 1 LIMIT 1"
    for number, text in database.execute(query, [time.time(), 2 * ORDER_WAIT_S]).fetchall():
        with database:
            database.execute("DELETE FROM orders WHERE given_s < ?", [time.time() - FORGOTTEN_S])
            if database.execute("UPDATE orders SET answer = '' WHERE number = ?", [number]).rowcount:
                return number, text
    return None


def answer(number: int, outcome: Event | Exception, database: sqlite3.Connection) -> None:
    values = {"event": outcome.to_json()} if isinstance(outcome, Event) else {"error": str(outcome)}
    with database:
        database.execute("UPDATE orders SET answer = ? WHERE number = ?", [json.dumps(values), number])
