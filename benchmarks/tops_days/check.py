"""Compares the simulation with static calculations and a finer step, and plots an event of each kind."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.short_circuits import NEGATIVE, POSITIVE, TO_PHASES, ZERO, fault_conductance
from benchmarks.tops_days.case import write_case
from benchmarks.tops_days.events import OTHERS, OUTAGES
from benchmarks.tops_days.making import Day, draw_day, draw_event
from benchmarks.tops_days.network import OPEN, Fault, Network
from benchmarks.tops_days.nordic import planning_system
from benchmarks.tops_days.simulation import at_rest, simulate
from benchmarks.tops_days.storage import DYNAMICS, MODEL, SAMPLE_HZ
from detector.arrays import Complexes
from detector.grid import Grid, load_grid, solve

SEED = 1
LINES = 3  # that are opened for the comparison
SETTLING_S = 15
FRACTION, ARC_PU, EARTH_PU = 0.3, 0.01, 0.02
FAULT_SAMPLES = 10


def check(plot: Path) -> None:
    rng = np.random.default_rng(SEED)
    day = draw_day(Network(planning_system(rng), rng), rng)
    with tempfile.TemporaryDirectory() as folder:
        write_case(Path(folder), day.network)
        grid = _without(load_grid(Path(folder, MODEL), Path(folder, DYNAMICS)), list(day.state.lines), day)
    rest, _ = simulate(day.network, at_rest(day.network), {0: day.state}, SAMPLE_HZ, None)
    error = abs(rest.volts[-1, :, POSITIVE] - grid.buses.voltage_pu).max()
    print(f"after 1 s at rest, against the power flow: {error:.1e} p.u.")
    for line in rng.choice(day.network.removable_lines(day.state.lines), LINES, replace=False).tolist():
        print(f"line {grid.branch_name(line).label}")
        _compare_settled(day, grid, line)
        _compare_fault(day, grid, line)
    _plot(day, plot, rng)


def _without(grid: Grid, lines: list[int], day: Day) -> Grid:
    """Solved with the day's own dispatch and set points."""
    system = day.network.system
    in_service = grid.branches.in_service & ~np.isin(np.arange(len(grid.branches)), lines)
    generators = replace(grid.generators, power_pu=system.load_flow_soln[system.gen["GEN"]] / system.s_n)
    buses = replace(grid.buses, voltage_pu=system.v_0)
    return solve(replace(grid.with_service(in_service), buses=buses, generators=generators))


def _shifts_deg(after: Complexes, before: Complexes) -> np.ndarray:
    return np.angle(after / before / (after / before).mean(), deg=True)


def _compare_settled(day: Day, grid: Grid, line: int) -> None:
    """They cannot agree exactly: the loads of `tops` are admittances, and its exciters have droop."""
    changes = {0: day.state.with_line(line, closed=OPEN.closed)}
    samples, _ = simulate(day.network, at_rest(day.network), changes, SETTLING_S * SAMPLE_HZ, None)
    before = grid.buses.voltage_pu
    static = _shifts_deg(_without(grid, [line], day).buses.voltage_pu, before)
    error = abs(_shifts_deg(samples.volts[-1, :, POSITIVE], before) - static).max()
    print(f"  opened: the power flow moves angles by up to {abs(static).max():.2f}°, and differs by {error:.2f}°")


