"""The evidence for a Gaussian residual to which a few of many possible events have each added two directions."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from detector.arrays import Floats, Ints

MOST_CHANGES = 4  # that are sought in one residual, as each takes a pass over all places


class Events(NamedTuple):
    """Each is a change of unknown size along the two directions of its place."""

    places: Ints  # (events,)
    sigmas: Floats  # (events, 2)
    log_odds: Floats  # (events,)

    @classmethod
    def of(cls, first: int, sigmas: Floats, odds: Floats | float) -> "Events":
        """One at each place from the `first` on. One of no size does not happen."""
        return cls(first + np.arange(len(sigmas)), sigmas, np.log(odds * sigmas.any(axis=1) + 1e-300))

    @classmethod
    def joined(cls, *kinds: "Events") -> "Events":
        return cls(*map(np.concatenate, zip(*kinds, strict=True)))


class Residual:
    """`directions` is (places, 2, readings)."""

    def __init__(self, residual: Floats, covariance: Floats, directions: Floats) -> None:
        self.factor = factor = np.linalg.cholesky(covariance)
        rows = np.vstack([residual, directions.reshape(-1, len(residual))])
        white = solve_triangular(factor, rows.T, lower=True, check_finite=False).T
        self._white = white[1:].reshape(directions.shape)
        self.log_likelihood = float(-white[0] @ white[0] / 2 - np.log(factor.diagonal()).sum())
        self._along = self._white @ white[0]
        self._inner = self._white @ self._white.swapaxes(1, 2)

    def gains(self, events: Events, means: Floats) -> Floats:
        """(events,): the log odds of each, if it is the only one. `means` are like its sigmas."""
        expected = np.einsum("pij,pj->pi", self._inner[events.places], means)
        left = self._along[events.places] - expected
        return np.asarray(
            _gains(left, self._inner[events.places], events) + ((left + expected / 2) * means).sum(axis=1)
        )

    def log_evidence(self, events: Events) -> float:
        """Summed over having no event, any one, the best and any other, and so on."""
        along, inner = self._along, self._inner
        taken = np.zeros((len(along), 2, 0))
        weights = [weight := self.log_likelihood]
        for _ in range(MOST_CHANGES):
            gains = _gains(along[events.places], inner[events.places], events)
            weights.append(weight + float(logsumexp(gains)))
            if gains[best := int(gains.argmax())] < 0:
                break
            weight += float(gains[best])
            place = events.places[best]
            sigmas = events.sigmas[best]
            whitening = np.linalg.inv(np.linalg.cholesky(np.eye(2) + inner[place] * np.outer(sigmas, sigmas))) * sigmas
            shares = (self._white @ self._white[place].T - taken @ taken[place].T) @ whitening.T
            along = along - shares @ (whitening @ along[place])
            inner = inner - shares @ shares.swapaxes(1, 2)
            taken = np.concatenate([taken, shares], axis=2)
        return float(logsumexp(weights))


def _gains(along: Floats, inner: Floats, events: Events) -> Floats:
    along = along * events.sigmas
    (one, cross), (_, other) = (np.eye(2) + inner * events.sigmas[:, :, None] * events.sigmas[:, None, :]).T
    determinant = np.maximum(one * other - cross**2, 1.0)
    explained = other * along[:, 0] ** 2 - 2 * cross * along.prod(axis=1) + one * along[:, 1] ** 2
    return np.asarray((explained / determinant - np.log(determinant)) / 2 + events.log_odds)
