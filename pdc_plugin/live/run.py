"""One run of a monitor, as the services beside it see it."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import Any

from detector.events import Event
from pdc_plugin.live.callbacks import Callbacks, Worker
from pdc_plugin.live.engine import Engine
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.site.model import SiteModel
from pdc_plugin.sources.schemes import build_source
from pdc_plugin.sources.source import Source

CLOSE_WAIT_S = 5.0  # for the callbacks, at a stop
Report = tuple[list[Event], Mapping[str, Any] | None]  # events, and the detector's state after them if it changed


class Run:
    """Hooks are added before the engine starts, run on its thread, and must be quick."""

    def __init__(self, model: SiteModel, feeds: Sequence[Source]) -> None:
        self.pipeline = Pipeline(model, self.emit)
        self.engine = Engine(self.pipeline, [*map(build_source, model.site.source), *feeds])
        self.callbacks = Callbacks(asyncio.get_running_loop())
        self.event_hooks: list[Callable[[list[Event]], None]] = []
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


def _is_precious(report: Report) -> bool:
    return report[1] is not None or any(event.type == "line_outage" for event in report[0])


Service = Callable[[Run], AbstractAsyncContextManager[object]]
