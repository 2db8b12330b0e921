"""The power-flow equations and some channels, linearised at the model's operating point for one switching.

The state x is θ and ln|V| at each bus, and the imbalance λ that the generators share. The deviations u of today's grid
from the model are a level of all loads, a turn of all angles, each bus's P, each bus's Q or voltage set point, and a
transfer of P and of Q through each branch, which stands for an error in its impedance or its tap.

    g(x) = B u,    y = h(x) + D u + instrument errors,    A = H J⁻¹ B + D

y is ln|V| and θ for a voltage. A current is taken relative to its own bus's angle, so that H holds at any angle.
A transfer is the same current at both ends. B and D take it as the same power, and the iterations add the difference.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, reals, sum_by
from detector.errors import ModelError
from detector.grid import BusKind, Grid, solve
from detector.grid.topology import Topology
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.network.alterations import REACTIVE_SHARE, AlterationTests
from detector.network.dc_flow import DcFlow
from detector.network.mixing import Mixing
from detector.parameters.whole import Parameters
from detector.sparse.lu import RealSolver

LEVEL, TURN, COMMON = 0, 1, 2  # the places in u of the two deviations that act everywhere, and their number
LEAST_LOAD = 0.1  # of the model's: the lowest level that is believed, so that no load changes its sign
TESTABLE = 400  # branches whose status is tested, and buses at which a change is sought: those seen best
MOST_ITERATIONS = 30  # with the Jacobian held
CONVERGED_RAD = 1e-4  # a step that is small beside a reading's wander
KEPT = 48  # linearisations. A search for open lines takes a few for each line that it finds
KEPT_BUSES = 120_000  # in all of them together, which is about a gigabyte


class StatusTests(NamedTuple):
    """What the quick test of a line's status needs, for the branches whose switching the channels would see best."""

    branches: Ints
    signatures: Floats  # the change in y for a unit of P sent through each
    flow_covariance: Floats  # of its flow, or of that which it would take, with y
    detour: Floats  # as `DcFlow.detours`
    alterations: AlterationTests  # at those branches


class Solution(NamedTuple):
    """Of the power flow. Each current is taken against its own bus's angle."""

    state: Floats
    readings: Complexes  # h(x) + D u, with a number for each channel
    driven: Complexes  # (branches,): into each from end, were the branch closed
    flows: Complexes  # the same, and nothing if it is open
    gains: Floats  # Aᵀ


_kept: dict[Hashable, "Linearisation"] = {}  # in the order of their last use
_last_gains: dict["Linearisation", tuple[Floats, Floats]] = {}


