"""Recordings, live streams and events as pandas tables. Needs the extra `pandas`."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from os import PathLike
from typing import Any

import numpy as np

from detector.events import Event
from pdc_plugin.candidates import EQUIPMENT_COLUMNS, equipment_cells
from pdc_plugin.errors import InputError
from pdc_plugin.faults import FAULT_COLUMNS, fault_cells
from pdc_plugin.onboarding.sampling import sample_sources
from pdc_plugin.recordings import CsvOptions, Recording
from pdc_plugin.site.loading import source_from_url
from pdc_plugin.system.extras import needing
from protocol import DataBatch

__all__ = ["events_table", "frames_table", "recording_table", "stream_table"]

DataFrame = Any  # pandas is imported only when a table is asked for
_LINE = "from_bus", "to_bus", "circuit", "from_name", "to_name", "kv", "area", "probability", "flow_mw", "name", "mrid"
_OWN = "event_time", "frame_time", "type", "state", "id", "kind", "message", "planned", "pmus", "buses", "recording"


def recording_table(path: str | PathLike[str], options: CsvOptions | None = None) -> DataFrame:
    """A recording of any format, as `frames_table` gives it. The whole of it is held in memory."""
    _pandas()
    return frames_table(Recording(path, options))


def stream_table(url: str, seconds: float, idcode: int = 1, **keys: Any) -> DataFrame:
    """So many seconds of a live stream, as `frames_table` gives them. `keys` are those of a `[[source]]`."""
    _pandas()
    if not 0 < seconds < math.inf:
        raise InputError(f"give the seconds to listen for, not {seconds}")
    (sample,) = sample_sources([source_from_url(url, idcode, **keys)], seconds, most_frames=math.inf)
    if sample.problem:
        raise InputError(f"{url}: {sample.problem}")
    return frames_table(sample.batches)


def frames_table(batches: Iterable[DataBatch]) -> DataFrame:
    """A row for each time, in UTC. Columns are named like `ALDER:V1:magnitude`, `:angle_deg`, and `ALDER:stat`.

    Values are as they were sent: look at `stat` before you trust one.
    """
    pandas = _pandas()
    runs = (DataBatch.concatenate(list(run)) for _, run in groupby(batches, lambda each: each.configuration))
    if not (tables := [pandas.DataFrame(_columns(each), _index(each)) for each in runs]):
        return pandas.DataFrame()
    return tables[0] if len(tables) == 1 else pandas.concat(tables).groupby(level=0).first()


def events_table(events: Iterable[Event]) -> DataFrame:
    """A row for each report, with its best candidate in columns."""
    of_line = "line", *_LINE, *EQUIPMENT_COLUMNS
    rows = []
    for event in events:
        best = next(iter(event.candidates), None)
        line = {"line": best.label, **vars(best), **equipment_cells(best)} if best else {}
        rows.append([*(getattr(event, name) for name in _OWN), *map(line.get, of_line), *fault_cells(event).values()])
    table = _pandas().DataFrame(rows, columns=[*_OWN, *of_line, *FAULT_COLUMNS])
    whole = "from_bus", "to_bus", "area", "fault_from_bus", "fault_to_bus", "fault_bus"
    return table.astype(dict.fromkeys(whole, "Int64"))


def _index(batch: DataBatch) -> Any:
    return _pandas().to_datetime(np.rint(batch.time_s * 1e6).astype(np.int64), unit="us", utc=True).rename("time")


def _columns(batch: DataBatch) -> dict[str, Any]:
    configuration, columns, seen = batch.configuration, {}, Counter[str]()
    for at, station in enumerate(configuration.stations):
        own = []
        for column, channel in enumerate(station.phasors, configuration.phasor_starts[at]):
            phasors = batch.phasors[:, column]
            own += [
                (f"{channel.name}:magnitude", np.abs(phasors)),
                (f"{channel.name}:angle_deg", np.angle(phasors, True)),
            ]
        own += [(name, getattr(batch, name)[:, at]) for name in ("frequency_hz", "rocof", "stat")]
        own += [
            (each.name, batch.analogs[:, column])
            for column, each in enumerate(station.analogs, configuration.analog_starts[at])
        ]
        first = configuration.digital_starts[at]
        own += [(f"digital {word + 1}", batch.digitals[:, first + word]) for word in range(len(station.digitals))]
        for name, values in own:
            seen[whole := f"{station.name}:{name}"] += 1
            columns[whole + f" #{seen[whole]}" * (seen[whole] > 1)] = values
    return columns


def _pandas() -> Any:
    with needing("pandas", "a table"):
        import pandas
    return pandas
