"""Data frames as arrays, in both directions."""

from binascii import crc_hqx
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from protocol.configuration import Configuration
from protocol.envelope import CRC_BYTES, CRC_START, FRACTION_MASK, MAX_FRAME_BYTES, SYNC
from protocol.errors import ProtocolError
from protocol.layout import MISSING_COUNT, IntegerFields, Layout

_U16, _I16, _U32, _F32 = (np.dtype(code) for code in (">u2", ">i2", ">u4", ">f4"))
_SOC_BYTE, _FRACSEC_BYTE = 6, 10
_LAST_SOC = 0xFFFFFFFF  # in the year 2106
_ARRAYS = (
    "time_s",
    "soc",
    "fraction",
    "time_quality",
    "stat",
    "phasors",
    "frequency_hz",
    "rocof",
    "analogs",
    "digitals",
)
_FIELDS = itemgetter(*_ARRAYS)


@dataclass(frozen=True, eq=False)
class DataBatch:
    """Consecutive data frames of one stream, a row each. Missing values are NaN; STAT is reported, not applied."""

    configuration: Configuration
    time_s: NDArray[np.float64]  # (frames,) since 1970, UTC
    soc: NDArray[np.int64]  # (frames,)
    fraction: NDArray[np.int64]  # (frames,) in counts of the time base
    time_quality: NDArray[np.uint8]  # (frames,)
    stat: NDArray[np.uint16]  # (frames, stations)
    phasors: NDArray[np.complex128]  # (frames, all phasors) in volts or amperes
    frequency_hz: NDArray[np.float64]  # (frames, stations)
    rocof: NDArray[np.float64]  # (frames, stations) in Hz/s
    analogs: NDArray[np.float64]  # (frames, all analogs)
    digitals: NDArray[np.uint16]  # (frames, all digital words)

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "DataBatch":
        return DataBatch(self.configuration, *(getattr(self, name)[rows] for name in _ARRAYS))

    @classmethod
    def from_arrays(
        cls,
        configuration: Configuration,
        time_s: ArrayLike,
        phasors: ArrayLike = np.nan,
        *,
        frequency_hz: ArrayLike | None = None,
        rocof: ArrayLike = 0.0,
        stat: ArrayLike = 0,
        analogs: ArrayLike = 0.0,
        digitals: ArrayLike = 0,
        time_quality: ArrayLike = 0,
    ) -> "DataBatch":
        """Each argument is copied and broadcast to its field's shape. The frequency defaults to nominal."""
        times = _split_times(time_s, configuration.time_base)
        frames, stations = len(times[0]), len(configuration.stations)
        if frequency_hz is None:
            frequency_hz = [station.nominal_hz for station in configuration.stations]
        return cls(
            configuration,
            *times,
            _filled("time_quality", time_quality, (frames,), np.uint8),
            _filled("stat", stat, (frames, stations), np.uint16),
            _filled("phasors", phasors, (frames, len(configuration.phasors)), np.complex128),
            _filled("frequency_hz", frequency_hz, (frames, stations), np.float64),
            _filled("rocof", rocof, (frames, stations), np.float64),
            _filled("analogs", analogs, (frames, configuration.analog_starts[-1]), np.float64),
            _filled("digitals", digitals, (frames, configuration.digital_starts[-1]), np.uint16),
        )

    @classmethod
    def concatenate(cls, batches: Sequence["DataBatch"]) -> "DataBatch":
        if not batches or any(batch.configuration != batches[0].configuration for batch in batches):
            raise ProtocolError("only one or more batches of the same configuration can be joined")
        columns = (np.concatenate([getattr(batch, name) for batch in batches]) for name in _ARRAYS)
        return cls(batches[0].configuration, *columns)

    def retimed(self, time_s: ArrayLike) -> "DataBatch":
        """The same measurements at other times."""
        times, soc, fraction = _split_times(time_s, self.configuration.time_base)
        if len(times) != len(self):
            raise ProtocolError(f"{len(times)} times were given for {len(self)} frames")
        return replace(self, time_s=times, soc=soc, fraction=fraction)

    @classmethod
    def decode(cls, configuration: Configuration, frames: bytes | Sequence[bytes]) -> "DataBatch":
        """From data frames that a `Parser` has checked: one, several back to back, or a list."""
        single, size = configuration.single_decoder, configuration.layout.frame_bytes
        alone = len(frames) == 1 and not isinstance(frames, bytes) and len(frames[0]) == size
        if alone and single and (record := single.decode(frames[0])) is not None:  # type: ignore[arg-type]
            return cls(configuration, *_FIELDS(record))
        return cls._decode_many(configuration, frames)

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def _decode_many(cls, configuration: Configuration, frames: bytes | Sequence[bytes]) -> "DataBatch":
        layout = configuration.layout
        size = layout.frame_bytes
        if isinstance(frames, bytes):
            data, fits = frames, len(frames) % size == 0 and (not frames or frames[2] << 8 | frames[3] == size)
        else:
            data, fits = b"".join(frames), set(map(len, frames)) <= {size}
        if not fits:
            raise ProtocolError(f"a data frame is not the {size} bytes long that its configuration says")
        if not data:
            return cls.from_arrays(configuration, [])
        count = len(data) // size
        words = np.ndarray((count, size // 2), _U16, data)
        stamps = np.ndarray((count, 2), _U32, data, _SOC_BYTE, (size, 4)).astype(np.int64)
        soc, fraction = stamps[:, 0], stamps[:, 1] & FRACTION_MASK
        table = _read_table(layout, data, count)
        return cls(
            configuration,
            np.add(soc, fraction / configuration.time_base),
            soc,
            fraction,
            np.ndarray(count, np.uint8, data, _FRACSEC_BYTE, (size,)).copy(),
            words.take(layout.stat_words, 1).astype(np.uint16),
            _to_complex(layout, table),
            table[:, layout.frequency],
            table[:, layout.rocof],
            table[:, layout.analogs],
            words.take(layout.digital_words, 1).astype(np.uint16),
        )

    def encode(self, version: int = 1) -> bytes:
        """The frames back to back, each `configuration.layout.frame_bytes` long. Integer formats saturate."""
        layout, idcode = self.configuration.layout, self.configuration.idcode
        size = layout.frame_bytes
        if size > MAX_FRAME_BYTES:
            raise ProtocolError(
                f"a data frame of these stations needs {size:,} bytes, and a frame holds {MAX_FRAME_BYTES:,}: "
                "split them among several streams"
            )
        if version not in (1, 2) or not 0 <= idcode <= 0xFFFF:
            raise ProtocolError(f"version {version} or stream id {idcode} does not fit in a frame header")
        words = np.empty((len(self), size // 2), _U16)
        words[:, :3] = SYNC << 8 | version, size, idcode
        stamps = np.stack([self.soc, self.time_quality.astype(np.int64) << 24 | self.fraction], axis=1)
        words[:, 3:7] = stamps.astype(_U32).view(_U16)
        words[:, layout.stat_words] = self.stat
        words[:, layout.digital_words] = self.digitals
        _write_table(layout, self._table(), words)
        flat = words.reshape(-1).view(np.uint8).data
        words[:, -1] = [crc_hqx(flat[at : at + size - CRC_BYTES], CRC_START) for at in range(0, len(flat), size)]
        return words.tobytes()

    def _table(self) -> NDArray[np.float64]:
        pairs = np.where(np.isfinite(self.phasors), self.phasors, complex(np.nan, np.nan))
        if (polar := self.configuration.layout.polar) is not None:
            pairs[:, polar] = np.abs(pairs[:, polar]) + 1j * np.angle(pairs[:, polar])
        parts = np.ascontiguousarray(pairs, np.complex128).view(np.float64)
        return np.concatenate([parts, self.frequency_hz, self.rocof, self.analogs], axis=1)


def _read_table(layout: Layout, data: bytes, count: int) -> NDArray[np.float64]:
    """Every measurement in its unit, (frames, columns)."""
    size, integers = layout.frame_bytes, layout.integers
    # A float may start at any word, and numpy gathers aligned halves faster than unaligned wholes.
    floats = np.ndarray((count, size // 2), np.uint16, data).take(layout.float_halves, 1).view(_F32)
    if layout.float_scales is not None:
        floats = floats * layout.float_scales
    if integers is None:
        table = floats.astype(np.float64, order="C")
    else:
        counts = np.ndarray((count, size // 2), _I16, data).take(integers.words, 1) & integers.mask
        scaled = counts * integers.scale + integers.offset
        scaled[counts == integers.marker] = np.nan
        table = np.empty((count, layout.columns))
        table[:, layout.float_columns] = floats
        table[:, integers.columns] = scaled
    table[np.isinf(table)] = np.nan
    return table


def _to_complex(layout: Layout, table: NDArray[np.float64]) -> NDArray[np.complex128]:
    pairs = table[:, layout.phasors].view(np.complex128)
    if layout.polar is not None:
        polar = pairs[:, layout.polar]
        polar.real, polar.imag = polar.real * np.cos(polar.imag), polar.real * np.sin(polar.imag)
        pairs[:, layout.polar] = polar
    return pairs


@np.errstate(invalid="ignore", over="ignore", divide="ignore")
def _write_table(layout: Layout, table: NDArray[np.float64], words: NDArray[Any]) -> None:
    floats = table[:, layout.float_columns]
    if layout.float_scales is not None:
        floats = floats / layout.float_scales
    halves = floats.astype(_F32, order="C").view(_U16)
    words[:, layout.float_words] = halves[:, 0::2]
    words[:, layout.float_words + 1] = halves[:, 1::2]
    if layout.integers is not None:
        words[:, layout.integers.words] = _counts(layout.integers, table[:, layout.integers.columns]) & 0xFFFF


def _counts(fields: IntegerFields, values: NDArray[np.float64]) -> NDArray[np.int64]:
    unsigned = fields.mask > 0
    lowest = np.where(unsigned, 0, MISSING_COUNT + (fields.marker == MISSING_COUNT))
    counts = np.nan_to_num(np.rint((values - fields.offset) / fields.scale))
    counts = np.clip(counts, lowest, np.where(unsigned, 0xFFFF, 0x7FFF))
    return np.where(np.isnan(values), MISSING_COUNT, counts).astype(np.int64)


def _split_times(time_s: ArrayLike, time_base: int) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
    """The times as a frame can hold them, their seconds and their fractions."""
    times = np.atleast_1d(np.asarray(time_s, np.float64))
    if times.ndim != 1 or not np.all((times >= 0) & (times < _LAST_SOC)):
        raise ProtocolError("frame times must be a list of seconds between the years 1970 and 2106")
    whole = np.floor(times)
    carry, fraction = np.divmod(np.rint((times - whole) * time_base).astype(np.int64), time_base)
    soc = whole.astype(np.int64) + carry
    return soc + fraction / time_base, soc, fraction


def _filled(name: str, values: ArrayLike, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    array = np.empty(shape, dtype)
    try:
        array[...] = values
    except (ValueError, OverflowError) as error:
        raise ProtocolError(f"{name} does not fit the shape {shape} and type that the stream needs: {error}") from error
    return array
