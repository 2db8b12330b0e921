"""Which branches switched between two sets of standing readings, taken seconds to days apart.

The first set is fitted, and the power flow is solved at that fit for each switching S. What is left of the change is

    r(S) = (y₁ − y₀) − (h(S) − h(S₀)) = A (drift + events) + errors,

from which the instruments' errors, and most of the model's, have cancelled. Loads and plants drift by an unknown
scale. An event is a large change at one bus, through one branch, or in one channel.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, reals
from detector.measurements.channels import FEWEST_CHANNELS, Channels
from detector.network.linearisation import COMMON, TESTABLE, Linearisation, Solution, flow_scale, gram, linearised
from detector.network.sparse_events import MOST_CHANGES, Events, Residual
from detector.network.state_estimate import REFITS, SCALES, StateEstimate, median_direction
from detector.network.switching_search import NO_FIT, Search, Shares, ranked
from detector.parameters.whole import Parameters
from detector.threads import Steps

OPENED, CLOSED = 0, 1  # the two ways in which a branch can switch
# A branch, and which it has done. One that is believed open and has opened was in service at first after all.
Move = tuple[int, int]
Moves = frozenset[Move]
QUICK_SIGMA = 0.5  # of a flow, in the linear test that chooses the branches for a full fit


@dataclass(frozen=True)
class Standing:
    time_s: float
    readings: Complexes  # of every channel, NaN where there is none
    frequency_hz: float  # less nominal
    in_service: Bools  # as believed at that time
    watched_s: float = 0.0  # for how long until then each switching would have been seen, or found by a comparison


@dataclass(frozen=True)
class Comparison:
    chances: dict[Move, float]  # of each that was weighed
    openings: list[Shares]  # for each line of the likeliest switching that opens any, it and its rivals
    first: StateEstimate  # of the first set, as that switching has it


def compare(
    channels: Channels,
    index: Ints,
    before: Standing,
    after: Standing,
    odds: Floats,
    cut_off_odds: Floats,
    parameters: Parameters,
) -> Steps[Comparison | None]:
    """It yields between the fits. None if the model does not fit, or the two sets have too little in common.

    Readings are per unit. `odds` (branches, 2) are those of each `Move` from the switching of `after`.
    `cut_off_odds` are the log odds, for each channel, that its bus is cut off by then.
    """
    search = Search(channels, index, before.readings[index], before.in_service, np.zeros(len(odds)), parameters)
    try:
        search.start({})
        yield from search.extend()
        change = _Change(search, before, after, odds, cut_off_odds[index])
        change.weigh(Moves())
    except NO_FIT:
        return None
    weights = change.log_weights
    for _ in range(MOST_CHANGES):  # each round tries one move more than the best so far, one less, and one instead
        best = max(weights, key=weights.__getitem__)
        for start in [best, *(best - {move} for move in best)]:
            yield from change.weigh_new([start])
            yield from change.weigh_new([start | {move} for move in change.promising[start]])
    probabilities = ranked(weights)
    chances: dict[Move, float] = defaultdict(float)
    for moves, probability in probabilities.items():
        for move in moves:
            chances[move] += probability
    best = next(filter(_opened, probabilities), Moves())
    lines = sorted(_opened(best), key=lambda line: -chances[line, OPENED])
    openings = [_rivals(probabilities, best, line, parameters.staleness.evidence_power) for line in lines]
    return Comparison(chances, openings, change.first(best)[0])


def _opened(moves: Moves) -> set[int]:
    return {branch for branch, way in moves if way == OPENED}


def _rivals(probabilities: dict[Moves, float], best: Moves, line: int, power: float) -> Shares:
    """The branches that may have opened in its place, itself among them. `power` tempers the odds between them."""
    shares: Shares = defaultdict(float)
    for moves, probability in probabilities.items():
        if opened := _opened(moves) - (_opened(best) - {line}):
            shares[line if line in opened else min(opened)] += probability
    tempered = ranked({each: power * math.log(share + 1e-300) for each, share in shares.items()})
    return {each: share * sum(shares.values()) for each, share in tempered.items()}


class _Change:
    """The change in the readings, and the weight of each switching as its explanation."""

    def __init__(self, search: Search, before: Standing, after: Standing, odds: Floats, cut_off_odds: Floats) -> None:
        self.log_weights: dict[Moves, float] = {}
        self.promising: dict[Moves, list[Move]] = defaultdict(list)  # the moves that are worth adding to each
        self._search = search
        self._log_odds = np.log(odds, out=np.full(odds.shape, -np.inf), where=odds > 0)
        self._cut_off_odds = cut_off_odds
        self._in_service = after.in_service
        self._firsts: dict[frozenset[int], tuple[StateEstimate, Solution]] = {}
        self._start = model = search.estimate.model
        instruments = model.parameters.instruments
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
        self._due = _best_moves(np.arange(len(odds)), np.where(due, self._log_odds, -np.inf))

    def _model(self, moves: Moves) -> Linearisation:
        switching = self._in_service.copy()
        switching[[branch for branch, _ in moves]] = [way == CLOSED for _, way in moves]
        return linearised(self._start.channels, self._start.index, switching, self._start.parameters)

    def first(self, moves: Moves) -> tuple[StateEstimate, Solution]:
        """The fit of the first set, with the lines closed that these moves take to have been in service."""
        closed = frozenset(branch for branch in _opened(moves) if not self._in_service[branch])
        if closed not in self._firsts:
            estimate = self._search.fit(closed) if closed else self._search.estimate
            self._firsts[closed] = estimate, estimate.model.power_flow(estimate.state, estimate.deviations)
        return self._firsts[closed]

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
        after = model.power_flow(before.state, estimate.deviations)
        left = (self._change - reals(after.readings - before.readings))[self._used]
        fixed = self._switching_errors(estimate, before, model, after) + np.diag(self._noise)
        tests = model.status_tests
        directions, buses = self._directions(model, after.gains)
        # To open a branch is to send its whole flow back from end to end, and to close one is the opposite.
        sent = after.driven[tests.branches] / tests.detour
        quick = Events.of(0, np.outer(np.abs(sent), [QUICK_SIGMA, QUICK_SIGMA]), 1.0)
        evidence = []
        promise = []
        for scale, prior in zip(SCALES, self._scale_priors, strict=True):
            covariance = fixed + scale**2 * model.scaled_covariance
            residual = Residual(left, covariance[np.ix_(self._used, self._used)], directions)
            moved_pu = np.hypot(
                np.abs(after.flows - before.flows), scale * stale.schedule_sigma * model.typical_flow_pu
            )
            evidence.append(prior + residual.log_evidence(self._events(model, buses, moved_pu)))
            gains = [residual.gains(quick, np.outer(sent.real, [sign, 0])) for sign in (1, -1)]
            promise.append(prior + residual.log_likelihood + np.column_stack(gains))
        seen = _best_moves(tests.branches, logsumexp(promise, axis=0) + self._log_odds[tests.branches])
        self.promising[moves] = [move for move in self._due + seen if move[0] not in dict(moves)]
        prior = sum(self._log_odds[move] for move in moves)
        prior += self._cut_off_odds @ ~model.active[model.channels.bus[model.index]]
        self.log_weights[moves] = prior + estimate.log_evidence + logsumexp(evidence)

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
        in_question = ~(table.in_service & was_closed) & (was_closed | (self._log_odds[:, CLOSED] > -np.inf))
        charging = stale.energised_share * table.charging_pu**2 * in_question
        np.add.at(reactive, table.ends, charging[:, None] * ~model.holds[table.ends])
        moved = after.flows - before.flows
        transfers = (stale.impedance_sigma * np.abs(moved)) ** 2
        variances = np.concatenate([model.fixed_variance[:COMMON], loads, reactive, transfers, transfers])
        metered = np.outer(charging[model.channels.branch[model.index]] * model.is_current, [0, 1])
        switched = np.flatnonzero(table.in_service != was_closed)
        carried = estimate.flow_variances[:, switched].T * was_closed[switched, None]
        carried += (stale.transfer_sigma * flow_scale(moved[switched], model.typical_flow_pu)[:, None]) ** 2
        while_open = np.where(
            was_closed[switched, None, None],
            model.through(switched, after.gains),
            estimate.model.through(switched, before.gains),
        )
        own = gram(while_open.reshape(-1, len(self._used)), carried.ravel())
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
        at, _, _, detour = model.status_tests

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


def _best_moves(branches: Ints, log_odds: Floats) -> list[Move]:
    """Of those that are possible. `log_odds` is (branches, 2)."""
    best = (divmod(each, 2) for each in largest_first(log_odds.ravel(), REFITS).tolist())
    return [(int(branches[row]), way) for row, way in best if log_odds[row, way] > -np.inf]


def _own_power(model: Linearisation) -> Floats:
    return np.asarray(np.maximum(np.abs(model.generation_pu.real), np.abs(model.grid.buses.load_pu)))


def _relative(model: Linearisation, readings: Complexes) -> Complexes:
    """At its channels: ln V, and each current against its own bus's angle."""
    own = np.append(readings, np.nan)[model.channels.own_voltage[model.index]]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(model.is_current, readings[model.index] * np.abs(own) / own, np.log(readings[model.index]))
