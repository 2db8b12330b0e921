"""RAWX, the JSON form of a RAW file. Its fields are found by name, and put in the order of version 35's records."""

import json
from collections.abc import Iterator
from typing import Any

from detector.errors import ModelError
from detector.grid.model import Grid
from detector.grid.raw.reader import Reader, optional_substations, whole_case
from detector.grid.raw.records import Record, Records
from detector.grid.raw.substations import read_substation

Row = tuple[int, dict[str, str]]  # its number in its table, and its cells by field
LAYOUT_VERSION = 35


def _unused(count: int) -> str:
    return " -" * count


def _winding(at: int) -> str:
    return f"windv{at} nomv{at} ang{at} {_unused(12)} cod{at} {_unused(7)} tab{at}"


# Each table's section in a RAW file, and the fields of each line that an item takes there. `-` is one that is not used.
_TABLES = {
    "bus": ("bus", "ibus name baskv ide area zone owner vm va"),
    "load": ("load", "ibus loadid stat - - pl ql ip iq yp yq - - - dgenp dgenq dgenm"),
    "fixshunt": ("fixed shunt", "ibus shntid stat gl bl"),
    "generator": ("generator", f"ibus machid pg qg - - vs - - mbase zr zx rt xt - stat - pt {_unused(10)} wmod"),
    "acline": ("branch", f"ibus jbus ckt rpu xpu bpu name {_unused(12)} gi bi gj bj stat - len"),
    "sysswd": ("switching device", f"ibus jbus ckt xpu {_unused(12)} stat - - stype name"),
    "transformer": (
        "transformer",
        f"ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat {_unused(8)} vecgrp zcod",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *map(_winding, (1, 2, 3)),
    ),
    "area": ("area", "iarea - - - arname"),
    "twotermdc": ("two-terminal DC", "name mdc rdc setvl vschd", "ipr", "ipi"),
    "vscdc": ("VSC DC", "name mdc", "ibus1 type1 mode1 dcset1", "ibus2 type2 mode2 dcset2"),
    "msline": ("multi-section line", "ibus jbus mslid - " + " ".join(f"dum{at}" for at in range(1, 10))),
    "zone": ("zone", "izone zoname"),
    "owner": ("owner", "iowner owname"),
    "facts": ("FACTS", f"name ibus jbus mode pdes qdes - shmx {_unused(8)} set1 set2"),
    "swshunt": ("switched shunt", f"ibus - - - stat {_unused(6)} binit"),
    "gne": ("GNE device", "name"),
    "indmach": ("induction machine", f"ibus imid stat {_unused(10)} pset"),
}
_OVERRUNNING = "subswd"  # some files name one field for the three ratings that end its rows
_SUBSTATION_PARTS = {
    "subnode": "inode name ibus",
    "subswd": "inode jnode swdid name type stat",
    "subterm": "ibus inode type jbus kbus eqid",
}


def parse_rawx(text: str) -> Grid:
    """The model in a RAWX file's text, as stored."""
    network = _network(text)
    head = _record("caseid", next(_rows(network, "caseid"), (1, {})), "ic sbase rev xfrrat nxfrat basfrq")
    reader = Reader(head, LAYOUT_VERSION)
    with whole_case(head, reader.case):
        for table, (section, *lines) in _TABLES.items():
            for row in _rows(network, table):
                first, *others = (_record(table, row, line) for line in lines)
                reader.read(section, first, Records(ready=others))
        _read_correction_tables(reader, network)
        _read_multi_terminal(reader, network)
        reader.finish()
        with optional_substations(reader.case):
            _read_substations(reader, network)
        return reader.grid()


def _network(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"it starts as JSON, but is damaged or truncated: {error}") from None
    if isinstance(network := content.get("network"), dict):
        return {name.lower(): table for name, table in network.items()}
    if content.get("_class") == "pandapowerNet":
        raise ModelError("it is a pandapower net: save it with pandapower's `to_mpc`, or use `from_pandapower`")
    raise ModelError("it is JSON, but not RAWX, which has a `network` of tables")


def _rows(network: dict[str, Any], name: str) -> Iterator[Row]:
    if (table := network.get(name)) is None:
        return
    fields, data = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
    if not isinstance(fields, list) or not isinstance(data, list):
        raise ModelError(f"`{name}` should have the lists `fields` and `data`")
    names = [str(field).lower() for field in fields]
    for number, row in enumerate([data] if data and not isinstance(data[0], list) else data, 1):
        if not isinstance(row, list) or (len(row) > len(names) and name != _OVERRUNNING):
            raise ModelError(f"row {number} of `{name}` should be a list of up to {len(names)} values")
        yield number, dict(zip(names, map(_cell, row), strict=False))


def _cell(value: object) -> str:
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _record(table: str, row: Row, line: str) -> Record:
    names = line.split()
    return Record(row[0], [row[1].get(name, "") for name in names], table, names)


def _read_correction_tables(reader: Reader, network: dict[str, Any]) -> None:
    """RAWX has a row for each point."""
    tables: dict[int, list[str]] = {}
    for row in _rows(network, "impcor"):
        point = _record("impcor", row, "itable tap refact imfact")
        tables.setdefault(point.whole(0), []).extend(repr(point.number(at)) for at in (1, 2, 3))
    for number, cells in tables.items():
        reader.read("impedance correction", Record(0, [str(number), *cells]), Records())


def _read_multi_terminal(reader: Reader, network: dict[str, Any]) -> None:
    converters: dict[str, list[Record]] = {}
    for row in _rows(network, "ntermdcconv"):
        record = _record("ntermdcconv", row, f"ib {_unused(11)} setvl")
        converters.setdefault(row[1].get("name", ""), []).append(record)
    for number, cells in _rows(network, "ntermdc"):
        own = converters.pop(cells.get("name", ""), [])
        head = _record("ntermdc", (number, cells | {"nconv": str(len(own))}), "name nconv - - mdc vconv - vconvn")
        reader.read("multi-terminal DC", head, Records(ready=own))


def _read_substations(reader: Reader, network: dict[str, Any]) -> None:
    parts: dict[tuple[str, int], list[Record]] = {}
    for table, line in _SUBSTATION_PARTS.items():
        for row in _rows(network, table):
            parts.setdefault((table, _record(table, row, "isub").whole(0)), []).append(_record(table, row, line))
    for row in _rows(network, "sub"):
        station = _record("sub", row, "isub name lati long")
        read_substation(reader.case, station, *(parts.get((each, station.whole(0)), ()) for each in _SUBSTATION_PARTS))
