"""Finds the lines whose status is wrong, and the channels that are, from one set of standing readings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.special import expit, logit

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid import Grid
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.network.idle_meters import IdleMeters
from detector.network.islanding import Separation
from detector.network.linearisation import Linearisation, linearised
from detector.network.state_estimate import REFITS, StateEstimate
from detector.parameters.standing import Staleness
from detector.parameters.whole import Parameters
from detector.threads import Steps

Key = TypeVar("Key")
Shares = dict[int, float]  # the chance that each of some branches is the one whose status is wrong, best first
LIKELY = 0.5  # the model follows what is likelier than not
NO_FIT = np.linalg.LinAlgError, RuntimeError  # the second is a singular Jacobian
OUTLIER_SIGMAS = 5.0  # a reading that the others predict worse is more likely wrong than not
MOST_WRONG = 0.3  # of the readings. With a larger share the rest cannot outvote them, and nothing is concluded
PLAUSIBLE_PU = 0.2  # a voltage further from the model's is in another unit
PLAUSIBLE_RAD = math.radians(80)  # an angle further from the model's has the wrong phase or polarity
MOST_ROUNDS = 40  # of one search, each of which finds a wrong status or a wrong reading
TRIED_SHARE = 0.3  # a line with this share of a wrong reading's log odds is given a full fit first


@dataclass(frozen=True)
class Findings:
    index: Ints  # the channels that were used
    in_service: Bools  # the likeliest switching
    found: dict[int, Shares]  # for each branch that was found with the other status, it and its rivals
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


def ranked(log_odds: Mapping[Key, float], rest: float = -math.inf) -> dict[Key, float]:
    """The chances of things that exclude one another, best first. `rest` is the log odds of its being none of them."""
    total = np.logaddexp.reduce([*log_odds.values(), rest])
    return {each: math.exp(log_odds[each] - total) for each in sorted(log_odds, key=lambda each: -log_odds[each])}


def uncompared(line: int) -> Shares:
    """The shares of a line that has been found, until it is compared with its rivals."""
    return {line: LIKELY}


class Search:
    """The likeliest switching so far, and the moves that may better it. To flip a branch is to change its status.

    `readings` are per unit, NaN where there is none. `doubt` is the prior chance that `in_service` is wrong about each
    branch. `separation` is that of the channels at `index`. No one PMU can show that an `alarmed` line is closed.
    Its work yields before each fit, so that a caller can spread the fits over frames.
    """

    estimate: StateEstimate  # with those of `_found` flipped

    def __init__(
        self,
        channels: Channels,
        index: Ints,
        readings: Complexes,
        in_service: Bools,
        doubt: Floats,
        parameters: Parameters,
        separation: Separation | None = None,
        alarmed: Collection[int] = (),
    ) -> None:
        self._channels = channels
        self._index = index
        self._alarmed = alarmed
        self._parameters = parameters
        self._separation = separation or Separation.unknown(len(index))
        self._readings = readings = np.where(self._separation.adrift, np.nan, readings)
        self._idle = IdleMeters(channels, index, readings, parameters.instruments)
        branch = channels.branch[index]
        not_idle = np.isfinite(readings) & ~self._idle.among
        flowing = np.isin(np.arange(len(doubt)), branch[not_idle])
        loaded = np.isin(np.arange(len(doubt)), branch[self._idle.loaded])
        self._closed_by_meter = loaded & ~in_service & (doubt > 0)
        self._closed = in_service | self._closed_by_meter
        # A small current may be a meter's error, so it does not overrule what a breaker says.
        self._priors: Floats = logit(doubt * ~(loaded | (flowing & in_service & (doubt < LIKELY))))
        self._offered = not_idle & (~channels.is_current[index] | self._closed[branch])
        self._used = np.repeat(self._offered, 2) & _plausible(channels, index, readings)
        self._found: dict[int, Shares] = {}

    @property
    def outliers(self) -> Bools:
        """(index,): the channels of which a part does not fit."""
        return np.asarray(self._offered & ~(self._used[::2] & self._used[1::2]))

    def findings(self, earlier: Mapping[int, Shares]) -> Steps[Findings | None]:
        """It starts from the `found` of an earlier search. None if no switching fits."""
        try:
            yield from self._find(earlier)
            weighed: Shares = {}
            for line in sorted({*self._alarmed, *np.flatnonzero(self._priors >= 0).tolist()}):
                weighed |= yield from self._choose(line, (), self._parameters.policy.alarm)
            return self._conclude(weighed)
        except NO_FIT:
            return None

    def start(self, earlier: Mapping[int, Shares]) -> None:
        """The first fit, with those lines flipped if it can be. May raise `NO_FIT`."""
        self._found = {line: shares for line, shares in earlier.items() if self._priors[line] > -np.inf}
        try:
            self.estimate = self.fit(self._found)
        except NO_FIT:
            self._found = {}
            self.estimate = self.fit(())

    def _find(self, earlier: Mapping[int, Shares]) -> Steps[None]:
        """Rivals are sought afresh only when the lines that are found have changed."""
        policy = self._parameters.policy
        self.start(earlier)
        for line, shares in list(self._found.items()):
            rivals = [rival for rival, share in shares.items() if share > policy.possible / REFITS]
            yield from self._choose(line, None if shares == uncompared(line) else rivals, LIKELY)
        # A voltage that is dead or slips may have been cut off by any of the radial branches that lead to it.
        for bus in self._channels.bus[self._index[self._separation.log_odds > 0]].tolist():
            if self.estimate.model.active[bus] and (path := self._model(()).topology.radial_tree.path(bus)):
                yield from self._choose(path[0], path, policy.alarm_at_once)
        yield from self.extend()
        compared = set(earlier) if self._found.keys() == earlier.keys() else set()
        while lines := self._found.keys() - compared:
            compared |= lines
            for line in sorted(lines):
                yield from self._choose(line, None, LIKELY)
            yield from self.extend()

    def _model(self, flipped: Collection[int]) -> Linearisation:
        switching = self._closed.copy()
        switching[list(flipped)] ^= True
        return linearised(self._channels, self._index, switching, self._parameters)

    def fit(self, flipped: Collection[int]) -> StateEstimate:
        """Of the readings that have not been found wrong. May raise `NO_FIT`."""
        model = self._model(flipped)
        used = self._used & np.repeat(model.active[self._channels.bus[self._index]], 2)
        return StateEstimate(model, self._readings, used, self._idle.charging_pu(model.grid.branches.in_service))

    def _try(self, flipped: set[int]) -> Steps[StateEstimate | None]:
        if flipped == self._found.keys():
            return self.estimate
        yield
        try:
            return self.fit(flipped)
        except NO_FIT:
            return None

    def _odds(self, line: int, flipped: StateEstimate | None, kept: StateEstimate) -> float:
        """The log odds of flipping it, from the full fits of both."""
        if flipped is None:
            return -math.inf
        buses = self._channels.bus[self._index]
        cut_off = kept.model.active[buses].astype(np.int64) - flipped.model.active[buses]
        odds = self._priors[line] + self._separation.log_odds @ cut_off + self._idle.evidence(kept)[line]
        if (flipped.used != kept.used).any():  # the two are not of the same readings
            return float(odds)
        devices = self._channels.device[self._index]
        pmus = (np.flatnonzero(devices == each) for each in np.unique(devices) if line in self._alarmed)
        best_pmu = max((flipped.log_predictive(each) - kept.log_predictive(each) for each in pmus), default=0.0)
        evidence = flipped.log_evidence - kept.log_evidence - best_pmu
        return float(odds + self._parameters.staleness.evidence_power * evidence)

    def _quick_odds(self, estimate: StateEstimate) -> Floats:
        """(branches,): the log odds of flipping each that `estimate` has not flipped, by the linear test."""
        model = estimate.model
        closed = model.grid.branches.in_service
        at = model.status_tests.branches
        odds = np.minimum(self._priors, 0.0)
        odds[at] = self._priors[at] + self._idle.evidence(estimate)[at] + estimate.switching_evidence
        between_islands = ~closed & ~model.active[model.grid.branches.ends].all(axis=1)
        return np.where(model.topology.radial_tree.radial | between_islands | (closed != self._closed), -np.inf, odds)

    def extend(self) -> Steps[None]:
        """Each round takes the likeliest of: one more status is wrong, one more reading is, and nothing more.

        Raises `NO_FIT` if too few readings are left to outvote the wrong ones.
        """
        tried = np.zeros(len(self._closed), np.bool_)
        for _ in range(MOST_ROUNDS + int((self._priors >= 0).sum())):
            yield
            odds = self._quick_odds(self.estimate)
            best = int(np.where(tried, -np.inf, odds).argmax())
            sigmas = self.estimate.outlier_sigmas()
            wrong = max(sigmas.max() ** 2 - OUTLIER_SIGMAS**2, 0.0) / 2
            if not tried[best] and odds[best] > TRIED_SHARE * wrong:
                tried[best] = True
                if trial := (yield from self._try({*self._found, best})):
                    # The odds that other lines lose by this flip were those of their being the wrong one instead.
                    lost = np.exp((odds - odds[best]).clip(max=0)) @ (odds > self._quick_odds(trial))
                    needed = self._parameters.staleness.evidence_power * wrong
                    if self._odds(best, trial, self.estimate) + np.log(lost) > needed:
                        self._take(uncompared(best), trial)
                        tried[:] = False
            elif wrong > 0:
                worst = int(sigmas.argmax())
                self._used[[worst, worst ^ 1] if self.estimate.model.is_current[worst // 2] else worst] = False
                self.estimate = self.fit(self._found)
                tried[:] = False
            else:
                break
        if (self._offered & ~self._used[1::2]).sum() > MOST_WRONG * self._offered.sum():
            raise np.linalg.LinAlgError("too many readings do not fit")

    def _take(self, shares: Shares, estimate: StateEstimate) -> None:
        self._found[next(iter(shares))] = shares
        self.estimate = estimate

    def _choose(self, line: int, rivals: Collection[int] | None, needed: float) -> Steps[Shares]:
        """Flips the likeliest of the line and its rivals, if their chances add up to `needed`, and otherwise none.

        The rivals are by default those that look most alike, as the linear test cannot tell a corridor's lines apart.
        """
        others = self._found.keys() - {line}
        if (kept := (yield from self._try(others))) is None:
            return {line: 1.0}
        if rivals is None:
            rivals = (line not in self._idle and kept.most_alike(line)) or self._found[line]
        fits = {}
        for each in sorted({line} | {rival for rival in rivals if self._priors[rival] > -np.inf} - others):
            fits[each] = yield from self._try(others | {each})
        shares = ranked({each: self._odds(each, fit, kept) for each, fit in fits.items()}, rest=0.0)
        self._found.pop(line, None)
        self.estimate = kept
        if sum(shares.values()) >= needed:
            self._take(shares, fits[next(iter(shares))] or kept)
        return shares

    def _conclude(self, weighed: Shares) -> Findings:
        channels = self._channels
        index = self._index
        estimate = self.estimate
        status_doubt = expit(self._quick_odds(estimate))
        status_doubt[list(weighed)] = list(weighed.values())
        for shares in self._found.values():
            status_doubt[list(shares)] = np.maximum(status_doubt[list(shares)], list(shares.values()))
        status_doubt[list(self._found)] = [1 - shares[line] for line, shares in self._found.items()]
        volts = estimate.model.volts(estimate.state)
        currents = estimate.currents()
        at_meters = currents[channels.branch[index], channels.end[index]]
        expected = np.where(estimate.model.is_current, at_meters, volts[channels.bus[index]])
        found = self._found | {line: {line: 1.0} for line in np.flatnonzero(self._closed_by_meter).tolist()}
        needed = self._parameters.policy.alarm_at_once
        return Findings(
            index,
            estimate.model.grid.branches.in_service,
            found,
            {line for line, shares in found.items() if _pair_share(channels.grid, line, shares) >= needed},
            status_doubt,
            volts,
            currents,
            np.sqrt(estimate.flow_variances.sum(axis=0)),
            estimate.model.loads(estimate.deviations),
            self.outliers,
            estimate.readings / np.where(expected == 0, 1, expected),
        )


def _plausible(channels: Channels, index: Ints, readings: Complexes) -> Bools:
    """(2 channels,): false for a magnitude in another unit, and for an angle or a current that no power flow gives."""
    is_current = channels.is_current[index]
    ratios = np.nan_to_num(readings / channels.grid.buses.voltage_pu[channels.bus[index]]) * ~is_current
    in_phase = np.abs(np.angle(ratios * np.sign(ratios).sum().conjugate())) < PLAUSIBLE_RAD
    bolted = np.abs(channels.weights[index]).max(axis=1) / CURRENT_SCALE_PU
    possible = np.where(is_current, np.abs(readings) < bolted, in_phase)
    return np.column_stack([possible & (is_current | (np.abs(np.abs(ratios) - 1) < PLAUSIBLE_PU)), possible]).ravel()


def _pair_share(grid: Grid, line: int, shares: Mapping[int, float]) -> float:
    """That of the line and the circuits in parallel with it."""
    ends = np.sort(grid.branches.ends[[line, *shares]])
    return float((ends[1:] == ends[0]).all(axis=1) @ list(shares.values()))
