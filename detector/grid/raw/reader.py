"""The sections of a RAW file, in each version's order."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from detector.errors import ModelError, listing
from detector.grid.model import BusKind, Grid
from detector.grid.raw import converters, equipment, substations, transformers
from detector.grid.raw.case import IncompleteError, RawCase
from detector.grid.raw.records import Record, Records
from detector.grid.switchgear import Switchgear, with_switchgear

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
    36: _V34.replace("generator", "voltage droop control,generator,rating set"),
}
_NEW_IN_36 = "voltage droop control", "rating set"
_ONE_LINE: dict[str, Callable[[RawCase, Record], None]] = {
    "bus": equipment.read_bus,
    "load": equipment.read_load,
    "fixed shunt": equipment.read_fixed_shunt,
    "generator": equipment.read_generator,
    "branch": equipment.read_branch,
    "switching device": equipment.read_switching_device,
    "switched shunt": equipment.read_switched_shunt,
    "multi-section line": lambda case, record: case.groups.append(record),
    "area": equipment.read_area,
    "zone": equipment.read_zone,
    "owner": equipment.read_owner,
}
_INJECTIONS: dict[str, Callable[[RawCase, Record, Records], None]] = {
    "two-terminal DC": converters.read_two_terminal,
    "VSC DC": converters.read_vsc,
    "multi-terminal DC": converters.read_multi_terminal,
    "FACTS": converters.read_facts,
    "induction machine": converters.read_induction_machine,
}
_ESSENTIAL = "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"
_SAVE_AS = f"save the case as version {min(SECTIONS)} to {max(SECTIONS)}"
MAX_WARNINGS = 200


class Reader:
    """Gathers the items of a RAW or a RAWX file, section by section."""

    def __init__(self, head: Record, version: int) -> None:
        if not 1e-3 <= (base_mva := head.number(1, 100)) <= 1e6:
            raise head.error(f"the system base of {base_mva:g} MVA cannot be used")
        self.case = RawCase(version, base_mva, nominal_hz if (nominal_hz := head.number(5)) > 0 else None)
        self._units: list[list[Record]] = []
        self._tables: dict[int, transformers.Table] = {}
        self._skipped: dict[str, int] = {}

    def read(self, section: str, record: Record, records: Records) -> None:
        """One item, from its first record and any others that it needs."""
        if section in _ONE_LINE:
            _ONE_LINE[section](self.case, record)
        elif section in _INJECTIONS:
            _INJECTIONS[section](self.case, record, records)
        elif section == "transformer":
            self._units.append(transformers.read_transformer(record, records))
        elif section == "impedance correction":
            self._tables.update([transformers.read_table(self.case, record, records)])
        else:
            self._skipped[section] = self._skipped.get(section, 0) + 1

    def finish(self) -> None:
        case = self.case
        for star_number, lines in enumerate(self._units, max(case.buses, default=0) + 1_000_000):
            transformers.add_transformer(case, lines, self._tables, star_number)
        equipment.add_swing_sources(case)
        _list_skipped(case, self._skipped)

    def grid(self) -> Grid:
        case = self.case
        grid = transformers.with_vector_groups(case.grid(), case)
        grid = converters.with_solved_terminals(transformers.with_balanced_stars(grid), case.terminals)
        substations.place_ends(case, grid)
        return with_switchgear(substations.with_groups(case, grid), case.gear)


@contextmanager
def optional_substations(case: RawCase) -> Iterator[None]:
    """Around their reading. Detection can do without them, but half of one would give wrong equipment."""
    try:
        yield
    except ModelError as error:
        case.gear, case.terminal_nodes = Switchgear(devices=case.gear.devices), {}
        case.warnings.append(f"skipped the substations' breakers: {error}")


@contextmanager
def whole_case(head: Record, case: RawCase) -> Iterator[None]:
    """Around the reading. Some programs mark every case as a change to another, so only one with gaps is refused."""
    if not head.whole(0):
        yield
        return
    case.warnings.append("it is marked as a change case (IC = 1), but is whole, and is read as a case of its own")
    try:
        yield
        if not any(bus.kind == BusKind.SLACK for bus in case.buses.values()):
            raise IncompleteError("it has no swing bus")
    except IncompleteError as error:
        raise ModelError(f"this is a change case (IC = 1), and {error}: save the whole case") from None


def parse_raw(text: str) -> Grid:
    """The model in a RAW file's text, as stored."""
    records = Records(text)
    head = records.take("case identification")
    records.skip_titles()
    reader = Reader(head, _version(head, records.peek(), text))
    if (first := records.peek()) and (first.text(0) == "0" or first.text(0).isalpha()):
        for _ in records.section("system-wide"):  # some programs write it before version 34 too
            pass
    with whole_case(head, reader.case):
        _read_sections(reader, records)
        reader.finish()
        _read_substations(reader.case, records)
        return reader.grid()


