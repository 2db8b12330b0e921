"""The learned state of a backtest that learns as it goes. It changes between stages, by the rule of a live run."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from detector.learning.audit import findings
from detector.learning.learned import NOTHING_LEARNED, Learned
from detector.learning.learner import Learner
from detector.learning.lessons import Lesson
from pdc_plugin.backtest.progress import Progress
from pdc_plugin.backtest.setup import UNTAUGHT, Setup, Taught
from pdc_plugin.report.audit import finding_sentence


@dataclass(frozen=True)
class Change:
    from_s: float  # when the new state came into use
    until_s: float  # of the newest frames that it was fitted to
    events: int  # that it was fitted to
    findings: tuple[str, ...]


class OnlineLearning:
    """A fit can take many seconds, so each is kept in `progress`, under the name of all the lessons so far."""

    def __init__(self, setup: Setup, progress: Progress) -> None:
        self.changes: list[Change] = []
        self._setup, self._progress = setup, progress
        self._learner = Learner(setup.model_at(0.0).detector.basis)
        self._taught = UNTAUGHT
        self._lessons = hashlib.sha256()
        self._newest_s = 0.0
        self._has_news = False

    def add(self, lessons: Iterable[Lesson]) -> None:
        for lesson in filter(teaches, lessons):
            self._learner.add(lesson)
            self._lessons.update(ascii((lesson.time_s, lesson.evidence)).encode())
            for block in lesson.blocks:
                self._lessons.update(block.target.tobytes())
            self._newest_s = max(self._newest_s, lesson.time_s)
            self._has_news = True

    def taught_for(self, time_s: float) -> Taught:
        """For the frames from this time on. All its lessons are from before."""
        if not self._has_news:
            return self._taught
        self._has_news = False
        in_use = self._taught.learned
        if (new := self._fitted(time_s, "proposed", lambda: self._learner.proposed(in_use))) is not None:
            self._taught = Taught.of(new)
            model = self._setup.model_at(time_s)
            sentences = tuple(finding_sentence(each, model) for each in findings(new, model.detector.basis))
            self.changes.append(Change(time_s, new.time_s, new.events, sentences))
        return self._taught

    def learned(self) -> Learned | None:
        """From all its lessons, if it has had any."""
        return self._fitted(self._newest_s, "whole", self._learner.learned) if self._newest_s else None

    def _fitted(self, time_s: float, kind: str, fit: Callable[[], Learned | None]) -> Learned | None:
        """In the words of the case of that time."""
        self._learner.basis = self._setup.model_at(time_s).detector.basis
        about = kind, self._lessons.hexdigest(), self._taught, self._setup.cases[self._setup.case_at(time_s)]
        if (learned := self._progress.learned(*about)) is None:
            learned = fit() or NOTHING_LEARNED
            self._progress.keep_learned(learned, *about)
        return learned if learned.time_s else None


def teaches(lesson: Lesson) -> bool:
    return bool(lesson.blocks or lesson.evidence or lesson.ambient)
