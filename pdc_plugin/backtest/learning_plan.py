"""What a stage of an archive is to be learned from: when the detector is woken for quiet frames, and the labels."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Floats
from detector.learning.sightings import Label, Sighting
from detector.running.sightings import FIRST_MINUTE_S
from pdc_plugin.backtest.quality import Interval

QUIET_S = 15.0  # for which the detector is woken. With its lead-in, that gives two or three sightings
LEAST_APART_S = 120.0  # between such wakings, so that a span can hand over between them
MARK_EVERY_S = 5.0  # which keeps it awake. Its last sighting comes less than this after the last mark


@dataclass(frozen=True)
class TimedLabel:
    """What a person has said of an event that began between these times."""

    from_s: float
    to_s: float
    label: Label

    def is_of(self, time_s: float) -> bool:
        return self.from_s <= time_s <= self.to_s


@dataclass(frozen=True)
class LearningPlan:
    quiet: tuple[Interval, ...]
    labels: tuple[TimedLabel, ...]
    stop_s: float  # the stage ends as soon after this as it can

    def marks(self, time_s: Floats, rate_hz: float) -> Bools:
        """(frames,), as the screen's."""
        marked = np.zeros(len(time_s), np.bool_)
        for interval in self.quiet:
            first, end = time_s.searchsorted(interval)
            if first < end:
                marked[first : end : math.ceil(MARK_EVERY_S * rate_hz)] = marked[end - 1] = True
        return marked

    def wants_quiet(self, sighting: Sighting) -> bool:
        """Every waking has quiet frames, and a noisy archive has far more than a learner keeps."""
        return any(from_s - MARK_EVERY_S <= sighting.time_s <= to_s + MARK_EVERY_S for from_s, to_s in self.quiet)

    def label(self, time_s: float) -> Label:
        labels = [each.label for each in self.labels if each.is_of(time_s)]
        opened = tuple(line for each in labels for line in each.opened)
        return Label(opened, tuple(line for each in labels for line in each.not_opened))


class DataTime:
    """A clock that runs only while there are frames."""

    def __init__(self, stretches: Iterable[Interval], since_s: float, until_s: float) -> None:
        joined: list[Interval] = []
        for first_s, last_s in sorted((max(first_s, since_s), min(last_s, until_s)) for first_s, last_s in stretches):
            if joined and first_s <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(joined[-1][1], last_s)
            elif first_s < last_s:
                joined.append((first_s, last_s))
        self._firsts_s, lasts_s = np.array(joined or [(since_s, since_s)]).T
        self._lengths_s = lasts_s - self._firsts_s
        self._earlier_s = np.cumsum(self._lengths_s) - self._lengths_s
        self.last_s = float(lasts_s[-1])
        self.total_s = float(self._lengths_s.sum())

    def before(self, time_s: float) -> float:
        """The seconds of frames before that time."""
        return float(np.clip(time_s - self._firsts_s, 0, self._lengths_s).sum())

    def has_frames(self, from_s: float, to_s: float) -> bool:
        return self.before(to_s) > self.before(from_s)

    def time_after(self, data_s: float) -> float:
        """The time by which there have been so many seconds of frames, or infinity."""
        if data_s >= self.total_s:
            return math.inf
        at = self._earlier_s.searchsorted(data_s, "right") - 1
        return float(self._firsts_s[at] + data_s - self._earlier_s[at])

    def learning_plan(
        self, from_s: float, length_s: float, apart_s: float, labels: Sequence[TimedLabel]
    ) -> LearningPlan:
        """For so many seconds of frames, to a whole minute. A label that may be of a later event is left out.

        The detector is woken for the very first minute, and then each time that `apart_s` of frames have passed.
        """
        done_s, apart_s = self.before(from_s), max(apart_s, LEAST_APART_S)
        stop_s = max(float(np.floor(self.time_after(done_s + length_s) / 60)) * 60, from_s + 60)
        wakings = range(math.ceil(done_s / apart_s), math.ceil(self.before(stop_s) / apart_s))
        quiet = (
            (self.time_after(at * apart_s), self.time_after(at * apart_s + QUIET_S if at else FIRST_MINUTE_S))
            for at in wakings
        )
        own = (each for each in labels if from_s <= each.to_s <= stop_s and each.from_s <= self.last_s)
        return LearningPlan(tuple(quiet), tuple(own), stop_s)
