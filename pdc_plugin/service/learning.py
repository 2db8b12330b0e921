"""Learning while a monitor runs: takes its sightings, has their lessons fitted now and then, and keeps the result."""

import threading
import time
from collections import deque
from concurrent.futures import Future
from typing import NamedTuple

from detector.learning.learned import Learned
from detector.learning.sightings import Sighting
from detector.running.sightings import MOST_WAITING
from pdc_plugin.journal.learned import ALL_LESSONS, KeptStates
from pdc_plugin.live.run import Run
from pdc_plugin.service.fitting_process import FitError, Fitted, FittingProcess, Round
from pdc_plugin.service.lessons import Lessons
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

FIRST_REST_S = 10.0  # at a start, the processor is left to the sources and the warm-up
SOONEST_S = 60.0  # of frames before the first fit, and from one fit to the next, if an event waits
LATEST_S = 3600.0  # if only quiet stretches do
BUSY_SHARE = 0.1  # of the time, at most, is spent on fits
LONGEST_FIT_S = 1800.0  # a fit takes under a minute on an idle core, so one that takes this long has hung


class _Fit(NamedTuple):
    result: Future[Fitted]
    began_s: float


class Learning:
    """`earlier` is the prior. One thread calls `look`, and any may `close` it."""

    def __init__(self, run: Run, kept: KeptStates, earlier: Learned) -> None:
        self.kept = kept
        self._run, self._earlier = run, earlier
        self._lessons = Lessons()
        self._sightings = deque[Sighting](maxlen=MOST_WAITING)
        self._process: FittingProcess | None = None
        self._fit: _Fit | None = None
        self._lock, self._closed = threading.Lock(), False
        self._begins_s = self._rested_s = time.monotonic() + FIRST_REST_S
        self._fitted_frames = 0  # that had come at the last fit

    def look(self) -> Learned | None:
        """A state that is to be taken up, if a fit has just proposed one."""
        if time.monotonic() < self._begins_s:
            return None
        frames = self._run.engine.ask(self._hand_over)
        self._make_lessons()
        with self._lock:
            if self._closed:
                return None
            if self._fit is None and frames and self._is_due(frames):
                self._fitted_frames = frames
                self._begin_fit()
            fitted = self._outcome()
        if fitted is None:
            return None
        self._earlier = fitted.all_lessons
        self.kept.write(ALL_LESSONS, fitted.all_lessons)
        return fitted.proposed

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._end_process()

    def _hand_over(self) -> int:
        """All that the detecting thread does for learning. Gives the count of its frames."""
        self._sightings.extend(self._run.pipeline.take_sightings())
        return self._run.pipeline.frames

    def _make_lessons(self) -> None:
        pipeline = self._run.pipeline
        while self._sightings:
            self._lessons.add(self._sightings.popleft())
        while pipeline.corrections:
            self._lessons.correct(pipeline.corrections.popleft())

    def _is_due(self, frames: int) -> bool:
        pipeline, waiting = self._run.pipeline, self._lessons.waiting
        is_pressing = not self._fitted_frames or any(each.is_event for each in waiting)
        since_s = (frames - self._fitted_frames) / pipeline.detector.rate_hz
        is_time = since_s >= (SOONEST_S if is_pressing else LATEST_S) and time.monotonic() >= self._rested_s
        return is_time and bool(waiting)

    def _begin_fit(self) -> None:
        self._process = self._process or FittingProcess(self._earlier)
        work = Round.of(list(self._lessons.waiting), self._run.pipeline.model)
        self._lessons.waiting.clear()
        self._fit = _Fit(self._process.fit(work), time.monotonic())

    def _outcome(self) -> Fitted | None:
        """After a failure, the next fit starts from the last that succeeded, without the lessons that failed."""
        if self._fit is None:
            return None
        result, began_s = self._fit
        spent_s = time.monotonic() - began_s
        if not result.done() and spent_s < LONGEST_FIT_S:
            return None
        self._fit, self._rested_s = None, began_s + spent_s / BUSY_SHARE
        failure = result.exception() if result.done() else FitError("it took too long")
        if failure is None:
            return result.result()
        log.error("A fit failed; detection goes on with what it has learned", reason=str(failure))
        self._end_process()
        self._lessons.forget_fitted()
        return None

    def _end_process(self) -> None:
        if self._process:
            self._process.close()
        self._process = None
