"""Makes days and their events from a seed. An event depends on the seed, its day's number and its own alone."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.short_circuits import POSITIVE
from benchmarks.tops_days.case import write_case
from benchmarks.tops_days.events import OTHERS, OUTAGES, Kind, Script
from benchmarks.tops_days.network import OPEN, Equipment, Network, State
from benchmarks.tops_days.nordic import Unusable, days_system, planning_system
from benchmarks.tops_days.simulation import Moment, at_rest, simulate
from benchmarks.tops_days.storage import LEAD_IN, SAMPLE_HZ, Opening, Samples, Truth, write_event, write_samples

WARM_UP_S = 8  # not stored: the loads' wander takes a few periods to stir the slowest modes
LEAD_IN_S = 4
AFTER_S = 2.75  # 2.5 s of frames, and the half of a class M filter that looks ahead
LATEST_ONSET = 24  # samples after the lead-in, so that onsets fall anywhere between frames
MOST_DRAWS = 50


@dataclass(frozen=True)
class Day:
    network: Network
    state: State  # with its lines out for maintenance
    lead_in: Samples
    end: Moment  # of the lead-in


def make_days(folder: Path, seed: int, days: int, outages: int, others: int) -> None:
    """`outages` and `others` are counts for each day."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    planned = Network(planning_system(rng), rng)
    write_case(folder, planned)
    for number in range(1, days + 1):
        started_s, redrawn = time.process_time(), 0
        day, place = draw_day(planned, np.random.default_rng([seed, number])), folder / f"day{number:02}"
        place.mkdir(exist_ok=True)
        write_samples(place / LEAD_IN, day.lead_in)
        for event, kinds in enumerate([OUTAGES] * outages + [OTHERS] * others, 1):
            rng = np.random.default_rng([seed, number, event])
            kind = list(kinds)[rng.choice(len(kinds), p=list(kinds.values()))]
            truth, samples, failures = draw_event(day, kind, (seed, number, event), rng)
            write_event(place / f"{event:03}.json", truth, samples)
            redrawn += failures
        cost = f"{time.process_time() - started_s:.0f} s of CPU"
        print(f"{place}: {outages + others} events in {cost}; {redrawn} drawn again for losing step", flush=True)


def draw_day(planned: Network, rng: np.random.Generator) -> Day:
    for _ in range(MOST_DRAWS):
        out: list[int] = []
        for _ in range(rng.integers(1, 3)):
            out.append(int(rng.choice(planned.removable_lines(out))))
        state = State(dict.fromkeys(out, OPEN))
        try:
            network = Network(days_system(out, rng), rng)
            _, warm = simulate(network, at_rest(network), {0: state}, WARM_UP_S * SAMPLE_HZ, rng)
            return Day(network, state, *simulate(network, warm, {0: state}, LEAD_IN_S * SAMPLE_HZ, rng))
        except Unusable:
            continue
    raise RuntimeError(f"none of {MOST_DRAWS} days could be run")


def draw_event(
    day: Day, kind: Kind, seed: tuple[int, int, int], rng: np.random.Generator
) -> tuple[Truth, Samples, int]:
    """With the number of draws that were thrown away."""
    for failures in range(MOST_DRAWS):
        script, onset = Script(day.network, day.state, rng), int(rng.integers(1, LATEST_ONSET + 1))
        try:
            kind(script)
            changes = {0: day.state} | {onset + sample: state for sample, state in script.changes.items()}
            samples, _ = simulate(day.network, day.end, changes, onset + round(AFTER_S * SAMPLE_HZ), rng)
        except Unusable:
            continue
        onset_s = LEAD_IN_S + onset / SAMPLE_HZ
        opened = tuple(_opening(day, script, each, onset_s) for each in script.opened)
        maintenance = tuple(_name(day.network, line) for line in day.state.lines)
        truth = Truth(kind.__name__, onset_s, opened, script.details, maintenance, seed, script.fault)
        return truth, samples, failures
    raise RuntimeError(f"the grid withstood none of {MOST_DRAWS} events of the kind {kind.__name__}")


def _name(network: Network, branch: int) -> tuple[int, int, str]:
    return *network.bus_numbers[network.ends[branch]].tolist(), network.circuit(branch)


def _opening(day: Day, script: Script, equipment: Equipment, onset_s: float) -> Opening:
    branch, times_s = equipment.branches[0], script.opened[equipment]
    system, bus = day.network.system, day.network.ends[branch, 0]
    flow_pu = day.lead_in.volts[-1, bus, POSITIVE] * day.lead_in.currents[-1, branch, 0, POSITIVE].conjugate()
    return Opening(
        equipment.branches,
        *_name(day.network, branch),
        float(system.buses["V_n"][bus]),
        float(abs(flow_pu.real) * system.s_n),
        onset_s + min(times_s),
        onset_s + max(times_s),
        None if script.restored_s is None else onset_s + script.restored_s,
        None if equipment.bus is None else int(day.network.bus_numbers[equipment.bus]),
        script.open_phases,
    )
