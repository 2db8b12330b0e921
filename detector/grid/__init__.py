"""The grid: its model, the files that hold one, its operating point and its topology."""

from detector.grid.files import load_grid, read_grid
from detector.grid.model import Branches, Buses, BusKind, Generators, Grid
from detector.grid.powerflow import solve
from detector.grid.scope import Scope
from detector.grid.stored import mismatch_mva
from detector.grid.topology import islands, radial_branches, selection_matrix

__all__ = [
    "Branches",
    "BusKind",
    "Buses",
    "Generators",
    "Grid",
    "Scope",
    "islands",
    "load_grid",
    "mismatch_mva",
    "radial_branches",
    "read_grid",
    "selection_matrix",
    "solve",
]
