"""Makes days and their faults from a seed. A fault depends on the seed, its day's number and its own alone."""

import time
from pathlib import Path

import numpy as np

from benchmarks.blind_scores import TrueFault
from benchmarks.cases import model_path
from benchmarks.short_circuits import ARC_OHMS, draw_phases
from benchmarks.waveforms.circuit import Circuit
from benchmarks.waveforms.day import NOMINAL_HZ, Day, draw_day, removable_lines
from benchmarks.waveforms.machines import LostStep
from benchmarks.waveforms.pmus import LEAD_IN_S, Fleet
from benchmarks.waveforms.storage import RATES_HZ, Truth, write_truth
from benchmarks.waveforms.transients import STEP_S, Fault, Waveforms, simulate
from detector.grid import load_grid

MODEL = model_path("case39")
EARLIEST_S = 0.2  # of the simulation, by when the unbalance of the untransposed lines has settled
AFTER_S = 1.55  # from the parting of the last contacts
TWO_ENDED_EVERY = 4  # faults: one is on a line measured at both ends, so that there are enough of those to count
FRACTION = (0.02, 0.98)
EARTH_OHMS = (1.0, 50.0)  # drawn evenly in the logarithm
FIRST_END_CYCLES, SECOND_END_CYCLES = (2.5, 4.5), (0, 2)  # until the contacts part
ZONE_2_CYCLES, ZONE_2_SHARE = 18, 0.12  # the second end's delay when its signalling fails
MOST_DRAWS = 20


def make_days(folder: Path, seed: int, days: int, faults: int) -> None:
    for number in range(1, days + 1):
        started_s, rng, redrawn = time.process_time(), np.random.default_rng([seed, number]), 0
        day, place = draw_day(load_grid(MODEL), rng), folder / f"day{number:02}"
        fleet = Fleet(day, rng)
        place.mkdir(parents=True, exist_ok=True)
        fleet.write_sites(place, MODEL)
        for event in range(1, faults + 1):
            lines = removable_lines(day.grid) if event % TWO_ENDED_EVERY else day.two_ended
            rng = np.random.default_rng([seed, number, event])
            redrawn += _make_fault(place / f"{event:03}.json", day, fleet, lines, rng)
        cost = f"{time.process_time() - started_s:.0f} s of CPU"
        print(f"{place}: {faults} faults in {cost}; {redrawn} drawn again for losing step", flush=True)


def _make_fault(path: Path, day: Day, fleet: Fleet, lines: list[int], rng: np.random.Generator) -> int:
    """Gives the number of draws that were thrown away."""
    for failures in range(MOST_DRAWS):
        fault = _draw_fault(lines, rng)
        circuit = Circuit(day, fault.line, fault.fraction)
        try:
            waves = simulate(circuit, fault, max(fault.parting_s) + AFTER_S)
        except LostStep:
            continue
        fleet.record(path, circuit, fault, waves, rng)
        write_truth(path, _truth(day, fault, waves))
        return failures
    raise RuntimeError(f"the grid withstood none of {MOST_DRAWS} faults")


def _draw_fault(lines: list[int], rng: np.random.Generator) -> Fault:
    """It begins anywhere between two frames, and so anywhere on the wave. The nearer end opens first."""
    onset_s = STEP_S * round((EARLIEST_S + rng.random() / min(RATES_HZ)) / STEP_S)
    first_s = onset_s + rng.uniform(*FIRST_END_CYCLES) / NOMINAL_HZ
    later_cycles = ZONE_2_CYCLES if rng.random() < ZONE_2_SHARE else rng.uniform(*SECOND_END_CYCLES)
    second_s, fraction = first_s + later_cycles / NOMINAL_HZ, rng.uniform(*FRACTION)
    parting_s = (first_s, second_s) if fraction < 0.5 else (second_s, first_s)
    ohms = rng.uniform(*ARC_OHMS), float(np.exp(rng.uniform(*np.log(EARTH_OHMS))))
    return Fault(int(rng.choice(lines)), fraction, draw_phases(rng), *ohms, onset_s, parting_s)


def _truth(day: Day, fault: Fault, waves: Waveforms) -> Truth:
    grid, line = day.grid, fault.line
    ends = grid.branches.ends[line]
    buses, volts = grid.buses.number[ends].tolist(), grid.buses.voltage_pu[ends]
    flow_pu = volts[0] * (grid.branches.admittance_pu[line, 0] @ volts).conjugate()
    duration_s = float(waves.opened_s.max() - fault.onset_s)
    return Truth(
        TrueFault(fault.phases, duration_s, *buses, fault.fraction),
        LEAD_IN_S + fault.onset_s,
        (LEAD_IN_S + waves.opened_s).tolist(),
        float(abs(flow_pu.real) * grid.base_mva),
        any(metered == line for metered, _ in day.metered),
        line in day.two_ended,
        fault.arc_ohms,
        fault.earth_ohms,
    )
