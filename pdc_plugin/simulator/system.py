"""The simulated power system: its switches, and its motion between two switchings."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid import Grid
from detector.grid.equipment import Equipment
from detector.grid.topology import components
from detector.sparse.lu import factorise, substitutions
from pdc_plugin.simulator.dynamics import Inverters, Loads, Machines, integrate, out_of_bounds
from pdc_plugin.simulator.flicker import Flicker
from pdc_plugin.simulator.phases import LEAK_PU, CoupledBranch, Sections, among, coupled_branch, star_admittance
from pdc_plugin.simulator.sequence_data import SequenceData
from pdc_plugin.simulator.sequences import Coupling, Network
from pdc_plugin.simulator.two_ports import ShortCircuit, fault_block, fault_shares

# An open pole inserts the negative- and zero-sequence loop impedances in parallel: Z ∥ 3Z.
OPEN_POLE_RATIO = 0.75
GROUNDED_PU = 1e6  # holds a dark bus at zero and keeps the matrix regular
SETTLING_PASSES = 3  # load currents lag the voltage by one solution; each pass gains about two digits


def known_equipment(grid: Grid, pmu_buses: Iterable[int]) -> Equipment:
    """What `grid` says trips together, with nothing left to chance. A PMU's bus, given by number, has breakers."""
    return Equipment(grid, np.flatnonzero(np.isin(grid.buses.number, list(pmu_buses))), tap_share=0.0)


