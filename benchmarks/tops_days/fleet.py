"""What a utility's PMUs would report of a stored event."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.tops_days.storage import DYNAMICS, MODEL, NOMINAL_HZ, SAMPLE_HZ, Samples, Truth, read_event
from detector.arrays import Complexes, Floats
from detector.grid import Grid, load_grid
from detector.sensors import CurrentSensor, VoltageSensor

PMU_SHARE = 0.2  # of the buses
MOST_CURRENTS = 4
CLASS_M_SHARE, LINE_SIDE_SHARE = 0.3, 0.4
# IEEE C37.118.1 annex C at 50 Hz, by frames/s: the class M filter's reference frequency in Hz and its order.
CLASS_M = {25: (4.355, 338), 50: (7.75, 142)}
FILTER_SAMPLE_HZ = 800  # that the orders refer to
WINDOW_POINTS = 2001
NOISE_DEG, NOISE_SPREAD = 0.004, 0.3  # a typical voltage's, and the deviation of the channels' logarithms
CURRENT_NOISE, LEAST_NOISY_MVA = 3.0, 100.0  # over a voltage's; a smaller current has the noise of this one
VOLTAGE_ERRORS, CURRENT_ERRORS = (0.002, 0.15), (0.004, 0.3)  # standard deviations of the ratio, and in degrees
OFFSET_HZ = 0.03  # the standard deviation of the day's frequency
INDUCED_PU = (0.02, 0.1)  # on a dead line, from its live neighbours
RINGING_SHARE, RINGING_HZ, RINGING_S = 0.3, (38.0, 47.0), (0.2, 0.8)  # of a line with shunt reactors
DEAD_PU = 1e-4
AFTER_S = 2.5


@dataclass(frozen=True, eq=False)
class Trial:
    grid: Grid  # the planning case
    sensors: tuple[VoltageSensor, ...]
    current_sensors: tuple[CurrentSensor, ...]
    rate_hz: int
    time_s: Floats
    volts: Complexes  # (frames, sensors), per unit
    currents: Complexes  # (frames, current_sensors), per unit on `grid.base_mva`
    truth: Truth


@dataclass(frozen=True)
class Pmu:
    bus: int  # a position in the grid, as are the lines
    lines: tuple[int, ...]  # whose currents it reports
    is_class_m: bool
    is_line_side: bool  # of its first line
    is_declared: bool  # the mapping says so


def reported(
    path: str | Path, *, fleet: int = 0, rate_hz: int = 50, declared: float = 0.5, dynamics: bool = True
) -> Trial:
    """`path` is one of `stored_events`. A day's events share their PMUs, and each number `fleet` gives other PMUs.

    `declared` is the share of the line-side voltages that their sensors declare. `rate_hz` is 25 or 50.
    """
    truth, samples = read_event(Path(path))
    grid = _planning_case(Path(path).resolve().parents[1], dynamics)
    installed, noise = (np.random.default_rng([*truth.seed[:2], event, fleet, 1]) for event in (0, truth.seed[2]))
    pmus = _installed(grid, declared, installed)
    time_s = np.arange(int((truth.onset_s + AFTER_S) * rate_hz) + 1) / rate_hz
    turning = np.exp(2j * np.pi * installed.normal(0, OFFSET_HZ) * time_s)
    filters = [_filter(time_s, len(samples.volts), rate_hz, is_class_m) for is_class_m in (False, True)]

    def measured(pmu: Pmu, true: Complexes, errors: tuple[float, float], noise_pu: float) -> Complexes:
        gain = (1 + installed.normal(0, errors[0])) * np.exp(1j * np.radians(installed.normal(0, errors[1])))
        sigma = noise_pu * np.radians(NOISE_DEG) * np.exp(installed.normal(0, NOISE_SPREAD))
        return gain * turning * (filters[pmu.is_class_m] @ true) + noise.normal(0, sigma, (len(time_s), 2)) @ [1, 1j]

    sensors, volts, current_sensors, currents = [], [], [], []
    for pmu in pmus:
        number = int(grid.buses.number[pmu.bus])
        name, far = f"PMU {number}", [_far_end(grid, pmu.bus, line) for line in pmu.lines]
        sensors.append(VoltageSensor(name, number, name, *(far[0] if pmu.is_declared else ())))
        volts.append(measured(pmu, _voltage(grid, samples, pmu, installed), VOLTAGE_ERRORS, 1))
        for line, (to_bus, circuit) in zip(pmu.lines, far, strict=True):
            true = samples.currents[:, line, int(grid.branches.to_bus[line] == pmu.bus)]
            noise_pu = CURRENT_NOISE * max(abs(true[0]), LEAST_NOISY_MVA / grid.base_mva)
            current_sensors.append(CurrentSensor(f"{name} I {to_bus} {circuit}", number, to_bus, circuit))
            currents.append(measured(pmu, true, CURRENT_ERRORS, noise_pu))
    metered = {line for pmu in pmus for line in pmu.lines}
    truth = replace(truth, opened=tuple(replace(each, metered=each.branch in metered) for each in truth.opened))
    phasors = np.column_stack(volts), np.column_stack(currents)
    return Trial(grid, tuple(sensors), tuple(current_sensors), rate_hz, time_s, *phasors, truth)


@cache
def _planning_case(folder: Path, dynamics: bool) -> Grid:
    return replace(load_grid(folder / MODEL, folder / DYNAMICS if dynamics else None), nominal_hz=NOMINAL_HZ)


def _installed(grid: Grid, declared: float, rng: np.random.Generator) -> list[Pmu]:
    """At substations with a line and some other branch."""
    branches, size = grid.branches, len(grid.buses)
    lines_at = [np.flatnonzero((branches.ends == bus).any(axis=1) & ~branches.is_transformer) for bus in range(size)]
    sites = [bus for bus, degree in enumerate(np.bincount(branches.ends.ravel())) if degree > 1 and len(lines_at[bus])]
    pmus = []
    for bus in sorted(rng.choice(sites, round(PMU_SHARE * size), replace=False).tolist()):
        lines = rng.permutation(lines_at[bus])[: rng.integers(1, MOST_CURRENTS + 1)].tolist()
        is_class_m, is_line_side, is_declared = (rng.random(3) < (CLASS_M_SHARE, LINE_SIDE_SHARE, declared)).tolist()
        pmus.append(Pmu(bus, tuple(lines), is_class_m, is_line_side, is_line_side and is_declared))
    return pmus


def _far_end(grid: Grid, bus: int, line: int) -> tuple[int, str]:
    return int(grid.buses.number[grid.branches.ends[line].sum() - bus]), grid.branches.circuit[line]


def _voltage(grid: Grid, samples: Samples, pmu: Pmu, rng: np.random.Generator) -> Complexes:
    """A dead line keeps a small induced voltage. One with reactors first rings down from the voltage that it had."""
    at_bus, line = samples.volts[:, pmu.bus], pmu.lines[0]
    if not pmu.is_line_side:
        return at_bus
    induced = rng.uniform(*INDUCED_PU) * np.exp(2j * np.pi * rng.random())
    rings, rate = rng.random() < RINGING_SHARE, 2j * np.pi * (rng.uniform(*RINGING_HZ) - NOMINAL_HZ)
    rate -= 1 / rng.uniform(*RINGING_S)
    live = at_bus + samples.across_breakers[:, line, int(grid.branches.to_bus[line] == pmu.bus)]
    count, is_dead = np.arange(len(live)), np.abs(live) < DEAD_PU
    last_live = np.maximum.accumulate(np.where(is_dead, 0, count))
    ringing = rings * live[last_live] * np.exp(rate * (count - last_live) / SAMPLE_HZ)
    return np.where(is_dead, induced * at_bus + ringing, live)


def _filter(time_s: Floats, samples: int, rate_hz: int, is_class_m: bool) -> Floats:
    """(frames, samples): the integral over each sample of a window centred on the frame's time.

    Class P's is a triangle two cycles wide, and class M's a sinc under a Hamming window.
    """
    reference_hz, order = CLASS_M[rate_hz]
    half_s, across = order / FILTER_SAMPLE_HZ / 2 if is_class_m else 1 / NOMINAL_HZ, np.linspace(-1, 1, WINDOW_POINTS)
    window = np.sinc(4 * reference_hz * half_s * across) * np.hamming(WINDOW_POINTS) if is_class_m else 1 - abs(across)
    area = np.concatenate([[0], np.cumsum(window[1:] + window[:-1])])
    edges_s = np.concatenate([[-np.inf], np.arange(1, samples) / SAMPLE_HZ, [np.inf]])
    return np.diff(np.interp(edges_s - time_s[:, None], half_s * across, area / area[-1]), axis=1)
