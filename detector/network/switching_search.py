"""Finds the lines that are open in the field and the channels that are wrong, from one set of standing readings."""

import math
from collections.abc import Collection, Generator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.measurements.channels import Channels
from detector.network.idle_meters import IdleMeters
from detector.network.linearisation import linearised
from detector.network.state_estimate import StateEstimate
from detector.parameters import Buffering, Tracking

NO_FIT = np.linalg.LinAlgError, RuntimeError  # the second is a singular Jacobian


@dataclass(frozen=True)
class Findings:
    index: Ints  # the channels that were used
    in_service: Bools  # the likeliest switching
    # For each branch that was found open, it and the others that would explain the readings as well, best first.
    found_open: dict[int, dict[int, float]]
    status_doubt: Floats  # (branches,): the probability that `in_service` is wrong about each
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
    channels: Channels,
    index: Ints,
    readings: Complexes,
    in_service: Bools,
    known: Bools,
    earlier: Mapping[int, dict[int, float]] | None = None,
) -> Generator[None, None, Findings | None]:
    """It yields between the fits, so that a caller can spread them over frames. None if the model does not fit.

    `readings` are per unit, NaN where there is none. The status of the `known` branches is not questioned. It starts
    from the `found_open` of an `earlier` search, and compares lines with their rivals again only if those change.
    """
    try:
        state = _Search(channels, index, readings, in_service, known, earlier or {})
        before = set(state.found)
        for line in before:
            yield
            state.keep_if_needed(line)
        yield from state.extend()
        compared = before if state.found.keys() == before else set()
        for _ in range(Tracking.reviews):
            if not (lines := state.found.keys() - compared):
                break
            compared |= lines
            for line in sorted(lines):
                yield from state.compare_with_rivals(line)
            yield from state.extend()
        return state.findings()
    except NO_FIT:
        return None


def fit_without_outliers(
    channels: Channels, index: Ints, readings: Complexes, in_service: Bools
) -> Generator[None, None, tuple[StateEstimate, Bools]]:
    """The estimate for a switching that is not questioned, and the channels that do not fit it. May raise `NO_FIT`."""
    state = _Search(channels, index, readings, in_service, np.ones(len(in_service), np.bool_), {})
    yield from state.extend()
    if state.misfits():
        raise np.linalg.LinAlgError("too many readings do not fit")
    return state.estimate, state.outliers()


