"""Which standing readings could be right under any switching."""

import math

import numpy as np

from detector.arrays import Bools, Complexes, Ints
from detector.measurements.channels import CURRENT_SCALE_PU, Channels

PLAUSIBLE_PU = 0.2  # a voltage further from the model's is in another unit
PLAUSIBLE_RAD = math.radians(80)  # an angle further from the model's has the wrong phase or polarity


def plausible(channels: Channels, index: Ints, readings: Complexes) -> Bools:
    """(2 channels,): false for a magnitude in another unit, and for an angle or a current that no power flow gives."""
    is_current = channels.is_current[index]
    ratios = np.nan_to_num(readings / channels.grid.buses.voltage_pu[channels.bus[index]]) * ~is_current
    in_phase = np.abs(np.angle(ratios * np.sign(ratios).sum().conjugate())) < PLAUSIBLE_RAD
    bolted = np.abs(channels.weights[index]).max(axis=1) / CURRENT_SCALE_PU
    possible = np.where(is_current, np.abs(readings) < bolted, in_phase)
    return np.column_stack([possible & (is_current | (np.abs(np.abs(ratios) - 1) < PLAUSIBLE_PU)), possible]).ravel()
