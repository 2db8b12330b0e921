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
from scipy.linalg import solve_toeplitz

from detector.arrays import Float32s, Floats, Ints
from detector.measurements.clocks.angle_rates import LONG, SHORT
from detector.parameters.watching import Watching
from detector.sparse import kernel

LEAST_SAMPLES = SHORT // 2  # that two series must share to be compared
ORDER = 4  # of the whitening filter: enough for one oscillation beside the noise
CLIP = 3.0  # times the mean size of a value, so that a step or a spike counts as little more than any other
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
        return misfits(self.rates, self.reference[None], window)[:, 0]

    def best_shift(self, row: int, window: int, longest: int) -> int:
        """That with the least misfit, or 0 if none has clearly less than it."""
        return _best_shift(self.rates[row], self.reference, window, longest, self.watching.closer)

    def shared(self, row: int, shift: int) -> int:
        """How many samples of the long window both have, at this shift."""
        own = self.rates[row, -LONG - max(-shift, 0) :][:LONG]
        return int(np.isfinite(own - self.reference[-LONG - max(shift, 0) :][:LONG]).sum())

    def profile(self, row: int, window: int, shifts: range) -> Floats:
        """The misfit at each."""
        return np.array([_misfit(self.rates[row], self.reference, window, *ages, math.inf) for ages in _ages(shifts)])

    def fit(self, rows: Ints, window: int, shift: int, slack: int) -> Fit:
        """The best of the shifts within `slack` of this one, on the newest samples of the later series."""
        return self._best(rows, window, _ages(range(shift - slack, shift + slack + 1)))

    def unshifted(self, rows: Ints, window: int, shift: int, slack: int) -> Fit:
        """The rival of that fit. A PMU is not early if the samples that would show it were in step at the time."""
        near = range(-slack, slack + 1)
        return self._best(rows, window, _ages(near) + [(-shift, each - shift) for each in near if shift < 0])

    def _best(self, rows: Ints, window: int, ages: list[tuple[int, int]]) -> Fit:
        misfit_rad = np.full(len(rows), np.nan)
        nats = np.zeros(len(rows))
        scratch = np.empty((2, window))
        for own_age, reference_age in ages:
            if max(own_age, reference_age) + window <= len(self.reference):
                _fit(
                    self.rates, self.reference, *self._whitened, rows, own_age, reference_age, scratch, misfit_rad, nats
                )
        return Fit(misfit_rad, nats)

    @cached_property
    def _whitened(self) -> tuple[Float32s, Float32s]:
        recent = np.diff(self.reference[-LONG:]).astype(np.float64)
        _clip(recent)
        covariances = np.array([recent[lag:] @ recent[: len(recent) - lag] for lag in range(ORDER + 1)])
        covariances[0] += TINY
        taps = np.convolve([1, -1], [1, *-solve_toeplitz(covariances[:-1], covariances[1:])]).astype(np.float32)
        series = np.vstack([self.rates, self.reference])
        whitened, count = np.full_like(series, np.nan), series.shape[1] - len(taps) + 1
        whitened[:, -count:] = sum(tap * series[:, at : at + count] for at, tap in enumerate(taps[::-1]))
        return whitened[:-1], whitened[-1]


def _ages(shifts: range) -> list[tuple[int, int]]:
    """For each, how many samples ago the PMU's window ends, and the reference's."""
    return [(max(-each, 0), max(each, 0)) for each in shifts]


@cache
def compile_kernels(watching: Watching) -> None:
    """Healthy frames may not reach some of them for days, and compiling would then hold up the stream."""
    rates = np.zeros((1, LONG), np.float32)
    comparison = Comparison(rates, rates[0], 0.0, watching)
    comparison.misfits(LEAST_SAMPLES)
    comparison.best_shift(0, LEAST_SAMPLES, 1)
    comparison.fit(np.zeros(1, np.int64), LEAST_SAMPLES, 0, 0)


def median_series(rates: Float32s) -> Float32s:
    """(samples,) from (PMUs, samples), of those that have a value."""
    ordered, count = np.sort(rates, axis=0), np.isfinite(rates).sum(axis=0)
    columns = np.arange(rates.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2, np.float32)


