"""What may have happened in the grid. Each is a current into a few ports of the network as it was."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.network.dc_flow import DcFlow
from detector.network.sensitivity import Sensitivity
from detector.parameters import FaultModel, ModelUncertainty, Priors, Ranking, Sizes
from detector.step.context import Outage
from detector.step.hypothesis import Family, Hypothesis, Kind

LARGEST_GAIN = 1e6  # beyond it a branch leads to nothing but leakage, and its injection would be all rounding


@dataclass(frozen=True)
class PlacePriors:
    """The first five are (branches,), and the others (buses,)."""

    opening: Floats  # zero for those that cannot
    evidence: Floats  # the likelihood ratio of what meters and lost voltages say of its opening
    unmodelled: Floats  # something that the model lacks switches beside it
    returning: Floats  # it closes, though the model has it in service
    fault_on_branch: Floats  # a fault is still on
    fault_on_bus: Floats
    shaken: Floats  # a machine swings far more than the others
    bus_factor: Floats  # on the priors of loads, plants and shunts
    unmodelled_pair: float  # the odds of two unknown currents beside a pair of lines, against those opening
    live_ends: tuple[tuple[int, int], ...] = ()  # a branch and its end, 0 or 1, whose meter still shows a current


def switching_gain(sensitivity: Sensitivity, branches: Ints, removed: Complexes | None = None) -> Complexes:
    """(branches, 2, 2): from the currents that an admittance draws to the injection that stands for removing it.

    The admittance is by default the whole branch's.
    """
    network = sensitivity.network
    removed = network.grid.branches.admittance_pu[branches] if removed is None else removed
    loop = np.eye(2) - removed @ network.thevenin_pu[branches]
    loop[np.abs(np.linalg.det(loop)) < 1 / LARGEST_GAIN] = np.eye(2)
    return np.asarray(np.linalg.inv(loop), np.complex128)


def on_branches(sensitivity: Sensitivity, at: Ints, priors: PlacePriors) -> Family:
    """Of branches that the model has closed. The ports are the two terminals, then the voltages beside them."""
    currents = sensitivity.currents[at]
    opening, sigma = (priors.opening * priors.evidence)[at], _current_sigma(sensitivity, at)
    gain = switching_gain(sensitivity, at)
    whole, unit = _times(gain, currents), _times(gain, sensitivity.network.series_direction[at])
    found, (size, spread) = [], Sizes.one_pole
    # A closed model that was fitted to an open line's flows knows less of that line than it claims.
    unsure = np.hypot(Sizes.closing_share * np.abs(currents[:, 0]), sigma)
    live = np.zeros((len(at), 2), np.bool_)
    for branch, end in priors.live_ends:
        live[at == branch, end] = True
    for share, ends, mean, direction in _open_states(sensitivity, at, whole, unit):
        possible = np.where(live[:, ends].any(axis=1), Priors.flows_though_open, 1.0) * opening * share
        for weight, factor in Sizes.current_mixture:
            found.append(Hypothesis(Kind.LINE, possible * weight, mean, _any_phase(direction, factor * sigma)))
        found.append(Hypothesis(Kind.CLOSING, priors.returning[at] * share, -mean, _any_phase(direction, unsure)))
    one_pole = (spread * whole, *_any_phase(unit, size * sigma))
    found.append(Hypothesis(Kind.LINE, priors.opening[at] * Priors.one_pole, size * whole, one_pole))
    for size in Sizes.unmodelled:
        anything = _any_phase(unit, size * (np.abs(currents[:, 0]) + sigma))
        found.append(_unmodelled(priors.unmodelled[at] / len(Sizes.unmodelled), anything))
    found.append(_tap_changes(sensitivity, at))
    found += _line_faults(sensitivity, at, priors.fault_on_branch[at], unit, FaultModel.positions_while_on)
    ports = np.hstack([sensitivity.terminals[at], sensitivity.line_side_ports[at]])
    return Family(ports, at[:, None], found)


def _tap_changes(sensitivity: Sensitivity, at: Ints) -> Hypothesis:
    """A change ε of the ratio sends ε Y V through the transformer, and leaves ε times its current over at one end.

    That current is the one after the step, which the step itself may change by up to ε Y V.
    """
    table, step = sensitivity.network.grid.branches, Sizes.tap_step
    drawn = step * _times(table.admittance_pu[at] * [[2, 1], [1, 0]], sensitivity.volts[table.ends[at]])
    left_over = step * (np.abs(drawn[:, 1]) + sensitivity.current_sigma_pu[at])
    spread = *_nearly_in_phase(drawn), *_any_phase(np.tile([1.0 + 0j, 0], (len(at), 1)), left_over)
    prior = table.is_transformer[at] * Priors.tap / max(int(np.count_nonzero(table.is_transformer)), 1)
    return Hypothesis(Kind.TAP, prior, 0 * drawn, spread)


def _open_states(
    sensitivity: Sensitivity, at: Ints, whole: Complexes, unit: Complexes
) -> Iterator[tuple[Floats | float, list[int], Complexes, Complexes]]:
    """The share, the open ends, the injection and the series direction of each way to be open.

    With one end open the line still draws its charging current at the other. A voltage on the line's side of the open
    end then reads V − j / Y, where j is the injection there and Y that end's own admittance.
    """
    table, currents = sensitivity.network.grid.branches, sensitivity.currents[at]
    admittance, volts = table.admittance_pu[at], sensitivity.volts[table.ends[at]]
    yield 1 - 2 * Priors.one_end, [0, 1], whole, unit
    for end, other in ((0, 1), (1, 0)):
        charging = table.open_ended_pu[at, other]
        removed, drawn = admittance.copy(), currents.copy()
        removed[:, other, other] -= charging
        drawn[:, other] -= charging * volts[:, other]
        mean, chance = _times(switching_gain(sensitivity, at, removed), drawn), sensitivity.line_side_chance[at, end]
        yield Priors.one_end * (1 - chance), [end], mean, unit
        if chance.any():
            reading = -np.outer(1 / (admittance[:, end, end] * volts[:, end]), np.eye(2)[end])
            left, along = (np.hstack([each, each[:, end, None] * reading]) for each in (mean, unit))
            yield Priors.one_end * chance, [end], left, along


def _line_faults(
    sensitivity: Sensitivity, at: Ints, prior: Floats, unit: Complexes, positions: int
) -> list[Hypothesis]:
    """A fault at the fraction m of a line draws 1 − m and m of its current from the ends.

    A current along the line takes up what lies between the positions, and much more of it an end that has opened.
    """
    network, found = sensitivity.network, []
    ends, direction = network.grid.branches.ends[at], network.series_direction[at]
    unit = np.where((network.in_service & ~network.topology.radial_tree.radial)[at, None], unit, direction)
    for position in (np.arange(positions) + 0.5) / positions:
        shares = np.array([1 - position, position])
        impedance = shares @ network.thevenin_pu[at] @ shares + network.grid.branches.impedance_pu[at] * shares.prod()
        bolted = -np.outer(sensitivity.volts[ends] @ shares / impedance, shares)
        for weight, size in FaultModel.line_sizes:
            drawn, between = np.abs(bolted.sum(axis=1)) * size, 0.5 / positions
            for share, along in (
                (1 - FaultModel.one_end_open, direction * between),
                (FaultModel.one_end_open, unit * FaultModel.open_end_share),
            ):
                spread = *_fault_spread(size * bolted), *_any_phase(along, drawn)
                found.append(Hypothesis(Kind.FAULT_ON, prior * weight * share / positions, size * bolted, spread))
    return found


def _bus_faults(sensitivity: Sensitivity, at: Ints, prior: Floats) -> list[Hypothesis]:
    bolted = -(sensitivity.volts[at] / sensitivity.network.own_impedance_pu[at])[:, None]
    return [
        Hypothesis(Kind.FAULT_ON, prior * weight, size * bolted, _fault_spread(size * bolted))
        for weight, size in FaultModel.bus_sizes
    ]


def _fault_spread(mean: Complexes) -> tuple[Complexes, ...]:
    return FaultModel.size_sigma * mean, 1j * FaultModel.phase_sigma * mean


def faults_on_branches(sensitivity: Sensitivity, at: Ints, prior: Floats) -> Family:
    network = sensitivity.network
    unit = _times(switching_gain(sensitivity, at), network.series_direction[at])
    return Family(
        sensitivity.terminals[at], at[:, None], _line_faults(sensitivity, at, prior[at], unit, FaultModel.positions)
    )


def faults_at_buses(sensitivity: Sensitivity, at: Ints, prior: Floats) -> Family:
    return Family(at[:, None], np.zeros((len(at), 0), np.int64), _bus_faults(sensitivity, at, prior[at]))


def pairs_opening(sensitivity: Sensitivity, pairs: Ints, prior: Floats, priors: PlacePriors) -> Family:
    """`pairs` is (places, 2)."""
    network, table = sensitivity.network, sensitivity.network.grid.branches
    buses, admittance = table.ends[pairs].reshape(-1, 4), np.zeros((len(pairs), 4, 4), np.complex128)
    admittance[:, :2, :2], admittance[:, 2:, 2:] = table.admittance_pu[pairs.T]
    distinct, place = np.unique(buses, return_inverse=True)
    loop = np.eye(4) - admittance @ network.columns(distinct)[buses[:, :, None], place.reshape(-1, 1, 4)]
    whole = np.abs(np.linalg.det(loop)) > 1 / LARGEST_GAIN
    gain = np.linalg.inv(np.where(whole[:, None, None], loop, np.eye(4))).astype(np.complex128)
    spread, free = list[Complexes](), list[Complexes]()
    for index, at in enumerate(pairs.T):
        unit = _times(gain[:, :, 2 * index : 2 * index + 2], sensitivity.network.series_direction[at])
        spread += _any_phase(unit, Sizes.pair_widening * _current_sigma(sensitivity, at))
        free += _any_phase(unit, np.abs(sensitivity.currents[at, 0]))
    prior, mean = prior * whole, _times(gain, sensitivity.currents[pairs].reshape(-1, 4))
    both = Hypothesis(Kind.LINE, prior * priors.evidence[pairs].prod(axis=1), mean, tuple(spread))
    return Family(
        sensitivity.terminals[pairs].reshape(-1, 4),
        pairs,
        [both, _unmodelled(prior * priors.unmodelled_pair, tuple(free))],
    )


def _unmodelled(prior: Floats, spread: tuple[Complexes, ...]) -> Hypothesis:
    return Hypothesis(Kind.UNEXPLAINED, prior, 0 * spread[0], spread, None, ModelUncertainty.unmodelled_factor)


def closings(
    sensitivity: Sensitivity, at: Ints, prior: Floats, tripping: Floats, outages: dict[int, Outage], time_s: float
) -> Family:
    """Of branches that the model has open. One that an alarm opened may also turn out to open further.

    `tripping` is the prior that one was in service after all, and has opened.
    """
    network, table = sensitivity.network, sensitivity.network.grid.branches
    direction, volts = network.series_direction[at], sensitivity.volts[table.ends[at]]
    gain = -switching_gain(sensitivity, at, -table.admittance_pu[at])
    alarmed = np.array([branch in outages for branch in at.tolist()])
    carried = np.array([outages[branch].current_pu if branch in outages else 0j for branch in at.tolist()])
    before = direction * (carried * np.exp(1j * np.angle(volts[:, 0])))[:, None]
    # Its charging current comes and goes with the first end to close and the last to open.
    charging = (0.5j * table.charging_pu[at] + table.from_shunt_pu[at] + table.to_shunt_pu[at])[:, None] * volts
    ends_apart = charging * [1, 0], charging * [0, 1]
    jump = (
        np.abs(sensitivity.currents[at] / np.diagonal(table.admittance_pu[at], axis1=1, axis2=2)) + Sizes.line_side_jump
    )
    found = []
    # If a line may have closed unseen, the angles across it say nothing of the current that it would take.
    doubted = (carried != 0) & [
        branch in outages and outages[branch].closed_chance > Ranking.possible for branch in at.tolist()
    ]
    angle_sigma = sensitivity.current_sigma_pu[at]
    as_before = np.where(doubted, 1.0, alarmed / 2)
    for weight, mean in ((1 - as_before, _times(gain, sensitivity.currents[at])), (as_before, -before)):
        sigma = Sizes.closing_share * np.abs(mean[:, 0]) + Sizes.closing_typical * network.typical_flow_pu * ~doubted
        # Across a line that has long been open, the standing state knows the angle.
        known = np.hypot(2 * Sizes.loop_sigma * np.abs(mean[:, 0]), np.abs(gain[:, 0] @ [1, -1]) * angle_sigma)
        sigma = np.where(alarmed, sigma, known)
        found.append(Hypothesis(Kind.CLOSING, prior * weight, mean, (*_any_phase(direction, sigma), *ends_apart)))
        for end in np.flatnonzero(sensitivity.line_side_chance[at].any(axis=0)).tolist():
            reading = _any_phase(np.tile(np.eye(4)[2 + end], (len(at), 1)), jump[:, end])
            share = prior * weight * sensitivity.line_side_chance[at, end]
            found.append(Hypothesis(Kind.CLOSING, share, mean, (*_any_phase(direction, sigma), *reading)))
    # It then carried what it would settle at if it closed, or, where the operating point has been bent to fit the
    # readings, what the voltages across it drive.
    driven = sensitivity.currents[at]
    taken = driven / DcFlow(network.grid).detours(at)[:, None]
    for mean in (taken, driven):
        unsure = Sizes.closing_share * np.abs(mean[:, 0]) + Sizes.closing_typical * network.typical_flow_pu
        spread = *_any_phase(direction, unsure), *ends_apart, (mean - taken) / 2
        found.append(Hypothesis(Kind.LINE, tripping / 2, mean, spread))
    further = _any_phase(direction, Sizes.reopening * sigma)
    recent = [branch in outages and time_s - outages[branch].opened_s < Priors.poles_apart_s for branch in at.tolist()]
    found.append(Hypothesis(Kind.REOPENING, prior * recent * Priors.reopening, before, further))
    for end, each in enumerate(ends_apart):
        jumping = _any_phase(
            np.tile(np.eye(4)[2 + end], (len(at), 1)), jump[:, end] * (sensitivity.line_side_chance[at, end] > 0)
        )
        found.append(Hypothesis(Kind.ENERGISING, prior / 2, -2 * each, (Sizes.closing_share * each, *jumping)))
        found.append(
            Hypothesis(Kind.REOPENING, prior * alarmed * Priors.one_end, 2 * each, (Sizes.closing_share * each,))
        )
    return Family(np.hstack([sensitivity.terminals[at], sensitivity.line_side_ports[at]]), at[:, None], found)


def runners_up_closing(sensitivity: Sensitivity, outage: Outage, others: Ints, prior: Floats) -> Family:
    """The branch that really opened was another candidate, and it returns."""
    currents = np.array([injection[:2] for _, injection in outage.others.values()])
    spread = _any_phase(sensitivity.network.series_direction[others], Sizes.closing_share * np.abs(currents[:, 0]))
    about = np.full((len(others), 1), outage.element.first)
    return Family(sensitivity.terminals[others], about, [Hypothesis(Kind.CLOSING, prior, -currents, spread)])


def at_buses(sensitivity: Sensitivity, at: Ints, priors: PlacePriors) -> Family:
    network, buses, volts = sensitivity.network, sensitivity.network.grid.buses, sensitivity.volts[at, None]
    plants = (network.machine_pu != 0) | (network.generation_pu != 0)
    bare_plant = plants[at] & (buses.load_pu[at] == 0) & (buses.shunt_pu[at] == 0)
    anywhere, flow = 1 / len(buses) / np.where(bare_plant, Priors.at_plant, 1), network.typical_flow_pu * volts
    found = _bus_faults(sensitivity, at, priors.fault_on_bus[at])

    def sizes(kind: Kind, prior: Floats, each: tuple[float, ...], mean: Complexes, *spread: Complexes) -> None:
        share = prior * priors.bus_factor[at] / len(each)
        found.extend(Hypothesis(kind, share, mean * size, tuple(size * part for part in spread)) for size in each)

    sizes(Kind.SHUNT, Priors.shunt * anywhere, Sizes.shunts, 0 * flow, *_nearly_in_phase(1j * flow))
    sizes(Kind.INJECTION, Priors.injection * anywhere, Sizes.injections, 0 * flow, flow, 1j * flow)
    drawn, share = (
        (buses.load_pu[at, None] / volts).conj(),
        (buses.load_pu[at] != 0) / max(int(np.count_nonzero(buses.load_pu)), 1),
    )
    sizes(Kind.LOAD, Priors.load * share, Sizes.loads, 0 * flow, drawn, 1j * Sizes.load_quadrature * drawn)
    sizes(
        Kind.LOAD,
        Priors.load * Priors.whole_load * share,
        (1.0,),
        drawn,
        Sizes.loop_sigma * drawn,
        1j * Sizes.loop_sigma * drawn,
    )
    for size in Sizes.shaken_rad:
        turned = 1j * size * sensitivity.machine_scale_pu[at, None] * volts
        prior = priors.shaken[at] / len(Sizes.shaken_rad)
        found.append(Hypothesis(Kind.SWING, prior, 0 * flow, (turned, 1j * Sizes.swing_flux * turned)))
    output, own = (
        (network.generation_pu[at, None] / volts).conj(),
        (network.machine_pu * network.own_impedance_pu)[at, None],
    )
    prior = Priors.generator * priors.bus_factor[at] * plants[at] / max(int(plants.sum()), 1) / len(Sizes.generators)
    for size in Sizes.generators:  # the units that trip take their admittance with them
        lost = -size * output / (1 - size * own)
        sigma = Sizes.generator_current[0] * lost + Sizes.generator_current[1] * size * flow
        found.append(Hypothesis(Kind.GENERATOR, prior, lost, (sigma, 1j * sigma)))
    return Family(at[:, None], np.zeros((len(at), 0), np.int64), found)


def _current_sigma(sensitivity: Sensitivity, at: Ints) -> Floats:
    return np.asarray(
        np.hypot(sensitivity.current_sigma_pu[at], Sizes.loop_sigma * np.abs(sensitivity.currents[at, 0]))
    )


def _any_phase(direction: Complexes, sigma: Floats) -> tuple[Complexes, ...]:
    return direction * sigma[:, None], direction * (1j * sigma[:, None])


def _nearly_in_phase(spread: Complexes) -> tuple[Complexes, ...]:
    return spread, 1j * Sizes.phase_sigma_rad * spread


def _times(matrices: Complexes, vectors: Complexes) -> Complexes:
    return np.asarray((matrices * vectors[:, None, :]).sum(axis=2))
