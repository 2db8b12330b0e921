"""The likelihood of a step under a Gaussian hypothesis, with heavy tails for what the covariance misses."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import ndtr

from detector.arrays import Floats
from detector.measurements.channels import ROTATION_VARIANCE
from detector.parameters import ModelUncertainty


class Whitener:
    """Multiplies by W, with W C Wᵀ = I. The direction `rotation`, a turn of all phasors together, is left free."""

    def __init__(self, covariance: Floats, rotation: Floats, variance: float = ROTATION_VARIANCE) -> None:
        covariance = blas.dsyr(variance, rotation, a=covariance.T, lower=True)
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-12
        self._factor, failed = lapack.dpotrf(covariance, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(self._factor[-1, -1]):
            raise np.linalg.LinAlgError("the step's covariance is not positive definite")
        self.log_scale = float(np.log(self._factor.diagonal()).sum())  # ½ ln det C

    def __call__(self, vectors: Floats) -> Floats:
        """(..., d)."""
        columns = vectors.reshape(-1, len(self._factor)).T
        return np.asarray(blas.dtrsm(1.0, self._factor, columns, lower=True).T.reshape(vectors.shape))

    def solve(self, vectors: Floats) -> Floats:
        """(k, d): C⁻¹ times each."""
        return np.asarray(lapack.dpotrs(self._factor, vectors.T, lower=True)[0].T)

    def log_likelihood(self, residual: Floats) -> float:
        return float(log_student(float(np.sum(self(residual) ** 2)), len(residual))) - self.log_scale


def log_student(squares: Floats | float, dimensions: int) -> Floats:
    """From the whitened sum of squares. One of the dimensions is the free rotation."""
    freedom = ModelUncertainty.tail_freedom
    return np.asarray(-(freedom + dimensions - 1) / 2 * np.log1p(np.maximum(squares, 0) / freedom))


def log_evidence(gram: Floats, dimensions: int, independent: float = 1.0) -> tuple[Floats, Floats]:
    """The log-likelihood, and the fitted factor of each spread.

    `gram` is (..., 1 + spreads, 1 + spreads): the inner products of the whitened residual and spreads. Only the
    `independent` share of the dimensions counts in the fit.
    """
    # Gauss-Jordan elimination, which for so few rows is faster than LAPACK. Each entry is one long array.
    rows, cost = np.moveaxis(gram, (-2, -1), (0, 1)).copy(), np.ones(gram.shape[:-2])
    for row in range(len(rows) - 1, 0, -1):
        pivot = np.maximum(rows[row, row] + 1, 1.0)
        scaled = rows[row, :row] / pivot
        rows[:, :row] -= rows[:, row, None] * scaled
        rows[row, :row] = scaled
        cost *= pivot
    fit = independent * log_student(rows[0, 0], dimensions) - np.log(cost) / 2
    return fit, np.ascontiguousarray(np.moveaxis(rows[1:, 0], 0, -1))


def log_scale_priors(shares: Floats) -> Floats:
    """Of each of `ModelUncertainty.scales`, along the first axis, when the errors are only these shares of the assumed.

    The true factor on the errors is log-normal, and each scale stands for those nearest to it.
    """
    scales, (median, sigma) = np.log(ModelUncertainty.scales), ModelUncertainty.scale_prior
    edges = np.concatenate([[-np.inf], (scales[1:] + scales[:-1]) / 2, [np.inf]]).reshape(-1, *[1] * (shares.ndim - 1))
    centre = np.log(median * np.maximum(shares, 1e-6))
    return np.asarray(np.log(ndtr((centre - edges[:-1]) / sigma) - ndtr((centre - edges[1:]) / sigma) + 1e-300))
