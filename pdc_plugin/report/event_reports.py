"""Follows an analysis, and writes a page for each outage and for each disturbance that no outage explains."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from detector.arrays import Complexes
from detector.events import Event
from detector.status import Status
from pdc_plugin.plotting.traces import Curves, Traces, curves
from pdc_plugin.report.page import write_page
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

BEFORE_S, AFTER_S = 2.0, 3.0


class EventReports:
    """The reports of each grid event, and the curves around it."""

    def __init__(self, model: SiteModel | None) -> None:
        self.reports = defaultdict[str, list[Event]](list)
        self.curves: dict[str, Curves] = {}
        self._names = [entry.sensor.name for entry in model.mapping.voltages] if model else []
        self._traces = Traces(BEFORE_S + AFTER_S)
        self._waiting: list[Event] = []

    def add_events(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.type != "data_quality":
                self.reports[event.id].append(event)
                self._waiting += [event] * (event.state == "raised")

    def add_frame(self, time_s: float, volts: Complexes, status: Status) -> None:
        self._traces.add_frame(time_s, volts, status)
        if self._waiting and time_s - self._waiting[0].event_time.timestamp() >= AFTER_S:
            self._draw(self._waiting.pop(0))

    def finish(self) -> None:
        while self._waiting:
            self._draw(self._waiting.pop(0))

    def write(self, folder: Path, prefix: str = "") -> list[Path]:
        explained = {reports[0].explains for reports in self.reports.values()}
        return [
            write_page(folder, prefix + key, reports, self._context(reports), self.curves.get(key))
            for key, reports in self.reports.items()
            if key not in explained
        ]

    def _context(self, reports: Sequence[Event]) -> list[Event]:
        return self.reports.get(reports[0].explains or "", [])

    def _draw(self, event: Event) -> None:
        if frames := self._traces.frames():
            self.curves[event.id] = curves(frames, self._names, self.reports[event.id][-1].pmus)


@contextmanager
def reporting(model: SiteModel, folder: Path, case: str) -> Iterator[EventReports]:
    """Writes the pages of one analysed case when it ends."""
    reports = EventReports(model)
    yield reports
    reports.finish()
    for page in reports.write(folder, f"{case}-"):
        log.info("Wrote a report", file=str(page))
