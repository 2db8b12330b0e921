"""What may happen to branches that the model has closed. Each cause is a current into the network as it was."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.model.faults import line_faults
from detector.model.hypothesis import Family, Hypothesis, Kind, any_phase, times
from detector.model.priors import Priors
from detector.network.impedance import ImpedanceModel
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

LARGEST_GAIN = 1e6  # beyond it a branch leads to nothing but leakage, and its injection would be all rounding
FLOWS_THOUGH_OPEN = 1e-8  # that a meter shows load current at an end that has opened
ONE_POLE = 3 / 7  # of the step that opening all three makes, with three times the impedance in zero sequence


def switching_gain(model: ImpedanceModel, branches: Ints, removed: Complexes | None = None) -> Complexes:
    """(branches, 2, 2): from the currents that an admittance draws to the injection that stands for removing it.

    That is (I − Y Z)⁻¹, with Z the network's impedance at its two ends. Y is by default the whole branch's.
    """
    removed = model.grid.branches.admittance_pu[branches] if removed is None else removed
    loop = np.eye(2) - removed @ model.thevenin_pu[branches]
    loop[np.abs(np.linalg.det(loop)) < 1 / LARGEST_GAIN] = np.eye(2)
    return np.asarray(np.linalg.inv(loop), np.complex128)


def joint_gain(model: ImpedanceModel, sets: Ints, removed: Complexes) -> tuple[Complexes, Bools]:
    """`switching_gain` for each set of k branches together, (sets, 2k, 2k), and whether it could be found."""
    count, width = sets.shape
    impedance = model.among(model.grid.branches.ends[sets].reshape(count, -1))
    loop = np.eye(2 * width) - (removed @ impedance.reshape(count, width, 2, -1)).reshape(impedance.shape)
    solvable = np.linalg.svd(loop, compute_uv=False)[:, -1] > 1 / LARGEST_GAIN
    return np.linalg.inv(np.where(solvable[:, None, None], loop, np.eye(2 * width))).astype(np.complex128), solvable


def on_branches(network: Sensitivity, at: Ints, priors: Priors, parameters: Parameters) -> Family:
    """The ports are the two terminals, then the voltages beside them."""
    sizes, rates, flow = parameters.sizes, parameters.rates, np.abs(network.currents[at, 0])
    gain, sigma = switching_gain(network.model, at), current_sigma(network, at, parameters)
    whole, unit = times(gain, network.currents[at]), times(gain, network.model.series_direction[at])
    # A closed model that was fitted to an open line's flows knows less of that line than it claims.
    unsure = np.hypot(sizes.rough * flow, sigma)
    found = []
    is_tie = network.equipment.is_bus_tie[at]
    for state in _open_states(network, at, whole, unit, priors.open_ends[at]):
        possible = np.where(priors.live[at][:, state.ends].any(axis=1), FLOWS_THOUGH_OPEN, 1.0)
        prior = priors.opening[at] * priors.evidence[at] * state.share * possible
        usual, wide = (any_phase(state.direction, each * sigma) for each in (1, sizes.tail_factor))
        end = state.ends[0] if len(state.ends) == 1 else None
        found += [
            Hypothesis(Kind.LINE, prior * ~is_tie * (1 - sizes.tail_share), state.mean, usual, open_end=end),
            Hypothesis(Kind.LINE, prior * ~is_tie * sizes.tail_share, state.mean, wide, open_end=end),
            Hypothesis(Kind.CLOSING, priors.closing[at] * state.share, -state.mean, any_phase(state.direction, unsure)),
        ]
    if is_tie.any():
        found.append(Hypothesis(Kind.BUS_SPLIT, priors.opening[at] * is_tie, whole, any_phase(unit, unsure)))
    one_pole = sizes.rough * ONE_POLE * whole, *any_phase(unit, ONE_POLE * sigma)
    found += [
        *partly_open(network, at, Kind.LINE, priors.opening[at] * ~is_tie * rates.rare, ONE_POLE * whole, one_pole),
        unmodelled(priors.unmodelled[at], any_phase(unit, flow + sigma), parameters),
        _tap_changes(network, at, priors.others, parameters),
        *line_faults(network, at, priors.fault_on_branch[at], unit, parameters),
    ]
    return Family(np.hstack([network.terminals[at], network.line_side_ports[at]]), at[:, None], found)


def partly_open(
    network: Sensitivity, at: Ints, kind: Kind, prior: Floats, mean: Complexes, spread: tuple[Complexes, ...]
) -> list[Hypothesis]:
    """Some poles switch. A voltage on the line's side of the gap then moves by about the gap's own."""
    chance = np.minimum(network.line_side_chance[at].sum(axis=1), 1.0)
    gap_pu = np.abs(mean[:, 0] * network.model.grid.branches.impedance_pu[at])
    jumps = (part for end in (2, 3) for part in any_phase(np.tile(np.eye(4)[end], (len(at), 1)), gap_pu))
    found = [Hypothesis(kind, prior * (1 - chance), mean, spread)]
    return [*found, Hypothesis(kind, prior * chance, mean, (*spread, *jumps))] if chance.any() else found


class _OpenState(NamedTuple):
    share: Floats
    ends: list[int]  # that are open
    mean: Complexes
    direction: Complexes  # the injection for each unit of series current


def _open_states(
    network: Sensitivity, at: Ints, whole: Complexes, unit: Complexes, shares: Floats
) -> Iterator[_OpenState]:
    """Each way to be open. `shares` are as `Priors.open_ends`.

    With one end open the line still draws its charging current at the other. A voltage on the line's side of the open
    end then reads V − j / Y, where j is the injection there and Y that end's own admittance.
    """
    table = network.model.grid.branches
    admittance, volts = table.admittance_pu[at], network.volts[table.ends[at]]
    yield _OpenState(shares[:, 2], [0, 1], whole, unit)
    for end, other in ((0, 1), (1, 0)):
        charging = table.open_ended_pu[at, other]
        removed, drawn = admittance.copy(), network.currents[at]
        removed[:, other, other] -= charging
        drawn[:, other] -= charging * volts[:, other]
        mean = times(switching_gain(network.model, at, removed), drawn)
        chance = network.line_side_chance[at, end]
        yield _OpenState(shares[:, end] * (1 - chance), [end], mean, unit)
        if chance.any():
            reading = -np.outer(1 / (admittance[:, end, end] * volts[:, end]), np.eye(2)[end])
            left, along = (np.hstack([each, each[:, end, None] * reading]) for each in (mean, unit))
            yield _OpenState(shares[:, end] * chance, [end], left, along)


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
    gain, whole = joint_gain(model, pairs, table.admittance_pu[pairs])
    spread, free = list[Complexes](), list[Complexes]()
    for index, at in enumerate(pairs.T):
        unit = times(gain[:, :, 2 * index : 2 * index + 2], model.series_direction[at])
        spread += any_phase(unit, np.sqrt(2) * current_sigma(network, at, parameters))
        free += any_phase(unit, np.abs(network.currents[at, 0]))
    possible = (
        np.where(priors.live[pairs].any(axis=2), FLOWS_THOUGH_OPEN, 1.0) * priors.evidence[pairs] * whole[:, None]
    )
    mean = times(gain, network.currents[pairs].reshape(-1, 4))
    ports = network.terminals[pairs].reshape(-1, 4)
    both = Hypothesis(Kind.LINE, prior * possible.prod(axis=1), mean, tuple(spread))
    yield Family(ports, pairs, [both, unmodelled(prior * whole * priors.others, tuple(free), parameters)])

    # Each pair twice, with either branch first as the one that opened.
    opened, out = np.vstack([pairs, pairs[:, ::-1]]).T
    mean = np.vstack([mean, np.roll(mean, 2, axis=1)])
    ports = np.vstack([ports, np.roll(ports, 2, axis=1)])
    mean[:, 2:] -= times(switching_gain(model, out), network.currents[out])
    own = tuple(np.vstack([spread[part], np.roll(spread[2 + part], 2, axis=1)]) for part in (0, 1))
    chance = priors.opening[opened] * possible.T.ravel() * network.status_doubt[out]
    yield Family(ports, opened[:, None], [Hypothesis(Kind.LINE, chance, mean, own)])


def unmodelled(prior: Floats, spread: tuple[Complexes, ...], parameters: Parameters) -> Hypothesis:
    """Where something switches that the model lacks, the model is also further off than usual."""
    return Hypothesis(Kind.UNEXPLAINED, prior, 0 * spread[0], spread, error_factor=parameters.sizes.tail_factor)


def current_sigma(network: Sensitivity, at: Ints, parameters: Parameters) -> Floats:
    own = parameters.sizes.opening * np.abs(network.currents[at, 0])
    return np.asarray(np.hypot(network.current_sigma_pu[at], own))
