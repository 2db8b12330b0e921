"""The thread that reads the sources and detects. No user code runs on it."""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import TypeVar

from detector.errors import ModelError
from pdc_plugin.errors import InputError
from pdc_plugin.live.callbacks import Worker
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.pipeline.status import STALE_S, MonitorStatus, SourceStatus
from pdc_plugin.sources.source import Source
from pdc_plugin.system.logs import get_logger, logging_through
from protocol import DataBatch

log = get_logger(__name__)

TICK_S = 0.1
PUBLISH_S = 0.25
# Decoding costs much the same for one frame as for ten, so many sources are read less often, in larger batches.
DECODING_SHARE = 0.15
LONGEST_REST_S = 0.15
MANY_SOURCES = 20  # so many are not even read during the rest: one call then takes several frames of each
BACKLOG_S = 1.0  # when detection is slower than the stream, older frames than this are skipped
LOAD_MEMORY_S = 5.0
LONGEST_STALL_S = 1.0  # one pause of the process counts no more than this, so its backlog is not skipped as overload
CALM_S = 10.0  # without a skipped frame, before an overload is over
LOG_WAIT_S = 2.0  # for the last log lines, at a stop
ANSWER_S = 1.0  # for which `ask` waits

Answer = TypeVar("Answer")


class Engine:
    def __init__(self, pipeline: Pipeline, sources: Sequence[Source]) -> None:
        self.pipeline = pipeline
        self.batch_hooks: list[Callable[[str, DataBatch], None]] = []
        self.status = MonitorStatus()  # replaced, never changed, so any thread may read it
        self.beat_s = time.monotonic()  # when this thread last showed that it is alive
        self._sources, self._real_time = sources, any(source.real_time for source in sources)
        pipeline.expected_sources = len(sources)
        self._loop = asyncio.SelectorEventLoop()
        self._ending = self._loop.create_future()
        self._waiting: dict[Source, None] = {}
        self._back_s: dict[Source, float] = {}  # since when each flows again, until that has been told
        self._sweep: asyncio.Handle | None = None
        self._rested_s = self._published_s = 0.0
        self._frame_s: float | None = None
        self._load, self._skipped, self._skipped_s = 0.0, 0, 0.0

    def run(self) -> None:
        """Blocks until `stop`, or until every source has ended."""
        lines = Worker[Callable[[], object]]("log", lambda write: write(), lambda _: False, quiet=True)
        try:
            with logging_through(lines.put), asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                self._loop.set_exception_handler(self._crashed)
                runner.run(self._main())
        finally:
            lines.close(time.monotonic() + LOG_WAIT_S)

    def discard(self) -> None:
        """Frees what `run` would have, if it is never called."""
        self._loop.close()

    def stop(self) -> None:
        self.call(self._end)

    def call(self, action: Callable[[], object]) -> bool:
        """Runs `action` between two frames. Any thread may ask. False if the run has ended."""

        def act() -> None:
            self._date_notices()
            try:
                action()
            except (InputError, ModelError) as error:
                log.error("A change could not be made", reason=str(error))

        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(act)
            return True
        return False

    def ask(self, question: Callable[[], Answer]) -> Answer | None:
        """`call`, from another thread, which waits for the result. None if the engine is too busy, or has ended."""
        answer = Future[Answer]()

        def attempt() -> None:
            try:
                answer.set_result(question())
            except Exception as error:  # it is the asker's, and detection goes on
                answer.set_exception(error)

        return answer.result() if self.call(attempt) and wait([answer], ANSWER_S).done else None

    def publish(self) -> None:
        """Makes `status` current. Only its own thread may ask."""
        self._published_s = time.monotonic()
        self.status = self._describe(self._published_s)

    async def _main(self) -> None:
        tasks = [asyncio.create_task(source.run(self._heard, self._changed)) for source in self._sources]
        try:
            while not self._ending.done() and not all(task.done() for task in tasks):
                self._schedule()
                await asyncio.wait([self._ending], timeout=TICK_S)
                for task in tasks:
                    if task.done():
                        task.result()
            if self._ending.done():
                self._ending.result()
            self._do_sweep(flush=True)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self.status = replace(self._describe(time.monotonic()), running=False)

    def _end(self) -> None:
        if not self._ending.done():
            self._ending.set_result(None)

    def _crashed(self, _loop: object, context: dict[str, object]) -> None:
        """A monitor that cannot detect must stop, so that its supervisor sees it."""
        error = context.get("exception")
        of_a_link = isinstance(error, OSError) and "handle" not in context  # it reconnects
        if isinstance(error, Exception) and not of_a_link and not self._ending.done():
            self._ending.set_exception(error)
        else:
            log.debug(str(context.get("message")))

    def _heard(self, source: Source) -> None:
        self._waiting[source] = None
        if self._sweep is None:
            self._schedule()

    def _schedule(self) -> None:
        if self._sweep is None:
            rest_s = self._rested_s - time.monotonic()
            # A timer is good to a millisecond only.
            self._sweep = self._loop.call_later(rest_s if rest_s > 1e-3 else 0, self._do_sweep)

    def _date_notices(self) -> None:
        if self.pipeline.time_s is None:
            self.pipeline.notices.time_s = time.time()

    def _changed(self, source: Source) -> None:
        self._date_notices()
        if source.problem:
            self._back_s.pop(source, None)
            self.pipeline.notices.report("source_down", source.name, f"No data from {source.name}: {source.problem}.")
        else:
            self._back_s[source] = time.monotonic()
            self._end_stops()

    def _end_stops(self) -> None:
        """A notice has the newest frame's time, so a stop's end waits for a frame from after it, if one comes."""
        for source, back_s in list(self._back_s.items()):
            if self._frame_s is None or self._frame_s > back_s or time.monotonic() - back_s > STALE_S:
                del self._back_s[source]
                self.pipeline.notices.clear("source_down", source.name, f"Data from {source.name} is flowing.")

    def _do_sweep(self, flush: bool = False) -> None:
        pipeline, now_s = self.pipeline, time.monotonic()
        self._sweep, self.beat_s = None, now_s
        pipeline.aligner.host_offset_s = time.time() - now_s
        waiting, self._waiting = self._waiting, {}
        for source in self._sources if flush else list(waiting):
            for batch in source.take():
                for hook in self.batch_hooks:
                    hook(source.name, batch)
                pipeline.add(source.name, batch, now_s, known_as=source.name, lenient=source.allow_unsynchronised)
        decoded_s = time.monotonic()
        self._rested_s = now_s + min((decoded_s - now_s) / DECODING_SHARE, LONGEST_REST_S)
        self._detect(now_s, flush)
        if now_s - self._published_s >= PUBLISH_S:
            if ended := pipeline.detector.end_shelves(datetime.now(UTC)):
                pipeline.emit(ended)
            self.publish()
        if len(waiting) >= MANY_SOURCES and not flush:
            time.sleep(max(self._rested_s - time.monotonic(), 0))

    def _detect(self, now_s: float, flush: bool) -> None:
        pipeline, rate_hz = self.pipeline, self.pipeline.detector.rate_hz
        before, began_s = pipeline.frames, time.monotonic()
        most = max(round(BACKLOG_S * rate_hz), 1) if self._load > 1 and self._real_time else None
        skipped = pipeline.advance(now_s, flush=flush, most_frames=most)
        if covered_s := (pipeline.frames - before) / rate_hz:
            self._frame_s = time.monotonic()
            spent_s = min(self._frame_s - began_s, 2 * covered_s + LONGEST_STALL_S)
            self._load += min(covered_s / LOAD_MEMORY_S, 1) * (spent_s / covered_s - self._load)
        if skipped:
            self._skipped, self._skipped_s = self._skipped + skipped, now_s
            message = (
                f"Detection takes {self._load:.1f} times real time, so frames are skipped. Lower [alignment] rate_hz."
            )
            pipeline.notices.report("overload", None, message)
        elif self._skipped and now_s - self._skipped_s > CALM_S:
            pipeline.notices.clear("overload", None, "Detection keeps up with the stream again.")
        self._end_stops()
        pipeline.emit_notices()

    def _describe(self, now_s: float) -> MonitorStatus:
        pipeline = self.pipeline
        passing = [event for event in pipeline.detector.passing_events() if event.type == "data_quality"]
        losses = zip(pipeline.specs, pipeline.inspector.loss.tolist(), strict=False)
        return MonitorStatus(
            True,
            pipeline.detector.status(),
            pipeline.frames,
            self._skipped,
            None if self._frame_s is None else round(now_s - self._frame_s, 3),
            round(self._load, 4),
            tuple(map(self._describe_source, self._sources)),
            {item.name: round(loss, 3) for item, loss in losses if loss},
            tuple(map(pipeline.detector.marked, (*pipeline.notices.open.values(), *passing))),
            pipeline.detector.closed_since_model(),
        )

    def _describe_source(self, source: Source) -> SourceStatus:
        notices, counters = self.pipeline.notices.open, source.counters
        aside = notices.get(("source_clock", source.name)) or notices.get(("timestamps", source.name))
        tally = self.pipeline.aligner.tallies.get(source.name)
        counts = (tally.frames, tally.late, tally.repeated, tally.mistimed) if tally else (0, 0, 0, 0)
        problem = source.problem or (aside.message if aside else None)
        return SourceStatus(
            source.name,
            source.streaming,
            problem,
            source.connections,
            *counts,
            counters.skipped_bytes,
            counters.bad_crcs,
        )
