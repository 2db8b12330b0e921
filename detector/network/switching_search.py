"""Finds the lines that are open in the field and the channels that are wrong, from one set of standing readings."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.measurements.channels import Channels
from detector.network.linearisation import linearised
from detector.network.state_estimate import StateEstimate
from detector.parameters import Buffering, Tracking


@dataclass(frozen=True)
class Findings:
    index: Ints  # the channels that were used
    in_service: Bools  # the likeliest switching
    # For each branch that was found open, it and the others that would explain the readings as well, best first.
    found_open: dict[int, dict[int, float]]
    open_probability: Floats  # (branches,): of those that `in_service` has closed
    volts: Complexes
    currents: Complexes  # (branches, 2)
    current_sigma_pu: Floats
    loads_pu: Complexes
    outliers: Bools  # (index,)
    gains: Complexes  # (index,): each reading over its estimate

    def is_reported(self, branch: int, ends: Ints) -> bool:
        """Whether one of `found_open` is sure enough to be named. Parallel circuits count together."""
        pair, shares = set(ends[branch].tolist()), self.found_open[branch]
        return sum(share for other, share in shares.items() if set(ends[other].tolist()) == pair) >= Tracking.reported


def search(
    channels: Channels, index: Ints, readings: Complexes, in_service: Bools, known: Bools
) -> Generator[None, None, Findings | None]:
    """It yields between the fits, so that a caller can spread them over frames. None if the model does not fit.

    `readings` are per unit, NaN where there is none. The status of the `known` branches is not questioned.
    Each round takes the likeliest of: one more line is open, one more reading is wrong, and nothing more.
    """
    is_current, branch = channels.is_current[index], channels.branch[index]
    idle = is_current & (np.abs(readings) < Tracking.idle_current_pu)
    flowing = np.zeros(len(in_service), np.bool_)
    flowing[branch[is_current & (np.abs(readings) >= Tracking.idle_current_pu)]] = True
    in_service = in_service | (flowing & ~known)
    offered = np.isfinite(readings) & ~idle & (~is_current | in_service[branch])
    used = np.repeat(offered, 2) & _plausible(channels, index, readings)
    found: dict[int, dict[int, float]] = {}
    tried = np.zeros(len(in_service), np.bool_)

    def fit(switching: Bools) -> StateEstimate:
        model = linearised(channels, tuple(index.tolist()), switching.tobytes())
        return StateEstimate(model, readings, used & np.repeat(model.active[channels.bus[index]], 2))

    try:
        estimate = fit(in_service)
        odds, variances = _log_odds(estimate, branch[idle], known | flowing)
        for _ in range(Tracking.rounds):
            yield
            sigmas, best = estimate.outlier_sigmas(), int(np.where(tried, -np.inf, odds).argmax())
            wrong = (sigmas.max() ** 2 - Tracking.outlier_sigmas**2) / 2
            if not tried[best] and odds[best] > max(Tracking.tried_share * wrong, 0):
                trial, tried[best] = fit(in_service & (np.arange(len(in_service)) != best)), True
                exact = (
                    _prior_odds(estimate, variances, branch[idle])[best] + trial.log_evidence - estimate.log_evidence
                )
                after, variances_after = _log_odds(trial, branch[idle], known | flowing)
                if sum((shares := _shares(odds, after, best, exact, wrong)).values()) >= Tracking.followed:
                    found[best], estimate, in_service = shares, trial, trial.model.grid.branches.in_service
                    odds, variances, tried[:] = after, variances_after, False
            elif wrong > 0:
                worst = int(sigmas.argmax())
                used[[worst, worst ^ 1] if is_current[worst // 2] else worst] = False
                estimate, tried[:] = fit(in_service), False
                odds, variances = _log_odds(estimate, branch[idle], known | flowing)
            else:
                break
        for line in [line for line in found if line not in branch[idle]]:
            # It was chosen while other lines were still wrong. With those right, its rivals get a full fit too.
            closed = in_service | (np.arange(len(in_service)) == line)
            without = fit(closed)
            quick = _log_odds(without, branch[idle], known | flowing)[0]
            rivals = np.flatnonzero(quick > np.maximum(odds + Tracking.rival_drop, quick[line] - Tracking.refit_within))
            fits = {line: estimate}
            for rival in [each for each in rivals[largest_first(quick[rivals])].tolist() if each != line][
                : Tracking.refits
            ]:
                yield
                fits[rival] = fit(closed & (np.arange(len(closed)) != rival))
            for each, trial in fits.items():
                quick[each] = math.log(Tracking.open_share) + trial.log_evidence - without.log_evidence
            best = max(fits, key=quick.__getitem__)
            estimate, in_service = fits[best], fits[best].model.grid.branches.in_service
            odds, variances = _log_odds(estimate, branch[idle], known | flowing)
            del found[line]
            found[best] = _shares(quick, odds, best, quick[best], -math.inf)
            yield
    except (np.linalg.LinAlgError, RuntimeError):  # the second is a singular Jacobian
        return None
    outliers = offered & ~(used[::2] & used[1::2])
    misplaced = offered & ~used[1::2]
    if misplaced.sum() > Tracking.most_outliers * offered.sum():
        return None
    open_probability = expit(odds)
    volts, currents = estimate.model.volts(estimate.state), estimate.currents()
    expected = np.where(is_current, currents[branch, channels.end[index]], volts[channels.bus[index]])
    sigma, loads = np.sqrt(variances.sum(axis=0)), estimate.model.loads(estimate.deviations)
    gains = estimate.readings / np.where(expected == 0, 1, expected)
    return Findings(index, in_service, found, open_probability, volts, currents, sigma, loads, outliers, gains)


def _plausible(channels: Channels, index: Ints, readings: Complexes) -> Bools:
    """(2 channels,): false for a magnitude in another unit, and for an angle or a current that no power flow gives."""
    is_current, model = channels.is_current[index], channels.grid.buses.voltage_pu[channels.bus[index]]
    size = np.abs(np.abs(readings / model) - 1) < Tracking.plausible_magnitude
    bolted = np.abs(channels.weights[index]).max(axis=1) / Buffering.current_scale_pu
    possible = ~is_current | (np.abs(readings) < bolted)
    apart = np.nan_to_num(np.sign(readings / model)) * ~is_current
    possible &= is_current | (np.abs(np.angle(apart * apart.sum().conjugate())) < Tracking.plausible_angle_rad)
    return np.column_stack([possible & (is_current | size), possible]).ravel()


def _prior_odds(estimate: StateEstimate, variances: Floats, idle: Ints) -> Floats:
    """(branches,): the log odds of being open. A meter that reads nothing leaves two other ways to explain it."""
    odds = np.full(variances.shape[1], math.log(Tracking.open_share))
    variance = variances.sum(axis=0)[idle] + Tracking.idle_current_pu**2
    by_chance = Tracking.idle_current_pu**2 / variance * np.exp(-(np.abs(estimate.currents()[idle, 0]) ** 2) / variance)
    dead_meters = Tracking.dead_meter_share ** np.bincount(idle, minlength=len(odds))[idle]
    odds[idle] -= np.log(dead_meters + by_chance)
    return odds


def _log_odds(estimate: StateEstimate, idle: Ints, refused: Bools) -> tuple[Floats, Floats]:
    """Of each closed branch being open instead, and the variances of the flows."""
    variances, model = estimate.flow_variances(), estimate.model
    odds = _prior_odds(estimate, variances, idle)
    odds[model.testable] += estimate.opening_evidence(variances[0])
    untested = ~np.isin(np.arange(len(odds)), model.testable)
    odds[untested] = math.log(Tracking.open_share)
    return np.where(
        refused | model.topology.radial_tree.radial | ~model.grid.branches.in_service, -np.inf, odds
    ), variances


def _shares(before: Floats, after: Floats, best: int, exact: float, wrong_reading: float) -> dict[int, float]:
    """The probability of `best` and of its rivals, which are the branches whose evidence went when it was opened."""
    rivals = np.flatnonzero(before > np.maximum(after + Tracking.rival_drop, before[best] - Tracking.rival_within))
    weights = np.where(rivals == best, exact, before[rivals] - before[best] + exact)
    total = np.logaddexp.reduce([0.0, wrong_reading, *weights])
    shares = zip(rivals.tolist(), np.exp(weights - total).tolist(), strict=True)
    return dict(sorted(shares, key=lambda pair: (pair[0] != best, -pair[1])))
