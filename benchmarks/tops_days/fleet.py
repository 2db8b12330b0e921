"""What a utility's PMUs would report of a stored event."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.instruments import (
    DEAD_PU,
    OFFSET_HZ,
    Instrument,
    complex_normal,
    current_instrument,
    voltage_instrument,
)
from benchmarks.short_circuits import NEGATIVE, POSITIVE, TO_PHASES, TO_SEQUENCES, ZERO
from benchmarks.tops_days.storage import (
    CONTINGENCIES,
    DYNAMICS,
    FIRST_TAP_BUS,
    MODEL,
    NOMINAL_HZ,
    SAMPLE_HZ,
    Samples,
    Truth,
    read_event,
)
from detector.arrays import Complexes, Floats
from detector.grid import Grid, load_grid
from detector.sensors import CurrentSensor, VoltageSensor

PMUS = 9  # on a fifth of the substations
MOST_CURRENTS = 4
CLASS_M_SHARE, LINE_SIDE_SHARE = 0.3, 0.4
# IEEE C37.118.1 annex C at 50 Hz, by frames/s: the class M filter's reference frequency in Hz and its order.
CLASS_M = {25: (4.355, 338), 50: (7.75, 142)}
FILTER_SAMPLE_HZ = 800  # that the orders refer to
WINDOW_POINTS = 2001
VOLTAGE_UNBALANCE, CURRENT_UNBALANCE = 0.003, 0.015  # standing, r.m.s., from untransposed lines and uneven loads
INDUCED_PU = (0.02, 0.1)  # on a dead line, from its live neighbours
RINGING_SHARE, RINGING_HZ, RINGING_S = 0.3, (38.0, 47.0), (0.2, 0.8)  # of a line with shunt reactors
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
    unbalance: Complexes | None  # (frames, 2, sensors and current_sensors): the zero and the negative sequence
    truth: Truth

    def positive_only(self) -> "Trial":
        """The same readings, from PMUs that send nothing else."""
        volts, amps = (
            tuple(replace(s, three_phase=False) for s in each) for each in (self.sensors, self.current_sensors)
        )
        return replace(self, sensors=volts, current_sensors=amps, unbalance=None)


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
    On days of an even number the planning case has its contingency file.
    """
    truth, samples = read_event(Path(path))
    grid = _planning_case(Path(path).resolve().parents[1], dynamics, truth.seed[1] % 2 == 0)
    installed, noise = (np.random.default_rng([*truth.seed[:2], event, fleet, 1]) for event in (0, truth.seed[2]))
    pmus = _installed(grid, declared, installed)
    time_s = np.arange(int((truth.onset_s + AFTER_S) * rate_hz) + 1) / rate_hz
    turning = np.exp(2j * np.pi * installed.normal(0, OFFSET_HZ) * time_s)
    filters = [_filter(time_s, len(samples.volts), rate_hz, is_class_m) for is_class_m in (False, True)]

    since_s = (np.arange(len(samples.volts)) + 0.5) / SAMPLE_HZ - truth.onset_s
    in_fault = (since_s > 0) & (since_s < (truth.fault.duration_s if truth.fault else 0))

    def measured(pmu: Pmu, true: Complexes, instrument: Instrument, unbalance: float) -> Complexes:
        """(frames, 3) from (samples, 3), by sequence."""
        standing = unbalance * complex_normal(installed, 3) * [1, 0, 1] / np.sqrt(2)
        window, by_phase = filters[pmu.is_class_m], (true + standing * true[:, [POSITIVE]]) @ TO_PHASES.T
        return turning[:, None] * instrument.read(window @ by_phase, window @ in_fault, noise) @ TO_SEQUENCES.T

    sensors, volts, current_sensors, currents = [], [], [], []
    for pmu in pmus:
        number = int(grid.buses.number[pmu.bus])
        name, far = f"PMU {number}", [_far_end(grid, pmu.bus, line) for line in pmu.lines]
        sensors.append(VoltageSensor(name, number, name, *(far[0] if pmu.is_declared else ()), three_phase=True))
        true = _voltage(grid, samples, pmu, installed)
        volts.append(measured(pmu, true, voltage_instrument(installed), VOLTAGE_UNBALANCE))
        for line, (to_bus, circuit) in zip(pmu.lines, far, strict=True):
            true = samples.currents[:, line, int(grid.branches.to_bus[line] == pmu.bus)]
            instrument = current_instrument(abs(true[0, POSITIVE]), grid.base_mva, installed)
            label = f"{name} I {to_bus} {circuit}"
            current_sensors.append(CurrentSensor(label, number, to_bus, circuit, three_phase=True))
            currents.append(measured(pmu, true, instrument, CURRENT_UNBALANCE))
    readings = np.stack(volts + currents, axis=2)
    phasors = *np.hsplit(readings[:, POSITIVE], [len(volts)]), readings[:, [ZERO, NEGATIVE]]
    return Trial(grid, tuple(sensors), tuple(current_sensors), rate_hz, time_s, *phasors, _as_metered(truth, pmus))


def _as_metered(truth: Truth, pmus: list[Pmu]) -> Truth:
    metered = {line for pmu in pmus for line in pmu.lines}
    opened = tuple(replace(each, metered=not metered.isdisjoint(each.branches)) for each in truth.opened)
    return replace(truth, opened=opened)


@cache
def _planning_case(folder: Path, dynamics: bool, contingencies: bool) -> Grid:
    grid = load_grid(
        folder / MODEL, folder / DYNAMICS if dynamics else None, folder / CONTINGENCIES if contingencies else None
    )
    return replace(grid, nominal_hz=NOMINAL_HZ)


def _installed(grid: Grid, declared: float, rng: np.random.Generator) -> list[Pmu]:
    """At substations with a line and some other branch."""
    branches, size = grid.branches, len(grid.buses)
    lines_at = [np.flatnonzero((branches.ends == bus).any(axis=1) & ~branches.is_transformer) for bus in range(size)]
    sites = [bus for bus, degree in enumerate(np.bincount(branches.ends.ravel())) if degree > 1 and len(lines_at[bus])]
    sites, pmus = [bus for bus in sites if grid.buses.number[bus] < FIRST_TAP_BUS], []
    for bus in sorted(rng.choice(sites, PMUS, replace=False).tolist()):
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
    count, is_dead = np.arange(len(live)), np.abs(live).max(axis=1) < DEAD_PU
    last_live = np.maximum.accumulate(np.where(is_dead, 0, count))
    ringing = rings * live[last_live] * np.exp(rate * (count - last_live) / SAMPLE_HZ)[:, None]
    return np.where(is_dead[:, None], induced * at_bus + ringing, live)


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
