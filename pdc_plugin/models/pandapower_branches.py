"""The branches of a solved pandapower net as its user drew them, which is not how its power flow holds them.

There, parallel circuits are one row, and an open end is moved to a bus of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from detector.arrays import Complexes, Ints
from detector.grid import Branches, Buses, BusKind
from detector.grid.model import rows
from pdc_plugin.models.circuits import Circuits

Stars = dict[int, tuple[int, int, int]]
_END_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}


Origin = tuple[str, int]  # a table of the net, and an index in it


class _Element(NamedTuple):
    """What a row of the branch matrix stands for."""

    table: str
    label: int  # its index in the table
    name: str
    ends: tuple[int, int]  # as bus indices, whatever its switches
    parallel: int = 1
    is_reversed: bool = False  # the row runs from the second end to the first


def name_of(value: object) -> str:
    return value if isinstance(value, str) else ""


def read_branches(net: Any, buses: Buses) -> tuple[Branches, Stars, Complexes, list[Origin]]:
    """Also the star points, (buses,) the shunts of branches that are energised but join nothing, and the origins."""
    from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS

    matrix = net._ppc["branch"].real
    elements = list(_elements(net))
    ends = net._pd2ppc_lookups["bus"][np.array([each.ends for each in elements], np.int64).reshape(-1, 2)]
    solved_ends = matrix[:, [F_BUS, T_BUS]].astype(np.int64)
    is_reversed = np.array([each.is_reversed for each in elements], np.bool_)
    solved_ends[is_reversed] = solved_ends[is_reversed, ::-1]
    energised = (matrix[:, BR_STATUS] > 0) & (buses.kind[solved_ends] != BusKind.ISOLATED).all(axis=1)
    closed = (ends == solved_ends) & energised[:, None]
    whole = replace(_sections(matrix, elements, ends), in_service=closed.all(axis=1))

    shunt_pu = np.zeros(len(buses), np.complex128)
    charging = closed & ~closed[:, ::-1]
    np.add.at(shunt_pu, ends[charging], whole.open_ended_pu[charging])
    is_loop = whole.from_bus == whole.to_bus
    np.add.at(shunt_pu, whole.from_bus[is_loop], (whole.admittance_pu.sum(axis=(1, 2)) * whole.in_service)[is_loop])

    parallel = np.array([each.parallel for each in elements], np.int64)
    origin = np.repeat(np.arange(len(whole)), parallel * ~is_loop)
    branches = _shared(rows(whole, origin), parallel[origin])
    stars = _stars(net, buses)
    origins = [(elements[row].table, elements[row].label) for row in origin]
    return replace(branches, circuit=_circuits(buses.number[branches.ends], stars)), stars, shunt_pu, origins


def _elements(net: Any) -> Iterator[_Element]:
    """In the order of the branch matrix."""
    inner = net._pd2ppc_lookups["aux"]
    for table in net._pd2ppc_lookups["branch"]:
        frame = net.switch[net._impedance_bb_switches] if table == "switch" else net[table]
        names = list(map(name_of, frame.name))
        if table == "trafo3w":
            for side in ("hv_bus", "mv_bus", "lv_bus"):
                for label, name, bus, star in zip(frame.index, names, frame[side], inner[table], strict=True):
                    yield _Element(table, label, name, (bus, star), is_reversed=side != "hv_bus")
        elif table == "xward":
            for label, name, bus, source in zip(frame.index, names, frame.bus, inner[table], strict=True):
                yield _Element(table, label, name, (bus, source))
        else:
            starts, ends = (frame[column] for column in _END_COLUMNS[table])
            counts = frame.parallel if table in ("line", "trafo") else [1] * len(frame)
            for label, name, start, end, count in zip(frame.index, names, starts, ends, counts, strict=True):
                yield _Element(table, label, name, (start, end), int(count) if count % 1 == 0 else 1)


def _sections(matrix: Any, elements: list[_Element], ends: Ints) -> Branches:
    """A branch in service for each row, with the admittances that pandapower gives it."""
    from pandapower.pypower import idx_brch as column

    def pair(real: int, imaginary: int) -> Complexes:
        return np.asarray(matrix[:, real] + 1j * matrix[:, imaginary])

    tap = np.where(matrix[:, column.TAP] == 0, 1, matrix[:, column.TAP]) * np.exp(
        1j * np.radians(matrix[:, column.SHIFT])
    )
    is_reversed = np.array([each.is_reversed for each in elements], np.bool_)
    tables = np.array([each.table for each in elements], np.str_)
    is_transformer = np.isin(tables, ("trafo", "trafo3w"))
    # Iron losses and uneven shunts are no part of the charging. Nor is any shunt of a row that is turned round.
    charging_pu = matrix[:, column.BR_B] * ~is_reversed
    shunt_pu = pair(column.BR_G, column.BR_B) - 1j * charging_pu
    from_shunt_pu = shunt_pu / 2 / np.abs(tap) ** 2
    to_shunt_pu = (shunt_pu + pair(column.BR_G_ASYM, column.BR_B_ASYM)) / 2
    return Branches(
        ends[:, 0],
        ends[:, 1],
        ("",) * len(elements),
        pair(column.BR_R, column.BR_X) * np.where(is_reversed, np.abs(tap) ** 2, 1),
        charging_pu,
        np.where(is_reversed, to_shunt_pu, from_shunt_pu),
        np.where(is_reversed, from_shunt_pu, to_shunt_pu),
        np.where(is_reversed, 1 / tap, tap),
        is_transformer,
        np.ones(len(elements), np.bool_),
        name=np.array([each.name for each in elements], np.str_),
        is_equivalent=tables == "xward",
        asymmetry_pu=pair(column.BR_R_ASYM, column.BR_X_ASYM),
    )


def _shared(branches: Branches, parallel: Ints) -> Branches:
    """Each as one of so many equal circuits."""
    return replace(
        branches,
        impedance_pu=branches.impedance_pu * parallel,
        charging_pu=branches.charging_pu / parallel,
        from_shunt_pu=branches.from_shunt_pu / parallel,
        to_shunt_pu=branches.to_shunt_pu / parallel,
    )


def _stars(net: Any, buses: Buses) -> Stars:
    lookups = net._pd2ppc_lookups
    stars = {}
    for star, row in zip(lookups["aux"].get("trafo3w", ()), net.trafo3w.itertuples(), strict=True):
        high, middle, low = buses.number[lookups["bus"][[row.hv_bus, row.mv_bus, row.lv_bus]]].tolist()
        if len({high, middle, low}) == 3 and buses.kind[lookups["bus"][star]] != BusKind.ISOLATED:
            stars[int(star)] = high, middle, low
    return stars


def _circuits(numbers: Ints, stars: Stars) -> tuple[str, ...]:
    """For the branches between these (branches, 2) bus numbers. A transformer's windings share one, and come last."""
    circuits = Circuits()
    plain = ["" if end in stars else circuits.take(start, end) for start, end in numbers.tolist()]
    wound = {star: circuits.take(*buses) for star, buses in stars.items()}
    return tuple(circuit or wound[end] for circuit, end in zip(plain, numbers[:, 1].tolist(), strict=True))
