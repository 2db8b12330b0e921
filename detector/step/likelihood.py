"""The likelihood of a step under a Gaussian hypothesis, with heavy tails for what the covariance misses."""

import numpy as np
from scipy.linalg import blas, lapack

from detector.arrays import Floats
from detector.parameters import ModelUncertainty, TriggerTuning


class Whitener:
    """Multiplies by W, with W C Wᵀ = I. A common rotation of the angles is left free."""

    def __init__(self, covariance: Floats, rotation: float = TriggerTuning.rotation_variance) -> None:
        covariance = covariance.copy()
        covariance[1::2, 1::2] += rotation
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-12
        self._factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(self._factor[-1, -1]):
            raise np.linalg.LinAlgError("the step's covariance is not positive definite")
        self.log_scale = float(np.log(self._factor.diagonal()).sum())  # ½ ln det C

    def __call__(self, vectors: Floats) -> Floats:
        """(..., d)."""
        columns = vectors.reshape(-1, len(self._factor)).T
        return np.asarray(blas.dtrsm(1.0, self._factor, columns, lower=True).T.reshape(vectors.shape))

    def log_likelihood(self, residual: Floats) -> float:
        return float(log_evidence(self(residual))[0]) - self.log_scale


def log_evidence(residual: Floats, spread: Floats | None = None) -> tuple[Floats, Floats]:
    """For whitened residuals (..., d) and spreads (..., k, d): the log-likelihood, and the spreads' fitted factors."""
    squares, cost, factors = (residual**2).sum(axis=-1), 0.0, np.zeros(0)
    if spread is not None:
        gram = spread @ spread.swapaxes(-1, -2) + np.eye(spread.shape[-2])
        along = spread @ residual[..., None]
        factors = np.asarray(np.linalg.solve(gram, along)[..., 0], np.float64)
        squares, cost = np.maximum(squares - (factors * along[..., 0]).sum(axis=-1), 0), np.linalg.slogdet(gram)[1] / 2
    freedom = ModelUncertainty.tail_freedom
    return -(freedom + residual.shape[-1] - 1) / 2 * np.log1p(squares / freedom) - cost, factors
