"""A span's lessons: made from what its detectors see, and kept on disk as data that can run no code."""

import io
import pickle
from collections.abc import Iterable, Sequence
from typing import Any

from detector.learning.lessons import Lesson
from detector.learning.sightings import EventSighting, Sighting
from detector.running.sightings import SAME_STEP_S
from pdc_plugin.backtest.setup import Setup

_OF_VALUES = (
    *("detector.learning.lessons", "detector.learning.learned", "detector.learning.subjects"),
    *("detector.grid.corrections", "detector.grid.identity"),
)
_OF_ARRAYS = "dtype", "ndarray", "_reconstruct", "_frombuffer", "scalar"


def add_lessons(lessons: list[Lesson], sightings: Iterable[Sighting], setup: Setup) -> None:
    """A later look at a step takes the place of the earlier."""
    learning_plan = setup.learning_plan
    assert learning_plan is not None
    for each in (each for each in sightings if setup.covers(each.time_s)):
        if isinstance(each, EventSighting):
            lessons[:] = [old for old in lessons if not old.is_event or abs(old.time_s - each.time_s) >= SAME_STEP_S]
            lessons.append(each.lesson(learning_plan.label(each.time_s)))
        elif learning_plan.wants_quiet(each):
            lessons.append(each.lesson())


def packed(lessons: Sequence[Lesson]) -> bytes:
    return pickle.dumps(list(lessons))


def unpacked(data: bytes) -> list[Lesson]:
    """Raises `ValueError` if they are damaged."""
    try:
        return list(_Values(io.BytesIO(data)).load())
    except Exception as error:  # damage can raise almost any
        raise ValueError(f"the lessons are damaged: {error}") from None


class _Values(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _OF_ARRAYS:
            return super().find_class(module, name)
        found = super().find_class(module, name) if module in _OF_VALUES else None
        if not isinstance(found, type) or found.__module__ != module:
            raise pickle.UnpicklingError(f"{module}.{name} is no part of a lesson")
        return found
