"""How likely each branch is to switch, before its pattern is looked at."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Floats, Ints
from detector.step import causes
from detector.step.causes import Outage, Place
from detector.step.fault import Fault
from detector.step.lens import Lens
from detector.step.shortlist import effort

RETURN_SHARE, QUICK_RETURN_SHARE, QUICK_RETURN_S = 0.3, 3.0, 2.0
CLOSING_SHARE = 0.03  # of all the branches that the model itself has open
EXPECTED_SHARE = 30.0  # of a branch that we were told would switch
# After a fault: a line opened, it cleared with nothing opened, and the factor on every other cause.
TRIP_AFTER_FAULT, CLEARED_FAULT, OTHER_AFTER_FAULT = 0.6, 0.35, 0.01
RIVAL, RIVAL_AFTER_FAULT = 0.02, 1.0  # the odds, against a line's, of an unknown cause that leaves the same errors


@dataclass(frozen=True)
class Context:
    """What is known apart from the step itself."""

    time_s: float
    event_odds: float  # of a step on any one frame
    devices: Ints  # a label for each of the step's sensors
    watched_buses: Ints  # of every sensor in use
    dark_buses: Ints  # of the sensors that lost their voltage at the step
    outages: list[Outage]
    expected: set[int]
    suspected: dict[int, float]  # by branch: the chance that it opened in a recent step that raised no alarm
    witnessed: dict[int, float]  # by branch: how much likelier its measured current makes its opening


@dataclass(frozen=True)
class BranchPriors:
    """Each is (branches,)."""

    opening: Floats  # zero for those that cannot
    rival: Floats  # see `Place.rival_prior`
    returning: Floats  # it closes, though the model has it in service


def branch_priors(lens: Lens, fault: Fault | None, context: Context) -> BranchPriors:
    usual = _usual_priors(lens, fault, context)
    opening = usual.copy()
    for branch, factor in context.witnessed.items():
        opening[branch] *= factor
    opening[[branch for branch in context.expected if lens.network.in_service[branch]]] = EXPECTED_SHARE
    rival = np.minimum(opening, usual)  # a breaker or a current speaks for the line alone
    if fault is not None:
        return BranchPriors(opening, RIVAL_AFTER_FAULT * rival, np.zeros(len(opening)))
    returning = causes.UNKNOWN_OUTAGE * opening
    for branch, chance in context.suspected.items():
        returning[branch] += RETURN_SHARE * chance * (opening[branch] > 0)
    return BranchPriors(opening, RIVAL * rival, returning)


def _usual_priors(lens: Lens, fault: Fault | None, context: Context) -> Floats:
    """Of each branch opening, if nothing but the voltages is known.

    A radial branch with no sensor beyond it is left to the injection at its bus, which it cannot be told from.
    """
    network, spurs = lens.network, lens.network.spurs
    possible = network.in_service & (~spurs.radial | spurs.leading_to(context.watched_buses))
    possible &= network.island[network.grid.branches.from_bus] == network.island[lens.sensor_buses[0]]
    priors: Floats = np.full(len(possible), causes.SHARES["line"] / max(1, int(possible.sum())))
    if fault is not None:
        priors = fault.on_branch * TRIP_AFTER_FAULT / OTHER_AFTER_FAULT
    priors[spurs.leading_to(context.dark_buses)] += 0.05 * priors.sum()
    possible[[at for at, factor in context.witnessed.items() if factor > 1 and network.in_service[at]]] = True
    return np.asarray(priors * possible + 1e-300 * (not possible.any()))


def closings(lens: Lens, fault: Fault | None, context: Context) -> list[Place]:
    """The branches that the model has open and that may have closed."""
    network, places = lens.network, []
    for outage in context.outages:
        share = QUICK_RETURN_SHARE if context.time_s - outage.opened_s < QUICK_RETURN_S else RETURN_SHARE
        share *= 1.0 if fault is None else 0.1
        share = EXPECTED_SHARE if outage.branch in context.expected else share
        others = {other: p for other, (p, _) in outage.others.items() if p > effort(lens).least_other}
        if np.isin([outage.branch, *others], lens.near_branches).any():
            places.append(causes.closing(lens, outage.branch, share, outage))
            places += [causes.undoing(lens, outage, other, share * max(p, 0.02)) for other, p in others.items()]
    spare = np.setdiff1d(np.flatnonzero(~network.in_service), [outage.branch for outage in context.outages])
    nearest = spare[np.argsort(-np.abs(lens.across(spare)).max(axis=1), kind="stable")[: effort(lens).buses]].tolist()
    for branch in sorted({*nearest, *context.expected.intersection(spare.tolist())}):
        share = EXPECTED_SHARE if branch in context.expected else CLOSING_SHARE / len(spare)
        places.append(causes.closing(lens, branch, share, None))
    return places
