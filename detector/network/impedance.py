"""The network as a switching step meets it: machines are sources behind an impedance, and loads are admittances."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from detector.arrays import Bools, Complexes, Floats, Ints, sum_by
from detector.grid import Grid
from detector.grid.corrections import UNCORRECTED, Corrections, Quantity, plant_factor
from detector.grid.topology import Topology
from detector.network.sequences import SequenceNetwork, Shunts, negative_network, zero_network
from detector.sparse import lu

LEAK_PU = 1e-6  # to ground at every bus, so that a dead island leaves the matrix regular
DENSE_BUSES = 400  # up to this size Z is kept whole
# A switching is added to the factors of Z as a correction, unless they have this many already, or the determinant of
# its loop is this far from 1 either way. That is an island being made or joined, when a correction would lose digits.
MOST_CORRECTIONS, WORST_LOOP = 8, 1e3
DEAD_PU = 100.0  # a larger impedance is that of a dead island, whose rounding would outlast it, so it is solved anew
USUAL_REACTANCE_PU = 0.25  # a typical transient reactance on the machine's rating, where the model has none
SUBTRANSIENT_SHARE = 0.8  # a typical X″ over X′
USUAL_INERTIA_S = 4.0  # a typical H
UNLIMITED_MW = 9000.0  # cases write 9999 MW for no limit, which says nothing of the size
EQUIVALENT_STIFFNESS = (
    7.0  # a machine with no step-up transformer is often a whole neighbour, and far stiffer than it says
)
LEAST_PU = 1e-3  # a smaller voltage or typical flow is none, and would be divided by


class ImpedanceModel:
    """Z = (Y + machines + loads)⁻¹ for one set of branches in service. It never changes: `switched` makes another."""

    def __init__(self, grid: Grid, corrections: Corrections = UNCORRECTED) -> None:
        """The grid's branches already have their `corrections`."""
        self.grid, self.topology, self.corrections = grid, Topology(grid), corrections
        stated_pu, self.rating_pu, energy_pu_s = _machines(grid)
        self.plants = Shunts(stated_pu, corrections.share(Quantity.PLANT))
        self.machine_pu: Complexes = stated_pu * plant_factor(corrections.plants)
        self.energy_pu_s: Floats = energy_pu_s * np.exp(corrections.value(Quantity.INERTIA))
        self.load_pu: Complexes = grid.buses.load_pu.conj() / np.abs(grid.buses.voltage_pu) ** 2
        # A negative load is generation that the model does not describe. As a negative resistance it could resonate.
        # So it is left out of Z, and all of it counts as model error.
        self.infeed_pu: Complexes = np.where(self.load_pu.real < 0, self.load_pu, 0)
        self.load_pu -= self.infeed_pu
        # So does an inverter. It is a current source, but its controls turn and scale that current within cycles.
        running, inverters = grid.generators.in_service, grid.generators.in_service & grid.generators.is_inverter
        at = grid.generators.bus[inverters]
        np.subtract.at(
            self.infeed_pu, at, grid.generators.power_pu[inverters].conj() / np.abs(grid.buses.voltage_pu[at]) ** 2
        )
        self.loads = Shunts(self.load_pu + self.infeed_pu, corrections.share(Quantity.LOAD))
        self.generation_pu = sum_by(grid.generators.bus[running], grid.generators.power_pu[running], len(grid.buses))
        has_machine = self.machine_pu != 0
        current = (self.generation_pu / grid.buses.voltage_pu).conj()
        # from each machine's terminal to the source behind it
        self.source_drop_pu: Complexes = current / np.where(has_machine, self.machine_pu, np.inf)
        self.stiffness_odds = has_machine * _stiffness_odds(grid) * np.minimum(self.plants.share, 1) ** 2
        self._source_pu = self._factorise() @ grid.buses.voltage_pu * self.is_supplied
        self.voltage_pu = grid.buses.voltage_pu
        flows = np.abs(self.end_currents(self.voltage_pu)[grid.branches.in_service & ~grid.branches.is_equivalent, 0])
        self.typical_flow_pu = max(float(np.median(flows)) if len(flows) else 0.0, LEAST_PU)

    def admittance_matrix(self) -> sparse.csc_array:
        """Z⁻¹."""
        learned_pu = self.loads.stated_pu * self.corrections.both(Quantity.LOAD, Quantity.LOAD_PHASE)
        shunts_pu = self.machine_pu + self.load_pu + learned_pu + LEAK_PU
        return (self.grid.admittance_matrix() + sparse.diags_array(shunts_pu)).tocsc()

    def load_sigma_pu(self, loads: float, inverters: float) -> Complexes:
        """(buses,): the error in the admittance of both, from their usual sigmas."""
        return np.asarray(loads * self.load_pu + inverters * self.infeed_pu)

    def _factorise(self) -> sparse.csc_array:
        matrix = self.admittance_matrix()
        factors = lu.factorise(matrix)
        size = matrix.shape[0]
        self._factors = lu.substitutions(factors)
        self._dense = factors.solve(np.eye(size, dtype=np.complex128)) if size <= DENSE_BUSES else None
        self._left, self._right = np.zeros((size, 0), np.complex128), np.zeros((0, size), np.complex128)
        return matrix

    def _correct(self, left: Complexes, right: Complexes) -> None:
        """Adds `left` (buses, k) times `right` (k, buses) to Z."""
        ends = self.grid.branches.ends
        self.thevenin_pu = self.thevenin_pu + sum(
            column[ends][:, :, None] * row[ends][:, None, :] for column, row in zip(left.T, right, strict=True)
        )
        self._left, self._right = np.hstack([self._left, left]), np.vstack([self._right, right])
        if self._dense is not None:
            self._dense = self._dense + left @ right
        for outdated in ("own_impedance_pu", "negative", "zero"):
            vars(self).pop(outdated, None)

    @property
    def in_service(self) -> Bools:
        return self.grid.branches.in_service

    @property
    def is_supplied(self) -> Bools:
        """(buses,): those whose island has a machine, or is the largest. The others are dead."""
        island = self.topology.island
        return np.isin(island, [np.bincount(island).argmax(), *np.unique(island[self.machine_pu != 0])], kind="table")

    @cached_property
    def thevenin_pu(self) -> Complexes:
        """(branches, 2, 2): Z among each branch's own two buses."""
        ends = self.grid.branches.ends
        return self.entries(ends[:, :, None], ends[:, None, :])

    @cached_property
    def own_impedance_pu(self) -> Complexes:
        """(buses,): the diagonal of Z."""
        diagonal = np.ones(len(self.grid.buses), np.complex128)
        diagonal[self.grid.branches.ends] = np.diagonal(self.thevenin_pu, axis1=1, axis2=2)
        return diagonal

    @cached_property
    def negative(self) -> SequenceNetwork:
        """A machine's negative-sequence impedance is about its subtransient one."""
        machines = self.grid.generators
        usual = 1j * SUBTRANSIENT_SHARE * USUAL_REACTANCE_PU / np.maximum(ratings(self.grid), LEAST_PU)
        each = np.reciprocal(np.where(np.abs(machines.impedance_pu) > 0, machines.impedance_pu, usual))
        turning = machines.in_service & ~machines.is_inverter
        admittance = sum_by(machines.bus[turning], each[turning], len(self.grid.buses))
        return negative_network(self.grid, admittance, self.load_pu, LEAK_PU, self.corrections)

    @cached_property
    def zero(self) -> SequenceNetwork:
        return zero_network(self.grid, self.plants.stated_pu, LEAK_PU, self.corrections)

    def prepared(self) -> "ImpedanceModel":
        """Itself, with all that a decision would otherwise have to work out first."""
        _ = self.topology.radial_tree, self.own_impedance_pu
        return self

    def switched(self, branch: int, closed: bool) -> "ImpedanceModel":
        """With one branch opened or closed. Its voltages are those of the instant after."""
        if self.in_service[branch] == closed:
            return self
        own = self.grid.branches.ends[branch]
        removed = self.grid.branches.admittance_pu[branch] * (-1 if closed else 1)
        loop = np.eye(2) - removed @ self.thevenin_pu[branch]
        in_service = self.in_service.copy()
        in_service[branch] = closed
        other = copy.copy(self)
        other.grid = self.grid.with_service(in_service)
        other.topology = Topology(other.grid)
        other._correct(self.columns(own) @ np.linalg.solve(loop, removed), self.rows(own))
        if len(other._right) > 2 * MOST_CORRECTIONS or not 1 / WORST_LOOP < abs(np.linalg.det(loop)) < WORST_LOOP:
            other._factorise()
            dead = np.maximum(np.abs(self.thevenin_pu), np.abs(other.thevenin_pu)).max(axis=(1, 2)) > DEAD_PU
            ends = self.grid.branches.ends[dead]
            other.thevenin_pu[dead] = other.entries(ends[:, :, None], ends[:, None, :])
        volts = other.solve(self._source_pu * other.is_supplied)  # an inverter stops when its bus is dead
        other.voltage_pu = np.where(np.abs(volts) > LEAST_PU, volts, self.voltage_pu)
        return other

    def at(self, in_service: Bools, volts: Complexes, currents: Complexes, loads: Complexes) -> "ImpedanceModel":
        """The same grid on another day. Each plant supplies what its bus's loads and branches take."""
        grid, machines = self.grid.with_service(in_service), self.grid.generators
        drawn = grid.buses.shunt_pu * volts
        np.add.at(drawn, grid.branches.ends[in_service], currents[in_service])
        size = ratings(grid) * machines.in_service
        share = size / np.maximum(np.bincount(machines.bus, size)[machines.bus], 1e-300)
        machines = replace(
            machines, power_pu=(volts * drawn.conj() + loads)[machines.bus] * share, rating_pu=ratings(grid)
        )
        today = replace(grid, buses=replace(grid.buses, voltage_pu=volts, load_pu=loads), generators=machines)
        return ImpedanceModel(today, self.corrections)

    def solve(self, currents_pu: Complexes) -> Complexes:
        """Z times currents (buses,) or (buses, k)."""
        if self._dense is not None:
            return np.asarray(self._dense @ currents_pu)
        return np.asarray(lu.solve(self._factors, currents_pu) + self._left @ (self._right @ currents_pu))

    def solve_transposed(self, weights: Complexes) -> Complexes:
        """Zᵀ times (buses, k)."""
        return np.asarray(lu.solve(lu.transposed(self._factors), weights) + self._right.T @ (self._left.T @ weights))

    def columns(self, buses: Ints) -> Complexes:
        if self._dense is not None:
            return np.asarray(self._dense[:, buses])
        return np.asarray(lu.inverse_columns(self._factors, buses) + self._left @ self._right[:, buses])

    def rows(self, buses: Ints) -> Complexes:
        if self._dense is not None:
            return np.asarray(self._dense[buses])
        found = lu.inverse_rows(self._factors, buses).T
        if len(self._right):
            found += self._right.T @ self._left[buses].T
        return found.T

    def among(self, buses: Ints) -> Complexes:
        """(sets, k, k): Z among each set of k buses."""
        distinct, place = np.unique(buses, return_inverse=True)
        return np.asarray(self.columns(distinct)[buses[:, :, None], place.reshape(len(buses), 1, -1)])

    def entries(self, rows: Ints, columns: Ints) -> Complexes:
        """Z[rows, columns], without ever holding all of Z."""
        if self._dense is not None:
            return np.asarray(self._dense[rows, columns])
        rows, columns = np.broadcast_arrays(rows, columns)
        found = lu.inverse_entries(self._factors, rows.ravel(), columns.ravel()).reshape(rows.shape)
        return np.asarray(found + (self._left[rows] * self._right.T[columns]).sum(axis=-1))

    def end_currents(self, volts: Complexes) -> Complexes:
        """(branches, 2): into each end, were the branch in service at these voltages."""
        return self.grid.branches.end_currents(volts)

    @cached_property
    def series_direction(self) -> Complexes:
        """(branches, 2): the end currents that one unit of series current makes."""
        tap = self.grid.branches.tap
        return np.column_stack([1 / tap.conj(), -np.ones(len(tap))])


