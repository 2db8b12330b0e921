"""Scores hypotheses against an observation."""

import math
from itertools import accumulate, compress, pairwise

import numpy as np

from detector.arrays import Complexes, Floats, largest_first, median_rows, reals
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, ModelUncertainty, Screening
from detector.step.covariance import model_errors, proportional_errors
from detector.step.hypothesis import Hypothesis, HypothesisGroup, Kind, ScoredHypothesis
from detector.step.likelihood import Whitener, log_evidence
from detector.step.observation import Observation


def score_at_sensors(hypothesis: Hypothesis, observation: Observation, noise: Floats) -> ScoredHypothesis:
    spread = reals(np.array(hypothesis.spread))
    fit = Whitener(noise + spread.T @ spread).log_likelihood(reals(observation.change - hypothesis.mean))
    return ScoredHypothesis(hypothesis.kind, hypothesis.log_prior + fit, device=hypothesis.device)


def at_any_scale(observation: Observation, noise: Floats, error: Floats) -> float:
    """The log-likelihood of the step with no pattern, over the scales that the covariance `error` may have."""
    change = reals(observation.change)
    fits = [Whitener(noise + scale**2 * error).log_likelihood(change) for scale in ModelUncertainty.scales]
    return float(np.logaddexp.reduce(np.log(ModelUncertainty.scale_weights) + fits))


def score_groups(
    sensitivity: Sensitivity, observation: Observation, groups: list[HypothesisGroup], noise: Floats, added: Floats
) -> list[ScoredHypothesis]:
    """One for each kind in each group, but for groups that a rough fit shows to be hopeless.

    `added` is a covariance that scales with the model's errors.
    """
    roughly = Whitener(noise + added + proportional_errors(observation.change, Screening.rough_sigmas))
    if not (groups := [group for group in groups if group.hypotheses]):
        return []
    table = _Table(sensitivity, groups)
    weights, fitted = table.fit(roughly(table.vectors(observation.change)), roughly.log_scale)
    best = np.array([span.start + weights[span].argmax() for span in table.spans])
    order = largest_first(weights[best]).tolist()
    lines = [at for at in order if len(groups[at].switched) == 1 and groups[at].hypotheses[0].kind is Kind.LINE]
    buses = [at for at in order if not groups[at].switched]
    margin = math.log(Screening.hopeless) * (ModelUncertainty.tail_freedom + len(noise)) / 2
    hopeful = weights[best] > weights.max() - margin
    hopeful[lines[: Screening.always_scored] + buses[:1]] = True
    if not hopeful.any():
        raise np.linalg.LinAlgError("no hypothesis has a finite weight")
    kept = _Table(sensitivity, list(compress(groups, hopeful)))
    return _score_in_full(sensitivity, observation, kept, fitted[best[hopeful], : kept.ports.shape[1]], noise, added)


class _Table:
    """The hypotheses of many groups, one below the other, and padded with zeros to the same ports and spreads."""

    def __init__(self, sensitivity: Sensitivity, groups: list[HypothesisGroup]) -> None:
        hypotheses = [each for group in groups for each in group.hypotheses]
        self.ports = np.zeros((len(groups), max(len(group.ports) for group in groups)), np.int64)
        for row, group in zip(self.ports, groups, strict=True):
            row[: len(group.ports)] = group.ports
        depth = 1 + max(len(each.spread) for each in hypotheses)
        self._currents = np.zeros((len(hypotheses), depth, self.ports.shape[1]), np.complex128)
        for own, each in zip(self._currents, hypotheses, strict=True):
            own[: 1 + len(each.spread), : len(each.mean)] = each.mean, *each.spread
        counts = [len(group.hypotheses) for group in groups]
        self.groups, self.owner = groups, np.repeat(np.arange(len(groups)), counts)
        self.spans = [slice(start, end) for start, end in pairwise(accumulate(counts, initial=0))]
        self.rows = sensitivity.transfer_impedance[self.ports]  # (groups, ports, sensors)
        self._patterns = reals(self._currents @ self.rows[self.owner])
        self._log_priors = np.array([each.log_prior for each in hypotheses])

    def vectors(self, change: Complexes) -> Floats:
        """(hypotheses, 1 + spreads, d): what each one's mean leaves of the change, then its spreads' patterns."""
        vectors = self._patterns.copy()
        vectors[:, 0] = reals(np.expm1(change)) - vectors[:, 0]
        return vectors

    def fit(self, whitened: Floats, log_scales: Floats | float) -> tuple[Floats, Complexes]:
        """From the whitened `vectors`, the log weights (..., hypotheses) and the fitted currents at their ports."""
        evidence, factors = log_evidence(whitened[..., 0, :], whitened[..., 1:, :])
        mean = self._currents[:, 0]
        fitted = mean + (factors[..., None] * self._currents[:, 1:]).sum(axis=-2)
        # With heavy tails, a cause that did not happen could win on the model errors that it brings along.
        vanished = np.abs(fitted).max(axis=-1) < Corrections.vanished_share * np.abs(mean).max(axis=-1)
        return evidence + self._log_priors - log_scales - Corrections.vanished * vanished, fitted


