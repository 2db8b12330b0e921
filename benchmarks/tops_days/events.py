"""Draws events: each is a sequence of the network's states, with the truth about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from benchmarks.blind_scores import TrueFault
from benchmarks.short_circuits import ARC_OHMS, PHASES, draw_phases, fault_conductance
from benchmarks.tops_days.network import End, Equipment, Fault, Network, State, by_sequence
from benchmarks.tops_days.nordic import Unusable
from benchmarks.tops_days.storage import NOMINAL_HZ, SAMPLE_HZ
from detector.arrays import Complexes, Floats

Item = TypeVar("Item")
CYCLE_S = 1 / NOMINAL_HZ
# Ranges are drawn from evenly. They are usual in transmission practice, and fitted to nothing.
ENDS_APART_S = (0.7, 1.3)  # when an operator switches
FIRST_END_CYCLES, SECOND_END_CYCLES = (3, 5), (0, 2)
ZONE_2_CYCLES, ZONE_2_SHARE = 14, 0.12  # the second end's delay when its signalling fails
BREAKER_FAILURE_CYCLES, STUCK_SHARE = (8, 12), 0.08  # after the breaker should have opened
RECLOSING = {"none": 0.65, "holds": 0.22, "fails": 0.13}
DEAD_TIME_S, SYNCHRONISING_S = (0.4, 1.0), (0.1, 0.5)
POLE_DEAD_TIME_S, POLES_APART_S, POLE_HOLDS_SHARE = (0.6, 1.1), (0.02, 0.1), 0.7  # of a single-pole trip
FAULT_FRACTION = (0.01, 0.99)
BUSHING_FRACTION = 0.01  # a transformer's fault is at one of its terminals, inside its breakers
EARTH_OHMS = (1.0, 30.0)
FEEDER_FAULT_MVA, FEEDER_FAULT_CYCLES, FEEDER_FAULT_DEG = (200, 2000), (5, 30), (60, 85)
FEEDER_MW, FEEDER_LOST_SHARE = (10, 80), 0.5
FEEDER_ARC = 0.05  # of the feeder's impedance, as is its path to earth
THROUGH_DELTA = np.diag([0, np.exp(-1j * np.pi / 6), np.exp(1j * np.pi / 6)])  # each sequence's voltage, by a Dyn1
PHASE_LOAD_MW = (20, 150)  # a railway or a furnace
LOAD_STEP_MW, LARGEST_LOAD_STEP, LOAD_Q_OVER_P = (30, 400), 0.5, 0.3
SHUNT_MVAR = (50, 200)
TAP_STEP = 0.0125
LEAST_UNIT_MW = 100  # the grid has units that only spin


@dataclass
class Script:
    """An event as it is drawn. Times count from its onset, and are rounded to samples."""

    network: Network
    state: State  # the latest
    rng: np.random.Generator
    changes: dict[int, State] = field(default_factory=dict)  # by sample
    details: dict[str, object] = field(default_factory=dict)
    opened: dict[Equipment, list[float]] = field(default_factory=dict)  # when each breaker first opened
    restored_s: float | None = None
    open_phases: str | None = None
    fault: TrueFault | None = None

    def set(self, time_s: float, state: State) -> float:
        """Calls come in the order of time. It returns the time as rounded."""
        sample = round(time_s * SAMPLE_HZ)
        self.state = self.changes[sample] = state
        return sample / SAMPLE_HZ

    def open(self, *breakers: tuple[float, Equipment, End]) -> None:
        """Each is a time, and what opens where. Only the poles of `open_phases` do, if that is set."""
        left = PHASES.replace(self.open_phases or PHASES, "")
        for time_s, equipment, breaker in sorted(breakers, key=lambda each: each[0]):
            self.opened.setdefault(equipment, []).append(self.set(time_s, self.state.with_breaker(breaker, left)))

    def between(self, limits: tuple[float, float]) -> float:
        return float(self.rng.uniform(*limits))

    def one_of(self, items: Sequence[Item]) -> Item:
        if not len(items):
            raise Unusable
        return items[self.rng.integers(len(items))]

    def sign(self) -> int:
        return int(self.rng.choice([-1, 1]))

    def cycles(self, limits: tuple[float, float]) -> float:
        return self.between(limits) * CYCLE_S

    def line(self) -> Equipment:
        return Equipment.of_branch(self.one_of(self.network.removable_lines(self.state.lines)))

    def tapped_circuit(self) -> Equipment:
        return self.one_of(self.network.tapped_circuits(self.state.lines))

    def in_any_order(self, equipment: Equipment) -> tuple[End, ...]:
        return equipment.breakers[:: self.sign()]

    def bus_among(self, buses: np.ndarray) -> int:
        bus = int(self.one_of(buses))
        self.details["bus"] = int(self.network.bus_numbers[bus])
        return bus

    def name_branch(self, branch: int) -> None:
        start, end = self.network.bus_numbers[self.network.ends[branch]].tolist()
        self.details |= {"from_bus": start, "to_bus": end, "circuit": self.network.circuit(branch)}

    def draw_power(self, time_s: float, bus: int, power_mva: complex) -> None:
        """An admittance at the bus that takes this much at the day's voltage, in place of any earlier one."""
        system = self.network.system
        shunt_pu = np.conj(power_mva) / system.s_n / abs(system.v_0[bus]) ** 2
        self.set(time_s, replace(self.state, shunts_pu={bus: shunt_pu * np.diag([0, 1, 1])}))

    def short_circuit(self, bus: int, phases: str) -> Floats:
        """Its conductance by phase, at the voltage level of `bus`."""
        system, ohms = self.network.system, (self.between(ARC_OHMS), self.between(EARTH_OHMS))
        self.details |= {"arc_ohms": ohms[0], "earth_ohms": ohms[1]}
        return fault_conductance(phases, *np.divide(ohms, system.buses["V_n"][bus] ** 2 / system.s_n))


