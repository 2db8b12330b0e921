"""Puts single values together as frames. It has no clock of its own.

A frame is real once it has most of the signals that are being heard, so a device with a wrong clock makes none. It is
given out when it has every signal that has lately been in time, or else after a wait.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from uuid import UUID

import numpy as np

from detector.arrays import Bools, Floats
from pdc_plugin.sources.sttp.metadata import Catalogue, Quantity, Signal
from protocol import DataBatch, Stat

Value = tuple[UUID, int, float, int]  # its signal, its time in ticks, itself, and its state flags
TICKS_PER_S = 10_000_000
TICKS_AT_1970 = 621_355_968_000_000_000
TICK_MASK = (1 << 62) - 1  # the top two bits mark leap seconds
BAD_DATA, BAD_TIME = 0x1, 0x10000  # among the state flags
MEMORY_S = 1.0  # a signal that has been silent or late for this long is not waited for
ABANDON_S = 5.0  # what has not become a frame by then never will
MAX_FRAMES = 20_000  # under way at once


@dataclass
class _Frame:
    values: Floats
    has: Bools
    bad_time: Bools
    began_s: float
    real_s: float | None = None


class Assembler:
    def __init__(self, catalogue: Catalogue, signals: Sequence[Signal], wait_s: float, now_s: float) -> None:
        self.configuration, self._wait_s = catalogue.configuration, wait_s
        self._signals, self._places = signals, {signal.id: at for at, signal in enumerate(signals)}
        self._station = np.array([signal.station for signal in signals])
        self._quantity = np.array([signal.quantity for signal in signals])
        self._column = np.array([signal.column for signal in signals])
        self._share = np.array(catalogue.rates_hz)[self._station] / self.configuration.rate_hz  # of the frames
        self._heard_s, self._punctual_s = np.full(len(signals), now_s), np.full(len(signals), now_s)
        self._held = np.full(len(signals), np.nan)  # the last of each digital word
        self._frames: dict[int, _Frame] = {}
        self._given: dict[int, float] = {}  # when each recent frame became real
        self.abandoned = 0

    def add(self, values: Iterable[Value], now_s: float) -> None:
        rate_hz, count = self.configuration.rate_hz, len(self._signals)
        for signal, ticks, value, flags in values:
            time_s = ((ticks & TICK_MASK) - TICKS_AT_1970) / TICKS_PER_S
            if (at := self._places.get(signal)) is None or not 0 <= time_s < 2**32 - 1:
                continue
            self._heard_s[at] = now_s
            if (frame := self._frames.get(slot := round(time_s * rate_hz))) is None:
                if len(self._frames) >= MAX_FRAMES:
                    continue
                frame = _Frame(np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool), now_s)
                self._frames[slot] = frame
            frame.values[at], frame.has[at] = np.nan if flags & BAD_DATA else value, True
            if flags & BAD_TIME:
                frame.bad_time[at] = True
            if now_s - self._given.get(slot, -np.inf) <= self._wait_s:  # it would have made it, had it been waited for
                self._punctual_s[at] = now_s

    def take(self, now_s: float, *, ended: bool = False) -> list[DataBatch]:
        # By the latest value and not by `now_s`, so that a pause of the whole stream changes nothing.
        heard = self._heard_s >= self._heard_s.max() - MEMORY_S
        punctual = self._punctual_s >= self._punctual_s.max() - MEMORY_S
        due: dict[int, _Frame] = {}
        blocked = False
        for slot, frame in sorted(self._frames.items()):
            sent = np.abs((own := slot * self._share) - np.rint(own)) < self._share / 2  # slower devices skip frames
            if frame.real_s is None and 2 * np.count_nonzero(frame.has) > np.count_nonzero(heard & sent):
                frame.real_s = now_s
            if frame.real_s is None:
                if now_s - frame.began_s > ABANDON_S:
                    self.abandoned += 1
                    del self._frames[slot]
                continue
            whole = frame.has[punctual & sent].all()
            blocked |= not (whole or ended or now_s - frame.real_s >= self._wait_s)
            if not blocked:
                due[slot], self._given[slot] = self._frames.pop(slot), frame.real_s
                self._punctual_s[frame.has] = now_s
        if due:
            self._given = {slot: real_s for slot, real_s in self._given.items() if now_s - real_s <= self._wait_s}
        return [self._batch(due)] if due else []

    def _batch(self, frames: dict[int, _Frame]) -> DataBatch:
        layout, stations = self.configuration, len(self.configuration.stations)
        values = np.array([frame.values for frame in frames.values()])
        is_digital = self._quantity == "digital"
        for row in values if is_digital.any() else ():  # a lost word is no word that a breaker has opened
            row[is_digital] = self._held[is_digital] = np.where(np.isfinite(row), row, self._held)[is_digital]

        def table(quantity: Quantity, width: int) -> Floats:
            filled, own = np.full((len(values), width), np.nan), self._quantity == quantity
            filled[:, self._column[own]] = values[:, own]
            return np.where(np.isfinite(filled), filled, np.nan)

        def words(quantity: Quantity, width: int) -> Floats:
            return np.asarray(np.nan_to_num(table(quantity, width)) % 0x10000)  # openPDC adds flags of its own above

        stat = words("stat", stations).astype(np.uint16)
        for row, frame in zip(stat, frames.values(), strict=True):
            row[np.bincount(self._station, frame.has, stations) == 0] |= Stat.ABSENT
            row[self._station[frame.bad_time]] |= Stat.UNSYNCHRONISED
        for row, unknown in zip(stat, np.isnan(values) & is_digital, strict=True):
            row[self._station[unknown]] |= Stat.ABSENT
        count = len(layout.phasors)
        return DataBatch.from_arrays(
            layout,
            np.array(list(frames)) / layout.rate_hz,
            table("magnitude", count) * np.exp(1j * np.radians(table("angle", count))),
            frequency_hz=table("frequency", stations),
            rocof=table("rocof", stations),
            stat=stat,
            digitals=words("digital", layout.digital_starts[-1]).astype(np.uint16),
        )
