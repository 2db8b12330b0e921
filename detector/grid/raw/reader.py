"""The sections of a RAW file, in each version's order."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

from detector.errors import ModelError
from detector.grid.model import Grid
from detector.grid.raw import converters, equipment, places, transformers
from detector.grid.raw.case import RawCase
from detector.grid.raw.records import Record, Records
from detector.grid.wording import listing

_MIDDLE = "transformer,area,two-terminal DC,VSC DC"
_LATE = "impedance correction,multi-terminal DC,multi-section line,zone,inter-area transfer,owner,FACTS"
_END = "switched shunt,GNE device,induction machine"
_V31 = f"bus,load,fixed shunt,generator,branch,{_MIDDLE},{_LATE},{_END}"
_V34 = f"bus,load,fixed shunt,generator,branch,switching device,{_MIDDLE},{_LATE},{_END}"
SECTIONS = {
    30: f"bus,load,generator,branch,{_MIDDLE},switched shunt,{_LATE}",
    31: _V31,
    32: _V31,
    33: _V31,
    34: _V34,
    35: _V34,
}
_ONE_LINE: dict[str, Callable[[RawCase, Record], None]] = {
    "bus": equipment.read_bus,
    "load": equipment.read_load,
    "fixed shunt": equipment.read_fixed_shunt,
    "generator": equipment.read_generator,
    "branch": equipment.read_branch,
    "switching device": equipment.read_switching_device,
    "switched shunt": equipment.read_switched_shunt,
    "area": places.read_area,
    "zone": places.read_zone,
    "owner": places.read_owner,
}
_INJECTIONS: dict[str, Callable[[RawCase, Record, Records], None]] = {
    "two-terminal DC": converters.read_two_terminal,
    "VSC DC": converters.read_vsc,
    "multi-terminal DC": converters.read_multi_terminal,
    "FACTS": converters.read_facts,
    "induction machine": converters.read_induction_machine,
}
_ESSENTIAL = "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"
MAX_WARNINGS = 200


def parse_raw(text: str) -> Grid:
    records = Records(text)
    case = _begin(records, text)
    units: list[list[Record]] = []
    tables: dict[int, transformers.Table] = {}
    skipped: dict[str, int] = {}
    for name in SECTIONS[case.version].split(","):
        if records.peek() is None and not records.quit and name not in ("GNE device", "induction machine"):
            if name in _ESSENTIAL:
                raise ModelError(f"the file ends before its {name} data: it is truncated")
            case.warnings.append(f"the file ends before its {name} data, with no closing Q: it may be truncated")
            break
        for record in records.section(name):
            if name in _ONE_LINE:
                _ONE_LINE[name](case, record)
            elif name in _INJECTIONS:
                _INJECTIONS[name](case, record, records)
            elif name == "transformer":
                units.append(transformers.read_transformer(record, records))
            elif name == "impedance correction":
                tables.update([transformers.read_table(case, record, records)])
            else:
                if name == "GNE device":
                    _pass_over_gne(record, records)
                skipped[name] = skipped.get(name, 0) + 1
    for star_number, lines in enumerate(units, max(case.buses, default=0) + 1_000_000):
        transformers.add_transformer(case, lines, tables, star_number)
    _list_skipped(case, skipped, records)
    return converters.with_solved_terminals(transformers.with_balanced_stars(case.grid()), case.terminals)


def _begin(records: Records, text: str) -> RawCase:
    head = records.take("case identification")
    if head.whole(0):
        raise head.error("this is a change case (IC = 1), which adds to another: save the whole case")
    records.skip_titles()
    version, first = head.whole(2), records.peek()
    if not version:  # early files leave it out. A bus record of version 30 has eleven fields
        named = re.search(r"PSS\S{0,4}E[- ](\d\d)", text[:300])
        version = int(named[1]) if named else 30 if first and len(first.fields) == 11 else 33
    if version not in SECTIONS:
        raise head.error(f"RAW version {version} is not read: save the case as version 30 to 35")
    if not 1e-3 <= (base_mva := head.number(1, 100)) <= 1e6:
        raise head.error(f"the system base of {base_mva:g} MVA cannot be used")
    if first and (first.text(0) == "0" or first.text(0).isalpha()):  # some programs write it before version 34 too
        for _ in records.section("system-wide"):
            pass
    return RawCase(version, base_mva, nominal_hz if (nominal_hz := head.number(5)) > 0 else None)


def _pass_over_gne(record: Record, records: Records) -> None:
    at = 3 + max(record.whole(2, 1), 0)
    for _ in range(1 + sum(math.ceil(record.whole(at + kind) / 10) for kind in range(3))):
        records.take("GNE device")


def _list_skipped(case: RawCase, skipped: dict[str, int], records: Records) -> None:
    if len(case.warnings) > MAX_WARNINGS:
        case.warnings[MAX_WARNINGS:] = [f"and {len(case.warnings) - MAX_WARNINGS} more warnings"]
    if count := skipped.pop("GNE device", 0):
        case.warnings.append(f"skipped {count} GNE devices, whose power is missing from the model")
    if count := skipped.pop("multi-section line", 0):
        case.warnings.append(
            f"skipped the grouping of {count} multi-section lines: each section is a branch of its own"
        )
    if skipped:
        kinds = listing([f"{count} {name}" for name, count in skipped.items()])
        case.warnings.append(f"skipped records that do not affect the network: {kinds}")
    if (rest := records.peek()) and rest.text(0, "0") != "0":
        case.warnings.append(
            f"skipped the substation data from line {rest.line}, but for its coordinates: "
            "buses are taken as the bus data has them"
        )
        with suppress(ModelError):
            places.read_substations(case, records)
