"""The 39-bus grid as it really is on one day, with the data that its model lacks, and its PMUs."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.short_circuits import balanced
from detector.arrays import Complexes, Floats
from detector.grid import Grid, radial_branches, solve

NOMINAL_HZ, NOMINAL_KV = 60, 345
# Ranges are drawn from evenly. They are usual in transmission practice, and fitted to nothing.
LOAD_LEVELS, LOAD_SCATTER, DISPATCH_SCATTER = (0.7, 0.95), 0.08, 0.1
REACTANCE_ERROR, RESISTANCE_ERROR, CHARGING_ERROR = 0.03, 0.1, 0.05  # of the model: deviations of the logarithms
LEAST_LOSSES = 1 / 50  # R/X. The case has transformers with none, whose DC offset would never die away
LINE_X0_OVER_X1, EARTH_R_OVER_X, B0_OVER_B1 = (2.5, 3.5), (0.2, 0.35), 0.6
UNTRANSPOSED_SHARE = 0.5
OUTER_PAIR_X = 0.14  # of X₁: ωμ₀ ln 2 / 2π over 0.37 Ω/km, by which a flat line's outer phases are coupled less
TRANSFORMER_X0_OVER_X1 = 0.85
RATING_OVER_MOST_POWER = 1.15
SUBTRANSIENT_PU, INERTIA_S = (0.18, 0.26), (4.0, 6.0)  # on a machine's rating
PMUS, MOST_CURRENTS, TWO_ENDED_LINES = 10, 3, 2

End = tuple[int, int]  # a branch, and 0 for its from end or 1 for its to end


@dataclass(frozen=True)
class Day:
    grid: Grid  # solved, with the true impedances
    series_pu: Complexes  # (branches, 3, 3): impedances by phase
    subtransient_pu: Floats  # (machines,), on `rating_pu`
    inertia_s: Floats
    pmus: dict[int, list[End]]  # by bus, the currents that each reports

    @property
    def rating_pu(self) -> Floats:
        return RATING_OVER_MOST_POWER * self.grid.generators.max_power_pu

    @property
    def metered(self) -> list[End]:
        return [end for ends in self.pmus.values() for end in ends]

    @property
    def two_ended(self) -> list[int]:
        """The lines that may be faulted and whose currents are measured at both ends."""
        return [line for line in removable_lines(self.grid) if {(line, 0), (line, 1)} <= set(self.metered)]


def draw_day(model: Grid, rng: np.random.Generator) -> Day:
    grid = solve(_dispatched(_with_true_impedances(model, rng), rng))
    series_pu = np.array([_by_phase(grid, branch, rng) for branch in range(len(grid.branches))])
    machines = (rng.uniform(*limits, len(grid.generators)) for limits in (SUBTRANSIENT_PU, INERTIA_S))
    return Day(grid, series_pu, *machines, _installed(grid, rng))


def removable_lines(grid: Grid) -> list[int]:
    return np.flatnonzero(~grid.branches.is_transformer & ~radial_branches(grid)).tolist()


def _scatter(deviation: float, count: int, rng: np.random.Generator) -> Floats:
    return np.exp(rng.normal(0, deviation, count))


def _with_true_impedances(model: Grid, rng: np.random.Generator) -> Grid:
    branches, count = model.branches, len(model.branches)
    reactance = branches.impedance_pu.imag * _scatter(REACTANCE_ERROR, count, rng)
    resistance = branches.impedance_pu.real * _scatter(RESISTANCE_ERROR, count, rng)
    impedance = np.maximum(resistance, LEAST_LOSSES * reactance) + 1j * reactance
    charging = branches.charging_pu * _scatter(CHARGING_ERROR, count, rng)
    return replace(model, branches=replace(branches, impedance_pu=impedance, charging_pu=charging))


def _dispatched(grid: Grid, rng: np.random.Generator) -> Grid:
    load = grid.buses.load_pu * rng.uniform(*LOAD_LEVELS) * _scatter(LOAD_SCATTER, len(grid.buses), rng)
    output = grid.generators.power_pu.real * _scatter(DISPATCH_SCATTER, len(grid.generators), rng)
    generators = replace(grid.generators, power_pu=output * load.real.sum() / output.sum() + 0j)
    return replace(grid, buses=replace(grid.buses, load_pu=load), generators=generators)


def _by_phase(grid: Grid, branch: int, rng: np.random.Generator) -> Complexes:
    positive = grid.branches.impedance_pu[branch]
    if grid.branches.is_transformer[branch]:
        return balanced(positive, TRANSFORMER_X0_OVER_X1 * positive)
    earth_return = (rng.uniform(*LINE_X0_OVER_X1) - 1) * positive.imag * (rng.uniform(*EARTH_R_OVER_X) + 1j)
    impedance = balanced(positive, positive + earth_return)
    if rng.random() < UNTRANSPOSED_SHARE:
        coupling = np.roll([[0, 1, -2], [1, 0, 1], [-2, 1, 0]], rng.integers(3), axis=(0, 1)) / 3
        impedance += 1j * OUTER_PAIR_X * positive.imag * coupling
    return impedance


def _installed(grid: Grid, rng: np.random.Generator) -> dict[int, list[End]]:
    """A few lines are measured at both ends by design. The other PMUs and currents fall anywhere on the lines."""
    ends, lines = grid.branches.ends, removable_lines(grid)
    chosen = rng.choice(lines, TWO_ENDED_LINES, replace=False).tolist()
    buses = [*ends[chosen].ravel().tolist(), *rng.permutation(np.unique(ends[lines])).tolist()]
    pmus = {}
    for bus in sorted(list(dict.fromkeys(buses))[:PMUS]):
        here = [line for line in rng.permutation(lines).tolist() if bus in ends[line]]
        taken = here[: rng.integers(1, MOST_CURRENTS + 1)]
        pmus[bus] = [(line, int(ends[line, 1] == bus)) for line in sorted(here) if line in taken + chosen]
    return pmus
