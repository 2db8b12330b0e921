"""The frames of one source that wait for their turn on the time line."""

import math

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from pdc_plugin.pipeline.alignment.sequence import Run, Sequencer, Tally

REORDER_FRAMES = 3  # a missing frame is given up when this many later ones have come
CATCH_UP_SPEED = 1.3  # times real time


class SourceBuffer:
    def __init__(self, name: str, rate_hz: float, columns: Ints, tally: Tally, unbalance: int) -> None:
        """The columns from `unbalance` on are zero and negative sequences."""
        self.name, self.rate_hz, self.columns, self.tally = name, rate_hz, columns, tally
        self._unbalance = unbalance
        self.sequencer = Sequencer(rate_hz, tally)
        self.heard_s = -math.inf  # when its newest frame arrived
        self.newest_s = -math.inf
        self.usual_offset_s = -math.inf  # frame time less arrival time, at its best of late
        self.jumped_s: float | None = None  # when its clock jumped, while that is held against it
        self.went_back = False
        self.speed = 1.0  # times real time, over about the last second; measured only if the source is live
        self._phase: float | None = None
        self.clear()

    @property
    def offset_s(self) -> float:
        return self.newest_s - self.heard_s

    @property
    def catching_up(self) -> bool:
        """It sends a backlog or a recording, so when its frames arrive says nothing about its clock."""
        return self.speed > CATCH_UP_SPEED

    @property
    def oldest_s(self) -> float:
        """Of the frames that wait."""
        return float(self._time_s[0]) if len(self._time_s) else self.newest_s

    @property
    def waiting_bytes(self) -> int:
        return self._values.nbytes

    def is_passed(self, head_s: float) -> bool:
        return self.newest_s < head_s - 0.5 / self.rate_hz

    def clear(self) -> None:
        self._time_s: Floats = np.empty(0)
        self._values: Complexes = np.empty((0, len(self.columns)), np.complex128)
        self._before: tuple[Floats, Complexes] = self._time_s, self._values  # the last frame taken

    def carry(self, columns: Ints) -> None:
        """The source has other columns from now on. The frames that wait keep those which stay."""
        _, old, new = np.intersect1d(self.columns, columns, return_indices=True)
        values = np.full((len(self._time_s), len(columns)), np.nan, np.complex128)
        values[:, new] = self._values[:, old]
        self.columns, self._values, self._before = columns, values, (self._time_s[:0], values[:0])

    def append(self, run: Run) -> None:
        time_s, values = run.time_s, run.values
        if self._phase is None:
            # Timestamps near the middle between two reporting instants would round now up, now down.
            phase = float(time_s[0] * self.rate_hz + 0.5) % 1 - 0.5
            self._phase = phase if abs(phase) > 0.25 else 0.0
        if len(self._time_s):
            time_s, values = np.concatenate([self._time_s, time_s]), np.concatenate([self._values, values])
        if not run.ordered:
            order = np.argsort(time_s, kind="stable")
            time_s, values = time_s[order], values[order]
        self._time_s, self._values = time_s, values

    def keep_after(self, time_s: float) -> int:
        """Drops older frames, and says how many."""
        if not len(self._time_s) or self._time_s[0] > time_s:
            return 0
        count = int(self._time_s.searchsorted(time_s, "right"))
        self._time_s, self._values = self._time_s[count:], self._values[count:]
        return count

    def complete_s(self, head_s: float) -> float:
        """The time up to which no more frames are expected. Those up to `head_s` have had their turn."""
        period_s = 1 / self.rate_hz
        last_s = max(head_s, self.newest_s - REORDER_FRAMES * period_s)
        for time_s in self._time_s[-REORDER_FRAMES:].tolist():
            if time_s - last_s > 1.6 * period_s:
                break
            last_s = max(last_s, time_s)
        return last_s

    def take(self, head: float, last: int, rate_hz: float) -> tuple[Ints, Floats, Complexes]:
        """The slots after `head` up to `last`, with their times and values. Slot k is at k / `rate_hz`."""
        ratio = self.rate_hz / rate_hz
        if ratio > 1 and abs(ratio - round(ratio)) > 1e-6:
            return self._interpolate(head, last, rate_hz)
        own = np.rint(self._time_s * self.rate_hz - (self._phase or 0.0)).astype(np.int64)
        count = int(own.searchsorted(last * ratio + 1e-3, "right"))
        own, time_s, values = own[:count], self._time_s[:count], self._values[:count]
        self._time_s, self._values = self._time_s[count:], self._values[count:]
        if ratio == 1 and (not count or own[0] > head):
            return own, time_s, values
        slots = np.rint(own / ratio).astype(np.int64)
        on_grid = np.abs(slots * ratio - own) < 1e-3
        self.tally.late += int(np.count_nonzero(on_grid & (slots <= head)))
        kept = on_grid & (slots > head)
        return slots[kept], time_s[kept], values[kept]

    def _interpolate(self, head: float, last: int, rate_hz: float) -> tuple[Ints, Floats, Complexes]:
        """Between neighbouring frames, in magnitude and angle. Nothing is made up across a missing frame.

        A zero or negative sequence rises from nothing, where it has no angle, so it takes the straight line.
        """
        self.tally.late += self.keep_after(self._before[0][0] if len(self._before[0]) else -math.inf)
        time_s, values = np.concatenate([self._before[0], self._time_s]), np.vstack([self._before[1], self._values])
        if count := self.keep_after(last / rate_hz):
            at = len(self._before[0]) + count
            self._before = time_s[at - 1 : at], values[at - 1 : at]
        slots = np.floor(time_s[1:] * rate_hz + 1e-3).astype(np.int64)
        spans_s, leads_s = np.diff(time_s), slots / rate_hz - time_s[:-1]
        kept = np.flatnonzero(
            (leads_s * rate_hz > 1e-3) & (spans_s < 1.5 / self.rate_hz) & (slots > head) & (slots <= last)
        )
        shares = (leads_s[kept] / spans_s[kept])[:, None]
        before, after, straight = values[kept], values[kept + 1], self.columns >= self._unbalance
        with np.errstate(all="ignore"):
            between = before + (after - before) * shares
            start, end = before[:, ~straight], after[:, ~straight]
            between[:, ~straight] = np.where(start == 0, 0, start * (end / start) ** shares)
        return slots[kept], slots[kept] / rate_hz, between
