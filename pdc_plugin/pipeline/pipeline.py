"""Batches in, events out. Live streams and recordings both take this path."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from detector import Detector, Event, ModelError, Status
from detector.arrays import Complexes
from detector.learning.sightings import Sighting
from detector.running.sightings import MOST_WAITING
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.breakers import Window
from pdc_plugin.mapping.buses import Branch
from pdc_plugin.pipeline.alignment.aligner import Aligned, Aligner
from pdc_plugin.pipeline.binding import Binding, ChannelSpec, Frames, channel_specs, positive_columns
from pdc_plugin.pipeline.inspector import Inspector
from pdc_plugin.pipeline.notices import Notices
from pdc_plugin.pipeline.plans import SITE_FILE, Plans
from pdc_plugin.pipeline.switching import Switching
from pdc_plugin.site.lines import Plan
from pdc_plugin.site.model import SiteModel
from protocol import DataBatch

INSPECT_EVERY_S = 0.5
LONGEST_DECISION_S = 5.0  # a new model waits no longer for one, as the frames may have stopped
STOPPED_S, STOPPED_FRAMES = (
    0.5,
    2.5,
)  # with no frame for so long, a decision does not wait for the one that it is due on

# A frame's time and voltages, the status after it, and its currents and unbalance as the detector read them
FrameHook = Callable[[float, Complexes, Status, Complexes | None, Complexes | None], None]


class Correction(NamedTuple):
    """An operator's `wrong`, with the lines as `model` labels them."""

    onset_s: float
    model: SiteModel
    wrong: str
    right: str | None


