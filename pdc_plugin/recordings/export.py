"""Data frames as JSON objects and as CSV rows."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.recording import Recording
from pdc_plugin.recordings.writer import write_recording
from pdc_plugin.system.files import replacing
from pdc_plugin.text import formula_safe, safe
from protocol import DataBatch, describe_stat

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
                numbers = phasor["magnitude"], phasor["angle_deg"], station["frequency_hz"], station["rocof"]
                yield (
                    frame["time"], _cell(station["name"]), station["idcode"], _cell(phasor["name"]),
                    "A" if phasor["kind"] == "current" else "V",
                    *("" if number is None else f"{number:.12g}" for number in numbers), station["stat"],
                )  # fmt: skip


def _cell(name: str) -> str:
    return formula_safe(safe(name))


def _listed(values: NDArray[np.floating[Any]]) -> list[list[float | None]]:
    return [[value if math.isfinite(value) else None for value in row] for row in values.tolist()]


def frame_lines(frame: dict[str, Any]) -> Iterator[str]:
    """One of `frame_objects`, for people."""
    for station in frame["stations"]:
        hertz = "no frequency" if station["frequency_hz"] is None else f"{station['frequency_hz']:.3f} Hz"
        phasors = (
            f"{each['name']} "
            + (
                "missing"
                if each["magnitude"] is None
                else f"{each['magnitude']:.1f} {'A' if each['kind'] == 'current' else 'V'} at {each['angle_deg']:.3f}°"
            )
            for each in station["phasors"]
        )
        yield "  ".join(
            [frame["time"], station["name"], hertz, *phasors, *(f"[{word}]" for word in describe_stat(station["stat"]))]
        )


def write_csv(batches: Iterable[DataBatch], output: TextIO) -> None:
    table, started = csv.writer(output, lineterminator="\n"), False
    for batch in batches:
        if not started:
            table.writerow(CSV_HEADER)
            started = True
        table.writerows(csv_rows(batch))


def convert(recording: Recording, path: Path, advance: Callable[[float], None]) -> None:
    """To the format that `path` ends in, with `advance` told of the bytes read. CSV gets Excel's mark of UTF-8."""
    if path.suffix.lower() not in (".csv", ".c37"):
        raise InputError(f"{path}: the output's name should end in .csv or .c37")
    if path.exists() and path.samefile(recording.name):
        raise InputError(f"{path}: the output would replace the recording; choose another name")
    with replacing(path) as partial:
        batches = recording.reporting_to(advance)
        if path.suffix.lower() == ".c37":
            write_recording(partial, batches)
        else:
            with partial.open("w", encoding="utf-8-sig", newline="") as file:
                write_csv(batches, file)
