"""The estimates that explain many lessons.

It is least squares, made robust in four ways. In any one event a quantity may be far from its usual value. For a whole
day a machine may be off, or a line out. A whole block may be wrong, as when its event was misplaced. And a quantity may have become another
from some lesson on, as when a PMU is rewired. What came before then says nothing of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from detector.arrays import Bools, Floats, Ints, largest_first
from detector.grid.corrections import Quantity
from detector.learning.ambient import merged
from detector.learning.basis import Basis
from detector.learning.changes import Series, last_change
from detector.learning.equations import FREEDOM, Day, Equations, Switched
from detector.learning.gross import GrossSearch, Spread
from detector.learning.learned import NOTHING_LEARNED, Estimate, Learned, fading
from detector.learning.lessons import Block, Lesson, Source
from detector.learning.subjects import Key, Rival
from detector.settings import SECONDS_PER_DAY

MOST_UNKNOWNS = 2000  # those that the lessons say most of. A solution costs the cube of them
ROUNDS = 5  # of weighing the blocks anew
# Quiet stretches share their errors, such as a case's wrong set points. All of a kind count as so many.
MOST_WEIGHT = {Source.STANDING: 1.0, Source.AMBIENT: 6.0}
LEAST_SIGMA = 0.3  # of the usual one, for an earlier estimate as a prior, whose correlations have been lost
MOST_EVIDENCE = 4.0  # nats. More is not kept, so that a few events can overturn it
UNTOLD = 0.97  # of its usual sigma. An estimate that is no surer, and is within a tenth of that of zero, is not kept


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
        days: dict[float, list[Equations]] = {}
        quiet = []
        for each, at_s in timed:
            weight = fading(time_s - at_s) * min(MOST_WEIGHT.get(each.source, np.inf) / totals[each.source], 1.0)
            each, at = self._among(each, place)
            equations = Equations(each, at_s, weight, at, scatter[at])
            equations.start(spread.mean, spread.variance)
            (days.setdefault(at_s // SECONDS_PER_DAY, []) if each.source is Source.EVENT else quiet).append(equations)
        sigmas, odds = np.array([each.switched for each in self._usual]).T
        is_plant = np.array([key.quantity == Quantity.PLANT for key in self.keys])
        odds[is_plant] *= 1 - 1 / max(len(days), 1)  # with one day alone, a machine is taken to be as it was then
        self.days = [Day(each, Switched(odds, sigmas**2)) for each in days.values()]
        self.days += [Day(quiet, Switched(0 * odds, sigmas))] if quiet else []  # which have rivals of their own
        self._has_rival_days = (odds > 0) & ~is_plant & bool(days)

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
        gross_sigma, gross_odds = np.array([each.gross for each in self._usual]).T
        return Spread(mean, sigma**2, gross_sigma**2, gross_odds)

    def solve(self) -> GrossSearch:
        """The days have the first say. Else a line that was out on one of them would pass for a gross error."""
        spread = self._spread()
        search = self._search(replace(spread, gross_odds=spread.gross_odds * ~self._has_rival_days))
        for left in range(ROUNDS, 0, -1):
            search = self._search(self._spread(), search.is_gross)
            if left > ROUNDS / 2 and self._split_changes(search.mean):
                for each, _ in self._with_means(search.mean):
                    each.trust = 1.0
                search = self._search(self._spread())
            for each, mean in self._with_means(search.mean):
                each.reweigh(mean)
        return self._search(self._spread(), search.is_gross)

    def _search(self, prior: Spread, is_gross: Bools | None = None) -> GrossSearch:
        count = len(self.keys)
        information, pull = np.zeros((count, count)), np.zeros(count)
        for day in self.days:
            day.add_to(information, pull)
        search = GrossSearch(information, pull, prior, np.zeros(count, np.bool_) if is_gross is None else is_gross)
        for day in self.days:
            day.follow(search.mean)
        return search

    def _with_means(self, mean: Floats) -> Iterator[tuple[Equations, Floats]]:
        """Each block, with the unknowns as they were on its day."""
        for day in self.days:
            today = day.mean_of(mean)
            yield from ((each, today) for each in day.equations)

    def _split_changes(self, mean: Floats) -> bool:
        """Each quantity that has changed gets a new unknown for the lessons since. True if any has."""
        series: dict[int, list[tuple[Equations, float, float]]] = {}
        abrupt = np.array([each.abrupt and at not in self._changed for at, each in enumerate(self._usual)])
        for each, today in sorted(self._with_means(mean), key=lambda pair: pair[0].time_s):
            pulls, own = each.columns @ each.residual(today), abrupt[each.at]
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
        most = np.array([each.most for each in self._usual]) ** 2
        daily, days = np.zeros((2, len(self.keys)))
        for day in self.days:
            daily[day.own] += np.minimum(day.added**2, most[day.own])
            days[day.own] += 1
        for each, mean in self._with_means(search.mean):
            own = each.added(mean)
            squares[each.at] += each.weight * np.minimum(own[0], most[each.at])
            determined[each.at] += each.weight * own[1]
        found, sigmas = {}, search.sigma.tolist()
        for at, (key, usual, known) in enumerate(zip(self.keys, self._usual, self._started, strict=True)):
            if at in self._changed or isinstance(key.quantity, Rival):
                continue
            scatter = known.scatter if known else usual.scatter
            variance = (FREEDOM * scatter**2 + squares[at]) / (FREEDOM + determined[at])
            scatter = float(np.sqrt(variance + (key.quantity == Quantity.PLANT) * daily[at] / (FREEDOM + days[at])))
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
