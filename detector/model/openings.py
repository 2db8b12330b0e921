"""What may happen to branches that the model has closed. Each cause is a current into the network as it was."""

from collections.abc import Iterator

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.model.faults import line_faults
from detector.model.hypothesis import Family, Hypothesis, Kind, any_phase, times
from detector.model.priors import Priors
from detector.network.impedance import ImpedanceModel
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

LARGEST_GAIN = 1e6  # beyond it a branch leads to nothing but leakage, and its injection would be all rounding
FLOWS_THOUGH_OPEN = 1e-8  # that a meter shows load current at an end that has opened
ONE_POLE = 1 / 3  # of the step that opening all three makes


def switching_gain(model: ImpedanceModel, branches: Ints, removed: Complexes | None = None) -> Complexes:
    """(branches, 2, 2): from the currents that an admittance draws to the injection that stands for removing it.

    That is (I − Y Z)⁻¹, with Z the network's impedance at its two ends. Y is by default the whole branch's.
    """
    removed = model.grid.branches.admittance_pu[branches] if removed is None else removed
    loop = np.eye(2) - removed @ model.thevenin_pu[branches]
    loop[np.abs(np.linalg.det(loop)) < 1 / LARGEST_GAIN] = np.eye(2)
    return np.asarray(np.linalg.inv(loop), np.complex128)


def on_branches(network: Sensitivity, at: Ints, priors: Priors, parameters: Parameters) -> Family:
    """The ports are the two terminals, then the voltages beside them."""
    sizes, rates, flow = parameters.sizes, parameters.rates, np.abs(network.currents[at, 0])
    gain, sigma = switching_gain(network.model, at), _current_sigma(network, at, parameters)
    whole, unit = times(gain, network.currents[at]), times(gain, network.model.series_direction[at])
    # A closed model that was fitted to an open line's flows knows less of that line than it claims.
    unsure = np.hypot(sizes.rough * flow, sigma)
    found = []
    for share, ends, mean, direction in _open_states(network, at, whole, unit, rates.one_end):
        possible = np.where(priors.live[at][:, ends].any(axis=1), FLOWS_THOUGH_OPEN, 1.0)
        prior = priors.opening[at] * priors.evidence[at] * share * possible
        found += [
            Hypothesis(Kind.LINE, prior * (1 - sizes.tail_share), mean, any_phase(direction, sigma)),
            Hypothesis(Kind.LINE, prior * sizes.tail_share, mean, any_phase(direction, sizes.tail_factor * sigma)),
            Hypothesis(Kind.CLOSING, priors.closing[at] * share, -mean, any_phase(direction, unsure)),
        ]
    one_pole = sizes.rough * ONE_POLE * whole, *any_phase(unit, ONE_POLE * sigma)
    found += [
        Hypothesis(Kind.LINE, priors.opening[at] * rates.rare, ONE_POLE * whole, one_pole),
        _unmodelled(priors.unmodelled[at], any_phase(unit, flow + sigma), parameters),
        _tap_changes(network, at, priors.others, parameters),
        *line_faults(network, at, priors.fault_on_branch[at], unit, 1, parameters),
    ]
    return Family(np.hstack([network.terminals[at], network.line_side_ports[at]]), at[:, None], found)


def _open_states(
    network: Sensitivity, at: Ints, whole: Complexes, unit: Complexes, one_end: float
) -> Iterator[tuple[Floats | float, list[int], Complexes, Complexes]]:
    """The share, the open ends, the injection and the series direction of each way to be open.

    With one end open the line still draws its charging current at the other. A voltage on the line's side of the open
    end then reads V − j / Y, where j is the injection there and Y that end's own admittance.
    """
    table = network.model.grid.branches
    admittance, volts = table.admittance_pu[at], network.volts[table.ends[at]]
    yield 1 - 2 * one_end, [0, 1], whole, unit
    for end, other in ((0, 1), (1, 0)):
        charging = table.open_ended_pu[at, other]
        removed, drawn = admittance.copy(), network.currents[at]
        removed[:, other, other] -= charging
        drawn[:, other] -= charging * volts[:, other]
        mean = times(switching_gain(network.model, at, removed), drawn)
        chance = network.line_side_chance[at, end]
        yield one_end * (1 - chance), [end], mean, unit
        if chance.any():
            reading = -np.outer(1 / (admittance[:, end, end] * volts[:, end]), np.eye(2)[end])
            left, along = (np.hstack([each, each[:, end, None] * reading]) for each in (mean, unit))
            yield one_end * chance, [end], left, along


