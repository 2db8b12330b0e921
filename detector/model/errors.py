"""How the errors of the grid's model would show in a step.

Each error is a current into a bus or along a branch, in proportion to the voltage that the event puts across it. Most
are Gaussian. A few may be gross: a machine is far stiffer than its data says, or a branch has the other status.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.grid.corrections import Quantity
from detector.measurements.channels import ChannelSet
from detector.model.response import Response
from detector.network.sensitivity import SOURCES
from detector.parameters.response import Errors


class ModelErrors(NamedTuple):
    """Of several events. Each error is a vector of 2 × channels."""

    gaussian: Floats  # (events, k, d): each at one sigma
    independent: Floats  # (events, d): the variance of each channel's own
    gross: Floats  # (events, j, d): the mean of each
    gross_odds: Floats  # (events, j)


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
    usual = sigma.branch * model.corrections.share(Quantity.REACTANCE, near)
    own_sigma = np.where(network.altered_pu[near] > 0, 1.0, usual) * closed
    series = across * (np.hypot(own_sigma, sigma.doubt * np.sqrt(doubt)) / (impedance + detour * ~closed))
    stiff_odds = sigma.stiff * model.stiffness_odds
    stiff = -sigma.held * moved / model.own_impedance_pu * (stiff_odds > 0)
    machine = moved * model.plants.sigma_pu(sigma.machine) - stiff * np.sqrt(stiff_odds) * sigma.doubt
    load_sigma_pu = model.load_sigma_pu(sigma.load, sigma.machine)

    def at_buses(currents: Complexes, count: int) -> _Sources:
        return _Sources.strongest(currents, network.norm, count, response, response.unit)

    def along_branches(currents: Complexes, count: int) -> _Sources:
        return _Sources.strongest(currents, network.near_norm, count, response, lambda at: response.across(near[at]))

    load = moved * load_sigma_pu * model.loads.share
    lines, plants, loads = along_branches(series, SOURCES), at_buses(machine, SOURCES), at_buses(load, SOURCES)
    doubted, stiffened = along_branches(flipped, SOURCES // 2), at_buses(stiff, SOURCES // 4)
    dependence = (moved / network.volts).real * load_sigma_pu * network.volts
    each = [
        plants.seen(machine),
        loads.seen(dependence),  # a load that is no fixed admittance
        loads.seen(load),
        plants.seen(1j * sigma.phase * machine),
        lines.seen(series),
        lines.seen(1j * sigma.phase * series),
    ]
    inertia = sigma.inertia * model.corrections.share(Quantity.INERTIA, response.rotors.buses)
    rotors = (inertia * response.rotors.accelerations(moved))[:, :, None] * response.swung
    # All machines, all loads and all rotors may also be wrong in the same way.
    together = [errors.sum(axis=1, keepdims=True) for errors in (each[0], each[1], rotors)]
    seen = network.channels.remove_common_angle(patterns)
    return ModelErrors(
        np.concatenate([*each, rotors, *together], axis=1),
        proportional_variances(network.channels, seen, gain_sigma, sigma.general),
        np.concatenate([stiffened.seen(stiff), doubted.seen(flipped)], axis=1),
        np.hstack([stiffened.of(stiff_odds * (stiff != 0)), doubted.of(doubt * (flipped != 0))]) + 1e-300,
    )


class _Sources(NamedTuple):
    """For each event, the places at which an error's current is seen most. They do not depend on the other events."""

    at: Ints  # (events, k)
    patterns: Floats  # (events, k, 2, d): of a real and of an imaginary unit current at each

    @classmethod
    def strongest(
        cls, currents: Complexes, norm: Floats, count: int, response: Response, units: Callable[[Ints], Complexes]
    ) -> "_Sources":
        effect = np.abs(currents) * norm
        count = min(count, int(np.count_nonzero(effect, axis=1).max()))
        at = np.argpartition(-effect, count - 1, axis=1)[:, :count]
        distinct, place = np.unique(at, return_inverse=True)
        return cls(at, response.both_ways(units(distinct))[place.reshape(at.shape)])

    def of(self, values: Floats) -> Floats:
        return np.take_along_axis(values, self.at, axis=1)

    def seen(self, currents: Complexes) -> Floats:
        """(events, k, d), from the currents at all places."""
        parts = reals(np.take_along_axis(currents, self.at, axis=1)).reshape(*self.at.shape, 1, 2)
        return np.asarray((parts @ self.patterns)[:, :, 0])
