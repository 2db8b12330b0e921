"""The best linear estimate of the step in a window's frames, and its covariance.

The frames are y(t) = c + p·[t after] + Σ motions + noise. A motion is a Gaussian process: some directions among the
channels, each with an independent course in time. The readings are turned to the axes along which the motions are
about independent. Along each axis p is found by generalised least squares, so a quiet one takes a plain mean, and one
that swings is carried back to the step. The covariance is then that of those weights, with nothing left out.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.inference.window import SECOND_DIFFERENCE_GAIN, Window
from detector.measurements.holes import bridge_holes
from detector.model.dynamics import Rotors, oscillation
from detector.model.response import Response
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

BINNING = 0.7  # the power of a frame's distance from the step that numbers its bin, so that far ones are averaged
SLOW_LAGS = 3  # the span of the differences that show the ambient motion, in two cycles
RECENT_S = 0.5  # the memory of the half of the ambient samples that follows a change in the noise


class Motion(NamedTuple):
    directions: Floats  # (k, 2 channels), at one sigma
    kernel: Floats  # (rows, rows): the covariance in time of each one's course


class Estimator:
    """`ambient` is the estimate's covariance had nothing happened. `covariance` gives that which motions add."""

    def __init__(self, window: Window, motions: Sequence[Motion], parameters: Parameters) -> None:
        self._window, self._sigma = window, np.sqrt(window.white)
        is_after = np.arange(len(window.rows)) >= len(window.before)
        self.plain = np.where(is_after, 1 / len(window.after), -1 / len(window.before))
        past = reals(bridge_holes(window.values)) / self._sigma
        lag, span = window.lag, SLOW_LAGS * window.lag
        slow = self._samples(past, np.array([0, span]), np.array([[-1.0], [1.0]]))
        if window.usual is not None:
            slow = np.vstack([slow, reals(window.usual) / self._sigma]) / np.sqrt(2)

        rotation = reals(1j * (window.channels.standing + window.channels.to_linear(window.end - window.start)))
        rotation /= self._sigma * np.linalg.norm(rotation / self._sigma)
        spread = np.vstack([slow, *(each.directions / self._sigma * self.size(each.kernel) for each in motions)])
        spread -= np.outer(spread @ rotation, rotation)
        axes = np.linalg.eigh(spread.T @ spread - np.outer(rotation, rotation))[1]  # the rotation is one of them
        self._forward, self._back = axes / self._sigma[:, None], axes.T * self._sigma

        # Along each axis the ambient motion is white noise, a random walk and a swing.
        past = past @ axes
        fast = self._samples(past, lag * np.arange(3), np.array([[1.0], [-2.0], [1.0]]))
        white = np.maximum((fast**2).sum(axis=0) / SECOND_DIFFERENCE_GAIN, 1.0)
        moving = np.maximum(((slow @ axes) ** 2).sum(axis=0) - 2 * white, 0.0)
        walk = np.minimum(moving, SECOND_DIFFERENCE_GAIN / 2 * SLOW_LAGS * white)  # more would show in `fast`
        times_s, swing, span_s = window.times_s[window.rows], parameters.swing, span / window.rate_hz
        apart_s = np.abs(times_s[:, None] - times_s)
        usual = 2 * (1 - oscillation(np.array(swing.rad_s * span_s), swing.spread))
        kernels = [
            np.maximum(1 - apart_s * window.rate_hz / lag, 0) + 0.01 * np.eye(len(times_s)),
            -apart_s / (2 * span_s),
            oscillation(swing.rad_s * apart_s, swing.spread) / usual,
        ]
        ambient = np.array([white, walk, moving - walk])
        variances = np.vstack([ambient, *(((each.directions @ self._forward) ** 2).sum(axis=0) for each in motions)])
        self._weights = _weights(window, np.array([*kernels, *(each.kernel for each in motions)]), variances)

        self._past = past
        self._ambient = ambient, np.array(kernels)
        self._noise_floor = parameters.errors.noise_floor

    def of_acceleration(self) -> "Estimator":
        """One that takes, in place of the step, what has grown as the square of the time since it."""
        window = self._window
        since_s = window.times_s[window.rows] - window.switched_s
        is_after = window.rows > window.last
        terms = np.array([(since_s / since_s[-1]) ** 2 * is_after, is_after, since_s, np.ones(len(since_s))])
        other = copy.copy(self)
        other._weights = np.tile(np.linalg.pinv(terms)[:, 0], (len(self._weights), 1))
        return other

    @property
    def ambient(self) -> Floats:
        rows = self._window.rows
        variances, kernels = self._ambient
        modelled = (variances * ((self._weights @ kernels) * self._weights).sum(axis=2)).sum(axis=0)
        shown = self._samples(self._past, rows - rows[0], self._weights.T)
        unseen = self._noise_floor + len(rows) / (len(rows) + len(shown) * self._window.lag * len(kernels))
        return np.asarray(self._back.T @ (shown.T @ shown + np.diag(unseen * modelled)) @ self._back)

    def response(self, network: Sensitivity, rotors: Rotors) -> Response:
        window = self._window
        modes = self.of_each(rotors.shapes, rotors.courses(window.times_s[window.rows] - window.switched_s))
        return Response(network, rotors, (rotors.to_modes.T @ modes).real)

    def size(self, kernel: Floats) -> float:
        """The sigma that such a course leaves in the difference of two plain means."""
        return float(np.sqrt(np.maximum(self.plain @ kernel @ self.plain, 0.0)))

    def _samples(self, past: Floats, offsets: Ints, weights: Floats) -> Floats:
        """A weighted sum of frames, slid over the ambient past. The sum of their outer products is its covariance."""
        window, length = self._window, int(offsets[-1]) + 1
        disturbed = np.concatenate([[0], np.cumsum(~window.ambient)])
        starts = np.flatnonzero(disturbed[length:] == disturbed[:-length])[:: -window.lag]
        recent = np.exp((starts - starts.max(initial=0)) / (RECENT_S * window.rate_hz))
        shares = (recent / max(recent.sum(), 1) + 1 / max(len(starts), 1)) / 2
        total = sum(past[starts + offset] * weight for offset, weight in zip(offsets, weights, strict=True))
        return np.asarray(total * np.sqrt(shares)[:, None])

    def step(self, frames: Complexes) -> Complexes:
        """(channels,) from (rows, channels)."""
        along = (reals(frames - frames[0]) @ self._forward * self._weights.T).sum(axis=0)
        return np.asarray((along @ self._back).view(np.complex128))

    def of_each(self, directions: Floats, courses: Floats) -> Floats:
        """(k, 2 channels): the estimate from each of the `directions`, moving along its course of (k, rows)."""
        return np.asarray((directions @ self._forward * (courses @ self._weights.T)) @ self._back)

    def covariance(self, motions: Sequence[Motion]) -> Floats:
        total = np.zeros(self._back.shape)
        for directions, kernel in motions:
            along = directions @ self._forward
            total += (along.T @ along) * (self._weights @ kernel @ self._weights.T)
        return np.asarray(self._back.T @ total @ self._back)


def _weights(window: Window, kernels: Floats, variances: Floats) -> Floats:
    """(axes, rows), from the `kernels` (parts, rows, rows) and the variance of each along each axis."""
    back, on = window.before[-1] - window.before, window.after - window.after[0]
    numbers = np.concatenate([-1 - (back // window.lag) ** BINNING // 1, (on // window.lag) ** BINNING // 1])
    bins = np.unique(numbers)
    means = (bins[:, None] == numbers) / (bins[:, None] == numbers).sum(axis=1, keepdims=True)
    covariances = np.tensordot(variances.T, means @ kernels @ means.T, 1)
    # The weights of each side add up to −1 and 1, and have the least variance that allows.
    sides = np.array([bins < 0, bins >= 0], np.float64)
    system = np.zeros((len(covariances), len(bins) + 2, len(bins) + 2))
    system[:, :-2, :-2] = covariances / np.abs(covariances).max(axis=(1, 2), keepdims=True)
    system[:, -2:, :-2], system[:, :-2, -2:] = sides, sides.T
    return np.asarray(np.linalg.solve(system, np.append(0 * bins, [-1.0, 1.0]))[:, :-2] @ means)
