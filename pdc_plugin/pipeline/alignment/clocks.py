"""Whose clock the time line follows when the sources disagree."""

import math
from collections.abc import Container, Sequence

from pdc_plugin.pipeline.alignment.buffer import SourceBuffer
from pdc_plugin.pipeline.alignment.sequence import JUMP_S, Run

NEAR_HOST_S = 10.0  # a clock this near the host's is taken to be right
SUSPECT_S = 30.0  # a clock that jumped and stayed there is then judged by its offset alone
CHALLENGE_S = 2.0  # a source that is catching up must not take the time line back with it
FORGET = 0.01  # seconds a second by which the usual offset may fall, as when the path gets slower
LONGEST_CATCH_UP_GAP_S = 5.0  # in a source that is catching up, a longer step forwards is taken for a jump of its clock


def is_surely_gap(buffer: SourceBuffer, run: Run) -> bool:
    return buffer.catching_up and 0 < run.jump_s < LONGEST_CATCH_UP_GAP_S


def note_arrival(buffer: SourceBuffer, run: Run, now_s: float, live: bool) -> None:
    """A step forwards is a gap if the frames arrive later by as much. Otherwise the clock jumped."""
    newest_s = float(run.time_s[-1] if run.ordered else run.time_s.max())
    if newest_s <= buffer.newest_s and not run.jump_s:
        return
    offset_s = newest_s - now_s
    surely_gap = is_surely_gap(buffer, run)
    if live:
        buffer.speed = _speed(buffer.speed, len(run.time_s) / buffer.rate_hz, now_s - buffer.heard_s)
    if buffer.jumped_s is not None:
        if abs(offset_s - buffer.usual_offset_s) < JUMP_S / 2 or now_s - buffer.jumped_s > SUSPECT_S:
            buffer.jumped_s, buffer.usual_offset_s = None, offset_s
    elif run.jump_s < 0 or (run.jump_s > 0 and not surely_gap and offset_s > buffer.usual_offset_s + JUMP_S * 0.7):
        buffer.jumped_s = now_s
    else:
        buffer.usual_offset_s = max(offset_s, buffer.usual_offset_s - FORGET * (now_s - buffer.heard_s))
    buffer.went_back = run.jump_s < 0 or (buffer.went_back and not run.jump_s)
    buffer.newest_s, buffer.heard_s = newest_s, now_s


def _speed(before: float, sent_s: float, elapsed_s: float) -> float:
    """A mean of `sent_s / elapsed_s` that forgets by a factor of e each second."""
    if elapsed_s == math.inf:
        return max(sent_s, 1.0)
    elapsed_s = max(elapsed_s, 1e-6)
    return before - math.expm1(-elapsed_s) * (sent_s / elapsed_s - before)


class Consensus:
    """Follows the clocks that agree with the host's, or failing that those of the most PMUs."""

    def __init__(self, tolerance_s: float) -> None:
        self.offset_s = math.nan  # frame time less arrival time, of the sources that are followed
        self._tolerance_s = tolerance_s
        self._followed: set[SourceBuffer] = set()
        self._started_s: float | None = None
        self._challenged_s: float | None = None

    def choose(
        self, live: Sequence[SourceBuffer], now_s: float, host_offset_s: float | None, in_time: Container[SourceBuffer]
    ) -> list[SourceBuffer]:
        """`in_time` holds the sources that are not set aside, and that the time line has not passed."""
        steady = [buffer for buffer in live if buffer.jumped_s is None]
        if not steady:  # all jumped together, as at a leap second
            for buffer in live:
                buffer.jumped_s, buffer.usual_offset_s = None, buffer.offset_s
            steady = list(live)
        if self._started_s is None:
            self._started_s = now_s
        groups = self._groups(steady, in_time)

        def merit(group: list[SourceBuffer]) -> tuple[bool, int, int]:
            near = host_offset_s is not None and abs(group[0].offset_s - host_offset_s) < NEAR_HOST_S
            followed = sum(buffer in self._followed for buffer in group)
            return near, len({column for buffer in group for column in buffer.columns.tolist()}), followed

        best = groups[0] if len(groups) == 1 else max(groups, key=merit)
        sitting = min(groups, key=lambda group: abs(group[0].offset_s - self.offset_s))
        holds = any(buffer in self._followed for buffer in sitting) and now_s - self._started_s > CHALLENGE_S
        if best is sitting or not holds:
            self._challenged_s = None
        elif self._challenged_s is None or now_s - self._challenged_s < CHALLENGE_S:
            self._challenged_s = now_s if self._challenged_s is None else self._challenged_s
            best = sitting
        self.offset_s, self._followed = best[len(best) // 2].offset_s, set(best)
        return best

    def _groups(self, buffers: list[SourceBuffer], in_time: Container[SourceBuffer]) -> list[list[SourceBuffer]]:
        """Earliest clock first. A source joins a group whose clocks it agrees with, or whose frames it has too."""
        groups: list[list[SourceBuffer]] = []
        for buffer in sorted(buffers, key=lambda buffer: buffer.offset_s):
            if groups and self._agree(groups[-1][len(groups[-1]) // 2], buffer, in_time):
                groups[-1].append(buffer)
            else:
                groups.append([buffer])
        return groups

    def _agree(self, behind: SourceBuffer, ahead: SourceBuffer, in_time: Container[SourceBuffer]) -> bool:
        if ahead.offset_s - behind.offset_s <= self._tolerance_s:
            return True
        # Faster than real time, a moment's delay puts a source many seconds behind.
        together = {behind, ahead} <= self._followed or ahead.oldest_s <= behind.newest_s + 1.5 / behind.rate_hz
        return together and behind in in_time and ahead in in_time
