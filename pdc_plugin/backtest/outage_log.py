"""An outage log, as people keep one."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from pdc_plugin.errors import InputError
from pdc_plugin.mapping.moments import moment_reader
from pdc_plugin.mapping.rows import HEADINGS
from pdc_plugin.mapping.tables import read_table
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


def _spelled(beginnings: str, endings: str) -> tuple[str, ...]:
    return tuple(a.strip("_") + b.strip("_") for a in beginnings.split() for b in endings.split() if a + b != "__")


_OUT = "_ outage outagestart start trip tripped open opened out event begin onset"
_BARE = "outagestart start tripped opened out onset when"
_HEADINGS = {
    "utc": _spelled(_OUT, "timeutc datetimeutc utc"),
    "time": (*_spelled(_OUT, "time datetime timestamp timelocal localtime at"), *_spelled(_BARE, "_"), "timeout"),
    "date": (*_spelled(_OUT, "date"), "dateout", "day"),
    "from_bus": _spelled("from", "bus busnumber busno busname substation station sub _"),
    "to_bus": _spelled("to", "bus busnumber busno busname substation station sub _"),
    "line": _spelled("line branch element facility equipment transmissionline", "_ name"),
    "circuit": HEADINGS["circuit"],
    "kv": (*HEADINGS["kv"], "voltage", "voltageclass", "voltagelevel"),
}
_HEADINGS["from_bus"] += ("bus1", "busa", "substation1", "substationa", "terminal1", "terminala")
_HEADINGS["to_bus"] += ("bus2", "busb", "substation2", "substationb", "terminal2", "terminalb")
_REQUIRED = [
    (when, *line) for when in ("time", "date", "utc") for line in (("from_bus", "to_bus"), ("line",), ("circuit",))
]
_CLOCK = re.compile(r"\d:\d\d")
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
        return (
            f"{cells.get('from_bus', '')}-{cells.get('to_bus', '')}" if "from_bus" in cells else cells.get("line", "")
        )


def read_log(path: Path, zone: tzinfo | None, date_order: str | None) -> list[Logged]:
    """Raises `InputError` with the rows whose time cannot be read."""
    rows = read_table(path, _HEADINGS, _REQUIRED)
    if not any({"line", "from_bus"} & cells.keys() for _, cells in rows):  # a line is often called a circuit
        rows = [
            (place, {"line" if key == "circuit" else key: cell for key, cell in cells.items()}) for place, cells in rows
        ]
    stamps = [_stamp(cells) for _, cells in rows]
    readers = [moment_reader(stamps, each, date_order, ", or give --date-order") for each in (zone or UTC, UTC)]
    found: list[tuple[str, datetime, dict[str, str]]] = []
    problems = []
    for (place, cells), stamp in zip(rows, stamps, strict=True):
        if not re.search(r"\d", stamp) and not ("to_bus" in cells or re.search("[-–]", cells.get("line", ""))):
            log.warning("A row of the log names no time and no line, and is left out", row=place)
            continue
        try:
            moment = readers["utc" in cells](stamp)
            if not _CLOCK.search(stamp) and moment.time() == datetime.min.time():
                raise InputError(f"{stamp[:40]!r} has no time of day")
            found.append((place, moment, cells))
        except InputError as error:
            problems.append(f"{place}: {error}")
    if problems:
        more = [f"and {len(problems) - _SHOWN_PROBLEMS} more rows"] * (len(problems) > _SHOWN_PROBLEMS)
        raise InputError("\n".join([*problems[:_SHOWN_PROBLEMS], *more]))
    return [
        Logged(place, _times_s(moment), not moment.second and not moment.microsecond, cells)
        for place, moment, cells in found
    ]


def _stamp(cells: dict[str, str]) -> str:
    """A workbook gives a date's cell a time of 00:00:00, and may give a time's cell the date that its days start on."""
    date, time = cells.get("date", ""), cells.get("utc") or cells.get("time", "")
    time = re.sub(r"^(1899-12-3[01]|1900-01-01) ", "", time)
    if not date or not time or re.search(r"\d[-/.]\d+[-/.]\d", time):
        return time or date
    if re.fullmatch(r"0[.,]\d+", time):  # a share of the day
        seconds = min(round(86_400 * float(time.replace(",", "."))), 86_399)
        time = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    elif re.fullmatch(r"\d{3,4}", time):  # as control rooms write it
        time = f"{time[:-2]}:{time[-2:]}"
    return f"{date.removesuffix(' 00:00:00')} {time}"


def _times_s(moment: datetime) -> tuple[float, ...]:
    first, second = (moment.replace(fold=fold).timestamp() for fold in (0, 1))
    return (first, second) if second > first else (first,)
