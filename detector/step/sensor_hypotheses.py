"""Hypotheses with no place in the grid. Each is a change of ln V at the sensors, as large as the step itself."""

from math import log

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.measurements.log_voltage import remove_common_angle
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, Priors, Screening, Sizes
from detector.step.hypothesis import Hypothesis, Kind


def bad_devices(change: Complexes, noise: Floats, devices: Ints) -> list[Hypothesis]:
    """A wrong reading, or a wrong clock, in each of the devices that moved most."""
    sigmas = (reals(change) ** 2 / np.diag(noise)).reshape(-1, 2).sum(axis=1)
    log_prior = log(Priors.sensor / len(set(devices.tolist())) / 2 / Corrections.unknown_size)
    found = []
    for device in list(dict.fromkeys(devices[np.argsort(-sigmas)].tolist()))[: Screening.devices]:
        mine = devices == device
        size = np.sqrt(np.abs(change[mine]).max() ** 2 + 1e-12)
        each = size * np.eye(len(change), dtype=np.complex128)[mine]
        found.append(Hypothesis(Kind.SENSOR, log_prior, 0 * change, (*each, *1j * each), device=device))
        found.append(Hypothesis(Kind.CLOCK, log_prior, 0 * change, (1j * size * mine,), device=device))
    return found


def bad_clocks(change: Complexes) -> Hypothesis:
    """Several clocks may be wrong at once, which leaves every magnitude as it was."""
    log_prior = log(Priors.unexplained) - Corrections.clock_cost * len(change)
    return Hypothesis(Kind.UNEXPLAINED, log_prior, 0 * change, tuple(np.diag(1j * np.abs(change))))


def swing(sensitivity: Sensitivity, change: Complexes) -> Hypothesis:
    rotors = sensitivity.largest(1j * sensitivity.network.machine_pu * sensitivity.volts)
    patterns = np.vstack([rotors, 1j * Sizes.swing_flux * rotors])
    return _any_mix(Kind.SWING, Priors.swing, change, patterns, Sizes.swing_looseness)


def none_of_these(sensitivity: Sensitivity, change: Complexes) -> Hypothesis:
    anywhere = sensitivity.largest(np.ones(len(sensitivity.volts), np.complex128))
    patterns = np.vstack([anywhere, 1j * anywhere])
    return _any_mix(Kind.UNEXPLAINED, Priors.unexplained, change, patterns, Sizes.unexplained_looseness)


def scaled_to(patterns: Complexes, energy: float) -> Complexes:
    """Less their common angle, and with this sum of squares."""
    patterns = remove_common_angle(patterns)
    return np.asarray(patterns * np.sqrt(energy / max(float((reals(patterns) ** 2).sum()), 1e-300)))


def _any_mix(kind: Kind, prior: float, change: Complexes, patterns: Complexes, looseness: float) -> Hypothesis:
    own = np.abs(change) ** 2
    each = np.diag(np.sqrt(looseness * (own + own.mean())) + 0j)
    spread = (*scaled_to(patterns, float(own.sum())), *each, *1j * each)
    return Hypothesis(kind, log(prior / Corrections.unknown_size), 0 * change, spread)
