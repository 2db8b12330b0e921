"""The grid as the page draws it."""

import asyncio
import time
from collections import Counter
from typing import Any

import numpy as np

from detector import Grid, ModelError
from detector.arrays import Complexes
from detector.planning.coverage import Survey
from pdc_plugin.plotting.layout import among_neighbours, layout, on_map
from pdc_plugin.site.model import SiteModel

WIDE = 1.6  # screens are wider than tall
MOSTLY = 0.9  # of the buses must have been drawn before, for the picture to be kept
LONGEST_MEAN_LINE = 1.5  # a fresh layout has about 1
FEWEST_ON_MAP = 3  # buses with coordinates, from which the others are placed among them


class Drawing:
    """Follows the model. The picture keeps still from one case to the next, though the buses' order may not."""

    def __init__(self, model: SiteModel) -> None:
        self._places: dict[object, complex] = {}
        self._draw(model)

    @property
    def version(self) -> int:
        return self._version + self._blind.done()

    def follow(self, model: SiteModel) -> None:
        if not model.has_files_of(self._model) and self._grid.done() and self._blind.done():
            self._draw(model)

    async def view(self) -> dict[str, Any]:
        version, blind = self.version, self._blind.result() if self._blind.done() else None
        return await asyncio.shield(self._grid) | {"version": version, "blind": blind}

    def _draw(self, model: SiteModel) -> None:
        self._model, self._version = model, time.time_ns() // 1_000_000
        self._grid = asyncio.ensure_future(asyncio.to_thread(lambda: grid_view(model, self._positions(model))))
        self._blind = asyncio.ensure_future(asyncio.to_thread(blind_branches, model))

    def _positions(self, model: SiteModel) -> Complexes:
        grid, buses = model.grid, model.grid.buses
        if (
            model.positions is not None
            and len(np.unique(model.positions[np.isfinite(model.positions)])) >= FEWEST_ON_MAP
        ):
            return on_map(grid, model.positions)
        named = list(zip(buses.name, buses.base_kv.tolist(), strict=True))
        counts = Counter(named)
        keys = [
            key if key[0] and counts[key] == 1 else bus for key, bus in zip(named, buses.number.tolist(), strict=True)
        ]
        known = np.array([self._places.get(key, complex("nan")) for key in keys])
        if np.isfinite(known).mean() > MOSTLY and _is_untangled(kept := among_neighbours(grid, known), grid):
            place = kept
        else:
            place = layout(grid)
        self._places = dict(zip(keys, place.tolist(), strict=True))
        return np.asarray(WIDE * place.real + 1j * place.imag)


def _is_untangled(place: Complexes, grid: Grid) -> bool:
    """Not so if the same numbers now stand for other buses."""
    return bool(np.abs(np.diff(place[grid.branches.ends])).mean() < LONGEST_MEAN_LINE)


def grid_view(model: SiteModel, places: Complexes) -> dict[str, Any]:
    grid, scope, spots = model.grid, model.scope, np.round(places, 3).tolist()
    own = scope.buses(grid) if scope else np.ones(len(grid.buses), np.bool_)
    buses = zip(
        grid.buses.number.tolist(), grid.buses.name, spots, grid.buses.base_kv.tolist(), own.tolist(), strict=True
    )
    ends, kv = grid.branches.ends, grid.buses.base_kv
    states = zip(ends.tolist(), grid.branches.in_service.tolist(), kv[ends].min(axis=1).tolist(), strict=True)
    areas = np.unique(grid.buses.area[own]).tolist() if scope.areas or scope.zones or scope.owners else []
    return {
        "buses": [
            {
                "number": None if bus in grid.stars else bus,
                "name": name,
                "x": at.real,
                "y": -at.imag,
                "kv": level,
                "own": ours,
            }
            for bus, name, at, level, ours in buses
        ],
        "branches": [
            {"ends": pair, "label": grid.branch_name(at).label, "in_service": on, "kv": level or float(kv[pair].max())}
            for at, (pair, on, level) in enumerate(states)
        ],
        "circuits": _circuits(model),
        "pmus": [
            {"name": entry.sensor.name, "bus": grid.bus_positions[entry.sensor.bus]} for entry in model.mapping.voltages
        ],
        "scope": {"words": str(scope), "areas": areas, "min_kv": scope.min_kv} if scope else None,
    }


def _circuits(model: SiteModel) -> list[dict[str, Any]]:
    """The known equipment that is more than a branch, or has a name of its own."""
    finder, names = model.finder, model.grid.branches.equipment
    known = dict.fromkeys(map(finder.equipment.holding, np.flatnonzero(model.grid.branches.in_service).tolist()))
    described = {each: finder.described(each) for each in known if len(each.branches) > 1 or names[each.first]}
    return [
        {"label": named.label, "title": named.title, "kv": named.kv, "branches": element.branches}
        for element, named in described.items()
    ]


def blind_branches(model: SiteModel) -> list[int]:
    """Those in the site's scope whose outage these PMUs would not call one."""
    buses = [each.sensor.bus for each in model.mapping.voltages]
    currents = [each.sensor for each in model.mapping.currents]
    try:
        survey = Survey(model.grid, buses, currents, scope=model.scope)
    except ModelError:  # too large to work out
        return []
    return survey.undetected()
