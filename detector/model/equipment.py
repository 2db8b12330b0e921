"""Equipment that opens as one and cuts something off: a circuit of several branches, a bus, or a radial line.

Its live terminals stop feeding it. What lies behind them is taken to keep its voltage, as if fed from elsewhere. So
its loads and machines add nothing to the step, and nothing to the model's errors.
"""

from collections.abc import Iterable

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid.elements import Element, branches_of, padded
from detector.model.context import Hypotheses
from detector.model.hypothesis import Family, Hypothesis, Kind, any_phase, times
from detector.model.openings import FLOWS_THOUGH_OPEN, current_sigma, joint_gain, unmodelled
from detector.model.priors import SECOND_END_S, Priors, lost_voltage_evidence
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters


def equipment_priors(
    network: Sensitivity,
    branches: Iterable[int],
    buses: Iterable[int],
    priors: Priors,
    hypotheses: Hypotheses,
    time_s: float,
    parameters: Parameters,
) -> dict[Element, float]:
    """Of the circuits that these branches may be part of, of these buses, and of the rest of an alarmed circuit."""
    equipment, closed, rates = network.equipment, network.model.in_service, parameters.rates
    alarmed = branches_of(each.element for each in hypotheses.outages)
    found: dict[Element, float] = {}

    def add(element: Element, prior: float) -> None:
        kept = [each for each in element.branches if closed[each] or each in alarmed]
        alone = len(kept) == 1 and not network.model.topology.radial_tree.radial[kept[0]]  # it cuts nothing off
        if prior > 0 and closed[kept].any() and not alone:
            element = element if element.is_bus else Element.of(*kept)
            found[element] = found.get(element, 0.0) + prior

    for element, chance in dict.fromkeys(each for branch in branches for each in equipment.circuits(branch)):
        add(element, chance * priors.of_circuit(list(element.branches), equipment.inner_buses(element), rates.one_end))
    for bus in buses:
        element = equipment.bus(bus, closed)
        if len(element.branches) > 1:
            add(element, priors.bus_cleared[bus] * (1 - equipment.no_breakers[bus]))
        elif element.branches and priors.heavy_fault is not None:  # it is the end of its only line
            add(Element.of(element.first), priors.heavy_fault[bus])
    for outage in hypotheses.outages:
        rate = rates.reclosing if time_s - outage.opened_s < SECOND_END_S else rates.returning * rates.one_end
        for element, chance in equipment.circuits(outage.element.first):
            if not outage.element.is_bus and set(element.branches) > set(outage.element.branches):
                add(element, chance * rate * priors.others)
    return found


def equipment_opening(
    network: Sensitivity, chances: dict[Element, float], priors: Priors, hypotheses: Hypotheses, parameters: Parameters
) -> Family:
    """The ports are the two ends of each branch, the bus of each meter that is left with no supply, and a voltage."""
    model, sizes, table = network.model, parameters.sizes, network.model.grid.branches
    elements = list(chances)
    at = padded(elements)
    closed = (at >= 0) & model.in_service[at]
    cut_off = model.topology.cut_off(at, network.sensor_buses[0])
    dead = cut_off[np.arange(len(at))[:, None, None], table.ends[at]]
    feeds = closed[..., None] & ~dead
    gain, solvable = joint_gain(model, at, table.admittance_pu[at] * feeds[:, :, None, :])

    # The far ends of a bus's lines may stay closed, and go on charging them.
    is_bus = np.array([each.is_bus for each in elements])[:, None, None]
    charging = table.open_ended_pu[at] * network.volts[table.ends[at]] * feeds * is_bus / 2
    drawn = network.currents[at] * feeds
    mean = times(gain, (drawn - charging).reshape(len(at), -1))
    directions = model.series_direction[at] * feeds
    units = np.einsum("pikj,pkj->pki", gain.reshape(len(at), -1, *directions.shape[1:]), directions)
    fed = np.flatnonzero(feeds.any(axis=(0, 2)))
    sigmas, inflows = current_sigma(network, at[:, fed], parameters), directions[:, fed].sum(axis=2)
    lost_sigma = sizes.rough * np.abs(drawn.sum(axis=(1, 2)))
    usual, wide = (
        _current_errors(units[:, fed], each * sigmas, inflows, lost_sigma) for each in (1, sizes.tail_factor)
    )
    free = (part for each in fed for part in any_phase(units[:, each], np.abs(drawn[:, each]).max(axis=1)))
    charged = times(gain, charging.reshape(len(at), -1))
    ports = np.where(at[..., None] >= 0, network.terminals[at], network.idle_port).reshape(len(at), -1)
    ports, mean = _with_dead_meters(network, at, closed[..., None] & dead, ports, mean)
    # A voltage on a line's side of a cleared bus's breaker then jumps by about the drop along that line.
    fed_from_afar = dead & feeds[..., ::-1] & is_bus
    beside = network.line_side_ports[at].min(axis=(1, 2), where=fed_from_afar, initial=network.idle_port)
    drop_pu = np.abs(drawn * table.impedance_pu[at][..., None]).max(axis=(1, 2)) + sizes.tap
    ports = np.column_stack([ports, beside])
    jump = any_phase(np.tile(np.eye(ports.shape[1])[-1], (len(at), 1)), drop_pu)
    still_live = (network.line_side_chance[at] * fed_from_afar).sum(axis=(1, 2)) / 2

    prior = np.array(list(chances.values())) * solvable
    if priors.heavy_fault is None:
        terminals = np.where(feeds, table.ends[at], -1).reshape(len(at), -1)
        prior *= _shows_itself(elements, terminals, cut_off, hypotheses)
    lacking = unmodelled(prior * parameters.rates.unmodelled * priors.others, tuple(free), parameters)
    prior = prior * _evidence(network, elements, at, cut_off, still_live, priors, hypotheses)
    forms = [
        Hypothesis(Kind.LINE, prior * (1 - sizes.tail_share), mean, (charged, *usual, *jump)),
        Hypothesis(Kind.LINE, prior * sizes.tail_share, mean, (charged, *wide, *jump)),
        lacking,
    ]
    return Family(ports, at, forms, elements)


