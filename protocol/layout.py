"""Where the numbers lie in a data frame, as index arrays, so that any mix of formats is read in one gather.

Every field starts on an even byte, so places are counted in 16-bit words. Measurements map to the columns of one table:

    | phasor 0: real or magnitude, imaginary or angle | phasor 1 ... | frequencies | ROCOFs | analogs |
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.envelope import CRC_BYTES, HEADER
from protocol.station import Station

RADIANS_PER_COUNT = 1e-4
HERTZ_PER_COUNT = 1e-3
ROCOF_PER_COUNT = 1e-2
MISSING_COUNT = -0x8000
_NO_MARKER = 1 << 20  # equal to no 16-bit count


class _Field(NamedTuple):
    column: int
    is_float: bool
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    has_marker: bool = True
    float_scale: float = 1.0


@dataclass(frozen=True, slots=True)
class IntegerFields:
    """value = (count & mask) * scale + offset, or missing where the count equals the marker. Each is (fields,)."""

    words: NDArray[np.intp]
    columns: NDArray[np.intp]
    mask: NDArray[np.int32]
    marker: NDArray[np.int32]
    scale: NDArray[np.float64]
    offset: NDArray[np.float64]


class Layout:
    def __init__(self, stations: Sequence[Station]) -> None:
        phasor_end = 2 * sum(len(station.phasors) for station in stations)
        self.phasors = slice(0, phasor_end)
        self.frequency = slice(phasor_end, phasor_end + len(stations))
        self.rocof = slice(self.frequency.stop, self.frequency.stop + len(stations))
        self.analogs = slice(self.rocof.stop, self.rocof.stop + sum(len(station.analogs) for station in stations))
        self.columns: int = self.analogs.stop

        word, phasor, analog = HEADER.size // 2, 0, 0
        stats, digitals, placed = [], list[int](), []
        for index, station in enumerate(stations):
            stats.append(word)
            word += 1
            for field in self._fields(index, station, phasor, analog):
                placed.append((word, field))
                word += 2 if field.is_float else 1
            digitals += range(word, word + len(station.digitals))
            word += len(station.digitals)
            phasor, analog = phasor + len(station.phasors), analog + len(station.analogs)
        self.frame_bytes = 2 * word + CRC_BYTES
        self.stat_words = np.array(stats, np.intp)
        self.digital_words = np.array(digitals, np.intp)

        placed.sort(key=lambda entry: entry[1].column)
        self.float_words = np.array([word for word, field in placed if field.is_float], np.intp)
        self.float_halves = np.column_stack([self.float_words, self.float_words + 1]).ravel()
        self.float_columns = np.array([field.column for _, field in placed if field.is_float], np.intp)
        factors = np.array([field.float_scale for _, field in placed if field.is_float])
        self.float_scales: NDArray[np.float64] | None = factors if (factors != 1).any() else None
        self.integers = _integer_fields([entry for entry in placed if not entry[1].is_float])
        polar = np.array([station.polar for station in stations for _ in station.phasors], bool)
        self.polar: slice | NDArray[np.intp] | None = None  # the phasors that travel as magnitude and angle
        if polar.any():
            self.polar = slice(None) if polar.all() else np.flatnonzero(polar)

    def _fields(self, index: int, station: Station, first_phasor: int, first_analog: int) -> list[_Field]:
        """A station's measurements in wire order."""
        fields = []
        for number, phasor in enumerate(station.phasors, first_phasor):
            first = _Field(2 * number, station.float_phasors, phasor.scale, float_scale=phasor.float_scale)
            angle = _Field(0, station.float_phasors, RADIANS_PER_COUNT)
            fields.append(first._replace(unsigned=station.polar))
            fields.append((angle if station.polar else first)._replace(column=2 * number + 1))
        fields.append(
            _Field(self.frequency.start + index, station.float_frequency, HERTZ_PER_COUNT, station.nominal_hz)
        )
        fields.append(_Field(self.rocof.start + index, station.float_frequency, ROCOF_PER_COUNT))
        for column, analog in enumerate(station.analogs, self.analogs.start + first_analog):
            fields.append(_Field(column, station.float_analogs, analog.scale, analog.offset, has_marker=False))
        return fields


def _integer_fields(placed: list[tuple[int, _Field]]) -> IntegerFields | None:
    if not placed:
        return None
    fields = [field for _, field in placed]
    return IntegerFields(
        words=np.array([word for word, _ in placed], np.intp),
        columns=np.array([field.column for field in fields], np.intp),
        mask=np.array([0xFFFF if field.unsigned else -1 for field in fields], np.int32),
        marker=np.array([MISSING_COUNT if field.has_marker else _NO_MARKER for field in fields], np.int32),
        scale=np.array([field.scale for field in fields], np.float64),
        offset=np.array([field.offset for field in fields], np.float64),
    )
