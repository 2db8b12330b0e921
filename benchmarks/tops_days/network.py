"""The three sequence networks of a `tops` system in any state of its breakers, faults, shunts and taps.

A matrix of several nodes has three rows for each: its zero, positive and negative sequence.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from tops.dynamic import PowerSystemModel

from benchmarks.short_circuits import NEGATIVE, PHASES, POSITIVE, TO_PHASES, TO_SEQUENCES, ZERO
from benchmarks.tops_days.storage import FIRST_TAP_BUS
from detector.arrays import Complexes, Floats

# What `tops` has no data for. Ranges are drawn from evenly, for each line or bus.
LINE_X0_OVER_X1, EARTH_R_OVER_X, B0_OVER_B1 = (2.5, 3.5), (0.2, 0.35), 0.6
TERTIARY_PU = (0.4, 1.2)  # the reactance from each side of a transformer to earth, through its delta winding
STEP_UP_Y0_OVER_Y1 = (0.7, 2.0)  # of a plant, some of whose transformers are earthed
LOAD_Y0_OVER_MVA = (0.0, 1.5)  # likewise
MOTOR_SHARE, MOTOR_NEGATIVE_PU = (0.1, 0.5), 0.08 + 0.3j  # of a load; on the motors' own power, with their feeders
LEAK_PU = 1e-11  # gives a dead bus a voltage of 0
BREAK_PU = 1e7  # in series with a broken conductor

End = tuple[int, int]  # a branch, and 0 for its from end or 1 for its to end


@dataclass(frozen=True, eq=False)
class Fault:
    fraction: float  # of the branch, from its from end
    conductance_pu: Floats  # (3, 3), by phase


@dataclass(frozen=True)
class Line:
    """Or a transformer."""

    closed: tuple[str, str] = (PHASES, PHASES)  # the poles at the from and the to end
    fault: Fault | None = None
    broken: str = ""  # the phases whose conductors have parted in the air


OPEN = Line(("", ""))


@dataclass(frozen=True)
class Equipment:
    """What trips as one."""

    branches: tuple[int, ...]
    breakers: tuple[End, ...]
    bus: int | None = None  # if it is a bus

    @classmethod
    def of_branch(cls, branch: int) -> "Equipment":
        return cls((branch,), ((branch, 0), (branch, 1)))


@dataclass(frozen=True)
class State:
    """What differs from the system as `tops` has it."""

    lines: Mapping[int, Line] = field(default_factory=dict)
    shunts_pu: Mapping[int, Complexes] = field(default_factory=dict)  # (3, 3) by sequence: added, by bus
    taps: Mapping[int, float] = field(default_factory=dict)  # by branch
    tripped_unit: int | None = None

    def with_line(self, branch: int, **changes: object) -> "State":
        return replace(self, lines={**self.lines, branch: replace(self.lines.get(branch, Line()), **changes)})

    def with_breaker(self, breaker: End, closed: str) -> "State":
        branch, end = breaker
        poles = self.lines.get(branch, Line()).closed
        return self.with_line(branch, closed=(poles[0], closed) if end else (closed, poles[1]))


@dataclass(frozen=True)
class Matrices:
    admittance_pu: Complexes  # (buses, buses): the positive sequence with its loads and machines, the others reduced in
    volts: Complexes  # (buses, 3, buses): every sequence, from the positive one
    currents: Complexes  # (branches, 6, 6): those into each end, from the two buses' voltages
    line_volts: Complexes  # (branches, 6, 6): those on the line's side of each breaker, likewise


class Network:
    """Branches are the lines, then the transformers."""

    def __init__(self, system: PowerSystemModel, rng: np.random.Generator) -> None:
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
        self.impedance_pu, self._end_shunt_pu = self._branch_sequences(rng)
        self._bus_shunt_pu = self._bus_sequences(rng)
        self._blocks = np.array([self._two_port(branch, Line())[0] for branch in range(len(self.ends))])

    def circuit(self, branch: int) -> str:
        """Parallel branches count from 1, as in a MATPOWER case."""
        pairs = np.sort(self.ends[: branch + 1])
        return str((pairs == pairs[-1]).all(axis=1).sum())

    def removable_lines(self, out: Collection[int]) -> list[int]:
        """Those with no tap whose loss, on top of `out`, islands nothing."""
        untapped = np.flatnonzero((self.bus_numbers[self.ends[: self.line_count]] < FIRST_TAP_BUS).all(axis=1))
        return [line for line in untapped.tolist() if line not in out and self._islands([*out, line]) == 1]

    def removable_transformers(self, out: Collection[int]) -> list[int]:
        return [each for each in range(self.line_count, len(self.ends)) if self._islands([*out, each]) == 1]

    def tapped_circuits(self, out: Collection[int] = ()) -> list[Equipment]:
        """Those whose loss cuts off their tap alone. The first section ends at the tap, and the second starts there."""
        taps = np.flatnonzero(self.bus_numbers >= FIRST_TAP_BUS)
        sections = [[int(np.argmax(self.ends[:, end] == tap)) for end in (1, 0)] for tap in taps]
        return [Equipment((a, b), ((a, 0), (b, 1))) for a, b in sections if self._islands([*out, a, b]) == 2]

    def removable_buses(self, out: Collection[int]) -> list[Equipment]:
        """Those with no plant and three branches or more, none of them tapped, whose loss cuts off nothing else."""
        tapped, found = {branch for each in self.tapped_circuits() for branch in each.branches}, []
        for bus in np.setdiff1d(range(self.system.n_bus), self.system.gen["GEN"].bus_idx["terminal"]).tolist():
            breakers = tuple(
                (branch, end) for branch, end in np.argwhere(self.ends == bus).tolist() if branch not in out
            )
            branches = tuple(branch for branch, _ in breakers)
            if len(branches) > 2 and tapped.isdisjoint(branches) and self._islands([*out, *branches]) == 2:
                found.append(Equipment(branches, breakers, bus))
        return found

    def matrices(self, state: State) -> Matrices:
        currents, line_volts = self._two_ports(state)
        whole = self.admittance(state)
        # Only the positive sequence has sources, so the other two follow from it.
        is_positive = np.arange(len(whole)) % 3 == POSITIVE
        volts = _following(whole, is_positive)[:, is_positive]
        return Matrices(whole[is_positive] @ volts, volts.reshape(self.system.n_bus, 3, -1), currents, line_volts)

    def _islands(self, out: list[int]) -> int:
        ends, size = np.delete(self.ends, out, axis=0), self.system.n_bus
        return connected_components(coo_array((np.ones(len(ends)), ends.T), (size, size)), directed=False)[0]

    def _branch_sequences(self, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        """(branches, 3) each: the series impedance, and the admittance to earth at either end."""
        impedance, shunt = (np.repeat(each[:, None], 3, axis=1) for each in (1 / self.series_pu, self.charging_pu / 2))
        count = self.line_count
        earth_return = (rng.uniform(*LINE_X0_OVER_X1, count) - 1) * (rng.uniform(*EARTH_R_OVER_X, count) + 1j)
        impedance[:count, ZERO] += earth_return * impedance[:count, POSITIVE].imag
        shunt[:count, ZERO] *= B0_OVER_B1
        shunt[count:, ZERO] = -1j / rng.uniform(*TERTIARY_PU, len(shunt) - count)
        return impedance, shunt

    def _bus_sequences(self, rng: np.random.Generator) -> Complexes:
        """(buses, 3): the admittance to earth of the loads and the machines."""
        size, drawn_pu = self.system.n_bus, np.maximum(self.load_pu.real, 0)
        machines, loads = np.zeros(size, complex), self.load_pu.conj() / abs(self.system.v_0) ** 2
        machine_pu, (buses, _) = self.system.gen["GEN"].dyn_const_adm()
        np.add.at(machines, buses, machine_pu)
        motors = rng.uniform(*MOTOR_SHARE, size)
        shunt = np.zeros((size, 3), complex)
        shunt[:, ZERO] = machines * rng.uniform(*STEP_UP_Y0_OVER_Y1, size)
        shunt[:, ZERO] -= 1j * drawn_pu * rng.uniform(*LOAD_Y0_OVER_MVA, size)
        shunt[:, POSITIVE] = machines + loads
        shunt[:, NEGATIVE] = machines + (1 - motors) * loads * (drawn_pu > 0) + motors * drawn_pu / MOTOR_NEGATIVE_PU
        return shunt + LEAK_PU

    def admittance(self, state: State) -> Complexes:
        """Of all three sequences, with the loads and the machines."""
        shunts = self._bus_shunt_pu[:, :, None] * np.eye(3)
        for bus, shunt_pu in state.shunts_pu.items():
            shunts[bus] += shunt_pu
        if (unit := state.tripped_unit) is not None:  # its transformer stays, and still earths the bus
            machine_pu, (buses, _) = self.system.gen["GEN"].dyn_const_adm()
            shunts[buses[unit]] -= machine_pu[unit] * np.diag([0, 1, 1])
        matrix, rows = block_diag(*shunts), (3 * self.ends[:, :, None] + np.arange(3)).reshape(-1, 6)
        np.add.at(matrix, (rows[:, :, None], rows[:, None, :]), self._two_ports(state)[0])
        return matrix

    def _two_ports(self, state: State) -> tuple[Complexes, Complexes]:
        currents, line_volts = self._blocks.copy(), np.tile(np.eye(6, dtype=complex), (len(self.ends), 1, 1))
        for branch, ratio in state.taps.items():
            turns = np.repeat([1 / ratio, 1], 3)
            currents[branch] *= np.outer(turns, turns)
        for branch, line in state.lines.items():
            currents[branch], line_volts[branch] = self._two_port(branch, line)
        return currents, line_volts

    def _two_port(self, branch: int, line: Line) -> tuple[Complexes, Complexes]:
        """Kron's reduction of a branch to its closed poles, phase by phase. Its third node is where a fault would be.

        It gives the end currents, and the voltages on the line's side, from the buses' voltages.
        """
        if not any(line.closed):
            return np.zeros((6, 6), complex), np.zeros((6, 6), complex)
        impedance, shunt = (by_phase(np.diag(each[branch])) for each in (self.impedance_pu, self._end_shunt_pu))
        fraction, fault_pu = (line.fault.fraction, line.fault.conductance_pu) if line.fault else (0.5, 0)
        near = np.linalg.inv(fraction * impedance + BREAK_PU * np.diag([phase in line.broken for phase in PHASES]))
        far, none = np.linalg.inv((1 - fraction) * impedance), np.zeros((3, 3))
        nodal = np.block([[near + shunt, none, -near], [none, far + shunt, -far], [-near, -far, near + far + fault_pu]])
        is_closed = np.array([phase in poles for poles in (*line.closed, "") for phase in PHASES])
        volts = _following(nodal, is_closed)
        currents = is_closed[:, None] * (nodal @ volts)
        return by_sequence(currents[:6, :6]), by_sequence(volts[:6, :6])


def by_phase(matrix: Complexes) -> Complexes:
    return TO_PHASES @ matrix @ TO_SEQUENCES


def by_sequence(matrix: Complexes) -> Complexes:
    nodes = np.eye(len(matrix) // 3)
    return np.kron(nodes, TO_SEQUENCES) @ matrix @ np.kron(nodes, TO_PHASES)


def _following(nodal: Complexes, is_held: np.ndarray) -> Complexes:
    """All the voltages from those that are held, with no current into the others, whose columns are 0."""
    volts = np.diag(is_held).astype(complex)
    free_to_held = np.ix_(~is_held, is_held)
    volts[free_to_held] = -np.linalg.solve(nodal[np.ix_(~is_held, ~is_held)], nodal[free_to_held])
    return volts
