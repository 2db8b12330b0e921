"""A day's grid as resistances, inductances and capacitances in three phases, with one line cut at its fault."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.short_circuits import POSITIVE, TO_PHASES, TO_SEQUENCES, balanced
from benchmarks.waveforms.day import B0_OVER_B1, TRANSFORMER_X0_OVER_X1, Day, End
from detector.arrays import Complexes, Floats

EARTH = -1
CLOSED_PU = 1e-5  # the resistance of a breaker's pole, and of a current transformer
BLOCKED = 1e4  # how many times larger an impedance is made in a sequence that cannot flow in it
ARMATURE_R_OVER_X, MACHINE_X0_OVER_X = 0.015, 0.5  # of the subtransient reactance
MOST_INDUCTIVE_SHARE = 0.5  # of a load's real power. The rest is a resistor, which damps the lines' ringing


@dataclass(frozen=True)
class Element:
    """A resistance in series with an inductance."""

    start: int
    end: int
    impedance_pu: Complexes  # (3, 3) by phase, at the nominal frequency


class Circuit:
    """The first nodes are the buses. Everything is referred to the lines' side of the transformers' taps."""

    def __init__(self, day: Day, line: int, fraction: float) -> None:
        self.day, self.size = day, len(day.grid.buses)
        self.elements: list[Element] = []
        self.susceptance_pu: dict[int, Floats] = defaultdict(lambda: np.zeros((3, 3)))  # to earth, by node
        self._turns = _turns(day, line)
        # Where a current is measured or a breaker will open, the line has a node of its own beyond its bus.
        self.line_sides = {end: self._node() for end in dict.fromkeys([*day.metered, (line, 0), (line, 1)])}
        self.joints = [Element(self.bus_of(end), node, CLOSED_PU * np.eye(3)) for end, node in self.line_sides.items()]
        self.line, self.fault_node = line, self._node()
        for branch in range(len(day.grid.branches)):
            self._add_branch(branch, fraction)
        for bus in np.flatnonzero(day.grid.buses.load_pu).tolist():
            self._add_load(bus)
        self._add_machines()

    def bus_of(self, end: End) -> int:
        return int(self.day.grid.branches.ends[end])

    def steady_state(self, load_changes: Floats | float = 0.0) -> Complexes:
        """(nodes,): the positive-sequence voltages with no fault. `load_changes` are fractions, by bus."""
        matrix, buses = np.zeros((self.size + 1, self.size + 1), complex), np.arange(len(self.day.grid.buses))
        for each in self.elements + self.joints:
            nodes = np.ix_([each.start, each.end], [each.start, each.end])
            matrix[nodes] += np.array([[1, -1], [-1, 1]]) / _positive(each.impedance_pu)
        for node, susceptance in self.susceptance_pu.items():
            matrix[node, node] += 1j * _positive(susceptance)
        matrix[buses, buses] += self._load_pu * load_changes
        held = np.zeros(self.size, complex)
        held[self.sources] = self.emf_pu
        matrix[self.sources] = np.eye(self.size + 1)[self.sources]
        return np.linalg.solve(matrix[:EARTH, :EARTH], held)

    @property
    def _volts(self) -> Complexes:
        return self.day.grid.buses.voltage_pu * self._turns

    @property
    def _load_pu(self) -> Complexes:
        """As admittances."""
        return self.day.grid.buses.load_pu.conj() / abs(self._volts) ** 2

    def _node(self) -> int:
        self.size += 1
        return self.size - 1

    def _add_branch(self, branch: int, fraction: float) -> None:
        branches = self.day.grid.branches
        start, end = (self.line_sides.get((branch, at), self.bus_of((branch, at))) for at in range(2))
        referred = self._turns[branches.to_bus[branch]] ** 2
        impedance, charging = self.day.series_pu[branch] * referred, branches.charging_pu[branch] / referred
        if branch == self.line:
            self._add_section(start, self.fault_node, fraction * impedance, fraction * charging)
            self._add_section(self.fault_node, end, (1 - fraction) * impedance, (1 - fraction) * charging)
        elif branches.is_transformer[branch] and end in self.day.grid.generators.bus:
            self._add_step_up(start, end, _positive(impedance))
        else:
            self._add_section(start, end, impedance, charging)

    def _add_section(self, start: int, end: int, impedance_pu: Complexes, charging_pu: float) -> None:
        self.elements.append(Element(start, end, impedance_pu))
        for node in (start, end) if charging_pu else ():
            self.susceptance_pu[node] += balanced(charging_pu, B0_OVER_B1 * charging_pu) / 2

    def _add_step_up(self, high: int, low: int, impedance_pu: complex) -> None:
        """An earthed star on the grid's side, and a delta on the machine's. No PMU would see its 30°."""
        earthing_pu = balanced(BLOCKED**2 * impedance_pu, TRANSFORMER_X0_OVER_X1 * impedance_pu)
        self.elements.append(Element(high, low, balanced(impedance_pu, BLOCKED * impedance_pu)))
        self.elements.append(Element(high, EARTH, earthing_pu))

    def _add_load(self, bus: int) -> None:
        """Behind a delta winding, so with no zero sequence. What gives reactive power is an earthed capacitor."""
        load = self._load_pu[bus]
        if load.imag < 0:
            inductive = complex(min(MOST_INDUCTIVE_SHARE * load.real, -load.imag), load.imag)
            parts = [inductive, load - inductive]
        else:
            self.susceptance_pu[bus] += load.imag * np.eye(3)
            parts = [load.real]
        self.elements += [Element(bus, EARTH, balanced(1 / part, BLOCKED / part)) for part in parts]

    def _add_machines(self) -> None:
        """Each is a source behind its subtransient impedance."""
        machines = self.day.grid.generators
        reactance = self.day.subtransient_pu / self.day.rating_pu * self._turns[machines.bus] ** 2
        impedance, terminal = reactance * (ARMATURE_R_OVER_X + 1j), self._volts[machines.bus]
        self.machine_base_pu = reactance / self.day.subtransient_pu  # the impedance that is 1 on its rating
        self.machine_current_pu = (machines.power_pu / terminal).conj()
        self.emf_pu = terminal + impedance * self.machine_current_pu
        self.sources = [self._node() for _ in machines.bus]
        for source, bus, each in zip(self.sources, machines.bus.tolist(), impedance, strict=True):
            self.elements.append(Element(source, bus, balanced(each, MACHINE_X0_OVER_X * each)))


def _positive(by_phase: Complexes) -> complex:
    return TO_SEQUENCES[POSITIVE] @ by_phase @ TO_PHASES[:, POSITIVE]


def _turns(day: Day, line: int) -> Floats:
    """(buses,): what refers each voltage to this line's side. No loop of this grid has taps that disagree."""
    branches, identity = day.grid.branches, np.eye(len(day.grid.buses))
    incidence = identity[branches.to_bus] - identity[branches.from_bus]
    logarithms = np.linalg.lstsq(incidence, np.log(abs(branches.tap)))[0]
    return np.exp(logarithms - logarithms[branches.from_bus[line]])
