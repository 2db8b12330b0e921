"""Choosing buses for PMUs: greedily for the expected number of lines named, then by exchanges."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.arrays import Floats, Ints
from detector.grid import Grid
from detector.network.reduction import Reduction, reduce_network
from detector.parameters.whole import Parameters
from detector.planning.likeness import MOST_TRIED, Patterns, Sums
from detector.planning.limits import check_size


@dataclass
class Task:
    """Buses and lines are positions in `grid`."""

    grid: Grid
    existing: Ints
    free: Ints
    lines: Ints  # that count
    noise_deg: float
    parameters: Parameters

    @property
    def possible(self) -> Ints:
        return np.append(self.existing, self.free)

    @cached_property
    def reduction(self) -> Reduction:
        sample = self.possible[:: math.ceil(len(self.possible) / MOST_TRIED)]
        return reduce_network(self.grid, sample, np.append(self.possible, self.grid.branches.ends[self.lines]))

    def solve(self, count: int, advance: Callable[[float], None] = lambda _: None) -> tuple[Ints, Floats]:
        """The new PMUs' buses, and the lines that are expected to be named with none of them, one, two and so on."""
        solved = self.reduction.grid
        check_size(solved, len(self.possible), self.noise_deg)
        at = np.array([solved.bus_positions[bus] for bus in self.grid.buses.number[self.possible].tolist()])
        patterns = Patterns(solved, at, self.noise_deg, self.parameters, len(self.existing))
        lines = np.unique(patterns.stands_for[self.reduction.position[self.lines]])
        lines = lines[patterns.meshed[lines]]
        # From here on a bus is its place among those that are `possible`.
        kept = list(range(len(self.existing)))
        free = range(len(kept), len(at))
        added, expected = _greedily(Sums(patterns, lines, kept), free, count, advance)
        if len(self.grid.buses) <= MOST_TRIED and count > 1:
            for turn in 2 * list(range(count)):  # an exchange may make an earlier choice worth another look
                others = Sums(patterns, lines, [*kept, *added[:turn], *added[turn + 1 :]])
                others.add(others.best_next(free))
                if (better := others.expected()) > expected[-1]:
                    added[turn] = others.chosen[-1]
                    expected[-1] = better
            added, expected = _greedily(Sums(patterns, lines, kept), added, count, lambda _: None)
        return self.possible[added], np.array(expected)


def _greedily(
    sums: Sums, allowed: Sequence[int], count: int, advance: Callable[[float], None]
) -> tuple[list[int], list[float]]:
    expected = [sums.expected()]
    for _ in range(count):
        sums.add(sums.best_next(allowed))
        expected.append(sums.expected())
        advance(1)
    return sums.chosen[len(sums.chosen) - count :], expected