class PowerSystem:
    """Events change the public fields; `switch` then makes the change take effect.

    Its nodes are the grid's buses, and after them the second half of each bus that has been split.
    """

    def __init__(
        self,
        grid: Grid,
        machines: Machines,
        loads: Loads,
        inverters: Inverters,
        sequence_data: SequenceData,
        nominal_hz: float,
        pmu_buses: Iterable[int] = (),
        phases_seen: bool = False,
    ) -> None:
        """Unless some PMU has three phases, an event that names no phase is its positive-sequence equivalent."""
        self.sequence_data, self.phases_seen = sequence_data, phases_seen
        self.grid, self.machines, self.loads, self.inverters = grid, machines, loads, inverters
        self.equipment = known_equipment(grid, pmu_buses)
        self.time_s = 0.0
        self.rating_pu = machines.online_pu.copy()
        self.closed = np.repeat(grid.branches.in_service[:, None], 2, axis=1)  # the from and to breakers
        self.ends = grid.branches.ends.copy()  # the nodes behind them
        self.impedance_pu = grid.branches.impedance_pu.copy()
        self.tap = grid.branches.tap.copy()
        self.shunt_pu = grid.buses.shunt_pu.copy()
        self.open_pole_pu = np.zeros(len(grid.branches), np.complex128)
        self.line_faults: dict[int, ShortCircuit] = {}  # by branch
        self.bus_faults: dict[int, ShortCircuit] = {}  # by bus
        self.open_poles: dict[tuple[int, int], str] = {}  # the phases, by branch and end
        self.broken: dict[int, str] = {}  # the phases, by branch
        self.uneven_loads: dict[object, tuple[int, Complexes]] = {}  # a bus and an admittance (3, 3), by any key
        self.coupling: Coupling | None = None  # None while the grid is balanced
        self.flickers: list[Flicker] = []
        self.volts = grid.buses.voltage_pu.copy()
        self._bus = np.arange(len(grid.buses))  # of each node
        self._moved_load = np.zeros(len(grid.buses))  # the share of its bus's load that a second half has
        self._load_pu = loads.admittance.copy()  # of each whole bus
        self._nominal_rad_s = 2 * math.pi * nominal_hz
        self._scratch = np.empty(len(grid.buses) + len(machines.bus), np.complex128)
        self._centre = np.empty((2, len(machines.bus)))
        self.switch()

    def fork(self) -> "PowerSystem":
        """A copy that moves on its own. It shares the grid and the factors, which are replaced but never changed."""
        shared = self.grid, self.equipment, self.sequence_data, self.coupling, self._lu, self._factors
        return copy.deepcopy(self, {id(each): each for each in shared})

    def switch(self) -> None:
        """Factorises the network as it now is, and lets the voltages jump."""
        self._island = self._islands()
        self._regroup_machines()
        if any(fault.thevenin_ratio for fault in (*self.line_faults.values(), *self.bus_faults.values())):
            self._factorise({}, {})  # the other sequence networks are taken from the healthy one
        self._factorise(
            {branch: self._fault_shunt(branch, fault) for branch, fault in self.line_faults.items() if fault.balanced},
            {bus: self._bus_fault_shunt(bus, fault) for bus, fault in self.bus_faults.items() if fault.balanced},
        )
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
        return self._bus[self.machines.bus[lost]]

    def open_pole(self, branch: int) -> None:
        """The loop impedance across a break in a branch of impedance z is z² / (z − Z_thevenin)."""
        across = self.thevenin_pu(self.ends[branch], np.array([1 / self.tap[branch], -1]))
        series = self.impedance_pu[branch]
        self.open_pole_pu[branch] = OPEN_POLE_RATIO * series**2 / (series - across)

    def open(self, branch: int, end: int) -> None:
        """Opens the breaker at the from end (0) or the to end (1). An arc goes out once neither end feeds it."""
        self.closed[branch, end] = False
        if not self.closed[branch].any():
            self.line_faults.pop(branch, None)

    def close(self, branch: int, end: int) -> None:
        """Closes all poles at one end."""
        self.closed[branch, end], self.open_pole_pu[branch] = True, 0
        self.open_poles.pop((branch, end), None)
        if self.closed[branch].all():
            self._synchronise(self.ends[branch])

    def clear_bus(self, bus: int) -> None:
        """Opens every breaker at it, which puts out a fault there."""
        ends = np.argwhere(self.ends == bus)
        for branch, end in ends.tolist():
            self.open(branch, end)
        self.bus_faults.pop(bus, None)
        self._trip_plants(np.array([bus]))
        self.trip_cut_off(ends[:, 0].tolist())

    def trip_cut_off(self, branches: list[int]) -> None:
        """Of the islands that these branches touch, the plants of all but the largest trip."""
        island = self._islands()
        touched = np.unique(island[self.ends[branches]])
        smaller = touched[np.argsort(np.bincount(island)[touched], kind="stable")[:-1]]
        self._trip_plants(np.flatnonzero(np.isin(island, smaller)))

    def split(self, bus: int, branches: list[int], load_share: float, plants: bool) -> int:
        """Moves these to a new node, and returns it. The load that moves stays steady."""
        node = len(self.volts)
        self._moved_load = np.append(self._moved_load, load_share * self._kept_load()[bus])
        self.volts = np.append(self.volts, self.volts[bus])
        self._bus = np.append(self._bus, bus)
        self._island = np.append(self._island, self._island[bus])
        self._scratch = np.append(self._scratch, 0)
        self.ends[branches] = np.where(self.ends[branches] == bus, node, self.ends[branches])
        for buses in (self.machines.bus, self.inverters.bus) if plants else ():
            buses[buses == bus] = node
        return node

    def rejoin(self, node: int) -> None:
        """Undoes the `split` that made this node, which stays behind with nothing on it."""
        bus = self._bus[node]
        self._synchronise(np.array([bus, node]))
        self._moved_load[node] = 0
        for nodes in (self.ends, self.machines.bus, self.inverters.bus):
            nodes[nodes == node] = bus

    def _kept_load(self) -> Floats:
        """(buses,): the share of its load that no split has moved."""
        return np.asarray(1 - np.bincount(self._bus, self._moved_load))

    def _islands(self) -> Ints:
        return components(len(self.volts), self.ends[self.closed.all(axis=1)])

    def _trip_plants(self, nodes: Ints) -> None:
        self.machines.online_pu[np.isin(self.machines.bus, nodes)] = 0
        self.inverters.online[np.isin(self.inverters.bus, nodes)] = 0

    def _synchronise(self, ends: Ints) -> None:
        """Brings the live islands of two nodes into step, as a synchro-check relay would insist."""
        machines = self.machines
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
        load_pu = np.zeros(len(self.shunt_pu), np.complex128)
        load_pu[loads.bus] = loads.factorised_level * self._load_pu
        loads.admittance[:] = self._load_pu * self._kept_load()[loads.bus]
        admittance = self._moved_load * load_pu[self._bus]
        admittance[: len(self.shunt_pu)] += self.shunt_pu
        admittance[loads.bus] += loads.factorised_level * loads.admittance
        admittance[machines.bus] += machines.online_pu * machines.admittance
        dark = self._dark()
        admittance[dark] = GROUNDED_PU
        self.inverters.energised[:] = ~dark[self.inverters.bus]
        return admittance

    def _dark(self) -> Bools:
        """(nodes,): those in an island with no machine."""
        return ~np.isin(self._island, self._island[self.machines.bus[self.machines.online_pu > 0]])

    def _others_to_ground(self, positive_pu: Complexes) -> tuple[Complexes, Complexes]:
        """(nodes,): in zero and in negative sequence."""
        data, machines, inverters = self.sequence_data, self.machines, self.inverters
        buses = len(self.shunt_pu)
        load_pu = np.zeros(buses, np.complex128)
        load_pu[self.loads.bus] = self.loads.factorised_level * self._load_pu
        share = np.concatenate([self._kept_load()[:buses], self._moved_load[buses:]])
        negative_pu = positive_pu + share * ((data.load_ratio - 1) * load_pu)[self._bus]
        negative_pu[machines.bus] += (data.machine_ratio - 1) * machines.online_pu * machines.admittance
        negative_pu[inverters.bus] += inverters.online * data.inverter_pu
        zero_pu = np.pad(data.earthing_pu, (0, len(self.volts) - buses), constant_values=LEAK_PU)
        return np.where(self._dark(), GROUNDED_PU, zero_pu), negative_pu

    def _fault_shunt(self, branch: int, fault: ShortCircuit) -> complex:
        if not fault.thevenin_ratio:
            return fault.impedance_pu
        series = self.impedance_pu[branch]
        weights, own_pu = fault_shares(series, self.tap[branch], fault.position, self.closed[branch])
        thevenin_pu = self.thevenin_pu(self.ends[branch], weights) + own_pu
        return fault.impedance_pu + fault.thevenin_ratio * thevenin_pu

    def _bus_fault_shunt(self, bus: int, fault: ShortCircuit) -> complex:
        return fault.impedance_pu + fault.thevenin_ratio * self.thevenin_pu(np.array([bus]), np.ones(1, np.complex128))

    def _factorise(self, fault_shunts: dict[int, complex], bus_shunts: dict[int, complex]) -> None:
        """Also sets the `positive` network and its `coupling` with the others. The shunts are balanced faults."""
        series = self.impedance_pu + self.open_pole_pu
        blocks = replace(self.grid.branches, impedance_pu=series, tap=self.tap).admittance_pu
        for branch, shunt_pu in fault_shunts.items():
            blocks[branch] += fault_block(series[branch], self.tap[branch], self.line_faults[branch].position, shunt_pu)
        live, to_ground = np.asarray(self.closed.any(axis=1)), self._to_ground()
        for bus, shunt_pu in bus_shunts.items():
            to_ground[bus] += 1 / shunt_pu
        self.positive = Network.switched(blocks, self.closed, to_ground)
        self.coupling = self._coupled(blocks, live, fault_shunts)
        self._lu = factorise(self.coupling.positive_matrix if self.coupling else self.positive.matrix(self.ends, live))

    def _coupled(self, blocks: Complexes, live: Bools, fault_shunts: dict[int, complex]) -> Coupling | None:
        uneven = {*self.broken, *(branch for branch, _ in self.open_poles)}
        uneven |= {branch for branch, fault in self.line_faults.items() if not fault.balanced}
        shunts = [*self.uneven_loads.values()]
        for bus, fault in self.bus_faults.items():
            if not fault.balanced:
                shunts.append((bus, star_admittance(fault.phases, fault.impedance_pu)))
        if not shunts and not live[list(uneven)].any():
            return None
        sections = self._sections()
        zero_pu, negative_pu = self._others_to_ground(self.positive.to_ground)
        zero = Network.switched(sections[0].blocks(), self.closed, zero_pu)
        negative = Network.switched(blocks.transpose(0, 2, 1), self.closed, negative_pu)
        branches = {at: self._coupled_branch(at, sections, fault_shunts) for at in sorted(uneven) if live[at]}
        return Coupling((zero, self.positive, negative), self.ends, live, branches, shunts)

    def _sections(self) -> list[Sections]:
        """The branches in each sequence. A phase shifter turns the negative the other way, and the zero not at all."""
        data, branches, series_pu = self.sequence_data, self.grid.branches, 1 / self.impedance_pu
        ratio = np.column_stack([1 / self.tap, np.ones(len(branches))])
        shunt_pu = np.column_stack([branches.from_shunt_pu, branches.to_shunt_pu])
        shunt_pu = shunt_pu + 0.5j * branches.charging_pu[:, None] * np.abs(ratio) ** 2
        return [
            Sections(data.series_ratio * series_pu, data.passes * np.abs(ratio), data.end_shunt_pu),
            Sections(series_pu, ratio, shunt_pu),
            Sections(series_pu, ratio.conj(), shunt_pu),
        ]

    def _coupled_branch(self, branch: int, sections: list[Sections], fault_shunts: dict[int, complex]) -> CoupledBranch:
        own = Sections(*(np.array([each[branch] for each in column]) for column in zip(*sections, strict=True)))
        opened = np.array([among(self.open_poles.get((branch, end), "")) for end in (0, 1)])
        fault = self.line_faults.get(branch)
        if fault and fault.balanced:
            fault = ShortCircuit(fault.position, fault_shunts[branch]) if branch in fault_shunts else None
        return coupled_branch(own, self.closed[branch, :, None] & ~opened, ~among(self.broken.get(branch, "")), fault)
