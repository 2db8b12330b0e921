"""A mapping: which channel of which station measures what in the model."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Generic, TypeVar, cast

from detector.encoding import encoding_hint
from detector.errors import ModelError
from detector.grid import Grid
from detector.measurements.sequences import ZERO
from detector.sensors import CurrentSensor, VoltageSensor
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import BusFinder, typed_circuit, whole_number
from pdc_plugin.mapping.phases import channels_in, phase_order, phase_sets, sequences_cell, sequences_in
from pdc_plugin.mapping.rows import Row, parse_rows
from pdc_plugin.mapping.sheets import MAX_FILE_BYTES
from pdc_plugin.problems import Problem, raise_errors
from pdc_plugin.text import name_key, read_bytes

Sensor = TypeVar("Sensor", bound=VoltageSensor | CurrentSensor, covariant=True)
MAX_IDCODE = 65535
_BUS_SIDE = ("", "0", "no", "false")  # as `line_side`
_PHASE_LETTERS = {letter: letter for letter in "ABCRSTY"} | {"L1": "A", "L2": "B", "L3": "C"}


@dataclass(frozen=True)
class Entry(Generic[Sensor]):
    """One row of a mapping: a sensor, and its names in the stream."""

    sensor: Sensor
    station: str
    channels: tuple[str, ...]  # the positive sequence, or phases A, B and C
    source: str | None = None
    idcode: int | None = None
    place: str = ""  # `mapping.csv:7`
    negative: str | None = None  # the channels of the other sequences, beside that of the positive one
    zero: str | None = None

    @property
    def cell(self) -> str:
        """Its channels as a mapping has them."""
        return sequences_cell("|".join(self.channels), self.negative, self.zero)

    def channels_of(self, sequence: int) -> tuple[str, ...]:
        """Those that give its zero or its negative sequence."""
        if own := self.zero if sequence == ZERO else self.negative:
            return (own,)
        return self.channels if len(self.channels) == 3 else ()


AnyEntry = Entry[VoltageSensor | CurrentSensor]


@dataclass(frozen=True)
class Mapping:
    """Which channels are which buses' voltages and which lines' currents."""

    path: Path
    voltages: tuple[Entry[VoltageSensor], ...]
    currents: tuple[Entry[CurrentSensor], ...] = ()
    problems: tuple[Problem, ...] = ()

    @property
    def entries(self) -> tuple[AnyEntry, ...]:
        return (*self.voltages, *self.currents)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(str(problem) for problem in self.problems if problem.severity == "warning")


def read_mapping(path: str | PathLike[str], grid: Grid) -> Mapping:
    """A CSV or .xlsx mapping onto `grid`. One `InputError` names every row that is wrong."""
    mapping = parse_mapping(Path(path), read_bytes(Path(path), MAX_FILE_BYTES), grid)
    raise_errors(mapping.problems)
    return mapping


def parse_mapping(path: Path, data: bytes, grid: Grid) -> Mapping:
    """The good rows, with the faults of the others as `problems`. Raises `InputError` only if there is no table."""
    rows, problems = parse_rows(path, data)
    finder = BusFinder(grid)
    first_use: dict[object, AnyEntry] = {}
    good: list[tuple[AnyEntry, str]] = []
    for row in rows:
        try:
            entry = _entry(row, grid, finder, first_use)
        except _Unusable as unusable:
            problems.append(unusable.problem)
        else:
            good.append((entry, row.phase))
            problems.extend(_name_disagreement(row, entry, grid))
    entries = _named(_with_phases_joined(good))
    voltages = tuple(_holding(entry, entry.sensor) for entry in entries if isinstance(entry.sensor, VoltageSensor))
    currents = tuple(_holding(entry, entry.sensor) for entry in entries if isinstance(entry.sensor, CurrentSensor))
    if not voltages and all(problem.severity == "warning" for problem in problems):
        remedy = "give each PMU's voltage channel a row with its bus, and no to_bus"
        problems.append(Problem("error", "mapping", str(path), "no voltage is mapped to a bus", remedy))
    return Mapping(path, voltages, currents, tuple(problems))


class _Unusable(Exception):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem


def _wrong(row: Row, message: str, remedy: str, kind: str = "mapping") -> _Unusable:
    return _Unusable(Problem("error", kind, row.place, message, remedy))


def _skipped(row: Row, message: str, remedy: str) -> _Unusable:
    return _Unusable(Problem("warning", "unused_row", row.place, f"{message}, so the row is not used", remedy))


def _entry(row: Row, grid: Grid, finder: BusFinder, first_use: dict[object, AnyEntry]) -> AnyEntry:
    if not (row.bus or row.bus_name):
        raise _skipped(row, f"{f'{row.station} {row.channel}'.strip()!r} has no bus", "fill the bus in, or delete it")
    if not row.station or not row.channel:
        missing = "channel" if row.station else "station"
        raise _wrong(row, f"the {missing} is blank", "fill it in with the name that `pdc-plugin probe` shows")
    idcode = whole_number(row.idcode)
    if row.idcode and (idcode is None or idcode > MAX_IDCODE):
        raise _wrong(row, f"idcode {row.idcode!r} is not a whole number up to {MAX_IDCODE}", "correct it or clear it")
    sensor = _sensor(row, grid, finder)
    try:
        sequences = sequences_in(row.channel)
        channels = sequences[:1] if sequences else channels_in(row.channel)
    except InputError as error:
        raise _wrong(row, str(error), "") from error
    others = sequences[1:] if sequences else ()
    entry = Entry(sensor, row.station, channels, row.source or None, idcode, row.place, *others)
    _claim_channels(row, entry, first_use)
    return entry


def _sensor(row: Row, grid: Grid, finder: BusFinder) -> VoltageSensor | CurrentSensor:
    try:
        bus = finder.number(row.bus or row.bus_name, row.kv)
        to_bus = finder.number(row.to_bus) if row.to_bus not in ("", "0") else None
    except InputError as error:
        raise _wrong(row, str(error), "use the model's bus number", "unknown_bus") from error
    line_to_bus = _line_side(row, finder)
    if to_bus is not None and line_to_bus is not None:
        raise _wrong(row, "it has both to_bus and line_side", "keep to_bus for a current, or line_side for a voltage")
    if dead := [number for number in (bus, to_bus, line_to_bus) if number in grid.dead_buses]:
        raise _skipped(row, f"bus {dead[0]} is isolated in the model", "connect it in the model if it is live")
    if to_bus is not None:
        return CurrentSensor("", bus, to_bus, _circuit(row, grid, bus, to_bus, "to_bus"))
    if line_to_bus is not None:
        return VoltageSensor("", bus, "", line_to_bus, _circuit(row, grid, bus, line_to_bus, "line_side"))
    return VoltageSensor("", bus)


def _line_side(row: Row, finder: BusFinder) -> int | None:
    if row.line_side.lower() in _BUS_SIDE:
        return None
    try:
        return finder.number(row.line_side)
    except InputError as error:
        remedy = "give the bus at the line's far end, or clear the cell"
        raise _wrong(row, f"line_side: {error}", remedy, "unknown_bus") from error


def _circuit(row: Row, grid: Grid, bus: int, far_bus: int, column: str) -> str:
    """The model's id of the circuit from `bus` to `far_bus`, which the row has in `column`."""
    try:
        branch = typed_circuit(grid, bus, far_bus, row.circuit)
    except ModelError as error:
        raise _wrong(row, str(error), f"correct {column} or circuit", "unknown_branch") from error
    if grid.bus_positions[bus] not in grid.branches.ends[branch]:
        raise _wrong(row, f"that winding does not end at bus {bus}", "correct bus or circuit", "unknown_branch")
    return grid.branches.circuit[branch]


