"""The file that says which branches trip together."""

from os import PathLike

from detector.grid import Grid
from detector.grid.contingencies import with_contingencies
from detector.grid.files import read_contingencies


def with_listed_equipment(grid: Grid, path: str | PathLike[str] | None) -> Grid:
    return grid if path is None else with_contingencies(grid, read_contingencies(path))
