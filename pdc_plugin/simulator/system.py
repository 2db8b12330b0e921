"""The simulated power system: its switches, and its motion between two switchings."""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from detector.arrays import Complexes, Floats, Ints
from detector.grid import Grid
from detector.sparse.lu import factorise, substitutions
from pdc_plugin.simulator.dynamics import Inverters, Loads, Machines, integrate, out_of_bounds
from pdc_plugin.simulator.flicker import Flicker
from pdc_plugin.simulator.two_ports import ShortCircuit, behind_breakers, fault_block, fault_shares, terminal_ratios

# An open pole inserts the negative- and zero-sequence loop impedances in parallel: Z ∥ 3Z.
OPEN_POLE_RATIO = 0.75
GROUNDED_PU = 1e6  # holds a dark bus at zero and keeps the matrix regular
SETTLING_PASSES = 3  # load currents lag the voltage by one solution; each pass gains about two digits


class PowerSystem:
    """Events change the public fields; `switch` then makes the change take effect."""

    def __init__(self, grid: Grid, machines: Machines, loads: Loads, inverters: Inverters, nominal_hz: float) -> None:
        self.grid, self.machines, self.loads, self.inverters = grid, machines, loads, inverters
        self.time_s = 0.0
        self.rating_pu = machines.online_pu.copy()
        self.closed = np.repeat(grid.branches.in_service[:, None], 2, axis=1)  # the from and to breakers
        self.tap = grid.branches.tap.copy()
        self.shunt_pu = grid.buses.shunt_pu.copy()
        self.open_pole_pu = np.zeros(len(grid.branches), np.complex128)
        self.line_faults: dict[int, ShortCircuit] = {}  # by branch
        self.flickers: list[Flicker] = []
        self.volts = grid.buses.voltage_pu.copy()
        self._nominal_rad_s = 2 * math.pi * nominal_hz
        self._scratch = np.empty(len(grid.buses) + len(machines.bus), np.complex128)
        self._centre = np.empty((2, len(machines.bus)))
        self.switch()

    def fork(self) -> "PowerSystem":
        """A copy that moves on its own. It shares the grid and the factors, which are replaced but never changed."""
        return copy.deepcopy(self, {id(each): each for each in (self.grid, self._lu, self._factors)})

    def switch(self) -> None:
        """Factorises the network as it now is, and lets the voltages jump."""
        ends, size = self.grid.branches.ends[self.closed.all(axis=1)], len(self.volts)
        links = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
        self._island = connected_components(links, directed=False)[1]
        self._regroup_machines()
        if any(fault.thevenin_ratio for fault in self.line_faults.values()):
            self._factorise({})  # the other sequence networks are taken from the healthy one
        self._factorise({branch: self._fault_shunt(branch, fault) for branch, fault in self.line_faults.items()})
        self._factors = substitutions(self._lu)
        self.run(0.0, np.zeros((SETTLING_PASSES, len(self.loads.bus))), np.empty(0, np.int64))

    def run(self, step_s: float, kicks: Floats, observed: Ints) -> Complexes:
        """The voltages (steps, observed) over a step for each row of `kicks`, or until `protect` has work to do."""
        samples = np.empty((len(kicks), len(observed)), np.complex128)
        flicker_bus = np.array([each.bus for each in self.flickers], np.int64)
        flicker_pu = np.empty((len(kicks), len(self.flickers)), np.complex128)
        for at, each in enumerate(self.flickers):
            flicker_pu[:, at] = each.at(self.time_s + step_s * np.arange(len(kicks)))
        state = self.machines, self.inverters, self.loads, self._factors, self.volts
        drive = step_s, self._nominal_rad_s, kicks, flicker_bus, flicker_pu
        steps = integrate(*state, *drive, observed, samples, self._scratch, self._centre)
        self.time_s += steps * step_s
        return samples[:steps]

    def thevenin_pu(self, buses: Ints, weights: Complexes) -> complex:
        """wᵀ Z w*: the impedance seen from a point whose voltage is that of `buses` with these `weights`."""
        point = np.zeros(len(self.volts), np.complex128)
        point[buses] = weights
        return complex(point @ self._lu.solve(point.conj()))

    def protect(self) -> Ints:
        """Trips the machines that are out of step or too slow, and returns their buses."""
        lost = out_of_bounds(self.machines)
        if len(lost):
            self.machines.online_pu[lost] = 0
            self.switch()
        return self.machines.bus[lost]

    def open_pole(self, branch: int) -> None:
        """The loop impedance across a break in a branch of impedance z is z² / (z − Z_thevenin)."""
        across = self.thevenin_pu(self.grid.branches.ends[branch], np.array([1 / self.tap[branch], -1]))
        series = self.grid.branches.impedance_pu[branch]
        self.open_pole_pu[branch] = OPEN_POLE_RATIO * series**2 / (series - across)

    def open(self, branch: int, end: int) -> None:
        """Opens the breaker at the from end (0) or the to end (1). An arc goes out once neither end feeds it."""
        self.closed[branch, end] = False
        if not self.closed[branch].any():
            self.line_faults.pop(branch, None)

    def close(self, branch: int, end: int | None = None) -> None:
        """Closes all poles at one end, or at both."""
        self.closed[branch, slice(None) if end is None else end], self.open_pole_pu[branch] = True, 0
        if self.closed[branch].all():
            self._synchronise(branch)

    def _synchronise(self, branch: int) -> None:
        """Brings two live islands into step, as a synchro-check relay would insist."""
        ends, machines = self.grid.branches.ends[branch], self.machines
        sides = [self._island[machines.bus] == island for island in self._island[ends]]
        ratings = [machines.online_pu[side].sum() for side in sides]
        if self._island[ends[0]] != self._island[ends[1]] and min(ratings) > 0:
            small, large = np.argsort(ratings)
            turn = self.volts[ends[large]] / self.volts[ends[small]]
            machines.angle_rad[sides[small]] += np.angle(turn)
            machines.speed[sides[small]] = np.average(machines.speed, weights=machines.online_pu * sides[large])
            following = self._island[self.inverters.bus] == self._island[ends[small]]
            self.inverters.angle_rad[following] += np.angle(turn)

    def _regroup_machines(self) -> None:
        island = np.unique(self._island[self.machines.bus], return_inverse=True)[1]
        if (island != self.machines.island).any():
            self.machines.island[:] = island
            self.machines.slip_rad[:] = 0

    def _to_ground(self) -> Complexes:
        machines, loads = self.machines, self.loads
        loads.factorised_level[:] = np.maximum(loads.level, 0)
        admittance = self.shunt_pu.copy()
        admittance[loads.bus] += loads.factorised_level * loads.admittance
        admittance[machines.bus] += machines.online_pu * machines.admittance
        dark = ~np.isin(self._island, self._island[machines.bus[machines.online_pu > 0]])
        admittance[dark] = GROUNDED_PU
        self.inverters.energised[:] = ~dark[self.inverters.bus]
        return admittance

    def _fault_shunt(self, branch: int, fault: ShortCircuit) -> complex:
        if not fault.thevenin_ratio:
            return fault.impedance_pu
        series = self.grid.branches.impedance_pu[branch]
        weights, own_pu = fault_shares(series, self.tap[branch], fault.position, self.closed[branch])
        thevenin_pu = self.thevenin_pu(self.grid.branches.ends[branch], weights) + own_pu
        return fault.impedance_pu + fault.thevenin_ratio * thevenin_pu

    def _factorise(self, fault_shunts: dict[int, complex]) -> None:
        """Also sets the branches' admittances `blocks` and their `terminals`, both (branches, 2, 2)."""
        series = self.grid.branches.impedance_pu + self.open_pole_pu
        blocks = replace(self.grid.branches, impedance_pu=series, tap=self.tap).admittance_pu
        for branch, shunt_pu in fault_shunts.items():
            blocks[branch] += fault_block(series[branch], self.tap[branch], self.line_faults[branch].position, shunt_pu)
        self.terminals = terminal_ratios(blocks, self.closed)
        self.blocks = behind_breakers(blocks, self.terminals, self.closed)
        live, size = self.closed.any(axis=1), len(self.volts)
        ends = self.grid.branches.ends[live]
        rows = np.concatenate([np.repeat(ends, 2, axis=1).ravel(), np.arange(size)])
        columns = np.concatenate([np.tile(ends, 2).ravel(), np.arange(size)])
        values = np.concatenate([self.blocks[live].ravel(), self._to_ground()])
        self._lu = factorise(sparse.csc_array((values, (rows, columns)), shape=(size, size)))