def _read_sections(reader: Reader, records: Records) -> None:
    case, left_out = reader.case, False
    for name in SECTIONS[case.version].split(","):
        if (ahead := records.peek()) is None and not records.quit and name not in ("GNE device", "induction machine"):
            if name in _ESSENTIAL:
                raise ModelError(f"the file ends before its {name} data: it is truncated")
            case.warnings.append(f"the file ends before its {name} data, with no closing Q: it may be truncated")
            break
        if name == _NEW_IN_36[0]:  # other programs than PSS/E write version 36 without its new sections
            left_out = ahead is not None and _is_machine(case, ahead)
        if left_out and name in _NEW_IN_36:
            continue
        for record in records.section(name):
            reader.read(name, record, records)
            if name == "GNE device":
                _pass_over_gne(record, records)


def _is_machine(case: RawCase, record: Record) -> bool:
    try:
        case.bus(record, 0)
    except IncompleteError:
        return False
    return True


def _version(head: Record, first: Record | None, text: str) -> int:
    if not (version := head.whole(2)):  # early files leave it out. A bus record of version 30 has eleven fields
        if first and _is_early_bus(first):
            raise first.error(f"a bus's record has a layout older than version 30: {_SAVE_AS}")
        named = re.search(r"PSS\S{0,4}E[- ](\d\d)", text[:300])
        version = int(named[1]) if named else 30 if first and len(first.fields) == 11 else 33
    if version not in SECTIONS:
        age = "older than version 30" if version < 30 else "newer than those that are read"
        raise head.error(f"RAW version {version} is {age}: {_SAVE_AS}")
    return version


def _is_early_bus(record: Record) -> bool:
    """Up to version 23 its type comes second, its reactive load fourth and its name tenth."""
    named_late = not re.fullmatch(r"[-+.\dED]*", record.text(9))
    return len(record.fields) > 9 and record.text(1) in tuple("1234") and (named_late or not record.text(3).isdecimal())


def _pass_over_gne(record: Record, records: Records) -> None:
    at = 3 + max(record.whole(2, 1), 0)
    for _ in range(1 + sum(math.ceil(record.whole(at + kind) / 10) for kind in range(3))):
        records.take("GNE device")


def _list_skipped(case: RawCase, skipped: dict[str, int]) -> None:
    if len(case.warnings) > MAX_WARNINGS:
        case.warnings[MAX_WARNINGS:] = [f"and {len(case.warnings) - MAX_WARNINGS} more warnings"]
    if count := skipped.pop("GNE device", 0):
        case.warnings.append(f"skipped {count} GNE devices, whose power is missing from the model")
    if skipped:
        kinds = listing([f"{count} {name}" for name, count in skipped.items()])
        case.warnings.append(f"skipped records that do not affect the network: {kinds}")


def _read_substations(case: RawCase, records: Records) -> None:
    with optional_substations(case):
        for station in records.section("substation"):
            parts = [list(records.section(f"substation {part}")) for part in ("node", "switching device", "terminal")]
            substations.read_substation(case, station, *parts)
