"""The network of a `tops` system in any state of its breakers, faults, shunts and taps."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from tops.dynamic import PowerSystemModel

from detector.arrays import Complexes

FAULT_NODE = 2  # of a line's three nodes, after its two ends


@dataclass(frozen=True)
class Fault:
    fraction: float  # of the line's length, from its from end
    resistance_pu: float
    zero_sequence_ratio: float | None = None  # Z₀/Z₁ at the fault, if it is of one phase


@dataclass(frozen=True)
class Line:
    closed: tuple[bool, bool] = (True, True)  # at the from and the to end
    fault: Fault | None = None


OPEN = Line((False, False))


@dataclass(frozen=True)
class State:
    """What differs from the system as `tops` has it."""

    lines: Mapping[int, Line] = field(default_factory=dict)
    shunts_pu: Mapping[int, complex] = field(default_factory=dict)  # added, by bus
    taps: Mapping[int, float] = field(default_factory=dict)  # by branch
    tripped_unit: int | None = None

    def with_line(self, branch: int, line: Line) -> "State":
        return replace(self, lines={**self.lines, branch: line})

    def with_breaker(self, branch: int, end: int, closed: bool) -> "State":
        line = self.lines.get(branch, Line())
        return self.with_line(
            branch, replace(line, closed=(line.closed[0], closed) if end else (closed, line.closed[1]))
        )


@dataclass(frozen=True)
class Matrices:
    admittance_pu: Complexes  # (buses, buses), with the loads and the machines
    currents: Complexes  # (branches, 2, 2): those into each end, from the two buses' voltages
    line_volts: Complexes  # (branches, 2, 2): those on the line's side of each breaker, likewise


class Network:
    """Branches are the lines, then the transformers."""

    def __init__(self, system: PowerSystemModel) -> None:
        self.system = system
        lines, transformers = system.lines["Line"], system.trafos["Trafo"]
        self.line_count = lines.n_units
        self.ends = np.vstack([np.column_stack([each.idx_from, each.idx_to]) for each in (lines, transformers)])
        self.series_pu = np.concatenate([lines.admittance, transformers.admittance])
        self.charging_pu = np.concatenate([lines.shunt, np.zeros(transformers.n_units)])
        self.bus_numbers = system.buses["name"].astype(int)
        self.load_pu = np.zeros(system.n_bus, complex)
        bus, load_mw, load_mvar = system.loads["Load"].load_flow_pq()
        np.add.at(self.load_pu, bus, (load_mw + 1j * load_mvar) / system.s_n)
        self._blocks = (
            self.series_pu[:, None, None] * [[1, -1], [-1, 1]] + self.charging_pu[:, None, None] * np.eye(2) / 2
        )

    def circuit(self, branch: int) -> str:
        """Parallel branches count from 1, as in a MATPOWER case."""
        pairs = np.sort(self.ends[: branch + 1])
        return str((pairs == pairs[-1]).all(axis=1).sum())

    def removable_lines(self, out: Collection[int]) -> list[int]:
        """Those whose loss, on top of `out`, islands nothing."""
        return [line for line in range(self.line_count) if line not in out and self._is_whole([*out, line])]

    def _is_whole(self, out: list[int]) -> bool:
        ends, size = np.delete(self.ends, out, axis=0), self.system.n_bus
        return connected_components(coo_array((np.ones(len(ends)), ends.T), (size, size)), directed=False)[0] == 1

    def matrices(self, state: State) -> Matrices:
        currents, line_volts = self._blocks.copy(), np.tile(np.eye(2, dtype=complex), (len(self.ends), 1, 1))
        for branch, ratio in state.taps.items():
            currents[branch] *= np.outer([1 / ratio, 1], [1 / ratio, 1])
        for branch, line in state.lines.items():
            currents[branch], volts, _ = self._reduced(branch, line, 0)
            line_volts[branch] = volts[:2]
        for branch, line in state.lines.items():
            if line.fault and any(line.closed):
                fault_pu = self._fault_admittance(branch, line, self._admittance(state, currents))
                currents[branch], volts, _ = self._reduced(branch, line, fault_pu)
                line_volts[branch] = volts[:2]
        return Matrices(self._admittance(state, currents), currents, line_volts)

    def _admittance(self, state: State, currents: Complexes) -> Complexes:
        matrix = np.array(self.system.y_bus_dyn)
        np.add.at(matrix, (self.ends[:, :, None], self.ends[:, None, :]), currents - self._blocks)
        for bus, shunt_pu in state.shunts_pu.items():
            matrix[bus, bus] += shunt_pu
        if (unit := state.tripped_unit) is not None:
            machine_pu, (buses, _) = self.system.gen["GEN"].dyn_const_adm()
            matrix[buses[unit], buses[unit]] -= machine_pu[unit]
        return matrix

    def _fault_admittance(self, branch: int, line: Line, healthy_pu: Complexes) -> complex:
        """A fault of one phase has the negative and the zero sequence's networks in series. Z₂ is taken as Z₁."""
        fault, ends = line.fault, self.ends[branch]
        if fault.zero_sequence_ratio is None:
            return 1 / fault.resistance_pu
        _, volts, own_pu = self._reduced(branch, line, 0)
        thevenin_pu = own_pu + volts[FAULT_NODE] @ np.linalg.inv(healthy_pu)[np.ix_(ends, ends)] @ volts[FAULT_NODE]
        return 1 / ((1 + fault.zero_sequence_ratio) * thevenin_pu + 3 * fault.resistance_pu)

    def _reduced(self, branch: int, line: Line, fault_pu: complex) -> tuple[Complexes, Complexes, complex]:
        """Kron's reduction of a line to its closed ends.

        It gives the end currents and the three nodes' voltages from the buses' voltages, and the impedance at the
        fault's node with the buses earthed.
        """
        volts = np.zeros((3, 2), complex)
        if not any(line.closed):
            return np.zeros((2, 2), complex), volts, 0j
        fraction = line.fault.fraction if line.fault else 0.5
        near, far = self.series_pu[branch] / fraction, self.series_pu[branch] / (1 - fraction)
        half = self.charging_pu[branch] / 2
        nodal = np.array([[near + half, 0, -near], [0, far + half, -far], [-near, -far, near + far + fault_pu]])
        kept = np.flatnonzero(line.closed)
        inner = np.setdiff1d(range(3), kept)
        impedance = np.linalg.inv(nodal[np.ix_(inner, inner)])
        volts[kept, kept] = 1
        volts[np.ix_(inner, kept)] = -impedance @ nodal[np.ix_(inner, kept)]
        return nodal[:2] @ volts * np.array(line.closed)[:, None], volts, impedance[-1, -1]