def _stiffness_odds(grid: Grid) -> Floats:
    """(buses,): the factor on the odds that its machine is stiff. None for a reduced model's, which is many's mean."""
    branches, machines = grid.branches, grid.generators
    real = np.bincount(machines.bus[~machines.is_equivalent], minlength=len(grid.buses)) > 0
    connections = np.bincount(branches.ends[branches.in_service].ravel(), minlength=len(grid.buses))
    return np.where(connections > 1, EQUIVALENT_STIFFNESS, 1.0) * real


def ratings(grid: Grid) -> Floats:
    machines = grid.generators
    stated: Floats = np.where(machines.max_power_pu * grid.base_mva < UNLIMITED_MW, machines.max_power_pu, 0)
    # A machine with no base of its own is given the system's, which says nothing of its size.
    own_base = np.where((machines.rating_pu == 1) & (stated > 0), 0, machines.rating_pu)
    guessed = np.maximum.reduce([own_base, stated, np.abs(machines.power_pu)])
    return np.where(np.isnan(machines.inertia_s), guessed, machines.rating_pu)


def _machines(grid: Grid) -> tuple[Complexes, Floats, Floats]:
    """The admittance, the rating and the rotors' energy H·S of the synchronous machines at each bus."""
    machines, rating, count = grid.generators, ratings(grid), len(grid.buses)
    impedance = np.where(
        np.isfinite(machines.transient_reactance_pu), 1j * machines.transient_reactance_pu, machines.impedance_pu
    )
    known = np.isfinite(impedance) & (impedance != 0)
    each = np.where(known, 1 / np.where(known, impedance, 1), rating / (1j * USUAL_REACTANCE_PU))
    energy = rating * np.where(np.isnan(machines.inertia_s), USUAL_INERTIA_S, machines.inertia_s)
    turning = machines.in_service & ~machines.is_inverter
    at = machines.bus[turning]
    totals, energies = (np.bincount(at, part[turning], count).astype(np.float64) for part in (rating, energy))
    return sum_by(at, each[turning], count), totals, energies
