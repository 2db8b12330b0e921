"""Frames in which some readings are missing."""

import numpy as np

from detector.arrays import Complexes


def mean_of_readings(values: Complexes) -> Complexes:
    """(..., sensors) from (frames, ..., sensors). NaN for a sensor with none."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    return np.where(count > 0, np.where(known, values, 0).sum(axis=0) / np.maximum(count, 1), np.nan)


def bridge_holes(values: Complexes) -> Complexes:
    """(frames, sensors), with each sensor's holes bridged by a straight line."""
    missing = np.isnan(values)
    rows = np.arange(len(values))
    values = values.copy()
    for column in np.flatnonzero(missing.any(axis=0)):
        known = ~missing[:, column]
        values[:, column] = np.interp(rows, rows[known], values[known, column]) if known.any() else 0
    return values
