"""What may happen to branches that the model has open."""

from collections.abc import Iterator

import numpy as np

from detector.arrays import Floats, Ints, largest_first
from detector.grid.elements import Element, branches_of, padded
from detector.model.context import Hypotheses, Outage
from detector.model.hypothesis import Family, Hypothesis, Kind, any_phase, times
from detector.model.openings import switching_gain
from detector.model.priors import SECOND_END_S, Priors
from detector.model.restorations import restorations
from detector.network.dc_flow import DcFlow
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

CONSIDERED = 64  # of the branches that a case has out, those that the channels see best


def closings(
    network: Sensitivity, priors: Priors, hypotheses: Hypotheses, time_s: float, parameters: Parameters
) -> Iterator[Family]:
    dead = ~network.model.is_supplied
    recent = branches_of(each.element for each in hypotheses.outages if time_s - each.opened_s < SECOND_END_S)
    just_opened = np.isin(np.arange(len(network.model.in_service)), list(recent))
    yield from restorations(network, dead, just_opened, priors, parameters)
    spare = np.flatnonzero(~network.model.in_service & ~dead[network.model.grid.branches.ends].any(axis=1))
    seen = np.abs(network.across(spare)).max(axis=1) * priors.closing[spare]
    if len(spare):
        at = np.sort(spare[largest_first(seen, CONSIDERED)])
        yield _open_branches(network, at, priors, hypotheses.outages, time_s, parameters)
    for outage in hypotheses.outages:
        others = [each for each in outage.others if set(each.branches).isdisjoint(outage.element.branches)]
        if others and np.isin(padded([outage.element, *others]), network.near_branches).any():
            yield _runners_up(network, outage, others, float(priors.closing[outage.element.first]), parameters)


def _open_branches(
    network: Sensitivity, at: Ints, priors: Priors, outages: list[Outage], time_s: float, parameters: Parameters
) -> Family:
    """Each may close. One that an alarm opened may open further, and any other may have been in service and opened."""
    model, table, rates, rough = network.model, network.model.grid.branches, parameters.rates, parameters.sizes.rough
    direction, volts, prior = model.series_direction[at], network.volts[table.ends[at]], priors.closing[at]
    carried, age_s, doubted = np.zeros(len(at), np.complex128), np.full(len(at), np.inf), np.zeros(len(at), np.bool_)
    for outage in outages:
        own = np.isin(at, outage.element.branches)
        carried[own] = outage.current_pu * (len(outage.element.branches) == 1)
        age_s[own] = time_s - outage.opened_s
        doubted[own] = carried[own].any() and outage.closed_chance > parameters.policy.possible
    alarmed = np.isfinite(age_s)
    driven = network.currents[at]
    gain = switching_gain(model, at, -table.admittance_pu[at])
    taken = times(gain, driven)
    # Its charging current comes and goes with the first end to close and the last to open.
    charging = (0.5j * table.charging_pu[at] + table.from_shunt_pu[at] + table.to_shunt_pu[at])[:, None] * volts
    # What it carried. Half of the charging is counted, as it may have been open at one end only.
    series = carried * np.exp(1j * np.angle(volts[:, 0])) - charging[:, 0] / 2
    before = direction * series[:, None] + charging / 2
    ends_apart = charging * [1, 0], charging * [0, 1]
    # A voltage on its side of a breaker jumps as that closes.
    jump = np.abs(driven / np.diagonal(table.admittance_pu[at], axis1=1, axis2=2)) + parameters.sizes.tap / 4
    jump *= network.line_side_chance[at] > 0
    jumping = [any_phase(np.tile(np.eye(4)[2 + end], (len(at), 1)), jump[:, end]) for end in (0, 1)]
    least = parameters.sizes.shunt * model.typical_flow_pu

    def sigma(mean: Floats) -> Floats:
        return np.asarray(rough * mean + least * ~doubted)

    found = []
    # If a line may have closed unseen, the angles across it say nothing of the current that it would take.
    as_before = np.where(doubted, 1.0, (carried != 0) / 2)
    for weight, mean in ((1 - as_before, -taken), (as_before, -before)):
        # Across a line that has long been open, the standing state knows the angle.
        from_angle = np.abs(gain[:, 0] @ [1, -1]) * network.current_sigma_pu[at]
        known = np.hypot(2 * parameters.sizes.opening * np.abs(mean[:, 0]), from_angle)
        along = any_phase(direction, np.where(alarmed, sigma(np.abs(mean[:, 0])), known))
        found.append(Hypothesis(Kind.CLOSING, prior * weight, mean, (*along, *ends_apart)))
        for end in (0, 1):
            share = prior * weight * network.line_side_chance[at, end]
            found.append(Hypothesis(Kind.CLOSING, share, mean, (*along, *jumping[end])))
    # In service, it carried what it would settle at if it closed. Or, where the operating point has been bent to fit
    # the readings, what the voltages across it drive.
    settled = driven / DcFlow(model.grid).detours(at)[:, None]
    for mean in (settled, driven):
        spread = *any_phase(direction, sigma(np.abs(mean[:, 0]))), *ends_apart, (mean - settled) / 2
        found.append(Hypothesis(Kind.LINE, priors.opening[at] / 2, mean, spread))
    further = any_phase(direction, 2 * sigma(np.abs(carried)))
    found.append(Hypothesis(Kind.REOPENING, prior * (age_s < SECOND_END_S) * rates.rare, before, further))
    for end, each in enumerate(ends_apart):  # a dead line is seldom closed at both ends at once
        found.append(Hypothesis(Kind.ENERGISING, prior, -2 * each, (rough * each, *jumping[end])))
        found.append(Hypothesis(Kind.REOPENING, prior * alarmed * rates.one_end, 2 * each, (rough * each,)))
    return Family(np.hstack([network.terminals[at], network.line_side_ports[at]]), at[:, None], found)


def _runners_up(
    network: Sensitivity, outage: Outage, others: list[Element], prior: float, parameters: Parameters
) -> Family:
    """What really opened was one of the alarm's `others`, and it returns."""
    at = padded(others)
    chances = np.maximum([outage.others[each][0] for each in others], parameters.rates.rare)
    currents = np.zeros((len(at), 2 * at.shape[1]), np.complex128)
    for row, each in zip(currents, others, strict=True):
        row[: 2 * len(each.branches)] = outage.others[each][1]
    spread = any_phase(currents, np.full(len(at), parameters.sizes.rough))
    about = np.tile(outage.element.branches, (len(at), 1))
    ports = network.terminals[at].reshape(currents.shape)
    return Family(ports, about, [Hypothesis(Kind.CLOSING, prior * chances, -currents, spread)])
