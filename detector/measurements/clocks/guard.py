"""Decides when a detector's clocks are compared, and which of its channels that sets aside."""

from collections.abc import Sequence

import numpy as np

from detector.arrays import Bools, Ints
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.clocks.angle_rates import LONG, SHORT
from detector.measurements.clocks.echoes import Echoes
from detector.measurements.clocks.timestamps import Timestamps
from detector.measurements.oscillation import MOST_SURVEYED
from detector.reporter import Reporter

EVERY_S = 0.5  # between comparisons, for a long window after any change. At other times each short window has one


class ClockGuard:
    def __init__(self, names: Sequence[str], devices: Ints, buffer: PhasorBuffer, reporter: Reporter) -> None:
        """Channels with the same number in `devices` share a clock."""
        self.in_doubt = False  # some angles in use may be of another time, and would pass for a switching
        self._devices = devices
        self._buffer = buffer
        self._reporter = reporter
        island = buffer.island[: buffer.voltages]
        self._layout = list(names[: buffer.voltages]), island.tolist(), buffer.rate_hz
        self._follow(Timestamps(names, island, buffer.rate_hz, buffer.watching))
        self._every = buffer.frames(EVERY_S)
        self._sampled = self._compared = self._changed = -1  # slots

    @property
    def mistimed(self) -> Bools:
        """(channels,): the voltages that are set aside, and the other channels of their devices."""
        return np.isin(self._devices, self._devices[np.flatnonzero(self.timestamps.aside)])

    def note_change(self) -> None:
        """After a step or a PMU's return, a clock may be out that was not, so they are compared more often."""
        self._changed = self._buffer.slot

    def update(self, usable: Bools, excused: Bools) -> bool:
        """Call it on each frame, after the step test. Returns whether its event has changed."""
        buffer = self._buffer
        timestamps = self.timestamps
        judged = False
        if buffer.moving:
            self.note_change()
            for island, echoes in self._echoes:
                if echo := echoes.listen(usable):
                    island.stepped_late(*echo)
                    judged = True
        if buffer.slot - self._sampled >= self._every:
            self._sample()
            calm_samples = (buffer.slot - self._changed) / buffer.rate_hz / timestamps.rates.sample_s
            self.in_doubt = calm_samples < 2 * SHORT and any(each.parting for each in timestamps.islands)
            if calm_samples <= LONG or buffer.slot - self._compared >= buffer.frames(SHORT * timestamps.rates.sample_s):
                self._compared = buffer.slot
                timestamps.compare(excused)
                judged = True
        if news := judged and timestamps.report(self._reporter, timestamps.shifted):
            self.note_change()
        return news

    def inherit(self, previous: "ClockGuard", shift_s: float) -> None:
        """Takes over what the other knows, with its event, if they have the same voltages, islands and rate."""
        if self._layout == previous._layout:
            previous._sample()
            taken, unused = previous.timestamps, self.timestamps
            taken.rates.move_clock(shift_s)
            self._follow(taken)
            previous._follow(unused)

    def _follow(self, timestamps: Timestamps) -> None:
        self.timestamps = timestamps
        small = [each for each in timestamps.islands if len(each.voltages) <= MOST_SURVEYED]
        self._echoes = [(each, Echoes(each.voltages, self._buffer)) for each in small]

    def _sample(self) -> None:
        buffer = self._buffer
        if len(slots := buffer.since(self._sampled + 1)):
            angles_rad = buffer.as_measured(slots, np.arange(buffer.voltages)).imag
            self.timestamps.rates.add(buffer.times_s(slots), angles_rad)
        self._sampled = buffer.slot
