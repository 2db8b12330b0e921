"""Proposes a mapping from names and voltage levels. Names suggest a bus and never prove it."""

import csv
import difflib
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from detector.arrays import Complexes, Floats
from detector.grid import Grid
from pdc_plugin.mapping.rows import FORMAT_VERSION
from pdc_plugin.onboarding import levels
from pdc_plugin.onboarding.quantities import StationPhasors
from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.text import formula_safe, name_key
from protocol import Station

_FILLERS = re.compile(r"\b(?:pmu|sub|substation|station|stn|bus|ss|kv|to|line|ln)\b")
LIKE = 0.8  # names at least this alike may be the same


@dataclass(frozen=True)
class Row:
    station: str
    channel: str
    bus: int | None
    to_bus: int | None
    circuit: str
    idcode: int | None
    note: str


class _Names:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._buses = defaultdict[str, list[int]](list)
        for number, name in zip(grid.buses.number.tolist(), grid.buses.name, strict=True):
            if letters := _letters(name):
                self._buses[letters].append(number)

    def suggest(self, text: str) -> list[tuple[list[int], str, bool]]:
        """Groups of buses, each with the reason, and whether that reason is good enough to fill the row in."""
        letters, found = _letters(text), []
        numbers = [int(each) for each in re.findall(r"\d{1,12}", re.sub(r"(?i)\d+ ?kv", "", text))]
        numbers = [bus for bus in numbers if bus in self.grid.bus_positions and bus not in self.grid.stars]
        if letters in self._buses:
            same = [bus for bus in self._buses[letters] if _squeezed(self.grid.bus_name(bus)) == _squeezed(text)]
            found.append((same or self._buses[letters], "the name is the same", True))
        elif len(letters) >= 4:
            close = difflib.get_close_matches(letters, self._buses, 3, LIKE)
            close += [
                name
                for name in self._buses
                if len(name) >= 4 and (name.startswith(letters) or letters.startswith(name))
            ]
            found.append(
                ([bus for name in dict.fromkeys(close) for bus in self._buses[name]], "the name is similar", True)
            )
        found.append((numbers, "the name has its number", not letters or "bus" in text.lower()))
        return [each for each in found if each[0]]

    def label(self, bus: int) -> str:
        return f"{bus} {self.grid.bus_name(bus)}".strip()

    def kv(self, bus: int) -> float:
        return float(self.grid.buses.base_kv[self.grid.bus_positions[bus]])


def propose(grid: Grid, samples: Sequence[Sample]) -> list[Row]:
    names, rows = _Names(grid), list[Row]()
    uses = Counter(name_key(each.name) for sample in samples for each in sample.batches[0].configuration.stations)
    for sample in samples:
        batch = sample.batch
        layout, sizes = batch.configuration, np.nan_to_num(np.abs(batch.phasors))
        sizes = np.quantile(sizes, 0.75, axis=0)
        voltages = sizes[[channel.kind == "voltage" for channel in layout.phasors]]
        scale = levels.CONVENTIONS[levels.commonest_convention(voltages, np.unique(grid.buses.base_kv)[None, :])]
        for station, first in zip(layout.stations, layout.phasor_starts, strict=False):
            idcode = station.idcode if uses[name_key(station.name)] > 1 else None
            own = slice(first, first + len(station.phasors))
            fullest = np.isfinite(batch.phasors[:, own]).sum(axis=1).argmax()
            rows += _station_rows(names, station, batch.phasors[fullest, own], sizes[own], scale, idcode)
    return rows


def station_places(rows: Sequence[Row], samples: Sequence[Sample]) -> dict[int, tuple[float, float]]:
    """The latitude and longitude of each proposed bus whose PMU gives them."""
    details = {each.name: each.details for sample in samples for each in sample.batches[0].configuration.stations}
    return {
        row.bus: (known.latitude_deg, known.longitude_deg)
        for row in rows
        if row.bus is not None and row.idcode is None
        if (known := details[row.station]).latitude_deg is not None and known.longitude_deg is not None
        if (known.latitude_deg or known.longitude_deg)
        and abs(known.latitude_deg) <= 90
        and abs(known.longitude_deg) <= 360
    }


def _station_rows(
    names: _Names, station: Station, frame: Complexes, sizes: Floats, scale: float, idcode: int | None
) -> Iterator[Row]:
    homes, phasors = set(), StationPhasors(station.phasors, frame)
    for label, channels in phasors.quantities("voltage"):
        first = station.phasors[channels[0]].name
        bus, note = _choose(names, station.name, first, float(sizes[list(channels)].max()), scale)
        if bus is not None:
            homes.add(bus)
        yield Row(station.name, label, bus, None, "", idcode, note)
    for label, channels in phasors.quantities("current"):
        if len(lines := _lines(names, homes, station.phasors[channels[0]].name)) == 1:
            yield Row(station.name, label, *lines[0], idcode, "guess: the name suggests the far end")
        else:
            note = "optional: for a line's current, fill in bus, to_bus and circuit"
            yield Row(station.name, label, None, None, "", idcode, note)


def _lines(names: _Names, homes: set[int], channel: str) -> list[tuple[int, int, str]]:
    """The bus, far end and circuit of each branch from `homes` to a bus that a current's name suggests."""
    bare = re.sub(r"(?i)(?<![a-z\d])I[1ABC+P]?(?![a-z\d])|\+SI|\bAPI\b|/\w+$", " ", channel)
    far = [bus for buses, _, _ in names.suggest(bare) for bus in buses] if homes else []
    ends, lines = names.grid.buses.number[names.grid.branches.ends], []
    for near, other in (ends.T, ends.T[::-1]):
        for at in np.flatnonzero(np.isin(near, list(homes)) & np.isin(other, far)):
            lines.append((int(near[at]), int(other[at]), names.grid.branches.circuit[at]))
    return lines


def _choose(names: _Names, station: str, channel: str, size: float, scale: float) -> tuple[int | None, str]:
    if not size:
        return None, "doubtful: the channel has no value now"
    unscaled = levels.is_unscaled(size) and not any(levels.fits(size * scale, names.grid.buses.base_kv))
    kv = None if unscaled else size * scale
    level = "" if kv is None else f"; it reads {kv:.0f} kV"
    groups = names.suggest(station) or [each for each in names.suggest(channel) if each[1] != "the name has its number"]
    for buses, reason, enough in groups:
        fitting = [bus for bus in buses if kv is None or not names.kv(bus) or levels.fits(kv, names.kv(bus))]
        if len(fitting) == 1 and enough:
            return fitting[0], f"guess: {reason} (bus {names.label(fitting[0])}){level}"
        if fitting:
            return None, f"doubtful: perhaps {_listed(names, fitting)}{level}"
    if groups:
        return None, f"doubtful: the name suggests {_listed(names, groups[0][0])}{level}"
    return None, f"doubtful: no bus has a name like this{level}"


def _listed(names: _Names, buses: list[int]) -> str:
    return " or ".join(f"{names.label(bus)} ({names.kv(bus):g} kV)" for bus in buses[:4])


def _letters(name: str) -> str:
    return _FILLERS.sub("", re.sub(r"[\W\d_]+", " ", name_key(name))).replace(" ", "")


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name_key(name))


def mapping_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    text.write(f"# pdc-plugin mapping, version {FORMAT_VERSION}\n")
    table = csv.writer(text, lineterminator="\n")
    table.writerow(Row.__annotations__)
    table.writerows([formula_safe(cell) if isinstance(cell, str) else cell for cell in astuple(row)] for row in rows)
    return text.getvalue()
