"""A table's signals as a C37.118 configuration, and their values as batches."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.recordings.table.signals import Signal
from pdc_plugin.text import quoted
from protocol import Configuration, DataBatch, PhasorChannel, Station

Floats = NDArray[np.float64]
SURELY_VOLTS = 2000.0  # no line runs at this many kilovolts
_FACTORS = {"kV": 1e3, "kA": 1e3}
_NONE = -1  # the column of NaN that is added to every block


@dataclass(frozen=True)
class _Phasor:
    name: str
    first: int  # the column of its magnitude or real part
    second: int
    polar: bool


class Layout:
    """`sample` is the first frames, (frames, signals). It settles units that the header does not give."""

    def __init__(
        self,
        signals: Sequence[Signal | None],
        sample: Floats,
        rate_hz: float,
        options: CsvOptions,
        warn: Callable[[str], None],
    ) -> None:
        found = {column: signal for column, signal in enumerate(signals) if signal}
        stations = _pair(found)
        shared = {signal.part: column for column, signal in found.items() if not signal.station and not signal.channel}
        own = {(signal.station, signal.idcode, signal.part): column for column, signal in found.items()}
        self._frequency, self._rocof, self._stat = (
            np.array([own.get((*station, part), shared.get(part, _NONE)) for station in stations])
            for part in ("frequency", "rocof", "stat")
        )
        # A long table repeats a station's frequency and STAT on the row of each channel; any of them may be absent.
        self._copies = [
            (own[key], column) for column, signal in found.items()
            if not signal.channel and own[key := (signal.station, signal.idcode, signal.part)] != column
        ]  # fmt: skip
        phasors = [phasor for members in stations.values() for phasor in members]
        used = {
            *self._frequency,
            *self._rocof,
            *self._stat,
            *(at for each in phasors for at in (each.first, each.second)),
        }
        _tell_of_columns(found, used | {copy for kept, copy in self._copies if kept in used}, warn)
        self._first, self._second = np.array([(phasor.first, phasor.second) for phasor in phasors]).T
        self._polar = np.array([phasor.polar for phasor in phasors])
        sample = _padded(sample)
        self._size = _size_factors([found[column] for column in self._first], sample[:, self._first], options, warn)
        hertz = sample[:, np.repeat(self._frequency, [len(members) for members in stations.values()])]
        units = [
            found[column].unit if polar else "rad" for column, polar in zip(self._second, self._polar, strict=True)
        ]
        self._turn = _angle_factors(units, sample[:, self._second], hertz, rate_hz, options)
        nominal_hz = (
            50.0 if np.count_nonzero(np.abs(hertz - 50) < 3) > np.count_nonzero(np.abs(hertz - 60) < 3) else 60.0
        )
        self.configuration = Configuration(1, rate_hz, tuple(
            Station(
                name or options.station or "PMU",
                number % 0x10000 if idcode is None else idcode,
                tuple(PhasorChannel(p.name, "current" if found[p.first].is_current else "voltage") for p in members),
                nominal_hz=nominal_hz,
            )
            for number, ((name, idcode), members) in enumerate(stations.items(), 1)
        ))  # fmt: skip

    @np.errstate(all="ignore")
    def batch(self, time_s: Floats, values: Floats) -> DataBatch:
        values = _padded(values)
        for kept, copy in self._copies:
            values[:, kept] = np.where(np.isnan(values[:, kept]), values[:, copy], values[:, kept])
        first, second = values[:, self._first], values[:, self._second]
        phasors = self._size * np.where(self._polar, first * np.exp(1j * second * self._turn), first + 1j * second)
        stat = np.nan_to_num(values[:, self._stat]).clip(-(2**31), 2**32).astype(np.int64) & 0xFFFF
        frequency_hz, rocof = values[:, self._frequency], values[:, self._rocof]
        return DataBatch.from_arrays(
            self.configuration, time_s, phasors, frequency_hz=frequency_hz, rocof=rocof, stat=stat
        )


def _padded(values: Floats) -> Floats:
    return np.column_stack([values, np.full(len(values), np.nan)])


def _pair(signals: dict[int, Signal]) -> dict[tuple[str, int | None], list[_Phasor]]:
    parts = defaultdict[tuple[str, int | None, str, bool | None], defaultdict[str, list[int]]](
        lambda: defaultdict(list)
    )
    for column, signal in signals.items():
        if signal.channel:
            parts[signal.station, signal.idcode, signal.channel, signal.current][signal.part].append(column)
    stations, lone = defaultdict[tuple[str, int | None], list[_Phasor]](list), []
    for (station, idcode, channel, _), columns in parts.items():
        polar = bool(columns["magnitude"] and columns["angle"])
        pairs = list(
            zip(*(columns[part] for part in (("magnitude", "angle") if polar else ("real", "imaginary"))), strict=False)
        )
        for count, (first, second) in enumerate(pairs, 1):
            stations[station, idcode].append(
                _Phasor(channel if count == 1 else f"{channel} #{count}", first, second, polar)
            )
        if not pairs:
            lone.append(f"{station} {channel}".strip())
    if not stations:
        raise InputError(
            "no phasor has both a magnitude and an angle column, named like `BUS 1 V1 Mag` and `BUS 1 V1 Ang`"
            + (f"; {lone[0]!r} has only one of them" if lone else "")
        )
    return stations


def _tell_of_columns(signals: dict[int, Signal], used: set[int], warn: Callable[[str], None]) -> None:
    def names(chosen: Iterable[Signal]) -> list[str]:
        return list(dict.fromkeys(f"{each.station} {each.channel or each.part}".strip() for each in chosen))

    unused = [signal for column, signal in signals.items() if column not in used]
    if lone := names(each for each in unused if each.channel):
        warn(f"left out for having only a magnitude or only an angle: {quoted(lone)}")
    if alone := names(each for each in unused if not each.channel):
        warn(f"left out, as no phasor has that station's name: {quoted(alone)}")
    sizes = (each for each in signals.values() if each.part == "magnitude" and each.unit is None)
    if unsure := names(each for each in sizes if re.fullmatch(r"P\d+", each.channel)):
        warn(f"taken as voltages, though the names do not say; --column can make one a current: {quoted(unsure)}")


def _size_factors(signals: list[Signal], sample: Floats, options: CsvOptions, warn: Callable[[str], None]) -> Floats:
    bare = [signal.unit is None and not signal.is_current for signal in signals]
    if any(bare) and options.voltage_unit is None and not (np.abs(sample[:, bare]) > SURELY_VOLTS).any():
        warn("the voltages have no unit, and are taken as volts; give --voltage-unit kV if they are not")
    units = [options.voltage_unit if is_bare else signal.unit for signal, is_bare in zip(signals, bare, strict=True)]
    return np.array([_FACTORS.get(unit or "", 1.0) for unit in units])


def _angle_factors(
    units: list[str | None], sample: Floats, hertz: Floats, rate_hz: float, options: CsvOptions
) -> Floats:
    bare = [unit not in ("deg", "rad") for unit in units]
    default = options.angle_unit or (_angle_unit(sample[:, bare], hertz[:, bare], rate_hz) if any(bare) else None)
    return np.array(
        [
            1.0 if (default if is_bare else unit) == "rad" else np.pi / 180
            for unit, is_bare in zip(units, bare, strict=True)
        ]
    )


@np.errstate(all="ignore")
def _angle_unit(angles: Floats, hertz: Floats, rate_hz: float) -> str:
    """An angle wraps by one turn, and turns once a second for each hertz off nominal."""
    steps = np.diff(angles, axis=0)
    if (np.abs(np.abs(steps) - 2 * np.pi) < 0.2).any() and not (np.abs(angles) > 2.01 * np.pi).any():
        return "rad"
    turns = (hertz[1:] - np.where(hertz[1:] < 55, 50, 60)) / rate_hz
    usable = (np.abs(turns) < 1 / rate_hz) & (np.abs(steps) < np.pi)
    turned = np.abs(np.where(usable, turns, 0).sum(axis=0)).sum()
    per_turn = np.abs(np.where(usable, steps, 0).sum(axis=0)).sum() / turned if turned > 0.002 * angles.shape[1] else 0
    if 0.7 < per_turn / (2 * np.pi) < 1.4:
        return "rad"
    if 0.7 < per_turn / 360 < 1.4 or (np.abs(angles) > 2.01 * np.pi).any():
        return "deg"
    raise InputError("the angles have no unit, and could be degrees or radians: give --angle-unit deg or rad")
