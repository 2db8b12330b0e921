"""Compares the simulation with static calculations and a finer step, and plots an event of each kind."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.tops_days.case import write_case
from benchmarks.tops_days.events import OTHERS, OUTAGES
from benchmarks.tops_days.making import Day, draw_day, draw_event
from benchmarks.tops_days.network import OPEN, Fault, Line, Network
from benchmarks.tops_days.nordic import planning_system
from benchmarks.tops_days.simulation import at_rest, simulate
from benchmarks.tops_days.storage import DYNAMICS, MODEL, SAMPLE_HZ
from detector.arrays import Complexes
from detector.grid import Grid, load_grid, solve

SEED = 1
LINES = 3  # that are opened for the comparison
SETTLING_S = 15
FAULT = Fault(0.3, 0.01)
FAULT_SAMPLES = 10


def check(plot: Path) -> None:
    rng = np.random.default_rng(SEED)
    day = draw_day(Network(planning_system(rng)), rng)
    with tempfile.TemporaryDirectory() as folder:
        write_case(Path(folder), day.network)
        grid = _without(load_grid(Path(folder, MODEL), Path(folder, DYNAMICS)), list(day.state.lines), day)
    rest, _ = simulate(day.network, at_rest(day.network), {0: day.state}, SAMPLE_HZ, None)
    print(f"after 1 s at rest, against the power flow: {abs(rest.volts[-1] - grid.buses.voltage_pu).max():.1e} p.u.")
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
    changes = {0: day.state.with_line(line, OPEN)}
    samples, _ = simulate(day.network, at_rest(day.network), changes, SETTLING_S * SAMPLE_HZ, None)
    before = grid.buses.voltage_pu
    static = _shifts_deg(_without(grid, [line], day).buses.voltage_pu, before)
    error = abs(_shifts_deg(samples.volts[-1], before) - static).max()
    print(f"  opened: the power flow moves angles by up to {abs(static).max():.2f}°, and differs by {error:.2f}°")


def _compare_fault(day: Day, grid: Grid, line: int) -> None:
    """The static sag is that of the bus impedance matrix, which is made here from the case's files alone."""
    network, before, ends = day.network, grid.buses.voltage_pu, grid.branches.ends[line]
    admittance = grid.admittance_matrix().toarray() + np.diag(grid.buses.load_pu.conj() / abs(before) ** 2)
    np.add.at(admittance, (grid.generators.bus, grid.generators.bus), 1 / grid.generators.impedance_pu)
    shares = np.array([1 - FAULT.fraction, FAULT.fraction])
    transfer = np.linalg.inv(admittance)[:, ends] @ shares
    thevenin = transfer[ends] @ shares + shares.prod() * grid.branches.impedance_pu[line]
    for name, ratio, series in (("three phases", None, 0), ("one phase", 2.0, 3 * thevenin + 2 * FAULT.resistance_pu)):
        sag = transfer * (before[ends] @ shares) / (thevenin + series + FAULT.resistance_pu)
        faulted = day.state.with_line(line, Line(fault=replace(FAULT, zero_sequence_ratio=ratio)))
        first = np.linalg.solve(network.matrices(faulted).admittance_pu, admittance @ before)
        print(f"  {name}: a sag of up to {abs(sag).max():.2f} p.u. differs by {abs(before - sag - first).max():.1e}")
    changes = {0: day.state.with_line(line, Line(fault=FAULT)), FAULT_SAMPLES: day.state.with_line(line, OPEN)}
    coarse, fine = (simulate(network, at_rest(network), changes, 2 * SAMPLE_HZ, None, n)[0].volts for n in (1, 4))
    print(f"  a step a quarter as long changes the swing by {abs(coarse - fine).max():.1e} p.u.")


def _plot(day: Day, path: Path, rng: np.random.Generator) -> None:
    kinds = [*OUTAGES, *OTHERS]
    figure = Figure((15, 2 * len(kinds)), layout="constrained")
    for kind, (sizes, angles, currents) in zip(kinds, figure.subplots(len(kinds), 3, sharex=True), strict=True):
        truth, after, _ = draw_event(day, kind, (SEED, 0, 0), rng)
        samples = day.lead_in.then(after)
        time_s, turned = np.arange(len(samples.volts)) / SAMPLE_HZ, samples.volts / samples.volts[0]
        sizes.plot(time_s, abs(samples.volts) - abs(samples.volts[0]), linewidth=0.5)
        angles.plot(time_s, np.angle(turned / turned.mean(axis=1, keepdims=True), deg=True), linewidth=0.5)
        change = abs(samples.currents - samples.currents[0] * turned.mean(axis=1)[:, None, None]).max(axis=(0, 2))
        currents.plot(time_s, abs(samples.currents[:, truth.opened[0].branch if truth.opened else change.argmax()]))
        sizes.set_title(f"{truth.kind}: change of |V|, p.u.")
        angles.set_title("change of angle about the mean, degrees")
        currents.set_title("|I| at both ends of the branch most affected, p.u.")
    figure.savefig(path, dpi=80)
