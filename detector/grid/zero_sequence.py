"""The zero-sequence network, from the data that models have on lines, windings and earthing. All is per unit."""

import cmath
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, sum_by
from detector.grid.model import JUMPER_PU, Branches, Grid

UNKNOWN = complex("nan")
_VECTOR_GROUP = re.compile(r"(?:(?:yn|y|d|a)\d*)+")  # a zigzag's impedance is not the transformer's, so it has no place


class Connection(Enum):
    """Of a winding, by its letters in a vector group."""

    EARTHED = "yn"
    UNEARTHED = "y"
    DELTA = "d"


class Winding(NamedTuple):
    connection: Connection
    neutral_pu: complex = 0j  # from its neutral to earth, on the base of its bus


class Section(NamedTuple):
    """A branch's admittances as a plain pi, with its ratio worked into them."""

    series_pu: complex
    from_shunt_pu: complex
    to_shunt_pu: complex


def base_ohms(grid: Grid, bus: int) -> float:
    """At a bus, by its position. It is NaN if the bus has no base voltage."""
    return float(grid.buses.base_kv[bus] ** 2 / grid.base_mva) or math.nan


def windings_of(vector_group: str, count: int) -> list[Winding]:
    """Those of a group such as `YNd1` or `YN0yn0d1`. There are none unless it tells all `count` of them."""
    group = "".join(vector_group.lower().split())
    if not _VECTOR_GROUP.fullmatch(group):
        return []
    letters = re.findall(r"yn|[yda]", re.sub(r"^(yn\d*)a", r"\1yn", group))  # an autotransformer has one neutral
    return [Winding(Connection(each)) for each in letters] if len(letters) == count and "a" not in letters else []


def line_section(impedance_pu: complex, from_shunt_pu: complex, to_shunt_pu: complex, ratio: float = 1.0) -> Section:
    """The impedance is behind an ideal transformer at the from end, and the shunts are at the buses."""
    through = 1 / (impedance_pu or 1j * JUMPER_PU)
    series = through / ratio
    return Section(series, through / ratio**2 - series + from_shunt_pu, through - series + to_shunt_pu)


def transformer_sections(
    branches: Branches, rows: Sequence[int], windings: Sequence[Winding], impedances_pu: Sequence[complex] = ()
) -> dict[int, Section]:
    """By row, for a transformer's one branch or the three of its star. Each impedance is on the base of the to bus.

    Without impedances it has the positive sequence's. The core is taken to carry no zero-sequence current.
    """
    if not windings:
        return {}
    star_point = Winding(Connection.EARTHED)
    sides = [(windings[0], windings[1])] if len(rows) == 1 else [(each, star_point) for each in windings]
    if not any(impedances_pu) or not cmath.isfinite(sum(impedances_pu)):
        impedances_pu = branches.impedance_pu[list(rows)].tolist()
    return {
        row: _between(*pair, impedance, float(abs(branches.tap[row])))
        for row, pair, impedance in zip(rows, sides, impedances_pu, strict=True)
    }


def _between(first: Winding, second: Winding, impedance_pu: complex, ratio: float) -> Section:
    """Current flows if both windings can carry it. A delta's stays inside it, as if that end were at earth."""
    if Connection.UNEARTHED in (first.connection, second.connection):
        return Section(0j, 0j, 0j)
    from_earthed, to_earthed = (each.connection is Connection.EARTHED for each in (first, second))
    neutrals_pu = from_earthed * first.neutral_pu / ratio**2 + to_earthed * second.neutral_pu
    whole = line_section(impedance_pu + 3 * neutrals_pu, 0j, 0j, ratio)
    if from_earthed and to_earthed:
        return whole
    series, from_shunt, to_shunt = whole
    return Section(0j, from_earthed * (series + from_shunt), to_earthed * (series + to_shunt))


def star_impedances(between: Sequence[complex]) -> list[complex]:
    """Each winding's, from those between windings 1 and 2, 2 and 3, and 3 and 1."""
    return [(between[at] + between[at - 1] - between[at - 2]) / 2 for at in range(3)]


def with_sections(grid: Grid, sections: Mapping[int, Section]) -> Grid:
    """The delta of three windings becomes a shunt at the star point, since it conducts with its breaker open."""
    branches = grid.branches
    table = np.column_stack([branches.zero_series_pu, branches.zero_from_shunt_pu, branches.zero_to_shunt_pu])
    given = np.array(list(sections), np.int64)
    table[given] = np.reshape(list(sections.values()), (-1, 3))
    table[~np.isfinite(table).all(axis=1)] = UNKNOWN
    series, from_shunt, to_shunt = table.T.copy()

    legs = given[np.isin(grid.buses.number[branches.to_bus[given]], list(grid.stars))]
    unjoined = legs[series[legs] == 0]
    shunt = grid.buses.zero_shunt_pu.copy()
    shunt[branches.to_bus[legs]] = 0
    np.add.at(shunt, branches.to_bus[unjoined], to_shunt[unjoined])
    to_shunt[unjoined] = 0
    return replace(
        grid,
        buses=replace(grid.buses, zero_shunt_pu=shunt),
        branches=replace(branches, zero_series_pu=series, zero_from_shunt_pu=from_shunt, zero_to_shunt_pu=to_shunt),
    )


def with_earthing(grid: Grid, machines_pu: Complexes, loads_pu: Complexes | float = 0.0) -> Grid:
    """From the admittances to earth of the generators, NaN where unknown, and of each bus's loads.

    Data often covers one utility's part of a model. So a bus stays unknown unless one of its lines is known, or all of
    its branches are.
    """
    branches, machines, size = grid.branches, grid.generators, len(grid.buses)
    known = np.isfinite(branches.zero_series_pu)
    covered = np.ones(size, np.bool_)
    covered[branches.ends[~known]] = False
    covered[branches.ends[known & ~branches.is_transformer]] = True
    covered &= ~np.isin(grid.buses.number, list(grid.stars))
    total = sum_by(machines.bus, np.where(machines.in_service, machines_pu, 0), size) + loads_pu
    return replace(grid, buses=replace(grid.buses, zero_shunt_pu=np.where(covered, total, grid.buses.zero_shunt_pu)))
