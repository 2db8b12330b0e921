"""Hypotheses with no place in the grid. Each is a change at the channels, about as large as the step itself."""

import math
from collections.abc import Iterator

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.measurements.channels import ChannelSet
from detector.network.sensitivity import Sensitivity
from detector.parameters import Priors, Screening, Sizes
from detector.step.hypothesis import Hypothesis, Kind


def bad_devices(channels: ChannelSet, change: Complexes, noise: Floats, devices: Ints) -> Iterator[Hypothesis]:
    """For each of the devices that moved most: all its readings are wrong, or its clock, or one channel."""
    sigmas = (reals(change) ** 2 / np.diag(noise)).reshape(-1, 2).sum(axis=1)
    prior, each = Priors.sensor / len(set(devices.tolist())) / 2, np.eye(len(change), dtype=np.complex128)
    for device in list(dict.fromkeys(devices[np.argsort(-sigmas)].tolist()))[: Screening.devices]:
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
            yield Hypothesis(
                Kind.SENSOR, Priors.dead_meter / (len(change) - channels.voltages), dead, (0 * dead,), device
            )


def bad_clocks(channels: ChannelSet, change: Complexes, devices: Ints) -> Hypothesis:
    """Several clocks may be wrong at once, which leaves every magnitude as it was."""
    voltages = np.unique(devices[: channels.voltages], return_index=True)[1]
    turns = 1j * np.abs(change[voltages, None]) * channels.standing * (devices == devices[voltages, None])
    return Hypothesis(Kind.UNEXPLAINED, Priors.unexplained * math.exp(-len(voltages)), 0 * change, tuple(turns))


def swing(sensitivity: Sensitivity, change: Complexes) -> Hypothesis:
    rotors = sensitivity.largest(1j * sensitivity.network.machine_pu * sensitivity.volts)
    patterns = np.vstack([rotors, 1j * Sizes.swing_flux * rotors])
    return _any_mix(Kind.SWING, Priors.swing, sensitivity.channels, change, patterns, Sizes.swing_looseness)


def none_of_these(sensitivity: Sensitivity, change: Complexes) -> Hypothesis:
    anywhere = sensitivity.largest(np.ones(len(sensitivity.volts), np.complex128))
    patterns = np.vstack([anywhere, 1j * anywhere])
    return _any_mix(
        Kind.UNEXPLAINED, Priors.unexplained, sensitivity.channels, change, patterns, Sizes.unexplained_looseness
    )


def scaled_to(channels: ChannelSet, patterns: Complexes, energy: float) -> Complexes:
    """Less their common angle, and with this sum of squares."""
    patterns = channels.remove_common_angle(patterns)
    return np.asarray(patterns * np.sqrt(energy / max(float((reals(patterns) ** 2).sum()), 1e-300)))


def _any_mix(
    kind: Kind, prior: float, channels: ChannelSet, change: Complexes, patterns: Complexes, looseness: float
) -> Hypothesis:
    own = np.abs(change) ** 2
    each = np.diag(np.sqrt(looseness * (own + channels.typical(own))) + 0j)
    return Hypothesis(kind, prior, 0 * change, (*scaled_to(channels, patterns, float(own.sum())), *each, *1j * each))
