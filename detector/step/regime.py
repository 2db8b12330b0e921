"""What differs between a plain step and one that follows a fault. It is chosen once for each decision."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from detector.arrays import Bools, Floats, reals
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, Priors, SwingModel
from detector.step import sensor_hypotheses
from detector.step.context import Context
from detector.step.fault_location import FaultLocation, locate
from detector.step.fitting import at_any_scale, score_at_sensors
from detector.step.hypothesis import Kind, ScoredHypothesis, scaled
from detector.step.likelihood import Whitener
from detector.step.observation import Observation


class Regime(Protocol):
    observation: Observation
    fault: FaultLocation | None
    added_covariance: Floats  # it scales with the model's errors
    null_odds: float  # against a line's, of an unknown cause that leaves the same errors
    returning_factor: float  # on the prior that an alarmed line returns
    allows_rare_switching: bool  # two lines at once, or the return of one that the model never had out
    swing_is_known: bool  # whether the machines' acceleration can be put down to the step

    def opening_priors(self, possible: Bools) -> Floats:
        """(branches,), given which of them can open."""

    def with_null(self, placed: list[ScoredHypothesis], noise: Floats) -> list[ScoredHypothesis]:
        """The hypotheses of one network, weighed against there being no lasting step in it."""

    def unplaced(self, sensitivity: Sensitivity, noise: Floats) -> list[ScoredHypothesis]:
        """The hypotheses that depend on no network."""

    def in_network(self, sensitivity: Sensitivity) -> "Regime":
        """The same, were this the network."""


class Plain:
    def __init__(self, observation: Observation, context: Context) -> None:
        self.observation, self._context = observation, context
        self.fault: FaultLocation | None = None
        self.added_covariance: Floats = np.zeros_like(observation.covariance)
        self.null_odds, self.returning_factor, self.allows_rare_switching = Corrections.null_odds, 1.0, True
        self.swing_is_known = observation.after_s > SwingModel.after_s

    def opening_priors(self, possible: Bools) -> Floats:
        return np.full(len(possible), Priors.line / max(1, int(possible.sum())))

    def with_null(self, placed: list[ScoredHypothesis], noise: Floats) -> list[ScoredHypothesis]:
        nothing = ScoredHypothesis(Kind.NOTHING, Whitener(noise).log_likelihood(reals(self.observation.change)))
        return [*scaled(placed, self._context.event_odds), nothing]

    def unplaced(self, sensitivity: Sensitivity, noise: Floats) -> list[ScoredHypothesis]:
        change = self.observation.change
        hypotheses = [
            *sensor_hypotheses.bad_devices(change, noise, self._context.devices),
            sensor_hypotheses.bad_clocks(change),
            sensor_hypotheses.swing(sensitivity, change),
            sensor_hypotheses.none_of_these(sensitivity, change),
        ]
        return scaled(
            [score_at_sensors(each, self.observation, noise) for each in hypotheses], self._context.event_odds
        )

    def in_network(self, sensitivity: Sensitivity) -> Regime:
        return self


class PostFault:
    def __init__(self, observation: Observation, fault: FaultLocation) -> None:
        self.observation, self._fault = observation, fault
        self.fault: FaultLocation | None = fault
        self.added_covariance = fault.post_fault_covariance
        self.null_odds, self.returning_factor = Corrections.null_odds_after_fault, Priors.returning_after_fault
        self.allows_rare_switching = self.swing_is_known = False  # a second line would only fit the fault's swings

    def opening_priors(self, possible: Bools) -> Floats:
        return self._fault.on_branch * Priors.trip_after_fault / Priors.other_after_fault

    def with_null(self, placed: list[ScoredHypothesis], noise: Floats) -> list[ScoredHypothesis]:
        placed = scaled(placed, Priors.other_after_fault)
        if Corrections.fault_label:
            placed = [self._as_fault(each) if each.kind is Kind.UNEXPLAINED else each for each in placed]
        alone = at_any_scale(self.observation, noise, self.added_covariance) + math.log(Priors.cleared_fault)
        return [*placed, ScoredHypothesis(Kind.FAULT, alone, bus=self._fault.bus)]

    def _as_fault(self, null: ScoredHypothesis) -> ScoredHypothesis:
        return replace(null, kind=Kind.FAULT, bus=self._fault.bus)

    def unplaced(self, sensitivity: Sensitivity, noise: Floats) -> list[ScoredHypothesis]:
        anything = sensor_hypotheses.none_of_these(sensitivity, self.observation.change)
        return [score_at_sensors(anything, self.observation, noise + self.added_covariance)]

    def in_network(self, sensitivity: Sensitivity) -> Regime:
        assert self.observation.fault_sag is not None
        return PostFault(self.observation, locate(sensitivity, self.observation.fault_sag))
