"""The tidy preset of a study: a nearly exact model, PMUs that are all alike, and ends that open at once."""

from collections.abc import Collection, Sequence

import numpy as np

from detector import CurrentSensor
from detector.grid import Grid, Scope, radial_branches
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import ClearedFault, Day, GeneratorTrip, GridEvent, LoadStep, ModelErrors, Pmus, ShuntSwitch
from pdc_plugin.simulator.truth import true_grid

OUTAGES = ("trip", "fault")  # `fault` is a trip after a short circuit
OTHERS = ("load", "generator", "shunt", "cleared_fault")
USUAL_ERRORS = ModelErrors(reactance=0.03, load=0.05, machine=0.2)
ONSET_S = 4.0  # of a trial's event, which leaves the detector time to learn the noise
FAULT_S = 0.07  # four cycles at 60 Hz


def tidy_day(
    model: Grid,
    seed: int = 0,
    *,
    buses: Sequence[int],
    currents: Sequence[CurrentSensor] = (),
    pmus: Pmus | None = None,
    scope: Scope | None = None,
    three_phase: Collection[int] = (),
) -> Day:
    """In place of `draw_day`: the grid is off the model by `USUAL_ERRORS` alone, and no line is out."""
    return Day(
        model,
        true_grid(model, USUAL_ERRORS, np.random.default_rng([seed, 1])),
        tuple(map(int, buses)),
        tuple(currents),
        pmus or Pmus(),
        installed=(),
        seed=seed,
        scope=scope or Scope(),
        machine_error=USUAL_ERRORS.machine,
        three_phase=three_phase,
    )


def meshed_lines(grid: Grid) -> list[int]:
    """The branches in service that island nothing."""
    return np.flatnonzero(grid.branches.in_service & ~radial_branches(grid)).tolist()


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
