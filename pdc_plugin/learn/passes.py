"""Runs the detector over the time lines and fits its lessons, again and again."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from detector.learning.learned import Learned
from detector.learning.learner import MOST_QUIET, PASSES, Learner
from pdc_plugin.backtest.learning_plan import TimedLabel
from pdc_plugin.backtest.online import teaches
from pdc_plugin.backtest.progress import Progress
from pdc_plugin.backtest.setup import Setup, Taught
from pdc_plugin.backtest.span import Findings, run_span
from pdc_plugin.backtest.stage import LONGEST_STAGE_S, Stage, data_time
from pdc_plugin.backtest.survey import Bar, Survey
from pdc_plugin.backtest.workers import Workers, in_order
from pdc_plugin.learn.timelines import TimeLine
from pdc_plugin.site.model import SiteModel

EARLY_PASS_S = 2 * LONGEST_STAGE_S  # of the newest frames, which are all that a pass before the last reads
Advance = Callable[[float], None]  # counts in seconds of frames


@dataclass
class Tally:
    """Of the lessons of a pass."""

    events: int = 0
    labelled: int = 0  # of those events
    quiet: int = 0


@dataclass(frozen=True)
class Passes:
    setup: Setup
    survey: Survey
    lines: Sequence[TimeLine]
    labels: Sequence[TimedLabel]
    span_s: float
    workers: Workers

    def run(self, model: SiteModel, bar: Bar) -> tuple[Learned, Tally]:
        """In the words of that model."""
        data, taught = data_time(self.setup, self.survey.parts), self.setup.taught
        for number in range(1, PASSES + 1):
            is_whole = number == PASSES or data.total_s <= EARLY_PASS_S
            since_s = self.setup.since_s if is_whole else data.time_after(data.total_s - EARLY_PASS_S)
            setup = replace(self.setup, taught=taught, since_s=since_s)
            lines = [each for line in self.lines if (each := TimeLine.of(setup, line.parts)).data.total_s]
            learner, tally = Learner(model.detector.basis), Tally()
            with bar(f"Pass {number} of {PASSES}, in seconds of data", _seconds(lines)) as advance:
                for found in self._findings(setup, lines, advance):
                    self._take(found, learner, tally)
            taught = Taught.of(learner.learned())
        return taught.learned, tally

    def _take(self, found: Findings, learner: Learner, tally: Tally) -> None:
        self.survey.note(found.problems)
        for lesson in filter(teaches, found.lessons):
            learner.add(lesson)
            tally.events += lesson.is_event
            tally.labelled += lesson.is_event and any(each.is_of(lesson.time_s) for each in self.labels)
            tally.quiet += not lesson.is_event

    def _findings(self, setup: Setup, lines: Sequence[TimeLine], advance: Advance) -> Iterator[Findings]:
        """Short time lines run side by side, and so do the spans of a long one."""
        apart_s = _seconds(lines) / MOST_QUIET
        for is_short, group in groupby(lines, lambda each: each.data.total_s <= self.span_s):
            some = list(group)
            if not is_short:
                yield from (found for line in some for found in self._in_stages(setup, line, apart_s, advance))
                continue
            work = (self._as_one_span(setup, line, apart_s) for line in some)
            for line, found in zip(some, in_order(self.workers, run_span, work), strict=True):
                yield found
                advance(line.data.total_s)

    def _as_one_span(self, setup: Setup, line: TimeLine, apart_s: float) -> tuple[object, ...]:
        """The arguments of `run_span`."""
        start = line.start(setup)
        learning_plan = line.data.learning_plan(start.time_s, math.inf, apart_s, self.labels)
        return replace(setup, learning_plan=learning_plan), line.parts, start, math.inf, math.inf

    def _in_stages(self, setup: Setup, line: TimeLine, apart_s: float, advance: Advance) -> Iterator[Findings]:
        """Lessons wait on the disk for those before them, so no more than a stage's are ever there."""
        start = line.start(setup)
        while start.time_s <= line.data.last_s:
            own = replace(
                setup, learning_plan=line.data.learning_plan(start.time_s, LONGEST_STAGE_S, apart_s, self.labels)
            )
            with TemporaryDirectory(prefix="pdc-plugin-") as folder:
                stage = Stage(own, line.parts, start, self.span_s, self.workers, Progress(Path(folder)))
                stage.run_through(line.data, advance)
                yield from stage.findings()
            start = stage.end


def _seconds(lines: Sequence[TimeLine]) -> float:
    return sum(each.data.total_s for each in lines)
