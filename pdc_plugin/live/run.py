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
from pdc_plugin.live.status import MonitorStatus
from pdc_plugin.model import SiteModel
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.sources.feed import Feed

CLOSE_WAIT_S = 5.0  # for the callbacks, at a stop
Report = tuple[list[Event], Mapping[str, Any] | None]  # events, and the detector's state after them if it changed


class Run:
    """Hooks are added before the engine starts, run on its thread, and must be quick."""

    def __init__(self, model: SiteModel, feeds: Sequence[Feed]) -> None:
        self.pipeline = Pipeline(model, self.emit)
        self.engine = Engine(self.pipeline, model.site.source, feeds)
        self.callbacks = Callbacks(asyncio.get_running_loop())
        self.event_hooks: list[Callable[[list[Event]], None]] = []
        self._keeper: Worker[Report] | None = None

    def keep_first(self, keep: Callable[[list[Event], Mapping[str, Any] | None], None]) -> None:
        """From now on no callback sees an event until `keep` has returned. It runs on a thread of its own."""

        def work(report: Report) -> None:
            try:
                keep(*report)
            finally:
                self.callbacks.deliver(report[0])

        self._keeper = Worker("journal", work, lambda report: report[1] is not None)

    def emit(self, events: list[Event]) -> None:
        if self._keeper:
            changed = any(event.type == "line_outage" or event.kind == "closing" for event in events)
            self._keeper.put((events, self.pipeline.detector.snapshot() if changed else None))
        else:
            self.callbacks.deliver(events)
        for hook in self.event_hooks:
            hook(events)

    def status(self) -> MonitorStatus:
        """The engine's last word, aged if the engine has stopped speaking."""
        status, stalled_s = self.engine.status, time.monotonic() - self.engine.beat_s
        if status.silent_s is not None and stalled_s > 1:
            return replace(status, silent_s=status.silent_s + stalled_s)
        return status

    def close(self) -> None:
        if self._keeper:
            self._keeper.put(([], self.pipeline.detector.snapshot()))
            self._keeper.close(time.monotonic() + CLOSE_WAIT_S)
        self.callbacks.close(CLOSE_WAIT_S)


Service = Callable[[Run], AbstractAsyncContextManager[object]]
