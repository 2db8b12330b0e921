"""A table's text as blocks of numbers."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import BinaryIO, TextIO

import numpy as np
from numpy.typing import NDArray

from detector.encoding import text_stream
from pdc_plugin.errors import InputError
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.recordings.table.header import HEADER_ROWS, find_header
from pdc_plugin.recordings.table.times import fraction_unit_s, time_parser
from pdc_plugin.recordings.table.values import ValueParser
from pdc_plugin.text import is_comment, name_key, sniff_separator

MAX_LINE = 1 << 20  # characters: room for 20,000 phasors side by side
MAX_SIGNALS = 100_000
BLOCK_CELLS = 200_000
SAMPLE_ROWS = 300
LAST_TIME_S = 2**32 - 2  # C37.118's own limit


@dataclass(frozen=True)
class Block:
    time_s: NDArray[np.float64]  # (rows,)
    keys: NDArray[np.int64]  # (rows,), positions in `Table.keys`
    values: NDArray[np.float64]  # (rows, value columns)


class Table:
    """`open_file` gives the bytes from their start, each time that it is called."""

    def __init__(self, open_file: Callable[[], BinaryIO], options: CsvOptions, warn: Callable[[str], None]) -> None:
        self._open, self._warn = open_file, warn
        self.keys: dict[tuple[str, ...], int] = {}
        self._spellings: dict[tuple[str, ...], int] = {}
        self._firsts: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._separator = sniff_separator([line for line in islice(self._lines(), HEADER_ROWS) if line.strip()])
        top = [row for _, row in islice(self._rows(), 2 * HEADER_ROWS)]
        self.header = header = find_header(top)
        self.block_rows = max(BLOCK_CELLS // header.width, 16)
        padded = (row + [""] * (header.width - len(row)) for _, row in islice(self._data(), SAMPLE_ROWS))
        if not (sample := [row for row in padded if self._time_cell(row).strip()]):
            raise InputError("the table has a header but no complete row of data")
        self._parse_time = time_parser([self._time_cell(row) for row in sample], header.time_unit, options)
        fractions = [row[header.roles["fraction"]] for row in sample] if header.fraction_name else []
        self._fraction_s = fraction_unit_s(header.fraction_name, fractions)
        self._values = ValueParser([[row[at] for at in header.value_columns] for row in sample], header.stat_columns)

    def _lines(self) -> Iterator[str]:
        text: TextIO = text_stream(self._open())
        while line := text.readline(MAX_LINE):
            if len(line) >= MAX_LINE:
                raise InputError(f"a line is longer than the limit of {MAX_LINE:,} characters")
            yield line.lstrip("\ufeff").rstrip("\x1a")

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=self._separator != "\t")
        try:
            for row in reader:
                if "".join(row).strip():
                    yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}; look for a quote that is not closed") from None

    def _data(self) -> Iterator[tuple[int, list[str]]]:
        rows = self._rows()
        heading = [row for _, row in islice(rows, self.header.rows)]
        # Files that were joined repeat their header.
        return (item for item in rows if item[1] not in heading and not is_comment(item[1][0]))

    def _time_cell(self, row: list[str]) -> str:
        roles = self.header.roles
        return f"{row[roles['date']].strip()} {row[roles['time']].strip()}" if "date" in roles else row[roles["time"]]

    def blocks(self) -> Iterator[Block]:
        header, rows = self.header, self._complete(self._data())
        key_columns = header.key_columns
        pick = itemgetter(*header.value_columns, 0)  # a second column, so that it always gives a tuple
        while chunk := list(islice(rows, self.block_rows)):
            keys = [self._key(tuple(row[at] for at in key_columns)) for _, row in chunk]
            if len(self._spellings) * len(header.value_columns) > MAX_SIGNALS:
                raise InputError(f"the table has more than the limit of {MAX_SIGNALS:,} different signals")
            values = self._values.parse([pick(row)[:-1] for _, row in chunk], [line for line, _ in chunk])
            yield Block(np.array([self._time_s(*item) for item in chunk]), np.array(keys), values)

    def _key(self, cells: tuple[str, ...]) -> int:
        """Names that differ only in case, spacing or Unicode form are the same, and keep their first spelling."""
        if cells not in self._spellings:
            first = self._firsts.setdefault(tuple(map(name_key, cells)), cells)
            self._spellings[cells] = self.keys.setdefault(first, len(self.keys))
        return self._spellings[cells]

    def _complete(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        """Short rows are padded, since some programs drop empty cells at the end. A short last row was cut off."""
        header, held = self.header, None
        needed = max(*header.roles.values(), *header.value_columns) + 1
        for item in chain(rows, [None]):
            if held and item is None and len(held[1]) < needed:
                self._warn(f"the table is truncated: line {held[0]} is incomplete, and is left out")
            elif held:
                if "".join(held[1][header.width :]).strip():
                    raise InputError(
                        f"line {held[0]} has {len(held[1])} cells under a header of {header.width}; "
                        "if commas are both the separator and the decimal mark, save it with semicolons"
                    )
                yield held[0], held[1] + [""] * (header.width - len(held[1]))
            held = item

    def _time_s(self, line: int, row: list[str]) -> float:
        cell, header = self._time_cell(row), self.header
        try:
            time_s = self._parse_time(cell)
            if header.fraction_name:
                part = float(row[header.roles["fraction"]].replace(",", "."))
                if (part := part if 0 < part < 1 else part * self._fraction_s) > 1:
                    raise ValueError(part)
                time_s += part
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: {cell[:40]!r} is not a time like those in the first rows") from None
        if not 0 <= time_s < LAST_TIME_S:
            raise InputError(f"line {line}: the time {cell[:40]!r} is not between the years 1970 and 2106")
        return time_s
