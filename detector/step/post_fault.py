"""The post-fault stage: the step that a fault left, once the machines have swung through about a cycle.

Right after a fault the machines' disturbed sources can pass for an open line. They move on, and an open line's pattern
stays. So the step is measured again as the mean of later frames, and the directions in which those frames
moved count as noise. That needs no model of the swings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from detector.arrays import Bools, Complexes, Floats, log_total, reals
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.holes import bridge_holes
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, FaultModel, Measuring
from detector.step.context import Context
from detector.step.decision import RULES, Decision, Stage, decide
from detector.step.fault_location import FaultLocation
from detector.step.hypothesis import Kind, ScoredHypothesis
from detector.step.observation import Observation
from detector.step.posterior import Posterior, classify

_RULE = RULES[Stage.POST_FAULT]


@dataclass(frozen=True)
class FirstStage:
    """The decision right after a fault, and all that went into it."""

    observation: Observation
    sensitivity: Sensitivity
    context: Context
    posterior: Posterior
    decision: Decision
    before: Complexes  # the observation's channels ahead of the fault
    first_slot: int  # after it
    wait_s: float  # from that slot to the post-fault stage

    def last_slot(self, buffer: PhasorBuffer) -> int:
        """At which the post-fault stage is due."""
        return self.first_slot + buffer.frames(self.wait_s, _RULE.least_frames) - 1

    def after_reclosure(self, second: "FirstStage", buffer: PhasorBuffer) -> "FirstStage | None":
        """Itself with only the frames after a `second` fault, if that was at the same place and neither named a line.

        A line that is closed onto its fault and opens again makes no new step. The first one's is still there.
        """
        faults, lost_s = (
            (self.posterior.fault, second.posterior.fault),
            (second.first_slot - self.first_slot) / buffer.rate_hz,
        )
        assert faults[0] is not None and faults[1] is not None
        same = np.minimum(faults[0].opens, faults[1].opens).sum() > FaultModel.same_place
        if (
            not same
            or self.decision.names_line
            or second.decision.names_line
            or self.wait_s - lost_s < Measuring.post_fault_least_s
        ):
            return None
        return replace(self, first_slot=second.first_slot, wait_s=self.wait_s - lost_s)


def observe_post_fault(
    first: FirstStage, buffer: PhasorBuffer, last_slot: int, usable: Bools
) -> Callable[[], Decision | None]:
    """Returns the slow part, which gives both stages' decision. That is None if the frames to `last_slot` are few."""
    channels, fault = first.observation.channels, first.posterior.fault
    assert fault is not None
    slots = np.arange(first.first_slot, min(last_slot, first.last_slot(buffer)) + 1)
    averaged = buffer.frames(Measuring.post_fault_mean_s, _RULE.least_frames)
    values = buffer.of_channels(slots, channels.index) - first.before
    read = np.asarray(np.isfinite(values).any(axis=1))
    values, averaged = values[read], int(read[-averaged:].sum())
    if averaged < buffer.frames(Measuring.post_fault_least_s, _RULE.least_frames - 1):
        return lambda: None
    absent = (np.isfinite(values[-averaged:]).mean(axis=0) < 0.5) | ~usable[channels.index]
    values = channels.remove_common_angle(bridge_holes(values))
    change, swing = values[-averaged:].mean(axis=0), FaultModel.later_swing * _courses(values)
    observation = replace(
        first.observation,
        change=change,
        covariance=FaultModel.later_ambient * first.observation.mean_covariance
        + np.diag(np.repeat(Measuring.absent_variance * absent, 2)),
        trend_errors=0 * first.observation.trend_errors,
        slope_change=0 * first.observation.slope_change,
        unseen_s=Measuring.post_fault_unseen_s,
    )
    left = swing.T @ swing + FaultModel.lasting**2 * fault.post_fault_covariance
    settled = replace(
        fault, post_fault_covariance=left, swing_current_pu=FaultModel.later_current * fault.swing_current_pu
    )
    return partial(_weigh, first, observation, settled)


def _weigh(first: FirstStage, observation: Observation, fault: FaultLocation) -> Decision | None:
    try:
        later = classify(observation, first.sensitivity, replace(first.context, may_be_fault=False), fault)
    except np.linalg.LinAlgError:
        return None
    times_s, both = (first.decision.onset_s, first.decision.switched_s), _blended(first.posterior, later)
    return decide(both, first.observation, first.sensitivity, times_s, Stage.POST_FAULT)


def _courses(values: Complexes) -> Floats:
    """(courses, 2 channels): the directions in which the frames moved smoothly, each at its root mean square."""
    powers = legvander(np.linspace(-1, 1, len(values)), min(FaultModel.courses, len(values) - 1))
    return reals(np.linalg.qr(powers)[0][:, 1:].T @ values / np.sqrt(len(values)))


def _blended(first: Posterior, later: Posterior) -> Posterior:
    """A weighted mean of the two stages' log odds on each line, as they share the model's errors."""
    lines = [{each.branches: each for each in stage.of_kind(Kind.LINE)} for stage in (first, later)]
    others = [[each for each in stage.hypotheses if each.kind is not Kind.LINE] for stage in (first, later)]
    totals = [log_total([each.log_weight for each in scored]) for scored in others]
    result, weight = (
        [each._replace(log_weight=each.log_weight - totals[1]) for each in others[1]],
        Corrections.post_fault_weight,
    )
    for branches, each in (lines[1] | lines[0]).items():
        odds = [_log_weight(table, branches) - total for table, total in zip(lines, totals, strict=True)]
        result.append(each._replace(log_weight=(1 - weight) * odds[0] + weight * odds[1]))
    return Posterior.of(result, first.fault)


def _log_weight(lines: dict[tuple[int, ...], ScoredHypothesis], branches: tuple[int, ...]) -> float:
    """A line that a stage screened out is as good as the worst that it kept."""
    if branches in lines:
        return lines[branches].log_weight
    return min((each.log_weight for each in lines.values()), default=-math.inf)
