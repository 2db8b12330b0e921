"""The covariance of a step: its noise, and how the errors of the model would show at the sensors."""

from collections.abc import Iterator

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.measurements.channels import ChannelSet
from detector.network.sensitivity import Sensitivity, strongest
from detector.parameters import ModelUncertainty
from detector.step.observation import Observation
from detector.step.sensor_hypotheses import scaled_to


def observation_noise(sensitivity: Sensitivity, observation: Observation) -> Floats:
    """Whatever caused the step. A grid that was already swinging may turn in ways that its last seconds do not show."""
    trends = observation.trend_errors
    energy = ModelUncertainty.ambient_swing**2 * float(trends[0] @ trends[0])
    if observation.fault is not None:
        speeds, count = observation.slope_change, sensitivity.channels.voltages
        turning = np.concatenate([speeds[:count].imag, np.abs(speeds[count:])])
        energy += ModelUncertainty.shaken_s**2 * float(np.sum(turning**2))
    turned = sensitivity.largest(1j * sensitivity.machine_scale_pu * sensitivity.volts)
    rotors = reals(scaled_to(sensitivity.channels, turned, energy))
    return np.asarray(observation.covariance + trends.T @ trends + rotors.T @ rotors)


def proportional_errors(channels: ChannelSet, change: Complexes, sigmas: tuple[float, float]) -> Floats:
    """Independent at each sensor: a share of its own step, and a share of the typical one."""
    own = np.abs(change) ** 2
    return np.diag(np.repeat(sigmas[0] ** 2 * own + sigmas[1] ** 2 * channels.typical(own), 2))


def model_errors(
    sensitivity: Sensitivity, responses: Complexes, seen: Complexes, unseen_s: float, switched: Ints
) -> Iterator[Floats]:
    """For each row of `responses`, ΔV at every bus, the covariance of the step that comes from not knowing the grid.

    Each error is an independent current into a bus or along a branch, except that four act on all buses together.
    `seen` is the same response at the channels.
    `switched` has, for each row, the branches that have no error of their own, such as those that are the cause.
    """
    network, volts, rows, sigma = (
        sensitivity.network,
        sensitivity.volts,
        sensitivity.at_buses,
        ModelUncertainty,
    )
    branches, near = network.grid.branches, sensitivity.near_branches
    relative = responses * (1 / volts)
    plants = np.flatnonzero(sensitivity.machine_scale_pu)
    machine = responses[:, plants] * (sigma.machine_sigma * sensitivity.machine_scale_pu[plants])
    rotor = relative.imag[:, plants] * (1j * sigma.rotor_sigma_per_s * unseen_s * (network.machine_pu * volts)[plants])
    load_sigma_pu = sigma.load_sigma * network.load_pu + network.infeed_pu
    load = responses * load_sigma_pu
    dependence = relative.real * (load_sigma_pu * volts)  # a load that is no fixed admittance
    following = relative.imag * (1j * network.infeed_pu * volts)  # inverters, which lock on to their bus's angle
    series = responses[:, branches.from_bus[near]] * (1 / branches.tap[near]) - responses[:, branches.to_bus[near]]
    erring = np.ones((len(responses), len(branches)), np.bool_)
    np.put_along_axis(erring, switched, False, axis=1)
    # A branch whose status is in doubt is one whose admittance may be wholly wrong. Closed, an open one would take
    # its current through the rest of the grid.
    closed, loop = network.in_service[near], np.zeros(len(near), np.complex128)
    loop[~closed] = network.thevenin_pu[near[~closed]] @ [1, -1] @ [1, -1]
    branch_sigma = np.sqrt(sigma.branch_sigma**2 * closed + sigma.maybe_open * sensitivity.status_doubt[near])
    series *= erring[:, near] * (branch_sigma / (branches.impedance_pu[near] + loop))

    common = np.stack(
        [machine @ (at_plants := rows[plants]), rotor @ at_plants, dependence @ rows, following @ rows], axis=1
    )
    (machines, machine), (rotors, rotor) = (strongest(each, sensitivity.norm[plants]) for each in (machine, rotor))
    (loads, load), (dependents, dependence) = (strongest(each, sensitivity.norm) for each in (load, dependence))
    buses, phase = (
        np.hstack([plants[machines], plants[machines], plants[rotors], loads, dependents]),
        1j * sigma.phase_share,
    )
    into_buses = np.hstack([machine, phase * machine, rotor, load, dependence])[:, :, None]
    lines, series = strongest(series, sensitivity.near_norm)
    lines, along_lines = np.hstack([lines, lines]), np.hstack([series, phase * series])[:, :, None]
    own = np.abs(sensitivity.channels.remove_common_angle(seen)) ** 2
    channels = sensitivity.channel_sigma**2 * own + sigma.general_sigma**2 * sensitivity.channels.typical(own)
    channels = np.repeat(channels, 2, axis=1)

    # One row at a time, so that the patterns stay in the processor's cache.
    patterns = np.empty(
        (buses.shape[1] + lines.shape[1] + common.shape[1], len(sensitivity.sensor_buses)), np.complex128
    )
    of_buses, of_lines, columns = (
        patterns[: buses.shape[1]],
        patterns[buses.shape[1] : -common.shape[1]],
        reals(patterns),
    )
    for at in range(len(responses)):
        np.multiply(rows[buses[at]], into_buses[at], out=of_buses)
        np.multiply(sensitivity.near_patterns[lines[at]], along_lines[at], out=of_lines)
        patterns[-common.shape[1] :] = common[at]
        covariance = columns.T @ columns
        covariance.ravel()[:: len(covariance) + 1] += channels[at]
        yield covariance
