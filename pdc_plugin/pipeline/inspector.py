"""Looks over the sources now and then, and says what is wrong with each."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from detector.arrays import Complexes, Floats
from detector.errors import listing
from pdc_plugin.pipeline.alignment.aligner import Aligner
from pdc_plugin.pipeline.binding import DOUBTFUL_TIME, Binding, ChannelSpec, unbound
from pdc_plugin.pipeline.notices import Notices
from pdc_plugin.system.logs import get_logger
from protocol import DataBatch

log = get_logger(__name__)

OUT_OF_SYNC_S = 1.0  # a source may be out of step this long before it is reported
FLAGS_EVERY_S = 0.5  # so that a flag which flickers does not make an event of every frame
LOSS_WINDOW_S = 10.0
LOSS_GAP_S = 1.0  # a longer gap of the whole stream is not counted as loss: the window starts again
HEAVY_LOSS, LIGHT_LOSS = 0.2, 0.1  # a loss is reported above the first and cleared below the second
SILENT = 0.95  # a PMU that loses more is simply missing, which the detector reports

Report = Callable[[], None]


class Inspector:
    def __init__(self, specs: Sequence[ChannelSpec], notices: Notices) -> None:
        self._specs, self._notices = specs, notices
        self._voltages = sum(item.kind == "voltage" for item in specs)
        self.loss = np.zeros(self._voltages)  # each voltage's share of frames lost in the last window
        self._present = np.zeros(self._voltages, np.int64)
        self._window_s = self._last_s = -math.inf  # the window's first and last frame
        # Each source's last stretch, and its columns that then had no time, and a doubtful one.
        self._flags: dict[str, tuple[float, tuple[list[int], list[int]] | None]] = {}
        self._untold: list[tuple[str, float, Report]] = []  # each waits for the turn of a source's frame
        self._last_bound = ""
        self._out_of_sync_s: dict[str, float] = {}

    def note_bindings(self, source: str, time_s: float, bindings: Sequence[Binding], all_heard: bool) -> None:
        """The source has a new configuration from this frame on."""
        self._last_bound = source
        self._untold.append((source, time_s, partial(self._report_mapping, source, bindings, all_heard)))

    def note_flags(self, source: str, binding: Binding, batch: DataBatch) -> None:
        """Notes which PMUs have no good time, in the first frame of each stretch. `review` reports it in its turn."""
        stretch, columns = self._flags.get(source, (math.nan, None))
        last = (float(batch.time_s[-1]) + 1e-3) // FLAGS_EVERY_S
        if (last == stretch and len(batch) == 1) or (
            columns == ([], []) and not np.count_nonzero(batch.stat) and not np.count_nonzero(batch.time_quality)
        ):
            self._flags[source] = last, columns
            return
        stretches = (batch.time_s + 1e-3) // FLAGS_EVERY_S
        for row in np.flatnonzero(np.diff(stretches, prepend=stretch)).tolist():
            if (found := (binding.unsynchronised(batch, row), binding.doubtful_time(batch, row))) != columns:
                columns = found
                report = partial(self._report_flags, source, *columns)
                self._untold.append((source, float(batch.time_s[row]), report))
        self._flags[source] = last, columns

    def review(self, times: Sequence[float], values: Complexes, rate_hz: float) -> dict[int, list[Report]]:
        """Takes the aligned frames, and gives what is to be reported after each row.

        These reports depend on the frames alone, and not on how they were cut into batches.
        """
        due = defaultdict[int, list[Report]](list)
        present = values[:, : self._voltages] == values[:, : self._voltages]
        counted = 0
        for row, time_s in enumerate(times):
            if not 0 < time_s - self._last_s < LOSS_GAP_S:
                self._window_s, self._present[:], counted = time_s, 0, row
            self._last_s = time_s
            if (span_s := time_s - self._window_s) > LOSS_WINDOW_S - 1.5 / rate_hz:
                frames = self._present + np.count_nonzero(present[counted : row + 1], axis=0)
                due[row].append(partial(self._report_loss, np.maximum(1 - frames / (round(span_s * rate_hz) + 1), 0)))
                self._last_s = -math.inf
        self._present += np.count_nonzero(present[counted:], axis=0)
        while self._untold and (row := bisect_left(times, self._untold[0][1] - 0.5 / rate_hz)) < len(times):
            due[row].append(self._untold.pop(0)[2])
        return due

    def _report_loss(self, loss: Floats) -> None:
        before, self.loss = self.loss, loss
        limit = LIGHT_LOSS if ("loss", None) in self._notices.open else HEAVY_LOSS
        lossy = np.flatnonzero((self.loss > limit) & (self.loss < SILENT) & (before < SILENT)).tolist()
        if not lossy:
            self._notices.clear("loss", None, "Few frames are lost now.")
            return
        shares = listing([f"{self._specs[column].name} {self.loss[column]:.0%}" for column in lossy])
        self._notices.report("loss", None, f"Frames are lost or flagged invalid: {shares}.", self._names(lossy))

    def _report_mapping(self, source: str, bindings: Sequence[Binding], all_heard: bool) -> None:
        if source != self._last_bound:  # another has been bound since, and may have what is missing here
            return
        if not all_heard and not any(binding.refused for binding in bindings):
            return
        problems = unbound(self._specs, bindings)
        if problems := {at: each for at, each in problems.items() if all_heard or each.kind != "unknown_station"}:
            more = f" {len(problems) - 3} more rows match nothing." if len(problems) > 3 else ""
            message = " ".join(f"{problem}." for problem in list(problems.values())[:3]) + more
            if ("mapping", None) not in self._notices.open:
                log.warning("The mapping names channels that the data does not have", reason=message)
            self._notices.report("mapping", None, message, self._names(list(problems)))
        else:
            self._notices.clear("mapping", None, "Every mapped channel is in the data.")

    def _report_flags(self, source: str, unsynchronised: Sequence[int], doubtful: Sequence[int]) -> None:
        self._report_unsynchronised(source, unsynchronised)
        if names := self._names(doubtful):
            message = f"{listing(list(names))}: {DOUBTFUL_TIME}. The angles are used, and may be wrong."
            self._notices.report("time_quality", source, message, names)
        else:
            self._notices.clear("time_quality", source, f"The PMUs of {source} no longer doubt their time.")

    def _report_unsynchronised(self, source: str, columns: Sequence[int]) -> None:
        if not columns:
            self._notices.clear("unsynchronised", source, f"The PMUs of {source} are synchronised.")
            return
        message = (
            f"{listing(list(self._names(columns)))}: flagged as not synchronised, so not used. "
            "For a PMU without GPS, set allow_unsynchronised = true in its [[source]]."
        )
        self._notices.report("unsynchronised", source, message, self._names(columns))

    def check_sources(self, aligner: Aligner, now_s: float) -> None:
        while not all(aligner.awaits(source, time_s) for source, time_s, _ in self._untold):
            self._untold.pop(0)[2]()
        for source in aligner.buffers:
            self._check_clock(aligner, source, now_s)

    def _check_clock(self, aligner: Aligner, source: str, now_s: float) -> None:
        buffer, notices = aligner.buffers[source], self._notices
        if buffer.sequencer.bunched:
            names = self._names(buffer.columns.tolist())
            message = (
                f"{listing(list(names))} ({source}): the timestamps bunch in part of each second instead of coming "
                f"{1000 / buffer.rate_hz:.1f} ms apart, so the frames are set aside. Check its TIME_BASE and rate."
            )
            notices.report("timestamps", source, message, names)
        else:
            notices.clear("timestamps", source, f"The timestamps of {source} are evenly spaced again.")
        if source not in aligner.out_of_sync:
            self._out_of_sync_s.pop(source, None)
            notices.clear("source_clock", source, f"{source} is in step with the other sources again.")
        elif (
            now_s - self._out_of_sync_s.setdefault(source, now_s) >= OUT_OF_SYNC_S
            and now_s - buffer.heard_s < OUT_OF_SYNC_S
        ):
            ahead_s = aligner.out_of_sync[source]
            cause = (
                "its clock is wrong"
                if buffer.jumped_s is not None or abs(ahead_s) > 10
                else ("a clock is wrong, or the delays differ by more than [alignment] wait_s")
            )
            side = "ahead of" if ahead_s > 0 else "behind"
            message = f"{source} is {abs(ahead_s):.1f} s {side} the other sources, and is set aside: {cause}."
            notices.report("source_clock", source, message, self._names(buffer.columns.tolist()))

    def _names(self, columns: Sequence[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._specs[column].name for column in columns))
