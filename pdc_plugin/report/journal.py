"""Pages for the events in a journal. An alarm's curves come from analysing its evidence again."""

from collections.abc import Iterable
from pathlib import Path

from detector.events import Event
from pdc_plugin.analysis.batch import analyze_case
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.logs import get_logger
from pdc_plugin.model import SiteModel, prepared_model
from pdc_plugin.report.dossiers import Dossiers
from pdc_plugin.site import Site

log = get_logger(__name__)


def report_journal(journal: Path, chosen: Iterable[Event], site: Site | None, folder: Path) -> list[Path]:
    """Each page has all the reports of its event, whichever of them were chosen."""
    keys = {key for event in chosen for key in (event.id, event.explains)}
    dossiers, model = Dossiers(None), prepared_model(site) if site else None
    dossiers.add_events(entry.event for entry in read_journal(journal, Selection()) if entry.event.id in keys)
    for key, (first, *_) in dossiers.reports.items():
        if model and (evidence := evidence_folder(journal, key)).is_dir():
            again = _analysed(model, evidence)
            same = [
                other
                for other, reports in again.reports.items()
                if abs((reports[0].event_time - first.event_time).total_seconds()) < 0.3
            ]
            if same and same[-1] in again.curves:
                dossiers.curves[key] = again.curves[same[-1]]
    return dossiers.write(folder)


def _analysed(model: SiteModel, evidence: Path) -> Dossiers:
    dossiers = Dossiers(model)
    try:
        analyze_case(
            model, [str(evidence)], None, lambda event: dossiers.add_events([event]), frame_hooks=[dossiers.add_frame]
        )
    except InputError as error:
        log.warning("An alarm's frames could not be drawn", reason=str(error))
    dossiers.finish()
    return dossiers
