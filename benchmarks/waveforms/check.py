"""Compares DPsim's waveforms with the power flow, and with the circuit's phasors in a fault of each type."""

from unittest.mock import patch

import numpy as np

from benchmarks.short_circuits import FAULT_TYPES, POSITIVE, TO_PHASES, TO_SEQUENCES, fault_conductance
from benchmarks.waveforms.circuit import EARTH, Circuit
from benchmarks.waveforms.day import NOMINAL_KV, draw_day
from benchmarks.waveforms.machines import Machines
from benchmarks.waveforms.making import EARLIEST_S, MODEL
from benchmarks.waveforms.pmus import SETTLED_CYCLES, class_p
from benchmarks.waveforms.transients import Fault, simulate
from detector.arrays import Complexes
from detector.grid import load_grid

SEED = 1
FRACTION, ARC_OHMS, EARTH_OHMS = 0.3, 2.0, 5.0
END_S = 0.6  # by when a fault's DC offset has gone


def check() -> None:
    day = draw_day(load_grid(MODEL), np.random.default_rng(SEED))
    line, buses = day.two_ended[0], list(day.pmus)
    circuit = Circuit(day, line, FRACTION)
    for phases, *_ in FAULT_TYPES:
        fault = Fault(line, FRACTION, phases, ARC_OHMS, EARTH_OHMS, EARLIEST_S, (np.inf, np.inf))
        with patch.object(Machines, "advance", return_value=circuit.emf_pu):  # as the static calculation has them
            volts = class_p(simulate(circuit, fault, END_S).values_pu)[:, : len(buses)]
        at_rest = abs(volts[SETTLED_CYCLES - 1] @ TO_SEQUENCES[POSITIVE] - day.grid.buses.voltage_pu[buses]).max()
        sag, error = abs(volts[-1] - volts[SETTLED_CYCLES]).max(), abs(volts[-1] - _static(circuit, fault)[buses]).max()
        print(f"{phases}: at rest {at_rest:.1e} p.u. from the power flow; a sag of {sag:.2f} differs by {error:.1e}")


def _static(circuit: Circuit, fault: Fault) -> Complexes:
    """(nodes, 3): by phase."""
    size, base_ohms = circuit.size, NOMINAL_KV**2 / circuit.day.grid.base_mva
    blocks = np.zeros((size + 1, size + 1, 3, 3), complex)
    for each in circuit.elements + circuit.joints:
        nodes = np.ix_([each.start, each.end], [each.start, each.end])
        blocks[nodes] += np.multiply.outer([[1, -1], [-1, 1]], np.linalg.inv(each.impedance_pu))
    for node, susceptance in circuit.susceptance_pu.items():
        blocks[node, node] += 1j * susceptance
    ohms = fault.arc_ohms / base_ohms, fault.earth_ohms / base_ohms
    blocks[circuit.fault_node, circuit.fault_node] += fault_conductance(fault.phases, *ohms)
    held = np.zeros((size, 3), complex)
    for source, emf in zip(circuit.sources, circuit.emf_pu, strict=True):
        blocks[source] = 0
        blocks[source, source], held[source] = np.eye(3), emf * TO_PHASES[:, POSITIVE]
    matrix = blocks[:EARTH, :EARTH].transpose(0, 2, 1, 3).reshape(3 * size, 3 * size)
    return np.linalg.solve(matrix, held.ravel()).reshape(size, 3)
