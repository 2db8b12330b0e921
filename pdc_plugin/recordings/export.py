"""Data frames as JSON objects and as CSV rows."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdc_plugin.text import formula_safe
from protocol import DataBatch

CSV_HEADER = ("time", "station", "idcode", "channel", "unit", "magnitude", "angle_deg", "frequency_hz", "rocof", "stat")


def frame_objects(batch: DataBatch) -> Iterator[dict[str, Any]]:
    """One for each frame, with None for a missing value."""
    layout = batch.configuration
    magnitudes, angles = _listed(np.abs(batch.phasors)), _listed(np.degrees(np.angle(batch.phasors)))
    hertz, rocof, analogs = _listed(batch.frequency_hz), _listed(batch.rocof), _listed(batch.analogs)
    stat, digitals = batch.stat.tolist(), batch.digitals.tolist()
    for row, time_s in enumerate(batch.time_s.tolist()):
        stations = [
            {
                "name": station.name,
                "idcode": station.idcode,
                "stat": stat[row][at],
                "frequency_hz": hertz[row][at],
                "rocof": rocof[row][at],
                "phasors": [
                    {"name": each.name, "kind": each.kind, "magnitude": magnitudes[row][k], "angle_deg": angles[row][k]}
                    for k, each in enumerate(station.phasors, layout.phasor_starts[at])
                ],
                "analogs": [
                    {"name": each.name, "value": analogs[row][k]}
                    for k, each in enumerate(station.analogs, layout.analog_starts[at])
                ],
                "digitals": digitals[row][layout.digital_starts[at] : layout.digital_starts[at + 1]],
            }
            for at, station in enumerate(layout.stations)
        ]
        time = datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        yield {"time": time, "idcode": layout.idcode, "stations": stations}


def csv_rows(batch: DataBatch) -> Iterator[tuple[object, ...]]:
    """One for each phasor of each frame, under `CSV_HEADER`. A spreadsheet takes no name for a formula."""
    for frame in frame_objects(batch):
        for station in frame["stations"]:
            for phasor in station["phasors"]:
                yield (
                    frame["time"], formula_safe(station["name"]), station["idcode"], formula_safe(phasor["name"]),
                    "A" if phasor["kind"] == "current" else "V", phasor["magnitude"], phasor["angle_deg"],
                    station["frequency_hz"], station["rocof"], station["stat"],
                )  # fmt: skip


def _listed(values: NDArray[np.floating[Any]]) -> list[list[float | None]]:
    return [[value if math.isfinite(value) else None for value in row] for row in values.tolist()]
