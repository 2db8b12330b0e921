"""The lengths and the zero-sequence data of a pandapower net."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from detector.arrays import Complexes
from detector.grid import Grid, zero_sequence
from detector.grid.lengths import known_length
from detector.grid.zero_sequence import UNKNOWN, Connection, Section, base_ohms
from pdc_plugin.models.pandapower_branches import Origin, name_of

VOLTAGE_FACTOR = 1.1  # IEC 60909's c, with which an external grid's greatest short-circuit power is stated
_Row = Mapping[str, Any]


def with_fault_data(grid: Grid, net: Any, origins: Sequence[Origin]) -> Grid:
    """`origins` has one for each branch. The generators are still in pandapower's order."""
    tables = {table: net[table].to_dict("index") for table in ("line", "trafo", "trafo3w")}
    length_km = np.full(len(origins), np.nan)
    sections: dict[int, Section] = {}
    legs = defaultdict(list)
    for branch, (table, index) in enumerate(origins):
        if table == "line":
            length_km[branch] = known_length(tables[table][index]["length_km"])
            sections |= _line(grid, branch, tables[table][index], net.f_hz)
        elif table == "trafo":
            sections |= _two_windings(grid, branch, tables[table][index])
        elif table == "trafo3w":
            legs[index].append(branch)
    for index, branches in legs.items():
        if len(branches) == 3:
            sections |= _three_windings(grid, branches, tables["trafo3w"][index])
    grid = replace(grid, branches=replace(grid.branches, length=length_km), length_unit="km")
    return zero_sequence.with_earthing(zero_sequence.with_sections(grid, sections), _sources_pu(grid, net))


def _number(row: _Row, column: str, default: float = math.nan) -> float:
    """The columns of short-circuit data may be missing, or hold None or NaN."""
    value = row.get(column)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else default


def _line(grid: Grid, branch: int, row: _Row, nominal_hz: float) -> dict[int, Section]:
    if not _number(row, "x0_ohm_per_km", 0):
        return {}
    one_pu_ohms, length_km = base_ohms(grid, grid.branches.from_bus[branch]), row["length_km"]
    ohms = complex(_number(row, "r0_ohm_per_km", 0), row["x0_ohm_per_km"]) * length_km
    siemens = 1j * math.tau * nominal_hz * 1e-9 * _number(row, "c0_nf_per_km", 0) * length_km
    shunt_pu = siemens * one_pu_ohms / 2
    return {branch: zero_sequence.line_section(ohms / one_pu_ohms, shunt_pu, shunt_pu)}


def _impedance(row: _Row, suffix: str) -> complex:
    """Per unit of the rating, from the columns `vk` and `vkr` with that suffix. It is NaN without them."""
    size, resistance = _number(row, f"vk{suffix}_percent"), _number(row, f"vkr{suffix}_percent", 0)
    if not abs(size) > abs(resistance):
        return UNKNOWN
    return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) / 100


def _two_windings(grid: Grid, branch: int, row: _Row) -> dict[int, Section]:
    """Its one neutral impedance is at the first winding that is earthed."""
    windings = zero_sequence.windings_of(name_of(row.get("vector_group")), 2)
    for side in [side for side, each in enumerate(windings) if each.connection is Connection.EARTHED][:1]:
        ohms = complex(_number(row, "rn_ohm", 0), _number(row, "xn_ohm", 0))
        windings[side] = windings[side]._replace(neutral_pu=ohms / base_ohms(grid, grid.branches.ends[branch, side]))
    impedance_pu = complex(grid.branches.impedance_pu[branch]) * _impedance(row, "0") / _impedance(row, "")
    return zero_sequence.transformer_sections(grid.branches, [branch], windings, [impedance_pu])


def _three_windings(grid: Grid, legs: list[int], row: _Row) -> dict[int, Section]:
    """The impedance between two windings is stated on the smaller of their ratings."""
    one_pu_ohms = base_ohms(grid, grid.branches.to_bus[legs[0]])
    between_pu = [
        _impedance(row, f"0_{one}")
        * row["vn_hv_kv"] ** 2
        / min(row[f"sn_{one}_mva"], row[f"sn_{two}_mva"])
        / one_pu_ohms
        for one, two in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
    ]
    windings = zero_sequence.windings_of(name_of(row.get("vector_group")), 3)
    return zero_sequence.transformer_sections(grid.branches, legs, windings, zero_sequence.star_impedances(between_pu))


def _sources_pu(grid: Grid, net: Any) -> Complexes:
    """(generators,): only an external grid has an admittance to earth."""
    admittances_pu = np.full(len(grid.generators), UNKNOWN)
    for index, row in net.ext_grid[net._is_elements["ext_grid"]].to_dict("index").items():
        power_pu = _number(row, "s_sc_max_mva") / grid.base_mva
        susceptance_pu = power_pu / VOLTAGE_FACTOR * math.hypot(1, _number(row, "rx_max"))
        if times := _number(row, "x0x_max") * complex(_number(row, "r0x0_max"), 1):
            admittances_pu[net._pd2ppc_lookups["ext_grid"][index]] = susceptance_pu / times
    return admittances_pu