def _shows_itself(elements: list[Element], terminals: Ints, cut_off: Bools, hypotheses: Hypotheses) -> Bools:
    """What is fed from one bus looks just like the load or plant behind it. With no fault, it needs another sign."""
    meshed = ((terminals >= 0) & (terminals != terminals.max(axis=1, keepdims=True))).any(axis=1)
    lost = cut_off[:, [bus for bus, _ in hypotheses.lost_voltages]].any(axis=1)
    awaited = branches_of([*hypotheses.expected, *(each.element for each in hypotheses.outages)])
    return np.asarray(meshed | lost | [not awaited.isdisjoint(each.branches) for each in elements])


def _current_errors(units: Complexes, sigmas: Floats, inflows: Complexes, lost_sigma: Floats) -> list[Complexes]:
    """The spreads from each branch's current, whose `units` are (places, branches, ports).

    What flows in at all terminals together is what is cut off, which is known far better than each.
    """
    variance = (np.abs(sigmas * inflows) ** 2).sum(axis=1) + 1e-300
    shared = np.einsum("pk,pki->pi", sigmas**2 * inflows.conj() / variance[:, None], units)
    spread = [*any_phase(shared, np.minimum(np.sqrt(variance), lost_sigma))]
    for unit, sigma, inflow in zip(units.swapaxes(0, 1), sigmas.T, inflows.T, strict=True):
        spread += any_phase(unit - inflow[:, None] * shared, sigma)
    return spread


def _with_dead_meters(
    network: Sensitivity, at: Ints, dead: Bools, ports: Ints, mean: Complexes
) -> tuple[Ints, Complexes]:
    """A meter at a `dead` end falls to nothing. That is a current into its port, and out of its bus again."""
    buses = network.model.grid.branches.ends[at].reshape(ports.shape)
    metered = dead.reshape(ports.shape) & (ports != buses)
    currents = network.currents[at].reshape(ports.shape) * metered
    first = np.argsort(~metered, axis=1, kind="stable")[:, : metered.sum(axis=1).max()]
    beside = np.take_along_axis(np.where(metered, buses, network.idle_port), first, axis=1)
    return np.hstack([ports, beside]), np.hstack([mean + currents, -np.take_along_axis(currents, first, axis=1)])


def _evidence(
    network: Sensitivity,
    elements: list[Element],
    at: Ints,
    cut_off: Bools,
    still_live: Floats,
    priors: Priors,
    hypotheses: Hypotheses,
) -> Floats:
    """The likelihood ratio of what meters and voltages say of each opening, beyond the step.

    `still_live` is the chance that a voltage at a bus which it cuts off goes on being read.
    """
    ratios = np.where(at >= 0, priors.metered[at], 1.0).prod(axis=1)
    ratios[[any(priors.live[end] for end in each.ends) for each in elements]] = FLOWS_THOUGH_OPEN
    read = cut_off[:, network.sensor_buses[: network.channels.voltages]].sum(axis=1)
    ratios *= np.select([read == 0, read == 1], [1.0, np.maximum(still_live, FLOWS_THOUGH_OPEN)], FLOWS_THOUGH_OPEN)
    return np.asarray(ratios * lost_voltage_evidence(hypotheses, at, lambda bus: cut_off[:, bus]))
