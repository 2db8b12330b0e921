"""Draws events: each is a sequence of the network's states, with the truth about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.tops_days.network import OPEN, Fault, Line, Network, State
from benchmarks.tops_days.nordic import Unusable
from benchmarks.tops_days.storage import NOMINAL_HZ, SAMPLE_HZ

CYCLE_S = 1 / NOMINAL_HZ
# Ranges are drawn from evenly. They are usual in transmission practice, and fitted to nothing.
ENDS_APART_S = (0.7, 1.3)  # when an operator switches
FIRST_END_CYCLES, SECOND_END_CYCLES = (3, 5), (0, 2)
ZONE_2_CYCLES, ZONE_2_SHARE = 14, 0.12  # the second end's delay when its signalling fails
BREAKER_FAILURE_CYCLES, STUCK_SHARE = (8, 12), 0.08  # after the breaker should have opened
RECLOSING = {"none": 0.65, "holds": 0.22, "fails": 0.13}
DEAD_TIME_S, SYNCHRONISING_S = (0.4, 1.0), (0.1, 0.5)
FAULT_FRACTION = (0.01, 0.99)
ARC_OHMS, EARTH_FAULT_OHMS = (0.5, 5.0), (1.0, 30.0)
ZERO_SEQUENCE_RATIO = (1.0, 3.0)
FEEDER_FAULT_MVA, FEEDER_FAULT_CYCLES, FEEDER_FAULT_DEG = (200, 2000), (5, 30), (60, 85)
FEEDER_MW, FEEDER_LOST_SHARE = (10, 80), 0.5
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
    opened: dict[int, list[float]] = field(default_factory=dict)  # by line: when each end first opened
    restored_s: float | None = None

    def set(self, time_s: float, state: State) -> float:
        """Calls come in the order of time. It returns the time as rounded."""
        sample = round(time_s * SAMPLE_HZ)
        self.state = self.changes[sample] = state
        return sample / SAMPLE_HZ

    def open(self, *breakers: tuple[float, int, int]) -> None:
        """Each is a time, a line and an end."""
        for time_s, line, end in sorted(breakers):
            self.opened.setdefault(line, []).append(self.set(time_s, self.state.with_breaker(line, end, False)))

    def between(self, limits: tuple[float, float]) -> float:
        return float(self.rng.uniform(*limits))

    def one_of(self, items: list[int] | np.ndarray | range) -> int:
        if not len(items):
            raise Unusable
        return int(self.rng.choice(items))

    def sign(self) -> int:
        return int(self.rng.choice([-1, 1]))

    def line_and_end(self) -> tuple[int, int]:
        return self.one_of(self.network.removable_lines(self.state.lines)), self.one_of(range(2))

    def bus_among(self, buses: np.ndarray) -> int:
        bus = self.one_of(buses)
        self.details["bus"] = int(self.network.bus_numbers[bus])
        return bus

    def name_branch(self, branch: int) -> None:
        start, end = self.network.bus_numbers[self.network.ends[branch]].tolist()
        self.details |= {"from_bus": start, "to_bus": end, "circuit": self.network.circuit(branch)}

    def draw_power(self, time_s: float, bus: int, power_mva: complex) -> None:
        """An admittance at the bus that takes this much at the day's voltage, in place of any earlier one."""
        system = self.network.system
        shunt_pu = np.conj(power_mva) / system.s_n / abs(system.v_0[bus]) ** 2
        self.set(time_s, replace(self.state, shunts_pu={bus: shunt_pu}))


def switching(script: Script) -> None:
    line, end = script.line_and_end()
    script.open((0, line, end), (script.between(ENDS_APART_S), line, 1 - end))


def single_phase_fault(script: Script) -> None:
    _line_fault(script, script.between(EARTH_FAULT_OHMS), script.between(ZERO_SEQUENCE_RATIO))


def three_phase_fault(script: Script) -> None:
    _line_fault(script, script.between(ARC_OHMS), None)


