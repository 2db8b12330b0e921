"""Many sources, one time line."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from pdc_plugin.pipeline.alignment.buffer import SourceBuffer
from pdc_plugin.pipeline.alignment.clocks import Consensus, is_surely_gap, note_arrival
from pdc_plugin.pipeline.alignment.failover import Failover
from pdc_plugin.pipeline.alignment.sequence import Tally

SLOWEST_HZ = 10.0  # a slower source does not set the pace while there is a faster one
HELD_S = 10.0  # of the frames of a source that is not followed, in case the time line comes to it
REWIND_S = 5.0  # sources further behind the time line than this take it back, and nearer ones are waited for
MAX_WAITING_BYTES = 16 << 20  # of the frames that wait, beyond `wait_s`, for a source that is catching up


@dataclass(frozen=True, eq=False)
class Aligned:
    time_s: Floats  # (frames,), rising
    values: Complexes  # (frames, columns), NaN where no source had a value
    rate_hz: float
    rewound: bool = False  # these frames are older than those before them


class Aligner:
    """A frame is released when every source that keeps up has sent it, or `wait_s` after the first did.

    Times of arrival are on any steady clock. `host_offset_s`, which is UTC less that clock, marks live sources.
    The last columns may be zero and negative sequences. `beside` has the column of each one's positive sequence.
    """

    def __init__(
        self, columns: int, phasors: int, wait_s: float, rate_hz: float | None = None, beside: Sequence[int] = ()
    ) -> None:
        self.buffers: dict[str, SourceBuffer] = {}  # oldest first, which is the order of preference among copies
        self.tallies: dict[str, Tally] = {}
        self.out_of_sync: dict[str, float] = {}  # the sources that are set aside, and how far ahead each is, in seconds
        self.host_offset_s: float | None = None
        self.all_heard = True  # until then, the first frames wait for the sources that are still connecting
        self.rate_hz = rate_hz or 0.0
        self._columns, self._wait_s, self._fixed_hz = columns, wait_s, rate_hz
        self._consensus, self._failover = Consensus(wait_s), Failover(phasors, beside)
        self._unbalance = columns - len(beside)  # the first of its columns
        self._shared: set[str] = set()
        self._first_s = math.inf  # when the first frame arrived
        self._head_s = -math.inf  # of the last frame released
        self._fronts = deque[tuple[float, float]]()  # a time of arrival, and the newest frame by then
        self._released: list[Aligned] = []
        self._begun = self._rewound = False

    def connect(self, source: str, rate_hz: float, columns: Ints) -> None:
        """Says what a source's frames hold from now on."""
        buffer = self.buffers.get(source)
        if buffer and buffer.rate_hz == rate_hz and np.array_equal(buffer.columns, columns):
            return
        if buffer and len(self.buffers) == 1:
            self._release(buffer.newest_s, [buffer])
        if buffer and buffer.rate_hz == rate_hz:
            buffer.carry(columns)
        else:
            tally = self.tallies.setdefault(source, Tally())
            self.buffers[source] = SourceBuffer(source, rate_hz, columns, tally, self._unbalance)
        if not len(columns):
            del self.buffers[source]
        taken = np.zeros(self._columns, np.bool_)
        self._shared = set()
        for buffer in self.buffers.values():
            if taken[buffer.columns].any():
                self._shared.add(buffer.name)
            taken[buffer.columns] = True
        rates = [buffer.rate_hz for buffer in self.buffers.values()] or [self.rate_hz]
        self.rate_hz = self._fixed_hz or min((rate for rate in rates if rate >= SLOWEST_HZ), default=max(rates))

    def add(self, source: str, time_s: Floats, values: Complexes, now_s: float) -> None:
        if (buffer := self.buffers.get(source)) is None:
            return
        live, self._first_s = self.host_offset_s is not None, min(self._first_s, now_s)
        for run in buffer.sequencer.add(time_s, values, now_s if live else None):
            if run.jump_s and len(self.buffers) == 1 and not is_surely_gap(buffer, run):
                self._advance(max(buffer.heard_s, now_s - self._wait_s / 2), flush=True)
            was_aside = buffer.jumped_s is not None or source in self.out_of_sync
            note_arrival(buffer, run, now_s, live)
            if run.jump_s and (was_aside or buffer.jumped_s is not None):
                buffer.clear()
            buffer.append(run)

    def awaits(self, source: str, time_s: float) -> bool:
        """Whether this frame is yet to have its turn."""
        buffer = self.buffers.get(source)
        if buffer is None or source in self.out_of_sync:
            return False
        return bool(buffer.waiting_bytes) and buffer.oldest_s <= time_s <= buffer.newest_s

    def take(self, now_s: float, *, flush: bool = False) -> list[Aligned]:
        """The frames whose turn has come; with `flush`, all that wait."""
        self._advance(now_s, flush)
        released, self._released = self._released, []
        return released

    def _advance(self, now_s: float, flush: bool) -> None:
        starting = not self.all_heard and now_s - self._first_s < self._wait_s
        if starting and not flush:
            return
        buffers = self.buffers.values()
        live = [buffer for buffer in buffers if now_s - buffer.heard_s <= max(self._wait_s, 2.5 / buffer.rate_hz)]
        if not self._begun:  # these may have sent all that they have while the others were awaited
            live = [buffer for buffer in buffers if buffer.heard_s > -math.inf]
            self._begun = bool(live)
        in_time = {
            buffer for buffer in live if buffer.name not in self.out_of_sync and not buffer.is_passed(self._head_s)
        }
        followed = self._consensus.choose(live, now_s, self.host_offset_s, in_time) if live else []
        if followed:
            self._set_aside(live, followed)
            newest_s = max(buffer.newest_s for buffer in followed)
            went_back = all(buffer.went_back and buffer.oldest_s <= self._head_s + self._wait_s for buffer in followed)
            if went_back or newest_s < self._head_s - REWIND_S:
                self._head_s, self._rewound = -math.inf, True
                self._fronts.clear()
            for buffer in followed:
                buffer.went_back = False
            if not self._fronts or newest_s > self._fronts[-1][1]:
                self._fronts.append((now_s, newest_s))
        awaited = [buffer for buffer in followed if buffer.rate_hz >= self.rate_hz] or followed
        until_s = min((buffer.complete_s(self._head_s) for buffer in awaited), default=self._head_s)
        overdue_s = math.inf if flush else -math.inf if self._is_catching_up(awaited) else now_s - self._wait_s
        while self._fronts and self._fronts[0][0] <= overdue_s:
            until_s = max(until_s, self._fronts.popleft()[1])
        while self._fronts and self._fronts[0][1] <= until_s and len(self._fronts) > 1:
            self._fronts.popleft()
        if until_s > self._head_s:
            self._release(until_s, [buffer for buffer in buffers if self._is_usable(buffer, followed)])

    def _is_catching_up(self, awaited: list[SourceBuffer]) -> bool:
        """Whether the source that holds the others up is gaining on real time."""
        if len(awaited) < 2 or not min(awaited, key=lambda buffer: buffer.newest_s).catching_up:
            return False
        return sum(buffer.waiting_bytes for buffer in awaited) < MAX_WAITING_BYTES

    def _is_usable(self, buffer: SourceBuffer, followed: list[SourceBuffer]) -> bool:
        """A source that is merely behind may yet be in time for a frame."""
        if buffer.name not in self.out_of_sync:
            return True
        behind = self.out_of_sync[buffer.name] < 0 and (not followed or buffer.newest_s <= followed[-1].newest_s)
        return behind and buffer.jumped_s is None and math.isfinite(self._head_s)

    def _set_aside(self, live: list[SourceBuffer], followed: list[SourceBuffer]) -> None:
        if len(live) == len(followed) and not self.out_of_sync:
            return
        names = {buffer.name for buffer in followed}
        for buffer in live:
            if buffer.name in names:
                self.out_of_sync.pop(buffer.name, None)
            else:
                self.out_of_sync[buffer.name] = buffer.offset_s - self._consensus.offset_s
                buffer.keep_after(buffer.newest_s - HELD_S)

    def _release(self, until_s: float, buffers: list[SourceBuffer]) -> None:
        if not math.isfinite(until_s):
            return
        rate_hz = self.rate_hz
        head = round(self._head_s * rate_hz) if math.isfinite(self._head_s) else -math.inf
        last = math.floor(until_s * rate_hz + (0.5 if all(buffer.rate_hz == rate_hz for buffer in buffers) else 0.01))
        if last <= head:
            return
        parts = [(buffer, *part) for buffer in buffers if len((part := buffer.take(head, last, rate_hz))[0])]
        self._head_s = last / rate_hz
        if not parts:
            return
        slots, first = np.unique(np.concatenate([part[1] for part in parts]), return_index=True)
        frames = np.full((len(slots), self._columns), np.nan, np.complex128)
        for buffer, own, _, values in parts:
            if buffer.name in self._shared:
                self._failover.fill(frames, buffer.name, slots.searchsorted(own), buffer.columns, values)
            else:
                frames[slots.searchsorted(own)[:, None], buffer.columns] = values
        time_s = np.concatenate([part[2] for part in parts])[first]
        self._released.append(Aligned(time_s, frames, rate_hz, self._rewound))
        self._rewound = False
