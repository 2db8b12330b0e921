"""Which equipment switched between two sets of standing readings, taken seconds to days apart.

The first set is fitted, and the power flow is solved at that fit for each switching S. What is left of the change is

    r(S) = (y₁ − y₀) − (h(S) − h(S₀)) = A (drift + events) + errors,

from which the instruments' errors, and most of the model's, have cancelled. Loads and plants drift by an unknown
scale. An event is a large change at one bus, through one branch, or in one channel. A bypass or a split bus is
weighed as a switching is.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_softmax, logsumexp

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, reals
from detector.grid.elements import Element, branches_of
from detector.measurements.channels import FEWEST_CHANNELS, Channels
from detector.network.alterations import Alteration, log_gains
from detector.network.flips import Flips, Named, overlap, pooled
from detector.network.idle_meters import IdleMeters
from detector.network.impedance import LEAST_PU
from detector.network.linearisation import COMMON, TESTABLE, Linearisation, Solution, flow_scale, gram, linearised
from detector.network.moves import (
    ALTERED,
    CLOSED,
    OPENED,
    OUT,
    Move,
    MovePriors,
    Moves,
    neighbours,
    rearranged,
    switched,
)
from detector.network.sparse_events import MOST_CHANGES, Events, Residual
from detector.network.state_estimate import REFITS, SCALES, StateEstimate, median_direction
from detector.network.switching_search import NO_FIT, Search, ranked
from detector.network.transfers import rearrangements
from detector.parameters.whole import Parameters
from detector.threads import Steps

QUICK_SIGMA = 0.5  # of a flow, in the linear test that chooses the branches for a full fit
TRIED_ALTERATIONS = 4  # that get a full fit. A split has its halves either way round, and looks like the next bus's


@dataclass(frozen=True)
class Standing:
    time_s: float
    readings: Complexes  # of every channel, NaN where there is none
    frequency_hz: float  # less nominal
    in_service: Bools  # as believed at that time
    watched_s: float = 0.0  # for how long until then each switching would have been seen, or found by a comparison
    altered_pu: Floats | float = 0.0  # as in `Belief`


@dataclass(frozen=True)
class Comparison:
    chances: tuple[dict[Element, float], dict[Element, float]]  # that each that was weighed has opened, and closed
    openings: list[list[Named]]  # for each element of the likeliest switching that opens any, it and its rivals
    alterations: dict[Alteration, float]  # the chance of each that was weighed
    first: StateEstimate  # of the first set, as that switching has it


def compare(
    channels: Channels,
    index: Ints,
    before: Standing,
    after: Standing,
    odds: Floats,
    cut_off_odds: Floats,
    outages: Iterable[Element],
    parameters: Parameters,
) -> Steps[Comparison | None]:
    """It yields between the fits. None if the model does not fit, or the two sets have too little in common.

    Readings are per unit. `odds` (branches, 2) are those of each branch having opened, and closed, from the switching
    of `after`. `cut_off_odds` are the log odds, for each channel, that its bus is cut off by then. `outages` are as
    for `Flips`.
    """
    altered_pu = np.maximum(before.altered_pu, after.altered_pu)
    certain = np.zeros(len(odds))
    search = Search(
        channels, index, before.readings[index], before.in_service, certain, parameters, altered_pu=altered_pu
    )
    flips = Flips(channels.equipment, after.in_service, outages, parameters.rates.one_end)
    try:
        search.start({})
        yield from search.extend()
        difference = _Difference(search, before, after, odds, cut_off_odds[index], flips)
        difference.weigh(Moves())
    except NO_FIT:
        return None
    weights = difference.log_weights
    for _ in range(MOST_CHANGES):
        best = max(weights, key=weights.__getitem__)
        yield from difference.explore(best)
        if switched(best, OPENED):  # a line that is out bends every change, and another opening may pass for that
            for start in neighbours(best):
                yield from difference.weigh_new([start | {move} for move in difference.maybe_out[start]])
            with_out = (moves for moves in _likely(weights, parameters) if switched(moves, OUT))
            yield from difference.explore(next(with_out, best))
        likely = _likely(weights, parameters)
        yield from difference.weigh_new([variant for moves in likely for variant in difference.priors.variants(moves)])
    probabilities = ranked(weights)
    chances: tuple[dict[Element, float], dict[Element, float]] = defaultdict(float), defaultdict(float)
    alterations: dict[Alteration, float] = defaultdict(float)
    for moves, probability in probabilities.items():
        for each in rearranged(moves):
            alterations[each.alteration] += probability
        for way in (OPENED, CLOSED):
            for element in switched(moves, way):
                chances[way][element] += probability
    best = next((moves for moves in probabilities if switched(moves, OPENED)), Moves())
    opened = sorted(switched(best, OPENED), key=lambda element: -chances[OPENED][element])
    openings = [_rivals(probabilities, opened, element, channels, parameters) for element in opened]
    return Comparison(chances, openings, alterations, difference.first(best)[0])


def _likely(log_weights: dict[Moves, float], parameters: Parameters) -> list[Moves]:
    return [moves for moves, chance in ranked(log_weights).items() if chance > parameters.policy.possible]


def _rivals(
    probabilities: dict[Moves, float], best: list[Element], element: Element, channels: Channels, parameters: Parameters
) -> list[Named]:
    """What may have opened in its place, itself among them. The odds between them are tempered."""
    others = Element.of(*branches_of(best) - set(element.branches))
    shares: dict[Element, float] = defaultdict(float)
    for moves, probability in probabilities.items():
        if opened := [each for each in switched(moves, OPENED) if each == element or not overlap(each, others)]:
            shares[max(opened, key=lambda each: overlap(each, element))] += probability
    found = {each: each.probability for each in pooled(channels.equipment, shares, parameters.policy.alarm_at_once)}
    power = parameters.staleness.evidence_power
    tempered = ranked({each: power * math.log(share + 1e-300) for each, share in found.items()})
    return [each._replace(probability=share * sum(shares.values())) for each, share in tempered.items()]


class _Difference:
    """The change in the readings, and the weight of each switching as its explanation."""

    def __init__(
        self, search: Search, before: Standing, after: Standing, odds: Floats, cut_off_odds: Floats, flips: Flips
    ) -> None:
        self.log_weights: dict[Moves, float] = {}
        self.promising: dict[Moves, list[Move]] = defaultdict(list)  # the moves that are worth adding to each
        self.maybe_out: dict[Moves, list[Move]] = defaultdict(list)  # the same of lines that were never in service
        self._search = search
        self._cut_off_odds = cut_off_odds
        self._in_service = after.in_service
        self._firsts: dict[frozenset[Element], tuple[StateEstimate, Solution]] = {}
        self._start = model = search.estimate.model
        instruments = model.parameters.instruments
        meters = IdleMeters(model.channels, model.index, after.readings[model.index], instruments)
        loaded = model.channels.branch[model.index[meters.loaded]].tolist()
        self.priors = MovePriors(odds, before.in_service & after.in_service, loaded, flips, model.parameters)
        first = _relative(model, before.readings)
        change = _relative(model, after.readings) - first
        active = (model.active & self._model(Moves()).active)[model.channels.bus[model.index]]
        used = np.isfinite(change) & active & ~(search.outliers & model.is_current)
        voltages = used & ~model.is_current
        if used.sum() < FEWEST_CHANNELS or not voltages.any():
            raise np.linalg.LinAlgError("too few channels have both readings")
        turned = np.exp(1j * change[voltages].imag)
        change.imag[voltages] = np.angle(turned / median_direction(turned))
        self._used = used.repeat(2)
        self._change = reals(change)
        # No hypothesis gets a large change quite right, and a PMU's delay turns it when the frequency has changed.
        size = np.abs(change)
        typical = np.where(
            model.is_current, np.median(size[used & model.is_current].tolist() or 0), np.median(size[voltages])
        )
        misfit = model.parameters.staleness.impedance_sigma * np.hypot(size, typical)
        wander = np.where(
            model.is_current,
            np.hypot(instruments.wander * np.abs(first), instruments.idle_current_pu),
            instruments.wander,
        )
        turn_rad = 2 * math.pi * (after.frequency_hz - before.frequency_hz) * instruments.delay_s
        self._noise = (misfit**2 + wander**2).repeat(2) + np.outer(voltages, [0, turn_rad**2]).ravel()
        # The drift grows as the root of the time, to within a factor of e.
        drift = np.clip(math.sqrt((after.time_s - before.time_s) / model.parameters.staleness.drift_s), SCALES[1], 1.0)
        self._scale_priors = log_softmax(-(np.log(SCALES / drift) ** 2) / 2)
        # These are weighed however little they are seen. The linear test knows nothing of a radial branch.
        due = (odds > model.parameters.policy.possible) | self._model(Moves()).topology.radial_tree.radial[:, None]
        scores = np.where(due, self.priors.log_odds[:, :OUT], -np.inf)
        self._due = self.priors.best(np.arange(len(odds)), scores, (OPENED, CLOSED))

    def explore(self, moves: Moves) -> Steps[None]:
        """Weighs one move more, one less, and one instead."""
        for start in neighbours(moves):
            yield from self.weigh_new([start])
            yield from self.weigh_new([start | {move} for move in self.promising[start]])

    def _model(self, moves: Moves) -> Linearisation:
        switching = self._in_service.copy()
        for way in (OPENED, CLOSED, OUT):
            switching[list(branches_of(switched(moves, way)))] = way == CLOSED
        return linearised(self._start.channels, self._start.index, switching, self._start.parameters)

    def first(self, moves: Moves) -> tuple[StateEstimate, Solution]:
        """The fit of the first set, with the switching that these moves take it to have had."""
        closed = (each for each in switched(moves, OPENED) if not self._in_service[each.first])
        flipped = frozenset([*closed, *switched(moves, OUT)])
        if flipped not in self._firsts:
            estimate = self._search.fit(flipped) if flipped else self._search.estimate
            self._firsts[flipped] = estimate, estimate.model.power_flow(estimate.state, estimate.deviations)
        return self._firsts[flipped]

    def weigh_new(self, switchings: list[Moves]) -> Steps[None]:
        for moves in (each for each in switchings if each not in self.log_weights):
            yield
            try:
                self.weigh(moves)
            except NO_FIT:
                self.log_weights[moves] = -math.inf

    def weigh(self, moves: Moves) -> None:
        estimate, before = self.first(moves)
        model = self._model(moves)
        stale = model.parameters.staleness
        ways = rearranged(moves)
        transfers = [model.transferring(np.array(each.branches), each.transfers_pu[:, :1])[:, 0] for each in ways]
        after = model.power_flow(before.state, sum(transfers, estimate.deviations))
        left = (self._change - reals(after.readings - before.readings))[self._used]
        fixed = self._switching_errors(estimate, before, model, after) + np.diag(self._noise)
        fixed += model.alteration(estimate.altered_pu)[1]
        fixed += sum(each.readings[:, 1:] @ each.readings[:, 1:].T for each in ways)
        tests = model.status_tests
        directions, buses = self._directions(model, after.gains)
        # To open a branch is to send its whole flow back from end to end, and to close one is the opposite.
        sent = after.driven[tests.branches] / tests.detour
        quick = Events.of(0, np.outer(np.abs(sent), [QUICK_SIGMA, QUICK_SIGMA]), 1.0)
        evidence = []
        plain = []
        promise = []
        factors = []
        for scale, prior in zip(SCALES, self._scale_priors, strict=True):
            covariance = fixed + scale**2 * model.scaled_covariance
            residual = Residual(left, covariance[np.ix_(self._used, self._used)], directions)
            moved_pu = np.hypot(
                np.abs(after.flows - before.flows), scale * stale.schedule_sigma * model.typical_flow_pu
            )
            evidence.append(prior + residual.log_evidence(self._events(model, buses, moved_pu)))
            factors.append(residual.factor)
            gains = [residual.gains(quick, np.outer(sent.real, [sign, 0])) for sign in (1, -1)]
            bent = Events.of(0, np.outer(moved_pu[tests.branches] / tests.detour, [1, 1]), 1.0)
            gains.append(residual.gains(bent, np.zeros((len(sent), 2))))
            plain.append(prior + residual.log_likelihood)
            promise.append(plain[-1] + np.column_stack(gains))
        odds = logsumexp(promise, axis=0) - logsumexp(plain) + self.priors.log_odds[tests.branches]
        seen = self.priors.best(tests.branches, odds, (OPENED, CLOSED))
        if not switched(moves, OUT):
            self.maybe_out[moves] = [
                move for move in self._best_out(estimate, tests.branches, odds) if move.fits(moves)
            ]
        if not moves and self.priors.usual_line > -np.inf:
            self._due += self._best_rearrangements(left, factors[self._scale_priors.argmax()], seen)
        self.promising[moves] = [move for move in self._due + seen if move.fits(moves)]
        prior = sum(map(self.priors.of, moves))
        prior += self._cut_off_odds @ ~model.active[model.channels.bus[model.index]]
        self.log_weights[moves] = prior + estimate.log_evidence + logsumexp(evidence)

    def _best_out(self, estimate: StateEstimate, branches: Ints, log_odds: Floats) -> list[Move]:
        """By the linear tests of the change, which gave these `log_odds` (branches, ways), and of the first set."""
        standing = np.zeros(len(self._in_service))
        standing[estimate.model.status_tests.branches] = estimate.switching_evidence
        log_odds = log_odds + standing[branches, None]
        possible = log_odds > math.log(estimate.model.parameters.policy.possible)
        return self.priors.best(branches, np.where(possible, log_odds, -np.inf), [OUT])

    def _best_rearrangements(self, residual: Floats, factor: Floats, lines: list[Move]) -> list[Move]:
        """By the linear test, at the branches of those promising `lines`, and where any transfers would fit best."""
        estimate = self._search.estimate
        loosely = ranked(estimate.model.status_tests.alterations.evidence(residual, factor, self._used))
        branches = {branch for move in lines for branch in move.change.branches}
        places = (each for at, each in enumerate(loosely) if at < REFITS or branches.intersection(each.branches))
        ways = [way for place in places for way in rearrangements(estimate, place)]
        if not ways:
            return []
        stacked = np.column_stack([residual, *(way.readings[self._used] for way in ways)])
        white = solve_triangular(factor, stacked, lower=True, check_finite=False).T
        patterns = white[1:].reshape(len(ways), -1, len(residual))
        moves = [Move(way, ALTERED) for way in ways]
        odds = log_gains(white[0], patterns[:, 0], patterns[:, 1:]) + list(map(self.priors.of, moves))
        least = math.log(estimate.model.parameters.policy.possible)
        return [moves[at] for at in largest_first(odds, TRIED_ALTERATIONS).tolist() if odds[at] > least]

    def _switching_errors(
        self, estimate: StateEstimate, before: Solution, model: Linearisation, after: Solution
    ) -> Floats:
        """The covariance of h(S) − h(S₀): from the switched branches' flows, and from the response of all else."""
        table = model.grid.branches
        stale = model.parameters.staleness
        was_closed = estimate.model.grid.branches.in_service
        sag = np.abs(np.abs(model.volts(after.state)) - np.abs(model.volts(before.state)))
        loads = (stale.load_exponent * np.abs(model.grid.buses.load_pu) * sag) ** 2
        beside = np.zeros(len(sag))  # a plant may not hold its voltage against its neighbours' sag
        np.maximum.at(beside, table.ends, sag[table.ends[:, ::-1]])
        reactive = np.where(model.holds, beside**2, loads)
        in_question = ~(table.in_service & was_closed) & (was_closed | (self.priors.log_odds[:, CLOSED] > -np.inf))
        charging = stale.energised_share * table.charging_pu**2 * in_question
        np.add.at(reactive, table.ends, charging[:, None] * ~model.holds[table.ends])
        moved = after.flows - before.flows
        transfers = (stale.impedance_sigma * np.abs(moved)) ** 2
        variances = np.concatenate([model.fixed_variance[:COMMON], loads, reactive, transfers, transfers])
        metered = np.outer(charging[model.channels.branch[model.index]] * model.is_current, [0, 1])
        own = _flow_errors(estimate, before, model, after)
        return np.asarray(gram(after.gains, variances) + np.diag(metered.ravel()) + own)

    def _directions(self, model: Linearisation, gains: Floats) -> tuple[Floats, Ints]:
        """Those of the testable branches, of the buses that are seen best, and of the channels. And those buses."""
        size = len(model.grid.buses)
        at_buses = gains[COMMON : COMMON + 2 * size].reshape(2, size, -1).swapaxes(0, 1)
        buses = largest_first(np.ptp(at_buses[:, 0], axis=1) * (_own_power(model) + model.typical_flow_pu), TESTABLE)
        channels = np.eye(len(self._used)).reshape(len(model.index), 2, -1)
        directions = np.concatenate([model.through(model.status_tests.branches, gains), at_buses[buses], channels])
        return directions[:, :, self._used], buses

    def _events(self, model: Linearisation, buses: Ints, moved_pu: Floats) -> Events:
        """A line that has been open all along, unknown to us, does not take its share `moved_pu` of a change."""
        table = model.grid.branches
        rates = model.parameters.rates
        stale = model.parameters.staleness
        flow_pu = model.typical_flow_pu
        at, detour = model.status_tests.branches, model.status_tests.detour

        def at_buses(active_pu: Floats | float, reactive_pu: Floats | float, rate: float) -> Events:
            sigmas = np.broadcast_arrays(active_pu, np.where(model.holds[buses], stale.control_step, reactive_pu))
            return Events.of(len(at), np.column_stack(sigmas), rate / len(model.holds))

        unknown = (np.abs(model.flows_pu[at]) + flow_pu) / detour
        taps = (table.is_transformer * table.in_service * stale.control_step / np.abs(table.impedance_pu))[at]
        own = _own_power(model)[buses]
        jumps = np.where(model.is_current, flow_pu, model.parameters.instruments.stray_sigma)
        return Events.joined(
            Events.of(
                0, np.outer(moved_pu[at] / detour, [1, 1]), np.where(table.in_service[at], stale.open_share, 0.0)
            ),
            Events.of(0, np.outer(unknown, [1, 1]), rates.line * rates.unmodelled / len(table)),
            Events.of(0, np.outer(taps, [0, 1]), rates.tap / max(int(table.is_transformer.sum()), 1)),
            at_buses(own, own, rates.load + rates.generator),
            at_buses(0.0, flow_pu, rates.shunt),
            at_buses(flow_pu, flow_pu, rates.injection),
            Events.of(len(at) + len(buses), np.outer(jumps, [1, 1]), rates.sensor / len(jumps)),
        )


