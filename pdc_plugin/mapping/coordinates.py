"""Where the buses are on a map, from a table or from the model."""

import math
from pathlib import Path

import numpy as np

from detector.arrays import Complexes
from detector.encoding import encoding_hint
from detector.errors import listing
from detector.grid import Grid
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import BusFinder
from pdc_plugin.mapping.rows import HEADINGS
from pdc_plugin.mapping.tables import read_table
from pdc_plugin.text import name_key

_HEADINGS = {
    "bus": (*HEADINGS["bus"], "number", *HEADINGS["bus_name"], "name"),
    "kv": HEADINGS["kv"],
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "x": ("x",),
    "y": ("y",),
}
_LIMITS = {"latitude": 90.0, "longitude": 360.0, "x": 1e12, "y": 1e12}
LISTED_ROWS = 8  # of those with no usable coordinates


def map_positions(grid: Grid, path: Path | None) -> tuple[Complexes, list[str]]:
    """East + j north of each bus in any one unit, NaN where it is unknown; and warnings."""
    if path is None:
        return _projected(grid.buses.location_deg), []
    table = read_table(path, _HEADINGS, [("bus", "latitude", "longitude"), ("bus", "x", "y")])
    on_globe = "x" not in table.headings or any("latitude" in cells for _, cells in table.rows)
    axes = ("longitude", "latitude") if on_globe else ("x", "y")
    finder = BusFinder(grid)
    places = np.full(len(grid.buses), complex("nan"))
    unknown: list[str] = []
    unreadable: list[str] = []
    for place, cells in table.rows:
        if not any(axis in cells for axis in axes):
            continue
        is_total = place in table.totals
        try:
            position = grid.bus_positions.get(finder.number(cells.get("bus", ""), cells.get("kv", "")))
        except InputError:
            if not is_total:
                unknown.append(cells.get("bus", "")[:40])
            continue
        if position is None or (is_total and np.isfinite(places[position])):
            continue
        east, north = (_number(cells.get(axis, "")) for axis in axes)
        for axis, value in zip(axes, (east, north), strict=True):
            if abs(value) <= _LIMITS[axis] or is_total:
                continue
            found = repr(cells[axis][:40]) if axis in cells else "blank"
            fault = f"{place}: {axis} should be a decimal number within ±{_LIMITS[axis]:g}, not {found}"
            if not math.isnan(value):  # swapped columns or another unit, which would misplace the other rows too
                raise InputError(fault)
            unreadable.append(fault)
        is_none = on_globe and east == north == 0  # as exports give it
        if abs(east) <= _LIMITS[axes[0]] and abs(north) <= _LIMITS[axes[1]] and not is_none:
            places[position] = complex(east, north)
    if unreadable and not np.isfinite(places).any():
        raise InputError(unreadable[0])
    warnings = [f"{fault}; the bus is drawn among its neighbours" for fault in unreadable[:LISTED_ROWS]]
    if len(unreadable) > LISTED_ROWS:
        warnings.append(f"{path}: {len(unreadable) - LISTED_ROWS} more coordinates are blank or not numbers")
    if unknown:
        hint = encoding_hint(" ".join(unknown), grid.buses.name)
        warnings.append(f"{path}: not found among the model's buses: {listing(unknown)}{hint}")
    return _projected(places) if on_globe else places, warnings


def _number(cell: str) -> float:
    try:
        return float(name_key(cell).replace(",", ".").replace("\u2212", "-").rstrip("°"))
    except ValueError:
        return math.nan


def _projected(places_deg: Complexes) -> Complexes:
    """Equirectangular, true to shape at the grid's own latitude, and unbroken at the date line."""
    known = places_deg[np.isfinite(places_deg)]
    if not len(known):
        return places_deg
    east_deg = (places_deg.real - known[0].real + 180) % 360 - 180
    return np.asarray(east_deg * math.cos(math.radians(known.imag.mean())) + 1j * places_deg.imag)
