"""How well one cause, or none, fits a step."""

import math
from itertools import accumulate, compress, pairwise

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.step.causes import Place
from detector.step.doubt import model_errors
from detector.step.evidence import TAIL_FREEDOM, Explanation, Whitener, log_evidence
from detector.step.lens import Lens
from detector.step.measure import Step, level, middle, reals

# The model may be better or worse than assumed: factors on its errors, and their weights.
ERROR_SCALES, LOG_SCALE_WEIGHTS = (0.4, 1.0, 2.5), np.log([0.35, 0.45, 0.2])
HOPELESS = math.log(6)  # a rough fit that leaves six times the best one's squares
# A cause that fits only by shrinking to under this share of its expected size did not happen. With heavy tails it
# could otherwise win on the model errors that it brings along.
LEAST_SHARE, VANISHED = 0.02, 1e3
RESTLESS = 2.5  # times the doubt that the speed before the step leaves
SHAKEN_S = 0.03  # after a fault, the rotors may be this much of their new speed from where they seem to have been
SENSOR_SHARE, SWING_SHARE, UNEXPLAINED_SHARE = 0.5, 0.1, 0.01


def fit_places(lens: Lens, step: Step, places: list[Place], noise: Floats, aftermath: Floats) -> list[Explanation]:
    """One explanation for each kind of cause at each place, but for places that a rough fit shows to be hopeless."""
    own = np.abs(step.change) ** 2
    roughly = Whitener(noise + aftermath + np.diag(np.repeat(0.01 * own + 0.0025 * own.mean(), 2)))
    if not (places := [place for place in places if place.causes]):
        return []
    table = _Table(lens, places)
    weights, fitted = table.fit(roughly(table.vectors(step.change)), roughly.log_scale)
    best = np.array([span.start + weights[span].argmax() for span in table.spans])
    order = np.argsort(-weights[best], kind="stable").tolist()
    lines = [at for at in order if len(places[at].switched) == 1 and places[at].causes[0].kind == "line"]
    buses = [at for at in order if not places[at].switched]
    hopeful = weights[best] > weights.max() - HOPELESS * (TAIL_FREEDOM + len(noise)) / 2
    hopeful[lines[:3] + buses[:1]] = True
    if not hopeful.any():
        raise np.linalg.LinAlgError("no cause has a finite weight")
    kept = _Table(lens, list(compress(places, hopeful)))
    return _with_care(lens, step, kept, fitted[best[hopeful], : kept.ports.shape[1]], noise, aftermath)


class _Table:
    """The causes of many places, one below the other, and padded with zeros to the same ports and spreads."""

    def __init__(self, lens: Lens, places: list[Place]) -> None:
        causes = [cause for place in places for cause in place.causes]
        self.ports = np.zeros((len(places), max(len(place.ports) for place in places)), np.int64)
        for row, place in zip(self.ports, places, strict=True):
            row[: len(place.ports)] = place.ports
        depth = 1 + max(len(cause.spread) for cause in causes)
        self._currents = np.zeros((len(causes), depth, self.ports.shape[1]), np.complex128)
        for own, cause in zip(self._currents, causes, strict=True):
            own[: 1 + len(cause.spread), : len(cause.mean)] = cause.mean, *cause.spread
        counts = [len(place.causes) for place in places]
        self.places, self.owner = places, np.repeat(np.arange(len(places)), counts)
        self.spans = [slice(start, end) for start, end in pairwise(accumulate(counts, initial=0))]
        self.rows = lens.rows[self.ports]  # (places, ports, sensors)
        self._patterns = reals(self._currents @ self.rows[self.owner])
        self._log_priors = np.log([cause.prior for cause in causes])

    def vectors(self, change: Complexes) -> Floats:
        """(causes, 1 + spreads, d): what each cause's mean leaves of the change, then the patterns of its spreads."""
        vectors = self._patterns.copy()
        vectors[:, 0] = reals(np.expm1(change)) - vectors[:, 0]
        return vectors

    def fit(self, whitened: Floats, log_scales: Floats | float) -> tuple[Floats, Complexes]:
        """From the whitened `vectors`, the log weights (..., causes) and the fitted currents (..., causes, ports)."""
        evidence, factors = log_evidence(whitened[..., 0, :], whitened[..., 1:, :])
        mean = self._currents[:, 0]
        fitted = mean + (factors[..., None] * self._currents[:, 1:]).sum(axis=-2)
        vanished = np.abs(fitted).max(axis=-1) < LEAST_SHARE * np.abs(mean).max(axis=-1)
        return evidence + self._log_priors - log_scales - VANISHED * vanished, fitted


