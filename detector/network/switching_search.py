"""Finds the equipment whose status is wrong, and the channels that are, from one set of standing readings."""

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np
from scipy.special import expit, logit

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.grid import Grid
from detector.grid.elements import Element, branches_of
from detector.grid.topology import components
from detector.measurements.channels import Channels
from detector.network.alterations import Alteration, with_alterations
from detector.network.flips import Flips, Named, by_branch, pooled
from detector.network.idle_meters import IdleMeters
from detector.network.islanding import Separation
from detector.network.linearisation import Linearisation, linearised
from detector.network.plausibility import plausible
from detector.network.state_estimate import REFITS, StateEstimate
from detector.parameters.standing import Staleness
from detector.parameters.whole import Parameters
from detector.threads import Steps

Key = TypeVar("Key")
Change = Element | Alteration  # some branches have the other status, or are in service but not as the model has them
Shares = dict[Change, float]  # the chance that each of some changes is the one that holds, best first
LIKELY = 0.5  # the model follows what is likelier than not
NO_FIT = np.linalg.LinAlgError, RuntimeError  # the second is a singular Jacobian
OUTLIER_SIGMAS = 5.0  # a reading that the others predict worse is more likely wrong than not
MOST_WRONG = 0.3  # of the readings. With a larger share the rest cannot outvote them, and nothing is concluded
MOST_STRAYS = 3  # readings that are left out to get a first fit
MOST_LOG_GAIN = 1.2  # of a voltage with a wrong ratio, such as √3 or 3. One that is further off is of something else
MOST_ROUNDS = 40  # of one search, each of which finds a wrong status or a wrong reading
RECENT_FITS = 2 * REFITS + 2  # are kept, as a rival that wins is compared with much the same lines again
TRIED_SHARE = 0.3  # a line with this share of a wrong reading's log odds is given a full fit first


@dataclass(frozen=True)
class Findings:
    index: Ints  # the channels that were used
    in_service: Bools  # the likeliest switching
    found: dict[Change, Shares]  # for each change that was found, it and its rivals
    named: dict[Element, list[Named]]  # the same for each element, as candidates that would be wrong in the same way
    sure: set[Element]  # those whose first candidate may be reported. Parallel circuits count together
    unaltered: list[int]  # the altered branches that are as the model has them after all
    status_doubt: Floats  # (branches,): the probability that `in_service` is wrong about each
    volts: Complexes
    currents: Complexes  # (branches, 2)
    current_sigma_pu: Floats
    loads_pu: Complexes
    outliers: Bools  # (index,)
    gains: Complexes  # (index,): each reading over its estimate
    estimate: StateEstimate
    telling: Bools  # (index,): those that measure what they are mapped to, if with a gross error


def usual_doubt(grid: Grid, in_service: Bools, staleness: Staleness) -> Floats:
    """(branches,): the chance that a case is wrong about each, with no measurement. An equivalent has no status."""
    return np.where(in_service, staleness.open_share, staleness.closed_share) * ~grid.branches.is_equivalent


def ranked(log_odds: Mapping[Key, float], rest: float = -math.inf) -> dict[Key, float]:
    """The chances of things that exclude one another, best first. `rest` is the log odds of its being none of them."""
    total = np.logaddexp.reduce([*log_odds.values(), rest])
    return {each: math.exp(log_odds[each] - total) for each in sorted(log_odds, key=lambda each: -log_odds[each])}


def uncompared(change: Change) -> Shares:
    """The shares of a change that has been found, until it is compared with its rivals."""
    return {change: LIKELY}


def elements_of(shares: Mapping[Change, float]) -> dict[Element, float]:
    return {each: share for each, share in shares.items() if isinstance(each, Element)}


def alteration_rate(alteration: Alteration, parameters: Parameters) -> float:
    """Over that at which one line is opened."""
    return parameters.rates.bus_split / parameters.rates.line if alteration.is_split else 1.0


