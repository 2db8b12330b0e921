"""Choosing buses for PMUs: greedily for the expected number of lines named, then by exchanges."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.arrays import Floats, Ints
from detector.grid import Grid
from detector.network.reduction import Reduction, reduce_network
from detector.parameters import Planning
from detector.planning.patterns import Patterns, Reals, squared

CELLS_AT_ONCE = 2_000_000


class Sums:
    """Inner products of the patterns over the chosen buses, which one more bus changes by rank one."""

    def __init__(self, patterns: Patterns, lines: Ints, chosen: Sequence[int]) -> None:
        """`lines` are those that count. Any other may still be taken for one of them."""
        self._patterns, self._lines = patterns, lines
        self.chosen = list(chosen)
        seen = patterns.values[:, self.chosen]
        self._mean = seen.sum(axis=1) / np.float32(max(len(chosen), 1))
        seen = seen - self._mean[:, None]
        self._energy, self._largest = squared(seen).sum(axis=1), squared(seen[self._lines]).max(axis=1, initial=0)
        self._inner = seen @ seen[self._lines].conj().T  # (patterns, lines)

    def add(self, bus: int) -> None:
        count = len(self.chosen)
        apart = self._patterns.values[:, bus] - self._mean
        news = apart * np.float32((count / (count + 1)) ** 0.5)
        self._mean += apart / np.float32(count + 1)
        self._energy += squared(news)
        self._largest = np.maximum(self._largest, squared(news[self._lines]))
        self._inner += np.outer(news, news[self._lines].conj())
        self.chosen.append(bus)

    def _rivalry(self) -> Reals:
        everyone = np.arange(len(self._energy))
        rivalry = self._patterns.rivalry(self._energy[self._lines], self._energy[:, None], self._inner, everyone)
        rivalry[self._lines, np.arange(len(self._lines))] = 0
        return rivalry

    def expected(self) -> float:
        seen, named = self._patterns.chances(self._energy[self._lines], self._largest, self._rivalry().sum(axis=0))
        return float(seen @ named)

    def best_next(self, allowed: Sequence[int]) -> int:
        patterns, lines, count = self._patterns, self._lines, len(self.chosen)
        candidates, share = np.setdiff1d(allowed, self.chosen), np.float32((count / (count + 1)) ** 0.5)
        if not count:  # one PMU alone sees nothing, so the first goes where the most outages move the voltage
            return int(
                candidates[np.log(patterns.noise + squared(patterns.values[lines])[:, candidates]).sum(axis=0).argmax()]
            )
        rivalry = self._rivalry()
        seen, named = patterns.chances(self._energy[lines], self._largest, rivalry.sum(axis=0))
        wanting = np.flatnonzero(seen * named < Planning.settled)
        kept = len(rivalry) if rivalry.size * len(candidates) < Planning.all_rivals_cells else Planning.rivals
        rivals = np.argpartition(-rivalry[:, wanting], kept - 1, axis=0)[:kept]
        counted = np.take_along_axis(rivalry[:, wanting], rivals, 0).sum(axis=0)
        rest = (rivalry[:, wanting].sum(axis=0) - counted).clip(0)[:, None]
        lines, inner = lines[wanting], self._inner[rivals, wanting][:, :, None]
        if len(candidates) > Planning.candidates:
            news = squared(patterns.values[np.ix_(lines, candidates)] - self._mean[lines, None])
            promise = (1 - seen * named)[wanting] @ (
                news / (news + self._energy[lines, None] + Planning.faint_sigmas**2 * patterns.noise)
            )
            candidates = candidates[np.argsort(-promise, kind="stable")[: Planning.candidates]]
        scores = []
        for some in np.array_split(candidates, max(rivals.size * len(candidates) // CELLS_AT_ONCE, 1)):
            apart = (patterns.values[:, some] - self._mean[:, None]) * share
            energy = self._energy[:, None] + squared(apart)
            others = patterns.rivalry(
                energy[lines], energy[rivals], inner + apart[rivals] * apart[lines].conj(), rivals
            )
            others[rivals == lines] = 0
            largest = np.maximum(self._largest[wanting, None], squared(apart[lines]))
            after = patterns.chances(energy[lines], largest, others.sum(axis=0) + rest)
            scores.append((after[0] * after[1]).sum(axis=0))
        return int(candidates[np.concatenate(scores).argmax()])


@dataclass
class Task:
    """Buses and lines are positions in `grid`."""

    grid: Grid
    existing: Ints
    free: Ints
    lines: Ints  # that count

    @property
    def possible(self) -> Ints:
        return np.append(self.existing, self.free)

    @cached_property
    def reduction(self) -> Reduction:
        sample = self.possible[:: math.ceil(len(self.possible) / Planning.sampled_buses)]
        return reduce_network(self.grid, sample, np.append(self.possible, self.grid.branches.ends[self.lines]))

    def solve(self, count: int, noise_deg: float, advance: Callable[[float], None]) -> tuple[Ints, Floats]:
        """The new PMUs' buses, and the lines that are expected to be named with none of them, one, two and so on."""
        solved, lines = self.reduction.grid, self.reduction.position[self.lines]
        at = np.array([solved.bus_positions[bus] for bus in self.grid.buses.number[self.possible].tolist()])
        patterns = Patterns(solved, at, noise_deg)
        counted = lines[patterns.meshed[lines]]
        # From here on a bus is its place among those that are `possible`.
        kept, allowed = list(range(len(self.existing))), list(range(len(self.existing), len(at)))
        sums = Sums(patterns, counted, kept)
        expected = [sums.expected()]
        for _ in range(count):
            sums.add(sums.best_next(allowed))
            expected.append(sums.expected())
            advance(1)
        added = sums.chosen[len(kept) :]
        if len(self.grid.buses) <= Planning.exchange_buses and count > 1:
            for turn in Planning.exchange_rounds * list(range(count)):
                others = Sums(patterns, counted, [*kept, *added[:turn], *added[turn + 1 :]])
                others.add(others.best_next(allowed))
                if (better := others.expected()) > expected[-1]:
                    added[turn], expected[-1] = others.chosen[-1], better
            sums, expected = Sums(patterns, counted, kept), expected[:1]
            for _ in range(count):
                sums.add(sums.best_next(added))
                expected.append(sums.expected())
        return self.possible[sums.chosen[len(kept) :]], np.array(expected)
