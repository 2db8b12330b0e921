"""Switching that moves flows and opens no line: a bus is split in two, or a series capacitor is bypassed."""

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, subsets
from detector.grid.model import JUMPER_PU
from detector.model.hypothesis import Cause, Family, Hypothesis, Kind, any_phase, times
from detector.model.openings import current_sigma, switching_gain
from detector.model.priors import Priors
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

MOST_MOVED = 7  # of a bus's branches, those that are tried on either half. The others count as part of its load
FEWEST_BRANCHES = 3  # of a bus that has two sections


def bypasses(network: Sensitivity, priors: Priors, parameters: Parameters) -> Family | None:
    """A capacitor gives way to a jumper, as often as a line opens, or comes back. A meter on it reads their sum."""
    model, table, rates = network.model, network.model.grid.branches, parameters.rates
    at = network.near_branches[(table.is_series_capacitor & model.in_service)[network.near_branches]]
    if not len(at):
        return None
    direction = model.series_direction[at]
    change = 1 / table.impedance_pu[at] - 1 / (1j * JUMPER_PU)
    removed = change[:, None, None] * direction[:, :, None] * direction.conj()[:, None, :]
    unit = times(switching_gain(model, at, removed), direction * (change * table.impedance_pu[at])[:, None])
    mean = unit * (network.currents[at, 1] / direction[:, 1])[:, None]
    prior = priors.others * rates.line / np.count_nonzero(model.in_service) * np.ones(len(at))
    bypassed = network.altered_pu[at] > 0
    sigma = current_sigma(network, at, parameters)
    rough = any_phase(unit, np.hypot(sigma, parameters.sizes.rough * np.abs(network.currents[at, 1])))
    forms = [
        Hypothesis(Kind.BYPASS, prior * ~bypassed, mean, any_phase(unit, sigma)),
        Hypothesis(Kind.BYPASS, prior * parameters.sizes.tail_share, mean / 2, rough),  # one segment of the bank
        Hypothesis(Kind.REINSERTION, np.where(bypassed, priors.others * rates.returning, prior), -mean, rough),
    ]
    return Family(network.terminals[at], at[:, None], forms)


def bus_splits(network: Sensitivity, buses: Ints, priors: Priors, parameters: Parameters) -> Family | None:
    """Some branches and a share of the load move to a second half, whose voltage differs by δ. Or they move back.

    That is the current −Y δ into the ends of each that moved, with δ such that none is left to pass between the halves.
    The ports are the bus, one that does nothing, and then the ends of its branches.
    """
    model, table, rates = network.model, network.model.grid.branches, parameters.rates
    found = {bus: at for bus in buses.tolist() if len(at := _strongest(network, bus)) >= FEWEST_BRANCHES}
    if not found:
        return None
    buses, width = np.array(list(found)), max(map(len, found.values()))
    at = np.array([np.resize(each, width) for each in found.values()])
    real = np.arange(width) < np.array([len(each) for each in found.values()])[:, None]
    side = (table.to_bus[at] == buses[:, None]).astype(np.int64)
    moved = subsets(width)

    columns, rows = table.admittance_pu[at, :, side], table.admittance_pu[at, side, :]
    impedance = model.among(table.ends[at].reshape(len(at), -1)).reshape(len(at), width, 2, width, 2)
    loops = np.eye(width) * table.admittance_pu[at, side, side][:, None]
    loops -= np.einsum("pbi,pbicj,pcj->pbc", rows, impedance, columns)
    stiffness = np.einsum("hb,pbc,hc->ph", moved, loops, moved) + 1e-12
    # (places, subsets, ports): the injection for each unit of current that passed between the halves.
    units = (moved[:, :, None] * columns[:, None] / stiffness[..., None, None]).reshape(*stiffness.shape, -1)
    units = np.pad(units, ((0, 0), (0, 0), (2, 0)))

    load = -(network.currents[at, side] * real).sum(axis=1, keepdims=True)
    passed = network.currents[at, side] @ moved.T + load / 2
    variances = current_sigma(network, at, parameters) ** 2 * real
    sigmas = np.sqrt(np.minimum(variances @ moved.T, variances @ ~moved.T))
    shares = _shares(network, at, real, network.currents[at, side], parameters)
    prior = priors.others * rates.bus_split * (1 - network.equipment.no_breakers[buses]) / len(network.volts)
    is_split = (network.altered_pu[at] > 0).all(axis=1)
    joining = np.where(is_split, priors.others * rates.returning, prior)
    forms = []
    for subset in np.flatnonzero(shares.any(axis=0)).tolist():
        unit, share = units[:, subset], shares[:, subset]
        mean = unit * passed[:, subset, None]
        spread = *any_phase(unit, sigmas[:, subset]), unit * load / 2
        forms.append(Hypothesis(Kind.BUS_SPLIT, prior * share, mean, spread))
        forms.append(Hypothesis(Kind.BUS_JOIN, joining * share, -mean, (*spread, parameters.sizes.rough * mean)))
    # The bus may not be as the model has it. Its halves then differ in a way that is only known to be at that bus.
    sizes_pu = np.sqrt((shares * np.abs(passed) ** 2).sum(axis=1))
    alone = units[:, 2 ** np.arange(width) - 1] * real[..., None]
    free = tuple(part for unit in alone.swapaxes(0, 1) for part in any_phase(unit, sizes_pu))
    usual = parameters.sizes.tail_share * (shares.sum(axis=1) > 1 / 2)
    forms.append(Hypothesis(Kind.BUS_SPLIT, prior * usual, 0 * free[0], free))
    ends = np.where(real[..., None], network.terminals[at], network.idle_port).reshape(len(at), -1)
    ports = np.column_stack([buses, np.full(len(at), network.idle_port), ends])
    return Family(ports, np.zeros((len(at), 0), np.int64), forms)


