"""The decision table: what may be said of a posterior at each stage."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from detector.arrays import Complexes, Ints, largest_first
from detector.grid.elements import Element
from detector.network.sensitivity import Sensitivity
from detector.parameters import Priors, Ranking, Thresholds, Timing
from detector.step.fault_location import FaultLocation
from detector.step.hypothesis import Kind, ScoredHypothesis
from detector.step.observation import Observation
from detector.step.posterior import Posterior
from detector.step.ranking import RankedElement, best_bus_pair, rankings

DATA_KINDS = (Kind.NOTHING, Kind.SENSOR, Kind.CLOCK)


class Stage(Enum):
    EARLY = auto()  # only for a step that raised a disturbance and had no sag. It names a line or says nothing
    FIRST = auto()
    SECOND = auto()  # only without a fault. It adds the machines' swing
    POST_FAULT = auto()  # only after a fault. It also comes as soon as another step begins


@dataclass(frozen=True)
class Rule:
    wait_s: float  # from the step's last frame
    least_frames: int
    line: float  # the probability that some line opened, for an alarm
    line_after_fault: float
    bus_pair: float  # and that just one did, between two given buses
    last: bool  # it has the last word even if it is not sure
    misfit: float = np.inf  # the largest share of the step that the best line may leave unexplained


RULES = {
    Stage.EARLY: Rule(
        Timing.early_s, 1, Thresholds.early_line, np.inf, Thresholds.early_bus_pair, False, Thresholds.early_misfit
    ),
    Stage.FIRST: Rule(Timing.first_s, 2, Thresholds.first_line, Thresholds.line_after_fault, 0.0, False),
    Stage.SECOND: Rule(Timing.second_s, 3, Thresholds.line, Thresholds.line_after_fault, 0.0, True),
    Stage.POST_FAULT: Rule(Timing.post_fault_s, 4, Thresholds.line, Thresholds.post_fault_line, 0.0, True),
}


@dataclass(frozen=True)
class Decision:
    kind: Kind  # the likeliest
    onset_s: float
    switched_s: float  # later than the onset after a fault
    stage: Stage
    kinds: dict[Kind, float] = field(default_factory=dict)  # the probability of each, where they were scored
    names_line: bool = False
    sensors: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # those that moved most, first
    change: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))
    lines: list[list[RankedElement]] = field(default_factory=list)  # a ranking for each line that may have opened
    element: Element | None = None  # that closed, opened again or changed its tap
    buses: list[int] = field(default_factory=list)  # positions, likeliest first
    device: int | None = None  # at fault
    fault: FaultLocation | None = None
    left_with_line: dict[int, int] = field(default_factory=dict)  # voltages on an opened branch's side, and it
    power_mw: float | None = None  # by which a plant's output fell
    revises: Element | None = None  # what an earlier stage named for the same step

    @property
    def grid_moved(self) -> bool:
        bad_data = sum(self.kinds.get(kind, 0.0) for kind in DATA_KINDS)
        return self.names_line or (self.kind not in DATA_KINDS and bad_data < Thresholds.bad_data)

    @property
    def final(self) -> bool:
        """Whether it is acted on. If not, the next stage decides again."""
        if self.stage is Stage.EARLY:
            return self.names_line
        unscored = self.kinds.keys() <= {Kind.SENSOR}  # no later frame would change it
        settled = max(self.kinds.get(kind, 0.0) for kind in (Kind.CLOSING, Kind.GENERATOR)) > Thresholds.early_kind
        sure = self.names_line or settled
        return RULES[self.stage].last or self.fault is not None or unscored or sure

    @property
    def fault_may_be_on(self) -> bool:
        return not self.names_line and self.kinds.get(Kind.FAULT_ON, 0.0) > Thresholds.fault_on

    @property
    def confirming_stage(self) -> Stage | None:
        """The stage that decides again, if this final decision leaves its line in doubt."""
        stuck = self.fault is not None and self.fault.duration_s > Priors.stuck_after_s and len(self.lines) < 2
        if self.names_line and self.lines[0][0].probability >= Thresholds.confirmed and not stuck:
            return None
        if self.fault is not None:
            return None if self.kind is Kind.CLOSING or self.stage is Stage.POST_FAULT else Stage.POST_FAULT
        return Stage.SECOND if self.names_line and len(self.lines) == 1 and not RULES[self.stage].last else None

    @property
    def suspected(self) -> dict[Element, float]:
        """The chance that each is open with no alarm. Any branch near a fault may be."""
        if self.names_line or not self.grid_moved:
            return {}
        if self.kind is Kind.ENERGISING and self.element is not None:
            return {self.element: self.kinds[self.kind]}
        if self.kind is Kind.CLOSING and self.element is not None:
            return {self.element: Priors.closed_at_one_end}
        chances = np.zeros(0) if self.fault is None else Priors.unseen_trip * self.fault.opens
        near = {Element.of(at): float(chances[at]) for at in np.flatnonzero(chances > Ranking.shown).tolist()}
        ranked = (each for lines in self.lines for each in lines)
        return near | {each.element: max(each.probability, near.get(each.element, 0.0)) for each in ranked}


def decide(
    posterior: Posterior, observation: Observation, sensitivity: Sensitivity, times_s: tuple[float, float], stage: Stage
) -> Decision:
    rule, kinds, channels = RULES[stage], posterior.kinds, observation.channels
    kind, lines = max(kinds, key=kinds.__getitem__), [each for each in posterior.of_kind(Kind.LINE) if each.branches]
    needed = rule.line if posterior.fault is None else rule.line_after_fault
    best, order = posterior.of_kind(kind), largest_first(np.abs(observation.change[: channels.voltages]))
    buses = dict.fromkeys(each.bus for each in best if each.bus is not None and each.probability > Ranking.possible)
    placed = next((each for each in best if each.sensitivity), best[0])
    ranked = rankings(
        lines, sensitivity, order, Thresholds.stuck_line if stage is Stage.POST_FAULT else Thresholds.second_line
    )
    names_line = kinds.get(Kind.LINE, 0.0) >= needed and best_bus_pair(lines, sensitivity) >= rule.bus_pair
    if names_line and lines:
        misfit = np.linalg.norm(observation.change - lines[0].predicted)
        names_line = bool(misfit / rule.misfit <= np.linalg.norm(observation.change))
    if ranked and posterior.fault is not None and stage is not Stage.POST_FAULT:
        names_line &= any(posterior.fault.opens[each[0].element.first] >= Thresholds.at_fault for each in ranked)
    if _is_beyond_reach(posterior, kind) or (not names_line and _is_at_equivalent(placed)):
        kind, names_line = Kind.EXTERNAL, False
    return Decision(
        kind,
        *times_s,
        stage,
        kinds,
        names_line=names_line and bool(ranked),
        sensors=channels.index[order],
        change=observation.change[order],
        lines=ranked,
        element=Element.of(placed.branches[0]) if placed.branches and kind is not Kind.EXTERNAL else None,
        buses=list(buses)[: Ranking.buses],
        device=placed.device,
        fault=posterior.fault,
        left_with_line=_left_with_line(placed) if names_line else {},
        power_mw=_lost_power_mw(placed) if kind is Kind.GENERATOR and placed.sensitivity else None,
    )


def _is_beyond_reach(posterior: Posterior, kind: Kind) -> bool:
    """Whether so many places fit alike that a list of candidates would hold little of their probability."""
    if kind not in (Kind.LINE, Kind.LOAD, Kind.SHUNT, Kind.INJECTION, Kind.TAP):
        return False
    places: dict[object, float] = defaultdict(float)
    for each in posterior.hypotheses:
        places[each.branches or each.bus] += each.probability * (each.sensitivity is not None)
    return sum(sorted(places.values())[-Ranking.most :]) < Thresholds.within_reach


def _is_at_equivalent(cause: ScoredHypothesis) -> bool:
    """Whether it is on one of a reduced model's links, or is the loss of a plant that stands for others."""
    if cause.sensitivity is None:
        return False
    grid = cause.sensitivity.network.grid
    plants = grid.generators.is_equivalent[grid.generators.bus == cause.bus]
    on_link = grid.branches.is_equivalent[list(cause.branches)].any()
    return bool(on_link or (cause.kind is Kind.GENERATOR and plants.all()))


def _left_with_line(line: ScoredHypothesis) -> dict[int, int]:
    if line.sensitivity is None or len(line.branches) != 1:
        return {}
    ports = line.ports[2:][line.currents[2:] != 0] - len(line.sensitivity.volts)
    return dict.fromkeys(line.sensitivity.channels.index[ports].tolist(), line.branches[0])


def _lost_power_mw(plant: ScoredHypothesis) -> float:
    """Losing the share f of a plant with current I and admittance y is the injection −f I / (1 − f y Z)."""
    assert plant.sensitivity is not None and plant.bus is not None
    network, bus, volts = plant.sensitivity.network, plant.bus, plant.sensitivity.volts[plant.bus]
    output = (network.generation_pu[bus] / volts).conjugate()
    share = -plant.currents[0] / (output - plant.currents[0] * network.machine_pu[bus] * network.own_impedance_pu[bus])
    return float((volts * (share * output).conjugate()).real) * network.grid.base_mva
