"""Hypotheses with no place in the grid. Each is a change at the channels, about as large as the step itself."""

import math
from collections.abc import Iterator

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.measurements.channels import ChannelSet
from detector.model.errors import proportional_variances
from detector.model.hypothesis import Hypothesis, Kind
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

DEVICES_TRIED = 3  # those that moved most


def bad_devices(
    channels: ChannelSet, change: Complexes, noise: Floats, devices: Ints, parameters: Parameters
) -> Iterator[Hypothesis]:
    """For each of the devices that moved most: all its readings are wrong, or its clock, or one channel."""
    sigmas = (reals(change) ** 2 / np.diag(noise)).reshape(-1, 2).sum(axis=1)
    prior = parameters.rates.sensor / len(set(devices.tolist())) / 2
    each = np.eye(len(change), dtype=np.complex128)
    for device in list(dict.fromkeys(devices[np.argsort(-sigmas)].tolist()))[:DEVICES_TRIED]:
        mine = devices == device
        worst = int(np.argmax(sigmas * mine))
        turn_rad = abs(change[worst]) / (abs(channels.standing[worst]) + 1e-12) + 1e-6
        wrong = each[mine] * np.maximum(np.abs(change), turn_rad * np.abs(channels.standing))[mine, None]
        yield Hypothesis(Kind.SENSOR, prior / 2, 0 * change, (*wrong, *1j * wrong), device)
        alone = each[worst] * (abs(change[worst]) + 1e-6)
        yield Hypothesis(Kind.SENSOR, prior / 2, 0 * change, (alone, 1j * alone), device)
        before = channels.standing[worst]  # zero for the current of an open line
        turned = channels.standing * mine * (np.exp(1j * np.angle((before + change[worst]) * before.conjugate())) - 1)
        yield Hypothesis(Kind.CLOCK, prior, 0 * change, (turned, 1j * turn_rad * channels.standing * mine), device)
        if worst >= channels.voltages:
            dead = -each[worst] * channels.standing[worst]
            share = parameters.instruments.dead_meter_share / (len(change) - channels.voltages)
            yield Hypothesis(Kind.SENSOR, share, dead, (0 * dead,), device)


def bad_clocks(channels: ChannelSet, change: Complexes, devices: Ints, parameters: Parameters) -> Hypothesis:
    """Several clocks may be wrong at once, which leaves every magnitude as it was."""
    voltages = np.unique(devices[: channels.voltages], return_index=True)[1]
    turns = 1j * np.abs(change[voltages, None]) * channels.standing * (devices == devices[voltages, None])
    prior = parameters.rates.unexplained * math.exp(-len(voltages))
    return Hypothesis(Kind.UNEXPLAINED, prior, 0 * change, tuple(turns))


def swing(network: Sensitivity, change: Complexes, parameters: Parameters) -> Hypothesis:
    rotors = network.largest(1j * network.model.machine_pu * network.volts)
    patterns = np.vstack([rotors, 1j * parameters.errors.phase * rotors])
    return _any_mix(Kind.SWING, parameters.rates.swing, network.channels, change, patterns, parameters.errors.branch)


def none_of_these(network: Sensitivity, change: Complexes, parameters: Parameters) -> Hypothesis:
    anywhere = network.largest(np.ones(len(network.volts), np.complex128))
    patterns, prior = np.vstack([anywhere, 1j * anywhere]), parameters.rates.unexplained
    return _any_mix(Kind.UNEXPLAINED, prior, network.channels, change, patterns, parameters.sizes.rough)


def _any_mix(
    kind: Kind, prior: float, channels: ChannelSet, change: Complexes, patterns: Complexes, looseness: float
) -> Hypothesis:
    """Of the patterns, and at each channel the share `looseness` of its step that fits none of them."""
    patterns = channels.remove_common_angle(patterns)
    patterns *= np.linalg.norm(change) / (np.linalg.norm(patterns) + 1e-300)
    each = np.diag(np.sqrt(proportional_variances(channels, change, looseness, looseness)[::2]) + 0j)
    return Hypothesis(kind, prior, 0 * change, (*patterns, *each, *1j * each))
