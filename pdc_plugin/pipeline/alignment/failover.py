"""Joins the copies of a channel that several sources carry, so that changing between them makes no step."""

from collections.abc import Sequence

import numpy as np

from detector.arrays import Complexes, Ints

AGREEMENT = 0.01  # copies further from their known ratio than this teach nothing: one of them is bad
LEARNING = 0.05  # of the difference, per frame
RELEARN_FRAMES = 60  # copies that keep another ratio for so many frames, a second or two, now have that one


class Failover:
    """Two PDCs may scale or rotate the same PMU differently. Each copy is brought to the level of the first seen."""

    def __init__(self, phasors: int, beside: Sequence[int]) -> None:
        self._phasors = phasors  # later columns teach no scale: breakers have none, and an unbalance is mostly noise
        self._beside = np.array(beside, np.int64)  # the last columns take the scale of these
        self._ratios: dict[str, Complexes] = {}
        self._rivals: dict[str, tuple[Complexes, Ints]] = {}  # another ratio, and for how many frames it has held

    def fill(self, frames: Complexes, source: str, rows: Ints, columns: Ints, values: Complexes) -> None:
        """Writes this source's values where `frames` has none, or only a dead channel's zero."""
        known = self._ratios.setdefault(source, np.full(frames.shape[1], np.nan, np.complex128))
        cells = np.ix_(rows, columns)
        present, ratios = frames[cells], known[columns]
        has, offers = np.abs(present) > 0, np.abs(values) > 0
        with np.errstate(all="ignore"):
            seen = present / values
            both = has & offers & (columns < self._phasors)
            usable = both & ~(np.abs(seen / ratios - 1) > AGREEMENT)
            counts = usable.sum(axis=0)
            means = np.where(usable, seen, 0).sum(axis=0) / counts
        learned = np.where(np.isnan(ratios), means, ratios + (means - ratios) * (1 - (1 - LEARNING) ** counts))
        ratios = np.where(counts > 0, learned, ratios)
        if source in self._rivals or (both & ~usable).any():
            ratios = self._relearned(source, frames.shape[1], columns, ratios, np.where(both, seen, np.nan))
        known[columns] = ratios
        if len(self._beside):
            known[-len(self._beside) :] = known[self._beside]
            ratios = known[columns]
        scaled = values * np.where(np.isnan(ratios), 1, ratios)
        frames[cells] = np.where(has | np.isnan(values), present, scaled)

    def _relearned(self, source: str, width: int, columns: Ints, ratios: Complexes, seen: Complexes) -> Complexes:
        """The known ratio may have come from a bad frame, or a PDC's scaling may have been changed since."""
        rivals, held = self._rivals.setdefault(source, (np.ones(width, np.complex128), np.zeros(width, np.int64)))
        rival, frames = rivals[columns], held[columns]
        for row in seen:
            differs = np.abs(row - ratios) > AGREEMENT * np.abs(ratios)
            holds = np.abs(row - rival) <= AGREEMENT * np.abs(rival)
            frames = np.where(np.isnan(row), frames, differs * (frames * holds + 1))
            rival = np.where(differs & ~holds, row, rival)
            ratios = np.where(differs & (frames >= RELEARN_FRAMES), row, ratios)
        rivals[columns], held[columns] = rival, frames
        if not held.any():
            del self._rivals[source]
        return ratios