class _Search:
    """The likeliest switching so far, and the moves that may better it."""

    def __init__(
        self,
        channels: Channels,
        index: Ints,
        readings: Complexes,
        in_service: Bools,
        known: Bools,
        earlier: Mapping[int, dict[int, float]],
    ) -> None:
        self._channels, self._index, self._readings = channels, index, readings
        self._is_current = is_current = channels.is_current[index]
        branch, self._idle = channels.branch[index], IdleMeters(channels, index, readings)
        idle, flowing = self._idle.among, np.zeros(len(in_service), np.bool_)
        flowing[branch[is_current & np.isfinite(readings) & ~idle]] = True
        self._closed, self._certain = in_service | (flowing & ~known), known | flowing
        self._offered = np.isfinite(readings) & ~idle & (~is_current | self._closed[branch])
        self._used = np.repeat(self._offered, 2) & _plausible(channels, index, readings)
        self.found = {line: each for line, each in earlier.items() if self._closed[line] and not self._certain[line]}
        if (estimate := self._try(self.found)) is None:
            self.found, estimate = {}, self._fit(())
        self.estimate = estimate

    def _fit(self, opened: Collection[int]) -> StateEstimate:
        switching = self._closed.copy()
        switching[list(opened)] = False
        model = linearised(self._channels, tuple(self._index.tolist()), switching.tobytes())
        used = self._used & np.repeat(model.active[self._channels.bus[self._index]], 2)
        return StateEstimate(model, self._readings, used, self._idle.charging_pu(switching))

    def _try(self, opened: Collection[int]) -> StateEstimate | None:
        try:
            return self._fit(opened)
        except NO_FIT:
            return None

    def _odds(self, line: int, opened: StateEstimate | None, closed: StateEstimate) -> float:
        """The log odds that it is open, from the full fits with and without it."""
        if opened is None:
            return -math.inf
        prior = self._idle.log_odds(closed)[line] if line in self._idle else math.log(Tracking.open_share)
        return float(prior + opened.log_evidence - closed.log_evidence)

    def keep_if_needed(self, line: int) -> None:
        closed = self._try(self.found.keys() - {line})
        if closed is not None and self._odds(line, self.estimate, closed) < 0:
            self.estimate = closed
            del self.found[line]

    def extend(self) -> Generator[None, None, None]:
        """Each round takes the likeliest of: one more line is open, one more reading is wrong, and nothing more."""
        tried = np.zeros(len(self._closed), np.bool_)
        for _ in range(Tracking.rounds):
            yield
            odds, sigmas = _log_odds(self.estimate, self._idle, self._certain), self.estimate.outlier_sigmas()
            best, wrong = (
                int(np.where(tried, -np.inf, odds).argmax()),
                (sigmas.max() ** 2 - Tracking.outlier_sigmas**2) / 2,
            )
            if not tried[best] and odds[best] > max(Tracking.tried_share * wrong, 0):
                trial, tried[best] = self._try([*self.found, best]), True
                if trial is None:
                    continue
                after = _log_odds(trial, self._idle, self._certain)
                rivals = odds[odds > np.maximum(after + Tracking.rival_drop, odds[best] - Tracking.rival_within)]
                any_open = self._odds(best, trial, self.estimate) + np.logaddexp.reduce(rivals) - odds[best]
                if expit(any_open - np.logaddexp(0.0, wrong)) >= Tracking.followed:
                    self.found[best], self.estimate, tried[:] = {best: Tracking.followed}, trial, False
            elif wrong > 0:
                worst = int(sigmas.argmax())
                self._used[[worst, worst ^ 1] if self._is_current[worst // 2] else worst] = False
                self.estimate, tried[:] = self._fit(self.found), False
            else:
                return

    def compare_with_rivals(self, line: int) -> Generator[None, None, None]:
        """The quick test cannot tell the lines of one corridor apart, so those that look most alike get a full fit.

        The best takes the line's place. If none is likelier than not, it was only standing in for another.
        """
        others = self.found.keys() - {line}
        yield
        if (closed := self._try(others)) is None:
            return
        fits: dict[int, StateEstimate | None] = {line: self.estimate}
        if line not in self._idle:
            likeness = np.where(self._certain[closed.model.tests.branches], 0.0, closed.likeness(line))
            best = largest_first(likeness, Tracking.refits + 1)
            for rival in closed.model.tests.branches[best[likeness[best] > Tracking.rival_likeness]].tolist():
                if rival != line:
                    yield
                    fits[rival] = self._try([*others, rival])
        odds = {each: self._odds(each, fit, closed) for each, fit in fits.items()}
        ranked = sorted(odds, key=lambda each: -odds[each])
        del self.found[line]
        if np.logaddexp.reduce(list(odds.values())) < 0:
            self.estimate = closed
            return
        power = 1.0 if line in self._idle else Tracking.evidence_power
        shares = softmax([*(power * odds[each] for each in ranked), 0.0]).tolist()
        self.found[ranked[0]], self.estimate = dict(zip(ranked, shares, strict=False)), fits[ranked[0]] or closed

    def misfits(self) -> bool:
        return bool((self._offered & ~self._used[1::2]).sum() > Tracking.most_outliers * self._offered.sum())

    def outliers(self) -> Bools:
        return np.asarray(self._offered & ~(self._used[::2] & self._used[1::2]))

    def findings(self) -> Findings | None:
        channels, index, estimate = self._channels, self._index, self.estimate
        if self.misfits():
            return None
        status_doubt = expit(_log_odds(estimate, self._idle, self._certain))
        for shares in self.found.values():
            status_doubt[list(shares)] = np.maximum(status_doubt[list(shares)], list(shares.values()))
        status_doubt[list(self.found)] = [1 - shares[line] for line, shares in self.found.items()]
        volts, currents = estimate.model.volts(estimate.state), estimate.currents()
        at_meters = currents[channels.branch[index], channels.end[index]]
        expected = np.where(self._is_current, at_meters, volts[channels.bus[index]])
        return Findings(
            index,
            estimate.model.grid.branches.in_service,
            self.found,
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
    size = np.abs(np.abs(readings / model) - 1) < Tracking.plausible_magnitude
    bolted = np.abs(channels.weights[index]).max(axis=1) / Buffering.current_scale_pu
    possible = ~is_current | (np.abs(readings) < bolted)
    apart = np.nan_to_num(np.sign(readings / model)) * ~is_current
    possible &= is_current | (np.abs(np.angle(apart * apart.sum().conjugate())) < Tracking.plausible_angle_rad)
    return np.column_stack([possible & (is_current | size), possible]).ravel()


def _log_odds(estimate: StateEstimate, idle: IdleMeters, refused: Bools) -> Floats:
    """Of each closed branch being open instead, by the quick test."""
    model, odds = estimate.model, np.full(len(refused), math.log(Tracking.open_share))
    odds[model.tests.branches] = idle.log_odds(estimate)[model.tests.branches] + estimate.opening_evidence
    return np.where(refused | model.topology.radial_tree.radial | ~model.grid.branches.in_service, -np.inf, odds)
