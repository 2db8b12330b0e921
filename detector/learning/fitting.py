"""The estimates that explain many lessons.

It is least squares with three kinds of robustness. In each event any quantity may be far from its usual value, as when
a machine is off. A whole block may be wrong, as when its event was misplaced. And a quantity may have become another
from some lesson on, as when a PMU is rewired. What came before then says nothing of it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from detector.arrays import Floats, Ints, largest_first
from detector.learning.ambient import merged
from detector.learning.basis import Basis
from detector.learning.changes import Series, last_change
from detector.learning.gross import GrossSearch, Spread
from detector.learning.learned import NOTHING_LEARNED, Estimate, Learned, fading
from detector.learning.lessons import Block, Lesson, Source
from detector.learning.subjects import Key, Rival

MOST_UNKNOWNS = 2000  # those that the lessons say most of. A solution costs the cube of them
ROUNDS = 6  # of weighing the blocks anew
FREEDOM = 4.0  # of the Student's t of a block, and of what one event adds to a quantity
# Quiet stretches share their errors, such as a case's wrong set points. All of a kind count as so many.
MOST_WEIGHT = {Source.STANDING: 1.0, Source.AMBIENT: 6.0}
LEAST_SIGMA = 0.3  # of the usual one, for an earlier estimate as a prior, whose correlations have been lost
MOST_EVIDENCE = 4.0  # nats. More is not kept, so that a few events can overturn it
UNTOLD = 0.97  # of its usual sigma. An estimate that is no surer, and is within a tenth of that of zero, is not kept


class _Equations:
    """A block among the unknowns. It keeps the variance that it allows each of its quantities in its own event."""

    def __init__(self, block: Block, time_s: float, weight: float, at: Ints, scatter: Floats, spread: Spread) -> None:
        self.block, self.time_s, self.weight, self.at = block, time_s, weight, at
        self.trust = 1.0
        self._usual = scatter**2 * (block.source is Source.EVENT)
        self._loose = self._usual + spread.variance[at] * (self._usual > 0)
        self._whiten()
        for _ in range(2 * (block.source is Source.EVENT)):
            self.reweigh(spread.mean)
        self.trust = 1.0

    def _whiten(self) -> None:
        columns = self.block.columns
        self.columns, self.target = columns, self.block.target
        if self._loose.any():
            factor = np.linalg.cholesky(np.eye(len(self.target)) + (columns.T * self._loose) @ columns)
            white = solve_triangular(factor, np.vstack([self.target, columns]).T, lower=True, check_finite=False).T
            self.target, self.columns = white[0], white[1:]
        self.told = np.einsum("kd,kd->k", self.columns, self.columns)

    def residual(self, mean: Floats) -> Floats:
        return np.asarray(self.target - mean[self.at] @ self.columns)

    def added(self, mean: Floats) -> tuple[Floats, Floats]:
        """The square of what this event adds to each quantity, and how well that is determined, from 0 to 1."""
        return self.trust * (self._loose * (self.columns @ self.residual(mean))) ** 2, self._loose * self.told

    def reweigh(self, mean: Floats) -> None:
        """MacKay's fixed point for each variance, and the weight that Student's t gives the block."""
        if self._loose.any():
            squares, determined = self.added(mean)
            self._loose = (FREEDOM * self._usual + squares) / (FREEDOM + determined)
            self._whiten()
        residual = self.residual(mean)
        self.trust = min((FREEDOM + len(residual)) / (FREEDOM + float(residual @ residual)), 1.0)


class _Problem:
    def __init__(self, lessons: Sequence[Lesson], basis: Basis, earlier: dict[Key, Estimate], time_s: float) -> None:
        self._earlier = earlier
        self._priors = basis.priors
        timed = [(each, lesson.time_s) for lesson in lessons for each in lesson.blocks]
        current = {key: basis.catalogue.current(key) for key in {key for each, _ in timed for key in each.keys}}
        timed = [(replace(each, keys=tuple(map(current.__getitem__, each.keys))), at_s) for each, at_s in timed]
        self.keys = self._most_told([each for each, _ in timed])
        self._usual = [self._priors.of(key) for key in self.keys]
        self._started = [earlier.get(key) for key in self.keys]  # None for one that starts from its usual prior
        self._changed: set[int] = set()  # the unknowns that stand for a quantity as it no longer is
        place = {key: at for at, key in enumerate(self.keys)}
        totals = dict.fromkeys(Source, 0.0)
        for each, at_s in timed:
            totals[each.source] += fading(time_s - at_s)
        spread, scatter = self._spread(), np.array([each.scatter for each in self._usual])
        self.equations = []
        for each, at_s in timed:
            weight = fading(time_s - at_s) * min(MOST_WEIGHT.get(each.source, np.inf) / totals[each.source], 1.0)
            each, at = self._among(each, place)
            self.equations.append(_Equations(each, at_s, weight, at, scatter[at], spread))

    def _most_told(self, blocks: list[Block]) -> list[Key]:
        told: dict[Key, float] = {}
        for each in blocks:
            for key, energy in zip(each.keys, (each.columns**2).sum(axis=1).tolist(), strict=True):
                told[key] = told.get(key, 0.0) + energy
        keys = list(told)
        scores = np.array([told[key] * self._priors.of(key).reach ** 2 for key in keys])
        return [keys[at] for at in largest_first(scores)[:MOST_UNKNOWNS].tolist()]

    def _among(self, block: Block, place: dict[Key, int]) -> tuple[Block, Ints]:
        """With the quantities that are no unknowns held at their earlier estimates."""
        at = np.array([place.get(key, -1) for key in block.keys])
        held = [known.value if key not in place and (known := self._earlier.get(key)) else 0.0 for key in block.keys]
        target = block.target - np.array(held) @ block.columns
        return replace(block, columns=block.columns[at >= 0], target=target), at[at >= 0]

    def _spread(self) -> Spread:
        rows = [
            (known.value, max(known.sigma, LEAST_SIGMA * usual.sigma)) if known else (0.0, usual.sigma)
            for known, usual in zip(self._started, self._usual, strict=True)
        ]
        mean, sigma = np.array(rows).T
        gross_sigma, gross_odds = np.array([(each.gross_sigma, each.gross_odds) for each in self._usual]).T
        return Spread(mean, sigma**2, gross_sigma**2, gross_odds)

    def solve(self) -> GrossSearch:
        is_gross = np.zeros(len(self.keys), np.bool_)
        for left in range(ROUNDS, -1, -1):
            information, pull = np.zeros((len(self.keys), len(self.keys))), np.zeros(len(self.keys))
            for each in self.equations:
                weighted = each.weight * each.trust * each.columns
                information[np.ix_(each.at, each.at)] += weighted @ each.columns.T
                pull[each.at] += weighted @ each.target
            is_gross = np.pad(is_gross, (0, len(self.keys) - len(is_gross)))
            search = GrossSearch(information, pull, self._spread(), is_gross)
            is_gross = search.is_gross
            if left > ROUNDS / 2 and self._split_changes(search.mean):
                is_gross = is_gross & False
                for each in self.equations:
                    each.trust = 1.0
            elif left:
                for each in self.equations:
                    each.reweigh(search.mean)
        return search

    def _split_changes(self, mean: Floats) -> bool:
        """Each quantity that has changed gets a new unknown for the lessons since. True if any has."""
        series: dict[int, list[tuple[_Equations, float, float]]] = {}
        abrupt = np.array([each.abrupt and at not in self._changed for at, each in enumerate(self._usual)])
        for each in self.equations:
            pulls, own = each.columns @ each.residual(mean), abrupt[each.at]
            for at, pull, told in zip(each.at[own].tolist(), pulls[own].tolist(), each.told[own].tolist(), strict=True):
                series.setdefault(at, []).append((each, pull, told))
        count = len(self.keys)
        for at, rows in series.items():
            pulls, told = np.array([row[1:] for row in rows]).T
            seen = Series(np.array([row[0].time_s for row in rows]), mean[at] + pulls / told, told)
            if (since_s := last_change(seen, self._started[at], self._usual[at])) is not None:
                for each, _, _ in rows:
                    each.at = np.where((each.at == at) & (each.time_s >= since_s), len(self.keys), each.at)
                self._changed.add(at)
                self.keys.append(self.keys[at])
                self._usual.append(self._usual[at])
                self._started.append(None)
        return len(self.keys) > count

    def estimates(self, search: GrossSearch) -> dict[Key, Estimate]:
        squares, determined = np.zeros((2, len(self.keys)))
        for each in self.equations:
            own = each.added(search.mean)
            squares[each.at] += each.weight * own[0]
            determined[each.at] += each.weight * own[1]
        found, sigmas = {}, search.sigma.tolist()
        for at, (key, usual, known) in enumerate(zip(self.keys, self._usual, self._started, strict=True)):
            if at in self._changed or isinstance(key.quantity, Rival):
                continue
            scatter = known.scatter if known else usual.scatter
            scatter = float(np.sqrt((FREEDOM * scatter**2 + squares[at]) / (FREEDOM + determined[at])))
            value = min(max(float(search.mean[at]), -usual.most), usual.most)
            found[key] = (known or Estimate(0.0, 0.0))._replace(value=value, sigma=sigmas[at], scatter=scatter)
            if search.is_gross[at]:
                rivals = tuple((self.keys[each], share) for each, share in search.shares(at).items() if each != at)
                found[key] = found[key]._replace(gross=search.chance(at), rivals=rivals)
        return found


def fit(lessons: Sequence[Lesson], basis: Basis, earlier: Learned = NOTHING_LEARNED) -> Learned:
    """In the words of the basis's model. `earlier` is what other lessons have taught, and is the prior."""
    lessons = sorted(lessons, key=lambda each: each.time_s)
    if not lessons:
        return earlier
    time_s, current = max(lessons[-1].time_s, earlier.time_s), basis.catalogue.current
    earlier = earlier.faded(time_s, basis.parameters)
    estimates = {current(key): each for key, each in earlier.estimates.items()}
    if any(each.blocks for each in lessons):
        problem = _Problem(lessons, basis, estimates, time_s)
        estimates = estimates | problem.estimates(problem.solve())

    evidence = {current(key): ratio for key, ratio in earlier.evidence.items()}
    stretches = list(earlier.ambient)
    for lesson in lessons:
        weight = fading(time_s - lesson.time_s)
        for key, ratio in lesson.evidence.items():
            total = evidence.get(key := current(key), 0.0) + weight * ratio
            evidence[key] = min(max(total, -MOST_EVIDENCE), MOST_EVIDENCE)
        if lesson.ambient is not None:
            stretches.append(replace(lesson.ambient, seconds=weight * lesson.ambient.seconds))
    return Learned(
        time_s,
        earlier.events + sum(each.is_event for each in lessons),
        {key: each for key, each in estimates.items() if _tells(each, basis.priors.of(key).sigma)},
        {key: ratio for key, ratio in evidence.items() if abs(ratio) > 1 - UNTOLD},
        merged(stretches),
    ).rounded()


def _tells(estimate: Estimate, usual: float) -> bool:
    return estimate.sigma < UNTOLD * usual or abs(estimate.value) > usual / 10
