"""Finds a table's header, and which columns hold the time, the names and the measurements."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.table.signals import UNITS, Signal, parse_signal
from pdc_plugin.text import name_key, plain_cell

HEADER_ROWS = 40  # the names are looked for this far down
_ROLES = {
    "time": "time timestamp datetime t ts utc utctime timeutc timestamputc seconds epoch unixtime soc",
    "date": "date",
    "fraction": "fracsec millisecond milliseconds ms microsecond microseconds",
    "station": "station stationname pmu pmuname termid terminal device devicename substation site bus",
    "idcode": "idcode pmuid deviceid stationid",
    "channel": "channel channelname phasor phasorname signal signalname tag pointtag measurement name key",
    "unit": "unit units",
    "value": "value val",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_TIME_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$|[ _](s|sec|ms|us)$", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    rows: int  # before the data
    width: int
    roles: dict[str, int]  # the column of each
    signals: dict[int, Signal]  # by column
    time_unit: str
    fraction_name: str
    ignored: tuple[str, ...]

    @property
    def key_columns(self) -> list[int]:
        """In a long table, these say whose measurements a row holds."""
        return [self.roles[role] for role in ("station", "idcode", "channel", "unit") if role in self.roles]

    @property
    def value_columns(self) -> list[int]:
        return [self.roles["value"]] if "value" in self.roles else list(self.signals)

    def signals_of(self, key: Sequence[str]) -> list[Signal | None]:
        """What each of `value_columns` holds in the rows with this key."""
        cells = dict(zip(self.key_columns, (plain_cell(cell.strip()) for cell in key), strict=True))
        station, code, channel, unit = (
            cells.get(self.roles.get(role, -1), "") for role in ("station", "idcode", "channel", "unit")
        )
        idcode = int(code) if code.isascii() and code.isdecimal() and len(code) < 6 and int(code) <= 0xFFFF else None
        station = station or code
        if "value" in self.roles:
            found = parse_signal(channel, unit=unit)
            if found and station and found.station and found.channel == "V":
                found = replace(found, channel=found.station)
            return [found and replace(found, station=station or found.station, idcode=idcode)]
        named: list[Signal | None] = []
        for signal in self.signals.values():
            if signal.channel and (channel or (station and signal.station)):
                signal = replace(signal, channel=channel or f"{signal.station} {signal.channel}")
            if signal.part in ("magnitude", "real", "imaginary") and signal.unit is None:
                signal = replace(signal, unit=UNITS.get(unit.lower()))
            named.append(replace(signal, station=station or signal.station, idcode=idcode))
        return named


def find_header(rows: Sequence[Sequence[str]]) -> Header:
    for at, row in enumerate(rows[:HEADER_ROWS]):
        names = [plain_cell(cell.strip().lstrip("#").strip()) for cell in row]
        roles = _roles(names)
        if "time" in roles and sum(map(bool, names)) > 2:
            return _describe(names, roles, rows[at + 1 :], at + 1)
    first = next((row for row in rows if any(row)), [])
    raise InputError(
        "it is text, but no row names a time column and the measurements, as in `Time,BUS 1 V1 Mag,BUS 1 V1 Ang`; "
        f"it starts {','.join(first)[:60]!r}"
    )


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name_key(_TIME_UNIT.sub("", name)))


def _roles(names: Sequence[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, name in enumerate(names):
        if role := _ROLE_OF.get(_bare(name)):
            roles.setdefault(role, column)
    if "time" not in roles and "date" in roles:
        roles["time"] = roles.pop("date")
    if "channel" not in roles:
        roles.pop("value", None)
    return roles


def _describe(names: list[str], roles: dict[str, int], below: Sequence[Sequence[str]], count: int) -> Header:
    others = [column for column in range(len(names)) if column not in roles.values()]
    measured = [roles["value"]] if "value" in roles else others
    kinds, units = [""] * len(names), [""] * len(names)
    for row in below[:HEADER_ROWS]:
        cells = [*(cell.strip() for cell in row), *[""] * len(names)][: len(names)]
        filled = [cells[column] for column in measured if cells[column]]
        stamped = re.search(r"\d", cells[roles["time"]])
        if stamped and (not filled or any(re.fullmatch(r"[-+.,\deE]+|nan|null", cell, re.I) for cell in filled)):
            break
        count += 1
        if filled and 2 * sum(cell.strip("()[]").lower() in UNITS for cell in filled) >= len(filled):
            units = cells
        elif filled and not any(kinds) and 2 * sum(parse_signal(cell) is not None for cell in filled) >= len(filled):
            kinds = cells
    signals = {}
    for column in others:
        if not names[column] and kinds[column] and column:  # a merged cell over its magnitude and angle
            names[column] = names[column - 1]
        if signal := parse_signal(names[column], kinds[column], units[column]):
            signals[column] = signal
    stated = _TIME_UNIT.search(names[roles["time"]])
    time_unit = ((stated[1] or stated[2] or "") if stated else units[roles["time"]]).strip("()[] ").lower()
    ignored = tuple(names[column] for column in others if column not in signals and names[column])
    fraction = _bare(names[roles["fraction"]]) if "fraction" in roles else ""
    return Header(count, len(names), roles, signals, time_unit, fraction, ignored)