def switching(script: Script) -> None:
    _switch(script, script.line())


def tapped_switching(script: Script) -> None:
    _switch(script, script.tapped_circuit())


def line_fault(script: Script) -> None:
    line = script.line()
    _circuit_fault(script, line, draw_phases(script.rng), STUCK_SHARE)
    if not script.details["stuck_breaker"]:
        _reclose(script, line)


def tapped_fault(script: Script) -> None:
    circuit = script.tapped_circuit()
    _circuit_fault(script, circuit, draw_phases(script.rng))
    _reclose(script, circuit)


def single_pole_trip(script: Script) -> None:
    """If the fault is still there when the first pole closes again, all three open for good."""
    line, script.open_phases = script.line(), script.one_of(PHASES)
    _circuit_fault(script, line, f"{script.open_phases}G")
    (first, second), time_s = script.in_any_order(line), script.fault.duration_s + script.between(POLE_DEAD_TIME_S)
    script.details["reclosing"] = outcome = "holds" if script.rng.random() < POLE_HOLDS_SHARE else "fails"
    if outcome == "holds":
        _put_out(script, line)
        script.set(time_s, script.state.with_breaker(first, PHASES))
        closed = script.state.with_breaker(second, PHASES)
        script.restored_s = script.set(time_s + script.between(POLES_APART_S), closed)
    else:
        script.set(time_s, script.state.with_breaker(first, PHASES))
        locked_out = script.state.with_breaker(first, "").with_breaker(second, "")
        script.set(time_s + script.cycles(FIRST_END_CYCLES), locked_out)


def broken_conductor(script: Script) -> None:
    """It does not touch the ground, and no relay sees it."""
    line, script.open_phases = script.line(), script.one_of(PHASES)
    script.opened[line] = [script.set(0, script.state.with_line(line.branches[0], broken=script.open_phases))]


def transformer_fault(script: Script) -> None:
    branch = script.one_of(script.network.removable_transformers(script.state.lines))
    fraction, transformer = script.one_of([BUSHING_FRACTION, 1 - BUSHING_FRACTION]), Equipment.of_branch(branch)
    _strike(script, branch, fraction, draw_phases(script.rng))
    _clear_at_once(script, transformer)


def bus_fault(script: Script) -> None:
    """Its branches stay live from their far ends."""
    bus, phases = script.one_of(script.network.removable_buses(script.state.lines)), draw_phases(script.rng)
    script.set(0, replace(script.state, shunts_pu={bus.bus: by_sequence(script.short_circuit(bus.bus, phases))}))
    script.fault = TrueFault(phases, 0.0, bus=int(script.network.bus_numbers[bus.bus]))
    _clear_at_once(script, bus)
    script.set(script.fault.duration_s, replace(script.state, shunts_pu={}))


