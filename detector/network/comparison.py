"""Which branches switched between two sets of standing readings, taken seconds to days apart.

The first set is fitted, and the power flow is solved at that fit for each switching S. What is left of the change is

    r(S) = (y₁ − y₀) − (h(S) − h(S₀)) = A (drift + events) + errors,

from which the instruments' errors, and most of the model's, have cancelled. Loads and plants drift by an unknown
scale. An event is a large change at one bus, through one branch, or in one channel.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, reals
from detector.measurements.channels import FEWEST_CHANNELS, Channels
from detector.network.linearisation import COMMON, TESTABLE, Linearisation, flow_scale, gram, linearised
from detector.network.sparse_events import MOST_CHANGES, Events, Residual
from detector.network.state_estimate import SCALES, StateEstimate, median_direction
from detector.network.switching_search import NO_FIT, REFITS, fit_without_outliers
from detector.parameters.whole import Parameters
from detector.threads import Steps

Flips = frozenset[int]  # the branches whose status is not as believed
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
    probabilities: dict[Flips, float]  # likeliest first
    currents: Complexes  # (branches,): into each from end at the first time, over that end's voltage direction
    flows_pu: Floats
    injections: Complexes  # (branches, 2): roughly, the currents into its ends that stand for each one's opening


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

    Readings are per unit. `odds` are those of each branch's status not being as `after` has it. `cut_off_odds`
    are the log odds, for each channel, that its bus is cut off by then.
    """
    try:
        estimate, outliers = yield from fit_without_outliers(
            channels, index, before.readings[index], before.in_service, parameters
        )
        change = _Change(estimate, outliers, before, after, odds, cut_off_odds[index])
        fits, best = {Flips(): change.fit(Flips())}, Flips()
    except NO_FIT:
        return None
    expanded: set[Flips] = set()
    while best not in expanded and len(expanded) < MOST_CHANGES:
        expanded.add(best)
        fewer = [best - {branch} for branch in best]
        for start in [best, *fewer]:
            for flips in [start, *(start | {each} for each in (fits[start].next if start in fits else ()))]:
                if flips not in fits:
                    yield
                    try:
                        fits[flips] = change.fit(flips)
                    except NO_FIT:
                        fits[flips] = _Fit(-math.inf, [])
        best = max(fits, key=lambda flips: fits[flips].log_weight)
    ranked = sorted(fits, key=lambda flips: -fits[flips].log_weight)
    shares = softmax([fits[flips].log_weight for flips in ranked]).tolist()
    near = estimate.model.volts(estimate.state)[channels.grid.branches.from_bus]
    currents = estimate.currents()[:, 0] * np.abs(near) / near
    detours = np.ones(len(currents))
    detours[estimate.model.tests.branches] = estimate.model.tests.detour
    probabilities, flows_pu = dict(zip(ranked, shares, strict=True)), (np.abs(near) * currents).real
    return Comparison(probabilities, currents, flows_pu, estimate.currents() / detours[:, None])


@dataclass(frozen=True)
class _Fit:
    log_weight: float
    next: list[int]  # the branches that are worth flipping as well


