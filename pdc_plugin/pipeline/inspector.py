"""Looks over the sources now and then, and says what is wrong with each."""

from collections.abc import Mapping, Sequence

import numpy as np

from detector.arrays import Complexes, Floats
from detector.grid.wording import listing
from pdc_plugin.logs import get_logger
from pdc_plugin.pipeline.aligner import Aligner
from pdc_plugin.pipeline.binding import Binding, Wanted, unbound
from pdc_plugin.pipeline.notices import Notices
from protocol import DataBatch

log = get_logger(__name__)

ASTRAY_S = 1.0  # a source may be out of step this long before it is reported
LOSS_WINDOW_S = 10.0
HEAVY_LOSS, LIGHT_LOSS = 0.2, 0.1  # a loss is reported above the first and cleared below the second
SILENT = 0.95  # a PMU that loses more is simply missing, which the detector reports


class Inspector:
    def __init__(self, wanted: Sequence[Wanted], notices: Notices) -> None:
        self._wanted, self._notices = wanted, notices
        self._voltages = sum(item.kind == "voltage" for item in wanted)
        self.loss = np.zeros(self._voltages)  # each voltage's share of frames lost in the last window
        self._present = np.zeros(self._voltages, np.int64)
        self._window: tuple[float, float] | None = None
        self._astray_s: dict[str, float] = {}

    def count(self, time_s: Sequence[float], values: Complexes, rate_hz: float) -> None:
        """Takes the aligned frames. A gap of the whole stream longer than the window is not counted as loss."""
        if self._window is None or not 0 < time_s[0] - self._window[1] < LOSS_WINDOW_S / 10:
            self._window, self._present[:] = (time_s[0], time_s[0]), 0
        self._present += np.count_nonzero(values[:, : self._voltages] == values[:, : self._voltages], axis=0)
        self._window = self._window[0], time_s[-1]
        if (span_s := time_s[-1] - self._window[0]) >= LOSS_WINDOW_S:
            before, self.loss = self.loss, np.maximum(1 - self._present / (round(span_s * rate_hz) + 1), 0)
            self._window = None
            self._report_loss(before)

    def _report_loss(self, before: Floats) -> None:
        limit = LIGHT_LOSS if ("loss", None) in self._notices.open else HEAVY_LOSS
        lossy = np.flatnonzero((self.loss > limit) & (self.loss < SILENT) & (before < SILENT)).tolist()
        if not lossy:
            self._notices.clear("loss", None, "Few frames are lost now.")
            return
        shares = listing([f"{self._wanted[column].name} {self.loss[column]:.0%}" for column in lossy])
        self._notices.report("loss", None, f"Frames are lost or flagged invalid: {shares}.", self._names(lossy))

    def check_mapping(self, bindings: Sequence[Binding], all_heard: bool) -> None:
        if not all_heard and not any(binding.refused for binding in bindings):
            return
        problems = unbound(self._wanted, bindings)
        if problems := {at: each for at, each in problems.items() if all_heard or each.kind != "unknown_station"}:
            more = f" {len(problems) - 3} more rows match nothing." if len(problems) > 3 else ""
            message = " ".join(f"{problem}." for problem in list(problems.values())[:3]) + more
            if ("mapping", None) not in self._notices.open:
                log.warning("The mapping names channels that the data does not have", reason=message)
            self._notices.report("mapping", None, message, self._names(list(problems)))
        else:
            self._notices.clear("mapping", None, "Every mapped channel is in the data.")

    def check_sources(self, aligner: Aligner, latest: Mapping[str, tuple[Binding, DataBatch]], now_s: float) -> None:
        for source, (binding, batch) in latest.items():
            if columns := binding.unsynchronised(batch):
                message = (
                    f"{listing(list(self._names(columns)))}: flagged as not synchronised, so not used. "
                    "For a PMU without GPS, set allow_unsynchronised = true in its [[source]]."
                )
                self._notices.report("unsynchronised", source, message, self._names(columns))
            else:
                self._notices.clear("unsynchronised", source, f"The PMUs of {source} are synchronised.")
            if source in aligner.lanes:
                self._check_clock(aligner, source, now_s)

    def _check_clock(self, aligner: Aligner, source: str, now_s: float) -> None:
        lane, notices = aligner.lanes[source], self._notices
        if lane.sequencer.bunched:
            names = self._names(lane.columns.tolist())
            message = (
                f"{listing(list(names))} ({source}): the timestamps bunch in part of each second instead of coming "
                f"{1000 / lane.rate_hz:.1f} ms apart, so the frames are set aside. Check its TIME_BASE and rate."
            )
            notices.report("timestamps", source, message, names)
        else:
            notices.clear("timestamps", source, f"The timestamps of {source} are evenly spaced again.")
        if source not in aligner.astray:
            self._astray_s.pop(source, None)
            notices.clear("source_clock", source, f"{source} is in step with the other sources again.")
        elif now_s - self._astray_s.setdefault(source, now_s) >= ASTRAY_S and now_s - lane.heard_s < ASTRAY_S:
            ahead_s = aligner.astray[source]
            cause = (
                "its clock is wrong"
                if lane.jumped_s is not None or abs(ahead_s) > 10
                else ("a clock is wrong, or the delays differ by more than [alignment] wait_s")
            )
            side = "ahead of" if ahead_s > 0 else "behind"
            message = f"{source} is {abs(ahead_s):.1f} s {side} the other sources, and is set aside: {cause}."
            notices.report("source_clock", source, message, self._names(lane.columns.tolist()))

    def _names(self, columns: Sequence[int]) -> tuple[str, ...]:
        return tuple(self._wanted[column].name for column in columns)
