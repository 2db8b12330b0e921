"""The posterior probability of each cause of a step."""

import math
from dataclasses import replace

import numpy as np

from detector.arrays import Floats
from detector.step import causes
from detector.step.evidence import Explanation, Whitener
from detector.step.fault import Fault, locate
from detector.step.fitting import (
    ERROR_SCALES,
    at_any_scale,
    fit_places,
    none_of_these,
    plain_fit,
    restless_rotors,
    without_pattern,
)
from detector.step.lens import Lens
from detector.step.measure import Step
from detector.step.priors import CLEARED_FAULT, OTHER_AFTER_FAULT, RIVAL, BranchPriors, Context, branch_priors, closings
from detector.step.shortlist import Shortlist, effort, shortlist
from detector.step.swing import with_swing

LEAST_EFFECT = 0.3  # a machine is tried as stiff if that would change the leading explanations' patterns by this share
SWING_AFTER_S = 0.1  # sooner than this the machines have hardly moved
DARK_BY_CHANCE = 1e-6  # that a sensor dies at the very moment of a step that did not cut it off


def weigh(lens: Lens, step: Step, fault: Fault | None, context: Context) -> list[Explanation]:
    """Best first. Each cause is weighed in the network as modelled, and again with one machine or another stiff."""
    noise = step.covariance + step.drifts.T @ step.drifts + restless_rotors(lens, step)
    priors = branch_priors(lens, fault, context)
    chosen = shortlist(lens, step, noise + (0 if fault is None else fault.aftermath), priors.opening, priors.returning)
    found = _in_network(lens, step, fault, context, priors, chosen, noise)
    first = merged(found)[0]
    plain = fault is None and len(first.branches) < 2 and first.probability > effort(lens).plain
    odds = {} if plain else _doubted_machines(lens, found)
    found = _scaled(found, 1 / (1 + sum(odds.values())))
    for bus, share in odds.items():
        other = lens.stiffened(bus)
        there = locate(other, step.excursion) if fault and step.excursion is not None else None
        priors = branch_priors(other, there, context)
        more = _in_network(other, step, there, context, priors, _leading(found, lens, bus), noise)
        found += _scaled(more, share / (1 + sum(odds.values())))
    if fault is None:
        found += _scaled(without_pattern(lens, step, noise, context.devices), context.event_odds)
    else:
        found.append(none_of_these(lens, step, noise + fault.aftermath))
    if len(context.dark_buses) and (fault or max(found, key=lambda item: item.log_weight).kind != "nothing"):
        cutting = lens.network.spurs.leading_to(context.dark_buses)
        found = [
            _favoured(item) if item.kind == "line" and cutting[list(item.branches)].any() else item for item in found
        ]
    if fault is None and step.after_s > SWING_AFTER_S:
        found = with_swing(found, step)
    return merged(found)


def _in_network(
    lens: Lens,
    step: Step,
    fault: Fault | None,
    context: Context,
    priors: BranchPriors,
    chosen: Shortlist,
    noise: Floats,
) -> list[Explanation]:
    aftermath = np.zeros_like(noise) if fault is None else fault.aftermath
    ends = lens.network.grid.branches.ends
    opening, branches = priors.opening, chosen.branches.tolist()
    places = [causes.opening(lens, at, opening[at], priors.rival[at], priors.returning[at]) for at in branches]
    places += [causes.at_bus(lens, bus) for bus in chosen.buses.tolist()]
    places += closings(lens, fault, context)
    for one, other in chosen.pairs if fault is None else ():  # after a fault, a second line would only fit the swings
        # Two that meet at a bus often go together. Other pairs are a coincidence.
        company = 0.1 * bool(set(ends[one]) & set(ends[other])) + 0.5 / np.count_nonzero(opening)
        prior = causes.PAIR_SHARE * (opening[one] + opening[other]) / opening.sum() * company
        if place := causes.opening_together(lens, (one, other), prior, RIVAL * prior):
            places.append(place)
    found = fit_places(lens, step, places, noise, aftermath)
    found = _scaled(found, context.event_odds if fault is None else OTHER_AFTER_FAULT)
    if fault is None:
        return [*found, Explanation("nothing", plain_fit(step, noise))]
    alone = at_any_scale(step, [Whitener(noise + scale**2 * aftermath) for scale in ERROR_SCALES])
    found.append(Explanation("unexplained", alone + math.log(CLEARED_FAULT)))
    return [replace(item, kind="fault", bus=fault.bus) if item.kind == "unexplained" else item for item in found]


def _doubted_machines(lens: Lens, found: list[Explanation]) -> dict[int, float]:
    """The buses of the machines whose stiffness would change the leading explanations most, with their odds."""
    ranked, odds = sorted(found, key=lambda item: -item.log_weight), lens.network.stiffness_odds
    effect = np.zeros(len(odds))
    for item in [item for item in ranked if item.lens][:4]:
        effect += lens.stiffness_effect(lens.response(item.ports, item.currents)) / (
            np.linalg.norm(item.predicted) + 1e-300
        )
    buses = np.argsort(-effect * np.sqrt(odds), kind="stable")[: effort(lens).stiff_machines].tolist()
    return {bus: float(odds[bus]) for bus in buses if odds[bus] and effect[bus] > LEAST_EFFECT}


def _leading(found: list[Explanation], lens: Lens, stiff_bus: int) -> Shortlist:
    """The best places so far, and the branches at the stiff machine, whose pattern it changes most."""
    ranked = [item for item in sorted(found, key=lambda item: -item.log_weight) if item.lens]
    most = effort(lens)
    buses = dict.fromkeys(item.bus for item in ranked if not item.branches)
    singles = dict.fromkeys(item.branches[0] for item in ranked if len(item.branches) == 1 and item.kind != "closing")
    pairs = list(dict.fromkeys((item.branches[0], item.branches[1]) for item in ranked if len(item.branches) == 2))[
        : most.pairs_again
    ]
    beside = np.flatnonzero((lens.network.grid.branches.ends == stiff_bus).any(axis=1))[: most.branches_again]
    branches = np.unique([*list(singles)[: most.branches_again], *beside, *(pairs[0] if pairs else ())]).astype(
        np.int64
    )
    return Shortlist(
        branches[lens.network.in_service[branches]], np.array(list(buses)[: most.buses_again], np.int64), pairs
    )


def _scaled(found: list[Explanation], share: float) -> list[Explanation]:
    return [replace(item, log_weight=item.log_weight + math.log(share)) for item in found]


def merged(found: list[Explanation]) -> list[Explanation]:
    """One for each cause, with its probability."""
    total = float(np.logaddexp.reduce([item.log_weight for item in found]))
    same: dict[object, list[Explanation]] = {}
    for item in sorted(found, key=lambda item: -item.log_weight):
        same.setdefault((item.kind, item.branches, item.bus, item.device), []).append(item)
    weights = [float(np.logaddexp.reduce([item.log_weight for item in items])) for items in same.values()]
    single = [
        replace(items[0], log_weight=weight, probability=math.exp(weight - total))
        for items, weight in zip(same.values(), weights, strict=True)
    ]
    return sorted(single, key=lambda item: -item.log_weight)


def _favoured(item: Explanation) -> Explanation:
    return replace(item, log_weight=item.log_weight - math.log(DARK_BY_CHANCE))
