"""Runs DPsim through one fault, and opens each breaker's pole at a zero of its current."""

import tempfile
from contextlib import chdir
from dataclasses import dataclass

import dpsimpy
import numpy as np
from dpsimpy.emt import SimNode, ph3

from benchmarks.short_circuits import POSITIVE, TO_PHASES, TO_SEQUENCES, fault_conductance
from benchmarks.waveforms.circuit import CLOSED_PU, EARTH, Circuit, Element
from benchmarks.waveforms.day import NOMINAL_HZ, NOMINAL_KV, End
from benchmarks.waveforms.machines import Machines
from detector.arrays import Complexes, Floats

STEPS_A_CYCLE = 96
STEP_S = 1 / (NOMINAL_HZ * STEPS_A_CYCLE)
ROTOR_STEPS = 8  # of the circuit, to each of the machines
RAD_PER_S = 2 * np.pi * NOMINAL_HZ
OPEN_PU = 1e7


@dataclass(frozen=True)
class Fault:
    """Times count from the start of the simulation."""

    line: int
    fraction: float  # from the from end
    phases: str
    arc_ohms: float
    earth_ohms: float
    onset_s: float
    parting_s: tuple[float, float]  # when the contacts part at the from and the to end


@dataclass(frozen=True)
class Waveforms:
    # (steps, channels, 3) from time 0, where a phasor of 1 has a peak of 1: the PMUs' voltages, then their currents
    values_pu: Floats
    opened_s: Floats  # (2, 3): by end and pole


def simulate(circuit: Circuit, fault: Fault, duration_s: float) -> Waveforms:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # DPsim leaves its logs where it runs
        return _Run(circuit, fault).until(duration_s)


class _Run:
    def __init__(self, circuit: Circuit, fault: Fault) -> None:
        self._circuit, self._fault, self._parts = circuit, fault, []
        self._nodes = [SimNode(f"node {at}", dpsimpy.PhaseType.ABC) for at in range(circuit.size)]
        for node, volts in zip(self._nodes, circuit.steady_state(), strict=True):
            node.set_initial_voltage(_as_dpsim(volts))
        leaving = {each.start: self._add_element(each) for each in circuit.elements}
        self._stators = [leaving[node] for node in circuit.sources]
        for node, susceptance in circuit.susceptance_pu.items():
            self._add(ph3.Capacitor, node, EARTH, susceptance / RAD_PER_S)
        self._sources = [
            self._add(ph3.VoltageSource, node, EARTH, _as_dpsim(emf), NOMINAL_HZ)
            for node, emf in zip(circuit.sources, circuit.emf_pu, strict=True)
        ]
        base_ohms = NOMINAL_KV**2 / circuit.day.grid.base_mva
        conductance = fault_conductance(fault.phases, fault.arc_ohms / base_ohms, fault.earth_ohms / base_ohms)
        self._arc = self._add_switch(circuit.fault_node, EARTH, conductance, False)
        self._breakers = [self._add_breaker(end) for end in range(2)]
        for end, node in circuit.line_sides.items():
            if end[0] != fault.line:
                self._add(ph3.Resistor, circuit.bus_of(end), node, CLOSED_PU * np.eye(3))

    def _add(self, kind: type, start: int, end: int, *parameters: object) -> object:
        """Its `i_intf` flows from `start` to `end`."""
        part = kind(f"part {len(self._parts)}")
        part.set_parameters(*parameters)
        part.connect([SimNode.gnd if node == EARTH else self._nodes[node] for node in (end, start)])
        self._parts.append(part)
        return part

    def _add_element(self, element: Element) -> object:
        resistance, inductance = element.impedance_pu.real, element.impedance_pu.imag / RAD_PER_S
        if inductance.any():
            return self._add(ph3.PiLine, element.start, element.end, resistance, inductance)
        return self._add(ph3.Resistor, element.start, element.end, resistance)

    def _add_switch(self, start: int, end: int, conductance_pu: Floats, closed: bool) -> ph3.Switch:
        resistance_pu = np.linalg.inv(conductance_pu + np.eye(3) / OPEN_PU)
        return self._add(ph3.Switch, start, end, OPEN_PU * np.eye(3), resistance_pu, closed)

    def _add_breaker(self, end: int) -> "_Breaker":
        """DPsim's switch moves three phases at once, so a breaker is three of them, each of which conducts in one."""
        sides = self._circuit.bus_of((self._fault.line, end)), self._circuit.line_sides[self._fault.line, end]
        poles = [self._add_switch(*sides, np.diag(pole) / CLOSED_PU, True) for pole in np.eye(3)]
        return _Breaker(poles, sides, self._fault.parting_s[end])

    def _started(self, duration_s: float) -> dpsimpy.Simulation:
        simulation = dpsimpy.Simulation("fault")
        simulation.set_system(dpsimpy.SystemTopology(NOMINAL_HZ, self._nodes, self._parts))
        simulation.set_domain(dpsimpy.Domain.EMT)
        simulation.set_time_step(STEP_S)
        simulation.set_final_time(duration_s + 1)
        simulation.do_system_matrix_recomputation(True)
        simulation.start()
        return simulation

    def until(self, duration_s: float) -> Waveforms:
        simulation, plants = self._started(duration_s), _Plants(self._circuit, self._sources, self._stators)
        pairs = [(self._circuit.bus_of(end), node) for end, node in self._circuit.line_sides.items()]
        watched = np.unique(pairs)
        readers = [self._nodes[node].attr("v").get for node in watched]
        volts = np.zeros((round(duration_s / STEP_S), self._circuit.size, 3))
        for step in range(1, len(volts)):
            if step == round(self._fault.onset_s / STEP_S):
                self._arc.close()
            simulation.next()
            volts[step, watched] = np.concatenate([read() for read in readers]).reshape(-1, 3)
            for breaker in self._breakers:
                breaker.watch(step * STEP_S, volts[step])
            if step % ROTOR_STEPS == 0:
                plants.advance(step * STEP_S)
        simulation.stop()
        currents = np.stack([self._current(end, volts) for end in self._circuit.day.metered], axis=1)
        values = np.concatenate([volts[:, list(self._circuit.day.pmus)], currents], axis=1)
        return Waveforms(values, np.array([breaker.opened_s for breaker in self._breakers]))

    def _current(self, end: End, volts: Floats) -> Floats:
        """From the drop across its small resistance, as DPsim works out a resistor's current only for a log file."""
        current = (volts[:, self._circuit.bus_of(end)] - volts[:, self._circuit.line_sides[end]]) / CLOSED_PU
        if end[0] == self._fault.line:
            current[STEP_S * np.arange(len(volts))[:, None] > self._breakers[end[1]].opened_s] = 0
        return current


