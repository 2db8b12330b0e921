"""What may have happened between two sets of standing readings, and how likely each is beforehand."""

import math
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from detector.arrays import Bools, Floats, Ints, largest_first
from detector.grid.elements import Element
from detector.network.flips import Flips
from detector.network.state_estimate import REFITS
from detector.network.switching_search import alteration_rate
from detector.network.transfers import Rearrangement
from detector.parameters.whole import Parameters

OPENED, CLOSED = 0, 1  # the two ways in which a branch can switch
OUT = 2  # it has been open all along, unknown to us
ALTERED = 3
USUAL_LINE = 0.9  # the quantile of the branches' odds that is a line's: above a spur's, and below a planned one's


class Move(NamedTuple):
    """An element that is believed open and has opened was in service at first after all."""

    change: Element | Rearrangement
    way: int

    def fits(self, others: "Moves") -> bool:
        """Whether it can be added to them, as no branch would switch twice."""
        return all(set(self.change.branches).isdisjoint(each.change.branches) for each in others)


Moves = frozenset[Move]


def switched(moves: Moves, way: int) -> list[Element]:
    return sorted(move.change for move in moves if move.way == way and isinstance(move.change, Element))


def rearranged(moves: Moves) -> list[Rearrangement]:
    return [move.change for move in _in_order(moves) if isinstance(move.change, Rearrangement)]


def neighbours(moves: Moves) -> list[Moves]:
    """Themselves, and each set with one less."""
    return [moves, *(moves - {move} for move in _in_order(moves))]


def _in_order(moves: Moves) -> list[Move]:
    return sorted(moves, key=lambda move: move.change.branches)


class MovePriors:
    """`odds` (branches, 2) are those of each having opened, and closed.

    The branches that are `closed` are so in both sets, as far as is known. The `loaded` ones show load in the second.
    """

    def __init__(
        self, odds: Floats, closed: Bools, loaded: Collection[int], flips: Flips, parameters: Parameters
    ) -> None:
        switching = np.log(odds, out=np.full(odds.shape, -np.inf), where=odds > 0)
        out = np.where(closed & (odds[:, OPENED] > 0), logit(parameters.staleness.open_share), -np.inf)
        self.log_odds = np.column_stack([switching, out])  # (branches, ways)
        self.usual_line = float(np.quantile(switching[closed, OPENED], USUAL_LINE, method="higher"))
        self._loaded = set(loaded)
        self._flips = flips
        self._parameters = parameters

    def of(self, move: Move) -> float:
        """Its log odds. A circuit has those of its likeliest branch, and is not open if one shows load."""
        change = move.change
        if isinstance(change, Rearrangement):
            return self.usual_line + math.log(alteration_rate(change.alteration, self._parameters) * change.share)
        if move.way != CLOSED and self._loaded.intersection(change.branches):
            return -math.inf
        return float(self.log_odds[list(change.branches), move.way].max() + math.log(self._flips.rate(change) + 1e-300))

    def best(self, branches: Ints, scores: Floats, ways: Collection[int]) -> list[Move]:
        """Those with the highest finite `scores` (branches, ways), each with what is known to go with its branch."""
        scores = np.where(np.isin(np.arange(scores.shape[1]), list(ways)), scores, -np.inf)
        found: dict[Move, None] = {}
        for row, way in (divmod(each, scores.shape[1]) for each in largest_first(scores.ravel(), REFITS**2).tolist()):
            if scores[row, way] > -np.inf and len(found) < REFITS:
                moves = (Move(element, way) for element in self._flips.of(int(branches[row])))
                found |= dict.fromkeys(islice((move for move in moves if self.of(move) > -np.inf), 1))
        return list(found)

    def variants(self, moves: Moves) -> list[Moves]:
        """With a longer or a shorter element in place of one that switched."""
        found = []
        for way in (OPENED, CLOSED):
            for element in switched(moves, way):
                rest = moves - {Move(element, way)}
                others = (Move(each, way) for each in self._flips.overlapping(element))
                found += [rest | {move} for move in others if self.of(move) > -np.inf and move.fits(rest)]
        return found
