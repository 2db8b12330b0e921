"""What is connected to what."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from detector.arrays import Bools, Ints
from detector.grid.model import Grid


def islands(grid: Grid) -> Ints:
    """(buses,): labels from 0, equal for buses that branches in service connect."""
    return components(len(grid.buses), grid.branches.ends[grid.branches.in_service])


def components(size: int, ends: Ints) -> Ints:
    """(size,): labels from 0, equal for nodes that the edges `ends` (edges, 2) connect."""
    return np.asarray(csgraph.connected_components(_graph(size, ends), directed=False)[1], np.int64)


def radial_branches(grid: Grid) -> Bools:
    """(branches,): those in service whose loss splits an island.

    In a depth-first tree every edge joins a bus to one of its ancestors. With +1 at each edge's deeper end and −1 at
    its other end, the sum over a subtree counts the edges that leave it; a tree edge is radial when that count is 1.
    """
    size, live = len(grid.buses), grid.branches.in_service
    ends = grid.branches.ends[live]
    roots = np.unique(components(size, ends), return_index=True)[1]
    links = np.column_stack([roots[:-1], roots[1:]])  # one walk then covers every island
    order, parent = csgraph.depth_first_order(_graph(size, np.vstack([ends, links])), 0, directed=False)
    rank = np.argsort(order)
    deeper, upper = np.where(rank[ends[:, 0]] > rank[ends[:, 1]], ends.T, ends.T[::-1])
    leaving = (np.bincount(deeper, minlength=size) - np.bincount(upper, minlength=size)).tolist()
    for bus, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
        leaving[above] += leaving[bus]
    radial = np.zeros(len(live), np.bool_)
    radial[live] = (parent[deeper] == upper) & (np.array(leaving)[deeper] == 1)
    return radial


def selection_matrix(grid: Grid, buses: Ints, reference: int | None = None) -> sparse.csr_array:
    """S, (len(buses), grid's buses): row i picks position `buses[i]`, less position `reference` if one is given."""
    count, shape = len(buses), (len(buses), len(grid.buses))
    picks = sparse.csr_array((np.ones(count), (np.arange(count), buses)), shape=shape)
    if reference is None:
        return picks
    return picks - sparse.csr_array((np.ones(count), (np.arange(count), np.full(count, reference))), shape=shape)


def _graph(size: int, ends: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
