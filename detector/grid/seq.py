"""PSS/E sequence data files, versions 33 to 35. Only the zero sequence is taken from them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detector.errors import ModelError, listing
from detector.grid import zero_sequence
from detector.grid.model import Grid
from detector.grid.raw.records import Record, Records
from detector.grid.zero_sequence import UNKNOWN, Section

VERSIONS = range(33, 36)
_SAVE_AS = f"write the sequence data as version {VERSIONS[0]} to {VERSIONS[-1]}"
# The vector group of each connection code that is read. Most have a number from before version 33, and one above 10.
_TWO_WINDINGS = {1: "YNyn", 2: "YNd", 3: "Dyn", 4: "Yy", 11: "YNyn", 12: "YNd", 13: "Dyn", 14: "Yy", 21: "YNa"}
_THREE_WINDINGS = {1: "YNynyn", 2: "YNynd", 3: "Dynd", 4: "Ddd"}
_THREE_WINDINGS |= {code + 10: group for code, group in _THREE_WINDINGS.items()} | {17: "YNad"}
_DIGITS = {"1": "yn", "3": "d", "4": "y"}  # of a code that has one for each of three windings
_PAIRED_CODES = range(11, 100)  # whose three impedances are between windings. Those of other codes are the star's
_SYSTEM_BASE, _OWN_BASE, _OHMS = 1, 2, 3  # a transformer's CZ0 and CZG
_MACHINE_OHMS = 2  # a generator's CZG


def with_sequence_data(grid: Grid, text: str) -> Grid:
    """`grid` is the model as stored, so that the records of its dead buses are matched too."""
    records = Records(text)
    _read_head(records)
    reader = _Reader(grid)
    sections = {
        "generator": reader.read_generator,
        "load": reader.read_load,
        "branch": reader.read_line,
        "mutual": reader.read_mutual,
        "transformer": reader.read_transformer,
    }
    for name, read in sections.items():
        if records.peek() is None and not records.quit:
            raise ModelError(f"the file ends before its {name} data, with no closing Q: it is truncated")
        for record in records.section(name):
            read(record)
    return reader.grid()


def _read_head(records: Records) -> None:
    if records.peek() is None:
        raise ModelError("it is empty")
    head = records.take("change code")
    if head.text(0) not in ("0", "1") or not head.text(1).isdecimal():
        raise head.error(f"a sequence data file starts with its change code and version, as in `0, 35`: {_SAVE_AS}")
    if (version := head.whole(1)) not in VERSIONS:
        raise head.error(f"sequence data of version {version} is not read: {_SAVE_AS}")
    has_options = version >= 35
    while (ahead := records.peek()) and ahead.text(0).isalpha():
        records.take("system-wide")
        has_options = True
    if has_options and ahead and ahead.text(0) == "0":
        records.take("system-wide")


def _branch_rows(grid: Grid) -> dict[tuple[tuple[int, ...], str], list[int]]:
    """The row of each branch, or the three of a star, by its buses in the model's order and its circuit."""
    found = defaultdict(list)
    for row, (start, end) in enumerate(grid.buses.number[grid.branches.ends].tolist()):
        found[grid.stars.get(end, (start, end)), grid.branches.circuit[row].upper()].append(row)
    return dict(found)


def _unit_keys(grid: Grid) -> Iterator[tuple[int, str]]:
    """Each generator's bus and id. In a model without ids, 1, 2, … count a bus's generators."""
    counts = Counter[int]()
    for bus, unit_id in zip(grid.buses.number[grid.generators.bus].tolist(), grid.generators.unit_id, strict=True):
        counts[bus] += 1
        yield bus, unit_id.upper() or str(counts[bus])


