"""Standing readings: the mean of a stretch of quiet frames."""

import math

import numpy as np

from detector.arrays import Bools, Complexes, Ints
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import CURRENT_SCALE_PU, Units
from detector.measurements.holes import mean_of_readings


def standing_readings(buffer: PhasorBuffer, slots: Ints, index: Ints, units: Units, usable: Bools) -> Complexes:
    """Of the channels at `index`, per unit. NaN for one with no readings, or no base yet."""
    mean = mean_of_readings(buffer.of_channels(slots[buffer.ambient(slots)], index))
    is_current = index >= buffer.voltages
    with np.errstate(invalid="ignore"):
        volts = np.exp(np.where(is_current, 0, mean)) / units.base[index]
    return np.where(usable[index], np.where(is_current, mean / CURRENT_SCALE_PU, volts), math.nan)
