"""What is connected to what."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from detector.arrays import Bools, Floats, Ints
from detector.grid.model import Grid

SAME_FLOW = 1e-8  # far above rounding, and far below what two random flows differ by


class Topology:
    """The islands and the radial branches for one set of branches in service. Each is found when first needed."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @property
    def in_service(self) -> Bools:
        return self.grid.branches.in_service

    @cached_property
    def island(self) -> Ints:
        return islands(self.grid)

    @cached_property
    def radial_tree(self) -> "RadialTree":
        return RadialTree(self.grid, self.island)

    def splitting(self, pairs: Ints) -> Bools:
        """For pairs of meshed branches, (pairs, 2): whether the loss of both splits an island.

        Two such branches lie on all the same loops, so any circulating flow is the same size in both.
        """
        flows = np.abs(self._circulation[pairs])
        return np.asarray(np.abs(flows[:, 0] - flows[:, 1]) < SAME_FLOW)

    def cut_off(self, sets: Ints, bus: int) -> Bools:
        """(sets, buses): those that each set of branches would part from the bulk of this bus's island.

        `sets` is padded with −1. The parts that none of the branches divide are found once, and then joined anew.
        """
        ends, count = self.grid.branches.ends, len(sets)
        listed = np.isin(np.arange(len(ends)), sets)
        part = components(len(self.island), ends[self.in_service & ~listed])
        size = part.max() + 1
        links = np.flatnonzero(self.in_service & listed)
        row, link = np.nonzero((sets[:, :, None] != links).all(axis=1))
        label = components(count * size, part[ends[links[link]]] + size * row[:, None]).reshape(count, size)
        inside = self.island == self.island[bus]
        buses = np.bincount(label.ravel(), np.tile(np.bincount(part, inside), count))
        bulk = label[np.arange(count), buses[label].argmax(axis=1)]
        return np.asarray((label != bulk[:, None])[:, part] & inside)

    @cached_property
    def _circulation(self) -> Floats:
        """(branches,): a random flow with nothing going in or out at any bus."""
        ends, size = self.grid.branches.ends, len(self.island)
        signs = np.outer(self.in_service, [1.0, -1.0]).ravel()
        incidence = sparse.csr_array((signs, (ends.ravel(), np.arange(ends.size) // 2)), shape=(size, len(ends)))
        grounded = np.bincount(np.unique(self.island, return_index=True)[1], minlength=size) * 1.0
        flows = np.random.default_rng(0).standard_normal(len(ends))
        laplacian = (incidence @ incidence.T + sparse.diags_array(grounded)).tocsc()
        factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return np.asarray(flows - incidence.T @ factors.solve(incidence @ flows))


class RadialTree:
    """Radial branches join the meshed parts into a tree, whose root in each island is the largest part."""

    def __init__(self, grid: Grid, island: Ints) -> None:
        part, self.radial = meshes(grid, island)
        self._part = part
        one, other = part[grid.branches.ends[self.radial]].astype(np.int32).T
        sizes = np.bincount(part)
        by_size = np.argsort(-sizes[part], kind="stable")
        roots = part[by_size[np.unique(island[by_size], return_index=True)[1]]]
        tree = sparse.csr_array((np.ones(len(one)), (one, other)), shape=(len(sizes), len(sizes)))
        # For each part but a root, the next towards the root, and the branch that leads there.
        self._parent = csgraph.dijkstra(tree, False, roots, return_predecessors=True, min_only=True)[1]
        self._stem = np.zeros(len(sizes), np.int64)
        self._stem[np.where(self._parent[one] == other, one, other)] = np.flatnonzero(self.radial)

    def path(self, bus: int) -> tuple[int, ...]:
        """The radial branches between a bus and the mesh, nearest first."""
        part, branches = self._part[bus], []
        while self._parent[part] >= 0:
            branches.append(int(self._stem[part]))
            part = self._parent[part]
        return tuple(branches)

    def stem(self, buses: Ints) -> Ints:
        """For each, the first branch of its `path`, or −1."""
        return np.where(self.in_root(buses), -1, self._stem[self._part[buses]])

    def in_root(self, buses: Ints) -> Bools:
        """For each, whether no radial branch lies between it and its island's mesh."""
        return np.asarray(self._parent[self._part[buses]] < 0)

    def leading_to(self, buses: Ints) -> Bools:
        """(branches,): the radial ones that have one of these buses beyond them."""
        found, parts = np.zeros(len(self.radial), np.bool_), self._part[buses]
        while len(parts := parts[self._parent[parts] >= 0]):
            found[self._stem[parts]], parts = True, self._parent[parts]
        return found


def islands(grid: Grid) -> Ints:
    """(buses,): labels from 0, equal for buses that branches in service connect."""
    return components(len(grid.buses), grid.branches.ends[grid.branches.in_service])


def components(size: int, ends: Ints) -> Ints:
    """(size,): labels from 0, equal for nodes that the edges `ends` (edges, 2) connect."""
    return np.asarray(csgraph.connected_components(_graph(size, ends), directed=False)[1], np.int64)


def radial_branches(grid: Grid) -> Bools:
    """(branches,): those in service whose loss splits an island."""
    return meshes(grid, islands(grid))[1]


def feeding_buses(grid: Grid) -> Ints:
    """(branches,): the end that feeds each spur, and −1 for any other branch.

    A spur is radial even with every line closed. Parallel circuits count as one, as a tap may have two transformers.
    """
    ends = grid.branches.ends
    _, first, pair = np.unique(np.sort(ends), axis=0, return_index=True, return_inverse=True)
    simple = grid.with_service(np.isin(np.arange(len(ends)), first))
    tree = RadialTree(simple, islands(simple))
    feeding = np.where(tree.stem(ends[:, 0]) == np.arange(len(ends)), ends[:, 1], ends[:, 0])
    return np.asarray(np.where(tree.radial, feeding, -1)[first[pair.ravel()]])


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


def impedance_graph(grid: Grid) -> sparse.csr_array:
    """(buses, buses), symmetric: the size of the impedance between neighbours, with parallel circuits as one."""
    branches, size = grid.branches, len(grid.buses)
    start, end = branches.ends[branches.in_service].astype(np.int32).T
    strength = sparse.coo_array((1 / np.abs(branches.impedance_pu[branches.in_service]), (start, end)), (size, size))
    graph = sparse.csr_array(strength + strength.T)
    graph.data = 1 / graph.data
    return graph


def nearest_sensor(graph: sparse.csr_array, sensor_buses: Ints) -> Ints:
    """(buses,): the sensor nearest in an `impedance_graph`, or the number of sensors for a bus that none can reach."""
    buses, first_sensor = np.unique(sensor_buses, return_index=True)
    source = csgraph.dijkstra(graph, indices=buses, min_only=True, return_predecessors=True)[2]
    return np.where(source < 0, len(sensor_buses), first_sensor[np.searchsorted(buses, source)])


def _graph(size: int, ends: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
