"""Holds a running monitor's `Learner` in a process of its own.

A fit cannot give way on a thread: scipy keeps the interpreter through each factorisation, for two frames and more.
"""

import pickle
import subprocess
import sys
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from detector.grid import Grid
from detector.learning.basis import Basis
from detector.learning.learned import Learned
from detector.learning.learner import MOST_EVENTS, Learner
from detector.learning.lessons import Lesson
from detector.measurements.channels import Channels
from detector.parameters import Parameters
from detector.sensors import CurrentSensor, VoltageSensor
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.parallel import lower_priority, python_process


class FitError(Exception):
    """Its process has failed, and has lost its lessons."""


@dataclass(frozen=True)
class Round:
    """New lessons, and the model that they are to be fitted in. An event's lesson replaces one of the same time."""

    lessons: list[Lesson]
    grid: Grid
    voltages: list[VoltageSensor]
    currents: list[CurrentSensor]
    parameters: Parameters
    in_use: Learned

    @classmethod
    def of(cls, lessons: list[Lesson], model: SiteModel) -> Self:
        """The basis itself is not sent, as the frames' thread fills its caches meanwhile."""
        basis = model.detector.basis
        voltages = [entry.sensor for entry in model.mapping.voltages]
        currents = [entry.sensor for entry in model.mapping.currents]
        return cls(lessons, replace(basis.catalogue.grid), voltages, currents, basis.parameters, model.learned)

    def basis(self) -> Basis:
        return Basis(Channels(self.grid, self.voltages, self.currents, self.parameters), self.in_use, self.parameters)


class Fitted(NamedTuple):
    proposed: Learned | None
    all_lessons: Learned


class FittingProcess:
    """It ends by itself if the monitor is killed."""

    def __init__(self, earlier: Learned) -> None:
        command, environment = python_process(__name__)
        pipe = subprocess.PIPE
        # In a group of its own, it is spared the terminal's signals, which are meant for the monitor.
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment, process_group=0
        )
        self._earlier: Learned | None = earlier  # until it has been sent
        self._talker = ThreadPoolExecutor(1, "fit")

    def fit(self, work: Round) -> Future[Fitted]:
        return self._talker.submit(self._ask, work)

    def close(self) -> None:
        self._process.kill()
        self._talker.shutdown()
        with suppress(OSError):  # of what was still to be sent
            self._process.communicate()

    def _ask(self, work: Round) -> Fitted:
        assert self._process.stdin is not None and self._process.stdout is not None
        earlier, self._earlier = self._earlier, None
        try:
            pickle.dump((earlier, work), self._process.stdin)
            self._process.stdin.flush()
            answer: Fitted | str = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise FitError("its process was stopped") from None
        if isinstance(answer, str):
            raise FitError(answer)
        return answer


class Fitter:
    """The other end."""

    def __init__(self, basis: Basis, earlier: Learned) -> None:
        self._learner = Learner(basis, earlier)
        self._events: dict[float, Lesson] = {}  # by their times

    def fit(self, work: Round) -> Fitted:
        self._learner.basis = work.basis()
        for lesson in work.lessons:
            self._add(lesson)
        return Fitted(self._learner.proposed(work.in_use), self._learner.learned())

    def _add(self, lesson: Lesson) -> None:
        if lesson.is_event and lesson.time_s in self._events:
            self._learner.replace(self._events[lesson.time_s], lesson)
        else:
            self._learner.add(lesson)
        if lesson.is_event:
            self._events[lesson.time_s] = lesson
        if len(self._events) > MOST_EVENTS:
            del self._events[next(iter(self._events))]


def main() -> None:
    lower_priority()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    fitter: Fitter | None = None
    with suppress(EOFError):
        while True:
            earlier, work = pickle.load(sys.stdin.buffer)
            answer: Fitted | str
            try:
                fitter = fitter or Fitter(work.basis(), earlier)
                answer = fitter.fit(work)
            except Exception:
                answer = traceback.format_exc()
            pickle.dump(answer, answers)
            answers.flush()
