"""The 39-bus New England system with ten PMUs, which ships with the package."""

from functools import cache
from pathlib import Path

from detector.grid import Grid, load_grid

__all__ = ["MAPPING", "MODEL", "PMU_BUSES", "SITE", "new_england"]

MODEL = Path(__file__).with_name("new_england.m")
MAPPING = Path(__file__).with_name("mapping.csv")
SITE = Path(__file__).with_name("site.toml")
PMU_BUSES = (2, 3, 7, 9, 11, 13, 16, 17, 19, 21)


@cache
def new_england() -> Grid:
    """The solved grid. Every caller gets the same arrays: do not write to them."""
    return load_grid(MODEL)
