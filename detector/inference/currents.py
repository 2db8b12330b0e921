"""The unknown current at each of many places that would explain some readings, and how well it would.

The model's errors have heavy tails one by one: most machines are about as their data says, and one is a wind farm. So
each error's variance, and each channel's, is a Student's t that is fitted along with the current.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from detector.arrays import Complexes, Floats, Ints, largest_first, reals
from detector.inference.likelihood import Likelihood
from detector.measurements.channels import ChannelSet
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.parameters.response import Errors

ERROR_FREEDOM, CHANNEL_FREEDOM = 3.0, 5.0  # of those t distributions: the usual choices for robust regression
QUADRATURE = 0.25  # the error in an admittance's phase as a share of that in its size, as is fitted for steps
CURRENT_FACTOR = 2.0  # on a channel's error for a current, as its transformer is far above its rating
MOST_CHANNELS = {ZERO: 16, POSITIVE: 40, NEGATIVE: 48}  # that are fitted. Zero sequence does not reach far
ROUGH_SIGMA = 0.05  # of a channel's own reading, the model's error before any place is known


class Readings(NamedTuple):
    """Of one sequence."""

    kept: Ints  # which of the window's channels they are
    values: Complexes
    variance: Floats  # of each part of each one's own error
    shared: Complexes  # (k, channels): errors that the channels share, each times a real standard normal

    @classmethod
    def strongest(
        cls, sequence: int, values: Complexes, variance: Floats, shared: Complexes, sizes: Floats
    ) -> "Readings":
        """Of all the window's channels, those that are read and have the largest `sizes`."""
        read = np.flatnonzero(np.isfinite(values + variance + sizes))
        kept = np.sort(read[largest_first(sizes[read])[: MOST_CHANNELS[sequence]]])
        shared = shared[:, kept]
        return cls(kept, values[kept], variance[kept], shared[shared.any(axis=1)])

    def likeness(self, patterns: Complexes) -> tuple[Floats, Complexes]:
        """For each pattern, the energy that a multiple of it would explain, and that multiple. It is a rough fit."""
        squares = np.abs(self.values) ** 2
        weights = 1 / (self.variance + ROUGH_SIGMA**2 * (squares + squares.mean() / 4))
        along = patterns.conj() @ (weights * self.values)
        multiples = along / (np.abs(patterns) ** 2 @ weights + 1e-300)
        return (multiples * along.conj()).real, multiples


def instrument_variances(
    channels: ChannelSet, gain_sigma: Floats, phases: Floats, own: Floats, errors: Errors
) -> Floats:
    """(channels,): from the squares of each one's change in its `phases`, and in the sequence that is fitted."""
    gain = gain_sigma * np.where(np.arange(len(channels)) < channels.voltages, 1.0, CURRENT_FACTOR)
    return np.asarray(gain**2 * phases + errors.general**2 * channels.typical(own))


class Currents(NamedTuple):
    """All are (places, positions). The likelihood of a current j is exp(`log_peak` − |j − `best`|² / 2 `variance`)."""

    log_peak: Floats
    best: Complexes
    variance: Floats

    def at(self, positions: int | slice) -> "Currents":
        return Currents(self.log_peak[:, positions], self.best[:, positions], self.variance[:, positions])

    def log_evidence(self, mean: Complexes | complex, variance: Floats | float) -> Floats:
        """Given a Gaussian prior for the current, with this variance in each part."""
        both = self.variance + variance
        return np.asarray(self.log_peak + np.log(self.variance / both) - np.abs(self.best - mean) ** 2 / (2 * both))


