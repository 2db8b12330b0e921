"""Where the next PMUs should go."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from detector.errors import ModelError
from detector.grid import Grid, Scope
from detector.parameters.whole import SHIPPED
from detector.planning.districts import by_districts
from detector.planning.limits import fits
from detector.planning.selection import Task


@dataclass(frozen=True)
class Addition:
    """One more PMU, and what it would gain."""

    bus: int
    name: str
    expected_lines: float  # that would be named, of the circuits that are not radial, with this PMU and those before


def place(
    grid: Grid,
    existing: Sequence[int],
    count: int,
    *,
    excluded: Sequence[int] = (),
    noise_deg: float = 0.003,
    advance: Callable[[float], None] = lambda _: None,
    scope: Scope | None = None,
) -> list[Addition]:
    """`count` more buses in `scope`, the most useful to its lines first. The PMUs at `existing` stay."""
    if unknown := [bus for bus in existing if bus not in grid.bus_positions]:
        raise ModelError(f"there is no energised bus {unknown[0]} in the model")
    scope = scope or Scope()
    placed = np.array([grid.bus_positions[bus] for bus in dict.fromkeys(existing)], np.int64)
    free = np.flatnonzero(scope.buses(grid) & ~np.isin(grid.buses.number, [*existing, *excluded]))
    if not 1 <= count <= len(free):
        raise ModelError(f"{count} PMUs cannot be added: {len(free)} buses are free")
    whole = Task(grid, placed, free, np.flatnonzero(scope.branches(grid)), noise_deg, SHIPPED)
    if fits(whole.reduction.grid, len(placed) + len(free)):
        chosen, expected = whole.solve(count, advance)
    else:
        chosen, expected = by_districts(whole, count, advance)
    numbers = grid.buses.number[chosen].tolist()
    return [Addition(bus, grid.bus_name(bus), float(named)) for bus, named in zip(numbers, expected[1:], strict=True)]
