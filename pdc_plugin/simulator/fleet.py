"""A utility's PMUs, drawn at random: where they are, what they measure, and how each was installed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from detector.grid import Grid, Scope
from detector.sensors import CurrentSensor
from pdc_plugin.simulator.events import bus_position, require
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.pmu import MIN_RATE_HZ, Pmus
from pdc_plugin.simulator.today import lines

# These are assumptions about a typical utility, not the results of a survey.
PMU_SHARE = (0.02, 0.12)  # of the buses
FEWEST_PMUS = 4
KV_POWER = 2  # a bus's chance of a PMU goes with this power of its voltage, and with the number of its lines
MOST_CURRENTS = 4
CLASS_M_SHARE = 0.3
DELAY_SHARES = (0.75, 0.15, 0.1)  # of no delay, one frame and two
SLOWER_SHARE = 0.1  # at a half or a third of the stream's rate; half of them are interpolated
LINE_SIDE_SHARE = 0.4  # on a dead line, a third each ring down, keep a residual, and fall to nothing
RING_S = (0.1, 1.0)
COMPENSATION = (0.5, 0.9)  # the share of a ringing line's charging that its reactors take
RESIDUAL = (0.02, 0.1)
CT_RATIO_ERROR = 0.01  # PMUs mostly share the protection's current transformers
CT_PHASE_ERROR_DEG = 0.5


def draw_buses(grid: Grid, rng: np.random.Generator, scope: Scope | None = None) -> tuple[int, ...]:
    """Mostly substations with many lines at the highest voltages."""
    size, kv = len(grid.buses), np.maximum(grid.buses.base_kv, 1)
    real = (scope or Scope()).buses(grid)
    weight = real * kv**KV_POWER * (np.bincount(grid.branches.ends[lines(grid)].ravel(), minlength=size) + 1e-6)
    own = int(real.sum())
    count = min(max(round(rng.uniform(*PMU_SHARE) * (own if scope else size)), FEWEST_PMUS), own)
    return tuple(sorted(rng.choice(grid.buses.number, count, replace=False, p=weight / weight.sum()).tolist()))


def draw_currents(grid: Grid, buses: Sequence[int], rng: np.random.Generator) -> tuple[CurrentSensor, ...]:
    """One to four of the lines at each bus, as far as it has any."""
    currents = []
    for bus in dict.fromkeys(buses):
        for branch in sorted(rng.permutation(_lines_at(grid, bus))[: rng.integers(MOST_CURRENTS) + 1].tolist()):
            name = grid.branch_name(branch)
            far = name.to_bus if name.from_bus == bus else name.from_bus
            currents.append(CurrentSensor(f"{bus}-{far}/{name.circuit}", bus, far, name.circuit))
    return tuple(currents)


def draw_three_phase(
    buses: Sequence[int], currents: Sequence[CurrentSensor], share: float, seed: int
) -> tuple[tuple[int, ...], tuple[CurrentSensor, ...]]:
    """The buses of that share of the PMUs, and the currents with three phases there. A larger share adds to them."""
    require(0 <= share <= 1, f"the share of PMUs with three phases must be from 0 to 1, not {share:g}")
    every = np.random.default_rng([seed, 3]).permutation(sorted({*buses, *(each.bus for each in currents)}))
    chosen = tuple(sorted(every[: round(share * len(every))].tolist()))
    return chosen, tuple(replace(each, three_phase=each.bus in chosen) for each in currents)


def draw_installation(grid: Grid, bus: int, pmus: Pmus, rng: np.random.Generator) -> Installation:
    """A voltage is taken from the line's side only of a line that is in service in `grid`."""
    slower = [pmus.rate_hz / every for every in (2, 3) if pmus.rate_hz / every >= MIN_RATE_HZ]
    beside = _lines_at(grid, bus)
    line_side = int(rng.choice(beside)) if beside and rng.random() < LINE_SIDE_SHARE else None
    dead_line = None if line_side is None else rng.choice(["rings", "residual", "nothing"])
    return Installation(
        bus,
        pmu_class="M" if rng.random() < CLASS_M_SHARE else None,
        delay_frames=int(rng.choice(len(DELAY_SHARES), p=DELAY_SHARES)),
        rate_hz=float(rng.choice(slower)) if slower and rng.random() < SLOWER_SHARE else None,
        interpolated=bool(rng.integers(2)),
        line_side=line_side,
        ring_s=rng.uniform(*RING_S) if dead_line == "rings" else 0.0,
        ring_hz=pmus.nominal_hz * rng.uniform(*COMPENSATION) ** 0.5,
        residual=rng.uniform(*RESIDUAL) if dead_line == "residual" else 0.0,
        ct_ratio_error=CT_RATIO_ERROR,
        ct_phase_error_deg=CT_PHASE_ERROR_DEG,
    )


def _lines_at(grid: Grid, bus: int) -> list[int]:
    return np.flatnonzero(lines(grid) & (grid.branches.ends == bus_position(grid, bus)).any(axis=1)).tolist()