class _Breaker:
    def __init__(self, poles: list[ph3.Switch], sides: tuple[int, int], parting_s: float) -> None:
        self._poles, self._sides, self._parting_s = poles, sides, parting_s
        self._recent = np.zeros((3, 3))  # the last drops across each pole, oldest first
        self.opened_s = np.full(3, np.inf)

    def watch(self, time_s: float, volts: Floats) -> None:
        """A pole opens when its current would change sign in the next step."""
        if not self._parting_s - len(self._recent) * STEP_S <= time_s < self.opened_s.max():
            return
        for phase in np.flatnonzero(np.isinf(self.opened_s)).tolist():
            pole, recent = self._poles[phase], self._recent[phase]
            recent[:] = *recent[1:], np.subtract(*volts[self._sides, phase])
            # Means of two steps, as the trapezoidal rule leaves a ripple that alternates from step to step.
            earlier, later = (recent[:-1] + recent[1:]) / 2
            if time_s >= self._parting_s and earlier * (later + 1.5 * (later - earlier)) <= 0:
                pole.open()
                self.opened_s[phase] = time_s


class _Plants:
    """Joins the machines to their sources."""

    def __init__(self, circuit: Circuit, sources: list[ph3.VoltageSource], stators: list[ph3.PiLine]) -> None:
        self._machines = Machines(circuit)
        self._currents = [stator.attr("i_intf") for stator in stators]
        self._emfs = [source.attr("V_ref") for source in sources]
        self._cycle = np.tile(circuit.machine_current_pu, (STEPS_A_CYCLE // ROTOR_STEPS, 1))

    def advance(self, time_s: float) -> None:
        delivered = np.hstack([current.get() for current in self._currents])
        vector = 2 * TO_SEQUENCES[POSITIVE] @ delivered * np.exp(-1j * RAD_PER_S * time_s)
        self._cycle = np.vstack([self._cycle[1:], vector])
        phasors = self._machines.advance(ROTOR_STEPS * STEP_S, vector, self._cycle.mean(axis=0))
        for emf, phasor in zip(self._emfs, phasors, strict=True):
            emf.set(_as_dpsim(phasor))


def _as_dpsim(phasor: complex) -> Complexes:
    """DPsim takes the RMS voltage between phases."""
    return phasor * TO_PHASES[:, [POSITIVE]] / dpsimpy.RMS3PH_TO_PEAK1PH
