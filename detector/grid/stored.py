"""How well the voltages that a file stores fit the rest of it."""

from dataclasses import replace

import numpy as np

from detector.arrays import Complexes, Floats, Ints, sum_by
from detector.errors import listing
from detector.grid.model import BusKind, Grid
from detector.grid.topology import components

NOTABLE_MVA = 1.0  # ten times the tolerance to which cases are usually solved
ROUNDING_PU = 5e-6  # PSS/E writes a voltage to five decimals


def is_flat(grid: Grid) -> bool:
    """Whether the stored voltages are placeholders: no branch in service has an angle across it."""
    angle = np.angle(grid.buses.voltage_pu)[grid.branches.ends[grid.branches.in_service]]
    return bool(np.allclose(angle[:, 0], angle[:, 1], rtol=0, atol=1e-12))


def needed_pu(grid: Grid) -> Complexes:
    """(buses,): V·conj(YV) + load, which is what the generators must give for the grid's voltages to hold."""
    voltage = grid.buses.voltage_pu
    return np.asarray(voltage * (grid.admittance_matrix() @ voltage).conj() + grid.buses.load_pu)


def generated_pu(grid: Grid) -> Complexes:
    """(buses,): what the generators in service give."""
    machines = grid.generators
    return sum_by(machines.bus, machines.power_pu * machines.in_service, len(grid.buses))


def mismatch_mva(grid: Grid) -> Floats:
    """(buses,): |V·conj(YV) + load| at the grid's voltages; 0 at isolated buses and where a generator runs.

    Buses that a jumper holds at one voltage count as one, since the voltages do not tell what flows between them.
    """
    node = _nodes(grid)
    total = np.abs(sum_by(node, needed_pu(grid), len(node)))
    total[node[grid.generators.bus[grid.generators.in_service]]] = 0
    return np.where(grid.buses.kind == BusKind.ISOLATED, 0.0, total[node] * grid.base_mva)


def tolerance_mva(grid: Grid) -> Floats:
    """(buses,): the mismatch that a solved case may show. Rounded voltages leave several MVA across a short line."""
    return np.asarray(NOTABLE_MVA + ROUNDING_PU * abs(grid.admittance_matrix()).sum(axis=1) * grid.base_mva)


def with_solved_slack(grid: Grid) -> Grid:
    """In a case that is solved but for its slack generators' stored output, they give what the voltages show.

    If other generators' outputs do not fit either, the dispatch was changed after solving. It is kept, with a warning.
    """
    tolerance = tolerance_mva(grid)
    if is_flat(grid) or (mismatch_mva(grid) > tolerance).any():
        return grid
    node, machines, is_slack = _nodes(grid), grid.generators, grid.buses.kind == BusKind.SLACK
    short_pu = sum_by(node, needed_pu(grid) - generated_pu(grid), len(node)).real[node]
    stale = (np.abs(short_pu) * grid.base_mva > tolerance) & ~np.isin(node, node[is_slack])
    if stale.any():
        warning = (
            "the generators' stored outputs are used, though the stored voltages were solved for others: "
            f"bus {listing(grid.buses.number[stale].tolist())}"
        )
        return replace(grid, warnings=(*grid.warnings, warning))
    taking = machines.in_service & is_slack[machines.bus]
    share = taking / np.bincount(machines.bus, taking).clip(1)[machines.bus]
    return replace(grid, generators=replace(machines, power_pu=machines.power_pu + share * short_pu[machines.bus]))


def _nodes(grid: Grid) -> Ints:
    voltage, branches = grid.buses.voltage_pu, grid.branches
    tied = branches.is_jumper & branches.in_service & (voltage[branches.from_bus] == voltage[branches.to_bus])
    return components(len(voltage), branches.ends[tied])
