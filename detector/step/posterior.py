"""The probability of each cause of a step. `classify` is a pure function."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector.arrays import Ints, largest_first, log_total
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, FaultModel, Priors, Screening, SwingModel
from detector.step import grid_hypotheses
from detector.step.context import Context
from detector.step.covariance import observation_noise, proportional_errors
from detector.step.fault_location import FaultLocation, locate
from detector.step.fitting import Fit, Step, left_out, score_in_full
from detector.step.grid_hypotheses import PlacePriors
from detector.step.hypothesis import Family, Kind, ScoredHypothesis, best_first, scaled
from detector.step.observation import Observation
from detector.step.priors import closings, place_priors
from detector.step.regime import Plain, PostFault, Regime
from detector.step.screening import Screen, search_budget
from detector.step.swing import with_swing


@dataclass(frozen=True)
class Posterior:
    hypotheses: list[ScoredHypothesis]  # best first, each cause once, with probabilities that add up to 1
    fault: FaultLocation | None = None

    @classmethod
    def of(cls, scored: list[ScoredHypothesis], fault: FaultLocation | None = None) -> "Posterior":
        total = log_total([each.log_weight for each in scored])
        same: dict[object, list[ScoredHypothesis]] = {}
        for each in best_first(scored):
            same.setdefault((each.kind, each.branches, each.bus, each.device), []).append(each)
        weights = [
            log_total([each.log_weight for each in alike]) if alike[1:] else alike[0].log_weight
            for alike in same.values()
        ]
        single = [
            alike[0]._replace(log_weight=weight, probability=math.exp(weight - total))
            for alike, weight in zip(same.values(), weights, strict=True)
        ]
        return cls(best_first(single), fault)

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
    """A fault is located from the observation, unless `fault` says where it was.

    Raises `LinAlgError` for readings that are wild beyond reason.
    """
    if fault is None and observation.fault is not None:
        reclosing = [
            each.element.first for each in context.outages if context.time_s - each.opened_s < Priors.reclosing_within_s
        ]
        fault = locate(sensitivity, observation.fault, observation.covariance, reclosing)
    if fault is not None:
        sensitivity = sensitivity.with_wider_currents(fault.swing_current_pu)
    regime: Regime = Plain(context) if fault is None else PostFault(context, fault)
    noise = observation_noise(sensitivity, observation)
    added, independent = 0 * noise, 1.0
    if fault is not None:
        added = fault.post_fault_covariance + proportional_errors(
            sensitivity.channels, observation.change, FaultModel.ragged
        )
        independent = min(1.0, FaultModel.freedom / len(noise) + FaultModel.own_share)
    step = Step(sensitivity, observation.change, noise, added, observation.unseen_s, independent)
    scored, screen = _placed(step, regime, context, with_pairs=True)
    for branch in _hidden_outages(step, screen, scored):
        chance, without = sensitivity.status_doubt[branch], replace(step, sensitivity=sensitivity.with_open(branch))
        scored += scaled(_placed(without, regime, context, with_pairs=False)[0], chance)
    scored = regime.complete(scored, step)
    if fault is None and observation.after_s > SwingModel.after_s:
        scored = with_swing(scored, observation)
    return Posterior.of(scored, fault)


def _placed(step: Step, regime: Regime, context: Context, with_pairs: bool) -> tuple[list[ScoredHypothesis], Screen]:
    """The hypotheses that have a place in the step's network, and the screen that chose them."""
    sensitivity, screen = step.sensitivity, Screen(step)
    priors, budget = place_priors(step, regime, context), search_budget(sensitivity)
    families = _likely_families(step, screen, priors) + list(closings(sensitivity, regime, context))
    screen.sharpen(rough := [screen.fit(family) for family in families])
    if with_pairs and len((pairs := regime.pairs(step, screen, rough[0], priors))[0]):
        families.append(grid_hypotheses.pairs_opening(sensitivity, *pairs, priors))
    fits = [screen.fit(family) for family in families]
    best, scored = max(fit.log_weights.max() for fit in fits), []
    for at, fit in enumerate(fits):
        places = _leading(fit, best, budget.branches if at == 0 else budget.others, at == 0)
        if at < 2:
            places = np.union1d(places, largest_first(rough[at].place_weights, 1))
        if len(places):
            full = score_in_full(step, fit, places)
            scored += full + left_out(fit, places, full)
    if Corrections.stiff_machines:
        scored = _with_stiff_machines(scored, step, screen, priors, regime, context)
    return scored, screen


def _hidden_outages(step: Step, screen: Screen, scored: list[ScoredHypothesis]) -> list[int]:
    """The branches whose being open, unknown to the model, may explain the step better than its leading hypothesis.

    A step beside such a branch otherwise looks like two lines opening, or like a neighbour's.
    """
    sensitivity, network = step.sensitivity, step.sensitivity.network
    best = next((each for each in best_first(scored) if each.sensitivity), None)
    if best is None:
        return []
    if len(best.branches) == 2:
        pairs = [each for each in best_first(scored) if len(each.branches) == 2]
        members = (
            b for each in pairs if each.log_weight > best.log_weight - Screening.rival_pair for b in each.branches
        )
        return [branch for branch in dict.fromkeys(members) if sensitivity.status_doubt[branch] > 0][
            : Screening.hidden_outages
        ]
    at, table = sensitivity.near_branches, network.grid.branches
    at = at[network.in_service[at] & ~network.topology.radial_tree.radial[at] & ~np.isin(at, best.branches)]
    across = sensitivity.response(best.ports, best.currents)[table.ends[at], None]
    diverted = (grid_hypotheses.switching_gain(sensitivity, at) @ table.admittance_pu[at] @ across)[..., 0]
    pattern = sensitivity.pattern(best.ports, best.currents)
    patterns = np.vstack([pattern + sensitivity.pattern(sensitivity.terminals[at], diverted), pattern])
    priors = np.append(sensitivity.status_doubt[at], 1.0)
    (winner,) = screen.likest(patterns, np.ones(len(priors)), priors, 1)
    return [int(at[winner])] if winner < len(at) else []


