"""A quick look at every branch and bus, to choose those worth weighing with care."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.step.causes import switching_gain
from detector.step.doubt import model_errors
from detector.step.evidence import Whitener, log_evidence
from detector.step.lens import Lens
from detector.step.measure import Step, reals

CONSIDERED = 160  # branches, and as many buses, by the likeness of their pattern alone
PAIR_FIRSTS = 40


@dataclass(frozen=True)
class Effort:
    """How many of each are weighed with care: in the network as modelled, and again for each stiff machine."""

    branches: int
    buses: int
    taps: int
    pairs: int
    stiff_machines: int
    branches_again: int
    buses_again: int
    pairs_again: int
    least_other: float  # the probability from which an alarm's other candidates are tried as the line that returns
    plain: float  # a cause with more than this probability is not weighed again


THOROUGH = Effort(12, 8, 3, 8, 2, 8, 4, 3, -1.0, 1.0)
# For a large grid, where each costs more, so that a decision takes under 100 ms.
BRISK = Effort(5, 2, 1, 1, 1, 2, 1, 0, 0.02, 0.95)


def effort(lens: Lens) -> Effort:
    return THOROUGH if len(lens.near_buses) == len(lens.volts) else BRISK


@dataclass(frozen=True)
class Shortlist:
    branches: Ints
    buses: Ints
    pairs: list[tuple[int, int]]


def shortlist(lens: Lens, step: Step, noise: Floats, priors: Floats, returns: Floats) -> Shortlist:
    """`priors` is that of each branch opening, zero for those that cannot, and `returns` that of it closing instead."""
    network, observed = lens.network, reals(np.expm1(step.change))
    own, most = np.abs(step.change) ** 2, effort(lens)
    # Without a cause to go by, each bus is taken to have moved like the sensors near it.
    near, moved = lens.near_buses, np.zeros(len(lens.volts), np.complex128)
    near_rows = lens.rows[near]
    nearness = np.square(near_rows.real**2 + near_rows.imag**2)
    moved[near] = lens.volts[near] * (nearness @ step.change) / (nearness.sum(axis=1) + 1e-300)
    covariance = noise + next(model_errors(lens, moved[None], step.unseen_s, [lens.near_branches.tolist()]))
    white = Whitener(covariance + np.diag(np.repeat(0.03**2 * own + 0.02**2 * own.mean(), 2)))
    target = white(observed)

    def whitened(patterns: Complexes) -> Floats:
        return white(reals(patterns))

    def both_ways(patterns: Complexes) -> Floats:
        return np.stack([whitened(patterns), whitened(1j * patterns)], axis=1)

    buses = _likest(near_rows, step, noise, near)
    units = both_ways(lens.rows[buses])
    sizes = np.full(len(buses), network.typical_flow_pu), network.typical_flow_pu + network.largest_loss_pu[buses]
    bus_fit = np.logaddexp(*(log_evidence(target, units * size[:, None, None])[0] for size in sizes))

    transformers = network.grid.branches.is_transformer & network.in_service
    possible = ((priors > 0) | transformers)[lens.near_branches]
    branches = _likest(lens.near_patterns[possible], step, noise, lens.near_branches[possible])
    branches = np.union1d(branches, np.flatnonzero(priors + returns > 0.02 * priors.sum()))
    gain, rows = switching_gain(lens, branches), lens.rows[network.grid.branches.ends[branches]]
    currents = lens.currents[branches]
    doubt = network.series_direction[branches] * (0.3 * np.abs(currents[:, :1]) + 0.1 * network.typical_flow_pu)
    mean, spread = (np.stack([currents, doubt], axis=1) @ gain.swapaxes(1, 2) @ rows).swapaxes(0, 1)
    means, spreads = whitened(mean), both_ways(spread)
    can_open = priors[branches] > 0
    backwards = log_evidence(target + means, spreads)[0] + np.log(returns[branches] + 1e-300)
    fit = np.logaddexp(log_evidence(target - means, spreads)[0] + np.log(priors[branches] + 1e-300), backwards)
    taps = branches[transformers[branches]]
    taps = _best(taps, log_evidence(target, both_ways(lens.across(taps) * 0.5))[0], most.taps)

    order = np.flatnonzero(can_open & ~network.spurs.radial[branches])
    order = order[np.argsort(-fit[order], kind="stable")]
    pairs = [
        (int(branches[order[a]]), int(branches[order[b]]))
        for a, b in _pairs(target, means[order], spreads[order], most.pairs)
    ]
    singles = _best(branches[can_open], fit[can_open], most.branches)
    # No line is named without a hearing for a load at either of its ends, or at the sensors that moved most.
    rivals = [
        *network.grid.branches.ends[singles[: 1 + most.buses // 8]].ravel(),
        *_best(lens.sensor_buses, own, 1 + most.buses // 8),
    ]
    return Shortlist(np.union1d(singles, taps), np.union1d(_best(buses, bus_fit, most.buses), rivals), pairs)


def _best(items: Ints, scores: Floats, count: int) -> Ints:
    return items[np.argsort(-scores, kind="stable")[:count]]


def _likest(patterns: Complexes, step: Step, noise: Floats, allowed: Ints) -> Ints:
    """By plain correlation, less a common shift, with each sensor weighed by its own noise and size."""
    if len(allowed) <= CONSIDERED:
        return allowed
    own = np.abs(step.change) ** 2
    precision = 1 / (np.diag(noise).reshape(-1, 2).mean(axis=1) + 0.1**2 * own + 0.05**2 * own.mean())
    centred = patterns - (patterns @ precision / precision.sum())[:, None]
    along = np.abs(centred @ (precision * step.change).conj())
    return _best(allowed, along / np.sqrt(np.abs(centred) ** 2 @ precision + 1e-300), CONSIDERED)


def _pairs(target: Floats, means: Floats, spreads: Floats, most: int) -> list[tuple[int, int]]:
    """Positions of the two whose patterns, added up, fit best."""
    count = len(means)
    first, second = np.triu_indices(count, 1)
    kept = first < PAIR_FIRSTS**2 // max(count, PAIR_FIRSTS)
    first, second = first[kept], second[kept]
    if not len(first):
        return []
    vectors = np.vstack([1.5 * spreads.reshape(2 * count, -1), means, target])
    gram = vectors @ vectors.T
    free = np.column_stack([2 * first, 2 * first + 1, 2 * second, 2 * second + 1])
    fixed, signs = np.column_stack([np.full(len(first), 3 * count), 2 * count + first, 2 * count + second]), [1, -1, -1]
    inner = gram[free[:, :, None], free[:, None, :]] + np.eye(4)
    along = gram[free[:, :, None], fixed[:, None, :]] @ signs
    squares = gram[fixed[:, :, None], fixed[:, None, :]] @ signs @ signs
    squares -= (np.linalg.solve(inner, along[..., None])[..., 0] * along).sum(axis=1)
    best = np.argsort(squares + np.linalg.slogdet(inner)[1], kind="stable")[:most]
    return list(zip(first[best].tolist(), second[best].tolist(), strict=True))
