"""Model files, recognised by their content."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np

from detector.encoding import decode_text
from detector.errors import ModelError
from detector.grid.con import Contingency, parse_con
from detector.grid.contingencies import with_contingencies
from detector.grid.dyr import Dynamics, parse_dyr
from detector.grid.machines import with_dynamics
from detector.grid.matlab import parse_m, parse_mat
from detector.grid.matpower import case_grid
from detector.grid.model import Grid
from detector.grid.powerflow import solve
from detector.grid.raw import parse_raw, parse_rawx
from detector.grid.seq import with_sequence_data

MAX_FILE_BYTES = 128 << 20  # a 100,000-bus RAW file takes about 50 MB
MAX_DYNAMICS_BYTES = 64 << 20  # a unit with its controls takes about 700 bytes, so this holds 90,000
MAX_CONTINGENCY_BYTES = 32 << 20  # a block takes about 150 bytes, so this holds 200,000
MAX_SEQUENCE_BYTES = 64 << 20  # a branch takes about 150 bytes, so this holds 400,000
Content = TypeVar("Content")
_MATLAB = re.compile(r"^[ \t]*(?:function\b|[\w.]*\b(?:bus|baseMVA)[ \t]*=)", re.MULTILINE)
_RAW = re.compile(r"\s*+(?:@!.*\n\s*+)*+(?:[01][,\s/]|,[\d.\s]*+,)")
_UNSUPPORTED = {
    "<": "XML. If it is CGMES, put all of its profiles and its boundary in one zip",
    "PK\3\4": "a zip archive or a workbook. A zip of CGMES files is read by `pdc_plugin.models`",
    "FuP_pHyS": "a PSS/E saved case (.sav)",
}


@dataclass(frozen=True)
class ModelFile:
    """A file's content. It is decoded once, and only if a format asks for its text."""

    data: bytes

    @cached_property
    def text(self) -> str:
        return decode_text(self.data)


@dataclass(frozen=True)
class ModelFormat:
    """`read` gives the model as it is stored, unsolved, or raises `ModelError` with the line and the cause."""

    name: str
    recognises: Callable[[ModelFile], bool]
    read: Callable[[ModelFile], Grid]


# The first that recognises a file reads it. Binary formats come first, so that they are never decoded.
MODEL_FORMATS = (
    ModelFormat(
        "MATPOWER .mat", lambda file: file.data.startswith(b"MATLAB "), lambda file: case_grid(parse_mat(file.data))
    ),
    ModelFormat("PSS/E RAWX", lambda file: file.text.lstrip()[:1] == "{", lambda file: parse_rawx(file.text)),
    ModelFormat("PSS/E RAW", lambda file: bool(_RAW.match(file.text)), lambda file: parse_raw(file.text)),
    ModelFormat(
        "MATPOWER .m", lambda file: bool(_MATLAB.search(file.text)), lambda file: case_grid(parse_m(file.text))
    ),
)


def read_grid(path: str | PathLike[str]) -> Grid:
    """The model as the file stores it, in any of `MODEL_FORMATS`. Errors start with the file's name."""
    return read_file(path, MAX_FILE_BYTES, parse_grid)


def read_dynamics(path: str | PathLike[str]) -> Dynamics:
    """The units of a PSS/E `.dyr` file. Errors start with the file's name."""
    return read_file(path, MAX_DYNAMICS_BYTES, lambda data: parse_dyr(decode_text(data)))


def read_contingencies(path: str | PathLike[str]) -> list[Contingency]:
    """The blocks of a PSS/E `.con` file. Errors start with the file's name."""
    return read_file(path, MAX_CONTINGENCY_BYTES, lambda data: parse_con(decode_text(data)))


def with_sequence_file(grid: Grid, path: str | PathLike[str]) -> Grid:
    """The stored model with the zero-sequence data of a PSS/E `.seq` file. Errors start with the file's name."""
    return read_file(path, MAX_SEQUENCE_BYTES, lambda data: with_sequence_data(grid, decode_text(data)))


def load_grid(
    path: str | PathLike[str],
    dynamics: str | PathLike[str] | None = None,
    contingencies: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
) -> Grid:
    """The energised part of the file's model, solved.

    `dynamics` is a `.dyr` file of machine data, `contingencies` a `.con` file that says what trips together, and
    `sequence` a `.seq` file of zero-sequence data.
    """
    grid = solved(read_grid(path), path, dynamics, sequence)
    return grid if contingencies is None else with_contingencies(grid, read_contingencies(contingencies))


def solved(
    grid: Grid, path: str | PathLike[str], dynamics: str | PathLike[str] | None, sequence: str | PathLike[str] | None
) -> Grid:
    """What `load_grid` does with the model that was read from `path`."""
    if dynamics is not None:
        grid = with_dynamics(grid, read_dynamics(dynamics))
    if sequence is not None:
        grid = with_sequence_file(grid, sequence)
    try:
        return solve(grid)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def read_file(path: str | PathLike[str], limit_bytes: int, parse: Callable[[bytes], Content]) -> Content:
    try:
        if Path(path).stat().st_size > limit_bytes:
            raise ModelError(f"larger than the limit of {limit_bytes >> 20} MiB")
        with Path(path).open("rb") as file:
            return parse(file.read(limit_bytes))
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


@np.errstate(all="ignore")  # the result is checked instead
def parse_grid(data: bytes) -> Grid:
    file = ModelFile(data)
    for model_format in MODEL_FORMATS:
        if model_format.recognises(file):
            return checked_finite(model_format.read(file))
    names = ", ".join(sorted(model_format.name for model_format in MODEL_FORMATS))
    raise ModelError(f"not a model in a format that is read: {_describe(file)}. Export it as one of {names}")


def _describe(file: ModelFile) -> str:
    text = file.text.lstrip()
    for lead, name in _UNSUPPORTED.items():
        if text.startswith(lead):
            return f"it is {name}"
    return f"it starts {text[:30]!r}" if text else "it is empty"


def checked_finite(grid: Grid) -> Grid:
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
