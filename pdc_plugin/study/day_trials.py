"""The events of an ordinary day, drawn at random, each with the truth that it is scored against."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detector.grid import Grid
from detector.grid.equipment import Equipment
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import (
    ArcFurnace,
    BrokenConductor,
    BusFault,
    BusRestoration,
    Bypass,
    ClearedFault,
    Close,
    Day,
    FeederFault,
    GeneratorTrip,
    GridEvent,
    LineFault,
    Open,
    PhaseLoad,
    TapStep,
    Trip,
)
from pdc_plugin.simulator.circuits import Circuit
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.simulator.stream import ASSUMED_KV
from pdc_plugin.study.faults import Fault
from pdc_plugin.study.losses import bus_outage, outage_of
from pdc_plugin.study.places import Places
from pdc_plugin.study.scoring import Outage, Truth
from pdc_plugin.study.trials import FAULT_S, ONSET_S, OTHERS, OUTAGES, other_event

# `slg` is a fault from one phase to ground, the commonest by far. Kinds come round in this order.
LINE_OUTAGES = ("switch", "slg", "three_phase", "slg_reclose", "switch", "slg", "breaker_failure")
CIRCUIT_OUTAGES = {"circuit_switch": "switch", "circuit_fault": "slg", "circuit_reclose": "slg_reclose"}  # and as what
EQUIPMENT_OUTAGES = (*CIRCUIT_OUTAGES, "transformer", "radial", "bus_fault", "stuck_breaker")
POLE_OUTAGES = ("single_pole", "pole_lockout")  # the reclosure holds, or fails
PHASE_OUTAGES = ("ll", "llg", *POLE_OUTAGES, "broken_conductor")
DAY_OUTAGES = LINE_OUTAGES + EQUIPMENT_OUTAGES + PHASE_OUTAGES  # four faults in five are from one phase to ground
PLAIN_OTHERS = ("closing", "feeder_fault", "generator", "load", "shunt", "tap", "furnace")
EQUIPMENT_OTHERS = ("bus_split", "bypass")
# One half of the bus has a single line and some load or plant. With little of that, it is the line opening at one end.
ONE_LINE_SPLIT = "one_line_split"
DAY_OTHERS = (*PLAIN_OTHERS, *EQUIPMENT_OTHERS, "phase_load")
WATCHED_S = 2.0  # after the last switching
# The ranges below are assumptions about usual practice.
BY_HAND_S = (0.5, 2.0)  # between the two ends; an operator may take minutes, which would only make the trial longer
OUT_S, RETURN_LAG_S = 3.5, 0.5  # until what is brought back closes, and between its terminals or lines
CLEARING_CYCLES = (3.0, 5.0)
FAR_END_CYCLES = (0.0, 2.0)  # later than the near end, with a pilot scheme
ZONE_2_CYCLES, ZONE_2_SHARE = (12.0, 20.0), 0.2  # and for the faults to ground that only the second zone sees
BREAKER_FAILURE_CYCLES = (8.0, 12.0)
DEAD_TIME_S, SECOND_RECLOSURE_S = (0.4, 1.0), (0.1, 0.6)
POLE_DEAD_TIME_S = (0.6, 1.2)  # longer, as the other phases keep the arc alight
TWO_BROKEN_SHARE = 0.15
TRACTION_MW = (10.0, 50.0)
FAULT_POSITION = (0.02, 0.98)
ARC_OHMS, GROUND_OHMS = (0.5, 3.0), (1.0, 15.0)
ZERO_SEQUENCE = (1.0, 3.0)
TO_GROUND, BETWEEN, BOTH = ("AG", "BG", "CG"), ("AB", "BC", "CA"), ("ABG", "BCG", "CAG")
FEEDER_PHASES = (*TO_GROUND * 4, *BETWEEN, *BOTH, "ABC", "ABC")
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
    later: tuple[GridEvent, ...] = ()  # what brings its equipment back

    @property
    def events(self) -> tuple[GridEvent, ...]:
        return self.event, *self.later


def draw_trials(
    day: Day,
    outages: int,
    others: int,
    seed: int = 0,
    *,
    outage_kinds: Sequence[str] = DAY_OUTAGES,
    other_kinds: Sequence[str] = DAY_OTHERS,
    branches: Sequence[int] = (),
    returning: bool = False,
) -> list[Trial]:
    """Outages of lines go round `branches`, or else the day's meshed lines in scope, in a random order.

    The kinds may also be the tidy `OUTAGES` and `OTHERS`. Those with no place are left out. With `returning`,
    whatever opens comes back a few seconds later.
    """
    for given, known in ((outage_kinds, DAY_OUTAGES + OUTAGES), (other_kinds, (*DAY_OTHERS, *OTHERS, ONE_LINE_SPLIT))):
        if unknown := [kind for kind in given if kind not in known]:
            raise InputError(f"{unknown[0]!r} is not one of {', '.join(dict.fromkeys(known))}")
    rng, places = np.random.default_rng([day.seed, seed, 2]), Places(day)
    meshed = list(branches) or rng.permutation(places.meshed).tolist()
    drawer = _Drawer(day, places, meshed, rng, returning)
    outage_kinds = [kind for kind in outage_kinds if drawer.has_place(kind)]
    other_kinds = [kind for kind in other_kinds if drawer.has_place(kind)]
    if outages and not meshed:
        raise InputError(f"every line in {day.scope} is radial, so there is no outage to study")
    if (outages and not outage_kinds) or (others and not other_kinds):
        raise InputError("none of the kinds of trial asked for can happen on this day")
    trials = [drawer.outage(outage_kinds[at % len(outage_kinds)], meshed[at % len(meshed)]) for at in range(outages)]
    return trials + [drawer.other(other_kinds[at % len(other_kinds)]) for at in range(others)]


class _Drawer:
    def __init__(self, day: Day, places: Places, meshed: list[int], rng: np.random.Generator, returning: bool) -> None:
        self._day, self._grid, self._equipment = day, day.truth, day.equipment
        self._places, self._meshed, self._rng, self._returning = places, meshed, rng, returning
        self._phase_rng = rng.spawn(1)[0]  # so that the rest of a trial is the same whoever measures phases

    def has_place(self, kind: str) -> bool:
        choices = self._choices(kind)
        return choices is None or len(choices) > 0

    def outage(self, kind: str, line: int) -> Trial:
        """On that line, unless the kind has places of its own."""
        at_s = self._onset_s()
        place = line if self._choices(kind) is None else self._place(kind)
        if kind in ("bus_fault", "stuck_breaker"):
            return self._bus_outage(kind, at_s, place)
        if kind in OUTAGES:
            fault_s = FAULT_S if kind == "fault" else 0.0
            trip = Trip(at_s, place, fault_s, fault_position=self._rng.uniform(*FAULT_POSITION))
            return self._opening(kind, trip, {place: [fault_s]})
        if kind == "broken_conductor":
            return self._broken_conductor(kind, at_s, place)
        first, manner = either_end(self._equipment, place, self._rng), CIRCUIT_OUTAGES.get(kind, kind)
        if manner == "switch":
            lag_s = self._rng.uniform(*BY_HAND_S)
            opens_s = Circuit(self._equipment, place).in_turn(first, lag_s)
            return self._opening(kind, Open(at_s, place, first, lag_s), {place: opens_s.values()})
        return self._fault_outage(kind, self._fault(manner, at_s, place, first))

    def other(self, kind: str) -> Trial:
        at_s, grid, rng, lasting_s = self._onset_s(), self._grid, self._rng, 0.0
        event: GridEvent
        if kind == "closing":
            branch, lasting_s = self._place(kind), rng.uniform(*BY_HAND_S)
            event = Close(at_s, branch, either_end(self._equipment, branch, rng), lasting_s)
            place = grid.branch_name(branch).label
        elif kind == "tap":
            branch = self._place(kind)
            event, place = TapStep(at_s, branch, float(rng.choice(TAP_STEPS))), grid.branch_name(branch).label
        elif kind == "bypass":
            branch = self._place(kind)
            event, place = Bypass(at_s, branch), grid.branch_name(branch).label
        elif kind in ("bus_split", ONE_LINE_SPLIT):
            event = split = self._places.draw_split(at_s, rng, one_line=kind == ONE_LINE_SPLIT)
            place = f"bus {split.bus}"
        elif kind in ("load", "shunt", "cleared_fault"):
            event, place = other_event(grid, kind, at_s, rng)
        elif kind == "phase_load":
            bus = int(grid.buses.number[rng.choice(_loaded(grid))])
            event, place = PhaseLoad(at_s, bus, rng.uniform(*TRACTION_MW), self._phases(BETWEEN)), f"bus {bus}"
        else:
            event = at_bus = _at_bus(kind, grid, at_s, rng)
            if isinstance(event, FeederFault):
                event = replace(event, phases=self._seen_phases(FEEDER_PHASES) or event.phases)
            place, lasting_s = f"bus {at_bus.bus}", at_bus.duration_s or 0.0
        return self._trial(kind, event, at_s + lasting_s, [], place)

    def _choices(self, kind: str) -> list[int] | None:
        """The branches or buses at which it can happen; None if it needs no special place."""
        places = self._places
        lookups: dict[str, Callable[[], list[int]]] = {
            **dict.fromkeys(CIRCUIT_OUTAGES, lambda: places.sections),
            **dict.fromkeys(("bus_fault", "stuck_breaker"), lambda: places.substations),
            "transformer": lambda: places.transformers,
            "radial": lambda: places.radial,
            "bus_split": lambda: places.splittable(one_line=False),
            ONE_LINE_SPLIT: lambda: places.splittable(one_line=True),
            "bypass": lambda: places.capacitors,
            "closing": lambda: self._day.maintenance,
            "tap": lambda: _transformers(self._grid),
        }
        return lookups[kind]() if kind in lookups else None

    def _place(self, kind: str) -> int:
        return int(self._rng.choice(self._choices(kind) or []))

    def _fault_outage(self, kind: str, fault: LineFault) -> Trial:
        opens_s = fault.opens_s(self._equipment)
        opened: dict[int, Collection[float]] = {fault.branch: opens_s.values()}
        if fault.stuck is not None and (failing := fault.failing_bus(self._equipment)) is not None:
            opened[fault.stuck] = [opens_s[failing]]
        elif kind == "breaker_failure":
            kind = "slg"
        if fault.reclose_s is None:
            return self._opening(kind, fault, opened)
        if fault.reclose_fails:
            lockout_s = max(opens_s.values()) + fault.reclose_s + fault.clear_s
            return self._opening(kind, fault, {fault.branch: [*opens_s.values(), lockout_s]})
        first_s, last_s = fault.at_s + min(opens_s.values()), fault.at_s + max(opens_s.values())
        back_s = last_s + fault.reclose_s
        outage = replace(outage_of(self._day, fault.branch, first_s, last_s), returned_s=START_S + back_s)
        return self._trial(kind, fault, back_s + fault.reclose_lag_s * (len(opens_s) - 1), [outage])

    def _broken_conductor(self, kind: str, at_s: float, branch: int) -> Trial:
        phases = self._phases(("AB", "BC", "AC") if self._rng.random() < TWO_BROKEN_SHARE else ("A", "B", "C"))
        event, outage = BrokenConductor(at_s, branch, phases), outage_of(self._day, branch, at_s, at_s)
        if not self._returning:
            return self._trial(kind, event, at_s, [outage])
        outage = replace(outage, returned_s=START_S + at_s + OUT_S)
        return self._trial(kind, replace(event, repair_s=OUT_S), at_s + OUT_S, [outage])

    def _opening(self, kind: str, event: GridEvent, opened: Mapping[int, Collection[float]]) -> Trial:
        """`opened` has, by a branch of each circuit, how long after the onset its terminals open."""
        spans = {branch: (event.at_s + min(after_s), event.at_s + max(after_s)) for branch, after_s in opened.items()}
        last_s = max(last_s for _, last_s in spans.values())
        trial = self._trial(kind, event, last_s, [outage_of(self._day, at, *span) for at, span in spans.items()])
        closings = [Close(last_s + OUT_S, branch, lag_s=RETURN_LAG_S) for branch in opened]
        return self._returned(trial, closings, max(len(self._terminals(branch)) for branch in opened))

    def _bus_outage(self, kind: str, at_s: float, bus: int) -> Trial:
        branches, cycle_s = self._places.at_bus(bus), 1 / self._day.pmus.nominal_hz
        event: GridEvent
        if kind == "bus_fault":
            clear_s, arc_pu = self._rng.uniform(*CLEARING_CYCLES) * cycle_s, self._arc_pu(branches[0], ARC_OHMS)
            event = BusFault(at_s, bus, clear_s=clear_s, fault_pu=arc_pu, phases=self._seen_phases(TO_GROUND))
            last_s = at_s + clear_s
            outage = bus_outage(self._day, bus, last_s, last_s)
        else:
            line = int(self._rng.choice([each for each in branches if each in self._places.meshed]))
            fault = self._fault(kind, at_s, line, either_end(self._equipment, line, self._rng))
            event = replace(fault, stuck_at=bus, backup_s=self._rng.uniform(*BREAKER_FAILURE_CYCLES) * cycle_s)
            opens_s = event.opens_s(self._equipment)
            last_s = at_s + max(opens_s.values())
            outage = bus_outage(self._day, bus, at_s + opens_s[bus], last_s, line)
        restoration = BusRestoration(last_s + OUT_S, bus, RETURN_LAG_S, tuple(self._rng.permutation(branches).tolist()))
        return self._returned(self._trial(kind, event, last_s, [outage]), [restoration], len(branches))

    def _returned(self, trial: Trial, closings: Sequence[GridEvent], steps: int) -> Trial:
        if not self._returning:
            return trial
        back_s = closings[0].at_s
        outages = tuple(replace(outage, returned_s=START_S + back_s) for outage in trial.truth.outages)
        duration_s = back_s + (steps - 1) * RETURN_LAG_S + WATCHED_S
        return replace(trial, truth=replace(trial.truth, outages=outages), duration_s=duration_s, later=tuple(closings))

    def _arc_pu(self, branch: int, ohms: tuple[float, float]) -> float:
        base_ohms = (self._grid.branch_kv[branch] or ASSUMED_KV) ** 2 / self._grid.base_mva
        return float(self._rng.uniform(*ohms) / base_ohms)

    def _phases(self, choices: Sequence[str]) -> str:
        return str(self._phase_rng.choice(choices))

    def _seen_phases(self, choices: Sequence[str]) -> str | None:
        """None on a day with no three-phase PMU, for which a fault's positive-sequence equivalent will do."""
        phases = self._phases(choices)
        return phases if self._day.three_phase else None

    def _fault(self, kind: str, at_s: float, branch: int, first: int) -> LineFault:
        grid, rng, cycle_s = self._grid, self._rng, 1 / self._day.pmus.nominal_hz
        ends = grid.branches.ends
        zone_2 = kind == "slg" and rng.random() < ZONE_2_SHARE
        fault = LineFault(
            at_s,
            branch,
            position=rng.uniform(*FAULT_POSITION),
            three_phase=kind == "three_phase",
            clear_s=rng.uniform(*CLEARING_CYCLES) * cycle_s,
            first=first,
            lag_s=rng.uniform(*(ZONE_2_CYCLES if zone_2 else FAR_END_CYCLES)) * cycle_s,
            fault_pu=self._arc_pu(branch, ARC_OHMS if kind in ("three_phase", "ll") else GROUND_OHMS),
            zero_sequence=rng.uniform(*ZERO_SEQUENCE),
            transfer_trip=kind == "radial",
            phases=None if kind == "three_phase" else self._seen_phases(TO_GROUND),
        )
        if kind in ("ll", "llg"):
            return replace(fault, phases=self._phases(BETWEEN if kind == "ll" else BOTH))
        if kind in POLE_OUTAGES:
            fault = replace(
                fault, phases=self._phases(TO_GROUND), single_pole=True, reclose_fails=kind == "pole_lockout"
            )
            return replace(fault, reclose_s=rng.uniform(*POLE_DEAD_TIME_S), reclose_lag_s=fault.lag_s)
        if kind == "transformer":  # its differential relay trips every winding at once
            return replace(fault, lag_s=0.0)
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
        outages = [replace(outage, open_phases=_open_phases(event)) for outage in outages]
        truth = Truth(kind, START_S + event.at_s, tuple(outages), maintenance, place, _fault_of(self._grid, event))
        return Trial(event, truth, last_s + WATCHED_S, int(self._rng.integers(2**32)))

    def _terminals(self, branch: int) -> set[int]:
        return set(Circuit(self._equipment, branch).terminals)

    def _onset_s(self) -> float:
        """Anywhere among the frames of the slowest PMUs."""
        return ONSET_S + self._rng.uniform(0, 6 / self._day.pmus.rate_hz)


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


def _fault_of(grid: Grid, event: GridEvent) -> Fault | None:
    def along(branch: int, phases: str, fraction: float) -> Fault:
        name = grid.branch_name(branch)
        in_transformer = bool(grid.branches.is_transformer[branch])
        return Fault(phases, ends=(name.from_bus, name.to_bus), fraction=fraction, in_transformer=in_transformer)

    if isinstance(event, LineFault):
        return along(event.branch, event.phases or ("ABC" if event.three_phase else "AG"), event.position)
    if isinstance(event, Trip) and event.fault_s:
        return along(event.branch, "ABC", event.fault_position)
    if isinstance(event, BusFault | ClearedFault):
        return Fault(event.phases or "AG", event.bus)
    return Fault(None, event.bus) if isinstance(event, FeederFault) else None


def _open_phases(event: GridEvent) -> str | None:
    if isinstance(event, LineFault) and event.single_pole and event.phases:
        return event.phases[0]
    return event.phases if isinstance(event, BrokenConductor) else None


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
