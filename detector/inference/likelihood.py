"""The likelihood of a step under a Gaussian hypothesis, with heavy tails for what the covariance misses."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import ndtr

from detector.arrays import Bools, Complexes, Floats
from detector.measurements.channels import ROTATION_VARIANCE
from detector.sparse import kernel

SCALES = np.array([0.45, 1.3, 4.0])  # the points at which the factor on the model's errors is integrated


class Whitener:
    """Multiplies by W, with W C Wᵀ = `power` I. The direction `rotation`, a turn of all together, is left free."""

    def __init__(self, covariance: Floats, rotation: Floats, power: float) -> None:
        covariance = blas.dsyr(ROTATION_VARIANCE, rotation, a=covariance.T, lower=True, overwrite_a=True)
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-10
        self._factor, failed = lapack.dpotrf(covariance, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(self._factor[-1, -1]):
            raise np.linalg.LinAlgError("the step's covariance is not positive definite")
        self._gain = math.sqrt(power)
        self.log_scale = power * float(np.log(self._factor.diagonal()).sum())  # ½ ln det C, times the power

    def __call__(self, vectors: Floats) -> Floats:
        """(..., d)."""
        columns = vectors.reshape(-1, len(self._factor)).T
        if columns.shape[1] > len(columns):  # for so many, multiplying is quicker than solving
            return np.asarray(blas.dtrmm(self._gain, self._inverse, columns, lower=True).T.reshape(vectors.shape))
        return np.asarray(blas.dtrsm(self._gain, self._factor, columns, lower=True).T.reshape(vectors.shape))

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(lapack.dtrtri(self._factor, lower=True)[0])

    def solve(self, vectors: Floats) -> Floats:
        """(k, d): C⁻¹ times each."""
        return np.asarray(lapack.dpotrs(self._factor, vectors.T, lower=True)[0].T)


@dataclass(frozen=True)
class Likelihood:
    """A multivariate Student's t, to the calibration's `power`. One of the dimensions is the free rotation."""

    dimensions: int
    freedom: float
    power: float

    def part(self, dimensions: int) -> "Likelihood":
        """That of some of the readings, when their errors are independent of the others'."""
        return replace(self, dimensions=dimensions)

    def of_squares(self, squares: Floats | float, log_scale: Floats | float) -> Floats:
        """Its logarithm, from the whitened sum of squares and ½ ln det C."""
        fit = (self.freedom + self.power * (self.dimensions - 1)) / 2 * np.log1p(np.maximum(squares, 0) / self.freedom)
        return np.asarray(-fit - log_scale)

    def of_residual(self, white: Whitener, residual: Floats) -> float:
        return float(self.of_squares(float(np.sum(white(residual) ** 2)), white.log_scale))


@kernel
def integrate_spreads(
    grams: Floats,
    currents: Complexes,
    possible: Bools,
    squares: Floats,
    log_volumes: Floats,
    fitted: Complexes,
    work: Floats,
) -> None:
    """For each Gaussian hypothesis, the sum of squares that is left and ½ ln det(I + SᵀS), with S its spreads.

    `grams` is (variants, places, 1 + 2 ports, 1 + 2 ports): the inner products of the whitened step and of the patterns
    of a real and an imaginary current into each port, with the first port of each two taken less the second.
    `currents` is as `Family.currents`. The results are (variants, places, hypotheses), and the best currents.
    `work` is three square matrices, as large as either of the others.
    """
    ports = currents.shape[3]
    mix, rows, half = work[0], work[1], work[2, 0]
    for place in range(currents.shape[0]):
        for column in range(currents.shape[1]):
            if not possible[place, column]:
                continue
            depth = width = 1
            for row in range(currents.shape[2]):  # the residual of the mean, and then the spreads
                mix[row, 0], sign = (1.0, -1.0) if row == 0 else (0.0, 1.0)
                for port in range(ports):
                    current = currents[place, column, row, port]
                    if port % 2:
                        current += currents[place, column, row, port - 1]
                    mix[row, 1 + 2 * port], mix[row, 2 + 2 * port] = sign * current.real, sign * current.imag
                    if current != 0:
                        depth, width = row + 1, max(width, 3 + 2 * port)
            for variant in range(grams.shape[0]):
                for row in range(depth):
                    for i in range(width):
                        half[i] = 0.0
                        for j in range(width):
                            half[i] += grams[variant, place, i, j] * mix[row, j]
                    for other in range(row + 1):
                        total = 0.0
                        for i in range(width):
                            total += half[i] * mix[other, i]
                        rows[row, other] = total
                volume = 1.0
                for row in range(depth - 1, 0, -1):  # Gaussian elimination, in the lower triangle
                    rows[row, row] = max(rows[row, row] + 1, 1.0)
                    volume *= rows[row, row]
                    for i in range(row):
                        for j in range(i + 1):
                            rows[i, j] -= rows[row, i] * rows[row, j] / rows[row, row]
                squares[variant, place, column], log_volumes[variant, place, column] = rows[0, 0], math.log(volume) / 2
                for row in range(depth):
                    half[row] = 1.0
                    if row:
                        total = rows[row, 0]
                        for i in range(1, row):
                            total -= rows[row, i] * half[i]
                        half[row] = total / rows[row, row]
                    for port in range(ports):
                        fitted[variant, place, column, port] += half[row] * currents[place, column, row, port]


def log_scale_priors(shares: Floats, sigma: float) -> Floats:
    """(scales, ...): of each of `SCALES`, when the errors are these shares of those that were worked out.

    The true factor on the errors is log-normal, and each scale stands for those nearest to it.
    """
    logs = np.log(SCALES)
    edges = np.concatenate([[-np.inf], (logs[1:] + logs[:-1]) / 2, [np.inf]]).reshape(-1, *[1] * shares.ndim)
    centre = np.log(np.maximum(shares, 1e-6))
    return np.asarray(np.log(ndtr((centre - edges[:-1]) / sigma) - ndtr((centre - edges[1:]) / sigma) + 1e-300))


def calibrated(dimensions: int, likeness: float, freedom: float) -> Likelihood:
    return Likelihood(dimensions, freedom, 1 / (1 + likeness * dimensions))