def linearised(channels: Channels, index: Ints, in_service: Bools, parameters: Parameters) -> "Linearisation":
    key = channels, index.tobytes(), in_service.tobytes(), parameters
    found = _kept.pop(key, None) or Linearisation(channels, index, in_service.copy(), parameters)
    _kept[key] = found
    forget_linearisations(min(KEPT, KEPT_BUSES // len(channels.grid.buses)))
    return found


def forget_linearisations(but: int) -> None:
    """All but the last few that were used. On 2,000 buses each takes tens of megabytes."""
    for key in list(_kept)[:-but]:
        _kept.pop(key, None)


@lru_cache(maxsize=KEPT)
def _with_lines_back(grid: Grid, closed: tuple[int, ...]) -> Grid:
    """At the voltages that it has with these branches closed.

    At its own, the angle across each would drive several times its current, and no fit would converge from there.
    """
    in_service = grid.branches.in_service.copy()
    in_service[list(closed)] = True
    with suppress(ModelError):
        if len((solved := solve(grid.with_service(in_service))).buses) == len(grid.buses):
            return replace(grid, buses=replace(grid.buses, voltage_pu=solved.buses.voltage_pu))
    return grid


class Linearisation:
    """Of the island that has most of the channels. Other buses stay as they are in the model."""

    def __init__(self, channels: Channels, index: Ints, in_service: Bools, parameters: Parameters) -> None:
        closed = tuple(np.flatnonzero(in_service & ~channels.grid.branches.in_service).tolist())
        grid = _with_lines_back(channels.grid, closed) if closed else channels.grid
        self.grid = grid = grid.with_service(in_service)
        self.channels = channels
        self.index = index
        self.parameters = parameters
        self.topology = Topology(grid)
        self.dc_flow = DcFlow(grid)
        self._size = len(grid.buses)
        self.active = self.topology.island == np.bincount(self.topology.island[channels.bus[index]]).argmax()
        self._closed = in_service & self.active[grid.branches.from_bus]
        self._admittance = grid.admittance_matrix()
        self._touching = abs(self.dc_flow.incidence * self._closed).tocsr()
        self.holds = grid.buses.kind != BusKind.LOAD
        machines = grid.generators
        volts = grid.buses.voltage_pu
        self.generation_pu = sum_by(machines.bus, machines.power_pu * machines.in_service, self._size)
        output = np.maximum(self.generation_pu.real, 0) * self.active
        output[self.active.argmax()] += 1e-9  # so that an island with no output has a slack
        self._shares = output / output.sum()
        self._reference = int(output.argmax())
        self.start = np.concatenate([np.angle(volts), np.log(np.abs(volts)), [0.0]])
        self.flows_pu = self.grid.branches.end_currents(volts)[:, 0]
        self.typical_flow_pu = max(float(np.median(np.abs(self.flows_pu[in_service]))), 1e-3)
        self.is_current = channels.is_current[index]
        jacobian = self._jacobian()
        self._solve, self._solve_transposed = RealSolver(jacobian), RealSolver(jacobian.T)
        self._within = self.active[grid.branches.ends].all(axis=1)
        every = np.arange(len(grid.branches))
        self._flow_rows = self._current_rows(every, np.zeros_like(every), self._within)
        self._reading, self._effects, self._direct = self._reading_rows(), self._mismatch_columns(), self._direct_rows()
        self.scaled_variance, self.fixed_variance = self._variances()
        gains = self._gains()[1]
        self.scaled_covariance, self.fixed_covariance = (
            gram(gains, variance) for variance in (self.scaled_variance, self.fixed_variance)
        )

    def volts(self, state: Floats) -> Complexes:
        return np.exp(state[self._size : -1] + 1j * state[: self._size])

    def currents(self, state: Floats, deviations: Floats) -> Complexes:
        """(branches, 2): into each end, were the branch closed."""
        volts = self.volts(state)
        return np.asarray(self.grid.branches.end_currents(volts) - self._transferred(volts, deviations))

    def _transfers_pu(self, deviations: Floats) -> Complexes:
        along, across = deviations[COMMON + 2 * self._size :].reshape(2, -1)
        return along + 1j * across

    def _transferred(self, volts: Complexes, deviations: Floats) -> Complexes:
        """(branches, 2): the current of each transfer, whose power is that at the middle of its branch."""
        middle = (volts[self.grid.branches.from_bus] + volts[self.grid.branches.to_bus]) / 2
        return np.outer((self._transfers_pu(deviations) / middle).conj(), [1, -1])

    def loads(self, deviations: Floats) -> Complexes:
        return self.grid.buses.load_pu * max(1 + float(deviations[LEVEL]), LEAST_LOAD)

    def reactive_injection(self, mvar_pu: Floats | float) -> Floats:
        """The deviations that stand for so much at each bus. A bus that holds its voltage takes it up itself."""
        deviations = np.zeros(len(self.fixed_variance))
        deviations[COMMON + self._size : COMMON + 2 * self._size] = mvar_pu * ~self.holds
        return deviations

    def transferring(self, branches: Ints, transfers_pu: Floats) -> Floats:
        """Columns of u. Those of `transfers_pu` have P through each of these branches, and then Q."""
        deviations = np.zeros((len(self.fixed_variance), transfers_pu.shape[1]))
        deviations[COMMON + 2 * self._size + np.append(branches, branches + len(self.grid.branches))] = transfers_pu
        return deviations

    def alteration(self, sizes_pu: Floats) -> tuple[Floats, Floats]:
        """The variance of u and the covariance of y, from a transfer of that sigma through each branch."""
        at = np.flatnonzero(sizes_pu)
        columns = self.transferring(at, np.diag(np.append(sizes_pu[at], REACTIVE_SHARE * sizes_pu[at])))
        read = self.forward(columns)[0] if len(at) else np.zeros((2 * len(self.index), 0))
        return (columns**2).sum(axis=1), read @ read.T

    def innovation(self, readings: Complexes, state: Floats, known: Floats, deviations: Floats) -> Floats:
        """What the readings leave when the state is moved to solve the equations with only the `known` deviations.

        The state is that of `deviations`.
        """
        volts, channels, index = self.volts(state), self.channels, self.index
        near = volts[channels.bus[index]]
        expected = (channels.weights_for(index, self._closed) * volts[channels.buses[index]]).sum(axis=1)
        transferred = self._transferred(volts, deviations) * self._closed[:, None]
        expected = expected / CURRENT_SCALE_PU - transferred[channels.branch[index], channels.end[index]]
        currents = (readings - expected) * np.abs(near) / near
        residual = reals(np.where(self.is_current, currents, np.log(readings / near + 1e-300)))
        moved = self._solve(self._effects @ (deviations - known) + self._mismatch(state, deviations))
        return np.asarray(residual + self._reading @ moved + self._direct @ deviations)

    def solve(self, state: Floats, deviations: Floats) -> Floats:
        """One Newton step, with the Jacobian held."""
        return np.asarray(state - self._solve(self._mismatch(state, deviations)))

    def _mismatch(self, state: Floats, deviations: Floats) -> Floats:
        volts, size = self.volts(state), self._size
        power = volts * (self._admittance @ volts).conj() - self.generation_pu + self.grid.buses.load_pu
        near, far = volts[self.grid.branches.from_bus], volts[self.grid.branches.to_bus]
        power -= self._touching @ (self._transfers_pu(deviations) * (near - far) / (near + far))
        moved = state - self.start
        active = np.where(self.active, power.real - self._shares * state[-1], moved[:size])
        reactive = np.where(self.active & ~self.holds, power.imag, moved[size:-1])
        mismatch = np.concatenate([active, reactive, [moved[self._reference]]])
        return np.asarray(mismatch - self._effects @ deviations)

    def power_flow(self, state: Floats, deviations: Floats) -> Solution:
        """The solution near `state`. Raises `LinAlgError` if none is found."""
        mixing = Mixing()
        for _ in range(MOST_ITERATIONS):
            moved = self.solve(state, deviations)
            step = np.abs(moved - state)[:-1].max()
            if step < CONVERGED_RAD:
                return self._solution(moved, deviations)
            if not step < np.pi:
                break
            state = mixing.next(state, moved)
        raise np.linalg.LinAlgError("the power flow does not converge")

    def _solution(self, state: Floats, deviations: Floats) -> Solution:
        driven = self.currents(state, deviations) * np.exp(-1j * state[self.grid.branches.ends])
        flows = driven * self._closed[:, None]
        bus = self.channels.bus[self.index]
        metered = flows[self.channels.branch[self.index], self.channels.end[self.index]]
        readings = np.where(self.is_current, metered, state[self._size + bus] + 1j * state[bus])
        return Solution(state, readings, driven[:, 0], flows[:, 0], self._gains()[1])

    def through(self, branches: Ints, gains: Floats) -> Floats:
        """(branches, 2, 2 channels): the change in y if each carries a unit less of P, and of Q, closed or not."""
        ends, reactive = self.grid.branches.ends[branches], COMMON + self._size
        floating = ~self.holds[ends][:, :, None] * gains[reactive + ends]
        found = np.stack([gains[COMMON + ends[:, 0]] - gains[COMMON + ends[:, 1]], floating[:, 0] - floating[:, 1]], 1)
        row, meter = np.nonzero(branches[:, None] == self.channels.branch[self.index])
        sign = 1 - 2.0 * self.channels.end[self.index[meter]]
        found[row, 0, 2 * meter] -= sign
        found[row, 1, 2 * meter + 1] += sign
        return found

    def forward(self, deviations: Floats) -> tuple[Floats, Floats]:
        """For columns of u: A u, and the change in each branch's current, real parts above imaginary ones."""
        moved = self._solve(self._effects @ deviations)
        flows = self._flow_rows @ moved
        along, across = np.split(deviations[COMMON + 2 * self._size :], 2)
        return self._reading @ moved + self._direct @ deviations, np.vstack([flows.real - along, flows.imag + across])

    def backward(self, weights: Floats) -> Floats:
        """Aᵀ times a vector or columns."""
        return np.asarray(
            self._effects.T @ self._solve_transposed(self._reading.T @ weights) + self._direct.T @ weights
        )

    def _jacobian(self) -> sparse.csc_array:
        volts, diagonal = self.grid.buses.voltage_pu, sparse.diags_array
        coupling = diagonal(volts) @ (self._admittance @ diagonal(volts)).conj()
        own = diagonal(volts * (self._admittance @ volts).conj())
        by_angle, by_magnitude = 1j * (own - coupling), own + coupling
        live, floating = diagonal(self.active * 1.0), diagonal((self.active & ~self.holds) * 1.0)
        held, rest = diagonal((~self.active | self.holds) * 1.0), diagonal(~self.active * 1.0)
        reference = sparse.csr_array(([1.0], ([0], [self._reference])), shape=(1, self._size))
        blocks = [
            [live @ by_angle.real + rest, live @ by_magnitude.real, sparse.csr_array(-self._shares[:, None])],
            [floating @ by_angle.imag, floating @ by_magnitude.imag + held, None],
            [reference, None, None],
        ]
        return sparse.block_array(blocks, format="csc")

    def _current_rows(self, branches: Ints, end: Ints, closed: Bools) -> sparse.csr_array:
        """(branches, x), complex: how the current into that end, relative to the end's angle, follows the state."""
        table, volts, each = self.grid.branches, self.grid.buses.voltage_pu, np.arange(len(branches))
        near, far = table.ends[branches, end], table.ends[branches, 1 - end]
        turn = np.abs(volts[near]) / volts[near] * closed[branches]
        own = table.admittance_pu[branches, end, end] * volts[near] * turn
        mutual = table.admittance_pu[branches, end, 1 - end] * volts[far] * turn
        values = np.concatenate([-1j * mutual, 1j * mutual, own, mutual])
        columns = np.concatenate([near, far, near + self._size, far + self._size])
        return sparse.csr_array((values, (np.tile(each, 4), columns)), shape=(len(branches), len(self.start)))

    def _reading_rows(self) -> sparse.csr_array:
        """H, with the real and the imaginary part of each channel in turn."""
        channels, currents = self.channels, self.index[self.is_current]
        buses = channels.bus[self.index[~self.is_current]]
        each = np.tile(np.arange(len(buses)), 2), np.concatenate([buses + self._size, buses])
        voltages = sparse.csr_array((np.repeat([1, 1j], len(buses)), each), shape=(len(buses), len(self.start)))
        metered = self._current_rows(channels.branch[currents], channels.end[currents], self._closed)
        rows = sparse.vstack([voltages, metered])
        order = np.arange(2 * len(self.index)).reshape(2, -1).T.ravel()
        return sparse.vstack([rows.real, rows.imag], format="csr")[order]

    def _mismatch_columns(self) -> sparse.csr_array:
        """B."""
        load = self.grid.buses.load_pu * self.active
        incidence = self.dc_flow.incidence * self._closed
        live, floating = sparse.diags_array(self.active * 1.0), self.active & ~self.holds
        common = np.zeros((2 * self._size + 1, COMMON))
        common[:-1, LEVEL], common[-1, TURN] = -np.concatenate([load.real, load.imag * floating]), 1.0
        own = sparse.block_array(
            [[live, None, incidence, None], [None, live, None, sparse.diags_array(floating * 1.0) @ incidence]]
        )
        own = sparse.vstack([own, sparse.csr_array((1, own.shape[1]))])
        return sparse.hstack([sparse.csr_array(common), own], format="csr")

    def _direct_rows(self) -> sparse.csr_array:
        """D: a transfer through a metered branch is part of what its meter reads."""
        at, count = np.flatnonzero(self.is_current), len(self.grid.branches)
        branch, end = self.channels.branch[self.index[at]], self.channels.end[self.index[at]]
        sign, first = (1 - 2.0 * end) * self._closed[branch], COMMON + 2 * self._size
        where = np.concatenate([2 * at, 2 * at + 1]), first + np.concatenate([branch, branch + count])
        return sparse.csr_array((np.concatenate([-sign, sign]), where), shape=(2 * len(self.index), first + 2 * count))

    def _variances(self) -> tuple[Floats, Floats]:
        """Of u: the part that grows with the model's age, and the part that even a state estimator's model has."""
        buses, branches, machines = self.grid.buses, self.grid.branches, self.grid.generators
        stale = self.parameters.staleness
        capacity = np.minimum(machines.max_power_pu, np.maximum(machines.rating_pu, np.abs(machines.power_pu)))
        size = np.maximum(np.abs(machines.power_pu.real), capacity) * machines.in_service
        dispatch = np.bincount(machines.bus, (stale.schedule_sigma * size) ** 2, self._size)
        active = dispatch + (stale.load_sigma * buses.load_pu.real) ** 2
        reactive = np.abs(stale.load_sigma * buses.load_pu) ** 2 + np.abs(stale.schedule_sigma * buses.shunt_pu) ** 2
        reactive = np.where(self.holds, stale.setpoint_sigma**2, reactive)
        taps = (stale.tap_sigma * branches.is_transformer / np.abs(branches.impedance_pu)) ** 2
        scaled = np.concatenate([[stale.schedule_sigma**2, 0.0], active, reactive, 0 * taps, taps])
        transfer = (stale.impedance_sigma * flow_scale(self.flows_pu, self.typical_flow_pu)) ** 2
        return scaled, np.concatenate([[0.0, 1.0], np.zeros(2 * self._size), transfer, transfer / 4])

    def _gains(self) -> tuple[Floats, Floats]:
        """J⁻ᵀ Hᵀ and Aᵀ. They are so large that only the last are kept."""
        if (last := _last_gains.get(self)) is not None:
            return last
        back = np.ascontiguousarray(self._solve_transposed(self._reading.T.toarray(order="C")))
        gains, direct = self._effects.T.tocsr() @ back, self._direct.tocoo()
        gains[direct.col, direct.row] += direct.data
        _last_gains.clear()
        _last_gains[self] = back, gains
        return back, gains

    @cached_property
    def status_tests(self) -> StatusTests:
        incidence = self.dc_flow.incidence
        back, gains = self._gains()
        signatures = incidence.T @ back[: self._size]
        instruments = self.parameters.instruments
        spread = np.where(self.is_current, instruments.current_sigma * self.typical_flow_pu, instruments.voltage_sigma)
        signatures[:, 1 : 2 * int((~self.is_current).sum()) : 2] -= signatures[:, 1:2]
        flows_pu = np.where(self._closed, np.abs(self.flows_pu), self.typical_flow_pu)
        seen = np.linalg.norm(signatures / spread.repeat(2), axis=1) * flow_scale(flows_pu, self.typical_flow_pu)
        seen[self.channels.branch[self.index[self.is_current]]] = np.inf
        meshed = np.flatnonzero(self._closed & ~self.topology.radial_tree.radial)
        spare = np.flatnonzero(self._within & ~self._closed)
        testable = np.concatenate([each[largest_first(seen[each], TESTABLE)] for each in (meshed, spare)])
        moved = self._solve((self._effects * self.scaled_variance).tocsr() @ gains)
        covariance = self._flow_rows[testable].real @ moved
        alterations = AlterationTests.of(self.channels, testable, gains[COMMON + 2 * self._size :])
        signatures = incidence.T[testable] @ back[: self._size]
        return StatusTests(testable, signatures, covariance, self.dc_flow.detours(testable), alterations)


def flow_scale(flows_pu: Complexes | Floats, typical_pu: float) -> Floats:
    """What the errors of these flows are shares of. A branch that is idle in the model need not be today."""
    return np.asarray(np.hypot(np.abs(flows_pu), typical_pu / 2))


def gram(gains: Floats, variance: Floats) -> Floats:
    """The covariance of y from independent deviations."""
    weighted = gains[variance > 0]
    weighted *= np.sqrt(variance[variance > 0])[:, None]
    return np.asarray(weighted.T @ weighted)