def _compare_fault(day: Day, grid: Grid, line: int) -> None:
    """With the textbook's connections of the three bus impedance matrices, each taken from the healthy network."""
    network, before, ends = day.network, grid.buses.voltage_pu, grid.branches.ends[line]
    healthy, shares = network.admittance(day.state), np.array([1 - FRACTION, FRACTION])
    transfer = np.array([np.linalg.inv(healthy[at::3, at::3])[:, ends] @ shares for at in range(3)])
    zero, positive, negative = transfer[:, ends] @ shares + shares.prod() * network.impedance_pu[line] + ARC_PU
    zero += 3 * EARTH_PU
    both = zero + negative
    currents = {
        "AG": np.ones(3) / (zero + positive + negative),
        "BC": np.array([0, 1, -1]) / (positive + negative),
        "BCG": np.array([-negative / both, 1, -zero / both]) / (positive + zero * negative / both),
        "ABC": np.array([0, 1, 0]) / positive,
    }
    for phases, current in currents.items():
        sag = transfer.T * current * (before[ends] @ shares)
        faulted = day.state.with_line(line, fault=Fault(FRACTION, fault_conductance(phases, ARC_PU, EARTH_PU)))
        matrices = network.matrices(faulted)
        first = matrices.volts @ np.linalg.solve(matrices.admittance_pu, healthy[1::3, 1::3] @ before)
        error = abs(np.outer(before, [0, 1, 0]) - sag - first).max()
        print(f"  {phases}: a sag of up to {abs(sag).max():.2f} p.u. differs by {error:.1e}")
    _compare_open_pole(day, line, before)
    changes = {0: faulted, FAULT_SAMPLES: faulted.with_line(line, closed=OPEN.closed)}
    coarse, fine = (simulate(network, at_rest(network), changes, 2 * SAMPLE_HZ, None, n)[0].volts for n in (1, 4))
    print(f"  a step a quarter as long changes the swing by {abs(coarse - fine).max():.1e} p.u.")


def _compare_open_pole(day: Day, line: int, before: Complexes) -> None:
    """With the textbook's three networks in parallel across a break, which is put at the middle of the line."""
    network, healthy = day.network, day.network.admittance(day.state)
    (start, end), impedance = network.ends[line], network.impedance_pu[line]
    transfer = np.array([np.linalg.inv(healthy[at::3, at::3])[:, [start, end]] @ [1, -1] for at in range(3)])
    loop_pu = (impedance - transfer[:, start] + transfer[:, end]) / impedance**2
    across = (before[start] - before[end]) / impedance[POSITIVE] / loop_pu.sum()
    matrices = network.matrices(day.state.with_line(line, broken="A"))
    first = matrices.volts @ np.linalg.solve(matrices.admittance_pu, healthy[1::3, 1::3] @ before)
    step = transfer.T * across / impedance
    error = abs(np.outer(before, [0, 1, 0]) + step - first).max()
    print(f"  phase A broken: a step of up to {abs(step).max():.3f} p.u. differs by {error:.1e}")


def _plot(day: Day, path: Path, rng: np.random.Generator) -> None:
    kinds = [*OUTAGES, *OTHERS]
    figure = Figure((20, 2 * len(kinds)), layout="constrained")
    for kind, (sizes, angles, others, amps) in zip(kinds, figure.subplots(len(kinds), 4, sharex=True), strict=True):
        truth, after, _ = draw_event(day, kind, (SEED, 0, 0), rng)
        samples = day.lead_in.then(after)
        volts, currents = samples.volts[..., POSITIVE], abs(samples.currents @ TO_PHASES.T)
        time_s, turned = np.arange(len(volts)) / SAMPLE_HZ, volts / volts[0]
        sizes.plot(time_s, abs(volts) - abs(volts[0]), linewidth=0.5)
        angles.plot(time_s, np.angle(turned / turned.mean(axis=1, keepdims=True), deg=True), linewidth=0.5)
        others.plot(time_s, abs(samples.volts[..., [ZERO, NEGATIVE]]).max(axis=1))
        branch = (
            truth.opened[0].branches[0] if truth.opened else abs(currents - currents[0]).max(axis=(0, 2, 3)).argmax()
        )
        amps.plot(time_s, currents[:, branch, 0])
        sizes.set_title(f"{truth.kind}: change of |V₁|, p.u.")
        angles.set_title("change of angle about the mean, degrees")
        others.set_title("the largest |V₀| and |V₂|, p.u.")
        amps.set_title("each phase's |I| in the branch most affected, p.u.")
    figure.savefig(path, dpi=80)