def fit_currents(
    readings: Readings, ports: Complexes, shares: Floats, errors: Complexes, likelihood: Likelihood, rounds: int = 0
) -> Currents:
    """`ports` are patterns, (places, n, channels), and `shares` (positions, n) those of the current that each gets.

    `errors` is (places, sources, channels), or has one place for all. Each source is a real multiple of its pattern,
    and `QUADRATURE` times as much of an imaginary one. The tails are fitted in `rounds`, for each place on its own.
    """
    likelihood = likelihood.part(2 * len(readings.values))
    vectors = reals(ports[:, :, None] * np.array([[1], [1j]])).reshape(len(errors), -1, likelihood.dimensions)
    mixes = np.asarray(
        np.kron(shares[:, None], np.eye(2)), np.float64
    )  # (positions, 2, 2 n): from a current's two parts to each port's
    products = np.einsum("mia,mjb->ijabm", mixes, mixes).reshape(2, 2, -1, len(mixes))
    shared, target = reals(readings.shared), reals(readings.values)
    shared = shared.T @ shared

    def fit(own: Floats, sources: Complexes) -> Currents:
        columns = np.vstack([reals(sources), reals(1j * QUADRATURE * sources)])
        tails, channel_tails = np.ones(len(sources)), np.ones(len(readings.values))
        for left in range(rounds, -1, -1):
            scaled = columns * np.tile(np.sqrt(tails), 2)[:, None]
            alone = np.repeat(readings.variance * channel_tails, 2)
            whitener, log_scale = _whitener(scaled.T @ scaled + shared, alone)
            white, goal = (own @ whitener).reshape(-1, mixes.shape[2], len(target)), target @ whitener
            squares, best, information = _least_squares(white, goal, mixes, products)
            scales = (likelihood.freedom + likelihood.power * squares) / (
                likelihood.freedom + likelihood.power * len(target)
            )
            if left:
                at = squares[0].argmin()
                residual = (goal - reals(best[0, at, None]) @ mixes[at] @ white[0]) / np.sqrt(scales[0, at])
                tails = _tails((scaled @ whitener).reshape(2, len(tails), len(target)), residual, tails, ERROR_FREEDOM)
                each = (whitener * np.sqrt(alone)[:, None]).reshape(-1, 2, len(target)).swapaxes(0, 1)
                channel_tails = _tails(each, residual, channel_tails, CHANNEL_FREEDOM)
        log_scale += _cost(tails, ERROR_FREEDOM) + _cost(channel_tails, CHANNEL_FREEDOM)
        log_peak = likelihood.of_squares(likelihood.power * squares, likelihood.power * log_scale)
        return Currents(log_peak, best, scales / (likelihood.power * information))

    return Currents(*map(np.concatenate, zip(*map(fit, vectors, errors), strict=True)))


def fit_each(
    readings: Readings, patterns: Complexes, errors: Complexes, likelihood: Likelihood, rounds: int = 0
) -> Currents:
    """For places that have one pattern each. The results are (places,)."""
    found = fit_currents(readings, patterns[:, None], np.ones((1, 1)), errors, likelihood, rounds)
    return found.at(0)


def fit_nothing(readings: Readings, errors: Complexes, likelihood: Likelihood, rounds: int = 0) -> float:
    """The log-likelihood of no current, with these errors, (sources, channels)."""
    return float(fit_each(readings, 0 * readings.values[None], errors[None], likelihood, rounds).log_peak[0])


def _whitener(covariance: Floats, variances: Floats) -> tuple[Floats, float]:
    """W with Wᵀ C W = I, and ½ ln det C, where C also has these `variances` on its diagonal."""
    covariance.flat[:: len(covariance) + 1] = (covariance.diagonal() + variances) * (1 + 1e-10)
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the readings' covariance is not positive definite")
    log_scale = float(np.log(factor.diagonal()).sum())
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T, log_scale


def _least_squares(
    vectors: Floats, target: Floats, mixes: Floats, products: Floats
) -> tuple[Floats, Complexes, Floats]:
    """(places, positions): the squares that are left, the best current, and the information on each of its parts."""
    (real, cross), (_, imaginary) = (vectors @ vectors.swapaxes(1, 2)).reshape(len(vectors), -1) @ products
    along, across = (vectors @ target) @ mixes.transpose(1, 2, 0)
    ridge = 1e-12 * (real + 1)  # for a place that these channels do not see at all
    determinant = (real + ridge) * (imaginary + ridge) - cross**2
    best = (imaginary * along - cross * across + 1j * (real * across - cross * along)) / determinant
    return np.maximum(target @ target - best.real * along - best.imag * across, 0), best, np.sqrt(determinant)


def _tails(white: Floats, residual: Floats, tails: Floats, freedom: float) -> Floats:
    """MacKay's fixed point for the factor on each source's variance. `white` is (2, sources, d), for its two parts."""
    estimates = ((white @ residual) ** 2).sum(axis=0) * tails
    return np.asarray((freedom + estimates) / (freedom + np.einsum("psd,psd->s", white, white)))


def _cost(tails: Floats, freedom: float) -> float:
    """Less the log prior of these factors, against that of all being 1."""
    return float(freedom / 2 * (np.log(tails) + 1 / tails - 1).sum())