def _line_fault(script: Script, ohms: float, zero_sequence_ratio: float | None) -> None:
    network, rng, before = script.network, script.rng, script.state
    (line, _), fraction = script.line_and_end(), script.between(FAULT_FRACTION)
    near = int(fraction > 0.5)  # the end nearer to the fault sees it in its first zone
    base_ohms = network.system.buses["V_n"][network.ends[line, 0]] ** 2 / network.system.s_n
    fault = Fault(fraction, ohms / base_ohms, zero_sequence_ratio)
    script.set(0, before.with_line(line, Line(fault=fault)))
    first_s = script.between(FIRST_END_CYCLES) * CYCLE_S
    second_s = first_s + CYCLE_S * (ZONE_2_CYCLES if rng.random() < ZONE_2_SHARE else script.between(SECOND_END_CYCLES))
    script.details |= {"fraction": fraction, "ohms": ohms, "stuck_breaker": False, "reclosing": "none"}
    bus = network.ends[line, near]
    beside = [each for each in network.removable_lines([*before.lines, line]) if bus in network.ends[each]]
    if beside and rng.random() < STUCK_SHARE:
        other, backup_s = script.one_of(beside), first_s + script.between(BREAKER_FAILURE_CYCLES) * CYCLE_S
        end, transfer_s = int(network.ends[other, 1] == bus), script.between(SECOND_END_CYCLES) * CYCLE_S
        script.open(
            (second_s, line, 1 - near),
            (backup_s, line, near),
            (backup_s, other, end),
            (backup_s + transfer_s, other, 1 - end),
        )
        script.details["stuck_breaker"] = True
        return
    script.open((first_s, line, near), (second_s, line, 1 - near))
    _reclose(script, line, second_s + script.between(DEAD_TIME_S))


def _reclose(script: Script, line: int, time_s: float) -> None:
    script.details["reclosing"] = outcome = str(script.rng.choice(list(RECLOSING), p=list(RECLOSING.values())))
    end = script.one_of(range(2))
    if outcome == "holds":
        script.set(time_s, script.state.with_line(line, OPEN).with_breaker(line, end, True))
        closed = script.state.with_breaker(line, 1 - end, True)
        script.restored_s = script.set(time_s + script.between(SYNCHRONISING_S), closed)
    elif outcome == "fails":
        script.set(time_s, script.state.with_breaker(line, end, True))
        script.set(time_s + script.between(FIRST_END_CYCLES) * CYCLE_S, script.state.with_line(line, OPEN))


def closing(script: Script) -> None:
    line, end = script.one_of(list(script.state.lines)), script.one_of(range(2))
    script.name_branch(line)
    script.set(0, script.state.with_breaker(line, end, True))
    second_s = script.set(script.between(ENDS_APART_S), script.state.with_breaker(line, 1 - end, True))
    script.details["closed_after_s"] = second_s


def feeder_fault(script: Script) -> None:
    """Behind a distribution transformer. The feeder's load may be lost with it."""
    bus, fault_mva = script.bus_among(_loaded(script.network)), script.between(FEEDER_FAULT_MVA)
    lost_mw = script.between(FEEDER_MW) * (script.rng.random() < FEEDER_LOST_SHARE)
    script.draw_power(0, bus, fault_mva * np.exp(1j * np.radians(script.between(FEEDER_FAULT_DEG))))
    script.draw_power(script.between(FEEDER_FAULT_CYCLES) * CYCLE_S, bus, -lost_mw * (1 + 1j * LOAD_Q_OVER_P))
    script.details |= {"fault_mva": fault_mva, "mw": -lost_mw}


def generator_trip(script: Script) -> None:
    system = script.network.system
    machines = system.gen["GEN"]
    output_mw = system.load_flow_soln[machines].real
    unit = script.one_of(np.flatnonzero(output_mw > LEAST_UNIT_MW))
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
OUTAGES: dict[Kind, float] = {switching: 0.3, single_phase_fault: 0.55, three_phase_fault: 0.15}
OTHERS: dict[Kind, float] = {
    closing: 0.15,
    feeder_fault: 0.2,
    generator_trip: 0.15,
    load_step: 0.2,
    shunt_step: 0.15,
    tap_step: 0.15,
}
