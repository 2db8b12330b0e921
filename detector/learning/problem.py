"""Least squares over many blocks, made robust in four ways.

In any one event a quantity may be far from its usual value. For a whole day a machine may be off, or a line out. A
whole block may be wrong, as when its event was misplaced. And a quantity may have become another from some lesson on,
as when a PMU is rewired. What came before then says nothing of it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from detector.arrays import Bools, Floats
from detector.grid.corrections import Quantity
from detector.learning.changes import Series, last_change
from detector.learning.equations import FREEDOM, Day, Equations, Switched
from detector.learning.gross import GrossSearch, Spread
from detector.learning.learned import Estimate, fading
from detector.learning.lessons import Block, Source
from detector.learning.priors import Priors
from detector.learning.subjects import OF_CHANNELS, Key, Rival
from detector.learning.unknowns import Unknowns
from detector.settings import SECONDS_PER_DAY

ROUNDS = 5  # of weighing the blocks anew
MOST_CHANGES = 3  # rounds of looking for them, and for errors beyond even the usual gross ones
# Quiet stretches share their errors, such as a case's wrong set points. All of a kind, in one area, count as so many.
MOST_WEIGHT = {Source.EVENT: math.inf, Source.STANDING: 1.0, Source.AMBIENT: 6.0}
SUPPORT = 2.0  # nats, by which the quiet frames must favour a gross error before events may establish it


class Problem:
    """`blocks` have their times, in order. `time_s` is that of the answer."""

    def __init__(
        self, blocks: Sequence[tuple[Block, float]], priors: Priors, earlier: Mapping[Key, Estimate], time_s: float
    ) -> None:
        self._unknowns = unknowns = Unknowns([each for each, _ in blocks], priors, earlier)
        totals = defaultdict[object, float](float)
        for each, at_s in blocks:
            totals[_area(each)] += fading(time_s - at_s)
        prior, scatter = unknowns.spread(), np.array([each.usual.scatter for each in unknowns])
        self._events: list[Equations] = []
        self._quiet: list[Equations] = []
        for each, at_s in blocks:
            weight = fading(time_s - at_s) * min(MOST_WEIGHT[each.source] / totals[_area(each)], 1.0)
            block, at = unknowns.among(each)
            equations = Equations(block, at_s, weight, at, scatter[at])
            equations.start(prior.mean, prior.variance)
            (self._events if each.source is Source.EVENT else self._quiet).append(equations)

    def solved(self) -> dict[Key, Estimate]:
        """Events depend on the switching, which is never quite known. So what is amiss is first sought without them."""
        quiet = [Day(self._quiet)] if self._quiet else []
        search = _search(quiet, self._unknowns.spread())
        for _ in range(MOST_CHANGES):
            if not (self._unknowns.widen(search.mean * search.is_gross) | self._split_changes(search.mean)):
                break
            search = _search(quiet, self._unknowns.spread())
        prior = self._unknowns.spread()
        supported = search.suspects(SUPPORT) | [not each.usual.abrupt for each in self._unknowns]
        prior = replace(prior, gross_odds=prior.gross_odds * supported)

        days = quiet + self._days()
        for _ in range(ROUNDS):
            search = _search(days, prior, search.is_gross)
            for each, mean in _with_means(days, search.mean):
                each.reweigh(mean)
        return self._estimates(days, _search(days, prior, search.is_gross))

    def _days(self) -> list[Day]:
        """With one day alone, a machine is taken to be as it was on that day."""
        days: dict[float, list[Equations]] = {}
        for each in self._events:
            days.setdefault(each.time_s // SECONDS_PER_DAY, []).append(each)
        sigmas, odds = np.array([each.usual.switched for each in self._unknowns]).T
        odds[[each.key.quantity == Quantity.PLANT for each in self._unknowns]] *= 1 - 1 / max(len(days), 1)
        return [Day(each, Switched(odds, sigmas**2)) for each in days.values()]

    def _split_changes(self, mean: Floats) -> bool:
        """Each quantity that the quiet frames show to have changed gets a new unknown. True if any has."""
        unknowns, rows = self._unknowns, dict[int, list[tuple[float, float, float]]]()
        abrupt = np.array([each.usual.abrupt and not each.is_past for each in unknowns])
        for each in self._quiet:
            values = mean[each.at] + each.columns @ each.residual(mean) / each.told
            for column in np.flatnonzero(abrupt[each.at]).tolist():
                rows.setdefault(int(each.at[column]), []).append((each.time_s, values[column], each.told[column]))
        count = len(unknowns)
        for at, seen in rows.items():
            since_s = last_change(Series(*np.array(seen).T), unknowns[at].earlier, unknowns[at].usual)
            if since_s is not None:
                new = unknowns.begin_anew(at)
                for each in (*self._quiet, *self._events):
                    each.at[(each.at == at) & (each.time_s >= since_s)] = new
        return len(unknowns) > count

    def _estimates(self, days: list[Day], search: GrossSearch) -> dict[Key, Estimate]:
        found = {}
        rows = zip(
            self._unknowns, search.mean.tolist(), search.sigma.tolist(), self._scatters(days, search), strict=True
        )
        for at, ((key, usual, earlier, is_past), value, sigma, scatter) in enumerate(rows):
            if is_past or isinstance(key.quantity, Rival):
                continue
            gross, rivals = (earlier.gross, earlier.rivals) if earlier else (0.0, ())
            if search.is_gross[at]:
                gross = search.chance(at)
                rivals = tuple((self._unknowns[each].key, share) for each, share in search.rivals(at).items())
            found[key] = Estimate(min(max(value, -usual.most), usual.most), sigma, scatter, gross, rivals)
        return found

    def _scatters(self, days: list[Day], search: GrossSearch) -> list[float]:
        """What an event has added to each quantity, and to a plant what a day has. A line's days are its status.

        A channel that is grossly wrong may be on another branch, and no factor would hold. So that counts as one event.
        """
        unknowns, mean = self._unknowns, search.mean
        is_channel = np.array([each.key.quantity in OF_CHANNELS for each in unknowns])
        most = np.array([each.usual.most for each in unknowns]) ** 2
        squares = FREEDOM * np.array([(each.earlier or each.usual).scatter for each in unknowns]) ** 2
        squares += (mean * search.is_gross * is_channel) ** 2
        counts = np.full(len(unknowns), FREEDOM)
        daily, day_counts = np.zeros(len(unknowns)), counts.copy()
        for each, today in _with_means(days, mean):
            added, determined = each.added(today)
            squares[each.at] += each.weight * np.minimum(added, most[each.at])
            counts[each.at] += each.weight * determined
        for day in days:
            daily[day.own] += np.minimum(day.added**2, most[day.own])
            day_counts[day.own] += 1
        daily *= [each.key.quantity == Quantity.PLANT for each in unknowns]
        return list(np.sqrt(squares / counts + daily / day_counts).tolist())


def _area(block: Block) -> tuple[Source, Key | None]:
    """Its kind, and its first channel."""
    return block.source, next((key for key in block.keys if key.quantity == Quantity.RATIO), None)


def _search(days: list[Day], prior: Spread, is_gross: Bools | None = None) -> GrossSearch:
    count = len(prior.mean)
    information, pull = np.zeros((count, count)), np.zeros(count)
    for day in days:
        day.add_to(information, pull)
    search = GrossSearch(information, pull, prior, np.zeros(count, np.bool_) if is_gross is None else is_gross)
    for day in days:
        day.follow(search.mean)
    return search


def _with_means(days: list[Day], mean: Floats) -> Iterator[tuple[Equations, Floats]]:
    """Each block, with the unknowns as they were on its day."""
    for day in days:
        today = day.mean_of(mean)
        yield from ((each, today) for each in day.equations)
