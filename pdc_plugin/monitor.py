"""The monitor: a site's sources in, callbacks out."""

import asyncio
import math
import threading
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Self, TypeVar

from detector import Event
from detector.grid import Grid
from pdc_plugin.analysis.batch import analyze_case
from pdc_plugin.errors import InputError
from pdc_plugin.live.callbacks import Callback
from pdc_plugin.live.orders import obey
from pdc_plugin.live.run import Run, Service
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.recordings import CsvOptions
from pdc_plugin.report.audit import audit_page
from pdc_plugin.report.live import LiveReports
from pdc_plugin.service.actions import OperatorActions
from pdc_plugin.service.models import Models
from pdc_plugin.service.services import site_services
from pdc_plugin.site import Site, load_site
from pdc_plugin.site.model import prepared_model, site_learned
from pdc_plugin.sources.feed import Feed
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import giving_way
from pdc_plugin.system.signals import handling_signals

log = get_logger(__name__)

AnyCallback = TypeVar("AnyCallback", bound=Callback)
_NEED_RESTART = ("source", "journal", "sink", "health", "status_stream", "web", "switching")


class Monitor(OperatorActions):
    """Watches one site. Every method but `run` and `run_async` may be called from any thread."""

    def __init__(self, site: Site, grid: Grid | None = None) -> None:
        super().__init__(Models(prepared_model(site, grid=grid)))
        self._grid = grid
        self._path: Path | None = None
        self._started_with = site
        self._callbacks: list[tuple[Callback, bool]] = []
        self._feeds: list[Feed] = []
        self._services: list[Service] = []
        self._reports: LiveReports | None = None
        self._last_status = MonitorStatus()
        self._stopping = self._has_run = False

    @classmethod
    def from_file(cls, path: str | PathLike[str], grid: Grid | None = None) -> Self:
        """Reads the site file, its model and its mapping. Raises `InputError` with every problem found.

        A solved `grid`, such as `from_pandapower` gives, is used in place of the site file's model and its data.
        """
        monitor = cls(load_site(path)) if grid is None else cls(load_site(path), grid)
        monitor._path = Path(path).absolute()
        monitor._started_with = load_site(monitor._path)  # with its paths as a reload will read them
        return monitor

    def on_alarm(self, callback: AnyCallback) -> AnyCallback:
        """Calls back with each report of a line outage that is not shelved.

        A plain function gets a thread of its own.
        """
        return self._subscribe(callback, alarms_only=True)

    def on_event(self, callback: AnyCallback) -> AnyCallback:
        """Like `on_alarm`, for events of every type, shelved or not."""
        return self._subscribe(callback, alarms_only=False)

    def add_source(self, frames: Iterable[object], name: str = "", *, allow_unsynchronised: bool = False) -> None:
        """Before the run: takes bytes, `DataBatch`es or pypmu's frame objects from an iterable, which may block."""
        name = name or f"feed-{len(self._feeds) + 1}"
        if name in [each.name for each in self._feeds] + [each.name for each in self._models.newest.site.source]:
            raise InputError(f"there is already a source called {name!r}")
        self._feeds.append(Feed(name, frames, allow_unsynchronised))

    def serve_page(
        self,
        port: int | None = None,
        *,
        switch: Callable[[int], bool] | None = None,
        fault: Callable[[int, str, float], bool] | None = None,
    ) -> None:
        """Before the run: also serves the live page and the API.

        A simulation may offer `switch(branch)` for its lines, and with it `fault(branch, phases, position)`.
        Each says whether the branch is then closed.
        """
        from pdc_plugin.web.server import serving_page

        section = self._models.newest.site.web
        section = section if port is None else section.model_copy(update={"port": port})
        self._services.append(partial(serving_page, section, self, self.report, self.audit, switch, fault))

    def run(self, duration: float | None = None) -> None:
        """Blocks for `duration` seconds, or until `stop`, Ctrl-C or SIGTERM. SIGHUP reloads."""
        with suppress(RuntimeError):
            asyncio.get_running_loop()
            raise InputError("run() would block this event loop: use `await monitor.run_async()`")
        with handling_signals(self.stop, self._reload_in_background if self._path else None):
            asyncio.run(self.run_async(duration))

    async def run_async(self, duration: float | None = None) -> None:
        """`run` for asyncio programs, which may also cancel it. Async callbacks run on the caller's loop."""
        if duration is not None and not 0 <= duration < math.inf:
            raise InputError(f"the duration must be a number of seconds, not {duration}")
        if not self._models.newest.site.source and not self._feeds:
            raise InputError('the site file has no [[source]]: add one with url = "tcp://host:4712" and its idcode')
        if self._models.run is not None:
            raise InputError("this monitor is already running")
        if self._has_run:  # a stop before the first run is for it; a later one was for the run that has ended
            self._stopping = False
        self._has_run = True
        with self._models.taking:
            self._models.run = run = Run(self._models.newest, self._feeds)
        self._reports = reports = LiveReports(run)
        try:
            for callback, alarms_only in self._callbacks:
                run.callbacks.add(callback, alarms_only)
            async with AsyncExitStack() as stack:
                stack.callback(run.engine.discard)
                for service in [*site_services(self._models, self.report), *self._services]:
                    await stack.enter_async_context(service(run))
                stack.push_async_callback(asyncio.to_thread, run.close)
                stack.callback(reports.finish)
                await self._detect(run, duration)
        finally:
            run.callbacks.close(0)
            reports.close()
            run.history.close()
            self._last_status, self._models.run, self._reports = run.status(), None, None

    async def _detect(self, run: Run, duration: float | None) -> None:
        while self._orders:
            run.engine.call(partial(obey, run.pipeline, self._orders.pop(0)))
        if self._stopping:
            return
        working = run.start()
        try:
            await asyncio.wait([working], timeout=duration)
        finally:
            run.engine.stop()
            await asyncio.shield(working)

    def stop(self) -> None:
        """Makes `run` return, after the callbacks have had the events so far."""
        self._stopping = True
        if run := self._models.run:
            run.engine.stop()

    def status(self) -> MonitorStatus:
        """Its health, open alarms and sources, as of a moment ago."""
        return run.status() if (run := self._models.run) else self._last_status

    def analyze(
        self, recording: str | PathLike[str], *others: str | PathLike[str], options: CsvOptions | None = None
    ) -> list[Event]:
        """The events in one recording, or in several of the same period, from a fresh state. No callback is called."""
        events: list[Event] = []
        analyze_case(self._models.newest, [fspath(path) for path in (recording, *others)], options, events.append)
        return events

    def report(self, event_id: str) -> str:
        """While it runs: an event's page of evidence, as one HTML text. It takes some seconds."""
        if (reports := self._reports) is None:
            raise InputError("the monitor is not running: `events --report` draws the pages of a journal")
        return reports.page(event_id)

    def audit(self) -> str:
        """The findings and all else in the learned state that it has in use, as one HTML text."""
        model = self._models.newest
        with giving_way():
            return audit_page(model.learned, model)

    def reload(self) -> None:
        """Reads the site file, the model's files, the mapping and the learned file again, with the streams left open.

        If any is bad this raises `InputError`, and the monitor goes on with the old ones.
        """
        if self._path is None:
            raise InputError("only a monitor made by Monitor.from_file can be reloaded")
        with self._models.changing():
            try:
                site = load_site(self._path)
                given = site_learned(site)
                is_new = not self._models.is_given(given)
                model = prepared_model(site, grid=self._grid, learned=given if is_new else self._models.newest.learned)
            except InputError as error:
                self._models.refuse(f"The files were not reloaded, and the old ones stay in use: {error}")
                raise
            if stale := [key for key in _NEED_RESTART if getattr(model.site, key) != getattr(self._started_with, key)]:
                log.warning("Changes to these sections take effect at the next start", sections=stale)
            self._models.take(model)
            if is_new:
                self._models.given = given
            log.info("Reloaded", buses=len(model.grid.buses), voltages=len(model.mapping.voltages))

    def _reload_in_background(self) -> None:
        def attempt() -> None:
            try:
                self.reload()
            except InputError as error:
                log.error("The files were not reloaded, and the old ones stay in use", reason=str(error))

        threading.Thread(target=attempt, name="reload", daemon=True).start()

    def _subscribe(self, callback: AnyCallback, alarms_only: bool) -> AnyCallback:
        if not callable(callback):
            raise InputError(f"a callback must be callable, and {callback!r} is not")
        self._callbacks.append((callback, alarms_only))
        if run := self._models.run:
            run.callbacks.add(callback, alarms_only)
        return callback
