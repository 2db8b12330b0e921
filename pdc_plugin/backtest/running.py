"""From an archive's paths to all that the monitor would have said of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import detector
import protocol
from detector import Event
from detector.learning.learned import Learned
from pdc_plugin.backtest.labels import logged_labels
from pdc_plugin.backtest.online import Change, OnlineLearning
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.progress import Progress, digest
from pdc_plugin.backtest.quality import Quality
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.span import Findings, Handover
from pdc_plugin.backtest.stage import LONGEST_STAGE_S, Stage, data_time, first_minute
from pdc_plugin.backtest.survey import Bar, Survey
from pdc_plugin.backtest.timeline import BLOCK_S
from pdc_plugin.backtest.workers import Workers
from pdc_plugin.errors import InputError
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.system.storage import Stored

GROWTH = 0.25  # a stage has this share of the frames before it, so a state lacks a fifth of the past at the most
QUIET_IN_STAGE = 4  # wakings. A new state is tried on the last


@dataclass
class Outcome:
    events: list[Event] = field(default_factory=list)
    quality: Quality = field(default_factory=Quality)
    jumps: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)  # what was passed over
    warnings: list[str] = field(default_factory=list)
    files: int = 0
    detected_frames: int = 0
    changes: list[Change] | None = None  # of the learned state, if it learned as it went
    learned: Learned | None = None  # from the whole archive, if that taught anything


def _program() -> str:
    folders = Path(protocol.__file__).parent, Path(detector.__file__).parent, Path(__file__).parents[1]
    sources = (path for folder in folders for path in sorted(folder.rglob("*")) if path.suffix in (".py", ".html"))
    return digest(*(path.read_bytes() for path in sources))


class Backtest:
    def __init__(
        self, setup: Setup, files: Sequence[Stored], span_s: float, folder: Path, workers: Workers, bar: Bar
    ) -> None:
        self._setup, self._span_s, self._workers, self._bar = setup.for_spans(), span_s, workers, bar
        site = self._setup.site.model_dump_json()
        self.settings = digest(_program(), site, self._setup.site_files, setup.options)  # what all results depend on
        self._progress = Progress(folder, self.settings)
        self._survey = survey = Survey(self._setup, files, workers, self._progress, bar)
        self._outcome = Outcome(problems=survey.problems, warnings=survey.warnings, files=survey.files)
        self._start = Handover(first_minute(setup, survey.parts))
        self._stages: list[Stage] = []

    def run(self) -> Outcome:
        stage = self._next_stage(self._setup)
        with self._bar("Detecting", len(stage.starts)) as advance:
            stage.run(advance)
        for found in stage.findings():
            self._add(found)
        return self._finished()

    def run_learning(self, logged: Sequence[Logged], slack_s: float) -> Outcome:
        """Each stage runs with a state from the stages before it."""
        setup = self._setup
        data = data_time(setup, self._survey.parts)
        labels = logged_labels(setup, logged, slack_s, data)
        online = OnlineLearning(setup, self._progress)
        with self._bar("Detecting and learning, in seconds of data", data.total_s) as advance:
            while (from_s := self._start.time_s) <= data.last_s:
                length_s = min(max(GROWTH * data.before(from_s), BLOCK_S), LONGEST_STAGE_S)
                learning_plan = data.learning_plan(from_s, length_s, length_s / QUIET_IN_STAGE, labels)
                stage = self._next_stage(replace(setup, taught=online.taught_for(from_s), learning_plan=learning_plan))
                stage.run_through(data, advance)
                for found in stage.findings():
                    self._add(found)
                    online.add(found.lessons)
                self._start = stage.end
        self._outcome.changes, self._outcome.learned = online.changes, online.learned()
        return self._finished()

    def curves(self) -> Iterator[tuple[str, Curves]]:
        """Of each alarm by its id, read a span at a time."""
        return (each for stage in self._stages for found in stage.findings() for each in found.curves.items())

    def _next_stage(self, setup: Setup) -> Stage:
        self._stages.append(Stage(setup, self._survey.parts, self._start, self._span_s, self._workers, self._progress))
        return self._stages[-1]

    def _add(self, found: Findings) -> None:
        outcome = self._outcome
        outcome.events += [each for each in found.events if self._setup.covers(each.event_time.timestamp())]
        outcome.quality.add(found.quality)
        outcome.jumps += found.jumps
        outcome.detected_frames += found.detected_frames
        self._survey.note(found.problems)

    def _finished(self) -> Outcome:
        if not self._outcome.quality.frames:
            raise InputError("the archive has no frames in that range of time")
        return self._outcome
