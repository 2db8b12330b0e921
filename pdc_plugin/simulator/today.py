"""Today's grid, drawn from a planning case: less load, another dispatch, and lines out for maintenance."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from detector.arrays import Bools, Floats, Ints
from detector.errors import ModelError
from detector.grid import BusKind, Grid, radial_branches, solve
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.events import require, require_branch

MAX_SCATTER = 0.5
MAX_LOAD_LEVEL = 2.0
MAX_MAINTENANCE = 0.1
WEATHER = (0.2, 1.0)  # what a wind or solar plant gives, as a share of its output in the planning case
IDLE_SHARE = 0.5  # the chance that a machine is shut down, over the share of the planning case's load that is gone
BALANCING_PASSES = 8  # units at their limits leave the rest to the others
ATTEMPTS = 12
CALMING = 0.75  # each draw that no operator would accept is followed by one with this much of its scatter
HIGH_VOLTAGE_PU = 0.02  # over the planning case's highest: there operators switch capacitors out
CAPACITOR_STEPS = 5  # a bank is switched a part at a time
VOLTAGE_MARGIN_PU = 0.05  # how far a day's voltages may be outside the planning case's range
SAFE_ANGLE_RAD = math.radians(30)  # across a branch, unless the planning case has more


@dataclass(frozen=True)
class Conditions:
    """How a day differs from the planning case, which is usually a summer peak. Scatters are standard deviations."""

    load: tuple[float, float] = (0.65, 0.92)  # the range of the total, as a share of the model's
    area_scatter: float = 0.05
    bus_scatter: float = 0.1
    dispatch: float = 0.3  # the scatter of each unit's output
    reactance: float = 0.03  # the scatter of each branch's series impedance
    maintenance: float = 0.012  # the share of the lines that are out, rounded up

    def __post_init__(self) -> None:
        ordered = 0 < self.load[0] <= self.load[1] <= MAX_LOAD_LEVEL
        require(ordered, f"the load must be a range from above 0 to at most {MAX_LOAD_LEVEL:.0%}, not {self.load}")
        for name in ("area_scatter", "bus_scatter", "dispatch", "reactance"):
            require(0 <= getattr(self, name) <= MAX_SCATTER, f"{name} must be between 0 and {MAX_SCATTER:.0%}")
        require(0 <= self.maintenance <= MAX_MAINTENANCE, f"maintenance must be between 0 and {MAX_MAINTENANCE:.0%}")


def lines(grid: Grid) -> Bools:
    """(branches,): those in service that are neither transformers nor jumpers."""
    branches, kv = grid.branches, grid.buses.base_kv[grid.branches.ends]
    return np.asarray(branches.in_service & ~branches.is_transformer & ~branches.is_jumper & (kv[:, 0] == kv[:, 1]))


def with_lines_out(model: Grid, out: Sequence[int]) -> Grid:
    """`model` solved again without these branches."""
    try:
        return solve(_without(model, out)) if out else model
    except ModelError as error:
        raise InputError(f"with those lines out, {error}") from error


def draw_today(
    model: Grid, conditions: Conditions, rng: np.random.Generator, out: Sequence[int] = (), keep: Collection[int] = ()
) -> Grid:
    """A solved grid with `model`'s buses and branches. Those in `out` are out, and those in `keep` are not drawn."""
    given, level = _without(model, out), rng.uniform(*conditions.load)
    count = math.ceil(conditions.maintenance * lines(model).sum()) - len(set(out))
    impedance_pu = model.branches.impedance_pu * np.exp(rng.normal(0, conditions.reactance, len(model.branches)))
    for attempt in range(ATTEMPTS):
        calm, grid = CALMING**attempt, _maintained(given, count, keep, rng)
        scatter = calm * conditions.area_scatter * rng.standard_normal(len(model.buses))[_areas(model, rng)]
        scale = np.exp(scatter + calm * conditions.bus_scatter * rng.standard_normal(len(model.buses)))
        size_pu = np.abs(model.buses.load_pu.real)
        scale *= level / (np.average(scale, weights=size_pu) if size_pu.any() else 1)
        grid = replace(
            grid,
            buses=replace(model.buses, load_pu=model.buses.load_pu * scale),
            branches=replace(grid.branches, impedance_pu=impedance_pu),
        )
        try:
            grid = solve(_dispatched(grid, level, calm * conditions.dispatch, calm * IDLE_SHARE, rng))
            grid = _with_fewer_capacitors(grid, np.abs(model.buses.voltage_pu).max() + HIGH_VOLTAGE_PU)
        except ModelError:
            continue
        if _is_secure(grid, model):
            return replace(grid, warnings=model.warnings)
    raise InputError(
        f"none of {ATTEMPTS} days at {level:.0%} of this model's load has a power flow with usual voltages and angles: "
        "try another seed, or fewer lines out"
    )


