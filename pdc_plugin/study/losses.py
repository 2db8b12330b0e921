"""What an opening takes out of a day's grid, as the scoring is told it. Times are from the first frame."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from detector.grid import Grid
from detector.grid.topology import islands
from pdc_plugin.simulator import Day
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.study.scoring import Outage, Pair, pair, pairs_of


def outage_of(day: Day, branch: int, opened_s: float, isolated_s: float) -> Outage:
    """Of the circuit that holds a branch. The times are those of its first terminal and its last."""
    return _outage(day, day.equipment.holding(branch).branches, (), opened_s, isolated_s)


def bus_outage(day: Day, bus: int, opened_s: float, isolated_s: float, faulted: int | None = None) -> Outage:
    """`bus` is the model's number. The circuit that holds the branch `faulted` is lost with it."""
    at_bus = day.equipment.bus(day.truth.bus_positions[bus], day.truth.branches.in_service).branches
    also = () if faulted is None else day.equipment.holding(faulted).branches
    return replace(_outage(day, at_bus, also, opened_s, isolated_s), bus=bus)


def _outage(day: Day, opened: Collection[int], also: Collection[int], opened_s: float, isolated_s: float) -> Outage:
    """Its buses, voltage and flow are those of the branch that carried most at the start of the day."""
    grid = day.truth
    branch = max(opened, key=lambda each: abs(_flow_mw(grid, each)))
    name = grid.branch_name(branch)
    return Outage(
        name.from_bus,
        name.to_bus,
        START_S + opened_s,
        START_S + isolated_s,
        kv=float(grid.branch_kv[branch]),
        flow_mw=_flow_mw(grid, branch),
        metered=any(grid.find_branch(each.bus, each.to_bus, each.circuit) in opened for each in day.currents),
        branches=pairs_of(map(grid.branch_name, opened)),
        behind=_every_pair(grid, _dead_without(grid, [*opened, *also])),
    )


def _flow_mw(grid: Grid, branch: int) -> float:
    volts = grid.buses.voltage_pu[grid.branches.ends[branch]]
    return float((volts[0] * (grid.branches.admittance_pu[branch, 0] @ volts).conjugate()).real * grid.base_mva)


def _dead_without(grid: Grid, opened: list[int]) -> list[int]:
    """Those branches, and the ones that they cut off from the larger part of the grid."""
    in_service, ends = grid.branches.in_service.copy(), grid.branches.ends
    in_service[opened] = False
    island = islands(grid.with_service(in_service))
    touched = np.unique(island[ends[opened]])
    cut_off = np.delete(touched, np.bincount(island)[touched].argmax())
    return [*opened, *np.flatnonzero(in_service & np.isin(island[ends[:, 0]], cut_off)).tolist()]


def _every_pair(grid: Grid, branches: Iterable[int]) -> frozenset[Pair]:
    """A three-winding transformer may be named by any two of its buses."""
    buses = ({name.from_bus, name.to_bus, name.third_bus or name.to_bus} for name in map(grid.branch_name, branches))
    return frozenset(pair(*two) for each in buses for two in combinations(each, 2))
