"""Pages for the events in a journal."""

from collections.abc import Iterable
from pathlib import Path

from detector.events import Event
from pdc_plugin.analysis.batch import analyze_case
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.event_reports import EventReports
from pdc_plugin.report.saved_curves import load_curves
from pdc_plugin.site import Site
from pdc_plugin.site.model import SiteModel, prepared_model
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

SAME_ONSET_S = 0.3


def report_journal(journal: Path, chosen: Iterable[Event], site: Site | None, folder: Path) -> list[Path]:
    """Each page has all the reports of its event, whichever of them were chosen."""
    keys = {key for event in chosen for key in (event.id, event.explains)}
    model = prepared_model(site.without_learned()) if site else None
    pages = EventReports(model)
    pages.add_events(entry.event for entry in read_journal(journal, Selection()) if entry.event.id in keys)
    for key, (first, *_) in pages.reports.items():
        evidence = evidence_folder(journal, key)
        drawn = load_curves(evidence) or (analysed_again(model, evidence, first) if model else None)
        if drawn:
            pages.curves[key] = drawn
    return pages.write(folder)


def analysed_again(model: SiteModel, evidence: Path, event: Event) -> Curves | None:
    """For evidence that has frames and no curves, as after a kill or from an older release."""
    if not evidence.is_dir():
        return None
    pages = EventReports(model)
    try:
        analyze_case(model, [str(evidence)], None, lambda each: pages.add_events([each]), frame_hooks=[pages.add_frame])
    except InputError as error:
        log.warning("An alarm's frames could not be drawn", reason=str(error))
    pages.finish()
    apart_s = {
        key: abs((reports[0].event_time - event.event_time).total_seconds()) for key, reports in pages.reports.items()
    }
    return next((pages.curves.get(key) for key in reversed(apart_s) if apart_s[key] < SAME_ONSET_S), None)
