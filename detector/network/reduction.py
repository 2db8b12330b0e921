"""A large model, cut down to what its PMUs can tell apart."""

from dataclasses import dataclass, replace

import numpy as np

from detector.arrays import Bools, Ints, largest_first
from detector.grid.model import Grid, joined, rows
from detector.grid.topology import components
from detector.network.equivalent import with_equivalent
from detector.network.impedance import ImpedanceModel
from detector.network.leverage import leverages
from detector.network.regions import LARGE_BUSES, NEAR_BUSES

MOST_SHARE = 0.5  # a model of which more would be kept is used whole
MOST_SENSORS = 2000  # buses. The choice takes two solutions for each, and a dense matrix of them all
LEAST_LEVERAGE = 1e-3  # a bus with less is left out
POCKET_BUSES = 10  # a part of the outside that is no larger is kept


@dataclass(frozen=True)
class Reduction:
    """A breaker or an operator may still speak of any branch. So `listed` has them all, with `grid`'s own first."""

    grid: Grid  # what is solved
    listed: Grid  # for names alone
    position: Ints  # in `listed`, of each branch of the model

    @classmethod
    def none(cls, grid: Grid) -> "Reduction":
        return cls(grid, grid, np.arange(len(grid.branches)))


def reduce_network(grid: Grid, sensors: Ints, wanted: Ints | None = None) -> Reduction:
    """`sensors` are the buses whose voltages are measured, or enter a measured current. The `wanted` buses stay too."""
    sensors = np.unique(sensors)
    most = MOST_SHARE * len(grid.buses)
    kept = np.zeros(len(grid.buses), np.bool_)
    kept[grid.branches.ends[np.isin(grid.branches.ends, sensors).any(axis=1)]] = True
    kept[sensors if wanted is None else np.append(sensors, wanted)] = True
    if len(grid.buses) <= LARGE_BUSES or not 0 < len(sensors) <= MOST_SENSORS or kept.sum() > most:
        return Reduction.none(grid)
    network = ImpedanceModel(grid)
    leverage = leverages(network, sensors)
    kept |= leverage > LEAST_LEVERAGE
    kept[largest_first(leverage, NEAR_BUSES)] = True
    kept = _rounded_off(grid, kept)
    return Reduction.none(grid) if kept.sum() > most else reduced_to(network, kept)


def reduced_to(network: ImpedanceModel, kept: Bools) -> Reduction:
    whole = network.grid
    grid = with_equivalent(network, kept)
    inside = kept[whole.branches.ends].all(axis=1)
    position = np.where(inside, np.cumsum(inside), len(grid.branches) + np.cumsum(~inside)) - 1
    order = np.argsort(~kept, kind="stable")
    place = np.argsort(order)
    others = rows(whole.branches, np.flatnonzero(~inside))
    branches = joined(grid.branches, replace(others, from_bus=place[others.from_bus], to_bus=place[others.to_bus]))
    machines = replace(whole.generators, bus=place[whole.generators.bus])
    return Reduction(
        grid, replace(whole, buses=rows(whole.buses, order), generators=machines, branches=branches), position
    )


def _rounded_off(grid: Grid, kept: Bools) -> Bools:
    """With all the windings of a transformer, and with the small pockets, whose equivalent would save nothing."""
    ends = grid.branches.ends
    kept = kept.copy()
    stars = np.isin(grid.buses.number, list(grid.stars))
    outside = ends[grid.branches.in_service & ~kept[ends].any(axis=1)]
    part = components(len(kept), outside)
    touching = np.isin(part, part[ends[kept[ends].any(axis=1)]])
    kept |= touching & (np.bincount(part)[part] <= POCKET_BUSES)
    kept[ends[(kept & stars)[ends].any(axis=1)]] = True
    return kept
