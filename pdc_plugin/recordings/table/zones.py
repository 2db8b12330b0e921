"""Times on a local clock as UTC."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
QUARTER_S = 900  # no zone changes its offset in between


class LocalClock:
    """A clock's reading is given as the seconds since 1970 that it would be in UTC.

    In the hour that is repeated when summer time ends, a reading is taken to follow on from the one before it.
    """

    def __init__(self, zone: tzinfo, readings: Callable[[], Iterable[Floats]], warn: Callable[[str], None]) -> None:
        """`readings` gives all of the table's. They are looked at only if the first is in that hour."""
        self._zone, self._warn = zone, warn
        self._first_s = self._last_s = self._first(readings())

    def restart(self) -> None:
        self._last_s = self._first_s

    def utc(self, readings: Floats) -> Floats:
        earlier, later = self._both(readings)
        for at in np.flatnonzero(earlier != later).tolist():
            before_s = earlier[at - 1] if at else self._last_s
            if abs(later[at] - before_s) < abs(earlier[at] - before_s):
                earlier[at] = later[at]
        self._last_s = float(earlier[-1])
        return earlier

    def _both(self, readings: Floats) -> tuple[Floats, Floats]:
        quarters, which = np.unique(readings // QUARTER_S, return_inverse=True)
        offsets = np.array([_offsets(self._zone, each * QUARTER_S) for each in quarters.tolist()])[which]
        return readings - offsets[:, 0], readings - offsets[:, 1]

    def _first(self, blocks: Iterable[Floats]) -> float:
        """The hour is the second one if the table runs on to its end with no step back."""
        first: tuple[float, float] | None = None
        last_s = np.nan
        for readings in blocks:
            earlier, later = self._both(readings)
            first = first or (float(earlier[0]), float(later[0]))
            steps = np.diff(readings, prepend=last_s)
            if len(telling := np.flatnonzero((np.abs(steps) > QUARTER_S) | (earlier == later))):
                at = telling[0]
                return (
                    first[0]
                    if steps[at] < -QUARTER_S or (earlier[at] == later[at] and earlier[at] <= first[0])
                    else first[1]
                )
            last_s = readings[-1]
        if first:
            self._warn("all of it is in the hour that the clocks repeat, and is taken for the first; export it in UTC")
        return first[0] if first else 0.0


@lru_cache(256)
def _offsets(zone: tzinfo, reading_s: float) -> tuple[float, float]:
    """Equal, but in the repeated hour. In the hour that is skipped, the clock is taken not to have been set yet."""
    moment = datetime.fromtimestamp(reading_s, UTC)
    first, second = (reading_s - moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return first, min(first, second)
