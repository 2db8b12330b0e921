"""Joins the copies of a channel that several sources carry, so that changing between them makes no step."""

import numpy as np

from detector.arrays import Complexes, Ints

AGREEMENT = 0.01  # copies further from their known ratio than this teach nothing: one of them is bad
LEARNING = 0.05  # of the difference, per frame


class Failover:
    """Two PDCs may scale or rotate the same PMU differently. Each copy is brought to the level of the first seen."""

    def __init__(self, phasors: int) -> None:
        self._phasors = phasors  # later columns are breakers, which have no scale
        self._ratios: dict[str, Complexes] = {}

    def fill(self, frames: Complexes, source: str, rows: Ints, columns: Ints, values: Complexes) -> None:
        """Writes this source's values where `frames` has none, or only a dead channel's zero."""
        known = self._ratios.setdefault(source, np.full(frames.shape[1], np.nan, np.complex128))
        cells = np.ix_(rows, columns)
        present, ratios = frames[cells], known[columns]
        has, offers = np.abs(present) > 0, np.abs(values) > 0
        with np.errstate(all="ignore"):
            seen = present / values
            usable = has & offers & (columns < self._phasors) & ~(np.abs(seen / ratios - 1) > AGREEMENT)
            counts = usable.sum(axis=0)
            means = np.where(usable, seen, 0).sum(axis=0) / counts
        learned = np.where(np.isnan(ratios), means, ratios + (means - ratios) * (1 - (1 - LEARNING) ** counts))
        known[columns] = ratios = np.where(counts > 0, learned, ratios)
        scaled = values * np.where(np.isnan(ratios), 1, ratios)
        frames[cells] = np.where(has | np.isnan(values), present, scaled)
