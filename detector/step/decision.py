"""The decision table: what may be said of a posterior at each stage."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from detector.arrays import Complexes, Ints, largest_first
from detector.network.sensitivity import Sensitivity
from detector.parameters import Priors, Ranking, Thresholds, Timing
from detector.step.fault_location import FaultLocation
from detector.step.hypothesis import Kind
from detector.step.observation import Observation
from detector.step.posterior import Posterior
from detector.step.ranking import BranchCandidate, best_bus_pair, rankings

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


RULES = {
    Stage.EARLY: Rule(Timing.early_s, 1, Thresholds.early_line, np.inf, Thresholds.early_bus_pair, False),
    Stage.FIRST: Rule(Timing.first_s, 2, Thresholds.line, Thresholds.line_after_fault, 0.0, False),
    Stage.SECOND: Rule(Timing.second_s, 3, Thresholds.line, Thresholds.line_after_fault, 0.0, True),
    Stage.POST_FAULT: Rule(Timing.post_fault_s, 4, Thresholds.line, Thresholds.line, 0.0, True),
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
    lines: list[list[BranchCandidate]] = field(default_factory=list)  # a ranking for each line that may have opened
    branch: int | None = None  # that closed, opened again or changed its tap
    buses: list[int] = field(default_factory=list)  # positions, likeliest first
    device: int | None = None  # at fault
    fault: FaultLocation | None = None
    revises: int | None = None  # the branch that an earlier stage named for the same step

    @property
    def grid_moved(self) -> bool:
        bad_data = sum(self.kinds.get(kind, 0.0) for kind in DATA_KINDS)
        return self.kind not in DATA_KINDS and bad_data < Thresholds.bad_data

    @property
    def final(self) -> bool:
        """Whether it is acted on. If not, the next stage decides again."""
        if self.stage is Stage.EARLY:
            return self.names_line
        unscored = self.kinds.keys() <= {Kind.SENSOR}  # no later frame would change it
        sure = (self.names_line and self.grid_moved) or self.kinds.get(Kind.CLOSING, 0.0) > Thresholds.early_closing
        return RULES[self.stage].last or self.fault is not None or unscored or sure

    @property
    def confirming_stage(self) -> Stage | None:
        """The stage that decides again, if this final decision leaves its line in doubt."""
        if self.names_line and self.lines[0][0].probability >= Thresholds.confirmed:
            return None
        if self.fault is not None:
            return None if self.kind is Kind.CLOSING or self.stage is Stage.POST_FAULT else Stage.POST_FAULT
        return Stage.SECOND if self.names_line and len(self.lines) == 1 and not RULES[self.stage].last else None

    @property
    def suspected(self) -> dict[int, float]:
        """The chance that each branch opened without an alarm. Any branch near a fault may have."""
        if self.names_line or not self.grid_moved:
            return {}
        chances = np.zeros(0) if self.fault is None else Priors.unseen_trip * self.fault.on_branch
        near = {branch: float(chances[branch]) for branch in np.flatnonzero(chances > Ranking.shown).tolist()}
        ranked = (each for lines in self.lines for each in lines)
        return near | {each.branch: max(each.probability, near.get(each.branch, 0.0)) for each in ranked}


def decide(
    posterior: Posterior, observation: Observation, sensitivity: Sensitivity, times_s: tuple[float, float], stage: Stage
) -> Decision:
    rule, kinds, lines = RULES[stage], posterior.kinds, posterior.of_kind(Kind.LINE)
    kind = max(kinds, key=kinds.__getitem__)
    needed = rule.line if posterior.fault is None else rule.line_after_fault
    best, order = posterior.of_kind(kind), largest_first(np.abs(observation.change))
    buses = dict.fromkeys(each.bus for each in best if each.bus is not None and each.probability > Ranking.possible)
    return Decision(
        kind,
        *times_s,
        stage,
        kinds,
        names_line=kinds.get(Kind.LINE, 0.0) >= needed and best_bus_pair(lines, sensitivity) >= rule.bus_pair,
        sensors=observation.sensors[order],
        change=observation.change[order],
        lines=rankings(lines, sensitivity, order),
        branch=best[0].branches[0] if best[0].branches else None,
        buses=list(buses)[: Ranking.buses],
        device=best[0].device,
        fault=posterior.fault,
    )
