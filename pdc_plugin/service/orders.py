"""Orders by way of the journal, whether a monitor is running on it or not."""

import asyncio
import json
import sqlite3
from contextlib import closing, suppress
from functools import partial

from detector.events import Event
from pdc_plugin.errors import InputError
from pdc_plugin.journal import mailbox
from pdc_plugin.journal.file import InUseError
from pdc_plugin.journal.history import History
from pdc_plugin.journal.store import Journal
from pdc_plugin.live.run import Run
from pdc_plugin.orders import Order
from pdc_plugin.pipeline.desk import carry_out
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.sinks.configured import sink_names
from pdc_plugin.site import Site
from pdc_plugin.site.model import SiteModel, load_model

LOOK_EVERY_S = 0.5


def give_order(site: Site, order: Order, model: SiteModel | None = None) -> Event:
    """With no monitor running it changes the saved state, and the sinks are told at the next start."""
    if site.journal is None:
        raise InputError("the site file has no [journal], which is where alarms are kept and orders are given")
    if not (path := site.journal.path).is_file():
        raise InputError(f"{path}: there is no journal here, so there is no alarm yet. `run` makes it")
    try:
        journal = Journal(path, sink_names(site.sink).values())
    except InUseError:
        return mailbox.send(path, order)
    with closing(journal), closing(History(path)) as history:
        events: list[Event] = []
        pipeline = Pipeline(model or load_model(site), events.extend)
        if state := journal.state():
            pipeline.restore(state)
        report = carry_out(pipeline, order, *history.reports(order.id)[-1:])
        journal.append(events, pipeline.detector.snapshot())
    return report


async def take_orders(journal: Journal, run: Run) -> None:
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        if journal.failure is None:
            await asyncio.to_thread(_take_one, journal, run)


def _take_one(journal: Journal, run: Run) -> None:
    with suppress(sqlite3.Error):  # whoever gave the order is told that no answer came
        if taken := journal.with_file(mailbox.take):
            outcome: Event | Exception
            try:
                outcome = run.order(Order(**json.loads(taken[1])))
            except (ValueError, TypeError) as error:
                outcome = error
            journal.with_file(partial(mailbox.answer, taken[0], outcome))
