"""Breaker status and planned work, from a table that an EMS or a person keeps."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import Branch
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.mapping.rows import HEADINGS
from pdc_plugin.mapping.tables import ZONE_HEADINGS, Table, read_table, stamp_in
from pdc_plugin.text import name_key
from pdc_plugin.times import TimeReader
from pdc_plugin.times.zones import split_heading


def _spelled(words: str, endings: tuple[str, ...]) -> tuple[str, ...]:
    kinds = "", "planned", "scheduled", "outage"
    return tuple(kind + word + ending for kind in kinds for word in words.split() for ending in endings)


_HEADINGS = {
    "from_bus": ("frombus", "frombusnumber", "frombusname", "from"),
    "to_bus": (*HEADINGS["to_bus"], "to"),
    "line": ("line", "branch", "equipment"),
    "breaker": ("breaker", "breakername", "circuitbreaker"),
    "circuit": HEADINGS["circuit"],
    "status": ("status", "state"),
    "start": _spelled("start begin", ("", "time", "datetime")),
    "end": _spelled("end until finish", ("", "time", "datetime")),
    "start_date": _spelled("start begin", ("date",)),
    "end_date": _spelled("end finish", ("date",)),
    "date": ("date", "day", "outagedate"),
    "zone": ZONE_HEADINGS,
}
# The columns that may have the date of each time, best first.
_DATES = {"start": ("start_date", "date"), "end": ("end_date", "date", "start_date")}
_TIMES = "start", "end", "start_date", "end_date", "date"
_REQUIRED = [(*line, what) for line in (("from_bus", "to_bus"), ("line",)) for what in ("status", "end", "end_date")]
_REQUIRED += [("breaker", "status")]
_CLOSED = dict.fromkeys(("closed", "close", "in", "in service", "on", "1"), True)
_CLOSED |= dict.fromkeys(("open", "opened", "out", "out of service", "off", "0"), False)
Key = TypeVar("Key")


@dataclass(frozen=True, order=True)
class Window:
    """In which a branch is expected to open, by the frames' time."""

    start_s: float
    end_s: float


class Status(IntEnum):
    """Of several for one line, the highest holds."""

    CLOSED = 0
    DUE = 1  # its work has begun by the table, though perhaps not in the field; or some of an end's breakers
    OPEN = 2


@dataclass
class SwitchingTable:
    """Times are by the frames."""

    # Each line's status from each time on. A row with no start has held for ever.
    statuses: dict[Branch, dict[float, Status]] = field(default_factory=dict)
    # The same for each breaker that has a row, by the model's name; and all the breakers of the ends that they make.
    breakers: dict[str, dict[float, Status]] = field(default_factory=dict)
    ends: set[tuple[Branch, tuple[str, ...]]] = field(default_factory=set)
    outages: list[tuple[Window, Branch]] = field(default_factory=list)  # those of `planned` that say `out`
    planned: list[tuple[Window, Branch]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # a bad row does not hold up the others

    @cached_property
    def changes_s(self) -> list[float]:
        """When a status may change, in order."""
        histories = *self.statuses.values(), *self.breakers.values()
        starts = {start_s for each in histories for start_s in each if start_s > -math.inf}
        return sorted(starts | {each for window, _ in self.outages for each in (window.start_s, window.end_s)})

    def at(self, time_s: float) -> dict[Branch, Status]:
        found, breakers = _at(self.statuses, time_s), _at(self.breakers, time_s)
        for branch, names in self.ends:
            if not breakers.keys().isdisjoint(names):  # an end is open when all its breakers are
                status = min(breakers.get(name, Status.DUE) for name in names)
                found[branch] = max(found.get(branch, status), status)
        for window, branch in self.outages:
            if window.start_s <= time_s < window.end_s:
                found[branch] = max(found.get(branch, Status.DUE), Status.DUE)
        return found


def _at(histories: dict[Key, dict[float, Status]], time_s: float) -> dict[Key, Status]:
    found = {}
    for key, statuses in histories.items():
        if begun := [start_s for start_s in statuses if start_s <= time_s]:
            found[key] = statuses[max(begun)]
    return found


def read_switching(path: Path, finder: CircuitFinder) -> SwitchingTable:
    """A line with several rows for one time, as for its two ends, is open if any says so.

    A row is of each section that it names. Planned work on one section is work on its whole circuit.
    """
    written = read_table(path, _HEADINGS, _REQUIRED, _TIMES)
    rows = [(place, cells | _stamps(cells)) for place, cells in written.rows]
    stamps = [cells[key] for _, cells in rows for key in _DATES if key in cells]
    readers = {key: TimeReader(stamps, _heading(written, key)) for key in _DATES}
    table = SwitchingTable()
    for place, cells in rows:
        try:
            _add_row(table, finder, cells, readers)
        except InputError as error:
            if place not in written.totals:
                table.problems.append(f"{place}: {error}")
    return table


def _stamps(cells: dict[str, str]) -> dict[str, str]:
    """A row's start and end, each with its date and zone. A `date` beside no time may be that of the row's entry."""
    found = {}
    for key, dates in _DATES.items():
        if key in cells or dates[0] in cells or (key == "start" and "end" in cells and "date" in cells):
            found[key] = stamp_in(cells, next((each for each in dates if each in cells), ""), key)
    return found


def _heading(table: Table, key: str) -> str:
    """A zone that is stated for only one of the start and the end holds for both."""
    own = table.heading(key, _DATES[key][0])
    return own if split_heading(own).zone else f"{own} {table.heading(*_TIMES)}"


def _add_row(
    table: SwitchingTable, finder: CircuitFinder, cells: dict[str, str], readers: dict[str, TimeReader]
) -> None:
    word = name_key(cells.get("status", ""))
    if word not in _CLOSED and (word not in ("", "planned") or "end" not in cells):
        raise InputError(f"the status should be open, closed, or planned with an end, not {word[:40]!r}")
    start_s = readers["start"].moment(cells["start"]).timestamp() if "start" in cells else -math.inf
    if "end" not in cells:
        status = Status.CLOSED if _CLOSED[word] else Status.OPEN
        for statuses in _histories(table, finder, cells):
            statuses[start_s] = max(statuses.get(start_s, status), status)
        return
    named = finder.in_row(cells)
    window = Window(start_s, readers["end"].moment(cells["end"]).timestamp())
    if window.end_s <= window.start_s:
        raise InputError("the end should be after the start")
    table.planned += [(window, branch) for branch in finder.sections(finder.equipment.whole(named))]
    if not _CLOSED.get(word, True):
        table.outages += [(window, branch) for branch in finder.sections(named)]


def _histories(table: SwitchingTable, finder: CircuitFinder, cells: dict[str, str]) -> list[dict[float, Status]]:
    """Those that a row adds to: its breaker's if the model has that, or else those of its line's sections."""
    name = cells.get("breaker", "")
    if ends := finder.breaker_ends(name):
        for branch, bus in ends:
            table.ends.add((finder.buses.of(branch), tuple(map(name_key, finder.grid.breakers_at(branch, bus)))))
        return [table.breakers.setdefault(name_key(name), {})]
    if name and cells.keys().isdisjoint(("from_bus", "line")):
        raise InputError(finder.no_breaker(name))
    return [table.statuses.setdefault(branch, {}) for branch in finder.sections(finder.in_row(cells))]
