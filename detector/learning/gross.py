"""A Gaussian posterior in which a few quantities have a far wider prior, and the search for which those are."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import softmax

from detector.arrays import Bools, Floats, largest_first

MOST_MOVES = 200  # of one search, each of which adds a gross error, drops one, or swaps it for a rival
MOST_RIVALS = 4
LEAST_SHARE = 0.05  # of a rival that is listed


@dataclass(frozen=True)
class Spread:
    """The prior of each quantity: a narrow Gaussian, or with some odds a wide one about the same mean."""

    mean: Floats
    variance: Floats
    gross_variance: Floats  # that it then has in addition
    gross_odds: Floats


class GrossSearch:
    """The lessons' log-likelihood is −½ θᵀ `information` θ + `pull`ᵀ θ. It starts with these quantities `is_gross`.

    Raises `LinAlgError` if the information is not positive semidefinite.
    """

    def __init__(self, information: Floats, pull: Floats, prior: Spread, is_gross: Bools) -> None:
        self._prior = prior
        self.is_gross = is_gross.copy()
        variance = self._variance(is_gross)
        factor, failed = lapack.dpotrf(information + np.diag(1 / variance), lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the lessons contradict themselves")
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        self._covariance = np.asfortranarray(lower + np.tril(lower, -1).T)
        self.mean: Floats = self._covariance @ (pull + prior.mean / variance)
        self.gained = 0.0  # the log of the posterior odds of `is_gross`, against those that it started with
        self._improve()

    @property
    def sigma(self) -> Floats:
        return np.asarray(np.sqrt(self._covariance.diagonal()))

    def _variance(self, is_gross: Bools) -> Floats:
        return self._prior.variance + is_gross * self._prior.gross_variance

    def _gains(self, is_gross: Bools, mean: Floats, variances: Floats) -> Floats:
        """The log odds of changing whether each is gross, from the posterior's mean and its diagonal."""
        prior, now = self._prior, self._variance(is_gross)
        sign = np.where(is_gross, -1, 1)
        change = sign * prior.gross_variance
        widening = np.maximum(1 + change * np.maximum(now - variances, 0) / now**2, 1e-12)
        fit = change * ((mean - prior.mean) / now) ** 2 / widening
        with np.errstate(divide="ignore"):
            return np.asarray((fit - np.log(widening)) / 2 + sign * np.log(prior.gross_odds))

    def _flipped(self, at: int) -> tuple[Bools, Floats, float]:
        """`is_gross` and the mean after that change, and the multiple of its column's square that is lost."""
        is_gross = self.is_gross.copy()
        is_gross[at] ^= True
        added = 1 / self._variance(is_gross)[at] - 1 / self._variance(self.is_gross)[at]
        column = self._covariance[:, at]
        lost = added / (1 + added * column[at])
        return is_gross, self.mean - lost * column * (self.mean[at] - self._prior.mean[at]), float(lost)

    def _flip(self, at: int) -> None:
        self.gained += float(self._gains(self.is_gross, self.mean, self._covariance.diagonal())[at])
        self.is_gross, self.mean, lost = self._flipped(at)
        column = self._covariance[:, at].copy()
        self._covariance = blas.dger(-lost, column, column, a=self._covariance, overwrite_a=True)

    def _in_place_of(self, at: int) -> Floats:
        """The log odds that each is gross, were this one not."""
        is_gross, mean, lost = self._flipped(at)
        gains = self._gains(is_gross, mean, self._covariance.diagonal() - lost * self._covariance[:, at] ** 2)
        return np.where(is_gross, -np.inf, gains)

    def _improve(self) -> None:
        for _ in range(MOST_MOVES):
            gains = self._gains(self.is_gross, self.mean, self._covariance.diagonal())
            if gains.max() > 1e-6:
                self._flip(int(gains.argmax()))
                continue
            odds = ((at, self._in_place_of(at)) for at in np.flatnonzero(self.is_gross).tolist())
            swap = next(((at, int(each.argmax())) for at, each in odds if each.max() > each[at] + 1e-3), ())
            if not swap:
                return
            for at in swap:
                self._flip(at)

    def suspects(self, nats: float) -> Bools:
        """Those whose being gross, beside the others or in place of one, the lessons favour by so much."""
        odds = self._gains(self.is_gross, self.mean, self._covariance.diagonal())
        odds = np.max([odds, *map(self._in_place_of, np.flatnonzero(self.is_gross).tolist())], axis=0)
        return np.asarray(self.is_gross | (np.exp(np.minimum(odds - nats, 0)) > self._prior.gross_odds))

    def rivals(self, at: int) -> dict[int, float]:
        """Of a gross one, the probability that each is so instead."""
        chances = softmax(np.append(self._in_place_of(at), 0.0))[:-1]
        chances[at] = 0.0
        return {
            each: float(chances[each])
            for each in largest_first(chances, MOST_RIVALS).tolist()
            if chances[each] > LEAST_SHARE
        }

    def chance(self, at: int) -> float:
        """That it, or any rival, is gross."""
        return float(1 - softmax(np.append(self._in_place_of(at), 0.0))[-1])
