"""How `place` divides a grid that is too large to plan at once, and shares the new PMUs among its districts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from detector.arrays import Floats, Ints
from detector.grid.topology import impedance_graph
from detector.measurements.channels import FEWEST_CHANNELS
from detector.network.regions import NEAR_BUSES, REGION_SENSORS
from detector.planning.selection import Task


def hops_from(graph: sparse.csr_array, buses: Ints) -> Floats:
    """The branches from the nearest of `buses` to every bus. Another island counts as further than any of their own."""
    return np.asarray(np.minimum(dijkstra(graph, indices=buses, unweighted=True, min_only=True), graph.shape[0]))


def districts(graph: sparse.csr_array, buses: Ints) -> Iterator[Ints]:
    """Halves the buses between two that lie far apart, until no part has more than one decision looks at."""
    if len(buses) <= NEAR_BUSES:
        yield buses
        return
    from_one = hops_from(graph, buses[:1])[buses]
    from_one = hops_from(graph, buses[[from_one.argmax()]])[buses]
    from_other = hops_from(graph, buses[[from_one.argmax()]])[buses]
    for half in np.array_split(buses[np.lexsort((from_one, from_one - from_other))], 2):
        yield from districts(graph, np.sort(half))


def shared_out(expected: Sequence[Floats], count: int) -> list[int]:
    """The district of each new PMU, the most useful first. `expected` is each one's lines named with 0, 1, 2... more.

    A district's first PMU may gain nothing until it has a second. So the shares are found as a knapsack problem, and
    the order is by the mean gain of a district's next few.
    """
    best = np.append(0.0, np.full(count, -np.inf))
    taken = []
    for lines in expected:
        before = np.arange(count + 1) - np.arange(len(lines))[:, None]  # (this district's share, the total)
        totals = np.where(before >= 0, best[before] + lines[:, None], -np.inf)
        best = totals.max(axis=0)
        taken.append(totals.argmax(axis=0))
    gains = []
    for district in reversed(range(len(expected))):
        share = int(taken[district][count])
        count -= share
        lines = expected[district][: share + 1]
        rate = np.inf
        for at in range(share):
            rate = min(rate, ((lines[at + 1 :] - lines[at]) / np.arange(1, share - at + 1)).max())
            gains.append((-rate, district))
    return [district for _, district in sorted(gains)]


def _district_tasks(whole: Task) -> Iterator[Task]:
    """Each district is planned for its own lines, with the PMUs that exist in and around it."""
    graph = impedance_graph(whole.grid)
    for buses in districts(graph, np.arange(len(whole.grid.buses))):
        hops = hops_from(graph, buses)[whole.existing]
        near = whole.existing[np.argsort(hops, kind="stable")[: np.count_nonzero(hops == 0) + REGION_SENSORS]]
        free = np.intersect1d(whole.free, buses)
        lines = whole.lines[np.isin(whole.grid.branches.from_bus[whole.lines], buses)]
        if len(free) or (len(near) and len(lines)):
            yield replace(whole, existing=near, free=free, lines=lines)


def by_districts(whole: Task, count: int, advance: Callable[[float], None]) -> tuple[Ints, Floats]:
    """A district is planned for a few PMUs, and again for twice as many if it wins them all."""

    def plan(task: Task, pmus: int) -> tuple[Ints, Floats]:
        # A copy, so that only one district's reduction is held at a time.
        return replace(task).solve(min(pmus, count, len(task.free)))

    tasks = list(_district_tasks(whole))
    plans = []
    for task in tasks:
        plans.append(plan(task, count // len(tasks) + FEWEST_CHANNELS))
        advance(count / len(tasks))
    while True:
        order = shared_out([named for _, named in plans], min(count, sum(len(buses) for buses, _ in plans)))
        won = [order.count(at) for at in range(len(tasks))]
        wanting = [at for at, task in enumerate(tasks) if won[at] == len(plans[at][0]) < min(count, len(task.free))]
        if not wanting:
            break
        for at in wanting:
            plans[at] = plan(tasks[at], 2 * won[at])
    steps = [zip(buses, np.diff(named), strict=True) for buses, named in plans]
    chosen, gains = zip(*(next(steps[district]) for district in order), strict=True)
    return np.array(chosen), np.cumsum([sum(named[0] for _, named in plans), *gains])
