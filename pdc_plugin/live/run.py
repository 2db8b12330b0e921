"""One run of a monitor, as the services beside it see it."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import Any

from detector.events import Event
from pdc_plugin.journal.history import History
from pdc_plugin.live.callbacks import Callbacks, Worker
from pdc_plugin.live.engine import Engine
from pdc_plugin.orders import ORDER_WAIT_S, NoAnswerError, Order, UnknownEventError
from pdc_plugin.pipeline.binding import Binding
from pdc_plugin.pipeline.desk import carry_out
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.site.model import SiteModel
from pdc_plugin.sources.schemes import build_source
from pdc_plugin.sources.source import Source, Wanted
from protocol import Configuration

CLOSE_WAIT_S = 5.0  # for the callbacks, at a stop
Report = tuple[list[Event], Mapping[str, Any] | None]  # events, and the detector's state after them if it changed


class Run:
    """Hooks are added before the engine starts, run on its thread, and must be quick."""

    def __init__(self, model: SiteModel, feeds: Sequence[Source]) -> None:
        self.pipeline = Pipeline(model, self.emit)
        wait_s = model.site.alignment.wait_s
        sources = [build_source(each, _Mapped(self.pipeline, each.name), wait_s) for each in model.site.source]
        self.engine = Engine(self.pipeline, [*sources, *feeds])
        self.callbacks = Callbacks(asyncio.get_running_loop())
        self.history = History(model.site.journal.path if model.site.journal else None)
        self.event_hooks: list[Callable[[list[Event]], None]] = [self.history.add_events]
        self._keeper: Worker[Report] | None = None
        self._kept_state: Mapping[str, Any] | None = None

    def keep_first(self, keep: Callable[[list[Event], Mapping[str, Any] | None], None]) -> None:
        """From now on no callback sees an event until `keep` has returned. It runs on a thread of its own."""

        def work(report: Report) -> None:
            try:
                keep(*report)
            finally:
                self.callbacks.deliver(report[0])

        self._keeper = Worker("journal", work, _is_precious)

    def emit(self, events: list[Event]) -> None:
        if self._keeper:
            self._keeper.put((events, self._new_state()))
        else:
            self.callbacks.deliver(events)
        for hook in self.event_hooks:
            hook(events)

    def order(self, order: Order) -> Event:
        """Blocks until it has been carried out. The journal is asked only of an event that has ended."""
        try:
            return self._in_turn(lambda: carry_out(self.pipeline, order))
        except UnknownEventError:
            if not (reports := self.history.reports(order.id)):
                raise
        return self._in_turn(lambda: carry_out(self.pipeline, order, reports[-1]))

    def _in_turn(self, work: Callable[[], Event]) -> Event:
        done = Future[Event]()

        def attempt() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    report = work()
                except Exception as error:  # whatever an order does, detection goes on
                    done.set_exception(error)
                else:
                    self.engine.publish()
                    done.set_result(report)

        self.engine.call(lambda: self.pipeline.in_turn(attempt))
        if not wait([done], ORDER_WAIT_S).done and done.cancel():
            raise NoAnswerError("the monitor did not take the order, so nothing was done. Try again")
        return done.result()

    def keep_state(self) -> None:
        """Some of it changes with no event, such as what the angles say of an alarmed line."""
        if self._keeper and (state := self._new_state()):
            self._keeper.put(([], state))

    def _new_state(self) -> Mapping[str, Any] | None:
        before, self._kept_state = self._kept_state, self.pipeline.detector.snapshot()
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


def _is_precious(report: Report) -> bool:
    return report[1] is not None or any(event.type == "line_outage" for event in report[0])


Service = Callable[[Run], AbstractAsyncContextManager[object]]
