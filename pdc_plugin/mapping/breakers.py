"""Breaker status and planned work, from a table that an EMS or a person keeps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import Branch, BusFinder
from pdc_plugin.mapping.moments import moment_reader
from pdc_plugin.mapping.rows import HEADINGS
from pdc_plugin.mapping.tables import read_table
from pdc_plugin.text import name_key

_HEADINGS = {
    "from_bus": ("frombus", "frombusnumber", "frombusname", "from"),
    "to_bus": (*HEADINGS["to_bus"], "to"),
    "line": ("line", "branch"),
    "circuit": HEADINGS["circuit"],
    "status": ("status", "state"),
    "start": ("start", "starttime"),
    "end": ("end", "endtime", "until"),
}
_REQUIRED = [(*line, what) for line in (("from_bus", "to_bus"), ("line",)) for what in ("status", "end")]
_CLOSED = dict.fromkeys(("closed", "close", "in", "in service", "on", "1"), True)
_CLOSED |= dict.fromkeys(("open", "opened", "out", "out of service", "off", "0"), False)


@dataclass(frozen=True, order=True)
class Window:
    """In which a branch is expected to open, by the frames' time."""

    start_s: float
    end_s: float


@dataclass
class SwitchingTable:
    closed: dict[Branch, bool] = field(default_factory=dict)
    planned: list[tuple[Window, Branch]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # a bad row does not hold up the others


def read_switching(path: Path, finder: BusFinder) -> SwitchingTable:
    """A line with several rows, as for its two ends, is open if any says so."""
    table, rows = SwitchingTable(), read_table(path, _HEADINGS, _REQUIRED)
    read = moment_reader(cells[key] for _, cells in rows for key in ("start", "end") if key in cells)
    for place, cells in rows:
        try:
            if "from_bus" in cells or "line" not in cells:
                branch = finder.branch(cells.get("from_bus", ""), cells.get("to_bus", ""), cells.get("circuit"))
            else:
                branch = finder.typed_branch(cells["line"], cells.get("circuit"))
            branch, status = finder.turned(branch), name_key(cells.get("status", ""))
            if status not in _CLOSED and (status not in ("", "planned") or "end" not in cells):
                raise InputError(f"the status should be open, closed, or planned with an end, not {status[:40]!r}")
            if "end" in cells:
                table.planned.append((_window(cells, read), branch))
            if status in _CLOSED:
                table.closed[branch] = table.closed.get(branch, True) and _CLOSED[status]
        except InputError as error:
            table.problems.append(f"{place}: {error}")
    return table


def _window(cells: dict[str, str], read: Callable[[str], datetime]) -> Window:
    window = Window(read(cells["start"]).timestamp() if "start" in cells else 0.0, read(cells["end"]).timestamp())
    if window.end_s <= window.start_s:
        raise InputError("the end should be after the start")
    return window
