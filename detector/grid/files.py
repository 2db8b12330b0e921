"""Model files."""

from os import PathLike
from pathlib import Path

from detector.grid.matpower import parse_matpower
from detector.grid.model import Grid
from detector.grid.powerflow import solve


def read_grid(path: str | PathLike[str]) -> Grid:
    """The model as the file stores it."""
    return parse_matpower(Path(path).read_text(errors="replace"))


def load_grid(path: str | PathLike[str]) -> Grid:
    """The energised part of the file's model, solved."""
    return solve(read_grid(path))
