"""The spans of a time line that run with one learned state. Without learning, that is all of them."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import accumulate

from pdc_plugin.backtest.archive import Part
from pdc_plugin.backtest.guesses import key
from pdc_plugin.backtest.learning_plan import DataTime
from pdc_plugin.backtest.progress import Progress, digest
from pdc_plugin.backtest.schedule import Schedule, cut
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.span import Findings, Handover, run_span
from pdc_plugin.backtest.timeline import BLOCK_S
from pdc_plugin.backtest.workers import Workers, finished
from pdc_plugin.site.cases import MAX_FALLBACKS

REACH = 4  # the factor on the files that a span may run on into, each time that they are too few
LONGEST_STAGE_S = 7 * 24 * 3600.0  # of frames, when learning


class Stage:
    """`parts` are in order of their first frames. Its findings wait in `progress`, and not in memory."""

    def __init__(
        self, setup: Setup, parts: Sequence[Part], start: Handover, span_s: float, workers: Workers, progress: Progress
    ) -> None:
        self._setup, self._parts, self._span_s = setup, parts, span_s
        self._workers, self._progress = workers, progress
        self._latest_s = list(accumulate((each.last_s for each in parts), max))  # of each part or any before it
        self.starts = cut(parts, start.time_s, min(setup.until_s, setup.stop_s), span_s)
        self._first = start
        self._final: list[Handover] = []
        self.end = start  # what it hands over, once it has run
        self._name = digest(setup.taught, setup.learning_plan, start if setup.learning_plan else None)

    def run(self, advance: Callable[[float], None]) -> None:
        """`advance` counts in spans."""
        self._final = Schedule(self.starts, self._submit, self._first).run(self._workers.count, advance)
        last = max(at for at, start in enumerate(self._final) if start.time_s < self._edge_s(at + 1))
        self.end = self._submit(last, self._final[last]).result().handover

    def run_through(self, data: DataTime, advance: Callable[[float], None]) -> None:
        """`run`, with `advance` counting in seconds of frames."""
        stop_s = data.before(self._setup.stop_s)
        span_s = (stop_s - data.before(self._first.time_s)) / len(self.starts)
        self.run(lambda spans: advance(spans * span_s))
        advance(data.before(self.end.time_s) - stop_s)

    def findings(self) -> Iterator[Findings]:
        return (self._submit(at, start).result() for at, start in enumerate(self._final))

    def _edge_s(self, at: int) -> float:
        """Where that span starts, as if they went on after the last."""
        beyond = at - len(self.starts)
        return self.starts[at] if beyond < 0 else self._setup.stop_s + beyond * self._span_s

    def _submit(self, at: int, start: Handover, reach: int = 1) -> Future[Findings]:
        """A span is given the files as far as `reach` spans past its own. If it runs out of them, it gets more."""
        end_s, limit_s = self._edge_s(at + 1), self._edge_s(at + 1 + reach)
        if start.time_s >= end_s:
            return finished(Findings(start))
        if limit_s > self._latest_s[-1] + 2 * BLOCK_S:
            limit_s = math.inf
        first = bisect_left(self._latest_s, start.time_s - 2 * BLOCK_S)
        parts = self._parts[first : bisect_left(self._parts, limit_s, key=lambda each: each.first_s)]
        setup = self._setup
        cases = setup.cases[max(setup.case_at(start.time_s) - 4, 0) : setup.case_at(limit_s) + 5]
        first_cases = setup.cases[: 1 + MAX_FALLBACKS]  # every span takes its screen from one of these
        about = self._name, setup.screened, setup.since_s, setup.until_s, parts, first_cases, cases, key(start), end_s
        known = self._progress.findings(*about)
        outcome = Future[Findings]()

        def ended(done: Future[Findings], last: bool = False) -> None:
            try:
                found = done.result()
                if not last and not known:
                    self._progress.keep_findings(found, *about)
                if not last and found.handover.time_s > limit_s:
                    self._submit(at, start, reach * REACH).add_done_callback(lambda again: ended(again, True))
                else:
                    outcome.set_result(found)
            except BaseException as error:
                outcome.set_exception(error)

        work = finished(known) if known else self._workers.submit(run_span, setup, parts, start, end_s, limit_s)
        work.add_done_callback(ended)
        return outcome


def data_time(setup: Setup, parts: Sequence[Part]) -> DataTime:
    return DataTime((each for part in parts for each in part.stretches), setup.since_s, setup.until_s)


def first_minute(setup: Setup, parts: Sequence[Part]) -> float:
    """Where a time line starts."""
    return max(parts[0].first_s, setup.since_s - BLOCK_S) // BLOCK_S * BLOCK_S