def _score_in_full(
    sensitivity: Sensitivity, observation: Observation, table: _Table, rough: Complexes, noise: Floats, added: Floats
) -> list[ScoredHypothesis]:
    """Each group's rough currents tell how large the model's errors would be, and how the whole grid turned.

    Those errors alone can soak up a step that nothing else fits. So a line must also beat them without its pattern.
    """
    groups, scales, measured = table.groups, ModelUncertainty.scales, observation.change
    change = measured + 1j * median_rows(np.angle(1 + (rough[:, None] @ table.rows)[:, 0]) - measured.imag)
    vectors, responses = table.vectors(change[table.owner]), sensitivity.response(table.ports, rough)
    whitened, alone = np.empty((len(scales), *vectors.shape)), np.empty((len(scales), len(groups), len(noise)))
    log_scales = np.empty((len(scales), len(groups)))
    errors = model_errors(sensitivity, responses, observation.unseen_s, [group.switched for group in groups])
    for at, error in enumerate(errors):
        span, error = table.spans[at], error + added
        together = np.vstack([reals(measured), vectors[span].reshape(-1, len(noise))])
        for row, scale in enumerate(scales):
            white = Whitener(noise + scale**2 * error)
            done, log_scales[row, at] = white(together), white.log_scale
            alone[row, at], whitened[row, span] = done[0], done[1:].reshape(-1, *vectors.shape[1:])
    log_scales -= np.log(ModelUncertainty.scale_weights)[:, None]
    weights, currents = table.fit(whitened, log_scales[:, table.owner])
    nulls = np.logaddexp.reduce(log_evidence(alone)[0] - log_scales).tolist()

    # Each hypothesis at its best scale.
    currents = currents[weights.argmax(axis=0), np.arange(len(vectors))]
    predicted = np.log(1 + (currents[:, None] @ table.rows[table.owner])[:, 0] + 1e-12)
    predicted -= 1j * median_rows(predicted.imag - measured.imag)
    peaks, totals, found = weights.max(axis=0).tolist(), np.logaddexp.reduce(weights), []
    for group, span, null in zip(groups, table.spans, nulls, strict=True):
        if group.null_prior:
            found.append(ScoredHypothesis(Kind.UNEXPLAINED, null + math.log(group.null_prior)))
        kinds: dict[Kind, list[int]] = {}
        for at, hypothesis in enumerate(group.hypotheses, span.start):
            kinds.setdefault(hypothesis.kind, []).append(at)
        for kind, own in kinds.items():
            best, total = max(own, key=peaks.__getitem__), float(np.logaddexp.reduce(totals[own]))
            where = group.hypotheses[best - span.start].branches, int(group.ports[0]), None
            fit = currents[best, : len(group.ports)], predicted[best]
            found.append(ScoredHypothesis(kind, total, *where, *fit, group.ports, sensitivity))
    return found
