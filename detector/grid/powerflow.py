"""The operating point of a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector.arrays import Bools, Complexes, Floats, Ints, sum_by
from detector.errors import ModelError
from detector.grid.energised import energised
from detector.grid.model import BusKind, Grid
from detector.grid.newton import Equations, Iterate, newton
from detector.grid.stored import generated_pu, is_flat, with_solved_slack
from detector.grid.topology import islands

NOTABLE_IMBALANCE = 0.01  # of an island's load; less is what small errors in the losses give
DISPATCHED = 0.25  # stored outputs that cover less of the load than this say nothing about the dispatch
PLAUSIBLE_PU = (0.5, 1.6)  # a root outside this range is not one at which a grid runs


def solve(grid: Grid) -> Grid:
    """The energised part of `grid` at an exact operating point.

    The stored voltages are the start, and generators hold the stored magnitudes, which already reflect reactive limits
    and remote control. A flat start uses their set points. Each island's imbalance is shared among its generators.
    """
    grid = with_solved_slack(energised(grid))
    island = islands(grid)
    with np.errstate(all="ignore"):  # a diverging step is found by its residual
        shares = _shares(grid, island)
        equations = _equations(grid, island, shares)
        attempts = []
        for start in _starts(grid, island, equations):
            attempts.append(point := newton(equations, start))
            if point.converged and _is_plausible(point.voltage_pu).all():
                return _at(grid, island, shares, equations, point)
        raise ModelError(_why_unsolved(grid, min(attempts, key=lambda attempt: attempt.error)))


def _shares(grid: Grid, island: Ints) -> Floats:
    """(generators,): each one's part of its island's imbalance, by output, else by capacity, else equally."""
    machines, count = grid.generators, island.max() + 1
    home, running = island[machines.bus], machines.in_service
    output = np.maximum(machines.power_pu.real, 0) * running
    dispatched = np.bincount(home, output, count) > DISPATCHED * np.abs(np.bincount(island, grid.buses.load_pu.real))
    weight = np.where(dispatched[home], output, np.maximum(machines.max_power_pu, 0) * running)
    weight = np.where(np.bincount(home, weight, count)[home] > 0, weight, running)
    return weight / np.bincount(home, weight, count)[home]


def _equations(grid: Grid, island: Ints, shares: Floats) -> Equations:
    machines, size = grid.generators, len(island)
    return Equations(
        admittance=grid.admittance_matrix(),
        injection_pu=generated_pu(grid) - grid.buses.load_pu,
        shares=sparse.csc_array((shares, (machines.bus, island[machines.bus])), shape=(size, island.max() + 1)),
        holds_voltage=grid.buses.kind != BusKind.LOAD,
        is_slack=grid.buses.kind == BusKind.SLACK,
        ends=grid.branches.ends[grid.branches.in_service],
    )


def _starts(grid: Grid, island: Ints, equations: Equations) -> Iterator[Complexes]:
    stored, machines = grid.buses.voltage_pu, grid.generators
    held = np.ones(len(stored))
    usable = machines.in_service & _is_plausible(machines.setpoint_pu)
    held[machines.bus[usable]] = machines.setpoint_pu[usable]
    held[~equations.holds_voltage] = 1.0
    if not is_flat(grid):
        magnitude = np.where(_is_plausible(stored), np.abs(stored), held)
        yield magnitude * np.exp(1j * np.angle(stored))
        held = np.where(equations.holds_voltage, magnitude, held)
    try:
        turn = np.exp(1j * _dc_angles(grid, island, equations))
        yield _unloaded_magnitudes(grid, equations, held) * turn
        yield held * turn
    except RuntimeError:  # reactances that cancel make the linear models singular
        pass
    yield held.astype(np.complex128)


def _dc_angles(grid: Grid, island: Ints, equations: Equations) -> Floats:
    """θ from AᵀB(Aθ − shift) = P, with A the incidence matrix and the lossless imbalance shared out."""
    live = grid.branches.in_service
    susceptance, incidence = _susceptances(grid), _incidence(grid, np.ones(live.sum()))
    power = equations.injection_pu.real - grid.buses.shunt_pu.real
    power = power - equations.shares @ np.bincount(island, power)
    power += incidence.T @ (susceptance * np.angle(grid.branches.tap[live]))
    laplacian = incidence.T @ sparse.diags_array(susceptance) @ incidence
    grounded = laplacian + sparse.diags_array(equations.is_slack.astype(np.float64))
    reference = np.zeros(island.max() + 1)
    reference[island[equations.is_slack]] = np.angle(grid.buses.voltage_pu[equations.is_slack])
    return np.asarray(splu(sparse.csc_array(grounded)).solve(power) + reference[island])


def _unloaded_magnitudes(grid: Grid, equations: Equations, held: Floats) -> Floats:
    """The magnitudes that the generators and the taps alone would give: no current leaves any other bus."""
    incidence = _incidence(grid, 1 / np.abs(grid.branches.tap[grid.branches.in_service]))
    laplacian = incidence.T @ sparse.diags_array(np.abs(_susceptances(grid))) @ incidence
    fixed = equations.holds_voltage.astype(np.float64)
    system = sparse.diags_array(1 - fixed) @ laplacian + sparse.diags_array(fixed)
    return np.asarray(splu(sparse.csc_array(system)).solve(fixed * held)).clip(*PLAUSIBLE_PU)


def _susceptances(grid: Grid) -> Floats:
    impedance = grid.branches.impedance_pu[grid.branches.in_service]
    return np.copysign(1 / np.abs(impedance), impedance.imag)


def _incidence(grid: Grid, at_from_end: Floats) -> sparse.csr_array:
    ends = grid.branches.ends[grid.branches.in_service]
    values = np.column_stack([at_from_end, -np.ones(len(ends))]).ravel()
    return sparse.csr_array((values, (np.arange(ends.size) // 2, ends.ravel())), shape=(len(ends), len(grid.buses)))


def _is_plausible(voltage: Complexes | Floats) -> Bools:
    return (np.abs(voltage) > PLAUSIBLE_PU[0]) & (np.abs(voltage) < PLAUSIBLE_PU[1])


def _at(grid: Grid, island: Ints, shares: Floats, equations: Equations, point: Iterate) -> Grid:
    """`grid` with the solved voltages, and with the generator powers that balance them."""
    machines, voltage = grid.generators, point.voltage_pu
    power = machines.power_pu * machines.in_service + shares * point.imbalance_pu[island[machines.bus]]
    needed = voltage * (equations.admittance @ voltage).conj() + grid.buses.load_pu
    remainder = needed - sum_by(machines.bus, power, len(voltage))
    running = np.bincount(machines.bus, machines.in_service, len(voltage))
    power += machines.in_service * (remainder / np.maximum(running, 1))[machines.bus]
    return replace(
        grid,
        buses=replace(grid.buses, voltage_pu=voltage),
        generators=replace(machines, power_pu=power, setpoint_pu=np.abs(voltage[machines.bus])),
        warnings=(*grid.warnings, *_imbalance_warnings(grid, island, point.imbalance_pu)),
    )


def _imbalance_warnings(grid: Grid, island: Ints, imbalance_pu: Floats) -> Iterator[str]:
    load = np.bincount(island, np.abs(grid.buses.load_pu.real))
    for slack in np.flatnonzero(grid.buses.kind == BusKind.SLACK):
        short_mw = imbalance_pu[island[slack]] * grid.base_mva
        if abs(short_mw) > max(1.0, NOTABLE_IMBALANCE * load[island[slack]] * grid.base_mva):
            where = f" in the island of bus {grid.buses.number[slack]}" if len(load) > 1 else ""
            yield (
                f"generation is {abs(short_mw):.0f} MW {'short of' if short_mw > 0 else 'above'} load and losses"
                f"{where}; the imbalance was shared among the generators"
            )


def _why_unsolved(grid: Grid, closest: Iterate) -> str:
    numbers, magnitude = grid.buses.number, np.abs(closest.voltage_pu)
    worst, odd = np.argmax(np.abs(closest.residual_pu)), np.argmax(np.abs(magnitude - 1))
    load_mw = grid.buses.load_pu.real.sum() * grid.base_mva
    output_mw = grid.generators.power_pu.real[grid.generators.in_service].sum() * grid.base_mva
    left_mva = abs(closest.residual_pu[worst]) * grid.base_mva
    mismatch = "" if closest.converged else f"{left_mva:.4g} MVA of mismatch is left at bus {numbers[worst]} and "
    return (
        f"the model does not solve: the power flow does not converge to a usable point. At best {mismatch}bus "
        f"{numbers[odd]} is at {magnitude[odd]:.2f} p.u., with {load_mw:.6g} MW of load and {output_mw:.6g} MW of "
        "generation. The network cannot carry these powers: check the loads and branches there, and that powers are "
        "in MW and impedances in per unit, or export a solved case"
    )
