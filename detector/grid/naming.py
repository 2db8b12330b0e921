"""Records in a model what one source of data says trips together."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from detector.arrays import Bools
from detector.grid.model import Grid, Skipped


def with_equipment(
    grid: Grid,
    source: str,
    pieces: Iterable[tuple[str, Collection[int]]],
    has_breakers: Bools,
    skipped: Iterable[Skipped] = (),
) -> Grid:
    """Each piece is a name and its branches. A name that is taken gets a number, as equal names trip together.

    A single branch that has a name keeps it. `has_breakers` (buses,) adds to what the model says.
    """
    table = grid.branches
    pieces = [(name, list(each)) for name, each in pieces if len(each) > 1 or not table.name[min(each)]]
    equipment = table.equipment.astype(object)
    equipment[[branch for _, branches in pieces for branch in branches]] = ""
    remaining = set(equipment.tolist())
    sources = {name: origin for name, origin in grid.equipment_sources.items() if name in remaining}
    repeats: dict[str, int] = {}
    for name, branches in pieces:
        unique = name
        while unique in sources or unique in remaining:
            repeats[name] = repeats.get(name, 1) + 1
            unique = f"{name} ({repeats[name]})"
        equipment[branches], sources[unique] = unique, source
    return replace(
        grid,
        buses=replace(grid.buses, has_breakers=grid.buses.has_breakers | has_breakers),
        branches=replace(table, equipment=equipment.astype(np.str_)),
        equipment_sources=sources,
        skipped=(*grid.skipped, *skipped),
    )
