"""What the monitor knows of each branch before its pattern is looked at."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detector.arrays import largest_first
from detector.network.sensitivity import Sensitivity
from detector.parameters import Priors, Screening
from detector.step import grid_hypotheses
from detector.step.context import Context
from detector.step.fitting import Step
from detector.step.grid_hypotheses import PlacePriors
from detector.step.hypothesis import Family
from detector.step.regime import Regime


def place_priors(step: Step, regime: Regime, context: Context) -> PlacePriors:
    """A radial branch with no channel on or beyond it is left to the injection at its bus, which looks the same."""
    sensitivity, network = step.sensitivity, step.sensitivity.network
    island, tree, ends = network.topology.island, network.topology.radial_tree, network.grid.branches.ends
    watched = tree.leading_to(context.watched_buses) | (sensitivity.terminals != ends).any(axis=1)
    can_open = (
        network.in_service & (~tree.radial | watched) & (island[ends[:, 0]] == island[sensitivity.sensor_buses[0]])
    )
    priors = regime.priors(step, can_open & ~network.grid.branches.is_equivalent)

    # A voltage that was lost at the step is a measurement too. These are its likelihoods, over that of chance.
    lost = np.ones(len(ends))
    for bus, line_side in context.lost_voltages:
        explains = tree.leading_to(np.array([bus])).astype(np.float64)
        explains[list(line_side)] += list(line_side.values())
        lost *= 1 + explains / Priors.lost_by_chance
    under_fault = 1 + bool(context.lost_voltages) * Priors.lost_in_fault / Priors.lost_by_chance
    evidence, opening = np.minimum(lost, Priors.lost_by_chance**-2), priors.opening.copy()
    evidence[list(context.metered)] *= list(context.metered.values())
    opening[[branch for branch in context.expected if network.in_service[branch]]] = Priors.expected
    on_branch, on_bus = priors.fault_on_branch * under_fault, priors.fault_on_bus * under_fault
    return replace(
        priors,
        opening=opening,
        evidence=evidence,
        fault_on_branch=on_branch,
        fault_on_bus=on_bus,
        live_ends=context.live_ends,
    )


def closings(sensitivity: Sensitivity, regime: Regime, context: Context) -> Iterator[Family]:
    """Of the branches that the model has open."""
    network, outages = sensitivity.network, {outage.element.first: outage for outage in context.outages}
    spare = np.setdiff1d(np.flatnonzero(~network.in_service), list(outages))
    nearest = spare[largest_first(np.abs(sensitivity.across(spare)).max(axis=1), Screening.considered)].tolist()
    priors = dict.fromkeys(nearest, Priors.closing / max(len(spare), 1))
    for branch, outage in outages.items():
        prior = Priors.reclosing if context.time_s - outage.opened_s < Priors.dead_time_s else Priors.returning
        priors[branch] = prior * regime.returning_factor
    priors |= {branch: Priors.expected for branch in context.expected if not network.in_service[branch]}
    if priors:
        at = np.array(sorted(priors))
        was_closed = sensitivity.status_doubt[at] * ~np.isin(at, list(outages))
        expected = np.isin(at, list(context.expected))
        tripping = np.where(expected, Priors.expected * was_closed, regime.tripping(sensitivity, at) * (was_closed > 0))
        closing = np.array([priors[branch] for branch in at.tolist()]) * (1 - was_closed)
        yield grid_hypotheses.closings(sensitivity, at, closing, tripping, outages, context.time_s)
    for branch, outage in outages.items():
        others = [other.first for other in outage.others]
        if others and np.isin([branch, *others], sensitivity.near_branches).any():
            chances = np.maximum([chance for chance, _ in outage.others.values()], Priors.least_runner_up)
            yield grid_hypotheses.runners_up_closing(sensitivity, outage, np.array(others), priors[branch] * chances)
