"""Model files, recognised by their content."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from detector.encoding import decode_text
from detector.errors import ModelError
from detector.grid.matlab import parse_m, parse_mat
from detector.grid.matpower import case_grid
from detector.grid.model import Grid
from detector.grid.powerflow import solve
from detector.grid.raw import parse_raw

MAX_FILE_BYTES = 128 << 20  # a 100,000-bus RAW file takes about 50 MB
_MATLAB = re.compile(r"^[ \t]*(?:function\b|[\w.]*\b(?:bus|baseMVA)[ \t]*=)", re.MULTILINE)
_RAW = re.compile(r"\s*+(?:@!.*\n\s*+)*+(?:[01][,\s/]|,[\d.\s]*+,)")
_OTHERS = {
    "{": "JSON, perhaps RAWX",
    "<": "XML, perhaps CIM",
    "PK\3\4": "a zip archive or a workbook",
    "FuP_pHyS": "a PSS/E saved case (.sav)",
}


def read_grid(path: str | PathLike[str]) -> Grid:
    """The model as the file stores it: MATPOWER `.m` or `.mat`, or PSS/E RAW. Errors start with the file's name."""
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise ModelError(f"larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        with Path(path).open("rb") as file:
            return parse_grid(file.read(MAX_FILE_BYTES))
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def load_grid(path: str | PathLike[str]) -> Grid:
    """The energised part of the file's model, solved."""
    grid = read_grid(path)
    try:
        return solve(grid)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


@np.errstate(all="ignore")  # the result is checked instead
def parse_grid(data: bytes) -> Grid:
    if data.startswith(b"MATLAB "):
        return _finite(case_grid(parse_mat(data)))
    text = decode_text(data)
    if _RAW.match(text):
        return _finite(parse_raw(text))
    if _MATLAB.search(text):
        return _finite(case_grid(parse_m(text)))
    what = next((f"it is {name}" for lead, name in _OTHERS.items() if text.lstrip().startswith(lead)), None)
    what = what or (f"it starts {text.lstrip()[:30]!r}" if text.strip() else "it is empty")
    raise ModelError(f"not a MATPOWER case (.m or .mat) or a PSS/E RAW file: {what}. Export the model as one of those")


def _finite(grid: Grid) -> Grid:
    buses, branches, machines = grid.buses, grid.branches, grid.generators
    bad = ~np.isfinite(buses.load_pu + buses.shunt_pu + buses.voltage_pu + buses.base_kv)
    bad[machines.bus[~np.isfinite(machines.power_pu + machines.setpoint_pu + machines.rating_pu)]] = True
    if bad.any():
        raise ModelError(
            f"bus {buses.number[bad][0]}, or what is connected to it, has a value that is not a finite number"
        )
    for branch in np.flatnonzero(~np.isfinite(branches.admittance_pu).all(axis=(1, 2)))[:1]:
        raise ModelError(f"branch {grid.branch_name(branch).label} has an impedance or a ratio that cannot be used")
    return grid
