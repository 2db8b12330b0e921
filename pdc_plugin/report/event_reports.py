"""Follows an analysis, and writes a page for each outage and for each disturbance that no outage explains."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from detector.events import Event
from pdc_plugin.mapping.entries import Mapping
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.neighbourhood import Sketch, neighbourhood
from pdc_plugin.report.page import write_page
from pdc_plugin.report.recorder import Recorder
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


class EventReports:
    """The reports of each grid event, and the curves around it."""

    def __init__(self, model: SiteModel | None) -> None:
        self.reports = defaultdict[str, list[Event]](list)
        self.curves: dict[str, Curves] = {}
        mapping = model.mapping if model else Mapping(Path(), ())
        self._model = model
        self._recorder = Recorder(lambda: mapping, lambda event, drawn: self.curves.update({event.id: drawn}))
        self.add_frame, self.finish = self._recorder.add_frame, self._recorder.finish

    def add_events(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.type != "data_quality":
                self.reports[event.id].append(event)
                self._recorder.add_events([event])

    def write(self, folder: Path, prefix: str = "") -> list[Path]:
        explained = {reports[0].explains for reports in self.reports.values()}
        return [
            write_page(
                folder, prefix + key, reports, self._context(reports), self.curves.get(key), self._sketch(reports)
            )
            for key, reports in self.reports.items()
            if key not in explained
        ]

    def _context(self, reports: Sequence[Event]) -> list[Event]:
        return self.reports.get(reports[0].explains or "", [])

    def _sketch(self, reports: Sequence[Event]) -> Sketch | None:
        return neighbourhood(self._model, reports[-1]) if self._model else None


@contextmanager
def reporting(model: SiteModel, folder: Path, case: str) -> Iterator[EventReports]:
    """Writes the pages of one analysed case when it ends."""
    reports = EventReports(model)
    yield reports
    reports.finish()
    for page in reports.write(folder, f"{case}-"):
        log.info("Wrote a report", file=str(page))