def _likely_families(step: Step, screen: Screen, priors: PlacePriors) -> list[Family]:
    """That of the branches, and that of the buses."""
    sensitivity, network = step.sensitivity, step.sensitivity.network
    near, table = sensitivity.near_branches, network.grid.branches
    loop = np.abs(1 - (table.admittance_pu[near] * network.thevenin_pu[near].swapaxes(1, 2)).sum(axis=(1, 2)))
    sizes = (np.abs(sensitivity.currents[near, 0]) + sensitivity.current_sigma_pu[near]) / np.maximum(
        loop, 1 / grid_hypotheses.LARGEST_GAIN
    )
    taps = table.is_transformer * network.in_service * Priors.tap / max(int(np.count_nonzero(table.is_transformer)), 1)
    total = priors.opening * priors.evidence + priors.unmodelled + priors.returning + priors.fault_on_branch + taps
    branches = near[screen.likest(sensitivity.near_patterns, sizes, total[near], Screening.considered)]
    branches = np.union1d(branches, np.flatnonzero(total > Screening.likely_prior * total.sum()))
    near = sensitivity.near_buses
    sizes = np.abs(network.generation_pu[near]) + Screening.bus_current / np.abs(network.own_impedance_pu[near])
    buses = near[screen.likest(sensitivity.at_buses[near], sizes, priors.bus_factor[near], Screening.considered)]
    buses = np.append(
        buses, np.setdiff1d(np.flatnonzero(priors.shaken > Screening.likely_prior * priors.shaken.sum()), buses)
    )
    # A fault on a line looks like one at a bus nearby.
    likeliest = buses[: Screening.fault_buses]
    branches = np.union1d(branches, np.flatnonzero(np.isin(table.ends, likeliest).any(axis=1) & (total > 0)))
    return [
        grid_hypotheses.on_branches(sensitivity, branches, priors),
        grid_hypotheses.at_buses(sensitivity, buses, priors),
    ]


def _leading(fit: Fit, best: float, count: int, for_alarm: bool) -> Ints:
    """The places that are worth scoring in full. An alarm needs runners-up, however badly they fit."""
    places = largest_first(fit.place_weights, count)
    hopeful = fit.place_weights[places] > best - Screening.hopeless
    hopeful[0] = np.isfinite(fit.place_weights[places[0]])
    if not for_alarm:
        return places[hopeful]
    lines = np.logaddexp.reduce(fit.log_weights[:, [each.kind is Kind.LINE for each in fit.family.hypotheses]], axis=1)
    runners_up = largest_first(lines, Screening.always_scored)
    return np.union1d(places[hopeful], runners_up[np.isfinite(lines[runners_up])])


def _with_stiff_machines(
    scored: list[ScoredHypothesis], step: Step, screen: Screen, priors: PlacePriors, regime: Regime, context: Context
) -> list[ScoredHypothesis]:
    """A mixture of the network as modelled and of networks in which one machine or another is stiff."""
    sensitivity, budget = step.sensitivity, search_budget(step.sensitivity)
    odds, placed = _machines_that_matter(sensitivity, scored), [each for each in best_first(scored) if each.sensitivity]
    closed, ends = sensitivity.network.in_service, sensitivity.network.grid.branches.ends
    singles = [each.branches[0] for each in placed if len(each.branches) == 1 and closed[each.branches[0]]]
    buses = list(dict.fromkeys(each.bus for each in placed if not each.branches))[: budget.others_again]
    total = 1 + sum(odds.values())
    scored = scaled(scored, 1 / total)
    for bus, share in odds.items():
        stiff = replace(step, sensitivity=sensitivity.with_stiff_machine(bus))
        beside = np.flatnonzero((ends == bus).any(axis=1) & closed)  # whose patterns it changes most
        branches = np.union1d(list(dict.fromkeys(singles))[: budget.branches_again], beside).astype(np.int64)
        families = [
            grid_hypotheses.on_branches(stiff.sensitivity, branches, priors),
            grid_hypotheses.at_buses(stiff.sensitivity, np.array([*buses, bus], np.int64), priors),
            *closings(stiff.sensitivity, regime, context),
        ]
        fits = [screen.fit(family, stiff) for family in families]
        best = max(fit.log_weights.max() for fit in fits)
        for at, fit in enumerate(fits):
            if len(places := _leading(fit, best, budget.branches_again if at == 0 else budget.others_again, False)):
                scored += scaled(score_in_full(stiff, fit, places), share / total)
    return scored


def _machines_that_matter(sensitivity: Sensitivity, scored: list[ScoredHypothesis]) -> dict[int, float]:
    """The buses of the machines whose stiffness would change the leading patterns most, with their odds."""
    odds = sensitivity.network.stiffness_odds
    effect = np.zeros(len(odds))
    for each in [each for each in best_first(scored) if each.sensitivity][: Screening.leading]:
        seen = sensitivity.stiffness_effect(sensitivity.response(each.ports, each.currents))
        effect += seen / (np.linalg.norm(each.predicted) + 1e-300)
    buses = largest_first(effect * np.sqrt(odds), search_budget(sensitivity).stiff_machines).tolist()
    return {bus: float(odds[bus]) for bus in buses if odds[bus] and effect[bus] > Screening.stiff_effect}
