"""Makes a running monitor's sightings into lessons, as its operators have corrected them."""

import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from detector.grid.identity import Identities, Identity
from detector.learning.learner import MOST_EVENTS
from detector.learning.lessons import Lesson
from detector.learning.sightings import EventSighting, Label, Line, Sighting
from pdc_plugin.errors import InputError
from pdc_plugin.pipeline.pipeline import Correction
from pdc_plugin.site.model import FADING_STEP_S, SiteModel

KEPT_SIGHTINGS = 8  # of the newest events, whose lessons can be made again. Each holds its window and its model
SAME_EVENT_S = 0.5  # an alarm's onset is no further from its step's, though a fault may have come first


class _Told(NamedTuple):
    """A `Correction`, in words that outlast a case."""

    onset_s: float
    wrong: list[Identity]
    right: list[Identity]


class Lessons:
    def __init__(self) -> None:
        self.waiting = deque[Lesson](maxlen=MOST_EVENTS)  # to be fitted. A relabelled event comes again
        self._events_s = deque[float](maxlen=MOST_EVENTS)
        self._sightings = deque[EventSighting](maxlen=KEPT_SIGHTINGS)
        self._told = deque[_Told](maxlen=KEPT_SIGHTINGS)  # a word may come before its sighting does

    def add(self, sighting: Sighting) -> None:
        if is_from_the_future(sighting.time_s):
            return
        if isinstance(sighting, EventSighting):
            self.waiting.append(sighting.lesson(self._label(sighting)))
            self._events_s.append(sighting.time_s)
            self._sightings.append(sighting)
        else:
            self.waiting.append(sighting.lesson())

    def correct(self, correction: Correction) -> None:
        """An event whose sighting is no longer kept then teaches nothing."""
        onset_s, model, wrong, right = correction
        self._told.append(_Told(onset_s, _identities(model, wrong), _identities(model, right)))
        time_s = self._event_at(onset_s)
        if time_s is not None:
            sighting = next((each for each in self._sightings if each.time_s == time_s), None)
            self.waiting.append(sighting.lesson(self._label(sighting)) if sighting else Lesson(time_s, True))

    def forget_fitted(self) -> None:
        """They are now part of a prior, where no correction reaches them."""
        waiting_s = {each.time_s for each in self.waiting}
        self._events_s = deque((each for each in self._events_s if each in waiting_s), MOST_EVENTS)

    def _event_at(self, onset_s: float, *more_s: float) -> float | None:
        near_s = [each for each in (*self._events_s, *more_s) if abs(each - onset_s) < SAME_EVENT_S]
        return min(near_s, key=lambda each: abs(each - onset_s), default=None)

    def _label(self, sighting: EventSighting) -> Label:
        """No line that was called wrong opened, and the last word says which did."""
        told = [each for each in self._told if self._event_at(each.onset_s, sighting.time_s) == sighting.time_s]
        if not told:
            return Label()
        wrong = (identity for each in told for identity in each.wrong)
        return Label(_lines(sighting, told[-1].right), _lines(sighting, wrong))


def is_from_the_future(time_s: float) -> bool:
    """Such a time comes from a wrong clock, and would make all that is known seem old."""
    return time_s > time.time() + FADING_STEP_S


def _identities(model: SiteModel, label: str | None) -> list[Identity]:
    with suppress(InputError):  # an old alarm's line may be gone from the model
        return list(map(Identities(model.grid).of, model.finder.typed(label).branches)) if label else []
    return []


def _lines(sighting: EventSighting, identities: Iterable[Identity]) -> tuple[Line, ...]:
    """As the case that was in use at the event numbers them."""
    grid = sighting.basis.catalogue.grid
    branches = [each for each in map(Identities(grid).find, identities) if each is not None]
    ends = grid.buses.number[grid.branches.ends[branches]].tolist()
    return tuple((one, other, grid.branches.circuit[at]) for at, (one, other) in zip(branches, ends, strict=True))
