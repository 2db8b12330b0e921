"""Orders by way of the journal, whether a monitor is running on it or not."""

import asyncio
import sqlite3
from contextlib import closing, suppress
from functools import partial

from detector.events import Event
from pdc_plugin.errors import InputError
from pdc_plugin.journal import mailbox
from pdc_plugin.journal.file import InUseError
from pdc_plugin.journal.history import History
from pdc_plugin.journal.store import Journal
from pdc_plugin.live.orders import obey
from pdc_plugin.live.run import Run
from pdc_plugin.orders import AnyOrder, Order, UnknownEventError
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.sinks.configured import sink_names
from pdc_plugin.site import Site
from pdc_plugin.site.model import SiteModel, load_model

LOOK_EVERY_S = 0.5


def give_order(site: Site, order: AnyOrder, model: SiteModel | None = None) -> Event | None:
    """With no monitor running it changes the saved state, and the sinks are told at the next start."""
    if site.journal is None:
        raise InputError("the site file has no [journal], which is where alarms are kept and orders are given")
    if not (path := site.journal.path).is_file() and isinstance(order, Order):
        raise InputError(f"{path}: there is no journal here, so there is no alarm yet. `run` makes it")
    try:
        journal = Journal(path, sink_names(site.sink).values())
    except InUseError:
        return mailbox.send(path, order)
    try:
        events: list[Event] = []
        pipeline = Pipeline(model or load_model(site.without_learned()), events.extend)
        if state := journal.state():
            pipeline.restore(state)
        try:
            report = obey(pipeline, order)
        except UnknownEventError:
            assert isinstance(order, Order)
            with closing(History(path)) as history:
                report = obey(pipeline, order, *history.reports(order.id)[-1:])
        journal.append_or_drop(events, pipeline.snapshot())
    finally:
        journal.release()
    return report


async def take_orders(journal: Journal, run: Run) -> None:
    answers: dict[int, Event | Exception | None] = {}  # by the order's number, until the journal has taken them
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        if journal.failure is None:
            await asyncio.to_thread(_take_one, journal, run, answers)


def _take_one(journal: Journal, run: Run, answers: dict[int, Event | Exception | None]) -> None:
    with suppress(sqlite3.Error):  # the next look tries again
        if taken := journal.with_file(mailbox.take):
            number, text = taken
            try:
                answers[number] = run.order(mailbox.read_order(text))
            except (ValueError, TypeError) as error:
                answers[number] = error
        for number in list(answers):
            journal.with_file(partial(mailbox.answer, number, answers[number]))
            del answers[number]
