"""The events of an ordinary day, drawn at random, each with the truth that it is scored against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detector.grid import Grid, radial_branches
from detector.grid.equipment import Equipment
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import (
    ArcFurnace,
    Close,
    Day,
    FeederFault,
    GeneratorTrip,
    GridEvent,
    LineFault,
    Open,
    TapStep,
    Trip,
)
from pdc_plugin.simulator.circuits import Circuit
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.simulator.stream import ASSUMED_KV
from pdc_plugin.simulator.today import lines
from pdc_plugin.study.scoring import Outage, Truth
from pdc_plugin.study.trials import FAULT_S, ONSET_S, OTHERS, OUTAGES, other_event

# `slg` is a fault from one phase to ground, the commonest by far. Kinds come round in this order.
DAY_OUTAGES = ("switch", "slg", "three_phase", "slg_reclose", "switch", "slg", "breaker_failure")
DAY_OTHERS = ("closing", "feeder_fault", "generator", "load", "shunt", "tap", "furnace")
WATCHED_S = 2.0  # after the last switching
# The ranges below are assumptions about usual practice.
BY_HAND_S = (0.5, 2.0)  # between the two ends; an operator may take minutes, which would only make the trial longer
CLEARING_CYCLES = (3.0, 5.0)
FAR_END_CYCLES = (0.0, 2.0)  # later than the near end, with a pilot scheme
ZONE_2_CYCLES, ZONE_2_SHARE = (12.0, 20.0), 0.2  # and for the faults to ground that only the second zone sees
BREAKER_FAILURE_CYCLES = (8.0, 12.0)
DEAD_TIME_S, SECOND_RECLOSURE_S = (0.4, 1.0), (0.1, 0.6)
FAULT_POSITION = (0.02, 0.98)
ARC_OHMS, GROUND_OHMS = (0.5, 3.0), (1.0, 15.0)
ZERO_SEQUENCE = (1.0, 3.0)
FEEDER_S, FEEDER_MVA = (0.08, 0.5), (40.0, 250.0)
LARGEST_TRIP = 0.05  # of all generation: a larger plant loses only this much, as it has several units
TAP_STEPS = (-0.0125, -0.00625, 0.00625, 0.0125)
FURNACE_SHARE, LARGEST_FURNACE_MW = (0.1, 0.3), 80.0  # of its bus's load, which is among the largest quarter


@dataclass(frozen=True)
class Trial:
    event: GridEvent
    truth: Truth
    duration_s: float  # from the first frame
    seed: int  # of its loads and noise, after the lead-in


def draw_trials(
    day: Day,
    outages: int,
    others: int,
    seed: int = 0,
    *,
    outage_kinds: Sequence[str] = DAY_OUTAGES,
    other_kinds: Sequence[str] = DAY_OTHERS,
    branches: Sequence[int] = (),
) -> list[Trial]:
    """Outages go round `branches`, or else the day's meshed lines in scope, in a random order.

    The kinds may also be the tidy `OUTAGES` and `OTHERS`. Those with no place are left out.
    """
    for given, known in ((outage_kinds, DAY_OUTAGES + OUTAGES), (other_kinds, DAY_OTHERS + OTHERS)):
        if unknown := [kind for kind in given if kind not in known]:
            raise InputError(f"{unknown[0]!r} is not one of {', '.join(dict.fromkeys(known))}")
    rng, grid = np.random.default_rng([day.seed, seed, 2]), day.truth
    in_scope = lines(grid) & ~radial_branches(grid) & day.scope.branches(grid)
    meshed = list(branches) or rng.permutation(np.flatnonzero(in_scope)).tolist()
    possible = {"closing": bool(day.maintenance), "tap": bool(_transformers(grid))}
    other_kinds = [kind for kind in other_kinds if possible.get(kind, True)]
    if outages and not meshed:
        raise InputError(f"every line in {day.scope} is radial, so there is no outage to study")
    if (outages and not outage_kinds) or (others and not other_kinds):
        raise InputError("none of the kinds of trial asked for can happen on this day")
    drawer = _Drawer(day, meshed, rng)
    trials = [drawer.outage(outage_kinds[at % len(outage_kinds)], meshed[at % len(meshed)]) for at in range(outages)]
    return trials + [drawer.other(other_kinds[at % len(other_kinds)]) for at in range(others)]


class _Drawer:
    def __init__(self, day: Day, meshed: list[int], rng: np.random.Generator) -> None:
        self._day, self._grid, self._meshed, self._rng = day, day.truth, meshed, rng
        self._equipment = day.equipment

    def outage(self, kind: str, branch: int) -> Trial:
        at_s = self._onset_s()
        if kind in OUTAGES:
            fault_s = FAULT_S if kind == "fault" else 0.0
            trip = Trip(at_s, branch, fault_s, fault_position=self._rng.uniform(*FAULT_POSITION))
            opened_s = at_s + fault_s
            return self._trial(kind, trip, opened_s, [outage_of(self._day, branch, opened_s, opened_s)])
        first = either_end(self._equipment, branch, self._rng)
        if kind == "switch":
            lag_s = self._rng.uniform(*BY_HAND_S)
            opening = Open(at_s, branch, first, lag_s)
            return self._trial(kind, opening, at_s + lag_s, [outage_of(self._day, branch, at_s, at_s + lag_s)])
        fault = self._fault(kind, at_s, branch, first)
        opens_s = fault.opens_s(self._equipment)
        opened_s, last_s = at_s + min(opens_s.values()), at_s + max(opens_s.values())
        outages = [outage_of(self._day, branch, opened_s, last_s)]
        if fault.stuck is not None:
            second_s = at_s + opens_s[fault.failing_bus(self._equipment) or first]
            outages.append(outage_of(self._day, fault.stuck, second_s, second_s))
        elif kind == "breaker_failure":
            kind = "slg"
        if fault.reclose_s is not None:
            outages[0] = replace(outages[0], returned_s=START_S + last_s + fault.reclose_s)
            last_s += fault.reclose_s + fault.reclose_lag_s
        return self._trial(kind, fault, last_s, outages)

    def other(self, kind: str) -> Trial:
        at_s, grid, rng, lasting_s = self._onset_s(), self._grid, self._rng, 0.0
        event: GridEvent
        if kind == "closing":
            branch, lasting_s = int(rng.choice(self._day.maintenance)), rng.uniform(*BY_HAND_S)
            event, place = (
                Close(at_s, branch, either_end(self._equipment, branch, self._rng), lasting_s),
                grid.branch_name(branch).label,
            )
        elif kind == "tap":
            branch = int(rng.choice(_transformers(grid)))
            event, place = TapStep(at_s, branch, float(rng.choice(TAP_STEPS))), grid.branch_name(branch).label
        elif kind in ("load", "shunt", "cleared_fault"):
            event, place = other_event(grid, kind, at_s, rng)
        else:
            event = at_bus = _at_bus(kind, grid, at_s, rng)
            place, lasting_s = f"bus {at_bus.bus}", at_bus.duration_s or 0.0
        return self._trial(kind, event, at_s + lasting_s, [], place)

    def _fault(self, kind: str, at_s: float, branch: int, first: int) -> LineFault:
        grid, rng, cycle_s = self._grid, self._rng, 1 / self._day.pmus.nominal_hz
        ends = grid.branches.ends
        base_ohms = (grid.buses.base_kv[ends[branch, 0]] or ASSUMED_KV) ** 2 / grid.base_mva
        zone_2 = kind == "slg" and rng.random() < ZONE_2_SHARE
        fault = LineFault(
            at_s,
            branch,
            position=rng.uniform(*FAULT_POSITION),
            three_phase=kind == "three_phase",
            clear_s=rng.uniform(*CLEARING_CYCLES) * cycle_s,
            first=first,
            lag_s=rng.uniform(*(ZONE_2_CYCLES if zone_2 else FAR_END_CYCLES)) * cycle_s,
            fault_pu=float(rng.uniform(*(ARC_OHMS if kind == "three_phase" else GROUND_OHMS)) / base_ohms),
            zero_sequence=rng.uniform(*ZERO_SEQUENCE),
        )
        if kind == "slg_reclose":
            return replace(fault, reclose_s=rng.uniform(*DEAD_TIME_S), reclose_lag_s=rng.uniform(*SECOND_RECLOSURE_S))
        if kind == "breaker_failure":
            beside = np.array(self._meshed)[np.isin(ends[self._meshed], ends[branch]).sum(axis=1) == 1]
            terminals, own = self._terminals(branch), self._equipment.holding(branch)
            beside = np.array([each for each in beside if each not in own and terminals & self._terminals(each)])
            if len(beside):
                backup_s = rng.uniform(*BREAKER_FAILURE_CYCLES) * cycle_s
                return replace(fault, stuck=int(rng.choice(beside)), backup_s=backup_s)
        return fault

    def _trial(self, kind: str, event: GridEvent, last_s: float, outages: list[Outage], place: str = "") -> Trial:
        names = map(self._grid.branch_name, self._day.maintenance)
        maintenance = tuple((name.from_bus, name.to_bus) for name in names)
        truth = Truth(kind, START_S + event.at_s, tuple(outages), maintenance, place)
        return Trial(event, truth, last_s + WATCHED_S, int(self._rng.integers(2**32)))

    def _terminals(self, branch: int) -> set[int]:
        return set(Circuit(self._equipment, branch).terminals)

    def _onset_s(self) -> float:
        """Anywhere among the frames of the slowest PMUs."""
        return ONSET_S + self._rng.uniform(0, 6 / self._day.pmus.rate_hz)


def outage_of(day: Day, branch: int, opened_s: float, isolated_s: float) -> Outage:
    """The times are those of its two ends, from the first frame. The flow is that at the start of the day."""
    grid, name = day.truth, day.truth.branch_name(branch)
    ends = grid.branches.ends[branch]
    volts = grid.buses.voltage_pu[ends]
    flow_pu = volts[0] * (grid.branches.admittance_pu[branch, 0] @ volts).conjugate()
    return Outage(
        name.from_bus,
        name.to_bus,
        START_S + opened_s,
        START_S + isolated_s,
        kv=float(grid.buses.base_kv[ends[0]]),
        flow_mw=float(flow_pu.real * grid.base_mva),
        metered=any(grid.find_branch(each.bus, each.to_bus, each.circuit) == branch for each in day.currents),
    )


def either_end(equipment: Equipment, branch: int, rng: np.random.Generator) -> int:
    return int(rng.choice(Circuit(equipment, branch).terminals))


def feeder_fault(grid: Grid, at_s: float, rng: np.random.Generator) -> FeederFault:
    bus = int(grid.buses.number[rng.choice(_loaded(grid))])
    return FeederFault(at_s, bus, rng.uniform(*FEEDER_S), rng.uniform(*FEEDER_MVA))


def generator_trip(grid: Grid, at_s: float, rng: np.random.Generator) -> GeneratorTrip:
    units = grid.generators
    output_pu = np.bincount(units.bus, units.power_pu.real * units.in_service).clip(0)
    if not output_pu.any():
        raise InputError("the model needs a running generator for a study")
    plant = rng.choice(np.flatnonzero(output_pu))
    fraction = min(LARGEST_TRIP * output_pu.sum() / output_pu[plant], 1.0)
    return GeneratorTrip(at_s, int(grid.buses.number[plant]), float(fraction))


def arc_furnace(grid: Grid, at_s: float, rng: np.random.Generator) -> ArcFurnace:
    loaded, load_mw = _loaded(grid), grid.buses.load_pu.real * grid.base_mva
    position = rng.choice(np.array(loaded)[load_mw[loaded] >= np.quantile(load_mw[loaded], 0.75)])
    mw = min(rng.uniform(*FURNACE_SHARE) * float(load_mw[position]), LARGEST_FURNACE_MW)
    return ArcFurnace(at_s, int(grid.buses.number[position]), mw, seed=int(rng.integers(2**32)))


def _at_bus(kind: str, grid: Grid, at_s: float, rng: np.random.Generator) -> FeederFault | GeneratorTrip | ArcFurnace:
    if kind == "feeder_fault":
        return feeder_fault(grid, at_s, rng)
    return generator_trip(grid, at_s, rng) if kind == "generator" else arc_furnace(grid, at_s, rng)


def _loaded(grid: Grid) -> list[int]:
    if not (loaded := np.flatnonzero(grid.buses.load_pu.real > 0).tolist()):
        raise InputError("the model needs a load for a study")
    return loaded


def _transformers(grid: Grid) -> list[int]:
    return np.flatnonzero(grid.branches.is_transformer & grid.branches.in_service).tolist()
