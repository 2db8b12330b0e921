"""A COMTRADE configuration: what each channel holds, and how its records are timed and stored."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.recordings.table.signals import UNITS, Part, Signal, parse_signal
from pdc_plugin.text import name_key

MAX_CHANNELS = 100_000  # analog and digital together
KINDS = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}  # with the type of an analog
_PARTS: dict[str, Part] = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}
_OF_DEVICE: dict[str, Part] = {"f": "frequency", "df": "rocof"}
_UNITS = UNITS | {"rads": "rad", "amperes": "A"}
_STAMP = re.compile(r"(\d\d?)/(\d\d?)/(\d{4}|\d\d) *, *(\d\d?):(\d\d?):(\d\d?(?:\.(\d{1,12}))?)", re.ASCII)
_OFFSET = re.compile(r"([-+]?)(\d\d?)(?:h(\d\d)?)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Analog:
    name: str
    signal: Signal | None
    scale: float  # a reading is scale · x + offset, in primary units
    offset: float


@dataclass(frozen=True)
class Digital:
    name: str
    phase: str  # S0 to SF for the bits of a device's STAT, and T0 to T15 for the time quality


@dataclass(frozen=True)
class Configuration:
    analogs: list[Analog]
    digitals: list[Digital]
    rate_hz: float  # 0 where the records' own timestamps count
    records: int  # the number of the last one
    start_s: float
    tick_s: float  # of the timestamps
    kind: str  # a key of `KINDS`


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines: Iterator[tuple[int, str]] = (
            (at, each) for at, each in enumerate(text.split("\n"), 1) if each.strip()
        )
        self.number, self.text = 0, ""

    def take(self, what: str, fields: int = 1) -> list[str]:
        """With no `fields`, the line may be absent."""
        self.number, self.text = next(self._lines, (self.number, ""))
        if fields and not self.text:
            raise InputError(f"the COMTRADE configuration ends before {what}: it is cut short")
        if len(cells := [cell.strip(" \t\r\x1a") for cell in self.text.split(",")]) < fields:
            raise self.error(what)
        return cells

    def value(self, cell: str, what: str, default: float | None = None) -> float:
        try:
            value = default if default is not None and not cell else float(cell)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.error(what)
        return value

    def error(self, what: str) -> InputError:
        return InputError(
            f"line {self.number} of the COMTRADE configuration should be {what}: {self.text.strip()[:60]!r}"
        )


def parse_configuration(text: str, options: CsvOptions) -> Configuration:
    lines, renamed = _Lines(text), {name_key(old): new for old, new in options.columns}
    station, *about = lines.take("its first line")
    counts = lines.take("the numbers of channels", 3)[1:3]
    analogs, digitals = (int(lines.value(each[:-1], "the numbers of channels")) for each in counts)
    if min(analogs, digitals) < 0 or analogs + digitals > MAX_CHANNELS:
        raise InputError(f"the COMTRADE file has more than the limit of {MAX_CHANNELS:,} channels")
    channels = [_analog(lines, station, renamed) for _ in range(analogs)]
    bits = [Digital(*lines.take("a digital channel", 3)[1:3]) for _ in range(digitals)]
    lines.take("the nominal frequency")
    if (rates := lines.value(lines.take("the number of rates")[0], "the number of rates")) > 1:
        raise InputError("this is waveform COMTRADE, with several sampling rates. Only phasors can be read")
    rate_hz, last = (lines.value(cell, "a rate and a count") for cell in lines.take("a rate and a count", 2)[:2])
    first = _start(lines, month_first=len(about) < 2 or about[1] == "1991")
    lines.take("the time of the trigger")
    if (kind := lines.take("the kind of data file")[0].upper()) not in KINDS:
        raise lines.error(f"one of {', '.join(KINDS)}")
    factor = lines.value(lines.take("", 0)[0], "the timestamps' factor", 1.0) or 1.0
    start_s = _utc_s(first[0], lines.take("", 0)[0], options.timezone)
    _refuse_unusable(channels, kind)
    return Configuration(
        channels, bits, max(rate_hz, 0) * (rates > 0), int(last), start_s + first[1], first[2] * factor, kind
    )


def _analog(lines: _Lines, station: str, renamed: dict[str, str]) -> Analog:
    what = "an analog channel"
    _, name, phase, device, unit, scale, offset, *rest = [*lines.take(what, 7), *[""] * 6]
    factor = 1.0
    if rest[5].upper() == "S":
        factor = lines.value(rest[3], what, 1.0) / (lines.value(rest[4], what, 1.0) or 1.0)
    known = _UNITS.get(unit.lower())
    if name_key(name) in renamed:
        signal = parse_signal(renamed[name_key(name)], unit=known or "")
    else:
        signal = _signal(name, phase, device, station, known)
    factor = factor if signal and signal.part in ("magnitude", "real", "imaginary") else 1.0
    return Analog(name, signal, factor * lines.value(scale, what, 1.0), factor * lines.value(offset, what, 0.0))


def _signal(name: str, phase: str, device: str, station: str, unit: str | None) -> Signal | None:
    """The phase says which part it is. The two parts of a phasor have one name, or openPDC's two tags."""
    named, (owner, _, label) = parse_signal(name), name.rpartition(":")
    part = _OF_DEVICE.get(phase.lower()) or (_PARTS.get(phase[1]) if len(phase) == 2 else None)
    if part is None or (named and named.part == part):
        signal = named or parse_signal(name, unit=unit or "")
        if signal and signal.part == "angle" and unit in ("V", "kV", "A", "kA"):  # `IA` is then phase A's current
            return None
        return signal and replace(signal, station=device or signal.station or station, unit=unit or signal.unit)
    return Signal(part, device or owner or station, "" if part in _OF_DEVICE.values() else label, unit)


