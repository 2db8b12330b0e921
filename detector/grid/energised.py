"""The part of a model that a power flow can be posed on."""

from dataclasses import replace
from itertools import compress

import numpy as np

from detector.arrays import Bools, Ints
from detector.errors import ModelError, listing
from detector.grid.model import BusKind, Grid, within
from detector.grid.topology import islands


def energised(grid: Grid) -> Grid:
    """The islands that have a generator in service, each with one slack bus. Other buses are left out."""
    island = islands(grid)
    sources = grid.generators.bus[grid.generators.in_service]
    alive = np.isin(island, island[sources]) & (grid.buses.kind != BusKind.ISOLATED)
    if not alive.any():
        raise ModelError("the model has no generator in service, so no bus has a voltage: check the generators' status")
    if not alive.all():
        grid = _only(grid, alive)
    if not grid.branches.in_service.any():
        raise ModelError("the model has no energised branch in service: check the branches' status")
    return _with_one_slack_each(grid)


def _only(grid: Grid, alive: Bools) -> Grid:
    dead = grid.buses.number[~alive].tolist()
    lost_mw = grid.buses.load_pu[~alive & (grid.buses.kind != BusKind.ISOLATED)].real.sum() * grid.base_mva
    load = f", with {lost_mw:.1f} MW of load" if lost_mw else ""
    return replace(
        within(grid, alive),
        dead_buses={**grid.dead_buses, **dict(zip(dead, compress(grid.buses.name, ~alive), strict=True))},
        warnings=(*grid.warnings, f"left out as isolated or cut off from every generator{load}: bus {listing(dead)}"),
    )


def _with_one_slack_each(grid: Grid) -> Grid:
    """An island keeps its own slack bus if a generator runs there, and otherwise takes its largest generator's."""
    island, stated = islands(grid), grid.buses.kind
    running = grid.generators.in_service
    has_generator = np.bincount(grid.generators.bus[running], minlength=len(island)) > 0
    output = np.bincount(grid.generators.bus[running], grid.generators.power_pu.real[running], len(island))
    preferred = np.lexsort((-output, stated != BusKind.SLACK, ~has_generator))
    slack: Ints = preferred[np.unique(island[preferred], return_index=True)[1]]
    kind = np.where(has_generator & (stated != BusKind.LOAD), BusKind.GENERATOR, BusKind.LOAD).astype(np.int64)
    kind[slack] = BusKind.SLACK
    warnings = list(grid.warnings)
    if len(chosen := grid.buses.number[slack[stated[slack] != BusKind.SLACK]]):
        warnings.append(f"taken as slack for an island that has none with a generator: bus {listing(chosen.tolist())}")
    if len(slack) > 1:
        sizes = sorted(np.bincount(island).tolist(), reverse=True)
        warnings.append(f"the grid is {len(slack)} separate islands, with bus counts of {listing(sizes)}")
    return replace(grid, buses=replace(grid.buses, kind=kind), warnings=tuple(dict.fromkeys(warnings)))