def tap_priors(model: ImpedanceModel, parameters: Parameters) -> Floats:
    transformers = model.grid.branches.is_transformer & model.in_service
    return np.asarray(transformers * parameters.rates.tap / max(int(transformers.sum()), 1))


def _tap_changes(network: Sensitivity, at: Ints, factor: float, parameters: Parameters) -> Hypothesis:
    """A change ε of the ratio sends ε Y V through the transformer, and leaves ε times its current over at one end.

    That current is the one after the step, which the step itself may change by up to ε Y V.
    """
    table, step = network.model.grid.branches, parameters.sizes.tap
    drawn = step * times(table.admittance_pu[at] * [[2, 1], [1, 0]], network.volts[table.ends[at]])
    left_over = step * (np.abs(drawn[:, 1]) + network.current_sigma_pu[at])
    at_one_end = any_phase(np.tile([1.0 + 0j, 0], (len(at), 1)), left_over)
    spread = drawn, 1j * parameters.errors.branch * drawn, *at_one_end
    return Hypothesis(Kind.TAP, factor * tap_priors(network.model, parameters)[at], 0 * drawn, spread)


def pairs_opening(
    network: Sensitivity, pairs: Ints, prior: Floats, priors: Priors, parameters: Parameters
) -> Iterator[Family]:
    """`pairs` is (places, 2). Both opened. Or one did, and the other had been open all along, unknown to the model."""
    model, table = network.model, network.model.grid.branches
    buses = table.ends[pairs].reshape(-1, 4)
    admittance = np.zeros((len(pairs), 4, 4), np.complex128)
    admittance[:, :2, :2], admittance[:, 2:, 2:] = table.admittance_pu[pairs.T]
    distinct, place = np.unique(buses, return_inverse=True)
    loop = np.eye(4) - admittance @ model.columns(distinct)[buses[:, :, None], place.reshape(-1, 1, 4)]
    whole = np.abs(np.linalg.det(loop)) > 1 / LARGEST_GAIN
    gain = np.linalg.inv(np.where(whole[:, None, None], loop, np.eye(4))).astype(np.complex128)
    spread, free = list[Complexes](), list[Complexes]()
    for index, at in enumerate(pairs.T):
        unit = times(gain[:, :, 2 * index : 2 * index + 2], model.series_direction[at])
        spread += any_phase(unit, np.sqrt(2) * _current_sigma(network, at, parameters))
        free += any_phase(unit, np.abs(network.currents[at, 0]))
    possible = (
        np.where(priors.live[pairs].any(axis=2), FLOWS_THOUGH_OPEN, 1.0) * priors.evidence[pairs] * whole[:, None]
    )
    mean = times(gain, network.currents[pairs].reshape(-1, 4))
    ports = network.terminals[pairs].reshape(-1, 4)
    both = Hypothesis(Kind.LINE, prior * possible.prod(axis=1), mean, tuple(spread))
    yield Family(ports, pairs, [both, _unmodelled(prior * whole * priors.others, tuple(free), parameters)])

    # Each pair twice, with either branch first as the one that opened.
    opened, out = np.vstack([pairs, pairs[:, ::-1]]).T
    mean = np.vstack([mean, np.roll(mean, 2, axis=1)])
    ports = np.vstack([ports, np.roll(ports, 2, axis=1)])
    mean[:, 2:] -= times(switching_gain(model, out), network.currents[out])
    own = tuple(np.vstack([spread[part], np.roll(spread[2 + part], 2, axis=1)]) for part in (0, 1))
    chance = priors.opening[opened] * possible.T.ravel() * network.status_doubt[out]
    yield Family(ports, opened[:, None], [Hypothesis(Kind.LINE, chance, mean, own)])


def _unmodelled(prior: Floats, spread: tuple[Complexes, ...], parameters: Parameters) -> Hypothesis:
    """Where something switches that the model lacks, the model is also further off than usual."""
    return Hypothesis(Kind.UNEXPLAINED, prior, 0 * spread[0], spread, error_factor=parameters.sizes.tail_factor)


def _current_sigma(network: Sensitivity, at: Ints, parameters: Parameters) -> Floats:
    own = parameters.sizes.opening * np.abs(network.currents[at, 0])
    return np.asarray(np.hypot(network.current_sigma_pu[at], own))
