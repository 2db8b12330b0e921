"""How likely each branch is to switch, before its pattern is looked at."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Floats, largest_first
from detector.network.sensitivity import Sensitivity
from detector.parameters import Priors
from detector.step import grid_hypotheses
from detector.step.context import Context
from detector.step.hypothesis import HypothesisGroup
from detector.step.regime import Regime
from detector.step.screening import search_budget


@dataclass(frozen=True)
class BranchPriors:
    """Each is (branches,)."""

    opening: Floats  # zero for those that cannot
    null: Floats  # see `HypothesisGroup.null_prior`
    returning: Floats  # it closes, though the model has it in service


def branch_priors(sensitivity: Sensitivity, regime: Regime, context: Context) -> BranchPriors:
    usual = _from_voltages_alone(sensitivity, regime, context)
    opening = usual.copy()
    for branch, factor in context.current_likelihood_ratios.items():
        opening[branch] *= factor
    opening[[branch for branch in context.expected if sensitivity.network.in_service[branch]]] = Priors.expected
    returning = Priors.unknown_outage * opening
    for branch, chance in context.suspected.items():
        returning[branch] += Priors.returning * chance * (opening[branch] > 0)
    null = regime.null_odds * np.minimum(opening, usual)  # a breaker or a current speaks for the line alone
    return BranchPriors(opening, null, returning * regime.allows_rare_switching)


def pair_prior(sensitivity: Sensitivity, opening: Floats, pair: tuple[int, int]) -> float:
    """Two that meet at a bus often go together. Other pairs are a coincidence."""
    (one, other), (adjacent, any_other) = sensitivity.network.grid.branches.ends[list(pair)], Priors.pair_company
    company = adjacent * bool(set(one) & set(other)) + any_other / np.count_nonzero(opening)
    return float(Priors.pair * opening[list(pair)].sum() / opening.sum() * company)


def _from_voltages_alone(sensitivity: Sensitivity, regime: Regime, context: Context) -> Floats:
    """A radial branch with no sensor beyond it is left to the injection at its bus, which it cannot be told from."""
    network = sensitivity.network
    island, tree = network.topology.island, network.topology.radial_tree
    possible = network.in_service & (~tree.radial | tree.leading_to(context.watched_buses))
    possible &= island[network.grid.branches.from_bus] == island[sensitivity.sensor_buses[0]]
    priors = regime.opening_priors(possible)
    priors[tree.leading_to(context.de_energised_buses)] += Priors.de_energised * priors.sum()
    ratios = context.current_likelihood_ratios
    possible[[branch for branch, ratio in ratios.items() if ratio > 1 and network.in_service[branch]]] = True
    return np.asarray(priors * possible + 1e-300 * (not possible.any()))


def closings(sensitivity: Sensitivity, regime: Regime, context: Context) -> list[HypothesisGroup]:
    """The branches that the model has open and that may have closed."""
    network, budget, groups = sensitivity.network, search_budget(sensitivity), []
    for outage in context.outages:
        prior = Priors.reclosing if context.time_s - outage.opened_s < Priors.dead_time_s else Priors.returning
        prior = Priors.expected if outage.branch in context.expected else prior * regime.returning_factor
        others = {other: p for other, (p, _) in outage.others.items() if p > budget.least_runner_up}
        if np.isin([outage.branch, *others], sensitivity.near_branches).any():
            groups.append(grid_hypotheses.closing(sensitivity, outage.branch, prior, outage))
            for other, chance in others.items():
                share = prior * max(chance, Priors.least_runner_up)
                groups.append(grid_hypotheses.runner_up_closing(sensitivity, outage, other, share))
    spare = np.setdiff1d(np.flatnonzero(~network.in_service), [outage.branch for outage in context.outages])
    nearest = spare[largest_first(np.abs(sensitivity.across(spare)).max(axis=1), budget.buses)].tolist()
    for branch in sorted({*nearest, *context.expected.intersection(spare.tolist())}):
        prior = Priors.expected if branch in context.expected else Priors.closing / len(spare)
        groups.append(grid_hypotheses.closing(sensitivity, branch, prior, None))
    return groups
