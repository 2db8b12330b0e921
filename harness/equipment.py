"""The fixture grid with one of each kind of equipment, and series capacitors for any other."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from detector.grid import BusKind, Grid, load_grid, radial_branches, solve
from detector.grid.model import joined, rows
from pdc_plugin.simulator import Day, draw_day
from pdc_plugin.simulator.today import lines

FOLDER = Path(__file__).parents[1] / "fixtures" / "equipment"
CAPACITORS = 8  # of a day
COMPENSATION = (0.3, 0.6)  # of a line's reactance
LONG_SHARE = 0.3  # of the meshed lines, those with the most ohms


@cache
def equipment_grid(told: bool = True) -> Grid:
    """With its contingency file, or without. Both have the same buses and branches, in the same positions."""
    return load_grid(FOLDER / "grid.raw", contingencies=FOLDER / "grid.con" if told else None)


def equipped_day(grid: Grid, seed: int) -> Day:
    """With its own series capacitors, and taps that the model knows nothing of until the day is `told`."""
    return draw_day(with_series_capacitors(grid, CAPACITORS, np.random.default_rng(seed)), seed, taps=True)


def with_series_capacitors(grid: Grid, count: int, rng: np.random.Generator) -> Grid:
    """Solved, with one at the to end of so many long lines. Each is a new branch, behind a new bus."""
    table, buses = grid.branches, grid.buses
    meshed = np.flatnonzero(lines(grid) & ~radial_branches(grid))
    ohms = (table.impedance_pu.imag * np.maximum(grid.branch_kv, 1) ** 2)[meshed]
    chosen = rng.choice(meshed[ohms >= np.quantile(ohms, 1 - LONG_SHARE)], count, replace=False)
    added, nothing, unnamed = len(buses) + np.arange(count), np.zeros(count, complex), ("",) * count
    junctions = replace(
        rows(buses, table.to_bus[chosen]),
        number=buses.number.max() + 1 + np.arange(count),
        name=unnamed,
        kind=np.full(count, int(BusKind.LOAD)),
        load_pu=nothing,
        shunt_pu=nothing,
    )
    capacitors = replace(
        rows(table, chosen),
        from_bus=added,
        impedance_pu=-1j * rng.uniform(*COMPENSATION, count) * table.impedance_pu[chosen].imag,
        charging_pu=nothing.real,
        from_shunt_pu=nothing,
        to_shunt_pu=nothing,
    )
    to_bus = table.to_bus.copy()
    to_bus[chosen] = added
    branches = joined(replace(table, to_bus=to_bus), capacitors)
    return solve(replace(grid, buses=joined(buses, junctions), branches=branches))
