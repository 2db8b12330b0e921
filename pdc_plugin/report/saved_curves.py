"""An alarm's curves in its evidence folder, as they were with that day's model."""

import json
from pathlib import Path

from pdc_plugin.journal.evidence import evidence_folder, has_room
from pdc_plugin.journal.rescue import DAMAGED_JSON
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.system.files import replacing
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

CURVES_FILE = "curves.json"


def save_curves(journal: Path, event_id: str, curves: Curves) -> None:
    try:
        if has_room(journal):
            with replacing(evidence_folder(journal, event_id) / CURVES_FILE) as partial:
                partial.write_text(json.dumps(curves.to_json()), "ascii")
    except OSError as error:
        log.warning("An alarm's curves could not be kept", id=event_id, reason=str(error))


def load_curves(evidence: Path) -> Curves | None:
    try:
        return Curves.from_json(json.loads((evidence / CURVES_FILE).read_bytes()))
    except FileNotFoundError:
        return None
    except (OSError, IndexError, *DAMAGED_JSON) as error:
        log.warning("An alarm's curves cannot be read", folder=str(evidence), reason=str(error))
        return None
