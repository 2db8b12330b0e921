"""What a solved case does not state, but its stored voltages show."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from detector.arrays import Complexes, Ints, sum_by
from detector.grid import Grid
from detector.grid.raw.converters import SOLVED_MVA
from detector.grid.stored import generated_pu, is_flat, mismatch_mva, needed_pu, tolerance_mva
from detector.grid.topology import components

CLOCK_HOUR_RAD = math.radians(30)


def clock_shifts_rad(clocks: Sequence[int], voltages: Sequence[complex]) -> list[float]:
    """The shift to add to each winding of a transformer, which is none if its clocks are not in the stored angles.

    Some programs solve with the vector group's shift and some without, and they differ over which end carries it.
    The reading is taken that best lines up `voltages`, those behind the windings' taps, which are 0 where unknown.
    """

    def alignment(shifts_rad: list[float]) -> float:
        ends = zip(voltages, shifts_rad, strict=True)
        return round(abs(sum(cmath.rect(1, cmath.phase(voltage) + shift) for voltage, shift in ends if voltage)), 9)

    return max(
        ([sign * CLOCK_HOUR_RAD * (clock - clocks[0]) for clock in clocks] for sign in (0, 1, -1)), key=alignment
    )


def is_solved_elsewhere(grid: Grid, buses: list[int]) -> bool:
    """Whether the stored voltages are a solution, to judge by the buses other than these positions."""
    sources = grid.generators.bus[grid.generators.in_service]
    others = np.delete(mismatch_mva(grid), [*buses, *sources])
    return not is_flat(grid) and (len(others) == 0 or bool(np.quantile(others, 0.25) < SOLVED_MVA))


def with_shown_loads(grid: Grid, buses: list[int]) -> Grid:
    """The loads at these positions are corrected so that their buses balance."""
    at = np.array(buses)
    load_pu = grid.buses.load_pu - sum_by(at, _shortfall_pu(grid, at), len(grid.buses))
    return replace(grid, buses=replace(grid.buses, load_pu=load_pu))


def with_shown_outputs(grid: Grid, unstated: list[int]) -> Grid:
    """In a solved case these generators give what balances their buses, since any of them may have been a slack."""
    if is_flat(grid) or (mismatch_mva(grid) > tolerance_mva(grid)).any():
        return grid
    power_pu = grid.generators.power_pu.copy()
    power_pu[unstated] += _shortfall_pu(grid, grid.generators.bus[unstated])
    return replace(grid, generators=replace(grid.generators, power_pu=power_pu))


def _shortfall_pu(grid: Grid, at: Ints) -> Complexes:
    """For devices at the positions `at`, each one's equal part of the power that its bus lacks."""
    node = components(len(grid.buses), grid.branches.ends[grid.branches.is_jumper & grid.branches.in_service])
    lacking_pu = sum_by(node, needed_pu(grid) - generated_pu(grid), len(node))
    return np.asarray(lacking_pu[node[at]] / np.bincount(node[at])[node[at]])
