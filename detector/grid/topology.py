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
    """(branches,): those in service whose loss splits an island."""
    return meshes(grid, islands(grid))[1]


def meshes(grid: Grid, island: Ints) -> tuple[Ints, Bools]:
    """Labels from 0, equal for buses that the loss of no single branch separates, and the radial branches.

    In a depth-first tree every branch joins a bus to one of its ancestors. With the tree's own branches directed down
    and all others up, the meshes are the strongly connected parts (Robbins' theorem).
    """
    size, ends = len(island), grid.branches.ends[grid.branches.in_service]
    roots = np.unique(island, return_index=True)[1]
    links = np.column_stack([roots[:-1], roots[1:]])  # one walk then covers every island
    order, parent = csgraph.depth_first_order(_graph(size, np.vstack([ends, links])), 0, directed=False)
    rank = np.argsort(order)
    deeper, upper = np.where(rank[ends[:, 0]] > rank[ends[:, 1]], ends.T, ends.T[::-1])
    to_parent = parent[deeper] == upper
    up = ~to_parent | (np.bincount(deeper[to_parent], minlength=size)[deeper] > 1)  # as parallel circuits go both ways
    edges = np.vstack([np.column_stack([upper, deeper])[to_parent], np.column_stack([deeper, upper])[up]])
    part = np.asarray(csgraph.connected_components(_graph(size, edges), connection="strong")[1], np.int64)
    return part, grid.branches.in_service & (part[grid.branches.from_bus] != part[grid.branches.to_bus])


def selection_matrix(grid: Grid, buses: Ints, reference: int | None = None) -> sparse.csr_array:
    """S, (len(buses), grid's buses): row i picks position `buses[i]`, less position `reference` if one is given."""
    count, shape = len(buses), (len(buses), len(grid.buses))
    picks = sparse.csr_array((np.ones(count), (np.arange(count), buses)), shape=shape)
    if reference is None:
        return picks
    return picks - sparse.csr_array((np.ones(count), (np.arange(count), np.full(count, reference))), shape=shape)


def _graph(size: int, ends: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
