"""A table as batches, in the order of time whatever the order of its rows."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import BinaryIO

import numpy as np

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.frames import Group
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.recordings.table.layout import Floats, Layout
from pdc_plugin.recordings.table.rows import BLOCK_CELLS, Block, Rows, Table
from pdc_plugin.recordings.table.signals import Signal
from pdc_plugin.recordings.table.times import on_grid, refuse_coarse_times, reporting_rate
from pdc_plugin.text import quoted
from protocol import DataBatch

SAMPLE_FRAMES = 100  # the fewest from which the rate and the units are judged


def read_table(open_file: Callable[[], BinaryIO], options: CsvOptions, warn: Callable[[str], None]) -> Iterator[Group]:
    return read_rows(Table(open_file, options, warn), options, warn)


def read_rows(table: Rows, options: CsvOptions, warn: Callable[[str], None]) -> Iterator[Group]:
    header, keys = table.header, table.keys.found
    if not header.value_columns:
        raise InputError(
            "no column is named as a magnitude or an angle, as in `BUS 1 V1 Mag` and `BUS 1 V1 Ang`; "
            "--column names those that are called otherwise"
        )
    if header.ignored:
        warn(f"columns that are not phasors, frequency or STAT are left out: {quoted(header.ignored)}")
    blocks = table.blocks() if _is_in_order(table) else _sorted(table)
    signals = [signal for key in keys for signal in header.signals_of(key)]
    if "value" in header.roles and None in signals:
        unread = [" ".join(key) for key, signal in zip(keys, signals, strict=True) if signal is None]
        warn(f"signals that are not phasors, frequency or STAT are left out: {quoted(unread)}")
    for batch in as_batches(signals, _frames(_watched(blocks, warn), len(keys)), options, warn):
        yield [("table", batch)]


def as_batches(
    signals: Sequence[Signal | None],
    frames: Iterator[tuple[Floats, Floats]],
    options: CsvOptions,
    warn: Callable[[str], None],
) -> Iterator[DataBatch]:
    """One for each of `frames`, which are times and values, (frames, signals)."""
    sample: list[tuple[Floats, Floats]] = []
    while sum(len(time_s) for time_s, _ in sample) < SAMPLE_FRAMES and (more := next(frames, None)):
        sample.append(more)
    if not sample:
        raise InputError("it has no complete row of data")
    time_s, values = (np.concatenate(parts) for parts in zip(*sample, strict=True))
    rate_hz, rounded = reporting_rate(np.unique(time_s))
    layout = Layout(signals, values, rate_hz, options, warn)
    for time_s, values in chain(sample, frames):
        yield layout.batch(on_grid(time_s, rate_hz) if rounded else time_s, values)


def _is_in_order(table: Rows) -> bool:
    """A long table is read through once, to learn all its keys. A wide CSV is judged by its first rows."""
    newest_s, ordered, found = -np.inf, True, False
    for block in table.blocks():
        steps = np.diff(block.time_s, prepend=newest_s)
        if not found:
            refuse_coarse_times(len(steps), len(np.unique(block.time_s + 1j * block.keys)))
        if not table.header.key_columns and not table.quick:
            return bool((steps >= 0).all())
        newest_s, ordered, found = block.time_s[-1], ordered and bool((steps >= 0).all()), True
    if not found:
        raise InputError("the table has a header but no complete row of data")
    return ordered


def _sorted(table: Rows) -> Iterator[Block]:
    """For exports that list one PMU after another, or the newest row first. SQLite sorts on disk."""
    with closing(sqlite3.connect("")) as database:
        try:
            database.execute("CREATE TABLE rows (time_s REAL, key INTEGER, cells BLOB)")
            for block in table.blocks():
                rows = zip(
                    block.time_s.tolist(), block.keys.tolist(), map(np.ndarray.tobytes, block.values), strict=True
                )
                database.executemany("INSERT INTO rows VALUES (?, ?, ?)", rows)
            cursor = database.execute("SELECT * FROM rows ORDER BY time_s, rowid")
            while found := cursor.fetchmany(table.block_rows):
                time_s, keys, cells = zip(*found, strict=True)
                yield Block(np.array(time_s), np.array(keys), np.frombuffer(b"".join(cells)).reshape(len(found), -1))
        except sqlite3.Error as error:
            raise InputError(f"the rows are not in order of time, and sorting them on disk failed: {error}") from None


def _watched(blocks: Iterator[Block], warn: Callable[[str], None]) -> Iterator[Block]:
    newest_s = -np.inf
    for block in blocks:
        if (np.diff(block.time_s, prepend=newest_s) < 0).any():
            warn("the time goes back part-way through the table; sort its rows, or export it in UTC")
        order = np.lexsort((block.keys, block.time_s))
        repeated = (np.diff(block.time_s[order]) == 0) & (np.diff(block.keys[order]) == 0)
        if (np.abs(block.values[order[1:][repeated]] - block.values[order[:-1][repeated]]) > 0).any():
            warn("some rows have the same time and names but other values; the last of them is used")
        newest_s = block.time_s[-1]
        yield block


def _frames(blocks: Iterator[Block], keys: int) -> Iterator[tuple[Floats, Floats]]:
    """Rows of the same time become one frame, (frames, keys × value columns). A block's last time may go on."""
    held: Block | None = None
    for block in blocks:
        if held:
            block = Block(
                *(np.concatenate(pair) for pair in zip(vars(held).values(), vars(block).values(), strict=True))
            )
        changes = np.flatnonzero(np.diff(block.time_s)) + 1
        cut = int(changes[-1]) if len(changes) else 0
        held = Block(*(array[cut:][-2 * keys :] for array in vars(block).values()))
        yield from _pivot(Block(*(array[:cut] for array in vars(block).values())), keys)
    if held:
        yield from _pivot(held, keys)


def _pivot(block: Block, keys: int) -> Iterator[tuple[Floats, Floats]]:
    starts = np.diff(block.time_s, prepend=np.nan) != 0
    frame, time_s, width = np.cumsum(starts) - 1, block.time_s[starts], block.values.shape[1]
    size = max(BLOCK_CELLS // (keys * width), 1)
    for first in range(0, len(time_s), size):
        rows = slice(*frame.searchsorted([first, first + size]))
        values = np.full((min(size, len(time_s) - first), keys, width), np.nan)
        values[frame[rows] - first, block.keys[rows]] = block.values[rows]
        yield time_s[first : first + size], values.reshape(len(values), -1)
