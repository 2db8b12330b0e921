"""The operating point that fits the measured angles."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.network.impedance import ImpedanceModel
from detector.parameters import OperatingPoint

FREE_ROTATION_RAD2 = 1.0  # the variance of a turn of all angles together


@dataclass(frozen=True)
class Estimate:
    volts: Complexes  # at every bus
    outliers: Bools  # the sensors that no move of rotors and loads explains, and that were left out
    log_likelihood: float
    impedance: Complexes  # (buses, sensors): the part of Z that was used


def estimate_operating_point(network: ImpedanceModel, buses: Ints, angles_rad: Floats) -> Estimate:
    """Moves rotors and loads until the angles at `buses` fit."""
    volts, impedance, prior = network.voltage_pu, network.rows(buses).T, OperatingPoint
    turning = 1j * network.machine_pu * volts
    rotors, loads = turning * prior.rotor_sigma_rad, network.load_pu * volts * prior.load_sigma
    relative = impedance * (1 / volts[buses])
    # Turning every rotor in proportion to its angle from the sensors stands for a heavier or lighter day.
    loading = turning * np.angle((volts + network.source_drop_pu) / volts[buses].sum()) * prior.loading_sigma
    plants, loaded = np.flatnonzero(rotors), np.flatnonzero(loads)
    turned, drawn = (relative[plants] * rotors[plants, None]).imag, (relative[loaded] * loads[loaded, None]).imag
    effects = np.vstack([turned, drawn, (loading @ relative).imag])
    covariance = effects.T @ effects + prior.angle_sigma_rad**2 * np.eye(len(buses)) + FREE_ROTATION_RAD2
    apart = np.exp(1j * angles_rad) / volts[buses]
    apart /= np.abs(apart)
    centre = apart[np.abs(apart[:, None] - apart).sum(axis=1).argmin()]
    residual, kept = np.angle(apart / centre), np.ones(len(buses), np.bool_)
    precision = np.linalg.inv(covariance)
    while kept.sum() > 2:
        sigmas = np.abs(precision @ residual) / np.sqrt(np.where(kept, np.diag(precision), np.inf))
        worst = int(sigmas.argmax())
        if sigmas[worst] < prior.outlier_sigmas:
            break
        precision -= np.outer(precision[worst], precision[worst]) / precision[worst, worst]
        kept[worst] = False
    moves = effects @ (precision @ residual)
    currents = loading * moves[-1]
    currents[plants] += rotors[plants] * moves[: len(plants)]
    currents[loaded] += loads[loaded] * moves[len(plants) : -1]
    shift = network.solve(currents)
    squares = residual @ precision @ residual + prior.outlier_sigmas**2 * np.count_nonzero(~kept)
    log_likelihood = -0.5 * float(squares + np.linalg.slogdet(covariance)[1])
    return Estimate(volts * np.exp(1j * (shift / volts).imag), ~kept, log_likelihood, impedance)
