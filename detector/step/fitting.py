"""Scores hypotheses against a step: many places with one covariance, and then the best each with its own."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.arrays import Complexes, Floats, Ints, log_total, reals, row_lengths
from detector.network.sensitivity import Sensitivity
from detector.parameters import ModelUncertainty, Screening
from detector.step.covariance import model_errors, proportional_errors
from detector.step.hypothesis import Family, Hypothesis, Kind, ScoredHypothesis
from detector.step.likelihood import Whitener, log_evidence, log_scale_priors

_BOTH_WAYS = np.array([[1], [1j]])


@dataclass(frozen=True)
class Step:
    """What is to be explained."""

    sensitivity: Sensitivity
    change: Complexes
    noise: Floats  # its covariance, whatever caused it
    added: Floats  # more, that scales with the model's errors
    unseen_s: float
    independent: float = 1.0  # the share of its dimensions that count as separate evidence

    def whitener(self, errors: Floats | float = 0.0, scale: float = 1.0) -> Whitener:
        channels = self.sensitivity.channels
        rotation = reals(1j * (channels.standing + channels.to_linear(self.change)))
        return Whitener(self.noise + scale**2 * (self.added + errors), rotation)

    @cached_property
    def roughly(self) -> Whitener:
        """With the model's errors taken as a share of each channel's step."""
        channels = self.sensitivity.channels
        return self.whitener(proportional_errors(channels, channels.to_linear(self.change), Screening.quick_sigmas))

    def turned(self, patterns: Complexes) -> Floats:
        """(..., 2 channels): the linear change, had the whole grid turned as each of the patterns says."""
        channels = self.sensitivity.channels
        turn_rad = channels.common_angle(1j * np.angle(1 + patterns) - self.change)
        return reals(channels.to_linear(self.change, turn_rad))

    def without_pattern(self) -> float:
        """The log-likelihood of no lasting cause, over the scales that the added covariance may have."""
        change = self.turned(0 * self.change)
        fits = np.array([self.whitener(scale=scale).log_likelihood(change) for scale in ModelUncertainty.scales])
        return log_total(log_scale_priors(np.ones(len(fits))) + self.independent * fits)


@dataclass(frozen=True)
class Fit:
    family: Family
    log_weights: Floats  # (places, hypotheses)
    currents: Complexes  # (places, hypotheses, ports)

    @cached_property
    def place_weights(self) -> Floats:
        return _log_totals(self.log_weights)

    def best_currents(self, places: Ints) -> Complexes:
        return np.asarray(self.currents[places, self.log_weights[places].argmax(axis=1)])


def port_patterns(sensitivity: Sensitivity, ports: Ints) -> Floats:
    """(..., 2 ports, 2 channels): of a real and of an imaginary unit current into each."""
    both = reals(sensitivity.transfer_impedance[ports][..., None, :] * _BOTH_WAYS)
    return both.reshape(*ports.shape[:-1], -1, both.shape[-1])


def score_at_channels(hypothesis: Hypothesis, step: Step) -> ScoredHypothesis:
    spread, residual = (
        reals(np.array(hypothesis.spread)),
        step.sensitivity.channels.to_linear(step.change) - hypothesis.mean,
    )
    fit = step.independent * step.whitener(spread.T @ spread).log_likelihood(reals(residual))
    return ScoredHypothesis(hypothesis.kind, math.log(hypothesis.prior + 1e-300) + fit, device=hypothesis.device)


def fit_together(step: Step, family: Family, white: Whitener, target: Floats) -> Fit:
    """Every place with the one covariance."""
    distinct, place = np.unique(family.ports, return_inverse=True)
    rows = white(port_patterns(step.sensitivity, distinct[:, None]))[place.reshape(family.ports.shape)]
    rows, target = rows.reshape(len(family), -1, len(target)), white(target)
    vectors = np.concatenate([np.broadcast_to(target, (len(family), 1, len(target))), rows], axis=1)
    weights, currents = _fit(family, np.arange(len(family)), _gram(vectors), step)
    return Fit(family, weights - step.independent * white.log_scale, currents)


def _gram(vectors: Floats) -> Floats:
    """The inner products of the step and of the ports' patterns, (..., 1 + 2 ports, d).

    The first port of each two is taken less the second. A branch with a long detour stands for a huge current into one
    end and out of the other, and the difference would otherwise be lost in rounding.
    """
    vectors = vectors.copy()
    for first in range(1, vectors.shape[-2] - 2, 4):
        vectors[..., first : first + 2, :] -= vectors[..., first + 2 : first + 4, :]
    return np.asarray(vectors @ vectors.swapaxes(-1, -2))


def _fit(family: Family, places: Ints, gram: Floats, step: Step) -> tuple[Floats, Complexes]:
    """`gram` is (..., places, 1 + 2 ports, 1 + 2 ports): as `_gram` gives it."""
    priors = family.priors[places]
    place, column = np.nonzero(priors > 0)
    currents, mix = family.currents[places[place], column], family.mixtures[places[place], column]
    evidence, factors = log_evidence(
        mix @ gram[..., place, :, :] @ mix.swapaxes(1, 2), 2 * len(step.change), step.independent
    )
    weights = np.full((*gram.shape[:-3], *priors.shape), -np.inf)
    fitted = np.zeros((*weights.shape, currents.shape[-1]), np.complex128)
    weights[..., place, column] = evidence + np.log(priors[place, column])
    fitted[..., place, column, :] = currents[:, 0] + np.einsum(
        "...hs,hsp->...hp", factors, reals(currents[:, 1:])
    ).view(np.complex128)
    return weights, fitted


def score_in_full(step: Step, quick: Fit, places: Ints) -> list[ScoredHypothesis]:
    """One for each kind at each of the places. The quick fit tells how large the model's errors would be there.

    What those errors do along the pattern itself is a change in its size, which each hypothesis has a spread for.
    It is taken out of them. Else they could stand in for the pattern, and any hypothesis there would fit.
    """
    sensitivity, family, scales = step.sensitivity, quick.family, ModelUncertainty.scales
    ports, rough = family.ports[places], quick.best_currents(places)
    patterns = sensitivity.pattern(ports, rough)
    vectors = np.concatenate([step.turned(patterns)[:, None], port_patterns(sensitivity, ports)], axis=1)
    grams = np.empty((len(scales), len(places), vectors.shape[1], vectors.shape[1]))
    log_scales = np.empty(grams.shape[:2])
    errors = model_errors(
        sensitivity, sensitivity.response(ports, rough), patterns, step.unseen_s, family.branches[places]
    )
    along = reals(patterns)
    gauges = step.roughly.solve(along)
    gauges /= np.sum(gauges * along, axis=1, keepdims=True) + 1e-300
    for at, error in enumerate(errors):
        shared = error @ gauges[at]
        cross = np.outer(along[at], shared - along[at] * (gauges[at] @ shared) / 2)
        error -= cross + cross.T
        for row, scale in enumerate(scales):
            white = step.whitener(error, scale)
            grams[row, at], log_scales[row, at] = _gram(white(vectors[at])), white.log_scale
    weights, currents = _fit(family, places, grams, step)
    channels, shares = sensitivity.channels, np.ones(weights.shape)
    if not step.added.any():  # the errors are then all in proportion to the response, which differs among hypotheses
        seen = channels.remove_common_angle(currents @ sensitivity.transfer_impedance[ports])
        shares = np.linalg.norm(seen, axis=-1) / (row_lengths(channels.remove_common_angle(patterns))[:, None] + 1e-300)
    shares *= [each.error_factor for each in family.hypotheses]
    weights += log_scale_priors(shares) - step.independent * log_scales[..., None]
    found: list[ScoredHypothesis] = []
    every = np.arange(len(places))
    for kind, own in _columns(family).items():
        of_kind = weights[:, :, own].swapaxes(0, 1).reshape(len(places), -1)
        scale, column = np.divmod(of_kind.argmax(axis=1), len(own))
        fitted, totals = currents[scale, every, own[column]], np.logaddexp.reduce(of_kind, axis=1)
        linear = sensitivity.pattern(ports, fitted)
        turn = np.exp(-1j * channels.common_angle(1j * np.angle(1 + linear) - step.change))
        predicted = channels.from_linear((channels.standing + linear) * turn - channels.standing)
        for at in np.flatnonzero(np.isfinite(totals)).tolist():
            where = tuple(family.branches[places[at]].tolist()), int(sensitivity.port_bus[ports[at, 0]]), None
            found.append(
                ScoredHypothesis(kind, float(totals[at]), *where, fitted[at], predicted[at], ports[at], sensitivity)
            )
    return found


def left_out(quick: Fit, places: Ints, full: list[ScoredHypothesis]) -> list[ScoredHypothesis]:
    """For each kind, the weight of all the other places. It bears the same ratio to theirs as in the quick fit."""
    others = np.delete(quick.log_weights, places, axis=0)
    if not len(others):
        return []
    shift = log_total([each.log_weight for each in full if each.sensitivity]) - log_total(quick.log_weights[places])
    columns = _log_totals(others.T)
    totals = {kind: log_total(columns[own]) for kind, own in _columns(quick.family).items()}
    return [ScoredHypothesis(kind, float(total + shift)) for kind, total in totals.items() if math.isfinite(total)]


def _log_totals(logs: Floats) -> Floats:
    """`log_total` of each row."""
    top = np.maximum(logs.max(axis=1, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top[:, 0] + np.log(np.exp(logs - top).sum(axis=1)))


def _columns(family: Family) -> dict[Kind, Ints]:
    kinds = [each.kind for each in family.hypotheses]
    return {kind: np.flatnonzero([each is kind for each in kinds]) for kind in dict.fromkeys(kinds)}
