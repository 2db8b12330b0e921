"""The lessons' blocks among a fit's unknowns, with what each event and each day adds to a quantity left free."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from detector.arrays import Floats, Ints
from detector.learning.lessons import Block, Source

FREEDOM = 4.0  # of the Student's t of a block, and of what one event adds to a quantity


class Equations:
    """One block. `at` are the unknowns of its columns, and `scatter` is as in `Prior`."""

    def __init__(self, block: Block, time_s: float, weight: float, at: Ints, scatter: Floats) -> None:
        self.block = block
        self.time_s = time_s
        self.weight = weight
        self.at = at
        self.trust = 1.0  # the weight that Student's t gives it
        self._usual = scatter**2 * (block.source is Source.EVENT)
        self._allow(self._usual)

    def start(self, mean: Floats, variance: Floats) -> None:
        """From the prior. What is far from that in this event is at first taken for this event's own."""
        if self._usual.any():
            self._allow(self._usual + variance[self.at] * (self._usual > 0))
            self.reweigh(mean)
            self.reweigh(mean)
            self.trust = 1.0

    def _allow(self, variances: Floats) -> None:
        """Of what this event adds to each quantity. It is made part of the noise."""
        self._allowed = variances
        self.columns, self.target = self.block.columns, self.block.target
        if variances.any():
            factor = np.linalg.cholesky(np.eye(len(self.target)) + (self.columns.T * variances) @ self.columns)
            rows = np.vstack([self.target, self.columns])
            white = solve_triangular(factor, rows.T, lower=True, check_finite=False).T
            self.target, self.columns = white[0], white[1:]
        self.told = np.einsum("kd,kd->k", self.columns, self.columns)

    def residual(self, mean: Floats) -> Floats:
        return np.asarray(self.target - mean[self.at] @ self.columns)

    def added(self, mean: Floats) -> tuple[Floats, Floats]:
        """The square of what this event adds to each quantity, and how well that is determined, from 0 to 1."""
        return self.trust * (self._allowed * (self.columns @ self.residual(mean))) ** 2, self._allowed * self.told

    def reweigh(self, mean: Floats) -> None:
        """By MacKay's fixed point for each variance."""
        if self._usual.any():
            squares, determined = self.added(mean)
            self._allow((FREEDOM * self._usual + squares) / (FREEDOM + determined))
        residual = self.residual(mean)
        self.trust = min((FREEDOM + len(residual)) / (FREEDOM + float(residual @ residual)), 1.0)


class Switched(NamedTuple):
    """For each unknown, the odds that its equipment is switched otherwise for a day, and what that adds to it."""

    odds: Floats
    variance: Floats


class Day:
    """Blocks that share a switching. A machine that is off, or a line that is out unseen, is so in all of them."""

    def __init__(self, equations: list[Equations], switched: Switched | None = None) -> None:
        """With nothing `switched`, they are only added up."""
        self.equations = equations
        every = np.unique(np.concatenate([each.at for each in equations]))
        switched = switched or Switched(*np.zeros((2, every.max(initial=0) + 1)))
        self.own: Ints = every[switched.odds[every] > 0]  # the unknowns that the day may add to
        self._switched = Switched(switched.odds[self.own], switched.variance[self.own])
        self._allowed = self._switched.odds * self._switched.variance
        self.added: Floats = np.zeros(len(self.own))
        self.determined: Floats = np.zeros(len(self.own))

    def add_to(self, information: Floats, pull: Floats) -> None:
        """What its blocks say of the unknowns, whatever the day has added to them."""
        at = np.union1d(np.concatenate([each.at for each in self.equations]), self.own)
        own_information, own_pull = np.zeros((len(at), len(at))), np.zeros(len(at))
        for each in self.equations:
            places, weighted = np.searchsorted(at, each.at), each.weight * each.trust * each.columns
            own_information[np.ix_(places, places)] += weighted @ each.columns.T
            own_pull[places] += weighted @ each.target
        own, sigmas = np.searchsorted(at, self.own), np.sqrt(self._allowed)
        if len(own):
            rows = np.column_stack([own_pull[own], own_information[own]]) * sigmas[:, None]
            factor = np.linalg.cholesky(np.eye(len(own)) + rows[:, 1 + own] * sigmas)
            white = solve_triangular(factor, rows, lower=True, check_finite=False)
            own_pull -= white[:, 0] @ white[:, 1:]
            own_information -= white[:, 1:].T @ white[:, 1:]
        information[np.ix_(at, at)] += own_information
        pull[at] += own_pull
        self._left = at, own_pull[own], own_information[own], own_information[own, own]

    def mean_of(self, mean: Floats) -> Floats:
        """Of the unknowns on this day."""
        today = mean.copy()
        today[self.own] += self.added
        return today

    def follow(self, mean: Floats) -> None:
        """Finds what the day adds to the solution of the last `add_to`, and what it is to be allowed in the next."""
        at, pull, information, told = self._left
        pull = pull - information @ mean[at]
        self.added, self.determined = self._allowed * pull, self._allowed * told
        rest = np.maximum(1 - self.determined, 1e-9)
        pull, told = pull / rest, np.maximum(told, 1e-12) / rest  # as they would be with nothing allowed for it
        odds, variance = self._switched
        widening = 1 + told * variance
        chance = expit(np.log(odds) + (pull**2 * variance / widening - np.log(widening)) / 2)
        self._allowed = chance * (pull * variance / widening) ** 2