def _with_care(
    lens: Lens, step: Step, table: _Table, rough: Complexes, noise: Floats, aftermath: Floats
) -> list[Explanation]:
    """Each place's rough currents tell how large the model's errors would be, and how the whole grid turned.

    Those errors alone can soak up a step that nothing else fits. So a line must also beat them without its pattern.
    """
    places, scales = table.places, len(ERROR_SCALES)
    change = step.change + 1j * middle(np.angle(1 + (rough[:, None] @ table.rows)[:, 0]) - step.change.imag)
    vectors, unchanged = table.vectors(change[table.owner]), reals(step.change)
    whitened, alone = np.empty((scales, *vectors.shape)), np.empty((scales, len(places), len(noise)))
    log_scales, responses = np.empty((scales, len(places))), lens.response(table.ports, rough)
    for at, error in enumerate(model_errors(lens, responses, step.unseen_s, [place.switched for place in places])):
        span, error = table.spans[at], error + aftermath
        together = np.vstack([unchanged, vectors[span].reshape(-1, len(noise))])
        for row, scale in enumerate(ERROR_SCALES):
            white = Whitener(noise + scale**2 * error)
            done, log_scales[row, at] = white(together), white.log_scale
            alone[row, at], whitened[row, span] = done[0], done[1:].reshape(-1, *vectors.shape[1:])
    log_scales -= LOG_SCALE_WEIGHTS[:, None]
    weights, currents = table.fit(whitened, log_scales[:, table.owner])
    rivals = np.logaddexp.reduce(log_evidence(alone)[0] - log_scales).tolist()

    # Each cause at its best scale.
    currents = currents[weights.argmax(axis=0), np.arange(len(vectors))]
    predicted = np.log(1 + (currents[:, None] @ table.rows[table.owner])[:, 0] + 1e-12)
    predicted -= 1j * middle(predicted.imag - step.change.imag)
    peaks, totals, found = weights.max(axis=0).tolist(), np.logaddexp.reduce(weights), []
    for place, span, rival in zip(places, table.spans, rivals, strict=True):
        if place.rival_prior:
            found.append(Explanation("unexplained", rival + math.log(place.rival_prior)))
        kinds: dict[str, list[int]] = {}
        for at, cause in enumerate(place.causes, span.start):
            kinds.setdefault(cause.kind, []).append(at)
        for kind, own in kinds.items():
            best, total = max(own, key=peaks.__getitem__), float(np.logaddexp.reduce(totals[own]))
            where = place.causes[best - span.start].branches, int(place.ports[0]), None
            fit = currents[best, : len(place.ports)], predicted[best]
            found.append(Explanation(kind, total, *where, *fit, place.ports, lens))
    return found


def restless_rotors(lens: Lens, step: Step) -> Floats:
    """A grid that was already swinging may turn in ways that its last seconds do not show. This is their covariance."""
    energy = RESTLESS**2 * float(step.drifts[0] @ step.drifts[0])
    if step.excursion is not None:
        energy += SHAKEN_S**2 * float(np.sum(step.swerve.imag**2))
    return _shaped(lens.largest(1j * lens.doubtful_pu * lens.volts), energy)


def _shaped(patterns: Complexes, energy: float) -> Floats:
    columns = reals(level(patterns))
    return np.asarray(columns.T @ columns * (energy / max(float((columns**2).sum()), 1e-300)))


def plain_fit(step: Step, covariance: Floats) -> float:
    return Whitener(covariance).log_likelihood(reals(step.change))


def at_any_scale(step: Step, whiteners: list[Whitener]) -> float:
    """The log-likelihood of the step with no pattern, given a whitener for each of `ERROR_SCALES`."""
    fits = [white.log_likelihood(reals(step.change)) for white in whiteners]
    return float(np.logaddexp.reduce(LOG_SCALE_WEIGHTS + fits))


def without_pattern(lens: Lens, step: Step, noise: Floats, devices: Ints) -> list[Explanation]:
    """A bad sensor, a bad clock, the machines' own motion, and none of these."""
    found, own = [], np.abs(step.change) ** 2
    sigmas = (reals(step.change) ** 2 / np.diag(noise)).reshape(-1, 2).sum(axis=1)
    share = SENSOR_SHARE / len(set(devices.tolist())) / 2
    for device in list(dict.fromkeys(devices[np.argsort(-sigmas)].tolist()))[:3]:
        mine = devices == device
        # Its size is not known to within a factor of a hundred or so, which costs the 4 below.
        variance, turn = own[mine].max() + 1e-12, reals(1j * mine)
        for kind, added in (("sensor", np.diag(np.repeat(mine, 2))), ("clock", np.outer(turn, turn))):
            found.append(
                Explanation(kind, plain_fit(step, noise + variance * added) + math.log(share / 4), device=device)
            )
    # Several clocks may be wrong at once, which leaves every magnitude as it was.
    angles = np.diag(reals(1j * own))
    found.append(Explanation("unexplained", plain_fit(step, noise + angles) + math.log(UNEXPLAINED_SHARE) - len(own)))

    rotors = lens.largest(1j * lens.network.machine_pu * lens.volts)
    swing = _loose_fit(step, noise, np.vstack([rotors, 0.3j * rotors]), 0.003) + math.log(SWING_SHARE)
    return [*found, Explanation("swing", swing), none_of_these(lens, step, noise)]


def none_of_these(lens: Lens, step: Step, noise: Floats) -> Explanation:
    anywhere = lens.largest(np.ones(len(lens.volts), np.complex128))
    fit = _loose_fit(step, noise, np.vstack([anywhere, 1j * anywhere]), 0.1)
    return Explanation("unexplained", fit + math.log(UNEXPLAINED_SHARE))


def _loose_fit(step: Step, noise: Floats, patterns: Complexes, loose: float) -> float:
    """Any mix of the patterns that is as large as the step. The 4 is the cost of not knowing that size."""
    own = np.abs(step.change) ** 2
    shape = _shaped(patterns, float(own.sum())) + np.diag(np.repeat(loose * (own + own.mean()), 2))
    return plain_fit(step, noise + shape) - math.log(4)
