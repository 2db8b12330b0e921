"""The simulated power system: its switches, and its motion between two switchings."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from detector.arrays import Complexes, Floats, Ints
from detector.grid import Grid
from detector.sparse.lu import factorise, substitutions
from pdc_plugin.simulator.dynamics import Loads, Machines, integrate, out_of_bounds

# An open pole inserts the negative- and zero-sequence loop impedances in parallel: Z ∥ 3Z.
OPEN_POLE_RATIO = 0.75
GROUNDED_PU = 1e6  # holds a dark bus at zero and keeps the matrix regular
SETTLING_PASSES = 3  # load currents lag the voltage by one solution; each pass gains about two digits


class PowerSystem:
    """Events change the public fields; `switch` then makes the change take effect."""

    def __init__(self, grid: Grid, machines: Machines, loads: Loads, nominal_hz: float) -> None:
        self.grid, self.machines, self.loads = grid, machines, loads
        self.rating_pu = machines.online_pu.copy()
        self.closed = grid.branches.in_service.copy()
        self.tap = grid.branches.tap.copy()
        self.shunt_pu = grid.buses.shunt_pu.copy()
        self.open_pole_pu = np.zeros(len(grid.branches), np.complex128)
        self.line_faults: dict[int, tuple[float, complex]] = {}  # by branch: the position along it, the impedance
        self.volts = grid.buses.voltage_pu.copy()
        self._nominal_rad_s = 2 * math.pi * nominal_hz
        self._scratch = np.empty(len(grid.buses) + len(machines.bus), np.complex128)
        self._centre = np.empty((2, len(machines.bus)))
        self.switch()

    def switch(self) -> None:
        """Factorises the network as it now is, and lets the voltages jump."""
        self.blocks = self._branch_blocks()
        ends, size = self.grid.branches.ends[self.closed], len(self.volts)
        links = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
        self._island = connected_components(links, directed=False)[1]
        self._regroup_machines()
        rows = np.concatenate([np.repeat(ends, 2, axis=1).ravel(), np.arange(size)])
        columns = np.concatenate([np.tile(ends, 2).ravel(), np.arange(size)])
        values = np.concatenate([self.blocks[self.closed].ravel(), self._to_ground()])
        matrix = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        self._lu = factorise(matrix)
        self._factors = substitutions(self._lu)
        self.run(0.0, np.zeros((SETTLING_PASSES, len(self.loads.bus))), np.empty(0, np.int64))

    def run(self, step_s: float, kicks: Floats, observed: Ints) -> Complexes:
        """The voltages (steps, observed) over a step for each row of `kicks`, or until `protect` has work to do."""
        samples = np.empty((len(kicks), len(observed)), np.complex128)
        state = self.machines, self.loads, self._factors, self.volts
        steps = integrate(*state, step_s, self._nominal_rad_s, kicks, observed, samples, self._scratch, self._centre)
        return samples[:steps]

    def protect(self) -> Ints:
        """Trips the machines that are out of step or too slow, and returns their buses."""
        lost = out_of_bounds(self.machines)
        if len(lost):
            self.machines.online_pu[lost] = 0
            self.switch()
        return self.machines.bus[lost]

    def open_pole(self, branch: int) -> None:
        """The loop impedance across a break in a branch of impedance z is z² / (z − Z_thevenin)."""
        across = np.zeros(len(self.volts), np.complex128)
        across[self.grid.branches.ends[branch]] = 1 / self.tap[branch], -1
        series = self.grid.branches.impedance_pu[branch]
        self.open_pole_pu[branch] = OPEN_POLE_RATIO * series**2 / (series - across @ self._lu.solve(across.conj()))

    def close(self, branch: int) -> None:
        """Closes all poles. Two live islands are synchronised first, as a synchro-check relay would insist."""
        ends, machines = self.grid.branches.ends[branch], self.machines
        sides = [self._island[machines.bus] == island for island in self._island[ends]]
        ratings = [machines.online_pu[side].sum() for side in sides]
        if self._island[ends[0]] != self._island[ends[1]] and min(ratings) > 0:
            small, large = np.argsort(ratings)
            turn = self.volts[ends[large]] / self.volts[ends[small]]
            machines.angle_rad[sides[small]] += np.angle(turn)
            machines.speed[sides[small]] = np.average(machines.speed, weights=machines.online_pu * sides[large])
        self.closed[branch], self.open_pole_pu[branch] = True, 0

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
        admittance[~np.isin(self._island, self._island[machines.bus[machines.online_pu > 0]])] = GROUNDED_PU
        return admittance

    def _branch_blocks(self) -> Complexes:
        """(branches, 2, 2) admittances. A fault is a node inside its branch, removed by Kron reduction."""
        series = self.grid.branches.impedance_pu + self.open_pole_pu
        blocks = replace(self.grid.branches, impedance_pu=series, tap=self.tap).admittance_pu
        for branch, (position, fault_pu) in self.line_faults.items():
            arms = 1 / (series[branch] * np.array([position, 1 - position]))
            star = np.diag(arms) - np.outer(arms, arms) / (arms.sum() + 1 / fault_pu)
            ratio = np.array([1 / self.tap[branch], 1])
            blocks[branch] += (star - np.array([[1, -1], [-1, 1]]) / series[branch]) * np.outer(ratio.conj(), ratio)
        blocks[~self.closed] = 0
        return blocks
