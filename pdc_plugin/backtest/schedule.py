"""Runs the spans side by side, so that in the end each has started from what the one before it handed over.

A worker takes a span whose start is not yet known with a guess: at first, that no line is open. It then goes on from
span to span. Once the truth arrives, the spans that guessed wrong are run again, until the two agree.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import groupby

from pdc_plugin.backtest.archive import Part
from pdc_plugin.backtest.guesses import Run, guess, key
from pdc_plugin.backtest.span import Findings, Handover
from pdc_plugin.backtest.timeline import BLOCK_S


def cut(parts: Sequence[Part], from_s: float, until_s: float, span_s: float) -> list[float]:
    """Where each span starts: just after a file does, and not deep inside another, which would be read again."""
    starts, reading = [from_s], list[Part]()
    for part in parts:
        reading = [each for each in reading if each.last_s > part.first_s + BLOCK_S]
        time_s = (math.ceil(part.first_s / BLOCK_S) + 1) * BLOCK_S
        deep = any(part.first_s - each.first_s > span_s for each in reading)
        if starts[-1] + span_s <= time_s < min(until_s, part.last_s + BLOCK_S) and not deep:
            starts.append(time_s)
        reading.append(part)
    return starts


class Schedule:
    def __init__(
        self,
        starts: Sequence[float],
        submit: Callable[[int, Handover], Future[Findings]],
        first: Handover | None = None,
    ) -> None:
        """`first` is the start of the first span, if anything is handed to it."""
        self.runs: list[Run | None] = [None] * len(starts)
        self._starts, self._submit = starts, submit
        self._wanted = [Handover(each) for each in starts]  # the best that is known of each span's start
        self._wanted[0] = first or self._wanted[0]
        self._agreed = [False] * len(starts)  # its run started from that
        self._running: dict[Future[Findings], tuple[int, Handover]] = {}
        self._settled = 0  # the spans before this one are final

    def run(self, workers: Callable[[], int], advance: Callable[[float], None]) -> list[Handover]:
        """Returns the start from which each span's findings count. `advance` counts in spans."""
        following: list[int] = []
        while self._settled < len(self.runs):
            while len(self._running) < workers() and (at := self._choose(following)) is not None:
                self._running[self._submit(at, self._wanted[at])] = at, self._wanted[at]
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                at, start = self._running.pop(future)
                advance(self.runs[at] is None)
                if not self._agreed[at]:  # while this ran, an earlier run may have proved right and become final
                    self._take(at, Run.of(start, future.result()))
                following.append(at + 1)
        return [run.start for run in self.runs if run]

    def _take(self, first: int, run: Run) -> None:
        self.runs[first] = run
        for at in range(first, len(self.runs)):
            if (known := self.runs[at]) is None:
                break
            self._agreed[at] = key(known.start) == key(self._wanted[at])
            if at + 1 < len(self.runs):
                before, self._wanted[at + 1] = (
                    self._wanted[at + 1],
                    known.end if self._agreed[at] else guess(known, self._wanted[at]),
                )
                if key(before) == key(self._wanted[at + 1]):
                    break
        while self._settled < len(self.runs) and self._agreed[self._settled]:
            self._settled += 1

    def _choose(self, following: list[int]) -> int | None:
        """The first that is not final; or one after a span that has just ended; or the middle of the longest wait."""
        busy = {at for at, _ in self._running.values()}

        def is_due(at: int) -> bool:
            return at < len(self.runs) and not self._agreed[at] and at not in busy

        if is_due(self._settled):
            return self._settled
        while following:
            if is_due(at := following.pop()):
                return at
        waits = (list(run) for due, run in groupby(range(self._settled, len(self.runs)), is_due) if due)
        if not (longest := max(waits, key=len, default=None)):
            return None
        return longest[len(longest) // 2 if longest[0] - 1 in busy else 0]
