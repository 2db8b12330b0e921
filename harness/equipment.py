"""The fixture grid with one of each kind of equipment."""

from functools import cache
from pathlib import Path

from detector.grid import Grid, load_grid

FOLDER = Path(__file__).parents[1] / "fixtures" / "equipment"


@cache
def equipment_grid(told: bool = True) -> Grid:
    """With its contingency file, or without. Both have the same buses and branches, in the same positions."""
    return load_grid(FOLDER / "grid.raw", contingencies=FOLDER / "grid.con" if told else None)
