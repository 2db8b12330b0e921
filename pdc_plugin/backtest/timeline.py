"""An archive's frames on one grid of times, a minute at a time. Of two copies of a value, the first file's is used."""

import math
from bisect import insort
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from detector.arrays import Complexes, Floats
from pdc_plugin.analysis.naming import is_lenient, options_for, origin_of
from pdc_plugin.backtest.archive import NEAR_S, Part, without_strays
from pdc_plugin.errors import InputError
from pdc_plugin.pipeline.alignment.aligner import SLOWEST_HZ, Aligned
from pdc_plugin.pipeline.binding import Binding
from pdc_plugin.pipeline.pipeline import specs_of
from pdc_plugin.recordings import CsvOptions, Recording
from pdc_plugin.site.model import SiteModel

ON_TIME = 0.05  # of its own period: a frame this near a time of the grid is taken as it is
BLOCK_S = 60  # blocks begin at whole minutes, so they are the same wherever the archive is cut


@dataclass(frozen=True)
class _Piece:
    time_s: Floats
    values: Complexes
    binding: Binding


class _Reader:
    def __init__(self, part: Part, model: SiteModel, options: CsvOptions, problems: list[str]) -> None:
        self.part, self._model, self._options, self._problems = part, model, options, problems
        self._pieces, self._held = self._read(), deque[_Piece]()
        self._done_s = -math.inf

    def until(self, from_s: float, to_s: float) -> Iterator[_Piece]:
        """The pieces that may have frames between these times."""
        while not self._held or self._held[-1].time_s[-1] < to_s + NEAR_S:
            if (piece := next(self._pieces, None)) is None:
                break
            if piece.time_s.min() < self._done_s - NEAR_S:
                self._problems.append(f"{self.part.file.name}: its time goes back, and the frames that do are left out")
            if piece.time_s.max() >= from_s - NEAR_S:
                self._held.append(piece)
        yield from self._held
        self._held, self._done_s = deque(each for each in self._held if each.time_s.max() >= to_s - NEAR_S), to_s

    def _read(self) -> Iterator[_Piece]:
        part, name, binding, count = self.part, self.part.file.name, None, 0
        origin, end = origin_of(self._model, name), math.inf if part.frames is None else part.skipped + part.frames
        try:
            options = options_for(self._model, name, self._options)
            recording = Recording(name, options, quiet=True)
            for stream, whole in without_strays(recording, recording.warnings):
                if stream != part.stream:
                    continue
                batch, count = (
                    whole[max(part.skipped - count, 0) : int(min(end - count, len(whole)))],
                    count + len(whole),
                )
                if binding is None or not binding.fits(batch.configuration):
                    binding = Binding(
                        specs_of(self._model), batch.configuration, origin, is_lenient(self._model, origin)
                    )
                if len(batch):
                    yield _Piece(batch.time_s, binding.values(batch), binding)
                if count >= end:
                    return
            self._problems += [f"{name}: {warning}" for warning in recording.warnings if part.frames is None]
        except (InputError, OSError) as error:
            self._problems.append(str(error) if name in str(error) else f"{name}: {error}")


def blocks(
    parts: Sequence[Part], from_s: float, model: SiteModel, options: CsvOptions, problems: list[str]
) -> Iterator[tuple[int, Aligned]]:
    """Each minute that has frames, from `from_s` on, with its start. `parts` are in order of their first frames."""
    waiting, reading = deque(part for part in parts if part.last_s >= from_s - NEAR_S), list[_Reader]()
    start_s, columns = int(from_s), len(specs_of(model))
    while reading or waiting:
        ahead = [first_s for each in reading for first_s, last_s in each.part.stretches if last_s >= start_s - NEAR_S]
        first_s = min([*ahead, *([waiting[0].first_s] if waiting else [])], default=start_s)
        start_s = max(start_s, int(first_s // BLOCK_S) * BLOCK_S)
        while waiting and waiting[0].first_s < start_s + BLOCK_S:
            insort(reading, _Reader(waiting.popleft(), model, options, problems), key=lambda each: each.part.file.name)
        rates = [each.part.rate_hz for each in reading]
        rate_hz = model.site.alignment.rate_hz or min((r for r in rates if r >= SLOWEST_HZ), default=max(rates))
        if len((block := _block(reading, start_s, rate_hz, columns)).time_s):
            yield start_s, block
        start_s += BLOCK_S
        reading = [each for each in reading if each.part.last_s >= start_s - 1 / rate_hz]


def _block(readers: Sequence[_Reader], start_s: int, rate_hz: float, columns: int) -> Aligned:
    count = math.ceil(BLOCK_S * rate_hz)
    times, frames = np.full(count, np.nan), np.full((count, columns), np.nan, np.complex128)
    for reader in readers:
        for piece in _at_rate(list(reader.until(start_s, start_s + BLOCK_S)), reader.part.rate_hz, start_s, rate_hz):
            slots = np.rint((piece.time_s - start_s) * rate_hz).astype(np.int64)
            inside, own = (slots >= 0) & (slots < count), piece.binding.columns
            rows = slice(None) if inside.all() else inside
            slots, time_s, values = slots[rows], piece.time_s[rows], piece.values[rows]
            place = slots if len(own) == columns else (slots[:, None], own)
            if (new := np.isnan(times[slots])).all():
                frames[place], times[slots] = values, time_s
            else:
                frames[place], times[slots[new]] = np.where(np.isnan(frames[place]), values, frames[place]), time_s[new]
    heard = np.isfinite(times)
    return Aligned(times, frames, rate_hz) if heard.all() else Aligned(times[heard], frames[heard], rate_hz)


def _at_rate(pieces: list[_Piece], own_hz: float, start_s: int, rate_hz: float) -> Iterator[_Piece]:
    """A faster stream is thinned, or interpolated if its rate is no multiple."""
    if own_hz <= rate_hz:
        yield from pieces
        return
    for _, run in groupby(pieces, lambda each: id(each.binding)):
        same = list(run)
        time_s, first = np.unique(np.concatenate([each.time_s for each in same]), return_index=True)
        values = np.concatenate([each.values for each in same])[first]
        wanted_s = start_s + np.arange(math.ceil(BLOCK_S * rate_hz)) / rate_hz
        after = time_s.searchsorted(wanted_s - ON_TIME / own_hz).clip(0, len(time_s) - 1)
        exact, before = np.abs(time_s[after] - wanted_s) <= ON_TIME / own_hz, np.maximum(after - 1, 0)
        between = (
            (time_s[before] < wanted_s) & (wanted_s < time_s[after]) & (time_s[after] - time_s[before] < 1.5 / own_hz)
        )
        share = ((wanted_s - time_s[before]) / np.maximum(time_s[after] - time_s[before], 1e-9))[:, None]
        mixed = np.where(exact[:, None], values[after], values[before] + share * (values[after] - values[before]))
        yield _Piece(wanted_s[exact | between], mixed[exact | between], same[0].binding)
