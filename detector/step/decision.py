"""What may be said of a posterior at each stage."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from detector.arrays import Complexes, Ints, largest_first
from detector.events import MOST_CANDIDATES
from detector.grid.elements import Element
from detector.inference.posterior import Posterior
from detector.measurements.channels import ChannelSet
from detector.model.faults import FaultLocation
from detector.model.hypothesis import Cause, Kind
from detector.model.injections import lost_power_mw
from detector.model.priors import stuck_share
from detector.model.rearrangements import altered_sizes_pu
from detector.parameters import Parameters
from detector.step.ranking import RankedElement, best_bus_pair, rankings

DATA_KINDS = (Kind.NOTHING, Kind.SENSOR, Kind.CLOCK)
REARRANGEMENTS = Kind.BYPASS, Kind.REINSERTION, Kind.BUS_SPLIT, Kind.BUS_JOIN
SHOWN_BUSES = 3  # the likely places of a disturbance
AT_FAULT = 0.001  # a line with less probability from the fault's place waits for the post-fault stage
WITHIN_REACH = 0.3  # with less probability on all the candidates together, the event is external


class Stage(Enum):
    EARLY = auto()  # only for a step that raised a disturbance with no deep sag. It names a line or says nothing
    FIRST = auto()  # it is acted on only if it is sure
    SECOND = auto()
    POST_FAULT = auto()  # once the machines have swung through a cycle, or as soon as another step begins


@dataclass(frozen=True)
class Decision:
    kind: Kind  # the likeliest
    onset_s: float
    switched_s: float  # later than the onset after a fault
    stage: Stage
    kinds: dict[Kind, float] = field(default_factory=dict)  # the probability of each, where they were scored
    names_line: bool = False
    final: bool = True  # it is acted on. If not, the next stage decides again
    may_be_bad_data: bool = False
    fault_may_be_on: bool = False
    review: Stage | None = None  # the stage that looks again, if it leaves its line in doubt
    sensors: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # those that moved most, first
    change: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))
    lines: list[list[RankedElement]] = field(default_factory=list)  # a ranking for each line that may have opened
    openings: dict[Element, float] = field(
        default_factory=dict
    )  # the probability of each, before any counts for another
    suspected: dict[Element, float] = field(default_factory=dict)  # the chance that each is open with no alarm
    element: Element | None = None  # that closed, opened again or changed its tap
    buses: list[int] = field(default_factory=list)  # positions, likeliest first
    device: int | None = None  # at fault
    fault: FaultLocation | None = None
    left_with_line: dict[int, int] = field(default_factory=dict)  # voltages on an opened branch's side, and it
    power_mw: float | None = None  # by which a plant's output fell
    altered_pu: dict[int, float] = field(default_factory=dict)  # as `Belief.altered_pu`, where the step changes it
    changes_poles: bool = False  # some of a branch's opened or closed, which the standing state cannot follow
    revises: Element | None = None  # what an earlier stage named for the same step
    posterior: Posterior | None = None  # None if the step could not be scored

    @property
    def grid_moved(self) -> bool:
        return self.kind not in DATA_KINDS and not self.may_be_bad_data


def decide(posterior: Posterior, channels: ChannelSet, stage: Stage, parameters: Parameters) -> Decision:
    """A line is named when an alarm is expected to cost less than the best alternative: silence, or waiting.

    After a fault the standing readings are compared, which is worth waiting for unless the opening is too small.
    """
    policy = parameters.policy
    kinds = posterior.kinds
    fault = posterior.fault
    kind = max(kinds, key=kinds.__getitem__)
    of_kind = posterior.of_kind(kind)
    placed = next((each for each in of_kind if each.fitted), of_kind[0])
    lines = [each for each in posterior.of_kind(Kind.LINE) if each.fitted]
    order = largest_first(np.abs(posterior.change[: channels.voltages]))
    ranked = rankings(posterior, order, policy)

    last = stage is Stage.POST_FAULT or (stage is Stage.SECOND and fault is None)
    opened = kinds.get(Kind.LINE, 0.0)
    if stage is Stage.EARLY:  # one frame after a fault adds little, so the fault must tell the line by itself
        located = fault is None or (bool(ranked) and (ranked[0][0].faulted or 0.0) >= policy.sure)
        opened = best_bus_pair(lines) * located
    proves_trip = fault is None or fault.no_trip < 1 - policy.alarm_at_once
    will_show = fault is not None and bool(ranked) and (ranked[0][0].is_seen or not proves_trip)
    names_line = bool(ranked) and opened >= (policy.alarm if last and not will_show else policy.alarm_at_once)
    if names_line and fault is not None and stage is not Stage.POST_FAULT:
        names_line = any(fault.opens[list(each[0].element.branches)].max() >= AT_FAULT for each in ranked)
    if _is_beyond_reach(posterior, kind) or (not names_line and _is_at_equivalent(placed)):
        kind = Kind.EXTERNAL
        names_line = False
    element = None if kind is Kind.EXTERNAL else placed.element
    bad_data = sum(kinds.get(each, 0.0) for each in DATA_KINDS)
    may_be_bad_data = not names_line and bad_data > 1 - policy.alarm_at_once
    urgent = stage is Stage.FIRST and kind in (Kind.CLOSING, Kind.GENERATOR) and kinds[kind] > policy.alarm
    settled = names_line and ranked[0][0].probability >= policy.alarm_at_once and not ranked[0][0].ends_in_doubt
    if fault is not None:
        second_line = stuck_share(fault, parameters) > 0 and len(ranked) == 1
        settled = settled and stage is not Stage.EARLY and not ranked[0][0].open_phases
        review = None if (settled and not second_line) or kind is Kind.CLOSING else Stage.POST_FAULT
    else:
        review = Stage.SECOND if names_line and not settled and len(ranked) == 1 else None
    buses = dict.fromkeys(each.bus for each in of_kind if each.bus is not None and each.probability > policy.possible)
    return Decision(
        kind,
        posterior.onset_s,
        posterior.switched_s,
        stage,
        kinds,
        names_line=names_line,
        final=names_line or (urgent and not may_be_bad_data) or stage in (Stage.SECOND, Stage.POST_FAULT),
        may_be_bad_data=may_be_bad_data,
        fault_may_be_on=not names_line and kinds.get(Kind.FAULT_ON, 0.0) > 1 - policy.alarm_at_once,
        review=None if last else review,
        sensors=channels.index[order],
        change=posterior.change[order],
        lines=ranked,
        openings=_openings(lines),
        suspected={} if names_line or may_be_bad_data else _suspected(posterior, kind, element, ranked, parameters),
        element=element,
        buses=list(buses)[:SHOWN_BUSES],
        device=placed.device,
        fault=fault,
        left_with_line=_left_with_line(placed) if names_line else {},
        power_mw=lost_power_mw(placed.fitted) if kind is Kind.GENERATOR and placed.fitted else None,
        altered_pu=_altered(of_kind, kind, parameters),
        changes_poles=placed.poles is not None,
        posterior=posterior,
    )


def _openings(lines: list[Cause]) -> dict[Element, float]:
    chances: dict[Element, float] = defaultdict(float)
    for each in lines:
        if each.element is not None:
            chances[each.element] += each.probability
    return dict(chances)


def _altered(causes: list[Cause], kind: Kind, parameters: Parameters) -> dict[int, float]:
    """At each of its likely places. A bus tie that the model has is opened instead."""
    if kind not in REARRANGEMENTS:
        return {}
    likely = [each for each in causes if each.probability >= parameters.policy.mentioned]
    placed = [each for each in likely if each.element is None or kind is not Kind.BUS_SPLIT]
    return {branch: size for each in reversed(placed) for branch, size in altered_sizes_pu(each).items()}


def _suspected(
    posterior: Posterior, kind: Kind, element: Element | None, ranked: list[list[RankedElement]], parameters: Parameters
) -> dict[Element, float]:
    """Any branch near a fault may be open, and so may the far end of one that seems to close."""
    if kind is Kind.ENERGISING and element is not None:
        return {element: posterior.kinds[kind]}
    if kind is Kind.CLOSING and element is not None:
        return {element: 2 * parameters.rates.one_end}
    found = {each.element: each.probability for ranking in ranked for each in ranking}
    if posterior.fault is not None:
        chances = parameters.rates.unseen_trip * posterior.fault.opens
        for at in np.flatnonzero(chances > parameters.policy.possible / 2).tolist():
            found[Element.of(at)] = max(float(chances[at]), found.get(Element.of(at), 0.0))
    return found


def _is_beyond_reach(posterior: Posterior, kind: Kind) -> bool:
    """Whether so many places fit alike that a list of candidates would hold little of their probability."""
    if kind not in (Kind.LINE, Kind.LOAD, Kind.SHUNT, Kind.INJECTION, Kind.TAP):
        return False
    places: dict[object, float] = defaultdict(float)
    for each in posterior.causes:
        places[each.element or each.bus] += each.probability * (each.fitted is not None)
    return sum(sorted(places.values())[-MOST_CANDIDATES:]) < WITHIN_REACH


def _is_at_equivalent(cause: Cause) -> bool:
    """Whether it is on one of a reduced model's links, or is the loss of a plant that stands for others."""
    if cause.fitted is None:
        return False
    grid = cause.fitted.network.model.grid
    if cause.element is not None:
        return bool(grid.branches.is_equivalent[list(cause.element.branches)].any())
    return cause.kind is Kind.GENERATOR and bool(grid.generators.is_equivalent[grid.generators.bus == cause.bus].all())


def _left_with_line(line: Cause) -> dict[int, int]:
    if line.fitted is None or line.element is None:
        return {}
    network, ports, currents = line.fitted[:3]
    voltages = ports[currents != 0] - len(network.volts)
    voltages = voltages[(voltages >= 0) & (voltages < network.channels.voltages)]
    return dict.fromkeys(network.channels.index[voltages].tolist(), line.element.first)
