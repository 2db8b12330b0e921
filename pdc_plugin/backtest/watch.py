"""Gives the detector the frames around each mark of the screen, and no others."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from detector import Event
from detector.arrays import Bools
from detector.learning.lessons import Lesson
from detector.network.linearisation import forget_linearisations
from pdc_plugin.backtest.lessons import add_lessons
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.pipeline.alignment.aligner import Aligned
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.recorder import Recorder

LEAD_S = 10.0  # of frames before a mark: all that the detector remembers of the noise
TAIL_S = 1.0  # after one, at the least
JOIN_S = 30.0  # a detector goes on to a mark that is this near, as to a line's second end or its reclosure
STRIDE_S = 0.1  # given at a time, once the last mark is past
KEPT_BUSES = 8000  # times the linearisations that are kept from one waking to the next
State = Mapping[str, Any] | None  # the detector's, without what it learns again in a lead-in


class Watch:
    """Each time it wakes, it has a fresh detector and the state. So a cut between two wakings changes nothing."""

    def __init__(self, setup: Setup, state: State, problems: list[str], after_gap: bool = False) -> None:
        """`after_gap`, it wakes at the first frame, and finds from the state's readings what has switched since."""
        self.lessons: list[Lesson] = []
        self.events: list[Event] = []
        self.curves: dict[str, Curves] = {}
        self.frames = 0  # given to a detector
        self._setup, self._state, self._problems = setup, state, problems
        self._pipeline: Pipeline | None = None
        self._recorder: Recorder | None = None
        self._past: Aligned | None = None  # the last frames before this block
        self._given_s = self._marked_s = -math.inf
        self._case = 0
        self._after_gap = after_gap

    def lead_in(self, block: Aligned) -> None:
        kept = round(JOIN_S * block.rate_hz)
        whole = self.with_past(block, max(kept - len(block.time_s), 0))
        self._past = Aligned(whole.time_s[-kept:], whole.values[-kept:], block.rate_hz)

    def with_past(self, block: Aligned, frames: int | None = None) -> Aligned:
        """After so many earlier frames, or all that are kept."""
        if (past := self._past) is None or frames == 0:
            return block
        rows = slice(-frames if frames else None, None)
        return Aligned(
            np.concatenate([past.time_s[rows], block.time_s]),
            np.vstack([past.values[rows], block.values]),
            block.rate_hz,
        )

    def add(self, block: Aligned, marks: Bools) -> None:
        marks[0] |= self._after_gap
        if marks.any() or self._awake() or not self._setup.screened:
            whole = self.with_past(block)
            first = len(whole.time_s) - len(block.time_s)
            rows = (first + np.flatnonzero(marks)).tolist()
            for row in rows if self._setup.screened else [first, len(whole.time_s) - 1]:
                self._go_on(whole, row)
                self._wake(whole, row)
            self._marked_s = whole.time_s[rows[-1]] if rows else self._marked_s
            self._go_on(whole, len(whole.time_s))
            self._learn()
        self.lead_in(block)

    def can_hand_over(self, time_s: float) -> bool:
        """Whether another span, with these last frames as its lead-in, would go on just as this one would."""
        past = self._past
        if past is None or len(past.time_s) < round(JOIN_S * past.rate_hz) or self._awake():
            return False
        last_s = self._given_s if self._setup.screened else self._marked_s
        return bool(past.time_s[0] > max(last_s, time_s - 2 * JOIN_S))

    def is_calm(self) -> bool:
        """Whether a fresh detector could take over: this one is at rest, and a lead-in would have no mark."""
        return self._past is not None and not self._awake() and self._marked_s < self._past.time_s[-1] - LEAD_S

    def has_gap_until(self, time_s: float) -> bool:
        return self._past is not None and time_s - self._past.time_s[-1] > LEAD_S

    def finish_at_gap(self) -> State:
        """With the last standing readings."""
        if self._past is not None:
            self._wake(self._past, len(self._past.time_s) - 1)
        return self.finish(with_readings=True)

    def finish(self, with_readings: bool = False) -> State:
        if self._pipeline and self._recorder:
            self._pipeline.finish_decision()
            self._recorder.finish()
            self._learn(final=True)
            snapshot = self._pipeline.detector.snapshot()
            self._state = {key: value for key, value in snapshot.items() if with_readings or key != "reference"}
        self._pipeline = None
        return self._state

    def _learn(self, final: bool = False) -> None:
        if self._pipeline and self._pipeline.learning:
            add_lessons(self.lessons, self._pipeline.take_sightings(final=final), self._setup)

    def _awake(self) -> bool:
        if self._pipeline is None or self._recorder is None:
            return False
        drawing = any(each.type == "line_outage" for each in self._recorder.waiting.values())
        return self._given_s < self._marked_s + TAIL_S or drawing or not self._pipeline.detector.at_rest

    def _go_on(self, whole: Aligned, end: int) -> None:
        """Until it is at rest, or at that row."""
        while self._awake() and (row := int(whole.time_s.searchsorted(self._given_s, "right"))) < end:
            self._give(whole, min(row + math.ceil(STRIDE_S * whole.rate_hz), end))

    def _wake(self, whole: Aligned, row: int) -> None:
        unseen = row - int(whole.time_s.searchsorted(self._given_s, "right"))
        if self._pipeline is None or (self._setup.screened and unseen >= round(JOIN_S * whole.rate_hz)):
            self._begin(float(whole.time_s[row]))
            self._given_s = float(np.nextafter(whole.time_s[max(row - round(LEAD_S * whole.rate_hz), 0)], 0))
        self._give(whole, row + 1)
        self._marked_s = float(whole.time_s[row]) if self._setup.screened else self._marked_s

    def _begin(self, time_s: float) -> None:
        state, model = self.finish(), self._setup.taught_model_at(time_s, self._problems)
        forget_linearisations(max(KEPT_BUSES // len(model.grid.buses), 2))
        self._recorder = recorder = Recorder(lambda: model.mapping, self._keep)

        def emit(events: list[Event]) -> None:
            self.events += events
            recorder.add_events(each for each in events if each.type == "line_outage")

        self._pipeline = Pipeline(model, emit, learning=self._setup.learning_plan is not None)
        self._case = self._setup.case_at(time_s)
        self._pipeline.frame_hooks.append(recorder.add_frame)
        if state is not None:
            self._pipeline.restore(state, unbroken=not self._after_gap)
        self._after_gap = False

    def _give(self, whole: Aligned, end: int) -> None:
        pipeline, first = self._pipeline, int(whole.time_s.searchsorted(self._given_s, "right"))
        assert pipeline is not None
        if first >= end:
            return
        time_s = float(whole.time_s[first])
        if self._setup.case_at(time_s) > self._case and pipeline.detector.at_rest:
            self._case = self._setup.case_at(time_s)
            pipeline.replace_model(self._setup.taught_model_at(time_s, self._problems), time_s)
        pipeline.detect(Aligned(whole.time_s[first:end], whole.values[first:end], whole.rate_hz))
        self._given_s, self.frames = float(whole.time_s[end - 1]), self.frames + end - first

    def _keep(self, event: Event, curves: Curves) -> None:
        self.curves[event.id] = curves