def misfits(rates: Float32s, references: Float32s, window: int) -> Floats:
    """(PMUs, references), unshifted, over the last `window` samples. Infinite where too few are shared."""
    found = np.empty((len(rates), len(references)))
    _misfits(np.ascontiguousarray(rates), np.ascontiguousarray(references), window, found)
    return found


@kernel
def _misfit(
    own: Float32s, reference: Float32s, window: int, own_age: int, reference_age: int, below_rad: float
) -> float:
    """Infinite as soon as it cannot be less than `below_rad`."""
    own_end = len(own) - own_age
    reference_end = len(own) - reference_age
    total, count = TINY, window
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
def _misfits(rates: Float32s, references: Float32s, window: int, found: Floats) -> None:
    for own in range(len(rates)):
        for other in range(len(references)):
            found[own, other] = _misfit(rates[own], references[other], window, 0, 0, math.inf)


@kernel
def _best_shift(own: Float32s, reference: Float32s, window: int, longest: int, closer: float) -> int:
    best = 0
    below_rad = _misfit(own, reference, window, 0, 0, math.inf) / closer
    for shift in range(-longest, longest + 1):
        misfit_rad = _misfit(own, reference, window, max(-shift, 0), max(shift, 0), below_rad)
        if misfit_rad < below_rad:
            best = shift
            below_rad = misfit_rad
    return best


@kernel
def _clip(values: Floats) -> None:
    """Takes out their mean, and limits their size. A NaN becomes zero."""
    for _ in range(3):
        total, size, count = 0.0, 0.0, TINY
        for value in values:
            if not math.isnan(value):
                total += value
                count += 1
        for value in values:
            if not math.isnan(value):
                size += abs(value - total / count)
        for at in range(len(values)):
            if not math.isnan(values[at]):
                values[at] = min(max(values[at] - total / count, -CLIP * size / count), CLIP * size / count)
    for at in range(len(values)):
        if math.isnan(values[at]):
            values[at] = 0.0


@kernel
def _covariance(first: Floats, second: Floats, lag: int) -> float:
    total, later = 0.0, second[lag:]
    for at in range(len(later)):
        total += first[at] * later[at]
    return total


@kernel
def _fit(
    rates: Float32s,
    reference: Float32s,
    white: Float32s,
    white_reference: Float32s,
    rows: Ints,
    own_age: int,
    reference_age: int,
    scratch: Floats,
    misfit_rad: Floats,
    nats: Floats,
) -> None:
    """Writes what is better than the values given. Nats are z²/2, with Fisher's z of the correlation.

    What the filter leaves of an oscillation makes the samples dependent, which Bartlett's formula allows for.
    """
    own, common = scratch[0], scratch[1]
    window = len(own)
    own_start = len(reference) - window - own_age
    reference_start = len(reference) - window - reference_age
    for at in range(len(rows)):
        misfit = _misfit(rates[rows[at]], reference, window, own_age, reference_age, math.inf)
        if misfit == math.inf:
            continue
        if not misfit > misfit_rad[at]:
            misfit_rad[at] = misfit
        count = 0
        for sample in range(window):
            own[sample] = white[rows[at], own_start + sample]
            common[sample] = white_reference[reference_start + sample]
            if math.isnan(own[sample] + common[sample]):
                own[sample] = common[sample] = math.nan
            else:
                count += 1
        _clip(own)
        _clip(common)
        scale = (_covariance(own, own, 0) + TINY) * (_covariance(common, common, 0) + TINY)
        correlation = _covariance(own, common, 0) / math.sqrt(scale)
        dependence = 1.0
        for lag in range(1, window // 2 if correlation > 0 else 0):
            by_chance = correlation**2 * max(count - lag, 0) / count**2
            dependence += 2 * (_covariance(own, own, lag) * _covariance(common, common, lag) / scale - by_chance)
        independent = max(count / max(dependence, 1.0) - 3, 0.0)
        nats[at] = max(nats[at], math.atanh(min(max(correlation, 0.0), 0.99)) ** 2 * independent / 2)
