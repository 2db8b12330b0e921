"""The posterior probability of each cause of a step."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from detector.arrays import Complexes, Floats, Ints
from detector.step import causes
from detector.step.causes import Outage, Place
from detector.step.evidence import log_evidence, whitener
from detector.step.fault import Fault
from detector.step.lens import Lens
from detector.step.measure import Step, reals
from detector.step.shortlist import shortlist

# The model may be better or worse than assumed: factors on its errors, and their weights.
ERROR_SCALES = ((0.4, 0.35), (1.0, 0.45), (2.5, 0.2))
SENSOR_SHARE, SWING_SHARE, UNEXPLAINED_SHARE = 0.5, 0.1, 0.01
RETURN_SHARE, QUICK_RETURN_SHARE, QUICK_RETURN_S = 0.3, 3.0, 2.0
CLOSING_SHARE = 0.03  # of all the branches that the model itself has open
EXPECTED_SHARE = 30.0  # of a branch that we were told would switch
# After a fault: a line opened, it cleared with nothing opened, and the factor on every other cause.
TRIP_AFTER_FAULT, CLEARED_FAULT, OTHER_AFTER_FAULT = 0.6, 0.35, 0.05
DARK_BY_CHANCE = 1e-6  # that a sensor dies at the very moment of a step that did not cut it off


@dataclass(frozen=True)
class Context:
    """What is known apart from the step itself."""

    time_s: float
    event_odds: float  # of a step on any one frame
    devices: Ints  # a label for each of the step's sensors
    watched_buses: Ints  # of every sensor in use
    dark_buses: Ints  # of the sensors that lost their voltage at the step
    outages: list[Outage]
    expected: set[int]
    witnessed: dict[int, float]  # by branch: how much likelier its measured current makes its opening


@dataclass(frozen=True)
class Explanation:
    kind: str
    log_weight: float
    branches: tuple[int, ...] = ()
    bus: int | None = None
    device: int | None = None
    currents: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))  # as fitted, into its ports
    predicted: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))  # ln V at the step's sensors
    probability: float = 0.0


def weigh(lens: Lens, step: Step, fault: Fault | None, context: Context) -> list[Explanation]:
    """Best first."""
    noise = step.covariance + step.drifts.T @ step.drifts
    aftermath = np.zeros_like(noise) if fault is None else fault.aftermath
    base = context.event_odds if fault is None else OTHER_AFTER_FAULT
    priors = _opening_priors(lens, fault, context)
    chosen = shortlist(lens, step, noise + aftermath, priors)
    places = [causes.opening(lens, branch, priors[branch]) for branch in chosen.branches.tolist()]
    places += [causes.at_bus(lens, bus) for bus in chosen.buses.tolist()]
    places += _closings(lens, fault, context)
    share = causes.PAIR_SHARE * (1 if fault is None else 5) / priors.sum()
    for one, other in chosen.pairs:
        # Two that meet at a bus often go together. Other pairs are a coincidence.
        meet = bool(set(lens.network.grid.branches.ends[one]) & set(lens.network.grid.branches.ends[other]))
        prior = share * (priors[one] + priors[other]) * (0.1 * meet + 0.5 / np.count_nonzero(priors))
        if place := causes.opening_together(lens, (one, other), prior):
            places.append(place)

    found = [item for place in places if place.causes for item in _at(lens, step, place, noise, aftermath)]
    found += _without_pattern(lens, step, noise, context.devices) if fault is None else []
    found = [replace(item, log_weight=item.log_weight + math.log(base)) for item in found]
    found.append(_no_step(step, noise, aftermath, fault))
    if len(context.dark_buses):
        cutting = lens.network.spurs.leading_to(context.dark_buses)
        if (
            any(item.kind == "nothing" and item.log_weight < max(x.log_weight for x in found) for item in found)
            or fault
        ):
            bonus = [
                -math.log(DARK_BY_CHANCE) * (item.kind == "line" and cutting[list(item.branches)].any())
                for item in found
            ]
            found = [replace(item, log_weight=item.log_weight + more) for item, more in zip(found, bonus, strict=True)]
    total = logsumexp([item.log_weight for item in found])
    found = [replace(item, probability=math.exp(item.log_weight - total)) for item in found]
    return sorted(found, key=lambda item: -item.log_weight)


def _opening_priors(lens: Lens, fault: Fault | None, context: Context) -> Floats:
    """A radial branch with no sensor beyond it is left to the injection at its bus, which it cannot be told from."""
    network, spurs = lens.network, lens.network.spurs
    possible = network.in_service & (~spurs.radial | spurs.leading_to(context.watched_buses))
    possible &= network.island[network.grid.branches.from_bus] == network.island[lens.sensor_buses[0]]
    priors = np.full(len(possible), causes.SHARES["line"] / max(1, np.count_nonzero(possible)))
    if fault is not None:
        priors = fault.on_branch * TRIP_AFTER_FAULT / OTHER_AFTER_FAULT
    priors[spurs.leading_to(context.dark_buses)] += 0.05 * priors.sum()
    for branch, factor in context.witnessed.items():
        priors[branch] *= factor
        possible[branch] |= network.in_service[branch] and factor > 1
    priors = priors * possible + 1e-300 * (not possible.any())
    expected = [branch for branch in context.expected if network.in_service[branch]]
    priors[expected] = EXPECTED_SHARE
    return priors


def _closings(lens: Lens, fault: Fault | None, context: Context) -> list[Place]:
    network, places = lens.network, []
    for outage in context.outages:
        share = QUICK_RETURN_SHARE if context.time_s - outage.opened_s < QUICK_RETURN_S else RETURN_SHARE
        share *= 1.0 if fault is None else 0.1
        share = EXPECTED_SHARE if outage.branch in context.expected else share
        places.append(causes.closing(lens, outage.branch, share, outage))
        places += [
            causes.undoing(lens, outage, other, share * p) for other, (p, _) in outage.others.items() if p > 0.02
        ]
    spare = np.setdiff1d(np.flatnonzero(~network.in_service), [outage.branch for outage in context.outages])
    nearest = spare[np.argsort(-np.abs(lens.across[spare]).max(axis=1), kind="stable")[:6]].tolist()
    for branch in sorted({*nearest, *context.expected.intersection(spare.tolist())}):
        share = EXPECTED_SHARE if branch in context.expected else CLOSING_SHARE / len(spare)
        places.append(causes.closing(lens, branch, share, None))
    return places


def _at(lens: Lens, step: Step, place: Place, noise: Floats, aftermath: Floats) -> list[Explanation]:
    """One explanation for each kind of cause at a place."""
    rows, depth = lens.rows[place.ports], max(len(cause.spread) for cause in place.causes)
    currents = np.zeros((len(place.causes), 1 + depth, len(place.ports)), np.complex128)
    for table, cause in zip(currents, place.causes, strict=True):
        table[0], table[1 : 1 + len(cause.spread)] = cause.mean, cause.spread
    patterns, log_priors = reals(currents @ rows), np.log([cause.prior for cause in place.causes])

    def fit(covariance: Floats, change: Complexes) -> tuple[Floats, Complexes]:
        white, log_scale = whitener(covariance)
        whitened = patterns @ white.T
        evidence, factors = log_evidence(white @ reals(np.expm1(change)) - whitened[:, 0], whitened[:, 1:])
        return evidence - log_scale + log_priors, currents[:, 0] + (factors[:, None, :] @ currents[:, 1:])[:, 0]

    # A rough fit tells how large the model's errors would be under this cause, and how the whole grid turned.
    own = np.abs(step.change) ** 2
    weights, fitted = fit(noise + aftermath + np.diag(np.repeat(0.01 * own + 0.0025 * own.mean(), 2)), step.change)
    rough = fitted[weights.argmax()]
    change = step.change + 1j * np.median(np.angle(1 + rough @ rows) - step.change.imag)
    error = lens.model_error(lens.response(place.ports, rough), step.unseen_s, place.switched) + aftermath
    fits = [fit(noise + scale**2 * error, change) for scale, _ in ERROR_SCALES]
    weights = np.array([each + math.log(weight) for (each, _), (_, weight) in zip(fits, ERROR_SCALES, strict=True)])

    found, kinds = [], np.array([cause.kind for cause in place.causes])
    for kind in dict.fromkeys(kinds.tolist()):
        mine = np.where(kinds == kind, weights, -np.inf)
        scale, best = np.unravel_index(mine.argmax(), mine.shape)
        current, branches = fits[scale][1][best], place.causes[best].branches
        predicted = np.log(1 + current @ rows + 1e-12)
        predicted -= 1j * np.median(predicted.imag - step.change.imag)
        total = float(mine.max() + np.log(np.exp(mine - mine.max()).sum()))
        found.append(Explanation(kind, total, branches, int(place.ports[0]), None, current, predicted))
    return found


def _plain(step: Step, covariance: Floats) -> float:
    white, log_scale = whitener(covariance)
    return float(log_evidence(white @ reals(step.change))[0]) - log_scale


def _no_step(step: Step, noise: Floats, aftermath: Floats, fault: Fault | None) -> Explanation:
    if fault is None:
        return Explanation("nothing", _plain(step, noise))
    weights = [_plain(step, noise + scale**2 * aftermath) + math.log(weight) for scale, weight in ERROR_SCALES]
    return Explanation("fault", float(logsumexp(weights)) + math.log(CLEARED_FAULT), bus=fault.bus)


def _without_pattern(lens: Lens, step: Step, noise: Floats, devices: Ints) -> list[Explanation]:
    """A bad sensor, a bad clock, the machines' own motion, and none of these."""
    found, own = [], np.abs(step.change) ** 2
    sigmas = (reals(step.change) ** 2 / np.diag(noise)).reshape(-1, 2).sum(axis=1)
    share = SENSOR_SHARE / len(set(devices.tolist())) / 2
    for device in list(dict.fromkeys(devices[np.argsort(-sigmas)].tolist()))[:3]:
        mine = devices == device
        # Its size is not known to within a factor of a hundred or so, which costs the 4 below.
        variance, turn = own[mine].max() + 1e-12, reals(1j * mine)
        for kind, added in (("sensor", np.diag(np.repeat(mine, 2))), ("clock", np.outer(turn, turn))):
            found.append(Explanation(kind, _plain(step, noise + variance * added) + math.log(share / 4), device=device))
    # Several clocks may be wrong at once, which leaves every magnitude as it was.
    angles = np.diag(reals(1j * own))
    found.append(Explanation("unexplained", _plain(step, noise + angles) + math.log(UNEXPLAINED_SHARE) - len(own)))

    rotors = lens.largest(1j * lens.network.machine_pu * lens.volts)
    anywhere = lens.largest(np.ones(len(lens.volts), np.complex128))
    for kind, share, columns, loose in (
        ("swing", SWING_SHARE, np.vstack([rotors, 0.3j * rotors]), 0.003),
        ("unexplained", UNEXPLAINED_SHARE, np.vstack([anywhere, 1j * anywhere]), 0.1),
    ):
        columns = reals(columns - 1j * np.median(columns.imag, axis=1, keepdims=True))
        shape = columns.T @ columns * (own.sum() / max(float((columns**2).sum()), 1e-300))
        shape += np.diag(np.repeat(loose * (own + own.mean()), 2))
        found.append(Explanation(kind, _plain(step, noise + shape) + math.log(share / 4)))
    return found