def _switch(script: Script, circuit: Equipment) -> None:
    first, second = script.in_any_order(circuit)
    script.open((0, circuit, first), (script.between(ENDS_APART_S), circuit, second))


def _strike(script: Script, branch: int, fraction: float, phases: str) -> None:
    """The fault's duration is left for whoever clears it."""
    ends = script.network.ends[branch]
    fault = Fault(fraction, script.short_circuit(ends[round(fraction)], phases))
    script.set(0, script.state.with_line(branch, fault=fault))
    script.fault = TrueFault(phases, 0.0, *script.network.bus_numbers[ends].tolist(), fraction)


def _clear_at_once(script: Script, equipment: Equipment) -> None:
    """By differential protection. The breakers are up to a cycle apart."""
    first_s = script.cycles(FIRST_END_CYCLES)
    script.open(*((first_s + script.cycles((0, 1)), equipment, breaker) for breaker in equipment.breakers))
    script.fault = replace(script.fault, duration_s=max(script.opened[equipment]))


def _circuit_fault(script: Script, circuit: Equipment, phases: str, stuck_share: float = 0.0) -> None:
    network, rng, out = script.network, script.rng, list(script.state.lines)
    section, fraction = script.one_of(range(len(circuit.branches))), script.between(FAULT_FRACTION)
    _strike(script, circuit.branches[section], fraction, phases)
    # The end nearer to the fault sees it in its first zone.
    near, far = circuit.breakers[:: 1 if section + fraction < len(circuit.branches) / 2 else -1]
    first_s = script.cycles(FIRST_END_CYCLES)
    second_s = first_s + (ZONE_2_CYCLES * CYCLE_S if rng.random() < ZONE_2_SHARE else script.cycles(SECOND_END_CYCLES))
    bus = network.ends[near]
    beside = [each for each in network.removable_lines([*out, *circuit.branches]) if bus in network.ends[each]]
    script.details["stuck_breaker"] = is_stuck = bool(beside) and rng.random() < stuck_share
    if is_stuck:
        other, backup_s = Equipment.of_branch(script.one_of(beside)), first_s + script.cycles(BREAKER_FAILURE_CYCLES)
        here, there = other.breakers[:: 1 if network.ends[other.breakers[0]] == bus else -1]
        transfer_s = backup_s + script.cycles(SECOND_END_CYCLES)
        script.open(
            (second_s, circuit, far), (backup_s, circuit, near), (backup_s, other, here), (transfer_s, other, there)
        )
    else:
        script.open((first_s, circuit, near), (second_s, circuit, far))
    script.fault = replace(script.fault, duration_s=max(script.opened[circuit]))


def _reclose(script: Script, circuit: Equipment) -> None:
    script.details["reclosing"] = outcome = str(script.rng.choice(list(RECLOSING), p=list(RECLOSING.values())))
    (first, second), time_s = script.in_any_order(circuit), script.fault.duration_s + script.between(DEAD_TIME_S)
    if outcome == "holds":
        _put_out(script, circuit)
        script.set(time_s, script.state.with_breaker(first, PHASES))
        closed = script.state.with_breaker(second, PHASES)
        script.restored_s = script.set(time_s + script.between(SYNCHRONISING_S), closed)
    elif outcome == "fails":
        script.set(time_s, script.state.with_breaker(first, PHASES))
        script.set(time_s + script.cycles(FIRST_END_CYCLES), script.state.with_breaker(first, ""))


def _put_out(script: Script, circuit: Equipment) -> None:
    """The arc dies when the last breaker has opened."""
    for branch in circuit.branches:
        script.set(script.fault.duration_s, script.state.with_line(branch, fault=None))


def closing(script: Script) -> None:
    line = script.one_of(list(script.state.lines))
    first, second = script.in_any_order(Equipment.of_branch(line))
    script.name_branch(line)
    script.set(0, script.state.with_breaker(first, PHASES))
    second_s = script.set(script.between(ENDS_APART_S), script.state.with_breaker(second, PHASES))
    script.details["closed_after_s"] = second_s