def _start(lines: _Lines, month_first: bool) -> tuple[datetime, float, float]:
    """The minute and the seconds of the first record, and the timestamps' unit in seconds."""
    what = "the time of the first record, as 31/01/2026,12:00:00.000000"
    lines.take(what)
    if not (found := _STAMP.fullmatch(lines.text.strip())):
        raise lines.error(what)
    day, month, year, hour, minute = map(int, found.groups()[:5])
    day, month = (month, day) if month_first else (day, month)
    try:
        moment = datetime(year + 2000 * (year < 100), month, day, hour, minute)
    except ValueError:
        raise lines.error(what) from None
    if not 1970 <= moment.year <= 2105:
        raise lines.error(what)
    return moment, float(found[6]), 1e-9 if len(found[7] or "") > 6 else 1e-6


def _utc_s(moment: datetime, time_code: str, zone: tzinfo | None) -> float:
    """From 2013 on, a file gives its own offset from UTC, as `-5h30`."""
    if not (found := _OFFSET.fullmatch(time_code)):
        return moment.replace(tzinfo=zone or UTC).timestamp()
    offset_s = 3600 * int(found[2]) + 60 * int(found[3] or 0)
    return moment.replace(tzinfo=UTC).timestamp() - (-offset_s if found[1] == "-" else offset_s)


def _refuse_unusable(analogs: list[Analog], kind: str) -> None:
    angles = [(each, each.signal) for each in analogs if each.signal and each.signal.part in ("angle", "imaginary")]
    if not angles:
        raise InputError(
            "this is waveform COMTRADE, as from a relay or a fault recorder: no channel is an angle. "
            "Only phasors can be read, so export the PMUs' data instead"
        )
    for analog, signal in angles:
        turn = 2 * math.pi if signal.unit == "rad" else 360.0
        if kind == "BINARY" and signal.part == "angle" and 2**16 * abs(analog.scale) < 0.99 * turn:
            raise InputError(
                f"this is 16-bit BINARY COMTRADE, whose angles wrap every {2**16 * analog.scale * 360 / turn:.4g}° "
                "and cannot be recovered. Export it again as FLOAT32"
            )
