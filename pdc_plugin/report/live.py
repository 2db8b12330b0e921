"""The pages of a running monitor's events, each drawn when it is asked for."""

import threading
import time
from collections.abc import Callable
from functools import lru_cache, partial

from detector.events import Event
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.live.callbacks import Worker
from pdc_plugin.live.run import Run
from pdc_plugin.orders import NoAnswerError, UnknownEventError
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.drawing_process import LONGEST_S, Job, draw_elsewhere
from pdc_plugin.report.neighbourhood import neighbourhood
from pdc_plugin.report.recorder import AFTER_S, Recorder
from pdc_plugin.report.saved_curves import load_curves, save_curves

KEPT_CURVES = 100  # of each type of event, in memory. An alarm's are in its evidence too
KEPT_PAGES = 8
POLL_S = 0.1
SAVE_WAIT_S = 2.0  # at a stop


class LiveReports:
    def __init__(self, run: Run) -> None:
        self._run, self._site = run, run.pipeline.model.site
        self._curves: dict[str, dict[str, Curves]] = {"line_outage": {}, "disturbance": {}}
        self._recorder = Recorder(lambda: run.pipeline.model.mapping, self._keep)
        self._saver = Worker[Callable[[], None]]("curves", lambda save: save(), lambda _: True)
        self._drawing, self._page = threading.Lock(), lru_cache(KEPT_PAGES)(self._draw)
        run.pipeline.frame_hooks.append(self._recorder.add_frame)
        run.event_hooks.append(self._recorder.add_events)

    def page(self, event_id: str) -> str:
        """Blocks for some seconds. Of a new event it first waits for the frames that its curves need."""
        until_s = time.monotonic() + AFTER_S
        while event_id in self._recorder.waiting and time.monotonic() < until_s:
            time.sleep(POLL_S)
        if not (reports := self._reports(event_id)):
            raise UnknownEventError(f"there is no event with the id {event_id[:100]!r}")
        if not self._drawing.acquire(timeout=LONGEST_S):
            raise NoAnswerError("other reports are being drawn. Try again")
        try:
            return self._page(tuple(reports), event_id in self._recorder.waiting)
        finally:
            self._drawing.release()

    def finish(self) -> None:
        """No more frames will come."""
        self._recorder.finish()

    def close(self) -> None:
        self._saver.close(time.monotonic() + SAVE_WAIT_S)

    def _reports(self, event_id: str) -> list[Event]:
        """An open alarm has a page even while the journal cannot be used."""
        still_open = [each for each in self._run.status().detector.alarms if each.id == event_id]
        try:
            return self._run.history.reports(event_id) or still_open
        except NoAnswerError:
            if not still_open:
                raise
        return still_open

    def _draw(self, reports: tuple[Event, ...], unfinished: bool) -> str:
        first, journal = reports[0], self._site.journal
        folder = evidence_folder(journal.path, first.id) if journal else None
        curves = self._curves.get(first.type, {}).get(first.id)
        if curves is None and unfinished:
            curves = self._recorder.so_far(reports[-1])
        elif curves is None and folder:
            curves = load_curves(folder)
        try:
            context = self._run.history.reports(first.explains) if first.explains else []
        except NoAnswerError:
            context = []
        model = self._run.pipeline.model
        evidence = (model.site, folder) if folder and first.measured and folder.is_dir() else None
        return draw_elsewhere(Job(list(reports), context, curves, neighbourhood(model, reports[-1]), evidence))

    def _keep(self, event: Event, curves: Curves) -> None:
        kept, journal = self._curves[event.type], self._site.journal
        kept[event.id] = curves
        if len(kept) > KEPT_CURVES:
            del kept[next(iter(kept))]
        if journal and journal.evidence_mb and event.type == "line_outage":
            self._saver.put(partial(save_curves, journal.path, event.id, curves))
