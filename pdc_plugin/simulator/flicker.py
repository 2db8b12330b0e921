"""A load that never holds still."""

from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats

BAND_HZ = (0.3, 25.0)  # an arc's length changes at random, with most of the effect below 10 Hz
TONES = 40  # enough for their sum to be nearly Gaussian


class Flicker(NamedTuple):
    """A random admittance of zero mean at a bus. It is a function of time, so it does not depend on the step."""

    bus: int  # a position
    rad_s: Floats  # (tones,)
    phase_rad: Floats
    admittance_pu: Complexes

    def at(self, time_s: Floats) -> Complexes:
        return np.asarray(np.cos(np.outer(time_s, self.rad_s) + self.phase_rad) @ self.admittance_pu)


def draw_flicker(bus: int, deviation_pu: float, rng: np.random.Generator) -> Flicker:
    """The admittance's root mean square is `deviation_pu`, with the same power in each octave of the band."""
    lowest, highest = np.log(BAND_HZ)
    rad_s = 2 * np.pi * np.exp(rng.uniform(lowest, highest, TONES))
    phase_rad, direction_rad = rng.uniform(0, 2 * np.pi, (2, TONES))
    return Flicker(bus, rad_s, phase_rad, deviation_pu * np.sqrt(2 / TONES) * np.exp(1j * direction_rad))
