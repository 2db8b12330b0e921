"""Decodes one small data frame with `struct`. A dozen numpy calls would cost more than the work that they do."""

import cmath
import math
import struct
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.envelope import FRACTION_MASK
from protocol.layout import Layout

MAX_COLUMNS = 48  # with more, numpy is faster


class SingleDecoder:
    def __init__(self, layout: Layout, time_base: int, polar: list[bool]) -> None:
        integers, stations, words = layout.integers, len(layout.stat_words), len(layout.digital_words)
        codes = dict.fromkeys([*layout.stat_words.tolist(), *layout.digital_words.tolist()], "H")
        codes |= dict.fromkeys(layout.float_words.tolist(), "f")
        places = dict(zip(layout.float_columns.tolist(), layout.float_words.tolist(), strict=True))
        self._scaling: list[tuple[int, int, int, float, float]] = []
        if integers:
            codes |= dict.fromkeys(integers.words.tolist(), "h")
            places |= dict(zip(integers.columns.tolist(), integers.words.tolist(), strict=True))
            rules = integers.columns, integers.mask, integers.marker, integers.scale, integers.offset
            self._scaling = list(zip(*(each.tolist() for each in rules), strict=True))
        order = {word: at for at, word in enumerate(sorted(codes), 2)}
        self._unpack = struct.Struct(">6xII" + "".join(codes[word] for word in order) + "2x").unpack
        self._measurements = itemgetter(*(order[places[column]] for column in range(layout.columns)))
        self._flags = itemgetter(0, *(order[word] for word in (*layout.stat_words, *layout.digital_words)))
        self._polar, self._time_base = [2 * at for at, is_polar in enumerate(polar) if is_polar], time_base
        self._record = np.dtype([
            ("time_s", "f8"), ("soc", "i8"), ("fraction", "i8"), ("phasors", "c16", (len(polar),)),
            ("frequency_hz", "f8", (stations,)), ("rocof", "f8", (stations,)),
            ("analogs", "f8", (layout.columns - layout.analogs.start,)),
            ("stat", "u2", (stations,)), ("digitals", "u2", (words,)), ("time_quality", "u1"),
        ], align=True)  # fmt: skip
        self._pack = struct.Struct(f"=dqq{layout.columns}d{stations + words}HB").pack_into

    def decode(self, frame: bytes) -> NDArray[Any] | None:
        """A record whose fields are a batch's arrays. None if a value is missing, which is left to the general way."""
        cells = self._unpack(frame)
        values = list(self._measurements(cells))
        for column, mask, marker, scale, offset in self._scaling:
            if (count := values[column] & mask) == marker:
                return None
            values[column] = count * scale + offset
        if not math.isfinite(sum(values)):
            return None
        for at in self._polar:
            phasor = cmath.rect(values[at], values[at + 1])
            values[at], values[at + 1] = phasor.real, phasor.imag
        record, soc, fraction = bytearray(self._record.itemsize), cells[0], cells[1] & FRACTION_MASK
        flags = self._flags(cells)[1:]
        self._pack(record, 0, soc + fraction / self._time_base, soc, fraction, *values, *flags, cells[1] >> 24)
        return np.frombuffer(record, self._record)
