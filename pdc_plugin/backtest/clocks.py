"""Takes the PMUs whose timestamps are out from an archive's frames, before the screen or a detector sees them.

A detector that is woken for a few seconds cannot measure a long shift. Here every frame is compared, and a verdict
also holds for the frames that led to it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from detector import Event
from detector.grid.topology import Topology
from detector.measurements.channels import Channels
from detector.measurements.clocks.angle_rates import LONG, SAMPLE_HZ
from detector.measurements.clocks.guard import EVERY_S
from detector.measurements.clocks.island import Choice, Shifted
from detector.measurements.clocks.sorting import UNMEASURED
from detector.measurements.clocks.timestamps import Timestamps
from detector.measurements.phasing.wiring import larger_first
from detector.parameters import SHIPPED
from detector.reporter import Reporter
from pdc_plugin.pipeline.alignment.aligner import Aligned
from pdc_plugin.pipeline.binding import Frames
from pdc_plugin.site.model import SiteModel

LONG_S = LONG / SAMPLE_HZ  # between comparisons, once there are frames for a long window
Block = tuple[int, Aligned]  # with its start


@dataclass(frozen=True)
class _Verdict:
    from_s: float
    to_s: float
    shifted: list[Shifted]

    @property
    def weight(self) -> tuple[int, int]:
        """The PMUs whose shift it measures, and all that it names. The fullest verdict is the most trusted."""
        measured = sum(len(group.voltages) for group in self.shifted if group.late_s != UNMEASURED)
        return measured, sum(len(group.voltages) for group in self.shifted)


class ArchiveClocks:
    def __init__(self, model: SiteModel, since_s: float) -> None:
        """Nothing is reported of the time before `since_s`."""
        voltages = [entry.sensor for entry in model.mapping.voltages]
        self._channels = channels = Channels(model.grid, voltages, [entry.sensor for entry in model.mapping.currents])
        self._island = Topology(model.grid).island[channels.bus[: channels.voltages]]
        self._model, self._since_s = model, since_s
        self._reporter = Reporter()
        self._timestamps = Timestamps(channels.names, self._island, SAMPLE_HZ, SHIPPED.watching)
        self._rate_hz = math.nan
        self._verdicts: list[_Verdict] = []
        self._given = _Verdict(since_s, since_s, [])  # on the last block that was given out

    @property
    def events(self) -> list[Event]:
        return self._reporter.outbox

    @property
    def can_hand_over(self) -> bool:
        """A later span would not know which of two equal groups had jumped."""
        return all(group.choice is not Choice.STEADY for group in self._given.shifted)

    def sift(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """It reads one block ahead, which is longer than any shift."""
        held = None
        for start_s, block in blocks:
            self._compare(block)
            if held is not None:
                yield self._without_shifted(*held)
            held = start_s, block
        if held is not None:
            yield self._without_shifted(*held)

    def report(self) -> None:
        """Adds to `events` what is new in the last block that was given out."""
        if self._given.to_s >= self._since_s:
            self._reporter.time_s = max(self._given.from_s, self._since_s)
            self._timestamps.report(self._reporter, self._given.shifted)

    def _compare(self, block: Aligned) -> None:
        if block.rate_hz != self._rate_hz:
            event, self._rate_hz = self._timestamps.event, block.rate_hz
            self._timestamps = Timestamps(self._channels.names, self._island, block.rate_hz, SHIPPED.watching)
            self._timestamps.event = event
        frames = Frames.of(block.values, self._model)
        phasors, _ = larger_first(frames.phasors, frames.unbalance[:, 1], self._channels.three_phase)
        timestamps, volts = self._timestamps, phasors[:, : self._channels.voltages]
        live = volts != 0
        live[1:] &= volts[1:] != volts[:-1]
        angles_rad = np.where(live, np.angle(volts), np.nan)
        row = 0
        while row < len(volts):
            every_s = EVERY_S if timestamps.rates.age < LONG else LONG_S
            rows = slice(row, int(block.time_s.searchsorted(block.time_s[row] + every_s, "right")))
            timestamps.rates.add(block.time_s[rows], angles_rad[rows])
            timestamps.compare(np.zeros(volts.shape[1], np.bool_), hindsight=True)
            row, now_s = rows.stop, float(block.time_s[rows.stop - 1])
            if shifted := timestamps.shifted:
                shift_s = max(abs(group.late_s) if group.late_s != UNMEASURED else 0.0 for group in shifted)
                self._verdicts.append(
                    _Verdict(now_s - shift_s - LONG * timestamps.rates.sample_s - LONG_S, now_s, shifted)
                )

    def _without_shifted(self, start_s: int, block: Aligned) -> Block:
        first_s, last_s = float(block.time_s[0]), float(block.time_s[-1])
        self._verdicts = [each for each in self._verdicts if each.to_s >= first_s]
        self._given = _Verdict(first_s, last_s, [])
        if verdicts := [each for each in self._verdicts if each.from_s <= last_s]:
            best = max(reversed(verdicts), key=lambda each: each.weight)
            self._given = _Verdict(max(min(each.from_s for each in verdicts), first_s), verdicts[-1].to_s, best.shifted)
            device = self._channels.device
            columns = np.isin(device, device[[voltage for group in best.shifted for voltage in group.voltages]])
            rows = (self._given.from_s <= block.time_s) & (block.time_s <= self._given.to_s)
            block.values[np.ix_(np.flatnonzero(rows), np.flatnonzero(columns))] = np.nan
        return start_s, block