class Pipeline:
    """Times of arrival, `now_s`, are on any steady clock. Events go to `emit` as soon as their frame is done."""

    def __init__(self, model: SiteModel, emit: Callable[[list[Event]], None], *, learning: bool = False) -> None:
        """With `learning`, what its detectors see is kept for `take_sightings`."""
        self.learning = learning
        self._sightings: list[Sighting] = []  # of the detectors before this one
        self.corrections = deque[Correction](maxlen=MOST_WAITING if learning else 0)  # any thread may take them
        self.notices = Notices()
        self.frame_hooks: list[FrameHook] = []
        self.frames = 0
        self.time_s: float | None = None  # of the newest frame given to the detector
        self.expected_sources = 0  # until this many are heard, no station is called absent and the first frames wait
        self.model, self._switching = model, Switching(model)
        self.detector = model.detector.fresh(paced=model.site.detector.pace_decisions, learning=learning)
        self.emit, self._plans = emit, Plans(model.grid)
        self._plans.replace(SITE_FILE, list(model.planned))
        self._inspected_s = -INSPECT_EVERY_S
        self._waiting: list[Callable[[], None]] = []  # a new model, and the orders that have come after it
        self._waiting_since_s = self._detected_s = 0.0
        self._lay_out(model)

    def _lay_out(self, model: SiteModel) -> None:
        self.specs = specs_of(model)
        self._voltages = len(model.mapping.voltages)
        alignment, beside = model.site.alignment, positive_columns(self.specs)
        self.aligner = Aligner(len(self.specs), len(model.mapping.entries), alignment.wait_s, alignment.rate_hz, beside)
        self.inspector = Inspector(self.specs, self.notices)
        self.bindings: dict[str, Binding] = {}

    def snapshot(self) -> dict[str, Any]:
        """The detector's, with the plans that no file would tell again."""
        plans = self._plans.snapshot()
        return self.detector.snapshot() | ({"plans": plans} if plans else {})

    def restore(self, state: Mapping[str, Any], *, unbroken: bool = False) -> None:
        try:
            if isinstance(state, Mapping) and "plans" in state:
                self._plans.restore(state["plans"])
            self.detector.restore(state, unbroken=unbroken)
        except ModelError as error:
            raise InputError(str(error)) from error
        self._switching.withdraw_unlisted(self.detector)

    def take_sightings(self, *, final: bool = False) -> list[Sighting]:
        """As `Detector.take_sightings`."""
        earlier, self._sightings = self._sightings, []
        return earlier + self.detector.take_sightings(final=final)

    def replace_model(self, model: SiteModel, now_s: float) -> None:
        """Channels that keep their names keep what was learned about them. A decision under way is finished first."""
        self._waiting_since_s = self._waiting_since_s if self._waiting else now_s
        self._waiting.append(partial(self._take_model, model, now_s))
        self._do_what_waits(now_s)

    def set_branch_status(self, sections: Sequence[Branch], closed: bool, planned: bool) -> None:
        def tell() -> None:
            for branch in self._find(*sections):
                self.detector.set_branch_status(branch, closed, planned=planned)

        self.in_turn(tell)

    def plan_switching(self, sections: Sequence[Branch], until_s: float, start_s: float = -math.inf) -> None:
        self.in_turn(lambda: self._plans.ask(Plan(start_s, until_s, self._find(*sections))))

    def replace_plans(self, origin: str, planned: Sequence[tuple[Window, Branch]]) -> None:
        def tell() -> None:
            self._plans.replace(origin, [Plan(when.start_s, when.end_s, self._find(line)) for when, line in planned])

        self.in_turn(tell)

    def in_turn(self, order: Callable[[], None]) -> None:
        """An order names its branch as the newest model does, so it waits with that model."""
        if self._waiting:
            self._waiting.append(order)
        else:
            order()

    def _find(self, *branches: Branch) -> tuple[int, ...]:
        return tuple(self.model.grid.find_branch(*each) for each in branches)

    def _do_what_waits(self, now_s: float) -> None:
        if not self.detector.deciding or now_s - self._waiting_since_s > LONGEST_DECISION_S:
            waiting, self._waiting = self._waiting, []
            for order in waiting:
                with suppress(ModelError):  # a later model has removed the branch
                    order()

    def _take_model(self, model: SiteModel, now_s: float) -> None:
        if specs_of(model) != self.specs or model.site.alignment != self.model.site.alignment:
            self.advance(now_s, flush=True)
            self._lay_out(model)
        self._plans.move(model.grid)
        self._plans.replace(SITE_FILE, list(model.planned))
        before, self.model = self.model, model
        self._succeed(self.detector.rate_hz)
        if not model.has_files_of(before):
            self.notices.clear("reload_failed", None, "The files were reloaded.")

    def _succeed(self, rate_hz: float, shift_s: float = 0.0) -> None:
        successor = self.model.detector.fresh(
            rate_hz, paced=self.model.site.detector.pace_decisions, learning=self.learning
        )
        successor.inherit(self.detector, shift_s)
        self._sightings = [*self._sightings, *self.detector.take_sightings(final=True)][-MOST_WAITING:]
        self.detector, self._switching = successor, Switching(self.model)
        self._switching.withdraw_unlisted(successor)

    def add(
        self, source: str, batch: DataBatch, now_s: float, *, known_as: str | None = None, lenient: bool = False
    ) -> None:
        """`known_as` is the source's name in the mapping. `lenient` accepts PMUs that are not synchronised."""
        if not len(batch):
            return
        binding, first_s = self.bindings.get(source), float(batch.time_s[0])
        if binding is None or not binding.fits(batch.configuration):
            binding = self.bindings[source] = Binding(self.specs, batch.configuration, known_as, lenient)
            self.aligner.connect(source, batch.configuration.rate_hz, binding.columns)
            self.aligner.all_heard = len(self.bindings) >= self.expected_sources
            self.inspector.note_bindings(source, first_s, list(self.bindings.values()), self.aligner.all_heard)
        self.inspector.note_flags(source, binding, batch)
        self.aligner.add(source, batch.time_s, binding.values(batch), now_s)
        if self.time_s is None:
            self.notices.time_s = first_s

    def advance(self, now_s: float, *, flush: bool = False, most_frames: int | None = None) -> int:
        """Detects on the frames whose turn has come. Returns how many were skipped to stay within `most_frames`."""
        skipped = 0
        for aligned in self.aligner.take(now_s, flush=flush):
            first = 0 if most_frames is None else max(len(aligned.time_s) - most_frames, 0)
            skipped += first
            self.detect(aligned, first)
            self._detected_s = now_s
        if flush or now_s - self._detected_s > max(STOPPED_S, STOPPED_FRAMES / self.detector.rate_hz):
            self.finish_decision()
        if self._waiting:
            self._do_what_waits(now_s)
        if now_s - self._inspected_s >= INSPECT_EVERY_S or flush:
            self._inspected_s = now_s
            self.inspector.check_sources(self.aligner, now_s)
        self.emit_notices()
        return skipped

    def finish_decision(self) -> None:
        """For when the frames have stopped."""
        if self.time_s is not None and (events := self.detector.flush()):
            self.emit(events)

    def emit_notices(self) -> None:
        if self.notices.outbox:
            self.emit([self.detector.marked(event) for event in self.notices.take()])

    def detect(self, aligned: Aligned, first: int = 0) -> None:
        """`advance` calls it. Frames that have been aligned elsewhere can be given to it instead."""
        times, values = aligned.time_s[first:].tolist(), aligned.values[first:]
        try:
            detector = self._detector_for(aligned.rate_hz, times[0], aligned.rewound)
        except ModelError as error:
            if self.aligner.host_offset_s is None:
                raise InputError(f"the data cannot be used: {error}") from error
            self.notices.report("rate", None, f"The data cannot be used: {error}. Change it at the source.")
            return
        self.notices.clear("rate", None, "The data's rate can be used.")
        due = self.inspector.review(times, values, aligned.rate_hz)
        phasors, contacts, unbalance = Frames.of(values, self.model)
        voltages, currents = phasors[:, : self._voltages], phasors[:, self._voltages :]
        for row, time_s in enumerate(times):
            self._plans.update(detector, time_s)
            if not self._switching.idle:
                self._switching.update(detector, time_s, contacts[row])
            volts, amps, others = voltages[row], currents[row], unbalance[row] if unbalance.size else None
            events = detector.update(time_s, volts, amps, others)
            if self.frame_hooks:
                status = detector.status()
                if others is not None:
                    volts, amps, others = detector.corrected(volts, amps, others)
                for hook in self.frame_hooks:
                    hook(time_s, volts, status, amps if amps.size else None, others)
            if events:
                self.emit(events)
            if row in due:
                self.notices.time_s = time_s
                for report in due[row]:
                    report()
                self.emit_notices()
        self.frames += len(times)
        self.time_s = self.notices.time_s = times[-1]

    def _detector_for(self, rate_hz: float, time_s: float, rewound: bool) -> Detector:
        back_s = self.time_s - time_s + 1 / rate_hz if rewound and self.time_s is not None else 0.0
        if rate_hz != self.detector.rate_hz or back_s > 0:
            self._succeed(rate_hz, -max(back_s, 0))
        if back_s > 0:
            cause = "as at a leap second" if abs(back_s - 1) < 0.2 else "so a clock was set or a recording began again"
            self.notices.time_s = time_s
            self.notices.report("time_jump", None, f"The timestamps went back by {back_s:.1f} s, {cause}.")
            self.notices.clear("time_jump", None, "The monitor follows the new time.")
            self.emit_notices()
        return self.detector


def specs_of(model: SiteModel) -> list[ChannelSpec]:
    return channel_specs(model.mapping, [(breaker.section, breaker.place) for breaker in model.breakers])
