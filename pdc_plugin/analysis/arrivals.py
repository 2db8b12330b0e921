"""Merges recorded streams into the order in which they would have arrived."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pdc_plugin.analysis.lags import Lags
from pdc_plugin.recordings.frames import Group
from protocol import DataBatch

LOOKAHEAD_S = 30.0  # a clock that jumps forwards and comes back within this is told from a gap
JUMP_S = 1.0
APART_S = 5.0  # a stream that starts this long after all others have ended is not of their period


class _Stream:
    def __init__(self, name: str) -> None:
        self.name = name
        self.pieces = deque[tuple[DataBatch, float]]()  # each without a jump in time, and with its clock's lag
        self.held_s = 0.0
        self.sent_s = -math.inf
        self._lags = Lags()

    def add(self, batch: DataBatch) -> None:
        self.pieces.extend(self._lags.cut(batch))
        self.held_s += len(batch) / batch.configuration.rate_hz

    def due_s(self) -> float:
        """When its next frame arrives. Frames from a clock that is ahead arrive at once."""
        if not self.pieces:
            return math.inf
        starts_s = (float(piece.time_s[0]) + lag_s for piece, lag_s in self.pieces)
        first_s = next(starts_s)
        jumped = math.inf > first_s - self.sent_s > JUMP_S
        return -math.inf if jumped and any(self.sent_s < each_s < first_s - JUMP_S for each_s in starts_s) else first_s

    def pop(self, count: int | None = None) -> DataBatch:
        piece, lag_s = self.pieces.popleft()
        if count is not None and count < len(piece):
            self.pieces.appendleft((piece[count:], lag_s))
            piece = piece[:count]
        self.held_s -= len(piece) / piece.configuration.rate_hz
        return piece

    def take(self, until_s: float) -> Iterator[DataBatch]:
        while (due_s := self.due_s()) <= until_s:
            count = None
            if due_s > -math.inf:
                piece, lag_s = self.pieces[0]
                arrivals_s = np.maximum.accumulate(piece.time_s) + lag_s
                count = int(arrivals_s.searchsorted(until_s, "right"))
                self.sent_s = max(self.sent_s, float(arrivals_s[count - 1]))
            yield self.pop(count)

    def overflow(self) -> Iterator[DataBatch]:
        """A stream with a wrong clock shares its file with others, which must go on being read."""
        while self.held_s > 20 * LOOKAHEAD_S and len(self.pieces) > 1:
            yield self.pop()


def arrivals(
    files: Sequence[Iterator[Group]], step_s: float, apart: Callable[[str, float], None]
) -> Iterator[tuple[float, Group]]:
    """Each time of arrival, with what came by then. `apart` is told of a stream that overlaps no other, and the gap."""
    streams: list[dict[str, _Stream]] = [{} for _ in files]
    unread = dict(enumerate(files))
    now_s = -math.inf
    while True:
        for at, groups in list(unread.items()):
            while _runs_low(streams[at]):
                if (group := next(groups, None)) is None:
                    del unread[at]
                    break
                for name, batch in group:
                    streams[at].setdefault(name, _Stream(name)).add(batch)
        every = [stream for each in streams for stream in each.values()]
        if not (waiting := [stream for stream in every if stream.pieces]):
            return
        first = min(waiting, key=_Stream.due_s)
        if len(every) == 1:  # nothing to merge with
            piece = first.pop()
            first.sent_s = now_s = max(now_s + 1e-3, float(piece.time_s[-1]))
            yield now_s, [(first.name, piece)]
            continue
        if first.sent_s == -math.inf and math.inf > first.due_s() - now_s > APART_S:
            apart(first.name, first.due_s() - now_s)
        now_s = max(now_s + step_s, first.due_s())
        yield now_s, [(each.name, piece) for each in waiting for piece in (*each.take(now_s), *each.overflow())]


def _runs_low(streams: dict[str, _Stream]) -> bool:
    waiting = [stream for stream in streams.values() if stream.pieces]
    if not waiting:
        return True
    return min(waiting, key=_Stream.due_s).held_s < LOOKAHEAD_S and all(s.held_s < 30 * LOOKAHEAD_S for s in waiting)
