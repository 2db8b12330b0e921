"""The lengths of lines."""

import math
from dataclasses import replace

from detector.grid.model import Grid

KM_IN = {"km": 1.0, "mi": 1.609344}
LONGEST = 3000.0  # in km or miles, more than any AC line has. 9999 stands for "unknown"


def known_length(length: float) -> float:
    """NaN for a placeholder. Converters write exactly 1, so that impedances per km are the whole line's."""
    return length if 0 < length < LONGEST and length != 1 else math.nan


def with_length_unit(grid: Grid, unit: str | None) -> Grid:
    """Lengths that have no unit are taken to be in this one, and others are converted to it."""
    if not unit:
        return grid
    length = grid.branches.length * (KM_IN[grid.length_unit or unit] / KM_IN[unit])
    return replace(grid, branches=replace(grid.branches, length=length), length_unit=unit)
