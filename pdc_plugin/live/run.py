"""One run of a monitor, as the services beside it see it."""

import asyncio
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from detector.events import Event
from pdc_plugin.journal.history import History
from pdc_plugin.journal.store import Journal
from pdc_plugin.live.callbacks import Callbacks, Worker
from pdc_plugin.live.engine import Engine
from pdc_plugin.live.orders import obey
from pdc_plugin.orders import ORDER_WAIT_S, AnyOrder, NoAnswerError, NotKeptError, Order, UnknownEventError
from pdc_plugin.pipeline.binding import Binding
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.site.model import SiteModel
from pdc_plugin.sources.schemes import build_source
from pdc_plugin.sources.source import Source, Wanted
from protocol import Configuration

CLOSE_WAIT_S = 5.0  # for the callbacks, at a stop


class _Entry(NamedTuple):
    """What goes into the journal in one transaction."""

    events: list[Event]
    state: Mapping[str, Any] | None  # after them, if it changed
    appended: threading.Event | None = None  # set once the journal has this entry, and so all before it


class Run:
    """Hooks are added before the engine starts, run on its thread, and must be quick."""

    def __init__(self, model: SiteModel, feeds: Sequence[Source]) -> None:
        self.pipeline = Pipeline(model, self.emit, learning=bool(model.site.journal and model.site.journal.learn))
        wait_s = model.site.alignment.wait_s
        sources = [build_source(each, _Mapped(self.pipeline, each.name), wait_s) for each in model.site.source]
        self.engine = Engine(self.pipeline, [*sources, *feeds])
        self.history = History(model.site.journal.path if model.site.journal else None)
        self.callbacks = Callbacks(asyncio.get_running_loop(), self.history)
        self.event_hooks: list[Callable[[list[Event]], None]] = [self.history.add_events]
        self._starter: threading.Thread | None = threading.current_thread()  # until `start`
        self._journal: Journal | None = None
        self._keeper: Worker[_Entry] | None = None
        self._kept_state: Mapping[str, Any] | None = None

    def keep_first(self, journal: Journal) -> None:
        """From now on no callback sees an event until the journal has had it, on a thread of its own."""

        def work(entry: _Entry) -> None:
            try:
                if entry.events or entry.state is not None:
                    journal.append(entry.events, entry.state)
            finally:
                self.callbacks.deliver(entry.events)
            if entry.appended:
                entry.appended.set()

        self._journal = journal
        self._keeper = Worker("journal", work, _is_precious)

    @property
    def keeping(self) -> bool:
        return self._journal is not None

    def start(self) -> asyncio.Future[None]:
        """Starts the detecting thread."""
        self._starter = None
        return asyncio.get_running_loop().run_in_executor(None, copy_context().run, self.engine.run)

    def emit(self, events: list[Event]) -> None:
        if self._keeper:
            self._keeper.put(_Entry(events, self._new_state()))
        else:
            self.callbacks.deliver(events)
        for hook in self.event_hooks:
            hook(events)

    def order(self, order: AnyOrder) -> Event | None:
        """Blocks until it has been carried out and, if there is a journal, is on its disk with the state after it."""
        appended = threading.Event()
        try:
            report = self._in_turn(partial(self._obey, order, None, appended))
        except UnknownEventError:  # the journal is asked only of an event that has ended
            if not isinstance(order, Order) or not (reports := self.history.reports(order.id)):
                raise
            report = self._in_turn(partial(self._obey, order, reports[-1], appended))
        if self._journal:
            failure = self._journal.secure() if appended.wait(ORDER_WAIT_S) else "the journal is behind"
            if failure:
                raise NotKeptError(
                    f"it has taken effect, but is not saved: {failure}. It is saved as soon as the journal can be "
                    "written, and is lost if the monitor dies before then"
                )
        return report

    def _obey(self, order: AnyOrder, past: Event | None, appended: threading.Event) -> Event | None:
        report = obey(self.pipeline, order, past)
        if self._keeper:
            self._keeper.put(_Entry([], self._new_state(), appended))
        return report

    def _in_turn(self, work: Callable[[], Event | None]) -> Event | None:
        if self._starter is threading.current_thread():  # it would wait for a thread that it has yet to start
            return work()
        done = Future[Event | None]()

        def attempt() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    report = work()
                except Exception as error:  # whatever an order does, detection goes on
                    done.set_exception(error)
                else:
                    self.engine.publish()
                    done.set_result(report)

        if not self.engine.call(lambda: self.pipeline.in_turn(attempt)):
            raise NoAnswerError("the monitor is stopping, so nothing was done")
        if not wait([done], ORDER_WAIT_S).done and done.cancel():
            raise NoAnswerError("the monitor did not take the order, so nothing was done. Try again")
        return done.result()

    def keep_state(self) -> None:
        """Some of it changes with no event, such as what the angles say of an alarmed line."""
        if self._keeper and (state := self._new_state()):
            self._keeper.put(_Entry([], state))

    def _new_state(self) -> Mapping[str, Any] | None:
        before, self._kept_state = self._kept_state, self.pipeline.snapshot()
        return None if before == self._kept_state else self._kept_state

    def status(self) -> MonitorStatus:
        """The engine's last word, aged if the engine has stopped speaking."""
        status, stalled_s = self.engine.status, time.monotonic() - self.engine.beat_s
        if status.silent_s is not None and stalled_s > 1:
            return replace(status, silent_s=status.silent_s + stalled_s)
        return status

    def close(self) -> None:
        if self._keeper:
            self.keep_state()
            self._keeper.close(time.monotonic() + CLOSE_WAIT_S)
        self.callbacks.close(CLOSE_WAIT_S)


class _Mapped:
    """What the mapping takes of one source. It follows reloads."""

    def __init__(self, pipeline: Pipeline, source: str) -> None:
        self._pipeline, self._source = pipeline, source
        self._last: tuple[object, Configuration, Wanted] | None = None

    def __call__(self, configuration: Configuration) -> Wanted:
        specs = self._pipeline.specs
        if not (self._last and self._last[0] is specs and self._last[1] is configuration):
            self._last = specs, configuration, Wanted(*Binding(specs, configuration, self._source).used())
        return self._last[2]


def _is_precious(entry: _Entry) -> bool:
    return bool(entry.state or entry.appended) or any(
        each.type == "line_outage" or each.action for each in entry.events
    )


Service = Callable[[Run], AbstractAsyncContextManager[object]]