def feeder_fault(script: Script) -> None:
    """Behind a distribution transformer with a delta winding. The feeder's load may be lost with it."""
    bus, fault_mva = script.bus_among(_loaded(script.network)), script.between(FEEDER_FAULT_MVA)
    lost_mw, phases = script.between(FEEDER_MW) * (script.rng.random() < FEEDER_LOST_SHARE), draw_phases(script.rng)
    feeder_pu = script.network.system.s_n / fault_mva * np.exp(1j * np.radians(script.between(FEEDER_FAULT_DEG)))
    script.set(0, replace(script.state, shunts_pu={bus: _beyond_delta(phases, feeder_pu)}))
    script.draw_power(script.cycles(FEEDER_FAULT_CYCLES), bus, -lost_mw * (1 + 1j * LOAD_Q_OVER_P))
    script.details |= {"fault_mva": fault_mva, "mw": -lost_mw, "phases": phases}
    script.fault = TrueFault(None, max(script.changes) / SAMPLE_HZ, bus=script.details["bus"])


def _beyond_delta(phases: str, feeder_pu: complex) -> Complexes:
    """The admittance by sequence that the grid sees."""
    arc_pu = FEEDER_ARC * abs(feeder_pu)
    fault = by_sequence(fault_conductance(phases, arc_pu, arc_pu))
    return THROUGH_DELTA.conj() @ np.linalg.solve(np.eye(3) + feeder_pu * fault, fault) @ THROUGH_DELTA


def phase_load(script: Script) -> None:
    """A load between two phases comes on."""
    bus, phases = script.bus_among(_loaded(script.network)), script.one_of(["AB", "BC", "CA"])
    script.details |= {"mw": script.between(PHASE_LOAD_MW), "phases": phases}
    power_pu = script.details["mw"] * (1 + 1j * LOAD_Q_OVER_P) / script.network.system.s_n
    across = np.array([(phase == phases[0]) - (phase == phases[1]) for phase in PHASES])
    script.set(0, replace(script.state, shunts_pu={bus: np.conj(power_pu) * by_sequence(np.outer(across, across))}))


def generator_trip(script: Script) -> None:
    system = script.network.system
    machines = system.gen["GEN"]
    output_mw = system.load_flow_soln[machines].real
    unit = int(script.one_of(np.flatnonzero(output_mw > LEAST_UNIT_MW)))
    script.set(0, replace(script.state, tripped_unit=unit))
    script.details |= {"bus": int(machines.par["bus"][unit]), "mw": float(output_mw[unit])}


def load_step(script: Script) -> None:
    bus = script.bus_among(_loaded(script.network))
    most_mw = LARGEST_LOAD_STEP * float(script.network.load_pu[bus].real) * script.network.system.s_n
    script.details["mw"] = step_mw = script.sign() * min(script.between(LOAD_STEP_MW), most_mw)
    script.draw_power(0, bus, step_mw * (1 + 1j * LOAD_Q_OVER_P))


def shunt_step(script: Script) -> None:
    script.details["mvar"] = drawn_mvar = script.sign() * script.between(SHUNT_MVAR)
    script.draw_power(0, script.bus_among(np.arange(script.network.system.n_bus)), 1j * drawn_mvar)


def tap_step(script: Script) -> None:
    branch = script.one_of(range(script.network.line_count, len(script.network.ends)))
    script.name_branch(branch)
    script.set(0, replace(script.state, taps={branch: 1 + script.sign() * TAP_STEP}))


def _loaded(network: Network) -> np.ndarray:
    return np.flatnonzero(network.load_pu.real > 0)


Kind = Callable[[Script], None]  # its name is the truth's `kind`
# Each kind's share of its group.
OUTAGES: dict[Kind, float] = {
    switching: 0.2,
    tapped_switching: 0.04,
    line_fault: 0.36,
    tapped_fault: 0.1,
    single_pole_trip: 0.1,
    broken_conductor: 0.06,
    transformer_fault: 0.07,
    bus_fault: 0.07,
}
OTHERS: dict[Kind, float] = {
    closing: 0.13,
    feeder_fault: 0.2,
    generator_trip: 0.13,
    load_step: 0.15,
    phase_load: 0.15,
    shunt_step: 0.12,
    tap_step: 0.12,
}
