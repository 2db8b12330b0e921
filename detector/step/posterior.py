"""The probability of each cause of a step. `classify` is a pure function."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector.arrays import Floats, largest_first
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, Screening, SensorHealth
from detector.step import grid_hypotheses
from detector.step.context import Context
from detector.step.covariance import observation_noise
from detector.step.fault_location import FaultLocation, locate
from detector.step.fitting import score_groups
from detector.step.hypothesis import Kind, ScoredHypothesis, scaled
from detector.step.observation import Observation
from detector.step.priors import BranchPriors, branch_priors, closings, pair_prior
from detector.step.regime import Plain, PostFault, Regime
from detector.step.screening import Shortlist, screen, screen_again, search_budget
from detector.step.swing import with_swing


@dataclass(frozen=True)
class Posterior:
    hypotheses: list[ScoredHypothesis]  # best first, each cause once, with probabilities that add up to 1
    fault: FaultLocation | None = None

    @classmethod
    def of(cls, scored: list[ScoredHypothesis], fault: FaultLocation | None = None) -> "Posterior":
        total = float(np.logaddexp.reduce([each.log_weight for each in scored]))
        same: dict[object, list[ScoredHypothesis]] = {}
        for each in _best_first(scored):
            same.setdefault((each.kind, each.branches, each.bus, each.device), []).append(each)
        weights = [float(np.logaddexp.reduce([each.log_weight for each in alike])) for alike in same.values()]
        single = [
            replace(alike[0], log_weight=weight, probability=math.exp(weight - total))
            for alike, weight in zip(same.values(), weights, strict=True)
        ]
        return cls(_best_first(single), fault)

    @cached_property
    def kinds(self) -> dict[Kind, float]:
        """The probability of each."""
        totals: dict[Kind, float] = defaultdict(float)
        for each in self.hypotheses:
            totals[each.kind] += each.probability
        return dict(totals)

    def of_kind(self, kind: Kind) -> list[ScoredHypothesis]:
        return [each for each in self.hypotheses if each.kind is kind]


def classify(
    observation: Observation, sensitivity: Sensitivity, context: Context, fault: FaultLocation | None = None
) -> Posterior:
    """A fault is located from the observation's sag, unless `fault` says where it was.

    Raises `LinAlgError` for readings that are wild beyond reason.
    """
    sag = observation.fault_sag
    if fault is None and sag is not None and np.isfinite(sag).sum() >= SensorHealth.fewest:
        fault = locate(sensitivity, sag)
    regime: Regime = Plain(observation, context) if fault is None else PostFault(observation, fault)
    noise = observation_noise(sensitivity, observation)
    priors = branch_priors(sensitivity, regime, context)
    chosen = screen(sensitivity, observation, noise + regime.added_covariance, priors.opening, priors.returning)
    scored = _in_network(sensitivity, regime, context, priors, chosen, noise)
    if Corrections.stiff_machines:
        scored = _with_stiff_machines(scored, sensitivity, regime, context, noise)
    scored += regime.unplaced(sensitivity, noise)
    if len(context.de_energised_buses) and _best_first(scored)[0].kind is not Kind.NOTHING:
        cutting = sensitivity.network.topology.radial_tree.leading_to(context.de_energised_buses)
        for at, each in enumerate(scored):
            if each.kind is Kind.LINE and cutting[list(each.branches)].any():
                (scored[at],) = scaled([each], Corrections.de_energised_odds)
    return Posterior.of(with_swing(scored, observation) if regime.swing_is_known else scored, fault)


def _in_network(
    sensitivity: Sensitivity, regime: Regime, context: Context, priors: BranchPriors, chosen: Shortlist, noise: Floats
) -> list[ScoredHypothesis]:
    groups = [
        grid_hypotheses.opening(sensitivity, at, priors.opening[at], priors.null[at], priors.returning[at])
        for at in chosen.branches.tolist()
    ]
    groups += [grid_hypotheses.at_bus(sensitivity, bus) for bus in chosen.buses.tolist()]
    groups += closings(sensitivity, regime, context)
    for pair in chosen.pairs if regime.allows_rare_switching else ():
        prior = pair_prior(sensitivity, priors.opening, pair)
        if group := grid_hypotheses.opening_together(sensitivity, pair, prior, regime.null_odds * prior):
            groups.append(group)
    return regime.with_null(
        score_groups(sensitivity, regime.observation, groups, noise, regime.added_covariance), noise
    )


def _with_stiff_machines(
    scored: list[ScoredHypothesis], sensitivity: Sensitivity, regime: Regime, context: Context, noise: Floats
) -> list[ScoredHypothesis]:
    """A mixture of the network as modelled and of networks in which one machine or another is stiff."""
    first = Posterior.of(scored).hypotheses[0]
    if regime.fault is None and len(first.branches) < 2 and first.probability > search_budget(sensitivity).settled:
        return scored
    odds = _machines_that_matter(sensitivity, scored)
    total = 1 + sum(odds.values())
    scored = scaled(scored, 1 / total)
    for bus, share in odds.items():
        stiff = sensitivity.with_stiff_machine(bus)
        there, chosen = regime.in_network(stiff), screen_again(_best_first(scored), sensitivity, bus)
        more = _in_network(stiff, there, context, branch_priors(stiff, there, context), chosen, noise)
        scored += scaled(more, share / total)
    return scored


def _machines_that_matter(sensitivity: Sensitivity, scored: list[ScoredHypothesis]) -> dict[int, float]:
    """The buses of the machines whose stiffness would change the leading patterns most, with their odds."""
    odds = sensitivity.network.stiffness_odds
    effect = np.zeros(len(odds))
    for each in [each for each in _best_first(scored) if each.sensitivity][: Screening.leading]:
        seen = sensitivity.stiffness_effect(sensitivity.response(each.ports, each.currents))
        effect += seen / (np.linalg.norm(each.predicted) + 1e-300)
    buses = largest_first(effect * np.sqrt(odds), search_budget(sensitivity).stiff_machines).tolist()
    return {bus: float(odds[bus]) for bus in buses if odds[bus] and effect[bus] > Screening.stiff_effect}


def _best_first(scored: list[ScoredHypothesis]) -> list[ScoredHypothesis]:
    return sorted(scored, key=lambda each: -each.log_weight)
