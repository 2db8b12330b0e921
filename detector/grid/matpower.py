"""MATPOWER's case matrices as a grid. The columns are those of its `caseformat`."""

from collections import Counter

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.errors import ModelError, listing
from detector.grid.matlab import Case
from detector.grid.model import JUMPER_PU, Branches, Buses, BusKind, Generators, Grid

_COLUMNS = {"bus": 10, "gen": 9, "branch": 11}  # the fewest that hold all that is used
MAX_BUS_NUMBER = 10**12
# From MATPOWER's `genfuels` and `gentypes`, with the words that other programs write for a battery.
INVERTER_FUELS = ("wind", "solar", "ess", "storage", "battery")
INVERTER_TYPES = ("pv", "wt", "ws", "w1", "w2", "w3", "w4", "ba", "fc", "fw")
TURBINE_TYPES = ("st", "cp", "ps", "hy", "ce")  # solar heat, pumped water and compressed air drive machines


def case_grid(case: Case) -> Grid:
    if not 0 < case.base_mva < np.inf:
        raise ModelError("the case has no positive `baseMVA`")
    bus, gen, branch = (_matrix(case, name) for name in _COLUMNS)
    base, positions = case.base_mva, _positions(bus)
    load_pu, warnings = _pair(bus, 2, base), []
    if (links := case.matrices.get("dcline")) is not None and links.shape[1] >= 7:
        _add_dc_lines(load_pu, links[links[:, 2] > 0], positions, base)
        warnings.append(f"DC lines are taken as fixed injections: {np.count_nonzero(links[:, 2] > 0)} in service")
    names = tuple(_words(case, "bus_name", "bus", warnings))
    start, end = (_located(branch[:, column], positions, "branch") for column in (0, 1))
    shunt_pu = _pair(bus, 4, base)
    if (is_loop := start == end).any():
        closed = is_loop & (branch[:, 10] > 0)
        np.add.at(shunt_pu, start[closed], _loop_admittance_pu(branch[closed]))
        looped = [f"{bus[start[row], 0]:.0f} (row {row + 1})" for row in np.flatnonzero(is_loop)]
        warnings.append(f"a branch from a bus to itself is taken as a shunt: bus {listing(looped)}")
        branch, start, end = (each[~is_loop] for each in (branch, start, end))
    buses = Buses(
        bus[:, 0].astype(np.int64), names, bus[:, 1].astype(np.int64), bus[:, 9], load_pu,
        shunt_pu, np.asarray(bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), np.complex128),
        _labels(bus, 6), _labels(bus, 10),
    )  # fmt: skip
    connected, at = buses.kind != BusKind.ISOLATED, _located(gen[:, 0], positions, "gen")
    rating_pu = np.where(np.isnan(gen[:, 6]), 1, gen[:, 6] / base)  # pandapower writes NaN for no data
    generators = Generators(
        at, _pair(gen, 1, base), gen[:, 5], np.nan_to_num(gen[:, 8], posinf=0, neginf=0) / base,
        rating_pu, np.full(len(gen), np.nan, np.complex128), (gen[:, 7] > 0) & connected[at],
        is_inverter=_inverters(case, warnings),
    )  # fmt: skip
    none = np.zeros(len(branch), np.complex128)
    branches = Branches(
        start, end, _circuits(start, end), _impedance_pu(branch), branch[:, 4], none, none, _tap(branch),
        (branch[:, 8] != 0) | (branch[:, 9] != 0), (branch[:, 10] > 0) & connected[start] & connected[end],
    )  # fmt: skip
    return Grid(base, buses, generators, branches, tuple(warnings))


def _impedance_pu(branch: Floats) -> Complexes:
    stated = branch[:, 2] + 1j * branch[:, 3]
    return np.where(stated == 0, 1j * JUMPER_PU, stated)


def _tap(branch: Floats) -> Complexes:
    return np.asarray(np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9])))


