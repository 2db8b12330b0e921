"""The DC power flow, by which real power divides among the branches once the machines have settled."""

from functools import cached_property

import numpy as np
from scipy import sparse

from detector.arrays import Floats, Ints
from detector.grid import Grid
from detector.sparse.lu import RealSolver

GROUNDING_PU = 1e-6  # at every bus, so that each island has a solution, and its buses share any imbalance
LEAST_DETOUR = 1e-4  # less is rounding


class DcFlow:
    def __init__(self, grid: Grid) -> None:
        self._closed = grid.branches.in_service
        ends = grid.branches.ends
        where = ends.ravel(), np.arange(ends.size) // 2
        # (buses, branches), open ones too: 1 at each from end, and −1 at each to end
        self.incidence = sparse.csr_array((np.tile([1.0, -1.0], len(ends)), where), (len(grid.buses), len(ends)))
        self.susceptance_pu = 1 / np.abs(grid.branches.impedance_pu)

    @cached_property
    def angles_rad(self) -> RealSolver:
        """From a vector of injections, or from columns."""
        laplacian = self.incidence * (self.susceptance_pu * self._closed) @ self.incidence.T
        return RealSolver(laplacian + GROUNDING_PU * sparse.eye_array(laplacian.shape[0]))

    def flows_pu(self, injections_pu: Floats) -> Floats:
        """(branches,): through each, or what the angle across it would drive if it is open."""
        return np.asarray(self.susceptance_pu * (self.incidence.T @ self.angles_rad(injections_pu)))

    def detours(self, branches: Ints) -> Floats:
        """Of a closed one, the share of a transfer between its ends that takes other ways.

        Of an open one, the factor by which its closing would narrow the angle across it.
        """
        sent = self.incidence[:, branches].toarray()
        own = self.susceptance_pu[branches] * (sent * self.angles_rad(sent)).sum(axis=0)
        return np.asarray(np.where(self._closed[branches], np.maximum(1 - own, LEAST_DETOUR), 1 + own))
