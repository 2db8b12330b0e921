"""How a measured magnitude relates to a bus's voltage level."""

import math

import numpy as np

from detector.arrays import Bools, Floats

SQRT3 = math.sqrt(3)
# What a magnitude is multiplied by to give kilovolts between phases, for each way in which exports state it.
CONVENTIONS = {
    "volts to neutral": SQRT3 / 1000,
    "volts between phases": 1 / 1000,
    "kilovolts to neutral": SQRT3,
    "kilovolts between phases": 1.0,
}
TOLERANCE = 0.13  # in ln V: what an operating voltage may differ from the nominal one
SECONDARY_V, PER_UNIT = (54.0, 130.0), (0.8, 1.2)


def is_unscaled(magnitude: float) -> bool:
    """Secondary volts and per unit say nothing of the level."""
    return SECONDARY_V[0] < magnitude < SECONDARY_V[1] or PER_UNIT[0] < magnitude < PER_UNIT[1]


def fits(kv: Floats | float, base_kv: Floats | float) -> Bools:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(np.log(np.divide(kv, base_kv))) < TOLERANCE)


def commonest_convention(magnitudes: Floats, base_kv: Floats) -> str:
    """`base_kv` is (magnitudes, k): the levels that each may have. A tie goes to the standard's own."""
    return max(CONVENTIONS, key=lambda name: fits(magnitudes[:, None] * CONVENTIONS[name], base_kv).any(axis=1).sum())
