"""The evidence for a Gaussian residual to which a few of many possible events have each added two directions."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from detector.arrays import Floats, Ints

MOST_CHANGES = 4  # that are sought in one residual, as each takes a pass over all places


@dataclass(frozen=True)
class Events:
    """Each is a change of unknown size along the two directions of its place."""

    places: Ints  # (events,)
    sigmas: Floats  # (events, 2)
    log_odds: Floats  # (events,)


class Residual:
    """`directions` is (places, 2, readings)."""

    def __init__(self, residual: Floats, covariance: Floats, directions: Floats) -> None:
        factor, rows = np.linalg.cholesky(covariance), np.vstack([residual, directions.reshape(-1, len(residual))])
        white = solve_triangular(factor, rows.T, lower=True, check_finite=False).T
        self._white, pairs = white[1:], white[1:].reshape(directions.shape)
        self.log_likelihood = float(-white[0] @ white[0] / 2 - np.log(factor.diagonal()).sum())
        self._along, self._inner = pairs @ white[0], np.einsum("pim,pjm->pij", pairs, pairs)

    def gains(self, events: Events, means: Floats | None = None) -> Floats:
        """(events,): the log odds of each, if it is the only one. `means` are like its sigmas, and zero by default."""
        along, inner = self._along[events.places], self._inner[events.places]
        if means is None:
            return _gains(along, inner, events)
        expected = np.einsum("pij,pj->pi", inner, means)
        return np.asarray(_gains(along - expected, inner, events) + ((along - expected / 2) * means).sum(axis=1))

    def log_evidence(self, events: Events) -> float:
        """Summed over having no event, any one, the best and any other, and so on."""
        along, inner, taken = self._along, self._inner, np.zeros((len(self._white), 0))
        weights = [weight := self.log_likelihood]
        for _ in range(MOST_CHANGES):
            gains = _gains(along[events.places], inner[events.places], events)
            weights.append(weight + float(logsumexp(gains)))
            if gains[best := int(gains.argmax())] < 0:
                break
            weight += float(gains[best])
            place = events.places[best]
            sigmas = events.sigmas[best]
            own = slice(2 * place, 2 * place + 2)
            crossed = (self._white @ self._white[own].T - taken @ taken[own].T) * sigmas
            factor = np.linalg.cholesky(np.eye(2) + inner[place] * np.outer(sigmas, sigmas))
            shares = np.linalg.solve(factor, crossed.T).T
            explained = np.linalg.solve(factor, along[place] * sigmas)
            along = along - (shares @ explained).reshape(-1, 2)
            inner = inner - np.einsum("pik,pjk->pij", shares.reshape(-1, 2, 2), shares.reshape(-1, 2, 2))
            taken = np.hstack([taken, shares])
        return float(logsumexp(weights))


def _gains(along: Floats, inner: Floats, events: Events) -> Floats:
    along, inner = along * events.sigmas, inner * events.sigmas[:, :, None] * events.sigmas[:, None, :]
    one, other, cross = inner[:, 0, 0] + 1, inner[:, 1, 1] + 1, inner[:, 0, 1]
    determinant = np.maximum(one * other - cross**2, 1.0)
    explained = other * along[:, 0] ** 2 - 2 * cross * along.prod(axis=1) + one * along[:, 1] ** 2
    return np.asarray((explained / determinant - np.log(determinant)) / 2 + events.log_odds)
