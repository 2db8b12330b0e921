"""How `place` divides a grid that is too large to plan at once, and shares the new PMUs among its districts."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from detector.arrays import Floats, Ints
from detector.parameters import Planning


def hops_from(graph: sparse.csr_array, buses: Ints) -> Floats:
    """The branches from the nearest of `buses` to every bus. Another island counts as further than any of their own."""
    return np.asarray(np.minimum(dijkstra(graph, indices=buses, unweighted=True, min_only=True), graph.shape[0]))


def districts(graph: sparse.csr_array, buses: Ints) -> Iterator[Ints]:
    """Halves the buses between two that lie far apart, until each part is small enough."""
    if len(buses) <= Planning.district_buses:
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
    best, taken = np.append(0.0, np.full(count, -np.inf)), []
    for lines in expected:
        before = np.arange(count + 1) - np.arange(len(lines))[:, None]  # (this district's share, the total)
        totals = np.where(before >= 0, best[before] + lines[:, None], -np.inf)
        best = totals.max(axis=0)
        taken.append(totals.argmax(axis=0))
    gains = []
    for district in reversed(range(len(expected))):
        share, rate = int(taken[district][count]), np.inf
        lines, count = expected[district][: share + 1], count - share
        for at in range(share):
            rate = min(rate, ((lines[at + 1 :] - lines[at]) / np.arange(1, share - at + 1)).max())
            gains.append((-rate, district))
    return [district for _, district in sorted(gains)]
