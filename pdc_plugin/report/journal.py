"""Pages for the events in a journal. An alarm's curves come from analysing its evidence again."""

from collections.abc import Iterable
from pathlib import Path

from detector.events import Event
from pdc_plugin.analysis.batch import analyze_case
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.report.event_reports import EventReports
from pdc_plugin.site import Site
from pdc_plugin.site.model import SiteModel, prepared_model
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


def report_journal(journal: Path, chosen: Iterable[Event], site: Site | None, folder: Path) -> list[Path]:
    """Each page has all the reports of its event, whichever of them were chosen."""
    keys = {key for event in chosen for key in (event.id, event.explains)}
    pages, model = EventReports(None), prepared_model(site) if site else None
    pages.add_events(entry.event for entry in read_journal(journal, Selection()) if entry.event.id in keys)
    for key, (first, *_) in pages.reports.items():
        if model and (evidence := evidence_folder(journal, key)).is_dir():
            again = _analysed(model, evidence)
            same = [
                other
                for other, reports in again.reports.items()
                if abs((reports[0].event_time - first.event_time).total_seconds()) < 0.3
            ]
            if same and same[-1] in again.curves:
                pages.curves[key] = again.curves[same[-1]]
    return pages.write(folder)


def _analysed(model: SiteModel, evidence: Path) -> EventReports:
    pages = EventReports(model)
    try:
        analyze_case(
            model, [str(evidence)], None, lambda event: pages.add_events([event]), frame_hooks=[pages.add_frame]
        )
    except InputError as error:
        log.warning("An alarm's frames could not be drawn", reason=str(error))
    pages.finish()
    return pages
