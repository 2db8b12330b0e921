"""The quantities that a fit solves for, with their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detector.arrays import Floats, Ints
from detector.grid.corrections import Quantity
from detector.learning.gross import Spread
from detector.learning.learned import Estimate
from detector.learning.lessons import Block
from detector.learning.priors import MISWIRED, Prior, Priors
from detector.learning.subjects import OF_CHANNELS, Key

MOST_UNKNOWNS = 2000  # the channels, and what else the lessons say most of. A solution costs the cube of them
FAR = 2.5  # sigmas of a gross error
LEAST_SIGMA = 0.3  # of the usual one, for an earlier estimate as a prior, whose correlations have been lost


class Unknown(NamedTuple):
    key: Key
    usual: Prior
    earlier: Estimate | None  # None if it starts from its usual prior
    is_past: bool = False  # it stands for the quantity as that no longer is


class Unknowns(list[Unknown]):
    def __init__(self, blocks: Sequence[Block], priors: Priors, earlier: Mapping[Key, Estimate]) -> None:
        told: dict[Key, float] = {}
        for each in blocks:
            for key, energy in zip(each.keys, (each.columns**2).sum(axis=1).tolist(), strict=True):
                told[key] = told.get(key, 0.0) + energy
        every = [Unknown(key, priors.of(key), earlier.get(key)) for key in told]
        scores = np.array([told[each.key] * each.usual.reach**2 for each in every])
        is_channel = np.array([each.key.quantity in OF_CHANNELS for each in every])
        order = np.lexsort((-scores, ~is_channel))
        super().__init__(every[at] for at in order[:MOST_UNKNOWNS].tolist())
        self._earlier = earlier
        self._places = {each.key: at for at, each in enumerate(self)}

    def among(self, block: Block) -> tuple[Block, Ints]:
        """With its other quantities held at their earlier estimates, and the unknown of each column that is left."""
        at = np.array([self._places.get(key, -1) for key in block.keys])
        earlier = np.array([known.value if (known := self._earlier.get(key)) else 0.0 for key in block.keys])
        target = block.target - (earlier * (at < 0)) @ block.columns
        return replace(block, columns=block.columns[at >= 0], target=target), at[at >= 0]

    def begin_anew(self, at: int) -> int:
        """Returns the unknown that stands for that quantity from now on."""
        self.append(self[at]._replace(earlier=None))
        self[at] = self[at]._replace(is_past=True)
        return len(self) - 1

    def widen(self, values: Floats) -> bool:
        """Of each channel that is so far off that its prior would hold it back, as at 120°. True if any is."""
        far = [
            at
            for at, each in enumerate(self)
            if each.key.quantity in (Quantity.RATIO, Quantity.ANGLE) and abs(values[at]) > FAR * each.usual.gross.sigma
        ]
        subjects = {self[at].key.subject for at in far}
        for at, each in enumerate(self):
            if each.key.subject in subjects and each.key.quantity in (Quantity.RATIO, Quantity.ANGLE):
                self[at] = each._replace(usual=each.usual._replace(gross=MISWIRED))
        return bool(far)

    def spread(self) -> Spread:
        rows = [
            (known.value, max(known.sigma, LEAST_SIGMA * usual.sigma)) if known else (0.0, usual.sigma)
            for _, usual, known, _ in self
        ]
        mean, sigma = np.array(rows).T
        gross_sigma, gross_odds = np.array([each.usual.gross for each in self]).T
        return Spread(mean, sigma**2, gross_sigma**2, gross_odds)
