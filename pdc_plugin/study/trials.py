"""Simulated events, each shown to a fresh detector."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from detector import CurrentSensor, Detector, Event, Settings, VoltageSensor
from detector.grid import Grid, Scope, radial_branches
from detector.rehearsal import rehearse
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import (
    ClearedFault,
    GeneratorTrip,
    GridEvent,
    LoadStep,
    ModelErrors,
    Pmus,
    ShuntSwitch,
    Simulator,
    Trip,
)
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.study.outcomes import OUTAGES, Outcome
from pdc_plugin.system.parallel import in_parallel

OTHERS = ("load", "generator", "shunt", "cleared_fault")
USUAL_ERRORS = ModelErrors(reactance=0.03, load=0.05, machine=0.2)
ONSET_S, WATCHED_S, FAULT_S = 4.0, 1.5, 0.07


@dataclass(frozen=True)
class Study:
    grid: Grid
    buses: Sequence[int]
    pmus: Pmus = field(default_factory=Pmus)
    errors: ModelErrors = USUAL_ERRORS
    settings: Settings = field(default_factory=Settings)
    currents: Sequence[CurrentSensor] = ()
    seed: int = 0


def meshed_lines(grid: Grid) -> list[int]:
    """The branches in service that island nothing."""
    return np.flatnonzero(grid.branches.in_service & ~radial_branches(grid)).tolist()


def plan(
    grid: Grid, outages: int, others: int, seed: int, kinds: Sequence[str] = OUTAGES, scope: Scope | None = None
) -> list[tuple[str, int]]:
    """Each kind of outage goes round the lines in a random order. Other events draw their own place."""
    scope = scope or Scope()
    inside = scope.branches(grid)
    if not (lines := [line for line in meshed_lines(grid) if inside[line]]):
        raise InputError(f"every branch in {scope} is radial, so there is no outage to study")
    order = np.random.default_rng(seed).permutation(lines).tolist()
    tripped = [
        (kinds[run // len(order) % len(kinds) if outages > len(order) else run % len(kinds)], order[run % len(order)])
        for run in range(outages)
    ]
    return tripped + [(OTHERS[run % len(OTHERS)], -1) for run in range(others)]


def run_study(
    study: Study,
    cases: Sequence[tuple[str, int]],
    jobs: int | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> Iterator[Outcome]:
    """The outcomes depend on the seed alone, not on `jobs`."""
    sensors = [VoltageSensor(f"PMU {at}", bus) for at, bus in enumerate(study.buses)]
    prepared = Detector(study.grid, sensors, study.settings, rate_hz=study.pmus.rate_hz, currents=study.currents)
    rehearse(study.settings.method)
    for outcome in in_parallel(lambda run: _trial(study, prepared.fresh(), run, *cases[run]), range(len(cases)), jobs):
        advance(1)
        yield outcome


def _trial(study: Study, detector: Detector, run: int, kind: str, branch: int) -> Outcome:
    rng, grid = np.random.default_rng([study.seed, run]), study.grid
    at_s = ONSET_S + rng.uniform(0, 1 / study.pmus.rate_hz)
    opened_s = at_s + (FAULT_S if kind == "fault" else 0)
    if kind in OUTAGES:
        event: GridEvent = Trip(at_s, branch, opened_s - at_s, fault_position=rng.uniform(0.1, 0.9))
        place = grid.branch_name(branch).label
    else:
        event, place = other_event(grid, kind, at_s, rng)
    seed = int(rng.integers(2**32))
    simulator = Simulator(
        grid, study.buses, [event], pmus=study.pmus, errors=study.errors, currents=study.currents, seed=seed
    )
    frames = simulator.run(opened_s + WATCHED_S)
    events = detector.process(frames.time_s, frames.volts, frames.currents if study.currents else None)
    return outcome_of(events, run, kind, place, at_s, opened_s)


def outcome_of(events: Sequence[Event], run: int, kind: str, place: str, at_s: float, opened_s: float) -> Outcome:
    """The times are from the simulation's first frame."""

    def after_s(report: Event) -> float:
        return report.frame_time.timestamp() - START_S

    raised = [each for each in events if each.state == "raised" and each.type != "data_quality"]
    alarms = [each for each in raised if each.type == "line_outage"]
    timely = [each for each in raised if after_s(each) > at_s - 0.2]
    first = next((each for each in timely if each.type == "line_outage"), None)
    if first is None:
        return Outcome(run, kind, place, bool(timely), "", None, None, None, len(alarms))
    ranked = [each for each in events if each.id == first.id][-1].candidates
    labels = [candidate.label for candidate in ranked]
    rank, real = labels.index(place) + 1 if place in labels else None, kind in OUTAGES
    delay_s = round(after_s(first) - opened_s, 4) if real else None
    return Outcome(
        run, kind, place, True, labels[0], round(ranked[0].probability, 4), rank, delay_s, len(alarms) - real
    )


def other_event(grid: Grid, kind: str, at_s: float, rng: np.random.Generator) -> tuple[GridEvent, str]:
    """One of `OTHERS`, at a random place."""
    machines = grid.generators
    loaded = np.flatnonzero(grid.buses.load_pu.real > 0)
    running = machines.bus[machines.in_service & (machines.power_pu.real > 0)]
    if not len(loaded) or not len(running):
        raise InputError("the model needs a load and a running generator for a study")
    position = int(rng.choice(running if kind == "generator" else loaded))
    bus, sign = int(grid.buses.number[position]), float(rng.choice([-1, 1]))
    load_mw = float(np.median(grid.buses.load_pu.real[loaded])) * grid.base_mva
    events = {
        "load": LoadStep(at_s, bus, sign * rng.uniform(0.1, 0.6)),
        "generator": GeneratorTrip(at_s, bus, rng.uniform(0.15, 0.5)),
        "shunt": ShuntSwitch(at_s, bus, sign * rng.uniform(0.1, 0.5) * load_mw),
        "cleared_fault": ClearedFault(at_s, bus),
    }
    return events[kind], f"bus {bus}"
