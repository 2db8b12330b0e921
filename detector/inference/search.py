"""Finds and scores the likely causes that have a place in the grid."""

import numpy as np

from detector.arrays import Floats, Ints, largest_first
from detector.grid.elements import Element, padded
from detector.inference.fitting import Fit, Step, fit_in_full
from detector.inference.screening import Screen
from detector.model.closings import CONSIDERED, closings
from detector.model.context import Hypotheses
from detector.model.equipment import equipment_opening, equipment_priors
from detector.model.faults import FaultLocation
from detector.model.hypothesis import Cause, Family, Kind
from detector.model.injections import at_buses
from detector.model.openings import LARGEST_GAIN, on_branches, pairs_opening, tap_priors
from detector.model.priors import Priors, stuck_share
from detector.model.rearrangements import bus_splits, bypasses
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

IN_FULL = 6  # of the branches, those that are fitted in full, and half as many of each other family
RUNNERS_UP = 3  # lines that are fitted however badly they do, so that an alarm has candidates
HOPELESS = 15.0  # log odds. A place that is further behind in the quick fit is not fitted in full


def placed_causes(
    step: Step,
    priors: Priors,
    hypotheses: Hypotheses,
    time_s: float,
    fault: FaultLocation | None,
    parameters: Parameters,
) -> list[Cause]:
    network, screen = step.response.network, Screen(step)
    families = _likely_families(step, screen, priors, parameters)
    families += closings(network, priors, hypotheses, time_s, parameters)
    rough = [screen.fit(family) for family in families]
    buses = _likely_buses(step, screen, rough[0], rough[1], hypotheses)
    families += _whole_equipment(network, buses, priors, hypotheses, time_s, parameters)
    families += filter(None, [bus_splits(network, buses, priors, parameters), bypasses(network, priors, parameters)])
    screen.sharpen(rough)
    if fault is None:
        pairs, chances = _coinciding(step, screen, rough[0], priors, parameters)
    else:
        pairs, chances = _stuck_breakers(step, rough[0], priors, stuck_share(fault, parameters))
    if len(pairs):
        families += pairs_opening(network, pairs, chances, priors, parameters)
    fits = [screen.fit(family) for family in families]
    best, chosen = max(fit.log_weights.max() for fit in fits), []
    lines = np.logaddexp.reduce(fits[0].log_weights[:, families[0].columns[Kind.LINE]], axis=1)
    leaders = largest_first(lines, RUNNERS_UP)
    for at, fit in enumerate(fits):
        places = largest_first(fit.place_weights, IN_FULL // 2 if at else IN_FULL)
        places = places[fit.place_weights[places] > best - HOPELESS]
        if at < 2 and len(places):
            places = np.union1d(places, largest_first(rough[at].place_weights, 1))
        if at == 0:
            places = np.union1d(places, leaders)
        elif fit.family.equipment:
            places = np.union1d(places, _circuits_of(families[0].branches[leaders, 0], fit.family, priors, parameters))
        if len(places := places[np.isfinite(fit.place_weights[places])]):
            chosen.append((fit, places))
    return [cause for causes in fit_in_full(step, chosen) for cause in causes]


def _circuits_of(sections: Ints, equipment: Family, priors: Priors, parameters: Parameters) -> Ints:
    """The likeliest place that holds each, unless it is rare beside the section. Else a part would have no rival."""
    chances = (equipment.branches[:, :, None] == sections).any(axis=1) * equipment.priors[:, :1]
    return np.asarray(chances.argmax(axis=0)[chances.max(axis=0) > parameters.rates.one_end * priors.opening[sections]])


def _likely_families(step: Step, screen: Screen, priors: Priors, parameters: Parameters) -> list[Family]:
    """That of the closed branches, and that of the buses."""
    network, model = step.response.network, step.response.network.model
    near, table = network.near_branches, model.grid.branches
    loop = np.abs(1 - (table.admittance_pu[near] * model.thevenin_pu[near].swapaxes(1, 2)).sum(axis=(1, 2)))
    sizes = (np.abs(network.currents[near, 0]) + network.current_sigma_pu[near]) / np.maximum(loop, 1 / LARGEST_GAIN)
    total = priors.opening * priors.evidence + priors.unmodelled + priors.closing + priors.fault_on_branch
    total = (total + priors.others * tap_priors(model, parameters)) * model.in_service
    branches = near[screen.likest(step.response.across(near), sizes, total[near], CONSIDERED)]
    near = network.near_buses
    sizes = np.abs(model.generation_pu[near]) + parameters.sizes.rough / np.abs(model.own_impedance_pu[near])
    buses = near[screen.likest(step.response.unit(near), sizes, priors.bus_factor[near], CONSIDERED)]
    # A fault on a line looks like one at a bus nearby.
    beside = np.isin(table.ends, buses[:IN_FULL]).any(axis=1) & (total > 0)
    branches = np.union1d(branches, np.flatnonzero(beside | (total > parameters.policy.possible * total.sum())))
    return [on_branches(network, branches, priors, parameters), at_buses(network, buses, priors, parameters)]


def _likely_buses(step: Step, screen: Screen, lines: Fit, injections: Fit, hypotheses: Hypotheses) -> Ints:
    """Where several branches may have switched at once.

    The ends of the best lines, the best buses alone and with all their branches, and those that lost a voltage.
    """
    network = step.response.network
    ends = network.model.grid.branches.ends[lines.family.branches[:, 0]]
    around = np.unique(ends)
    groups = padded([Element.of(*network.equipment.at_bus(bus)) for bus in around.tolist()])
    branches, groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)
    found = [
        ends[largest_first(lines.place_weights, IN_FULL // 2)].ravel(),
        injections.family.ports[largest_first(injections.place_weights, IN_FULL // 2), 0],
        around[screen.likest_together(step.response.across(branches), groups, IN_FULL)],
        np.array([bus for bus, _ in hypotheses.lost_voltages], np.int64),
    ]
    return np.unique(np.concatenate(found))


def _whole_equipment(
    network: Sensitivity, buses: Ints, priors: Priors, hypotheses: Hypotheses, time_s: float, parameters: Parameters
) -> list[Family]:
    """At these buses, and wherever a fault, a meter or a plan points."""
    branches = np.concatenate([_standing_out(priors.tripping * priors.evidence), *map(network.equipment.at_bus, buses)])
    cleared = np.union1d(buses, _standing_out(priors.bus_cleared))
    chances = equipment_priors(
        network, np.unique(branches).tolist(), cleared.tolist(), priors, hypotheses, time_s, parameters
    )
    return [equipment_opening(network, chances, priors, hypotheses, parameters)] if chances else []


def _standing_out(priors: Floats) -> Ints:
    best = largest_first(priors, 2 * IN_FULL)
    return np.asarray(best[priors[best] > IN_FULL * priors.mean()])


def _coinciding(step: Step, screen: Screen, lines: Fit, priors: Priors, parameters: Parameters) -> tuple[Ints, Floats]:
    """The pairs of branches that may have opened together, (pairs, 2), and their priors.

    Two that meet at a bus often go together. Other pairs are a coincidence.
    """
    model, at, opening = step.response.network.model, lines.family.branches[:, 0], priors.opening
    pairs = screen.pairs(lines, np.flatnonzero((opening[at] > 0) & ~model.topology.radial_tree.radial[at]))
    pairs = pairs[~model.topology.splitting(pairs)]  # which look like losing what lies beyond them
    ends = model.grid.branches.ends[pairs]
    meet = (ends[:, 0, :, None] == ends[:, 1, None, :]).any(axis=(1, 2))
    partners = max(int(np.count_nonzero(opening)), 1)
    beside = 4 * partners / len(model.grid.buses)
    company = meet / beside + 1 / partners
    return pairs, parameters.rates.rare * np.sqrt(opening[pairs].prod(axis=1)) * company


def _stuck_breakers(step: Step, lines: Fit, priors: Priors, share: float) -> tuple[Ints, Floats]:
    """A stuck breaker leaves the fault to the others at its bus, which opens a second branch there half the time."""
    network, opening, found = step.response.network, priors.opening, dict[tuple[int, int], float]()
    ends, topology = network.model.grid.branches.ends, network.model.topology
    meshed = (opening > 0) & network.model.in_service & ~topology.radial_tree.radial
    likely = largest_first(opening * priors.evidence, IN_FULL // 2)
    for first in np.union1d(likely, lines.family.branches[largest_first(lines.place_weights, 2), 0]).tolist():
        beside = np.flatnonzero(np.isin(ends, ends[first]).any(axis=1) & meshed & (np.arange(len(ends)) != first))
        for second in beside.tolist() if share and meshed[first] else ():
            chance = (opening[first] + opening[second]) * share / (1 - share) / len(beside) / 2
            found[min(first, second), max(first, second)] = chance
    pairs, chances = np.array(list(found), np.int64).reshape(-1, 2), np.array(list(found.values()))
    kept = ~topology.splitting(pairs)  # two that strand a bus are that bus
    return pairs[kept], chances[kept]
