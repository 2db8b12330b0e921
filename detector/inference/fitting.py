"""Scores hypotheses against a step: many places with one covariance, and then the best each with its own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, log_total, log_totals, reals
from detector.grid.elements import FROM, TO
from detector.inference.likelihood import SCALES, Likelihood, Whitener, integrate_spreads, log_scale_priors
from detector.model.errors import ModelErrors, model_errors, proportional_variances
from detector.model.hypothesis import Cause, Family, Fitted, Hypothesis, Kind
from detector.model.response import Response
from detector.parameters.response import Errors

GROSS_TRIED = 2  # at each place, the gross errors that would explain most
QUICK_TRUST = 0.02  # the power on a quick fit's likelihood, in choosing what to fit in full
LINE_MARGIN = 20.0  # log odds. A line's size is the most exactly known, so a quick fit underrates it by up to this
ROUGH_SIGMA = 0.08  # of a channel's step, the model's error before any place is known


@dataclass(frozen=True)
class Step:
    """What is to be explained."""

    response: Response
    change: Complexes
    noise: Floats  # its covariance, whatever caused it
    swing: Floats  # more, from a fault's swing, which is as uncertain as the model's errors
    gain_sigma: Floats  # (channels,): of each one's own step
    errors: Errors
    likelihood: Likelihood
    size_sigma: float = 0.0  # the share by which the PMUs' filters may have made it too large or too small

    @cached_property
    def linear(self) -> Complexes:
        return self.response.network.channels.to_linear(self.change)

    @cached_property
    def _rotation(self) -> Floats:
        return reals(1j * (self.response.network.channels.standing + self.linear))

    def whitener(self, errors: Floats | float = 0.0, scale: float = 1.0) -> Whitener:
        return Whitener(self.noise + scale**2 * (self.swing + errors), self._rotation, self.likelihood.power)

    def rough_errors(self, sigma: float) -> Floats:
        """The model's errors, taken as a share of each channel's step."""
        return np.diag(proportional_variances(self.response.network.channels, self.linear, sigma, sigma / 2))

    @cached_property
    def roughly(self) -> Whitener:
        return self.whitener(self.rough_errors(ROUGH_SIGMA))

    def with_gain_errors(self, covariance: Floats) -> "Step":
        """With errors that are shares of the step itself, and what they do to its size taken apart.

        Else they could stand in for the whole step, and any small cause would fit.
        """
        step = reals(self.linear)
        white = Whitener(self.noise + covariance + self.rough_errors(ROUGH_SIGMA), self._rotation, 1.0)
        gauge = white.solve(step[None])[0]
        gauge /= gauge @ step + 1e-300
        across = np.eye(len(step)) - np.outer(step, gauge)
        size_sigma = math.sqrt(max(gauge @ covariance @ gauge, 0.0))
        return replace(self, noise=self.noise + across @ covariance @ across.T, size_sigma=size_sigma)

    def errors_of(self, moved: Complexes, patterns: Complexes, own: Ints) -> ModelErrors:
        return model_errors(self.response, moved, patterns, own, self.gain_sigma, self.errors)

    def turned(self, patterns: Complexes) -> Floats:
        """(..., 2 channels): the linear change, had the whole grid turned as each of the patterns says."""
        channels = self.response.network.channels
        turn_rad = channels.common_angle(1j * np.angle(1 + patterns) - self.change)
        return reals(channels.to_linear(self.change, turn_rad))

    def without_pattern(self) -> float:
        """The log-likelihood of no lasting cause."""
        fits = [self.likelihood.of_residual(self.whitener(scale=scale), reals(self.linear)) for scale in SCALES]
        return log_total(log_scale_priors(np.array(1.0), self.errors.scale) + fits)

    def at_channels(self, hypothesis: Hypothesis) -> Cause:
        spread = reals(np.array(hypothesis.spread))
        fit = self.likelihood.of_residual(self.whitener(spread.T @ spread), reals(self.linear - hypothesis.mean))
        return Cause(hypothesis.kind, math.log(hypothesis.prior + 1e-300) + fit, device=hypothesis.device)

    def port_patterns(self, ports: Ints) -> Floats:
        """(places, 2 ports, 2 channels): of a real and of an imaginary unit current into each.

        The first port of each two is taken less the second. A branch with a long detour stands for a huge current into
        one end and out of the other, and the difference would otherwise be lost in rounding.
        """
        units = self.response.unit(ports)
        units[:, :-1:2] -= units[:, 1::2]
        return self.response.both_ways(units).reshape(len(ports), 2 * ports.shape[1], -1)


@dataclass(frozen=True)
class Fit:
    family: Family
    log_weights: Floats  # (places, hypotheses)
    currents: Complexes  # (places, hypotheses, ports)

    @cached_property
    def place_weights(self) -> Floats:
        return log_totals(self.log_weights)

    def best_currents(self, places: Ints) -> Complexes:
        """Those of the best kind of cause. Among its forms the priors have most say, as this fit is rough."""
        weights = self.log_weights[places]
        kinds = np.array([each.kind for each in self.family.hypotheses])
        kinds[kinds == Kind.UNEXPLAINED] = Kind.LINE  # an unknown current is what a line with large errors looks like
        best = (weights + LINE_MARGIN * (kinds == Kind.LINE)).argmax(axis=1)
        priors = self.family.priors[places] * (kinds == kinds[best, None])
        with np.errstate(divide="ignore"):
            promise = QUICK_TRUST * weights + (1 - QUICK_TRUST) * np.log(priors)
        chosen = promise.argmax(axis=1)
        # A closing's size is only roughly known, so a fit to a wrong model shrinks it, and its errors with it.
        is_closing = (kinds[chosen] == Kind.CLOSING)[:, None]
        expected = self.family.currents[places, (priors == priors.max(axis=1, keepdims=True)).argmax(axis=1), 0]
        fitted = self.currents[places, chosen]
        agrees = (fitted * expected.conj()).real.sum(axis=1, keepdims=True) > 0  # or else their mean could be nothing
        return np.asarray(np.where(is_closing, np.where(agrees, (expected + fitted) / 2, expected), fitted))


def fit_together(step: Step, family: Family, white: Whitener, target: Floats) -> Fit:
    """Every place with the one covariance."""
    patterns = step.port_patterns(family.ports)
    moving = patterns.any(axis=2)
    vectors = np.zeros((len(family), 1 + patterns.shape[1], len(target)))
    vectors[:, 0], vectors[:, 1:][moving] = white(target), white(patterns[moving])
    grams = (vectors @ vectors.swapaxes(1, 2))[None]
    weights, currents = _fit(family, np.arange(len(family)), grams, step.likelihood)
    return Fit(family, weights[0] - white.log_scale, currents[0])


def _fit(family: Family, places: Ints, grams: Floats, likelihood: Likelihood) -> tuple[Floats, Complexes]:
    """The log weights (variants, places, hypotheses) but for ½ ln det C, and the best currents."""
    priors = family.priors[places]
    squares, log_volumes = np.zeros((2, len(grams), *priors.shape))
    fitted = np.zeros((*squares.shape, family.ports.shape[1]), np.complex128)
    size = max(grams.shape[-1], family.currents.shape[2])
    work = np.zeros((3, size, size))
    integrate_spreads(grams.copy(), family.currents[places], priors > 0, squares, log_volumes, fitted, work)
    with np.errstate(divide="ignore"):
        return likelihood.of_squares(squares, log_volumes) + np.log(priors), fitted


def fit_in_full(step: Step, chosen: list[tuple[Fit, Ints]]) -> list[list[Cause]]:
    """For each family, a cause of each kind at each of its chosen places, and one of each kind for all the others.

    The quick fit tells how large the model's errors would be at each place. The likelihood is summed over the scale of
    those errors, and over a gross one.
    """
    response, splits = step.response, np.cumsum([len(places) for _, places in chosen])
    width = max(quick.family.ports.shape[1] for quick, _ in chosen)
    ports = np.full((splits[-1], width), response.network.idle_port)
    rough = np.zeros(ports.shape, np.complex128)
    own = np.full((len(ports), max(quick.family.branches.shape[1] for quick, _ in chosen)), -1)
    rows = np.split(np.arange(splits[-1]), splits[:-1])
    for (quick, places), at in zip(chosen, rows, strict=True):
        count, branches = quick.family.ports.shape[1], quick.family.branches[places]
        ports[at, :count], rough[at, :count] = quick.family.ports[places], quick.best_currents(places)
        own[at, : branches.shape[1]] = branches
    patterns = response.pattern(ports, rough)
    vectors = np.concatenate([step.turned(patterns)[:, None], step.port_patterns(ports)], axis=1)
    errors = step.errors_of(response.network.response(ports, rough), patterns, own)
    grams, logs = _grams(step, vectors, reals(patterns), errors)
    return [
        _causes(step, quick, places, grams[:, :, at], logs[:, :, at])
        for (quick, places), at in zip(chosen, rows, strict=True)
    ]


def _grams(step: Step, vectors: Floats, patterns: Floats, errors: ModelErrors) -> tuple[Floats, Floats]:
    """(scales, 1 + gross, places, ...): the inner products of the whitened `vectors`, and the log of their weight.

    What the Gaussian errors do along the pattern itself is a change in its size, which each hypothesis has a spread
    for. It is taken out of them. Else they could stand in for the pattern, and any hypothesis there would fit.
    """
    gauges = step.roughly.solve(patterns)
    gauges /= np.sum(gauges * patterns, axis=1, keepdims=True) + 1e-300
    none = np.zeros_like(patterns[:, None])
    errors = errors._replace(
        gross=np.concatenate([none, errors.gross], 1), gross_odds=np.insert(errors.gross_odds, 0, 1.0, axis=1)
    )
    count, tried = vectors.shape[1], np.empty((min(1 + GROSS_TRIED, errors.gross.shape[1]), len(vectors)), np.int64)
    whitened = np.empty((len(SCALES), len(vectors), count + len(tried), vectors.shape[2]))
    log_scales = np.empty((len(SCALES), 1, len(vectors)))
    for at, (columns, pattern, gauge) in enumerate(zip(errors.gaussian, patterns, gauges, strict=True)):
        covariance = columns.T @ columns
        covariance.flat[:: len(covariance) + 1] += errors.independent[at]
        shared = covariance @ gauge
        cross = np.outer(pattern, shared - pattern * (gauge @ shared) / 2)
        covariance -= cross + cross.T
        whites = [step.whitener(covariance, scale) for scale in SCALES]
        beside = whites[1](np.vstack([vectors[at, 0], pattern, errors.gross[at]]))
        tried[:, at] = _likeliest_gross(step, beside, errors.gross_odds[at])
        both = np.vstack([vectors[at], errors.gross[at, tried[:, at]]])
        whitened[:, at], log_scales[:, 0, at] = [white(both) for white in whites], [white.log_scale for white in whites]

    gross = whitened[:, :, count:, None].swapaxes(1, 2)
    odds = np.take_along_axis(errors.gross_odds.T, tried, axis=0)
    left = whitened[:, None, :, :count] - np.eye(count)[0, :, None] * gross
    shared, widening = (
        step.errors.gross * left @ gross.swapaxes(3, 4),
        1 + step.errors.gross**2 * (gross**2).sum(axis=(3, 4)),
    )
    grams = left @ left.swapaxes(3, 4) - shared * shared.swapaxes(3, 4) / widening[..., None, None]
    log_priors = np.log(odds / odds.sum(axis=0))
    return grams, log_priors - log_scales - np.log(widening) / 2


def _likeliest_gross(step: Step, whitened: Floats, odds: Floats) -> Ints:
    """None, and those that would explain most beside the pattern. `whitened` is the step, the pattern and each."""
    pattern = whitened[1]
    whitened = whitened - np.outer(whitened @ pattern / (pattern @ pattern + 1e-300), pattern)
    left, gross = whitened[0] - whitened[2:], step.errors.gross * whitened[2:]
    widening = 1 + (gross**2).sum(axis=1)
    squares = (left**2).sum(axis=1) - (left * gross).sum(axis=1) ** 2 / widening
    promise = step.likelihood.of_squares(squares, np.log(widening) / 2) + np.log(odds)
    promise[0] = np.inf
    return largest_first(promise, 1 + GROSS_TRIED)


def _causes(step: Step, quick: Fit, places: Ints, grams: Floats, logs: Floats) -> list[Cause]:
    response, family, channels = step.response, quick.family, step.response.network.channels
    ports, every = family.ports[places], np.arange(len(places))
    weights, currents = _fit(family, places, grams.reshape(-1, *grams.shape[2:]), step.likelihood)
    shares = np.ones(weights.shape[1:]) * [each.error_factor for each in family.hypotheses]
    if not step.swing.any():  # the errors are then all in proportion to the response, which differs among hypotheses
        each = np.concatenate([quick.best_currents(places)[:, None], currents[logs.shape[1]]], axis=1)
        sizes = np.linalg.norm(channels.remove_common_angle(each @ response.network.transfer_impedance[ports]), axis=2)
        shares *= sizes[:, 1:] / (sizes[:, :1] + 1e-300)
    weights += (logs[..., None] + log_scale_priors(shares, step.errors.scale)[:, None]).reshape(weights.shape)

    totals, fitted = [], []
    for own in family.columns.values():
        of_kind = weights[:, :, own].swapaxes(0, 1).reshape(len(places), -1)
        variant, column = np.divmod(of_kind.argmax(axis=1), len(own))
        totals.append(log_totals(of_kind).tolist())
        fitted.append(currents[variant, every, own[column]])
    linear = response.pattern(ports, np.array(fitted))
    turn = np.exp(-1j * channels.common_angle(1j * np.angle(1 + linear) - step.change))
    predicted = channels.from_linear((channels.standing + linear) * turn - channels.standing)
    found = []
    forms = np.logaddexp.reduce(weights, axis=0)
    sides = np.array([[each.open_end == side for each in family.hypotheses] for side in (FROM, TO)])
    for at, place in enumerate(places.tolist()):
        element, bus = family.element(place), int(response.network.port_bus[ports[at, 0]])
        for row, kind in enumerate(family.columns):
            if math.isfinite(totals[row][at]):
                own = family.columns[kind]
                one_end = tuple((sides[:, own] @ np.exp(forms[at, own] - totals[row][at])).tolist())
                form = Fitted(
                    response.network, ports[at], fitted[row][at], predicted[row, at], bool(family.equipment), one_end
                )
                found.append(Cause(kind, totals[row][at], element, bus, fitted=form))
    return found + _left_out(quick, places, log_totals(np.array(totals).T))


def _left_out(quick: Fit, places: Ints, full: Floats) -> list[Cause]:
    """For each kind, the weight of all the other places. The full fit would do for them what it did for these."""
    family = quick.family
    place = family.branches if family.branches.size else family.ports
    others = quick.log_weights[~(place[:, None] == place[places]).all(axis=2).any(axis=1)]
    if not len(others):
        return []
    shift = float(np.median(full - quick.place_weights[places]))
    others = others + np.minimum(shift, np.median(full) - log_totals(others))[:, None]  # they were behind these
    columns = log_totals(others.T)
    totals = {kind: log_total(columns[own]) for kind, own in quick.family.columns.items()}
    return [Cause(kind, total) for kind, total in totals.items() if math.isfinite(total)]
