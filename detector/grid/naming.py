"""Records in a model what one source of data says trips together."""

from collections import Counter
from collections.abc import Collection, Container, Iterable
from dataclasses import replace

import numpy as np

from detector.arrays import Bools
from detector.grid.model import Grid, Skipped

MOST_THROUGH = 3  # through branches at a bus with no breakers: a tee
MOST_NAMES = 3  # that are spelled out in the name of a circuit


def circuit_name(grid: Grid, branches: list[int], unnamed: Container[int] = ()) -> str:
    """For one that has none: those of its lines, or else of its transformers, or else of the buses at its ends."""
    table = grid.branches
    named = [branch for branch in branches if table.name[branch] and branch not in unnamed]
    lines = [branch for branch in named if not table.is_transformer[branch]]
    if names := sorted(set(table.name[lines or named].tolist())):
        more = [f"{len(names) - MOST_NAMES} more"] if len(names) > MOST_NAMES else []
        return " + ".join(names[:MOST_NAMES] + more)
    touched = Counter(grid.buses.number[table.ends[branches]].ravel().tolist())
    ends = [bus for bus, count in touched.items() if count == 1]
    return " - ".join(grid.bus_name(bus) or str(bus) for bus in sorted(ends or touched))


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Each repeat gets a number. Letter case does not tell names apart, as people type them."""
    seen, repeats, found = {name.casefold() for name in taken}, Counter[str](), []
    for name in names:
        unique = name
        while unique.casefold() in seen:
            repeats[name] += 1
            unique = f"{name} ({repeats[name] + 1})"
        seen.add(unique.casefold())
        found.append(unique)
    return found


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
    for name, (_, branches) in zip(distinct((name for name, _ in pieces), remaining), pieces, strict=True):
        equipment[branches], sources[name] = name, source
    return replace(
        grid,
        buses=replace(grid.buses, has_breakers=grid.buses.has_breakers | has_breakers),
        branches=replace(table, equipment=equipment.astype(np.str_)),
        equipment_sources=sources,
        skipped=(*grid.skipped, *skipped),
    )