def _claim_channels(row: Row, entry: AnyEntry, first_use: dict[object, AnyEntry]) -> None:
    for channel in filter(None, (*entry.channels, entry.negative, entry.zero)):
        first = first_use.setdefault((*_device(entry), name_key(channel)), entry)
        if first is entry:
            continue
        repeated = f"channel {channel!r} of {entry.station!r} is already mapped at {first.place}"
        if first.sensor == entry.sensor:
            raise _skipped(row, repeated, "delete it")
        raise _wrong(
            row, f"{repeated}, to another place", "keep one row, or tell the stations apart by source or idcode"
        )


def _device(entry: AnyEntry) -> tuple[str, str, int | None]:
    return name_key(entry.station), name_key(entry.source or ""), entry.idcode


def _name_disagreement(row: Row, entry: AnyEntry, grid: Grid) -> Iterator[Problem]:
    bus = entry.sensor.bus
    name = grid.buses.name[grid.bus_positions[bus]]
    if row.bus and row.bus_name and name and not name_key(row.bus_name).startswith(name_key(name)):
        message = f"bus {bus} is {name!r} in the model, not {row.bus_name!r}{encoding_hint(row.bus_name, [name])}"
        yield Problem("warning", "mapping", row.place, message, "check the number, which is what is used")


def _with_phases_joined(rows: list[tuple[AnyEntry, str]]) -> list[AnyEntry]:
    """Three rows for the phases of one quantity become one entry, in the place of phase A's."""
    entries = {at: entry for at, (entry, _) in enumerate(rows)}
    groups: dict[object, list[int]] = defaultdict(list)
    for at, entry in entries.items():
        if len(entry.channels) == 1 and not entry.negative:
            groups[*_device(entry), entry.sensor].append(at)
    for members in groups.values():
        channels = [entries[at].channels[0] for at in members]
        for found in _stated_phase_set([rows[at][1] for at in members]) or phase_sets(channels):
            first, second, third = (members[index] for index in found)
            entries[first] = replace(entries[first], channels=tuple(channels[index] for index in found))
            del entries[second], entries[third]
    return list(entries.values())


def _stated_phase_set(phases: list[str]) -> list[list[int]]:
    stated = [at for at, phase in enumerate(phases) if phase.upper() in _PHASE_LETTERS]
    order = phase_order([_PHASE_LETTERS[phases[at].upper()] for at in stated])
    return [[stated[index] for index in order]] if order else []


def _named(entries: list[AnyEntry]) -> list[AnyEntry]:
    """Each sensor takes the shortest of its names that no other has. A current's always includes its channel."""
    options = []
    for entry in entries:
        full = f"{entry.station} {'|'.join(entry.channels)}"
        origin = ", ".join(str(part) for part in (entry.source, entry.idcode) if part is not None)
        short = entry.station if isinstance(entry.sensor, VoltageSensor) else full
        options.append(dict.fromkeys((short, full, f"{full} ({origin})" if origin else full)))
    users = Counter(name for names in options for name in names)
    named = []
    for count, (entry, names) in enumerate(zip(entries, options, strict=True), 1):
        name = next((name for name in names if users[name] == 1), f"{[*names][-1]} #{count}")
        sensor = replace(entry.sensor, name=name, three_phase=len(entry.channels) == 3 or bool(entry.negative))
        if isinstance(sensor, VoltageSensor):
            sensor = replace(sensor, device=repr(_device(entry)))
        named.append(_holding(entry, sensor))
    return named


Held = TypeVar("Held", bound=VoltageSensor | CurrentSensor)


def _holding(entry: AnyEntry, sensor: Held) -> Entry[Held]:
    return cast(Entry[Held], replace(entry, sensor=sensor))
