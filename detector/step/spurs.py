"""What hangs on the grid by a single branch."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from detector.arrays import Bools, Ints
from detector.grid import Grid
from detector.grid.topology import meshes


class Spurs:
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

    def leading_to(self, buses: Ints) -> Bools:
        """(branches,): the radial ones that have one of these buses beyond them."""
        found, parts = np.zeros(len(self.radial), np.bool_), self._part[buses]
        while len(parts := parts[self._parent[parts] >= 0]):
            found[self._stem[parts]], parts = True, self._parent[parts]
        return found
