"""An outage log, as people keep one."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

from pdc_plugin.errors import InputError
from pdc_plugin.mapping.rows import HEADINGS, total_label
from pdc_plugin.mapping.tables import ZONE_HEADINGS, read_table, stamp_in
from pdc_plugin.system.logs import get_logger
from pdc_plugin.times import DateOrder, Given, TimeReader

log = get_logger(__name__)


def _spelled(beginnings: str, endings: str) -> tuple[str, ...]:
    return tuple(a.strip("_") + b.strip("_") for a in beginnings.split() for b in endings.split() if a + b != "__")


_OUT = "_ outage outagestart start trip tripped open opened out event begin onset"
_BARE = "outagestart start tripped opened out onset when"
_HEADINGS = {
    "time": (*_spelled(_OUT, "time datetime timestamp at"), *_spelled(_BARE, "_"), "timeout"),
    "date": (*_spelled(_OUT, "date"), "dateout", "day"),
    "zone": ZONE_HEADINGS,
    "from_bus": _spelled("from", "bus busnumber busno busname substation station sub _"),
    "to_bus": _spelled("to", "bus busnumber busno busname substation station sub _"),
    "line": _spelled("line branch element facility equipment transmissionline", "_ name"),
    "circuit": HEADINGS["circuit"],
    "kv": (*HEADINGS["kv"], "voltage", "voltageclass", "voltagelevel"),
}
_HEADINGS["from_bus"] += ("bus1", "busa", "substation1", "substationa", "terminal1", "terminala")
_HEADINGS["to_bus"] += ("bus2", "busb", "substation2", "substationb", "terminal2", "terminalb")
_REQUIRED = [(when, *line) for when in ("time", "date") for line in (("from_bus", "to_bus"), ("line",), ("circuit",))]
_SHOWN_PROBLEMS = 10


@dataclass(frozen=True)
class Logged:
    place: str  # the file and line
    times_s: tuple[float, ...]  # two in the hour that the clocks repeat
    to_the_minute: bool
    cells: dict[str, str]

    @property
    def line(self) -> str:
        """As it is written."""
        cells = self.cells
        if "line" in cells and not cells.keys() >= {"from_bus", "to_bus"}:
            return cells["line"]
        return "-".join(cells[key] for key in ("from_bus", "to_bus") if key in cells)


def read_log(path: Path, zone: tzinfo | None, date_order: DateOrder | None) -> list[Logged]:
    """Raises `InputError` with the rows whose time cannot be read."""
    table = read_table(path, _HEADINGS, _REQUIRED, times=("date", "time"))
    rows = table.rows
    if not any({"line", "from_bus"} & cells.keys() for _, cells in rows):  # a line is often called a circuit
        rows = [
            (place, {"line" if key == "circuit" else key: cell for key, cell in cells.items()}) for place, cells in rows
        ]
    stamps = [stamp_in(cells, "date", "time") for _, cells in rows]
    given = Given(zone, date_order, "--log-timezone", "--date-order")
    reader = TimeReader(stamps, table.heading("time", "date"), given)
    found = []
    problems = []
    for (place, cells), stamp in zip(rows, stamps, strict=True):
        names_line = "to_bus" in cells or re.search("[-–]", cells.get("line", ""))
        if not re.search(r"\d", stamp) and (not names_line or total_label([stamp]) is not None):
            log.warning("A row of the log is no outage, and is left out", row=place)
            continue
        try:
            times_s = tuple(each.timestamp() for each in reader.moments(stamp, needs_time=True))
        except InputError as error:
            problems.append(f"{place}: {error}")
        else:
            found.append(Logged(place, times_s, times_s[0] % 60 == 0, cells))
    if problems:
        more = [f"and {len(problems) - _SHOWN_PROBLEMS} more rows"] * (len(problems) > _SHOWN_PROBLEMS)
        raise InputError("\n".join([*problems[:_SHOWN_PROBLEMS], *more]))
    return found
