"""Where the next PMUs should go: greedily for the expected number of lines named, then by exchanges."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector.arrays import Floats, Ints
from detector.errors import ModelError
from detector.grid import Grid, Scope
from detector.grid.topology import impedance_graph
from detector.network.reduction import Reduction, reduce_network
from detector.parameters import Planning
from detector.planning.districts import districts, hops_from, shared_out
from detector.planning.patterns import Patterns, Reals, fits, squared

CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Addition:
    """One more PMU, and what it would gain."""

    bus: int
    name: str
    expected_lines: float  # that would be named, of those that island nothing, with this PMU and those before it


class _Sums:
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


def place(
    grid: Grid,
    existing: Sequence[int],
    count: int,
    *,
    excluded: Sequence[int] = (),
    noise_deg: float = 0.003,
    advance: Callable[[float], None] = lambda _: None,
    scope: Scope | None = None,
) -> list[Addition]:
    """`count` more buses in `scope`, the most useful to its lines first. The PMUs at `existing` stay."""
    if unknown := [bus for bus in existing if bus not in grid.bus_positions]:
        raise ModelError(f"there is no energised bus {unknown[0]} in the model")
    scope = scope or Scope()
    placed = np.array([grid.bus_positions[bus] for bus in dict.fromkeys(existing)], np.int64)
    free = np.flatnonzero(scope.buses(grid) & ~np.isin(grid.buses.number, [*existing, *excluded]))
    if not 1 <= count <= len(free):
        raise ModelError(f"{count} PMUs cannot be added: {len(free)} buses are free")
    whole = _Task(grid, placed, free, np.flatnonzero(scope.branches(grid)))
    if fits(whole.reduction.grid, len(placed) + len(free)):
        chosen, expected = whole.solve(count, noise_deg, advance)
    else:
        chosen, expected = _by_districts(whole, count, noise_deg, advance)
    numbers = grid.buses.number[chosen].tolist()
    return [Addition(bus, grid.bus_name(bus), float(named)) for bus, named in zip(numbers, expected[1:], strict=True)]


@dataclass
class _Task:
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
        sums = _Sums(patterns, counted, kept)
        expected = [sums.expected()]
        for _ in range(count):
            sums.add(sums.best_next(allowed))
            expected.append(sums.expected())
            advance(1)
        added = sums.chosen[len(kept) :]
        if len(self.grid.buses) <= Planning.exchange_buses and count > 1:
            for turn in Planning.exchange_rounds * list(range(count)):
                others = _Sums(patterns, counted, [*kept, *added[:turn], *added[turn + 1 :]])
                others.add(others.best_next(allowed))
                if (better := others.expected()) > expected[-1]:
                    added[turn], expected[-1] = others.chosen[-1], better
            sums, expected = _Sums(patterns, counted, kept), expected[:1]
            for _ in range(count):
                sums.add(sums.best_next(added))
                expected.append(sums.expected())
        return self.possible[sums.chosen[len(kept) :]], np.array(expected)


def _district_tasks(whole: _Task) -> Iterator[_Task]:
    """Each district is planned for its own lines, with the PMUs that exist in and around it."""
    grid, graph = whole.grid, impedance_graph(whole.grid)
    for buses in districts(graph, np.arange(len(grid.buses))):
        hops = hops_from(graph, buses)[whole.existing]
        around = max(int((hops <= Planning.margin_branches).sum()), Planning.nearest_pmus)
        near, free = whole.existing[np.argsort(hops, kind="stable")[:around]], np.intersect1d(whole.free, buses)
        lines = whole.lines[np.isin(grid.branches.from_bus[whole.lines], buses)]
        if len(free) or (len(near) and len(lines)):
            yield _Task(grid, near, free, lines)


def _by_districts(whole: _Task, count: int, noise_deg: float, advance: Callable[[float], None]) -> tuple[Ints, Floats]:
    """A district is planned for a few PMUs, and again for twice as many if it wins them all."""

    def plan(task: _Task, pmus: int) -> tuple[Ints, Floats]:
        # A copy, so that only one district's reduction is held at a time.
        return replace(task).solve(min(pmus, count, len(task.free)), noise_deg, lambda _: None)

    tasks, plans = list(_district_tasks(whole)), []
    for task in tasks:
        plans.append(plan(task, count // len(tasks) + Planning.spare_pmus))
        advance(count / len(tasks))
    while True:
        order = shared_out([named for _, named in plans], min(count, sum(len(buses) for buses, _ in plans)))
        won = [order.count(at) for at in range(len(tasks))]
        wanting = [at for at, task in enumerate(tasks) if won[at] == len(plans[at][0]) < min(count, len(task.free))]
        if not wanting:
            break
        for at in wanting:
            plans[at] = plan(tasks[at], 2 * won[at])
    chosen, used, expected = [], [0] * len(plans), [sum(named[0] for _, named in plans)]
    for district in order:
        (buses, named), at = plans[district], used[district]
        chosen.append(buses[at])
        expected.append(expected[-1] + named[at + 1] - named[at])
        used[district] += 1
    return np.array(chosen), np.array(expected)
