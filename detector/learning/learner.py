"""Learning as the lessons come, in bounded memory."""

import numpy as np
from scipy.linalg import solve_triangular

from detector.learning.audit import findings
from detector.learning.basis import Basis
from detector.learning.equations import FREEDOM
from detector.learning.fitting import fit
from detector.learning.learned import NOTHING_LEARNED, Estimate, Learned
from detector.learning.lessons import Block, Lesson, Source
from detector.learning.subjects import Key

PASSES = 2  # over the same recordings. The second places each event, and is linear, about what the first has learned
MOST_EVENTS = 300  # that are fitted together. The older half then becomes the prior
MOST_QUIET = 36  # stretches. The older they are, the further apart are those that are kept
HELD_EVENTS, HELD_QUIET = 5, 2  # the newest, on which a new state is tried. It is at most a third of each
WORTH_TAKING = 2.0  # nats, by which it must explain them better, unless it has other findings


class Learner:
    """It learns in the words of its `basis`, which may be replaced. `earlier` is from before all its lessons."""

    def __init__(self, basis: Basis, earlier: Learned = NOTHING_LEARNED) -> None:
        self.basis = basis
        self._earlier = earlier
        self._events: list[Lesson] = []
        self._quiet: list[Lesson] = []

    def add(self, lesson: Lesson) -> None:
        """They are to come in order of time, or nearly."""
        (self._events if lesson.is_event else self._quiet).append(lesson)
        if len(self._quiet) > MOST_QUIET:
            self._quiet.sort(key=lambda each: each.time_s)
            times_s = np.array([each.time_s for each in self._quiet])
            crowding = (times_s[2:] - times_s[:-2]) / np.sqrt(times_s[-1] - times_s[1:-1] + 1)
            del self._quiet[1 + int(crowding.argmin())]
        if len(self._events) > MOST_EVENTS:
            older, self._events = self._events[: MOST_EVENTS // 2], self._events[MOST_EVENTS // 2 :]
            older += [each for each in self._quiet if each.time_s < older[-1].time_s]
            self._quiet = [each for each in self._quiet if each not in older]
            self._earlier = fit(older, self.basis, self._earlier)

    def replace(self, old: Lesson, new: Lesson) -> None:
        """As when an operator has corrected its alarm. One that is already part of the prior stays."""
        self._events = [new if each is old else each for each in self._events]

    def learned(self) -> Learned:
        """From all that it has been given."""
        return fit(self._events + self._quiet, self.basis, self._earlier)

    def proposed(self, in_use: Learned) -> Learned | None:
        """A state from all but the newest lessons, if it explains those at least as well, and is worth the change."""
        events = len(self._events) - min(HELD_EVENTS, (len(self._events) + 1) // 3)
        quiet = len(self._quiet) - min(HELD_QUIET, (len(self._quiet) + 1) // 3)
        held = self._events[events:], self._quiet[quiet:]
        if not any(each.blocks for some in held for each in some):
            return None
        new = fit(
            self._events[: events if held[0] else 0] + self._quiet[: quiet if held[1] else 0], self.basis, self._earlier
        )
        of_events, of_quiet = (
            log_likelihood(some, new, self.basis) - log_likelihood(some, in_use, self.basis) for some in held
        )
        if of_events < 0 or of_events + of_quiet < 0:
            return None
        return new if of_events + of_quiet > WORTH_TAKING or self._suspects(new) != self._suspects(in_use) else None

    def _suspects(self, learned: Learned) -> set[object]:
        return {each.suspect.key for each in findings(learned, self.basis)}


def log_likelihood(lessons: list[Lesson], learned: Learned, basis: Basis) -> float:
    """Of each by itself, with that state's means, and its sigmas taken as independent, as `score` takes them."""
    estimates = basis.catalogue.rekeyed(learned.estimates)
    return sum(_of_block(block, estimates, basis) for each in lessons for block in each.blocks)


def _of_block(block: Block, estimates: dict[Key, Estimate], basis: Basis) -> float:
    keys = map(basis.catalogue.current, block.keys)
    rows = [(estimates.get(key) or Estimate(0.0, *basis.priors.of(key)[:2]))[:3] for key in keys]
    values, sigmas, scatters = np.array(rows).T
    variances = sigmas**2 + scatters**2 * (block.source is Source.EVENT)
    factor = np.linalg.cholesky(np.eye(len(block.target)) + (block.columns.T * variances) @ block.columns)
    white = solve_triangular(factor, block.target - values @ block.columns, lower=True)
    return float(-(FREEDOM + len(white)) / 2 * np.log1p(white @ white / FREEDOM) - np.log(factor.diagonal()).sum())
