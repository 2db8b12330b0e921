"""How the errors of the grid's model would show in a step.

Each error is a current into a bus or along a branch, in proportion to the voltage that the event puts across it. Most
are Gaussian. A few may be gross: a machine is far stiffer than its data says, or a branch has the other status.
"""

from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first
from detector.measurements.channels import ChannelSet
from detector.model.response import Response
from detector.network.sensitivity import SOURCES
from detector.parameters.response import Errors


class ModelErrors(NamedTuple):
    """Of several events. Each error is a vector of 2 × channels."""

    gaussian: Floats  # (events, k, d): each at one sigma
    independent: Floats  # (events, d): the variance of each channel's own
    gross: Floats  # (events, j, d): the mean of each
    gross_odds: Floats  # (j,)


def proportional_variances(channels: ChannelSet, change: Complexes, own: Floats | float, general: float) -> Floats:
    """(..., 2 channels): independent at each, with sigmas that are shares of its own change and of the typical one."""
    squares = np.abs(change) ** 2
    return np.repeat(own**2 * squares + general**2 * channels.typical(squares), 2, axis=-1)


def model_errors(
    response: Response, moved: Complexes, patterns: Complexes, own: Ints, gain_sigma: Floats, sigma: Errors
) -> ModelErrors:
    """Each event has `moved` the buses' voltages, which makes its row of `patterns` at the channels.

    Its `own` branches, which switched, have no error. `gain_sigma` is that of each channel's own step.
    """
    network, model = response.network, response.network.model
    table, near = model.grid.branches, network.near_branches
    across = moved[:, table.from_bus[near]] / table.tap[near] - moved[:, table.to_bus[near]]
    across *= (near[:, None] != own[:, None, :]).all(axis=2)
    # With the other status, a branch would send `flipped` through itself and back through the rest of the grid.
    closed, impedance = model.in_service[near], table.impedance_pu[near]
    detour = model.thevenin_pu[near] @ [1, -1] @ [1, -1]
    doubt = network.status_doubt[near] * ~model.topology.radial_tree.radial[near]
    flipped = across / np.where(closed, impedance - detour + 1e-9, -impedance - detour) * (doubt > 0)
    # A bypass or a split bus leaves its branches in service with an impedance that is no longer known.
    own_sigma = np.where(network.altered_pu[near] > 0, 1.0, sigma.branch) * closed
    series = across * (np.hypot(own_sigma, sigma.doubt * np.sqrt(doubt)) / (impedance + detour * ~closed))
    stiff_odds = sigma.stiff * model.stiffness_odds
    stiff = -sigma.held * moved / model.own_impedance_pu * (stiff_odds > 0)
    machine = moved * (sigma.machine * model.machine_pu) - stiff * np.sqrt(stiff_odds) * sigma.doubt
    load_sigma_pu = sigma.load * model.load_pu + sigma.machine * model.infeed_pu

    lines, plants = _strongest(series, network.near_norm, SOURCES), _strongest(machine, network.norm, SOURCES)
    loads = _strongest(moved * load_sigma_pu, network.norm, SOURCES)
    doubted, stiffened = (
        _strongest(flipped, network.near_norm, SOURCES // 2),
        _strongest(stiff, network.norm, SOURCES // 4),
    )
    of_lines, of_plants, of_loads = response.across(near[lines]), response.unit(plants), response.unit(loads)
    load = moved[:, loads] * load_sigma_pu[loads]
    dependence = (moved[:, loads] / network.volts[loads]).real * (load_sigma_pu * network.volts)[loads]
    sources = [
        (of_plants, machine[:, plants]),
        (of_loads, dependence),  # a load that is no fixed admittance
        (of_loads, load),
        (of_plants, 1j * sigma.phase * machine[:, plants]),
        (of_lines, series[:, lines]),
        (of_lines, 1j * sigma.phase * series[:, lines]),
        (response.unit(stiffened), stiff[:, stiffened]),
        (response.across(near[doubted]), flipped[:, doubted]),
    ]
    each = [response.times(units, currents) for units, currents in sources]
    rotors = sigma.inertia * response.rotors.accelerations(moved)[:, :, None] * response.swung
    # All machines, all loads and all rotors may also be wrong in the same way.
    together = [errors.sum(axis=1, keepdims=True) for errors in (each[0], each[1], rotors)]
    seen = network.channels.remove_common_angle(patterns)
    return ModelErrors(
        np.concatenate([*each[:-2], rotors, *together], axis=1),
        proportional_variances(network.channels, seen, gain_sigma, sigma.general),
        np.concatenate(each[-2:], axis=1),
        np.concatenate([stiff_odds[stiffened], doubt[doubted]]),
    )


def _strongest(currents: Complexes, norm: Floats, count: int) -> Ints:
    """The positions of the currents, (events, k), that are seen most in any one event."""
    effect = np.abs(currents) * norm
    shares = (effect / (effect.max(axis=1, keepdims=True, initial=0.0) + 1e-300)).max(axis=0)
    kept = largest_first(shares, count)
    return np.asarray(kept[shares[kept] > 0])