def estimated(today: Grid, model: Grid) -> Grid:
    """What a state estimator would export: today's switching, loads and dispatch on the model's impedances."""
    branches = replace(today.branches, impedance_pu=model.branches.impedance_pu)
    return replace(solve(replace(today, branches=branches)), warnings=model.warnings)


def _without(grid: Grid, out: Sequence[int]) -> Grid:
    for branch in out:
        require_branch(grid, branch)
        label = grid.branch_name(branch).label
        require(not radial_branches(grid)[branch], f"branch {label} cannot be out: that would split the grid")
        grid = grid.with_service(grid.branches.in_service & (np.arange(len(grid.branches)) != branch))
    return grid


def _maintained(grid: Grid, count: int, keep: Collection[int], rng: np.random.Generator) -> Grid:
    """`grid` with up to `count` more lines out, none of which splits it."""
    numbers = np.arange(len(grid.branches))
    for _ in range(count):
        spare = numbers[lines(grid) & ~radial_branches(grid) & ~np.isin(numbers, list(keep))]
        if len(spare):
            grid = grid.with_service(grid.branches.in_service & (numbers != rng.choice(spare)))
    return grid


def _areas(grid: Grid, rng: np.random.Generator) -> Ints:
    """(buses,): the nearest of a few random buses, about the cube root of their number. Weather is alike around it."""
    size, ends = len(grid.buses), grid.branches.ends[grid.branches.in_service].astype(np.int32)
    graph = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    centres = rng.choice(size, round(size ** (1 / 3)), replace=False)
    nearest = dijkstra(graph, False, centres, return_predecessors=True, unweighted=True, min_only=True)[2]
    return np.asarray(np.maximum(nearest, 0), np.int64)


def _dispatched(grid: Grid, level: float, scatter: float, idle_share: float, rng: np.random.Generator) -> Grid:
    """`grid` with `level` of its generation, shared in another way. The power flow evens out the losses."""
    units = grid.generators
    planned_pu = units.power_pu.real * units.in_service
    steered = (planned_pu > 0) & ~units.is_inverter
    idle = steered & (rng.random(len(units)) < idle_share * (1 - level)) & (grid.buses.kind[units.bus] != BusKind.SLACK)
    output_pu: Floats = planned_pu * np.where(units.is_inverter, rng.uniform(*WEATHER, len(units)), level) * ~idle
    output_pu[steered] *= np.exp(rng.normal(0, scatter, steered.sum()))
    limit_pu = np.maximum(units.max_power_pu, planned_pu * max(level, 1))[steered]
    wanted_pu = max(level * planned_pu.sum() - output_pu[~steered].sum(), 0)
    for _ in range(BALANCING_PASSES if output_pu[steered].any() and wanted_pu else 0):
        output_pu[steered] = np.minimum(output_pu[steered] * wanted_pu / output_pu[steered].sum(), limit_pu)
    power_pu = output_pu + 1j * level * units.power_pu.imag * ~idle
    return replace(grid, generators=replace(units, power_pu=power_pu, in_service=units.in_service & ~idle))


def _with_fewer_capacitors(grid: Grid, highest_pu: float) -> Grid:
    """A light load needs fewer capacitors. They are switched out, a step at a time, on buses above this voltage."""
    step_pu = 1j * np.maximum(grid.buses.shunt_pu.imag, 0) / CAPACITOR_STEPS
    for _ in range(CAPACITOR_STEPS):
        spare_pu = step_pu * (np.abs(grid.buses.voltage_pu) > highest_pu)
        if spare_pu.any():
            grid = solve(replace(grid, buses=replace(grid.buses, shunt_pu=grid.buses.shunt_pu - spare_pu)))
    return grid


def _is_secure(grid: Grid, model: Grid) -> bool:
    if len(grid.buses) != len(model.buses):
        return False
    today, planned = np.abs(grid.buses.voltage_pu), np.abs(model.buses.voltage_pu)
    within = planned.min() - VOLTAGE_MARGIN_PU <= today.min() and today.max() <= planned.max() + VOLTAGE_MARGIN_PU
    return bool(within and _widest_angle_rad(grid) <= max(_widest_angle_rad(model), SAFE_ANGLE_RAD))


def _widest_angle_rad(grid: Grid) -> float:
    volts = grid.buses.voltage_pu[grid.branches.ends]
    across = np.angle(volts[:, 0] / grid.branches.tap * volts[:, 1].conj())
    return float(np.abs(across[grid.branches.in_service]).max())