def _strongest(network: Sensitivity, bus: int) -> Ints:
    """Its branches in service, with the spurs last."""
    model, at = network.model, network.equipment.at_bus(bus)
    at = at[model.in_service[at]]
    order = np.lexsort((np.abs(model.grid.branches.impedance_pu[at]), model.topology.radial_tree.radial[at]))
    return np.asarray(at[order[:MOST_MOVED]])


def _shares(network: Sensitivity, at: Ints, real: Bools, currents: Complexes, parameters: Parameters) -> Floats:
    """(places, subsets): of each way to split a bus, in which each half has a way to the grid.

    A half with one way and little else is rare. It all but stops that line's current, as opening its end would.
    """
    meshed = real & ~network.model.topology.radial_tree.radial[at]
    moved = subsets(at.shape[1])
    possible, usual = ~(~real @ moved.T), np.ones((len(at), len(moved)), np.bool_)
    for half in (moved.T, ~moved.T):
        ways, branches = meshed * 1 @ half, real * 1 @ half
        through, on_spurs = (np.abs(currents * each @ half) for each in (meshed, real & ~meshed))
        possible &= ways > 0
        usual &= (ways > 1) | ((branches > 1) & (on_spurs > parameters.sizes.rough * through))
    usual &= possible
    shares = usual / np.maximum(usual.sum(axis=1, keepdims=True), 1)
    return np.asarray(
        shares + parameters.rates.rare * (possible & ~usual) / 2 ** (real & ~meshed).sum(axis=1, keepdims=True)
    )


def altered_sizes_pu(cause: Cause) -> dict[int, float]:
    """As `Belief.altered_pu`, for the branches that this cause changes or puts back."""
    if cause.fitted is None or cause.bus is None:
        return {}
    network, currents = cause.fitted.network, np.abs(cause.fitted.currents)
    lasting = cause.kind in (Kind.BYPASS, Kind.BUS_SPLIT)
    if cause.element is not None:
        return {cause.element.first: lasting * float(currents[0])}
    admittances = 1 / np.abs(network.model.grid.branches.impedance_pu)
    at = _strongest(network, cause.bus)
    apart_pu = float((currents[2::2][: len(at)] / admittances[at]).max())
    return {branch: lasting * apart_pu * admittances[branch] for branch in network.equipment.at_bus(cause.bus).tolist()}
