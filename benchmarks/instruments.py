"""The instrument transformers and the noise of the two blind tests' PMUs."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats

NOISE_DEG, NOISE_SPREAD = 0.004, 0.3  # a typical positive-sequence voltage's; the deviation of the channels' logarithms
CURRENT_NOISE, LEAST_NOISY_MVA = 3.0, 100.0  # over a voltage's; a smaller current has the noise of this one
VOLTAGE_ERRORS, CURRENT_ERRORS = (0.002, 0.15), (0.004, 0.3)  # standard deviations of the ratio, and in degrees
# The standard deviation of the further error in a departure from the usual reading, as large as a fault's.
VOLTAGE_FAULT_ERROR, CURRENT_FAULT_ERROR = 0.01, 0.02
DEAD_PU = 1e-4
OFFSET_HZ = 0.03  # the standard deviation of a day's frequency


@dataclass(frozen=True)
class Instrument:
    """Three phases, each with errors of its own."""

    gains: Complexes  # (3,)
    fault_errors: Complexes  # (3,)
    noise_pu: float  # of a phase's real part, and of its imaginary part

    def read(self, true: Complexes, in_fault: Floats, rng: np.random.Generator) -> Complexes:
        """`true` is (frames, 3). `in_fault` is (frames,): the share of each frame's window in which a fault was on."""
        before = true[np.argmax(in_fault != 0) - 1]
        errors = self.fault_errors * (true - before) * in_fault[:, None] * (abs(true) > DEAD_PU)
        return self.gains * (true + errors) + self.noise_pu * complex_normal(rng, *true.shape)


def voltage_instrument(rng: np.random.Generator) -> Instrument:
    return _instrument(VOLTAGE_ERRORS, VOLTAGE_FAULT_ERROR, 1, rng)


def current_instrument(usual_pu: float, base_mva: float, rng: np.random.Generator) -> Instrument:
    noise = CURRENT_NOISE * max(usual_pu, LEAST_NOISY_MVA / base_mva)
    return _instrument(CURRENT_ERRORS, CURRENT_FAULT_ERROR, noise, rng)


def complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def _instrument(errors: tuple[float, float], fault_error: float, noise: float, rng: np.random.Generator) -> Instrument:
    gains = (1 + rng.normal(0, errors[0], 3)) * np.exp(1j * np.radians(rng.normal(0, errors[1], 3)))
    noise_pu = noise * np.sqrt(3) * np.radians(NOISE_DEG) * np.exp(rng.normal(0, NOISE_SPREAD))
    return Instrument(gains, fault_error * complex_normal(rng, 3), noise_pu)
