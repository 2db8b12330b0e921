"""What hangs on the grid by a single branch."""

import numpy as np

from detector.arrays import Bools, Ints
from detector.grid import Grid, radial_branches
from detector.grid.topology import components


class Spurs:
    """Radial branches join the meshed parts into a tree, whose root in each island is the largest part."""

    def __init__(self, grid: Grid) -> None:
        ends = grid.branches.ends
        self.radial: Bools = radial_branches(grid)
        self._part = components(len(grid.buses), ends[grid.branches.in_service & ~self.radial])
        links: dict[int, list[tuple[int, int]]] = {}
        for branch in np.flatnonzero(self.radial).tolist():
            one, other = self._part[ends[branch]].tolist()
            links.setdefault(one, []).append((branch, other))
            links.setdefault(other, []).append((branch, one))
        self._paths: dict[int, tuple[int, ...]] = {}
        for root in np.argsort(-np.bincount(self._part), kind="stable").tolist():
            waiting = [] if root in self._paths else [root]
            self._paths.setdefault(root, ())
            while waiting:
                part = waiting.pop()
                for branch, child in links.get(part, ()):
                    if child not in self._paths:
                        self._paths[child] = (branch, *self._paths[part])
                        waiting.append(child)

    def path(self, bus: int) -> tuple[int, ...]:
        """The radial branches between a bus and the mesh, nearest first."""
        return self._paths[int(self._part[bus])]

    def leading_to(self, buses: Ints) -> Bools:
        """(branches,): the radial ones that have one of these buses beyond them."""
        found = np.zeros(len(self.radial), np.bool_)
        found[[branch for part in set(self._part[buses].tolist()) for branch in self._paths[part]]] = True
        return found