def _loop_admittance_pu(branch: Floats) -> Complexes:
    """With both ends at one voltage, the four admittances of a branch add up: |1 − 1/t|²/z + (1 + 1/|t|²)·jb/2."""
    ratio = 1 / _tap(branch)
    circulating = np.abs(1 - ratio) ** 2 / _impedance_pu(branch)
    return np.asarray(circulating + 0.5j * branch[:, 4] * (1 + np.abs(ratio) ** 2))


def _words(case: Case, name: str, matrix: str, warnings: list[str]) -> list[str]:
    """The entry of the list `name` for each row of `matrix`, blank if the case has none."""
    blank = [""] * len(case.matrices[matrix])
    words = case.lists.get(name, blank)
    if len(words) != len(blank):
        warnings.append(f"skipped `{name}`, which is not a plain list with an entry for each row of `{matrix}`")
        return blank
    return words


def _inverters(case: Case, warnings: list[str]) -> Bools:
    columns = [[word.lower() for word in _words(case, name, "gen", warnings)] for name in ("genfuel", "gentype")]
    return np.array(
        [
            kind in INVERTER_TYPES or (fuel in INVERTER_FUELS and kind not in TURBINE_TYPES)
            for fuel, kind in zip(*columns, strict=True)
        ]
    )


def _labels(bus: Floats, column: int) -> Ints:
    """Areas or zones. What is not a number of one is taken as none."""
    values = bus[:, column] if column < bus.shape[1] else np.zeros(len(bus))
    return np.where(np.abs(values) < MAX_BUS_NUMBER, values, 0).astype(np.int64)


def _pair(matrix: Floats, column: int, base_mva: float) -> Complexes:
    return np.asarray((matrix[:, column] + 1j * matrix[:, column + 1]) / base_mva, np.complex128)


def _matrix(case: Case, name: str) -> Floats:
    matrix = case.matrices.get(name)
    if matrix is None or not matrix.size:
        raise ModelError(f"the case has no `{name}` matrix, or an empty one")
    if matrix.ndim != 2 or matrix.shape[1] < _COLUMNS[name]:
        raise ModelError(f"`{name}` has {matrix.shape[-1]} columns, and needs at least {_COLUMNS[name]}")
    return matrix


def _positions(bus: Floats) -> dict[float, int]:
    positions: dict[float, int] = {}
    for row, (number, kind) in enumerate(bus[:, :2].tolist()):
        if not 0 <= number < MAX_BUS_NUMBER or number % 1 or kind not in (1, 2, 3, 4):
            raise ModelError(
                f"row {row + 1} of `bus` needs a whole number and a type of 1 to 4, not {number:g}, {kind:g}"
            )
        if positions.setdefault(number, row) != row:
            raise ModelError(f"bus {number:.0f} is in both row {positions[number] + 1} and row {row + 1} of `bus`")
    return positions


def _located(numbers: Floats, positions: dict[float, int], name: str) -> Ints:
    found = np.array([positions.get(number, -1) for number in numbers.tolist()], np.int64)
    for row in np.flatnonzero(found < 0)[:1]:
        raise ModelError(f"row {row + 1} of `{name}` names bus {numbers[row]:.12g}, which is not in `bus`")
    return found


def _circuits(start: Ints, end: Ints) -> tuple[str, ...]:
    """MATPOWER has no circuit ids, so parallel branches are numbered in the file's order."""
    seen, circuits = Counter[frozenset[int]](), []
    for pair in map(frozenset, zip(start.tolist(), end.tolist(), strict=True)):
        seen[pair] += 1
        circuits.append(str(seen[pair]))
    return tuple(circuits)


def _add_dc_lines(load_pu: Complexes, links: Floats, positions: dict[float, int], base_mva: float) -> None:
    """PT is a result, which an unsolved case may not have: it is PF less the losses, LOSS0 + LOSS1 · PF."""
    received = links[:, 4] if links.shape[1] < 17 else links[:, 3] - (links[:, 15] + links[:, 16] * links[:, 3])
    np.add.at(load_pu, _located(links[:, 0], positions, "dcline"), (links[:, 3] - 1j * links[:, 5]) / base_mva)
    np.add.at(load_pu, _located(links[:, 1], positions, "dcline"), -(received + 1j * links[:, 6]) / base_mva)
