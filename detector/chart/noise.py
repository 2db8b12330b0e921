"""Learns σ² and each sensor's R from the stream.

Both follow MacKay's fixed point for the marginal likelihood, a variance being a sum of squared residuals over the
degrees of freedom that they hold. Each frame brings one step of it, from the estimate and the K⁻¹ that Z needs anyway.
"""

import math

import numpy as np

from detector.arrays import Floats, Indices
from detector.chart.likelihood import Likelihood
from detector.chart.structure import JacobianStructure
from detector.measurements.buffer import LEAST_VARIANCE, OUTLIER_SIGMAS
from detector.parameters.watching import Watching
from detector.sparse import kernel

EARLY_WEIGHT = 3.0  # frame n weighs about this over n, so that the poor first fits are forgotten
LEAST_WEIGHT = 100.0  # p.u.²/rad², of σ²/R. With σ² near zero every scenario would look alike


class Noise:
    def __init__(self, structure: JacobianStructure, rate_hz: float, watching: Watching) -> None:
        count = len(structure.sensor_buses)
        self.sigma2 = LEAST_WEIGHT * LEAST_VARIANCE
        self.weight = np.full(count, LEAST_WEIGHT)  # σ²/R
        self.share = 0.0  # of the newest frame in what has been learned
        self.ready = False
        self._ranks = structure.sensor_ranks
        self._warm_up_frames = watching.warm_up_s * rate_hz
        self._least_share = 1 / watching.memory(rate_hz)
        self._frames = 0
        self._sums = np.zeros((count + 1, 2))  # squares and degrees of freedom: of each sensor, then of the powers

    def learn(self, likelihood: Likelihood, has_equation: Floats, increment_rad: Floats, present: Floats) -> None:
        """From a frame that `likelihood` has just evaluated with `weight`."""
        self._frames += 1
        self.share = max(EARLY_WEIGHT / (self._frames + EARLY_WEIGHT), self._least_share)
        self.sigma2 = _refit(
            likelihood.measured.blocks,
            likelihood.estimate,
            has_equation,
            self._ranks,
            increment_rad,
            present,
            self.sigma2,
            self.share,
            OUTLIER_SIGMAS**2 if self.ready else math.inf,
            self._sums,
            self.weight,
            LEAST_VARIANCE,
        )
        self.ready = self._frames >= self._warm_up_frames


@kernel
def _refit(
    inverse: Floats,
    x: Floats,
    has_equation: Floats,
    ranks: Indices,
    increment: Floats,
    present: Floats,
    sigma2: float,
    share: float,
    outlier: float,
    sums: Floats,
    weight: Floats,
    least_noise: float,
) -> float:
    """Moves `sums` by `share` towards this frame's, sets `weight`, and returns σ²."""
    count = len(weight)
    squares = freedom = 0.0
    for bus in range(len(x)):
        square = x[bus, 0] * x[bus, 0]
        held = -inverse[bus, 0] * has_equation[bus]
        most = outlier * sigma2 * (abs(held) + 1e-12)
        squares += square if square < most else most
        freedom += held
    sums[count, 0] += share * (squares - sums[count, 0])
    sums[count, 1] += share * (freedom - sums[count, 1])

    squares, freedom = least_noise * share, share
    for i in range(count):
        if present[i] > 0.0:
            residual = increment[i] - x[ranks[i], 1]
            held = 1.0 - weight[i] * inverse[ranks[i], 3]
            square = residual * residual
            most = outlier * sigma2 / weight[i] * (abs(held) + 1e-12)
            sums[i, 0] += share * ((square if square < most else most) - sums[i, 0])
            sums[i, 1] += share * (held - sums[i, 1])
        squares += sums[i, 0]
        freedom += sums[i, 1]
    pooled = squares / freedom + least_noise  # each sensor's R leans on this mean of all, with one frame's weight

    fitted = sums[count, 0] / (sums[count, 1] + 1e-9)
    least = LEAST_WEIGHT * pooled
    sigma2 = fitted if fitted > least else least
    for i in range(count):
        weight[i] = sigma2 / ((sums[i, 0] + share * pooled) / (sums[i, 1] + share) + least_noise)
    return sigma2
