"""Journal entries for other programs."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from pdc_plugin.candidates import EQUIPMENT_COLUMNS, equipment_cells
from pdc_plugin.faults import FAULT_COLUMNS, fault_cells
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.journal.query import Entry
from pdc_plugin.text import formula_safe

COLUMNS = (
    *("event_time", "frame_time", "recorded", "type", "state", "id", "kind", "planned"),
    *("from_bus", "to_bus", "circuit", "from_name", "to_name", "probability", "flow_mw", "other_candidates"),
    *("buses", "pmus", "source", "explains", "message", "evidence", "onset_after", "onset_before"),
    *("kv", "area", "to_area", "acknowledged_by", "shelved", "action", "action_by", "action_time", "note"),
    *("name", "mrid", "line", *EQUIPMENT_COLUMNS, *FAULT_COLUMNS, "faulted"),
)


def write_json_lines(entries: Iterable[Entry], journal: Path, output: TextIO) -> None:
    for entry in entries:
        output.write(json.dumps(_values(entry, journal)) + "\n")


def write_csv(entries: Iterable[Entry], journal: Path, output: TextIO) -> None:
    """One row an event, with its best candidate in columns. No cell is a formula to a spreadsheet."""
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(COLUMNS)
    for entry in entries:
        event, values = entry.event, _values(entry, journal) | fault_cells(entry.event)
        others = (f"{other.label} at {other.probability:.1%}" for other in event.candidates[1:])
        for best in event.candidates[:1]:
            values |= {**vars(best), **equipment_cells(best), "line": best.label}
        if action := values["action"]:
            values |= {"action": action["name"], "action_by": action["by"], "action_time": action["time"]}
            values["note"] = action["note"]
        values["other_candidates"] = "; ".join(others)
        writer.writerow([_cell(values.get(column)) for column in COLUMNS])


def _values(entry: Entry, journal: Path) -> dict[str, Any]:
    folder = evidence_folder(journal, entry.event.id)
    return entry.event.to_json() | {"recorded": entry.recorded, "evidence": str(folder) if folder.is_dir() else None}


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = "; ".join(map(str, value))
    if not isinstance(value, str):
        return value
    return formula_safe("".join(letter if letter.isprintable() else " " for letter in value))
