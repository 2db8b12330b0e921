"""Finds the lines whose status is wrong, and the channels that are, from one set of standing readings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, softmax

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.grid import Grid
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.network.idle_meters import IdleMeters
from detector.network.islanding import Separation
from detector.network.linearisation import Linearisation, linearised
from detector.network.state_estimate import StateEstimate
from detector.parameters.standing import Staleness
from detector.parameters.whole import Parameters
from detector.threads import Steps

NO_FIT = np.linalg.LinAlgError, RuntimeError  # the second is a singular Jacobian
OUTLIER_SIGMAS = 5.0  # a reading that the others predict worse is more likely wrong than not
MOST_WRONG = 0.3  # of the readings. With a larger share the rest cannot outvote them, and nothing is concluded
PLAUSIBLE_PU = 0.2  # a voltage further from the model's is in another unit
PLAUSIBLE_RAD = math.radians(80)  # an angle further from the model's has the wrong phase or polarity
MOST_ROUNDS = 40  # of one search, each of which finds a wrong status or a wrong reading
TRIED_SHARE = 0.3  # a line with this share of a wrong reading's log odds is given a full fit first
REFITS = 6  # the most branches that get a full fit in place of one another
RIVAL_LIKENESS = 0.7  # the least cosine between the signatures of a line and of a rival that gets such a fit


@dataclass(frozen=True)
class Findings:
    index: Ints  # the channels that were used
    in_service: Bools  # the likeliest switching
    # For each branch that was found with the other status, it and the others that would explain the readings as well,
    # best first.
    found: dict[int, dict[int, float]]
    sure: set[int]  # those of `found` that may be named. Parallel circuits count together
    status_doubt: Floats  # (branches,): the probability that `in_service` is wrong about each
    volts: Complexes
    currents: Complexes  # (branches, 2)
    current_sigma_pu: Floats
    loads_pu: Complexes
    outliers: Bools  # (index,)
    gains: Complexes  # (index,): each reading over its estimate


def usual_doubt(grid: Grid, in_service: Bools, staleness: Staleness) -> Floats:
    """(branches,): the chance that a case is wrong about each, with no measurement. An equivalent has no status."""
    return np.where(in_service, staleness.open_share, staleness.closed_share) * ~grid.branches.is_equivalent


def uncompared(line: int) -> dict[int, float]:
    """The shares of a line that has been found, until it is compared with its rivals: as likely as not."""
    return {line: 0.5}


def search(
    channels: Channels,
    index: Ints,
    readings: Complexes,
    in_service: Bools,
    doubt: Floats,
    parameters: Parameters,
    earlier: Mapping[int, dict[int, float]] | None = None,
    separation: Separation | None = None,
    alarmed: Collection[int] = (),
) -> Steps[Findings | None]:
    """It yields between the fits, so that a caller can spread them over frames. None if the model does not fit.

    `readings` are per unit, NaN where there is none. `doubt` is the prior chance that `in_service` is wrong about each
    branch. It starts from the `found` of an `earlier` search, and compares lines with their rivals again only if those
    change. `separation` is that of the channels at `index`. No one PMU can show that an `alarmed` line is closed.
    """
    try:
        state = _Search(channels, index, readings, in_service, doubt, earlier or {}, separation, alarmed, parameters)
        before = set(state.found)
        for line in before:
            yield
            state.keep_if_needed(line)
        yield from state.open_radials()
        yield from state.extend()
        unchanged = before if state.found.keys() == before else set()
        compared = {line for line in unchanged if state.found[line] != uncompared(line)}
        while lines := state.found.keys() - compared:
            compared |= lines
            for line in sorted(lines):
                yield from state.compare_with_rivals(line)
            yield from state.extend()
        yield from state.weigh_doubted()
        return state.findings()
    except NO_FIT:
        return None


def fit_without_outliers(
    channels: Channels, index: Ints, readings: Complexes, in_service: Bools, parameters: Parameters
) -> Steps[tuple[StateEstimate, Bools]]:
    """The estimate for a switching that is not questioned, and the channels that do not fit it. May raise `NO_FIT`."""
    state = _Search(channels, index, readings, in_service, np.zeros(len(in_service)), {}, None, (), parameters)
    yield from state.extend()
    if state.misfits():
        raise np.linalg.LinAlgError("too many readings do not fit")
    return state.estimate, state.outliers()


class _Search:
    """The likeliest switching so far, and the moves that may better it. To flip a branch is to change its status."""

    def __init__(
        self,
        channels: Channels,
        index: Ints,
        readings: Complexes,
        in_service: Bools,
        doubt: Floats,
        earlier: Mapping[int, dict[int, float]],
        separation: Separation | None,
        alarmed: Collection[int],
        parameters: Parameters,
    ) -> None:
        self._channels = channels
        self._index = index
        self._alarmed = alarmed
        self._parameters = parameters
        self._needed = parameters.policy.alarm
        self._separation = separation or Separation.unknown(len(index))
        self._readings = readings = np.where(self._separation.adrift, np.nan, readings)
        self._is_current = is_current = channels.is_current[index]
        self._idle = IdleMeters(channels, index, readings, parameters.instruments)
        branch, every = channels.branch[index], np.arange(len(in_service))
        not_idle = np.isfinite(readings) & ~self._idle.among
        flowing = np.isin(every, branch[is_current & not_idle])
        loaded = np.isin(every, branch[self._idle.loaded])
        self._priors: Floats = logit(doubt)
        self._closed_by_meter = np.flatnonzero(loaded & ~in_service & (doubt > 0)).tolist()
        self._closed = in_service | (loaded & (doubt > 0))
        # A small current may be a meter's error, so it does not overrule what a breaker says.
        self._priors[loaded | (flowing & in_service & (self._priors < 0))] = -np.inf
        self._offered = not_idle & (~is_current | self._closed[branch])
        self._used = np.repeat(self._offered, 2) & _plausible(channels, index, readings)
        self._radials = self._model(()).topology.radial_tree
        self._weighed: dict[int, float] = {}  # the chance that each doubted branch is to be flipped
        self.found = {line: each for line, each in earlier.items() if self._priors[line] > -np.inf}
        if (estimate := self._try(self.found)) is None:
            self.found, estimate = {}, self._fit(())
        self.estimate = estimate

    def _model(self, flipped: Collection[int]) -> Linearisation:
        switching = self._closed.copy()
        switching[list(flipped)] ^= True
        return linearised(self._channels, self._index, switching, self._parameters)

    def _fit(self, flipped: Collection[int]) -> StateEstimate:
        model = self._model(flipped)
        used = self._used & np.repeat(model.active[self._channels.bus[self._index]], 2)
        return StateEstimate(model, self._readings, used, self._idle.charging_pu(model.grid.branches.in_service))

    def _try(self, flipped: Collection[int]) -> StateEstimate | None:
        try:
            return self._fit(flipped)
        except NO_FIT:
            return None

    def _odds(self, line: int, flipped: StateEstimate | None, kept: StateEstimate, power: float = 1.0) -> float:
        """The log odds of flipping it, from the full fits of both. `power` tempers the evidence of the fits."""
        if flipped is None:
            return -math.inf
        buses = self._channels.bus[self._index]
        cut_off = kept.model.active[buses].astype(np.int64) - flipped.model.active[buses]
        odds = self._priors[line] + self._separation.log_odds @ cut_off
        if line in self._idle:
            odds += self._idle.evidence(kept)[line] * (1 if self._closed[line] else -1)
        if (flipped.used == kept.used).all():  # or else the two are not of the same readings
            odds += power * (flipped.log_evidence - kept.log_evidence - self._best_pmu(line, flipped, kept))
        return float(odds)

    def _best_pmu(self, line: int, flipped: StateEstimate, kept: StateEstimate) -> float:
        """For an alarmed line, the most evidence that any one PMU gives. Its clock may have slipped."""
        devices = self._channels.device[self._index]
        pmus = (np.flatnonzero(devices == each) for each in np.unique(devices) if line in self._alarmed)
        return max((flipped.log_predictive(each) - kept.log_predictive(each) for each in pmus), default=0.0)

    def _chances(self, fits: Mapping[int, StateEstimate | None], kept: StateEstimate) -> dict[int, float]:
        """The calibrated chance of each of some flips that exclude one another, best first. The rest is for none."""
        power = self._parameters.staleness.evidence_power
        odds = {line: self._odds(line, fit, kept, power) for line, fit in fits.items()}
        ranked = sorted(odds, key=lambda line: -odds[line])
        return dict(zip(ranked, softmax([*(odds[line] for line in ranked), 0.0]).tolist(), strict=False))

    def _quick_odds(self, estimate: StateEstimate) -> Floats:
        """(branches,): the log odds of flipping each that `estimate` has not flipped, by the quick test."""
        model, closed = estimate.model, estimate.model.grid.branches.in_service
        at, odds = model.status_tests.branches, np.minimum(self._priors, 0.0)
        idle = self._idle.evidence(estimate)[at] * np.where(closed[at], 1, -1)
        odds[at] = self._priors[at] + idle + estimate.switching_evidence
        between_islands = ~closed & ~model.active[model.grid.branches.ends].all(axis=1)
        return np.where(model.topology.radial_tree.radial | between_islands | (closed != self._closed), -np.inf, odds)

    def keep_if_needed(self, line: int) -> None:
        kept = self._try(self.found.keys() - {line})
        if kept is not None and self._odds(line, self.estimate, kept) < 0:
            self.estimate = kept
            del self.found[line]

    def open_radials(self) -> Steps[None]:
        """A voltage that is dead or slips may have been cut off by any of the radial branches that lead to it."""
        for bus in self._channels.bus[self._index[self._separation.log_odds > 0]].tolist():
            fits: dict[int, StateEstimate | None] = {}
            for line in self._radials.path(bus) if self.estimate.model.active[bus] else ():
                if self._priors[line] > -np.inf:
                    yield
                    fits[line] = self._try([*self.found, line])
            shares = self._chances(fits, self.estimate)
            if sum(shares.values()) >= self._needed:
                best = next(iter(shares))
                self.found[best], self.estimate = shares, fits[best] or self.estimate

    def extend(self) -> Steps[None]:
        """Each round takes the likeliest of: one more status is wrong, one more reading is, and nothing more."""
        tried = np.zeros(len(self._closed), np.bool_)
        for _ in range(MOST_ROUNDS + int((self._priors >= 0).sum())):
            yield
            odds, sigmas = self._quick_odds(self.estimate), self.estimate.outlier_sigmas()
            best = int(np.where(tried, -np.inf, odds).argmax())
            wrong = (sigmas.max() ** 2 - OUTLIER_SIGMAS**2) / 2
            if not tried[best] and odds[best] > max(TRIED_SHARE * wrong, 0):
                trial, tried[best] = self._try([*self.found, best]), True
                if trial is None:
                    continue
                # The odds that other lines lose by this flip were those of their being the wrong one instead.
                lost = (np.exp((odds - odds[best]).clip(max=0)) * (odds > self._quick_odds(trial))).sum()
                if self._odds(best, trial, self.estimate) + np.log(lost) > max(wrong, 0) + logit(self._needed):
                    self.found[best], self.estimate, tried[:] = uncompared(best), trial, False
            elif wrong > 0:
                worst = int(sigmas.argmax())
                self._used[[worst, worst ^ 1] if self._is_current[worst // 2] else worst] = False
                self.estimate, tried[:] = self._fit(self.found), False
            else:
                return

    def compare_with_rivals(self, line: int) -> Steps[None]:
        """The quick test cannot tell the lines of one corridor apart, so those that look most alike get a full fit.

        The best takes the line's place. If none is likelier than not, it was only standing in for another.
        """
        if self._radials.radial[line]:  # `open_radials` has compared it
            return
        others = self.found.keys() - {line}
        yield
        if (kept := self._try(others)) is None:
            return
        fits: dict[int, StateEstimate | None] = {line: self.estimate}
        if line not in self._idle:
            testable = kept.model.status_tests.branches
            likeness = kept.likeness(line) * ((self._priors[testable] > -np.inf) & ~np.isin(testable, list(others)))
            best = largest_first(likeness, REFITS + 1)
            for rival in testable[best[likeness[best] > RIVAL_LIKENESS]].tolist():
                if rival != line:
                    yield
                    fits[rival] = self._try([*others, rival])
        del self.found[line]
        if np.logaddexp.reduce([self._odds(each, fit, kept) for each, fit in fits.items()]) < 0:
            self.estimate = kept
            return
        shares = self._chances(fits, kept)
        winner = next(iter(shares))
        self.found[winner], self.estimate = shares, fits[winner] or kept

    def weigh_doubted(self) -> Steps[None]:
        """A full fit for each branch that is alarmed, or was as likely wrong as right, however little it is seen."""
        for line in sorted({*self._alarmed, *np.flatnonzero(self._priors >= 0).tolist()}):
            yield
            if (other := self._try(self.found.keys() ^ {line})) is None:
                self._weighed[line] = float(line in self.found)
                continue
            flipped, kept = (self.estimate, other) if line in self.found else (other, self.estimate)
            self._weighed[line] = chance = self._chances({line: flipped}, kept)[line]
            self.found.pop(line, None)
            self.estimate = kept
            if chance >= self._needed:
                self.found[line], self.estimate = {line: chance}, flipped

    def misfits(self) -> bool:
        return bool((self._offered & ~self._used[1::2]).sum() > MOST_WRONG * self._offered.sum())

    def outliers(self) -> Bools:
        return np.asarray(self._offered & ~(self._used[::2] & self._used[1::2]))

    def findings(self) -> Findings | None:
        channels, index, estimate = self._channels, self._index, self.estimate
        if self.misfits():
            return None
        status_doubt = expit(self._quick_odds(estimate))
        status_doubt[list(self._weighed)] = list(self._weighed.values())
        for shares in self.found.values():
            status_doubt[list(shares)] = np.maximum(status_doubt[list(shares)], list(shares.values()))
        status_doubt[list(self.found)] = [1 - shares[line] for line, shares in self.found.items()]
        volts, currents = estimate.model.volts(estimate.state), estimate.currents()
        at_meters = currents[channels.branch[index], channels.end[index]]
        expected = np.where(self._is_current, at_meters, volts[channels.bus[index]])
        found = self.found | {line: {line: 1.0} for line in self._closed_by_meter}
        return Findings(
            index,
            estimate.model.grid.branches.in_service,
            found,
            {line for line, shares in found.items() if _pair_share(channels.grid, line, shares) >= self._needed},
            status_doubt,
            volts,
            currents,
            np.sqrt(estimate.flow_variances.sum(axis=0)),
            estimate.model.loads(estimate.deviations),
            self.outliers(),
            estimate.readings / np.where(expected == 0, 1, expected),
        )


def _plausible(channels: Channels, index: Ints, readings: Complexes) -> Bools:
    """(2 channels,): false for a magnitude in another unit, and for an angle or a current that no power flow gives."""
    is_current, model = channels.is_current[index], channels.grid.buses.voltage_pu[channels.bus[index]]
    size = np.abs(np.abs(readings / model) - 1) < PLAUSIBLE_PU
    bolted = np.abs(channels.weights[index]).max(axis=1) / CURRENT_SCALE_PU
    possible = ~is_current | (np.abs(readings) < bolted)
    apart = np.nan_to_num(np.sign(readings / model)) * ~is_current
    possible &= is_current | (np.abs(np.angle(apart * apart.sum().conjugate())) < PLAUSIBLE_RAD)
    return np.column_stack([possible & (is_current | size), possible]).ravel()


def _pair_share(grid: Grid, line: int, shares: Mapping[int, float]) -> float:
    """That of the line and the circuits in parallel with it."""
    ends = np.sort(grid.branches.ends[[line, *shares]])
    return float((ends[1:] == ends[0]).all(axis=1) @ list(shares.values()))