def _flow_errors(estimate: StateEstimate, before: Solution, model: Linearisation, after: Solution) -> Floats:
    """The covariance of h(S) − h(S₀) from the flows of the branches that switched."""
    table = model.grid.branches
    stale = model.parameters.staleness
    was_closed = estimate.model.grid.branches.in_service
    at = np.flatnonzero(table.in_service != was_closed)
    carried = estimate.flow_variances[:, at].T * was_closed[at, None]
    carried += (
        stale.transfer_sigma * flow_scale((after.flows - before.flows)[at], model.typical_flow_pu)[:, None]
    ) ** 2
    while_open = np.where(
        was_closed[at, None, None],
        model.through(at, after.gains),
        estimate.model.through(at, before.gains),
    )
    # What flowed into a part that is cut off added up to its load, which is known as well as a schedule.
    size = len(model.active)
    parts = np.unique(estimate.model.topology.island * size + model.topology.island, return_inverse=True)[1]
    dead = np.unique(parts[estimate.model.active != model.active])
    meeting = (parts[table.ends[at]] == dead[:, None, None]) @ np.array([1.0, -1.0])
    slack = np.bincount(parts, (stale.schedule_sigma * _own_power(model)) ** 2)[dead] + LEAST_PU**2
    own = np.zeros_like(model.fixed_covariance)
    for signatures, flows in zip(while_open.swapaxes(0, 1), carried.T, strict=True):
        shared = meeting * flows
        known = shared.T @ np.linalg.solve(shared @ meeting.T + np.diag(slack), shared)
        own += signatures.T @ (np.diag(flows) - known) @ signatures
    return own


def _own_power(model: Linearisation) -> Floats:
    return np.asarray(np.maximum(np.abs(model.generation_pu.real), np.abs(model.grid.buses.load_pu)))


def _relative(model: Linearisation, readings: Complexes) -> Complexes:
    """At its channels: ln V, and each current against its own bus's angle."""
    own = np.append(readings, np.nan)[model.channels.own_voltage[model.index]]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(model.is_current, readings[model.index] * np.abs(own) / own, np.log(readings[model.index]))