class Search:
    """The likeliest switching so far, and the moves that may better it. To flip an element is to change its status.

    `readings` are per unit, NaN where there is none. `doubt` is the prior chance that `in_service` is wrong about each
    branch. `separation` is that of the channels at `index`. `outages` has the open branches of each alarm, and the
    chance that they have closed unseen, which no one PMU can show. `altered_pu` is as in `Belief`.
    Its work yields before each fit of a new switching, so that a caller can spread the fits over frames.
    """

    estimate: StateEstimate  # with the changes of `_found`

    def __init__(
        self,
        channels: Channels,
        index: Ints,
        readings: Complexes,
        in_service: Bools,
        doubt: Floats,
        parameters: Parameters,
        separation: Separation | None = None,
        outages: Mapping[Element, float] = {},
        altered_pu: Floats | float = 0.0,
    ) -> None:
        self._channels = channels
        self._index = index
        self._parameters = parameters
        self._altered_pu = np.zeros(len(doubt)) + altered_pu
        alarmed = {branch: chance for branch, chance in by_branch(outages).items() if chance}
        self._alarmed = set(alarmed)
        doubt = doubt.copy()
        doubt[list(alarmed)] = list(alarmed.values())
        self._separation = separation or Separation.unknown(len(index))
        self._readings = readings = np.where(self._separation.adrift, np.nan, readings)
        self._idle = IdleMeters(channels, index, readings, parameters.instruments)
        branch = channels.branch[index]
        not_idle = np.isfinite(readings) & ~self._idle.among
        flowing = np.isin(np.arange(len(doubt)), branch[not_idle])
        loaded = np.isin(np.arange(len(doubt)), branch[self._idle.loaded])
        self._closed_by_meter = loaded & ~in_service & (doubt > 0)
        self._closed = in_service | self._closed_by_meter
        self._flips = Flips(channels.equipment, self._closed, outages, parameters.rates.one_end)
        # A small current may be a meter's error, so it does not overrule what a breaker says.
        seems_closed = flowing | self._hidden(self._altered_pu)
        self._priors: Floats = logit(doubt * ~(loaded | (seems_closed & in_service & (doubt < LIKELY))))
        self._offered = not_idle & (~channels.is_current[index] | self._closed[branch])
        self._plausible = np.repeat(self._offered, 2) & plausible(channels, index, readings)
        self._used = self._plausible.copy()
        self._found: dict[Change, Shares] = {}
        self._recent: dict[tuple[frozenset[Change], bytes], StateEstimate | None] = {}

    @property
    def outliers(self) -> Bools:
        """(index,): the channels of which a part does not fit."""
        return np.asarray(self._offered & ~(self._used[::2] & self._used[1::2]))

    def _hidden(self, altered_pu: Floats) -> Bools:
        """(branches,): the altered ones, as a transfer can pass for an opening, but for those with an idle meter."""
        return np.asarray((altered_pu > 0) & ~self._idle.metered)

    def _can_add(self, change: Change, others: Collection[Change]) -> bool:
        if isinstance(change, Alteration):
            return change not in others
        hidden = self._hidden(with_alterations(np.zeros(len(self._closed)), others)) & (self._priors < 0) & self._closed
        free = _flipped(others).isdisjoint(change.branches) and not hidden[list(change.branches)].any()
        return free and self._prior(change) > -np.inf

    def findings(self, earlier: Mapping[Change, Shares]) -> Steps[Findings | None]:
        """It starts from the `found` of an earlier search. None if no switching fits."""
        try:
            yield from self._find(earlier)
            weighed: dict[int, float] = {}
            for branch in sorted({*self._alarmed, *np.flatnonzero(self._priors >= 0).tolist()}):
                if branch not in self._alarmed or branch not in weighed:
                    weighed |= yield from self._weigh(branch)
            return self._conclude(weighed, (yield from self._unaltered()))
        except NO_FIT:
            return None

    def start(self, earlier: Mapping[Change, Shares]) -> None:
        """The first fit, with those changes if it can be. May raise `NO_FIT`."""
        self._found = {change: shares for change, shares in earlier.items() if self._prior(change) > -np.inf}
        try:
            self.estimate = self.fit(())
        except NO_FIT:
            self._found = {}
            self.estimate = self._first_fit()

    def _first_fit(self) -> StateEstimate:
        """One reading that is far off can leave no operating point. The linear test tells which."""
        for _ in range(MOST_STRAYS):
            with suppress(*NO_FIT):
                return self.fit(())
            sigmas = self._fit((), solved=False).outlier_sigmas()
            if sigmas.max() < OUTLIER_SIGMAS:
                break
            self._plausible[sigmas.argmax()] = self._used[sigmas.argmax()] = False
        return self.fit(())

    def _find(self, earlier: Mapping[Change, Shares]) -> Steps[None]:
        """Rivals are sought afresh only when the changes that are found are others."""
        policy = self._parameters.policy
        self.start(earlier)
        yield from self._review(list(self._found))
        # A voltage that is dead or slips may have been cut off by its circuit, or any radial branch that leads to it.
        for bus in self._channels.bus[self._index[self._separation.log_odds > 0]].tolist():
            stems = self._model(()).topology.radial_tree.path(bus) or self._channels.equipment.at_bus(bus).tolist()
            if self.estimate.model.active[bus] and (flips := self._possible(stems)):
                yield from self._choose(flips[0], flips, policy.alarm_at_once)
        yield from self.extend()
        first = set(self._found)
        compared = set(earlier) if self._found.keys() == earlier.keys() else set()
        refined: set[Change] = set()
        while changes := self._found.keys() - compared:
            compared |= changes
            before = self._found.keys() - {each for each in changes if isinstance(each, Alteration)}
            for element in sorted(each for each in changes if isinstance(each, Element)):
                yield from self._choose(element, None, LIKELY)
            # Only then is each refined, as a longer circuit could make up for another line that is still the wrong one.
            settled = self._found.keys() <= compared
            for element in sorted(
                each for each in self._found.keys() - refined if settled and isinstance(each, Element)
            ):
                if len(variants := self._variants(element)) > 1 or self._is_sure(element):
                    yield from self._choose(element, self._rivals(element), LIKELY, refine=True)
                    compared.update(variants)
                    refined.update(variants)
            if self._found.keys() != before and (self._used != self._plausible).any():
                self._used = self._plausible.copy()  # the readings that seemed wrong may fit now
                self.estimate = self.fit(())
            yield from self.extend()
            if settled and self._found.keys() != first:  # what was sure beside other changes may not be needed now
                yield from self._review(list(filter(self._is_sure, self._found)))

    def _is_sure(self, change: Change) -> bool:
        return self._found[change][change] > self._parameters.policy.sure

    def _rivals(self, change: Change) -> list[Change] | None:
        """Those that it had. None if it has not been compared."""
        shares = self._found[change]
        least = self._parameters.policy.possible / REFITS
        return None if shares == uncompared(change) else [rival for rival, share in shares.items() if share > least]

    def _review(self, changes: list[Change]) -> Steps[None]:
        for change in changes:
            yield from self._choose(change, self._rivals(change), LIKELY)

    def _weigh(self, branch: int) -> Steps[dict[int, float]]:
        """The chance that it has the other status, and that the branches which go with it have."""
        held = [each for each in self._found if isinstance(each, Element) and branch in each]
        flips = held + self._possible([branch])
        if not flips:
            return {}
        rivals = self._variants(flips[0]) if branch in self._alarmed else flips
        return by_branch(elements_of((yield from self._choose(flips[0], rivals, self._parameters.policy.alarm))))

    def _unaltered(self) -> Steps[list[int]]:
        """Each group of neighbours whose transfers the readings surely do without, with nothing needed instead."""
        altered_pu, table = self._altered_pu, self._channels.grid.branches
        at = np.flatnonzero(altered_pu)
        groups = components(len(self._channels.grid.buses), table.ends[at])[table.from_bus[at]]
        needed = logit(self._parameters.policy.alarm_at_once) / self._parameters.staleness.evidence_power
        found = []
        for group in (at[groups == each] for each in np.unique(groups)):
            yield
            self._altered_pu = np.where(np.isin(np.arange(len(table)), group), 0.0, altered_pu)
            with suppress(*NO_FIT):
                plain = self.fit(())
                if plain.log_evidence - self.estimate.log_evidence > needed and self._quick_odds(plain).max() < 0:
                    found += group.tolist()
        self._altered_pu = altered_pu
        return found

    def _prior(self, change: Change) -> float:
        """Its log odds. A circuit has those of its likeliest branch, and is not open if one is known to be closed."""
        if isinstance(change, Alteration):
            return math.log(self._parameters.staleness.open_share * alteration_rate(change, self._parameters))
        priors = self._priors[list(change.branches)]
        rate = self._flips.rate(change)
        if not rate or (self._closed[change.first] and priors.min() == -np.inf):
            return -math.inf
        return float(priors.max() + math.log(rate))

    def _possible(self, branches: Iterable[int]) -> list[Element]:
        """The flips that hold any of them, of which the first is what is known to go with the first branch."""
        flips = dict.fromkeys(each for branch in branches for each in self._flips.of(branch))
        return [each for each in flips if self._prior(each) > -np.inf]

    def _variants(self, change: Change) -> list[Element]:
        """The longer and shorter ones that have a branch in common with it."""
        return self._possible(change.branches) if isinstance(change, Element) else []

    def _model(self, flipped: Collection[int]) -> Linearisation:
        switching = self._closed.copy()
        switching[list(flipped)] ^= True
        return linearised(self._channels, self._index, switching, self._parameters)

    def fit(self, more: Collection[Change]) -> StateEstimate:
        """With these changes beside those that have been found. May raise `NO_FIT`."""
        return self._fit({*self._found, *more})

    def _fit(self, changes: Collection[Change], solved: bool = True) -> StateEstimate:
        """Of the readings that have not been found wrong."""
        model = self._model(_flipped(changes))
        used = self._used & np.repeat(model.active[self._channels.bus[self._index]], 2)
        altered_pu = with_alterations(self._altered_pu, changes)
        charging_pu = self._idle.charging_pu(model.grid.branches.in_service)
        return StateEstimate(model, self._readings, used, charging_pu, altered_pu, solved)

    def _try(self, changes: Collection[Change], wait: bool = True) -> Steps[StateEstimate | None]:
        """It yields first if it is to `wait`, unless that fit has just been made."""
        if self._found.keys() == set(changes):
            return self.estimate
        key = frozenset(changes), self._used.tobytes()
        if key not in self._recent:
            if wait:
                yield
            self._recent = dict(list(self._recent.items())[-RECENT_FITS:]) | {key: None}
            with suppress(*NO_FIT):
                self._recent[key] = self._fit(changes)
        return self._recent[key]

    def _odds(self, fits: Mapping[Change, StateEstimate | None], kept: StateEstimate) -> dict[Change, float]:
        """The log odds of each change, from its full fit and that without it.

        Fits of other readings than `kept`'s can be compared only with one another.
        """
        buses = self._channels.bus[self._index]
        odds = dict.fromkeys(fits, -math.inf)
        fitted = {change: fit for change, fit in fits.items() if fit is not None}
        for change, fit in fitted.items():
            flipped = _flipped([change])
            cut_off = kept.model.active[buses].astype(np.int64) - fit.model.active[buses]
            meters = self._idle.evidence(kept)[list(flipped)].sum()
            if (fit.used != kept.used).any():
                alike = (each.log_evidence for each in fitted.values() if (each.used == fit.used).all())
                evidence = fit.log_evidence - max(alike)
            else:
                evidence = fit.log_evidence - kept.log_evidence
                evidence -= self._best_pmu(fit, kept) if flipped & self._alarmed else 0.0
            evidence *= self._parameters.staleness.evidence_power
            odds[change] = float(self._prior(change) + self._separation.log_odds @ cut_off + meters + evidence)
        return odds

    def _best_pmu(self, fit: StateEstimate, kept: StateEstimate) -> float:
        """The most that one PMU adds to the evidence for `fit`."""
        devices = self._channels.device[self._index]
        pmus = (np.flatnonzero(devices == each) for each in np.unique(devices))
        return max(fit.log_predictive(each) - kept.log_predictive(each) for each in pmus)

    def _quick_odds(self, estimate: StateEstimate) -> Floats:
        """(branches,): the log odds of flipping each that `estimate` has not flipped, by the linear test."""
        model = estimate.model
        closed = model.grid.branches.in_service
        at = model.status_tests.branches
        odds = np.minimum(self._priors, 0.0)
        odds[at] = self._priors[at] + self._idle.evidence(estimate)[at] + estimate.switching_evidence
        between_islands = ~closed & ~model.active[model.grid.branches.ends].all(axis=1)
        return np.where(model.topology.radial_tree.radial | between_islands | (closed != self._closed), -np.inf, odds)

    def _alteration_odds(self, estimate: StateEstimate) -> dict[Alteration, float]:
        """By the linear test."""
        return {each: self._prior(each) + evidence for each, evidence in estimate.alteration_evidence.items()}

    def _most_promising(self, odds: Floats, tried: Collection[Change], least: float) -> tuple[Change | None, float]:
        """What the linear test favours, and its log odds, if they are over `least`. `odds` are the `_quick_odds`.

        A split bus can imitate much else, so it comes after every line, and needs as much as a wrong reading.
        """
        found: dict[Change, float] = {}
        for branch in largest_first(odds, int((odds > least).sum()) + 1).tolist():
            if flips := [each for each in self._possible([branch]) if self._can_add(each, self._found)]:
                found.setdefault(flips[0], float(odds[branch]))
        found.update(self._alteration_odds(self.estimate).items())
        left = [each for each, promise in found.items() if promise > least and each not in {*tried, *self._found}]
        splits = [each for each in left if _is_split(each) and found[each] > OUTLIER_SIGMAS**2 / 2]
        if any(map(_is_split, tried)):
            splits = []
        best = max([each for each in left if not _is_split(each)] or splits, key=found.__getitem__, default=None)
        return best, found[best] if best else least

    def _gain(self, change: Change, trial: StateEstimate, odds: Floats, promise: float) -> float:
        """The log odds that it, or something like it, is to be added. No one PMU can show that a bus is split."""
        own = self._odds({change: trial}, self.estimate)[change]
        if isinstance(change, Alteration):
            return own - self._parameters.staleness.evidence_power * change.is_split * self._best_pmu(
                trial, self.estimate
            )
        # The odds that other lines lose by this flip were those of their being the wrong one instead.
        lost = np.exp((odds - promise).clip(max=0)) @ (odds > self._quick_odds(trial))
        return own + math.log(max(lost, 1) / self._flips.rate(change))

    def extend(self) -> Steps[None]:
        """Each round takes the likeliest of: one more change, one more reading is wrong, and nothing more.

        Raises `NO_FIT` if too few readings are left to outvote the wrong ones.
        """
        tried: dict[Change, float] = {}  # the gain of each since the last change. A split has to better them all
        for _ in range(MOST_ROUNDS + int((self._priors >= 0).sum())):
            yield
            odds = self._quick_odds(self.estimate)
            sigmas = self.estimate.outlier_sigmas()
            wrong = max(sigmas.max() ** 2 - OUTLIER_SIGMAS**2, 0.0) / 2
            best, promise = self._most_promising(odds, tried, TRIED_SHARE * wrong)
            if best is not None:
                trial = yield from self._try({*self._found, best}, isinstance(best, Element))
                needed = self._parameters.staleness.evidence_power * wrong
                needed = max([0.0, *tried.values()]) if _is_split(best) else needed
                tried[best] = self._gain(best, trial, odds, promise) if trial else -math.inf
                if trial and tried[best] > needed:
                    self._take(uncompared(best), trial)
                    tried.clear()
            elif wrong > 0:
                worst = int(sigmas.argmax())
                self._used[[worst, worst ^ 1] if self.estimate.model.is_current[worst // 2] else worst] = False
                self.estimate = self.fit(())
                tried.clear()
            else:
                break
        if (self._offered & ~self._used[1::2]).sum() > MOST_WRONG * self._offered.sum():
            raise np.linalg.LinAlgError("too many readings do not fit")

    def _take(self, shares: Shares, estimate: StateEstimate) -> None:
        self._found[next(iter(shares))] = shares
        self.estimate = estimate

    def _choose(
        self, change: Change, rivals: Collection[Change] | None, needed: float, refine: bool = False
    ) -> Steps[Shares]:
        """Takes the likeliest of the change and its rivals, if their chances add up to `needed`, and otherwise none.

        The rivals are by default those that look most alike, as the linear test cannot tell a corridor's lines apart.
        To `refine` is to add the variants of the best, and then an alteration if the lines are otherwise sure.
        """
        others = self._found.keys() - {change}
        if (kept := (yield from self._try(others))) is None:
            return {change: 1.0}
        fits: dict[Change, StateEstimate | None] = {}

        def compared(more: Iterable[Change]) -> Steps[Shares]:
            for each in sorted({*more} - others - fits.keys(), key=lambda each: each.branches):
                if self._can_add(each, others):
                    fits[each] = yield from self._try(others | {each}, isinstance(each, Element))
            return ranked(self._odds(fits, kept), rest=0.0)

        shares = yield from compared([change, *(self._most_alike(change, kept) if rivals is None else rivals)])
        if refine:
            variants = (each for best in islice(shares, 1) for each in self._variants(best) if each not in fits)
            shares = yield from compared(islice(variants, REFITS))
            if sum(shares.values()) > self._parameters.policy.sure:
                shares = yield from compared(self._displaced(kept))
        self._found.pop(change, None)
        self.estimate = kept
        if sum(shares.values()) >= needed:
            self._take(shares, fits[next(iter(shares))] or kept)
        return shares

    def _most_alike(self, change: Change, kept: StateEstimate) -> list[Change]:
        if isinstance(change, Alteration) or self._idle.metered[list(change.branches)].any():
            return list(self._found[change])
        found: list[Change] = [each for at in kept.most_alike(change.branches) for each in self._possible([at])[:1]]
        return found or list(self._found[change])

    def _displaced(self, kept: StateEstimate) -> list[Alteration]:
        """The alteration, if any, whose odds fell most from `kept` to `estimate`, which has one change more."""
        now = self._alteration_odds(self.estimate)
        fallen = {each: odds - max(now.get(each, 0), 0) for each, odds in self._alteration_odds(kept).items()}
        return sorted((each for each in fallen if fallen[each] > 0), key=fallen.__getitem__)[-1:]

    def _conclude(self, weighed: dict[int, float], unaltered: list[int]) -> Findings:
        channels = self._channels
        index = self._index
        estimate = self.estimate
        in_service = estimate.model.grid.branches.in_service
        status_doubt = expit(self._quick_odds(estimate))
        status_doubt[list(weighed)] = list(weighed.values())
        chances = np.zeros(len(status_doubt))
        for shares in self._found.values():
            for branch, chance in by_branch(elements_of(shares)).items():
                chances[branch] = min(max(chances[branch], chance), 1.0)
        status_doubt = np.where(in_service != self._closed, 1 - chances, np.maximum(status_doubt, chances))
        volts = estimate.model.volts(estimate.state)
        currents = estimate.currents()
        at_meters = currents[channels.branch[index], channels.end[index]]
        expected = np.where(estimate.model.is_current, at_meters, volts[channels.bus[index]])
        metered = map(Element.of, np.flatnonzero(self._closed_by_meter).tolist())
        found: dict[Change, Shares] = {each: {each: 1.0} for each in metered}
        found |= self._found
        named = {each: self._named(each, shares) for each, shares in found.items() if isinstance(each, Element)}
        needed = self._parameters.policy.alarm_at_once
        return Findings(
            index,
            in_service,
            found,
            named,
            {each for each, candidates in named.items() if _pair_share(channels.grid, candidates) >= needed},
            unaltered,
            status_doubt,
            volts,
            currents,
            np.sqrt(estimate.flow_variances.sum(axis=0)),
            estimate.model.loads(estimate.deviations),
            self.outliers,
            estimate.readings / np.where(expected == 0, 1, expected),
            estimate,
            self._telling(in_service),
        )

    def _telling(self, in_service: Bools) -> Bools:
        """A voltage that does not fit, beside an open line, is taken to be that line's."""
        model, channels = self.estimate.model, self._channels
        buses = channels.bus[self._index]
        astray = self.outliers & ~model.is_current & np.isin(buses, channels.grid.branches.ends[~in_service])
        in_range = np.abs(np.log(np.abs(self.estimate.readings) + 1e-300)) < MOST_LOG_GAIN
        in_range[model.is_current] = self._plausible[::2][model.is_current]
        carrying = ~model.is_current | in_service[channels.branch[self._index]]
        return np.asarray(self._offered & in_range & model.active[buses] & carrying & ~astray)

    def _named(self, element: Element, shares: Shares) -> list[Named]:
        """Whichever part of an alarm's equipment is back, the likeliest is taken."""
        closed = self._closed[element.first]
        alike = {each: share for each, share in elements_of(shares).items() if self._closed[each.first] == closed}
        if self._alarmed.intersection(element.branches):
            return [Named(element, sum(alike.values()))]
        return pooled(self._channels.equipment, alike, self._parameters.policy.alarm_at_once)


def _is_split(change: Change) -> bool:
    return isinstance(change, Alteration) and change.is_split


def _flipped(changes: Iterable[Change]) -> set[int]:
    return branches_of(each for each in changes if isinstance(each, Element))


def _pair_share(grid: Grid, candidates: list[Named]) -> float:
    """That of the first, and of the circuits in parallel with it."""
    pairs = [
        {frozenset(ends) for ends in grid.branches.ends[list(each.element.branches)].tolist()} for each in candidates
    ]
    return sum(each.probability for each, own in zip(candidates, pairs, strict=True) if own == pairs[0])
