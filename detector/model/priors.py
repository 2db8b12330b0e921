"""The prior of each cause at each place, before any pattern is looked at."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from detector.arrays import Bools, Floats, Ints, bus_totals
from detector.model.context import Hypotheses
from detector.model.faults import BACKUP_S, FaultLocation
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

DEAD_TIME_S = 2.0  # of an automatic recloser
SECOND_END_S = 10.0  # by then the other end has followed the first, or the other poles have
LOST_BY_CHANCE = 1e-5  # that a voltage is lost at the very moment of a step that does not explain it


@dataclass(frozen=True)
class Priors:
    """All are (branches,) down to `others`, and (buses,) after it."""

    opening: Floats  # it was in service, whatever the model has, and opens
    open_ends: Floats  # (branches, 3): the shares of that for its from end alone, its to end alone, and both
    tripping: Floats  # the same for whatever it is part of, which may be radial
    closing: Floats  # it was open, whatever the model has, and closes
    unmodelled: Floats  # something that the model lacks switches beside it
    fault_on_branch: Floats  # a fault is still on
    evidence: Floats  # the likelihood ratio of what meters and lost voltages say of its opening
    metered: Floats  # that of its meters alone
    live: Bools  # (branches, 2): the ends whose meter still shows a current
    others: float  # the factor on the usual rates of what a fault does not cause
    fault_on_bus: Floats
    bus_factor: Floats  # on the usual rates of loads, plants and shunts
    bus_cleared: Floats  # if it has breakers, they all open
    heavy_fault: Floats | None  # a fault at it has had to be cleared. None with no fault

    def of_circuit(self, branches: list[int], inner_buses: list[int], one_end: float) -> float:
        """That these open, if they trip as one. A fault anywhere on them does it, and switching is as for one line."""
        if self.heavy_fault is None:
            return float(self.tripping[branches].max() * (1 - 2 * one_end))
        return float(self.tripping[branches].sum() + self.heavy_fault[inner_buses].sum())


def place_priors(
    network: Sensitivity, hypotheses: Hypotheses, time_s: float, fault: FaultLocation | None, parameters: Parameters
) -> Priors:
    """A radial branch with no channel on or beyond it is left to the injection at its bus, which looks the same.

    So is one of a plant's parallel links with no fault, whose opening would do little but turn that plant's rotor.
    """
    model, rates = network.model, parameters.rates
    table, island, tree = model.grid.branches, model.topology.island, model.topology.radial_tree
    watched = tree.leading_to(hypotheses.watched_buses) | network.metered
    in_island = (island[table.ends] == island[network.sensor_buses[0]]).all(axis=1)
    can_open = (~tree.radial | watched) & in_island & ~table.is_equivalent
    was_closed = np.where(model.in_service, 1 - network.status_doubt, network.status_doubt)
    was_closed[[branch for each in hypotheses.outages for branch in each.element.branches]] = 0.0
    was_open = (1 - was_closed) * (can_open | ~model.in_service)
    for element, chance in hypotheses.suspected.items():
        was_closed[list(element.branches)] *= 1 - min(chance, 1 - rates.no_trip)
    if fault is None:
        plant = network.equipment.plant_beyond
        told_apart = (plant < 0) | np.isin(plant, hypotheses.watched_buses) | network.metered
        priors = _without_fault(network, (can_open & told_apart) * was_closed, parameters)
    else:
        priors = _after_fault(network, can_open, was_closed * in_island, fault, parameters)

    out = max(int(np.count_nonzero(~model.in_service)), parameters.staleness.open_share * len(table))
    closing = rates.closing * was_open * np.where(table.is_transformer, rates.transformer, 1.0) / out
    for element, chance in hypotheses.suspected.items():
        closing[list(element.branches)] += rates.returning * chance
    for outage in hypotheses.outages:
        recent = time_s - outage.opened_s < DEAD_TIME_S
        closing[list(outage.element.branches)] = rates.reclosing if recent else rates.returning
    closing *= priors.others**2
    expected = [branch for element in hypotheses.expected for branch in element.branches]
    priors.opening[expected] = priors.tripping[expected] = rates.expected * was_closed[expected]
    closing[expected] = np.where(model.in_service[expected], closing[expected], rates.expected * was_open[expected])

    # A voltage that was lost at the step is a measurement too. A fault that is still on may also explain it.
    lost = lost_voltage_evidence(
        hypotheses, np.arange(len(table))[:, None], lambda bus: tree.leading_to(np.array([bus]))
    )
    faulted = hypotheses.may_be_fault * (1 + bool(hypotheses.lost_voltages) * rates.rare / LOST_BY_CHANCE)
    return replace(
        priors,
        closing=closing,
        evidence=lost,
        fault_on_branch=priors.fault_on_branch * faulted,
        fault_on_bus=priors.fault_on_bus * faulted,
    )


def lost_voltage_evidence(hypotheses: Hypotheses, sets: Ints, cut_off: Callable[[int], Bools]) -> Floats:
    """(sets,): the likelihood ratio for each set of branches opening. `cut_off` tells which of them feed a bus."""
    ratios = np.ones(len(sets))
    for bus, line_side in hypotheses.lost_voltages:
        explains = cut_off(bus) + sum(chance * (sets == branch).any(axis=1) for branch, chance in line_side.items())
        ratios *= 1 + np.minimum(explains, 1) / LOST_BY_CHANCE
    return np.minimum(ratios, LOST_BY_CHANCE**-2)


def fault_priors(network: Sensitivity, parameters: Parameters) -> tuple[Floats, Floats]:
    """Given that there is a fault, the probability that it is on each branch, and at each bus."""
    model, rates = network.model, parameters.rates
    table = model.grid.branches
    exposure = np.where(model.in_service, 1.0, network.status_doubt)
    exposure *= np.where(table.is_transformer | table.is_jumper, rates.transformer**2, 1.0)
    at_bus = np.full(len(network.volts), (1 - rates.line_faults) / len(network.volts))
    return exposure * rates.line_faults / max(exposure.sum(), 1), at_bus


def stuck_share(fault: FaultLocation, parameters: Parameters) -> float:
    """The chance that a breaker stuck. That opens a second branch in a ring, and else clears the bus."""
    return parameters.rates.stuck_breaker * (fault.duration_s > BACKUP_S)


def _usual_ends(branches: int, parameters: Parameters) -> Floats:
    one_end = parameters.rates.one_end
    return np.tile([one_end, one_end, 1 - 2 * one_end], (branches, 1))


def _without_fault(network: Sensitivity, closed: Floats, parameters: Parameters) -> Priors:
    """An outage beyond the boundary of a reduced model is an unknown current along one of the equivalent's links.

    Any section of a circuit may be switched by itself, as it has disconnectors where it has no breakers.
    """
    table, rates = network.model.grid.branches, parameters.rates
    each = rates.line / max(closed.sum(), 1)
    opening = each * closed * np.where(table.is_transformer, rates.transformer, 1.0)
    on_branch, at_bus = fault_priors(network, parameters)
    return Priors(
        opening=opening,
        tripping=opening.copy(),
        closing=np.zeros(len(table)),
        unmodelled=rates.unmodelled * opening + each * table.is_equivalent,
        fault_on_branch=rates.fault * on_branch * ~table.is_equivalent,
        evidence=np.ones(len(table)),
        metered=np.ones(len(table)),
        open_ends=_usual_ends(len(table), parameters),
        live=np.zeros(table.ends.shape, np.bool_),
        others=1.0,
        fault_on_bus=rates.fault * at_bus,
        bus_factor=np.ones(len(at_bus)),
        bus_cleared=np.full(len(at_bus), each * rates.rare),
        heavy_fault=None,
    )


def _after_fault(
    network: Sensitivity, can_open: Bools, closed: Floats, fault: FaultLocation, parameters: Parameters
) -> Priors:
    model, rates, size = network.model, parameters.rates, len(fault.at_bus)
    table = model.grid.branches
    # What lay beyond a faulted feeder is lost with it. So may be a load or an inverter that sagged.
    sagged = fault.sags**2 * np.abs(model.load_pu + model.infeed_pu)
    lost = rates.lost_with_fault * (fault.at_bus - fault.heavy + sagged / max(sagged.sum(), 1e-300))
    # A fault on a line beyond the boundary of a reduced model looks like one at the boundary.
    near = fault.at_bus + bus_totals(table.ends, fault.on_branch / 2, size)
    beyond = (near / np.maximum(bus_totals(table.ends, table.is_equivalent, size), 1))[table.ends].sum(axis=1)
    tripping = fault.opens * np.where(model.in_service, closed, closed > 0)
    # Each terminal of a circuit must open to clear its fault.
    opening = tripping * can_open * np.maximum(network.equipment.alone, rates.rare)
    stuck = stuck_share(fault, parameters)
    return Priors(
        opening=opening * (1 - stuck),
        tripping=tripping * (1 - stuck),
        closing=np.zeros(len(table)),
        unmodelled=rates.unmodelled * rates.no_trip * opening + beyond * table.is_equivalent,
        fault_on_branch=rates.fault_stays_on * fault.on_branch * model.in_service,
        evidence=np.ones(len(table)),
        metered=np.ones(len(table)),
        open_ends=_usual_ends(len(table), parameters),
        live=np.zeros(table.ends.shape, np.bool_),
        others=rates.rare,
        fault_on_bus=rates.fault_stays_on * fault.at_bus,
        bus_factor=rates.rare + lost * size,
        bus_cleared=rates.bus_cleared * fault.on_bus + stuck * bus_totals(table.ends, fault.on_branch / 4, size),
        heavy_fault=rates.bus_cleared * fault.on_bus,
    )
