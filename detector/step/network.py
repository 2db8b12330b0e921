"""The network as a switching step meets it: machines are sources behind an impedance, and loads are admittances."""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid import Grid, islands
from detector.sparse import lu
from detector.step.spurs import Spurs

MACHINE_REACTANCE_PU = 0.25  # on the machine's own rating, where the model gives none
# The chance that a machine holds its voltage far more firmly than its size suggests. One that sits right on the
# transmission grid, with no step-up transformer, often stands for a whole neighbouring system.
STIFF_PLANT, STIFF_EQUIVALENT = 0.03, 0.2
LEAK_PU = 1e-6  # to ground at every bus, so that a dead island leaves the matrix regular
DENSE_BUSES = 400  # up to this size Z is kept whole
BLOCK = 128  # columns of Z solved for at a time


class Network:
    """Z = (Y + machines + loads)⁻¹ for one set of branches in service. It never changes: `switched` makes another."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.machine_pu, self.rating_pu = _machines(grid)
        self.load_pu: Complexes = grid.buses.load_pu.conj() / np.abs(grid.buses.voltage_pu) ** 2
        # A negative load is generation that the model does not describe. As a negative resistance it could resonate.
        # So it is left out of Z, and all of it counts as model error.
        self.infeed_pu: Complexes = np.where(self.load_pu.real < 0, self.load_pu, 0)
        self.load_pu -= self.infeed_pu
        running = grid.generators.in_service
        self.generation_pu = np.zeros(len(grid.buses), np.complex128)
        np.add.at(self.generation_pu, grid.generators.bus[running], grid.generators.power_pu[running])
        has_machine = self.machine_pu != 0
        current = (self.generation_pu / grid.buses.voltage_pu).conj()
        # from each machine's terminal to the source behind it
        self.source_drop_pu: Complexes = current / np.where(has_machine, self.machine_pu, np.inf)
        self.stiffness_odds = has_machine * _stiffness_odds(grid)
        self._source_pu = self._factorise() @ grid.buses.voltage_pu
        self.voltage_pu = grid.buses.voltage_pu
        ends = grid.branches.ends
        # (branches, 2, 2): Z among each branch's own two buses
        self.thevenin_pu = self.entries(ends[:, :, None], ends[:, None, :])
        flows = np.abs(self.end_currents(self.voltage_pu)[grid.branches.in_service, 0])
        self.typical_flow_pu = max(float(np.median(flows)), 1e-3)

    def _factorise(self) -> sparse.csc_array:
        matrix = (self.grid.admittance_matrix() + sparse.diags_array(self.machine_pu + self.load_pu + LEAK_PU)).tocsc()
        factors, size = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01), matrix.shape[0]
        self._factors = lu.substitutions(factors)
        self._dense = factors.solve(np.eye(size, dtype=np.complex128)) if size <= DENSE_BUSES else None
        return matrix

    @property
    def in_service(self) -> Bools:
        return self.grid.branches.in_service

    @cached_property
    def island(self) -> Ints:
        return islands(self.grid)

    @cached_property
    def spurs(self) -> Spurs:
        return Spurs(self.grid)

    @cached_property
    def own_impedance_pu(self) -> Complexes:
        """(buses,): the diagonal of Z."""
        diagonal = np.ones(len(self.grid.buses), np.complex128)
        diagonal[self.grid.branches.ends] = np.diagonal(self.thevenin_pu, axis1=1, axis2=2)
        return diagonal

    @property
    def largest_loss_pu(self) -> Floats:
        """(buses,): the size of the current that stands for losing all of a bus's load, or all of its generation."""
        generation = self.generation_pu / (1 - self.machine_pu * self.own_impedance_pu)
        return np.maximum(np.abs(generation), np.abs(self.grid.buses.load_pu))

    def switched(self, branch: int, closed: bool) -> "Network":
        """With one branch opened or closed. Its voltages are those of the instant after."""
        if self.in_service[branch] == closed:
            return self
        ends, own = self.grid.branches.ends, self.grid.branches.ends[branch]
        removed = self.grid.branches.admittance_pu[branch] * (-1 if closed else 1)
        gain = np.linalg.solve(np.eye(2) - removed @ self.thevenin_pu[branch], removed)
        in_service = self.in_service.copy()
        in_service[branch] = closed
        other = copy.copy(self)
        for cached in ("island", "spurs", "own_impedance_pu"):
            other.__dict__.pop(cached, None)
        other.grid = self.grid.with_service(in_service)
        other._factorise()
        other.thevenin_pu = self.thevenin_pu + self.columns(own)[ends] @ gain @ self.rows(own).T[ends].swapaxes(1, 2)
        volts = other.solve(self._source_pu)
        other.voltage_pu = np.where(np.abs(volts) > 1e-3, volts, self.voltage_pu)
        return other

    def solve(self, currents_pu: Complexes) -> Complexes:
        """Z times a vector of currents."""
        volts = lu.solve(self._factors, currents_pu) if self._dense is None else self._dense @ currents_pu
        return np.asarray(volts, np.complex128)

    def columns(self, buses: Ints) -> Complexes:
        return lu.inverse_columns(self._factors, buses) if self._dense is None else self._dense[:, buses]

    def rows(self, buses: Ints) -> Complexes:
        return lu.inverse_rows(self._factors, buses) if self._dense is None else self._dense[buses]

    def entries(self, rows: Ints, columns: Ints) -> Complexes:
        """Z[rows, columns], without ever holding all of Z."""
        if self._dense is not None:
            return np.asarray(self._dense[rows, columns])
        rows, columns = np.broadcast_arrays(rows, columns)
        shape, rows, columns = rows.shape, rows.ravel(), columns.ravel()
        found, order = np.zeros(len(rows), np.complex128), np.argsort(columns, kind="stable")
        size = len(self.grid.buses)
        bounds = np.searchsorted(columns[order], np.arange(0, size + BLOCK, BLOCK))
        for block, first in enumerate(range(0, size, BLOCK)):
            wanted = order[bounds[block] : bounds[block + 1]]
            solved = self.columns(np.arange(first, min(first + BLOCK, size)))
            found[wanted] = solved[rows[wanted], columns[wanted] - first]
        return found.reshape(shape)

    def end_currents(self, volts: Complexes) -> Complexes:
        """(branches, 2): into each end, were the branch in service at these voltages."""
        branches = self.grid.branches
        return np.asarray((branches.admittance_pu * volts[branches.ends][:, None, :]).sum(axis=2))

    @cached_property
    def series_direction(self) -> Complexes:
        """(branches, 2): the end currents that one unit of series current makes."""
        tap = self.grid.branches.tap
        return np.column_stack([1 / tap.conj(), -np.ones(len(tap))])


def _stiffness_odds(grid: Grid) -> Floats:
    branches = grid.branches
    connections = np.bincount(branches.ends[branches.in_service].ravel(), minlength=len(grid.buses))
    return np.where(connections > 1, STIFF_EQUIVALENT, STIFF_PLANT)


def _machines(grid: Grid) -> tuple[Complexes, Floats]:
    """The admittance and the rating at each bus."""
    machines = grid.generators
    # Cases write 9999 MW for "no limit", which says nothing of the machine's size.
    stated: Floats = np.where(machines.max_power_pu * grid.base_mva < 9000, machines.max_power_pu, 0)
    rating = np.maximum.reduce([machines.rating_pu, stated, np.abs(machines.power_pu)])
    known = np.isfinite(machines.impedance_pu) & (machines.impedance_pu != 0)
    each = np.where(known, 1 / np.where(known, machines.impedance_pu, 1), rating / (1j * MACHINE_REACTANCE_PU))
    total = np.zeros(len(grid.buses), np.complex128)
    np.add.at(total, machines.bus[machines.in_service], each[machines.in_service])
    return total, np.bincount(machines.bus, rating * machines.in_service, len(total)).astype(np.float64)
