"""Learns σ² and each sensor's R from the stream.

Both follow MacKay's fixed point for the marginal likelihood, a variance being a sum of squared residuals over the
degrees of freedom that they hold. Each frame brings one step of it, from the estimate and the K⁻¹ that Z needs anyway.
"""

import math

import numpy as np

from detector.arrays import Floats
from detector.chart.likelihood import Likelihood
from detector.chart.network import Network
from detector.sparse import kernel
from detector.sparse.ldl import Indices

WARM_UP_S = 2.5
MEMORY_S = 20.0
# Frame n weighs this over n, so that the first frames, fitted with poor variances, are soon forgotten.
EARLY_WEIGHT = 3.0
# Where the fit starts. It gains orders of magnitude in a few frames.
FIRST_SIGMA2, FIRST_NOISE_RAD2 = 1e-6, 1e-8
# (2e-4°)², below any instrument's noise. It keeps R above zero for constant data and for channels that are copies.
LEAST_NOISE_RAD2 = 1e-11
# The least σ² over the sensors' mean R. Where noise hides the grid's own motion the fit would take σ² to zero, and
# every scenario would then look alike.
LEAST_WEIGHT = 100.0
# Each sensor's R leans on the mean of all, with the weight of this many frames.
POOLED_FRAMES = 2.0
# After the warm-up, a squared residual counts for at most this many variances.
OUTLIER = 16.0


class Noise:
    def __init__(self, network: Network, rate_hz: float) -> None:
        count = len(network.sensor_buses)
        self.sigma2 = FIRST_SIGMA2
        self.weight = np.full(count, FIRST_SIGMA2 / FIRST_NOISE_RAD2)  # σ²/R
        self.ready = False
        self._ranks = network.sensor_ranks
        self._warm_up_frames, self._least_share = WARM_UP_S * rate_hz, 1 / (MEMORY_S * rate_hz)
        self._frames = 0
        self._sums = np.zeros((count + 1, 2))  # squares and degrees of freedom: of each sensor, then of the powers

    def learn(self, likelihood: Likelihood, has_equation: Floats, increment_rad: Floats, present: Floats) -> None:
        """From a frame that `likelihood` has just evaluated with `weight`."""
        self._frames += 1
        self.sigma2 = _refit(
            likelihood.measured.blocks,
            likelihood.estimate,
            has_equation,
            self._ranks,
            increment_rad,
            present,
            self.sigma2,
            max(EARLY_WEIGHT / (self._frames + EARLY_WEIGHT), self._least_share),
            OUTLIER if self.ready else math.inf,
            self._sums,
            self.weight,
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
) -> float:
    """Moves `sums` by `share` towards this frame's, sets `weight`, and returns σ²."""
    count = len(weight)
    squares = freedom = 0.0
    for bus in range(len(x)):
        square, held = x[bus, 0] * x[bus, 0], -inverse[bus, 0] * has_equation[bus]
        most = outlier * sigma2 * (abs(held) + 1e-12)
        squares += square if square < most else most
        freedom += held
    sums[count, 0] += share * (squares - sums[count, 0])
    sums[count, 1] += share * (freedom - sums[count, 1])

    squares, freedom = LEAST_NOISE_RAD2 * share, share
    for i in range(count):
        if present[i] > 0.0:
            residual, held = increment[i] - x[ranks[i], 1], 1.0 - weight[i] * inverse[ranks[i], 3]
            square, most = residual * residual, outlier * sigma2 / weight[i] * (abs(held) + 1e-12)
            sums[i, 0] += share * ((square if square < most else most) - sums[i, 0])
            sums[i, 1] += share * (held - sums[i, 1])
        squares += sums[i, 0]
        freedom += sums[i, 1]
    pooled, lean = squares / freedom + LEAST_NOISE_RAD2, POOLED_FRAMES * share

    fitted, least = sums[count, 0] / (sums[count, 1] + 1e-9), LEAST_WEIGHT * pooled
    sigma2 = fitted if fitted > least else least
    for i in range(count):
        weight[i] = sigma2 / ((sums[i, 0] + lean * pooled) / (sums[i, 1] + lean) + LEAST_NOISE_RAD2)
    return sigma2
