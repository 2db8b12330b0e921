"""A mapping's entries as the CSV file for one stream."""

import csv
import io
from collections.abc import Sequence

from detector.sensors import CurrentSensor
from pdc_plugin.mapping.entries import AnyEntry
from pdc_plugin.text import formula_safe


def entries_csv(entries: Sequence[AnyEntry]) -> str:
    """A row for each entry, without the columns that no row needs. Sources and idcodes are left out."""
    rows = [(formula_safe(entry.station), formula_safe(entry.cell), *_place(entry)) for entry in entries]
    header = ("station", "channel", "bus", "to_bus", "circuit", "line_side")
    used = [at for at in range(len(header)) if any(row[at] is not None for row in rows)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([row[at] for at in used] for row in (header, *rows))
    return text.getvalue()


def _place(entry: AnyEntry) -> tuple[int, int | None, str | None, int | None]:
    sensor = entry.sensor
    if isinstance(sensor, CurrentSensor):
        return sensor.bus, sensor.to_bus, sensor.circuit, None
    return sensor.bus, None, sensor.circuit, sensor.line_to_bus