class _Change:
    """The change in the readings, and the weight of each switching as its explanation."""

    def __init__(
        self,
        estimate: StateEstimate,
        outliers: Bools,
        before: Standing,
        after: Standing,
        odds: Floats,
        cut_off_odds: Floats,
    ) -> None:
        model = estimate.model
        self._channels = channels = model.channels
        self._index = index = model.index
        self._staleness = model.parameters.staleness
        self._instruments = instruments = model.parameters.instruments
        self._estimate = estimate
        self._odds = odds
        self._in_service = after.in_service
        self._is_current = model.is_current
        self._buses = bus = channels.bus[index]
        first = _relative(channels, index, before.readings)
        change = _relative(channels, index, after.readings) - first
        self._cut_off_odds = cut_off_odds
        active = model.active[bus] & self._model(Flips()).active[bus]
        self._radial_at_first = self._model(Flips()).topology.radial_tree.radial
        self._used = np.repeat(np.isfinite(change) & active & ~(outliers & self._is_current), 2)
        self._angles = (np.arange(len(self._used)) % 2 == 1) & np.repeat(~self._is_current, 2)
        if np.count_nonzero(self._used) < 2 * FEWEST_CHANNELS or not (self._used & self._angles).any():
            raise np.linalg.LinAlgError("too few channels have both readings")
        self._change, angles = reals(np.nan_to_num(change)), self._used & self._angles
        turned = np.exp(1j * self._change[angles])
        self._change[angles] = np.angle(turned / median_direction(turned))
        self._state, self._gains_before = model.power_flow(estimate.state, estimate.deviations), model.gains()
        self._noise = self._independent_variances(np.nan_to_num(first))
        slip_hz = after.frequency_hz - before.frequency_hz
        self._noise += self._angles * (2 * math.pi * slip_hz * instruments.delay_s) ** 2
        self._doubt = np.full(len(odds), self._staleness.open_share)
        flowing = self._is_current & (np.abs(first) > instruments.idle_current_pu)
        self._doubt[channels.branch[index[flowing]]] = instruments.dead_meter_share
        # The drift grows as the root of the time, to within a factor of e.
        typical = np.clip(math.sqrt((after.time_s - before.time_s) / self._staleness.drift_s), SCALES[1], 1.0)
        self._scale_priors = log_softmax(-(np.log(SCALES / typical) ** 2) / 2)

    def _model(self, flips: Flips) -> Linearisation:
        switching = self._in_service.copy()
        switching[list(flips)] ^= True
        return linearised(self._channels, self._index, switching, self._estimate.model.parameters)

    def _independent_variances(self, first: Complexes) -> Floats:
        """The instruments' wander, and what no hypothesis gets right of a large change."""
        size = np.abs(self._change.view(np.complex128)) * self._used[::2]
        typical = np.zeros(len(size))
        for kind in (self._is_current, ~self._is_current):
            typical[kind] = np.median(size[kind & self._used[::2]]) if (kind & self._used[::2]).any() else 0.0
        wander = self._instruments.wander * np.where(self._is_current, np.abs(first), 1.0)
        least = self._is_current * self._instruments.idle_current_pu
        return np.repeat(wander**2 + least**2 + self._staleness.impedance_sigma**2 * (size**2 + typical**2), 2)

    def fit(self, flips: Flips) -> _Fit:
        model, was, deviations = self._model(flips), self._estimate.model, self._estimate.deviations
        state, gains = model.power_flow(self._state, deviations), model.gains()
        effect = reals(model.readings(state, deviations) - was.readings(self._state, deviations))
        among, at = np.ix_(self._used, self._used), model.tests.branches
        closed, then = model.grid.branches.in_service, was.grid.branches.in_service
        now, before = (
            each.currents(x, deviations)[:, 0] / np.exp(1j * x[model.grid.branches.from_bus]) * on
            for each, x, on in ((model, state, closed), (was, self._state, then))
        )
        fixed = self._switching_errors(model, state, gains, now, before) + np.diag(self._noise)
        directions, residuals, evidence = self._directions(model, gains), [], []
        for scale in SCALES:
            covariance = fixed + scale**2 * model.scaled_covariance
            residuals.append(Residual((self._change - effect)[self._used], covariance[among], directions[0]))
            moved = np.hypot(
                np.abs(now - before),
                scale * self._staleness.schedule_sigma * model.typical_flow_pu,
            )
            evidence.append(residuals[-1].log_evidence(self._events(model, directions[1], moved)))

        # An open branch is a closed one whose whole flow is sent back from end to end.
        sent = now[at] / model.tests.detour
        sigmas = np.outer(np.abs(sent), [QUICK_SIGMA, QUICK_SIGMA])
        openings = Events(np.arange(len(at)), sigmas, np.log(self._odds[at] + 1e-300))
        promise = [each.log_likelihood + each.gains(openings, np.outer(sent.real, [1, 0])) for each in residuals]
        opening = at[largest_first(logsumexp(self._scale_priors[:, None] + promise, axis=0), REFITS)]
        closing = np.flatnonzero(~model.grid.branches.in_service & (self._odds > 0))
        seen = np.abs(model.through(closing, gains)[:, 0, self._used]).max(axis=1, initial=0.0)
        closing = closing[largest_first(seen * self._odds[closing], REFITS)]
        radial = np.flatnonzero(model.topology.radial_tree.radial & self._radial_at_first & (self._odds > 0))
        radial = radial[largest_first(self._odds[radial], REFITS)]
        branches = np.concatenate([closing, opening, radial]).tolist()
        worth = [each for each in branches if each not in flips and self._odds[each] > 0]
        prior = np.log(self._odds[list(flips)]).sum() + self._cut_off_odds @ ~model.active[self._buses]
        return _Fit(float(logsumexp(self._scale_priors + evidence) + prior), worth)

    def _switching_errors(
        self, model: Linearisation, state: Floats, gains: Floats, now: Complexes, before: Complexes
    ) -> Floats:
        """The covariance of h(S) − h(S₀): from the switched branches' flows, and from the response of all else."""
        was = self._estimate.model
        grid = model.grid
        stale = self._staleness
        closed, then = grid.branches.in_service, was.grid.branches.in_service
        switched, size = np.flatnonzero(closed != then), len(grid.buses)
        volts, earlier = model.volts(state), was.volts(self._state)
        sag = np.abs(np.abs(volts) - np.abs(earlier))
        loads = (stale.load_exponent * np.abs(grid.buses.load_pu) * sag) ** 2
        beside = np.zeros(size)
        np.maximum.at(beside, grid.branches.ends, sag[grid.branches.ends[:, ::-1]])
        reactive = np.where(model.holds, beside**2, loads)
        charging = stale.energised_share * grid.branches.charging_pu**2 * (~(closed & then) & ((self._odds > 0) | then))
        np.add.at(reactive, grid.branches.ends, charging[:, None] * ~model.holds[grid.branches.ends])
        transfers = (stale.impedance_sigma * np.abs(now - before)) ** 2
        covariance = gram(gains, np.concatenate([model.fixed_variance[:COMMON], loads, reactive, transfers, transfers]))
        metered = charging[self._channels.branch[self._index]] * self._is_current
        covariance += np.diag(np.outer(metered, [0, 1]).ravel())
        carried = flow_scale((now - before)[switched], model.typical_flow_pu)
        variances = self._estimate.flow_variances[:, switched].T * then[switched, None]
        sigmas = np.sqrt(variances + (stale.transfer_sigma * carried[:, None]) ** 2)
        open_network = np.where(
            closed[switched, None, None],
            was.through(switched, self._gains_before),
            model.through(switched, gains),
        )
        errors = (open_network * sigmas[:, :, None]).reshape(-1, gains.shape[1])
        return np.asarray(covariance + errors.T @ errors)

    def _directions(self, model: Linearisation, gains: Floats) -> tuple[Floats, Ints]:
        """Those of the testable branches, of the buses that are seen best, and of the channels. And those buses."""
        size, count = len(model.grid.buses), len(self._index)
        at_buses = gains[COMMON : COMMON + 2 * size].reshape(2, size, -1).swapaxes(0, 1)
        seen = np.ptp(at_buses[:, 0], axis=1) * (_own_power(model) + model.typical_flow_pu)
        buses, channels = largest_first(seen, TESTABLE), np.eye(2 * count).reshape(count, 2, -1)
        directions = np.concatenate([model.through(model.tests.branches, gains), at_buses[buses], channels])
        return directions[:, :, self._used], buses

    def _events(self, model: Linearisation, buses: Ints, moved_pu: Floats) -> Events:
        """A line that has been open all along, unknown to us, does not take its share `moved_pu` of a change."""
        grid, size, flow, at = model.grid, len(model.grid.buses), model.typical_flow_pu, model.tests.branches
        own, count = _own_power(model), len(self._index)
        places = np.split(np.arange(len(at) + len(buses) + count), [len(at), len(at) + len(buses)])
        detour = model.tests.detour
        rates = model.parameters.rates

        def at_bus(active_pu: Floats | float, reactive_pu: Floats | float) -> Floats:
            reactive = np.where(model.holds[buses], self._staleness.control_step, reactive_pu)
            return np.column_stack([np.broadcast_to(active_pu, len(buses)), reactive])

        unknown = (np.abs(model.flows_pu[at]) + flow) / detour
        taps = grid.branches.is_transformer[at] * self._staleness.control_step / np.abs(grid.branches.impedance_pu[at])
        jumps = np.where(self._is_current, flow, self._instruments.stray_sigma)
        kinds = [
            (places[0], np.outer(moved_pu[at] / detour, [1, 1]), self._doubt[at]),
            (places[0], np.outer(unknown, [1, 1]), rates.line * rates.unmodelled / len(grid.branches)),
            (places[0], np.outer(taps, [0, 1]), rates.tap / max(int(grid.branches.is_transformer.sum()), 1)),
            (places[1], at_bus(own[buses], own[buses]), (rates.load + rates.generator) / size),
            (places[1], at_bus(0.0, flow), rates.shunt / size),
            (places[1], at_bus(flow, flow), rates.injection / size),
            (places[2], np.outer(jumps, [1, 1]), rates.sensor / count),
        ]
        where, sigmas, priors = zip(*kinds, strict=True)
        every = np.concatenate(where)
        odds = np.concatenate([np.broadcast_to(prior, len(each)) for each, prior in zip(where, priors, strict=True)])
        odds *= np.concatenate(sigmas).any(axis=1)
        return Events(every, np.concatenate(sigmas), np.log(odds + 1e-300))


def _own_power(model: Linearisation) -> Floats:
    return np.asarray(np.maximum(np.abs(model.generation_pu.real), np.abs(model.grid.buses.load_pu)))


def _relative(channels: Channels, index: Ints, readings: Complexes) -> Complexes:
    """ln V, and each current against its own bus's angle."""
    own = np.append(readings, np.nan)[channels.own_voltage[index]]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(channels.is_current[index], readings[index] * np.abs(own) / own, np.log(readings[index]))
