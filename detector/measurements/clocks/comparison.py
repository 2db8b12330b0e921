"""How well each PMU's angle rates fit a reference's, when they are shifted in time against it.

A shift is in samples, and is positive for a PMU that shows things later than the reference. Two things tell of one.
The misfit, mean |own − reference|, is mostly that of the frequency's slow wander. It is sensitive, but a swing can
mimic it. The other is the loads' quick motion, which all buses feel at once. As in Box and Jenkins's method, both
series pass through the filter that whitens the reference, and are then correlated.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.fft import irfft, rfft
from scipy.linalg import solve_toeplitz

from detector.arrays import Float32s, Floats, Ints
from detector.measurements.buffer import OUTLIER_SIGMAS
from detector.measurements.clocks.angle_rates import LONG, SHORT
from detector.parameters.watching import Watching
from detector.sparse import kernel

LEAST_SAMPLES = SHORT // 2  # that two series must share to be compared
ORDER = 4  # of the whitening filter: enough for one oscillation beside the noise
TINY = 1e-30


@dataclass(frozen=True)
class Fit:
    """Of each PMU at one shift."""

    misfit_rad: Floats  # NaN where too few samples are shared
    nats: Floats  # the log-likelihood ratio of its quick motion being the reference's


@dataclass(frozen=True)
class Comparison:
    rates: Float32s  # (PMUs, samples), the newest last
    reference: Float32s  # (samples,)
    usual_rad: float  # a good misfit
    watching: Watching

    def misfits(self, window: int) -> Floats:
        return mean_size(self.rates[:, -window:] - self.reference[-window:])

    def best_shift(self, row: int, window: int, longest: int) -> int:
        """That with the least misfit, or 0 if none has clearly less than it."""
        return _best_shift(self.rates[row], self.reference, window, longest, self.watching.closer)

    def apart(self, rows: Ints | int, window: int, shifts: Ints) -> Float32s:
        """(rows, shifts, window): own less reference, over the newest samples of the later series."""
        own, common = _aligned(self.rates[rows], self.reference, window, shifts)
        return own - common

    def nats(self, rows: Ints | int, window: int, shifts: Ints) -> Floats:
        """(rows, shifts)."""
        return _correlation_nats(*_aligned(self._whitened[rows], self._whitened[-1], window, shifts))

    def fit(self, rows: Ints, window: int, shift: int, slack: int) -> Fit:
        """The best of the shifts within `slack` of this one."""
        shifts = np.arange(shift - slack, shift + slack + 1)
        shifts = shifts[np.abs(shifts) + window <= len(self.reference)]
        misfits_rad = mean_size(self.apart(rows, window, shifts))
        compared = np.isfinite(misfits_rad)
        best_rad = np.fmin.reduce(misfits_rad, axis=1, where=compared, initial=np.nan)
        return Fit(best_rad, self.nats(rows, window, shifts).max(axis=1, where=compared, initial=0.0))

    @cached_property
    def _whitened(self) -> Float32s:
        """The PMUs' series, and then the reference's."""
        recent = _clipped(np.diff(self.reference[-LONG:])).astype(np.float64)
        covariances = np.array([recent[lag:] @ recent[: len(recent) - lag] for lag in range(ORDER + 1)])
        covariances[0] += TINY
        taps = np.convolve([1, -1], [1, *-solve_toeplitz(covariances[:-1], covariances[1:])]).astype(np.float32)
        series = np.vstack([self.rates, self.reference])
        whitened = np.full_like(series, np.nan)
        count = series.shape[1] - len(taps) + 1
        whitened[:, -count:] = sum(tap * series[:, at : at + count] for at, tap in enumerate(taps[::-1]))
        return whitened


@cache
def compile_kernels() -> None:
    """Healthy frames may not reach the search at once, and compiling would then hold up the stream."""
    rates = np.zeros(LONG, np.float32)
    _best_shift(rates, rates, SHORT, 1, 1.0)


def median_series(rates: Float32s) -> Float32s:
    """(samples,) from (PMUs, samples), of those that have a value."""
    ordered = np.sort(rates, axis=0)
    count = np.isfinite(rates).sum(axis=0)
    columns = np.arange(rates.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2, np.float32)


def mean_size(apart: Float32s) -> Floats:
    """The misfit, along the last axis. Infinite where too few samples are shared."""
    shared = np.isfinite(apart)
    count = shared.sum(axis=-1)
    total = np.abs(apart).sum(axis=-1, where=shared) + TINY
    return np.where(count < LEAST_SAMPLES, math.inf, total / np.maximum(count, 1))


def _aligned(own: Float32s, reference: Float32s, window: int, shifts: Ints) -> tuple[Float32s, Float32s]:
    columns = np.arange(-window, 0)
    return own[..., columns + np.minimum(shifts, 0)[:, None]], reference[columns - np.maximum(shifts, 0)[:, None]]


def _clipped(values: Float32s) -> Float32s:
    """Along the last axis, less their mean, and limited so that a step or a spike counts for little. NaN becomes 0."""
    heard = np.isfinite(values)
    count = heard.sum(axis=-1, keepdims=True, dtype=np.float32) + TINY
    values = np.where(heard, values, 0.0)
    for _ in range(3):
        values = (values - values.sum(axis=-1, keepdims=True) / count) * heard
        most = OUTLIER_SIGMAS * np.abs(values).sum(axis=-1, keepdims=True) / count
        values = values.clip(-most, most)
    return values


def _correlation_nats(own: Float32s, common: Float32s) -> Floats:
    """z²/2 along the last axis, with Fisher's z of the correlation.

    What the filter leaves of an oscillation makes the samples dependent, which Bartlett's formula allows for.
    """
    shared = np.isfinite(own + common)
    count = shared.sum(axis=-1) + TINY
    lags = np.arange(1, shared.shape[-1] // 2)
    both = _clipped(np.where(shared, np.stack(np.broadcast_arrays(own, common)), np.nan))
    both /= np.linalg.norm(both, axis=-1, keepdims=True) + TINY
    correlation = (both[0] * both[1]).sum(axis=-1).clip(0.0, 0.99)
    autocorrelations = irfft(np.abs(rfft(both, 2 * shared.shape[-1])) ** 2)[..., lags]
    by_chance = correlation**2 * (count[..., None] - lags).clip(0).sum(axis=-1) / count**2
    dependence = 1 + 2 * (autocorrelations.prod(axis=0).sum(axis=-1) - by_chance)
    independent = (count / dependence.clip(1.0) - 3).clip(0.0)
    return np.asarray(np.arctanh(correlation) ** 2 * independent / 2)


@kernel
def _misfit(own: Float32s, reference: Float32s, window: int, shift: int, below_rad: float) -> float:
    """`mean_size` at one shift, but infinite as soon as it cannot be less than `below_rad`."""
    own_end = len(own) + min(shift, 0)
    reference_end = len(own) - max(shift, 0)
    total = TINY
    count = window
    for back in range(1, window + 1):
        apart = abs(own[own_end - back] - reference[reference_end - back])
        if math.isnan(apart):
            count -= 1
        else:
            total += apart
        if total >= below_rad * count or count < LEAST_SAMPLES:
            return math.inf
    return total / count


@kernel
def _best_shift(own: Float32s, reference: Float32s, window: int, longest: int, closer: float) -> int:
    best = 0
    below_rad = _misfit(own, reference, window, best, math.inf) / closer
    for shift in range(-longest, longest + 1):
        misfit_rad = _misfit(own, reference, window, shift, below_rad)
        if misfit_rad < below_rad:
            best = shift
            below_rad = misfit_rad
    return best