class _Reader:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._rows = _branch_rows(grid)
        self._units = {key: row for row, key in enumerate(_unit_keys(grid))}
        self._sections: dict[int, Section] = {}
        self._machines_pu = np.full(len(grid.generators), UNKNOWN)
        self._loads_pu = np.zeros(len(grid.buses), np.complex128)
        self._skipped: dict[str, list[int]] = defaultdict(list)  # the lines of the records, by what they are

    def _skip(self, record: Record, what: str = "records that match nothing in the model") -> None:
        self._skipped[what].append(record.line)

    def _from_ohms(self, ohms: complex, bus: int) -> complex:
        return ohms and ohms / zero_sequence.base_ohms(self._grid, self._grid.bus_positions[bus])

    def read_generator(self, record: Record) -> None:
        """A step-up transformer in the generator's record is delta to earthed wye. No impedance means no path."""
        machines, bus = self._grid.generators, record.whole(0)
        own, neutral, in_ohms = record.pair(8), record.pair(11), record.whole(10, 1) == _MACHINE_OHMS
        if (row := self._units.get((bus, record.text(1, "1").upper()))) is None:
            self._skip(record)
        elif machines.step_up_pu[row]:
            self._machines_pu[row] = 1 / machines.step_up_pu[row]
        elif (rating_pu := float(machines.rating_pu[row])) > 0:
            impedance_pu = own / rating_pu + 3 * (self._from_ohms(neutral, bus) if in_ohms else neutral / rating_pu)
            self._machines_pu[row] = 1 / impedance_pu if own and impedance_pu else 0

    def read_load(self, record: Record) -> None:
        """Its path to earth is through a transformer, and so inductive whichever sign was written."""
        if (bus := self._grid.bus_positions.get(record.whole(0))) is None:
            self._skip(record)
        elif record.whole(4):
            self._loads_pu[bus] += complex(record.number(5), -abs(record.number(6))) / self._grid.base_mva

    def read_line(self, record: Record) -> None:
        buses, circuit = (abs(record.whole(0)), abs(record.whole(1))), record.text(2, "1").upper()
        impedance_pu = record.pair(3)
        shunts_pu = [record.pair(at) + 0.5j * record.number(5) for at in (6, 8)]
        if (buses, circuit) not in self._rows:
            buses, shunts_pu = (buses[1], buses[0]), shunts_pu[::-1]
        rows = self._rows.get((buses, circuit))
        if not rows or self._grid.branches.is_transformer[rows[0]]:
            self._skip(record)
        elif impedance_pu:  # PSS/E writes zeros for a line that has no data
            self._sections[rows[0]] = zero_sequence.line_section(impedance_pu, shunts_pu[0], shunts_pu[1])

    def read_mutual(self, record: Record) -> None:
        self._skip(record, "mutual couplings, which are not modelled")

    def read_transformer(self, record: Record) -> None:
        buses = tuple(bus for at in range(3) if (bus := abs(record.whole(at))))
        rows = self._rows.get((buses, record.text(3, "1").upper()), [])
        if len(rows) != (3 if len(buses) == 3 else 1):
            self._skip(record, "transformers that the model lacks, or has with their buses in another order")
            return
        code, branches = record.whole(6, 4), self._grid.branches
        group = _vector_group(code, len(buses))
        neutrals_pu = [self._neutral_pu(record, at, bus, rows[at % len(rows)]) for at, bus in enumerate(buses)]
        impedances_pu = [self._impedance_pu(record, at, row) for at, row in enumerate(rows)]
        has_common_neutral = record.pair(7 + 4 * len(buses)) or ("a" in group and any(neutrals_pu))
        if not group or has_common_neutral or not np.isfinite([*neutrals_pu, *impedances_pu]).all():
            self._skip(record, "transformers whose connection code, common neutral or base is not read")
            return
        if len(rows) == 3 and code in _PAIRED_CODES:
            impedances_pu = zero_sequence.star_impedances(impedances_pu) if all(impedances_pu) else []
        earthing = zip(zero_sequence.windings_of(group, len(buses)), neutrals_pu, strict=True)
        windings = [winding._replace(neutral_pu=neutral_pu) for winding, neutral_pu in earthing]
        self._sections |= zero_sequence.transformer_sections(branches, rows, windings, impedances_pu)

    def _impedance_pu(self, record: Record, winding: int, row: int) -> complex:
        impedance_pu = self._on_system_base(record.pair(9 + 4 * winding), record.whole(4, 1), row)
        return impedance_pu * float(self._grid.branches.to_ratio[row]) ** 2

    def _neutral_pu(self, record: Record, winding: int, bus: int, row: int) -> complex:
        given, base = record.pair(7 + 4 * winding), record.whole(5, 1)
        return self._from_ohms(given, bus) if base == _OHMS else self._on_system_base(given, base, row)

    def _on_system_base(self, given: complex, base: int, row: int) -> complex:
        own_base_pu = float(self._grid.branches.own_base_pu[row])
        return given and given / {_SYSTEM_BASE: 1.0, _OWN_BASE: own_base_pu}.get(base, np.nan)

    def grid(self) -> Grid:
        grid = zero_sequence.with_sections(self._grid, self._sections)
        grid = zero_sequence.with_earthing(grid, self._machines_pu, self._loads_pu)
        warnings = (f"sequence: skipped {what}: line {listing(lines)}" for what, lines in self._skipped.items())
        return replace(grid, warnings=(*grid.warnings, *warnings))


def _vector_group(code: int, windings: int) -> str:
    """Empty for a code that is not read."""
    digits = str(code)
    if windings == len(digits) == 3 and set(digits) <= _DIGITS.keys():
        return "".join(map(_DIGITS.__getitem__, digits))
    return (_THREE_WINDINGS if windings == 3 else _TWO_WINDINGS).get(code, "")
