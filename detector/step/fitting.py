"""How well one cause, or none, fits a step."""

import math

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.step.causes import Place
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
    fitters = [_Fitter(lens, place) for place in places if place.causes]
    fits = [fitter.fit([roughly], step.change) for fitter in fitters]
    order = np.argsort([-weights.max() for weights, _ in fits], kind="stable").tolist()
    lines = [at for at in order if len(fitters[at].place.switched) == 1 and fitters[at].place.causes[0].kind == "line"]
    buses = [at for at in order if not fitters[at].place.switched]
    hopeless = max((weights.max() for weights, _ in fits), default=0.0) - HOPELESS * (TAIL_FREEDOM + len(noise)) / 2
    return [
        item
        for at, (fitter, (weights, fitted)) in enumerate(zip(fitters, fits, strict=True))
        if weights.max() > hopeless or at in lines[:3] or at in buses[:1]
        for item in _with_care(lens, step, fitter, fitted[0, weights.argmax()], noise, aftermath)
    ]


class _Fitter:
    def __init__(self, lens: Lens, place: Place) -> None:
        self.place, self.rows, depth = place, lens.rows[place.ports], max(len(cause.spread) for cause in place.causes)
        self._currents = np.zeros((len(place.causes), 1 + depth, len(place.ports)), np.complex128)
        for table, cause in zip(self._currents, place.causes, strict=True):
            table[0], table[1 : 1 + len(cause.spread)] = cause.mean, cause.spread
        self._patterns = reals(self._currents @ self.rows)
        self._log_priors = np.log([cause.prior for cause in place.causes])
        self._least = LEAST_SHARE * np.abs(self._currents[:, 0]).max(axis=-1)

    def fit(self, whiteners: list[Whitener], change: Complexes) -> tuple[Floats, Complexes]:
        """The log weights (whiteners, causes), and the fitted currents (whiteners, causes, ports)."""
        vectors, currents = self._patterns.copy(), self._currents
        vectors[:, 0] = reals(np.expm1(change)) - vectors[:, 0]
        whitened = np.array([white(vectors) for white in whiteners])
        evidence, factors = log_evidence(whitened[:, :, 0], whitened[:, :, 1:])
        evidence += self._log_priors - np.array([[white.log_scale] for white in whiteners])
        fitted = currents[:, 0] + (factors[:, :, None, :] @ currents[:, 1:])[:, :, 0]
        return evidence - VANISHED * (np.abs(fitted).max(axis=-1) < self._least), fitted


def _with_care(
    lens: Lens, step: Step, fitter: _Fitter, rough: Complexes, noise: Floats, aftermath: Floats
) -> list[Explanation]:
    """The rough currents tell how large the model's errors would be under this cause, and how the whole grid turned.

    Those errors alone can soak up a step that nothing else fits. So a line must also beat them without its pattern.
    """
    place, rows = fitter.place, fitter.rows
    change = step.change + 1j * middle(np.angle(1 + rough @ rows) - step.change.imag)
    error = lens.model_error(lens.response(place.ports, rough), step.unseen_s, place.switched) + aftermath
    whiteners = [Whitener(noise + scale**2 * error) for scale in ERROR_SCALES]
    weights, currents = fitter.fit(whiteners, change)
    weights += LOG_SCALE_WEIGHTS[:, None]

    found, kinds = [], np.array([cause.kind for cause in place.causes])
    if prior := place.rival_prior:
        found.append(Explanation("unexplained", at_any_scale(step, whiteners) + math.log(prior)))
    for kind in dict.fromkeys(kinds.tolist()):
        mine = np.where(kinds == kind, weights, -np.inf)
        scale, best = np.unravel_index(mine.argmax(), mine.shape)
        current, branches = currents[scale, best], place.causes[best].branches
        predicted = np.log(1 + current @ rows + 1e-12)
        predicted -= 1j * middle(predicted.imag - step.change.imag)
        total = float(mine.max() + np.log(np.exp(mine - mine.max()).sum()))
        found.append(
            Explanation(kind, total, branches, int(place.ports[0]), None, current, predicted, place.ports, lens)
        )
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
