"""Where in a model an event's equipment is, and what it leaves without supply."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from detector import Candidate, ModelError
from detector.events import BranchName
from detector.grid import Grid
from detector.grid.topology import components, islands
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.circuits import CircuitFinder


def branches_in(finder: CircuitFinder, candidate: Candidate) -> dict[int, bool]:
    """Those of its branches that this model has, each with whether it is open. The others are live."""
    found = {}
    for name in candidate.branches:
        ends = (name.from_bus, name.to_bus) if name.third_bus is None else (name.from_bus,)
        if (branch := _find(finder, name)) is not None:
            is_open = not candidate.open_at or any(bus in candidate.open_at for bus in ends)
            found[branch] = is_open and name.label not in candidate.restored
    return found


def cut_off(grid: Grid, opened: Collection[int]) -> list[int]:
    """The buses that these open branches part from the larger side of their island. Star points are left out."""
    if not opened:
        return []
    closed = grid.branches.in_service.copy()
    closed[list(opened)] = False
    part = components(len(grid.buses), grid.branches.ends[closed])
    by_size = np.argsort(-np.bincount(part)[part], kind="stable")
    supplied = part[by_size[np.unique(islands(grid)[by_size], return_index=True)[1]]]
    return [
        bus for bus in np.flatnonzero(~np.isin(part, supplied)).tolist() if grid.buses.number[bus] not in grid.stars
    ]


def _find(finder: CircuitFinder, name: BranchName) -> int | None:
    """By its numbers if the names agree, or else by its names, as the buses may have been renumbered since."""
    grid = finder.grid
    with suppress(ModelError):
        branch = grid.find_branch(name.from_bus, name.to_bus, name.circuit)
        now = grid.branch_name(branch)
        if {now.from_name, now.to_name} == {name.from_name, name.to_name}:
            return branch
    with suppress(InputError):
        return grid.find_branch(*finder.buses.branch(name.from_name, name.to_name, name.circuit))
    return None
