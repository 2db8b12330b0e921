"""A quick pass over every branch and bus, to choose those worth scoring in full."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, reals
from detector.network.sensitivity import Sensitivity
from detector.parameters import Screening, SearchBudget, Sizes
from detector.step.covariance import model_errors, proportional_errors
from detector.step.grid_hypotheses import switching_gain
from detector.step.hypothesis import Kind, ScoredHypothesis
from detector.step.likelihood import Whitener, log_evidence
from detector.step.observation import Observation


def search_budget(sensitivity: Sensitivity) -> SearchBudget:
    return Screening.full if len(sensitivity.near_buses) == len(sensitivity.volts) else Screening.reduced


@dataclass(frozen=True)
class Shortlist:
    branches: Ints
    buses: Ints
    pairs: list[tuple[int, int]]


def screen(
    sensitivity: Sensitivity, observation: Observation, noise: Floats, priors: Floats, returns: Floats
) -> Shortlist:
    """`priors` is that of each branch opening, zero for those that cannot, and `returns` that of it closing instead."""
    network, observed = sensitivity.network, reals(np.expm1(observation.change))
    own, most = np.abs(observation.change) ** 2, search_budget(sensitivity)
    # Without a cause to go by, each bus is taken to have moved like the sensors near it.
    near, moved = sensitivity.near_buses, np.zeros(len(sensitivity.volts), np.complex128)
    near_rows = sensitivity.transfer_impedance[near]
    nearness = np.square(near_rows.real**2 + near_rows.imag**2)
    moved[near] = sensitivity.volts[near] * (nearness @ observation.change) / (nearness.sum(axis=1) + 1e-300)
    covariance = noise + next(
        model_errors(sensitivity, moved[None], observation.unseen_s, [sensitivity.near_branches.tolist()])
    )
    white = Whitener(covariance + proportional_errors(observation.change, Screening.quick_sigmas))
    target = white(observed)

    def whitened(patterns: Complexes) -> Floats:
        return white(reals(patterns))

    def both_ways(patterns: Complexes) -> Floats:
        return np.stack([whitened(patterns), whitened(1j * patterns)], axis=1)

    buses = _likest(near_rows, observation, noise, near)
    units = both_ways(sensitivity.transfer_impedance[buses])
    sizes = np.full(len(buses), network.typical_flow_pu), network.typical_flow_pu + network.largest_loss_pu[buses]
    bus_fit = np.logaddexp(*(log_evidence(target, units * size[:, None, None])[0] for size in sizes))

    transformers = network.grid.branches.is_transformer & network.in_service
    possible = ((priors > 0) | transformers)[sensitivity.near_branches]
    branches = _likest(sensitivity.near_patterns[possible], observation, noise, sensitivity.near_branches[possible])
    branches = np.union1d(branches, np.flatnonzero(priors + returns > Screening.likely_prior * priors.sum()))
    gain, rows = (
        switching_gain(sensitivity, branches),
        sensitivity.transfer_impedance[network.grid.branches.ends[branches]],
    )
    currents = sensitivity.currents[branches]
    share, typical = Sizes.screening_current
    sigma = network.series_direction[branches] * (share * np.abs(currents[:, :1]) + typical * network.typical_flow_pu)
    mean, spread = (np.stack([currents, sigma], axis=1) @ gain.swapaxes(1, 2) @ rows).swapaxes(0, 1)
    means, spreads = whitened(mean), both_ways(spread)
    can_open = priors[branches] > 0
    backwards = log_evidence(target + means, spreads)[0] + np.log(returns[branches] + 1e-300)
    fit = np.logaddexp(log_evidence(target - means, spreads)[0] + np.log(priors[branches] + 1e-300), backwards)
    taps = branches[transformers[branches]]
    taps = _best(taps, log_evidence(target, both_ways(sensitivity.across(taps) * Screening.tap_current))[0], most.taps)

    order = np.flatnonzero(can_open & ~network.topology.radial_tree.radial[branches])
    order = order[np.argsort(-fit[order], kind="stable")]
    pairs = [
        (int(branches[order[a]]), int(branches[order[b]]))
        for a, b in _pairs(target, means[order], spreads[order], most.pairs)
    ]
    singles = _best(branches[can_open], fit[can_open], most.branches)
    # No line is named without a hearing for a load at either of its ends, or at the sensors that moved most.
    rivals = [
        *network.grid.branches.ends[singles[: most.end_buses]].ravel(),
        *_best(sensitivity.sensor_buses, own, most.end_buses),
    ]
    return Shortlist(np.union1d(singles, taps), np.union1d(_best(buses, bus_fit, most.buses), rivals), pairs)


def screen_again(ranked: list[ScoredHypothesis], sensitivity: Sensitivity, stiff_bus: int) -> Shortlist:
    """The best places so far, and the branches at the stiff machine, whose pattern it changes most."""
    network, most = sensitivity.network, search_budget(sensitivity)
    placed = [each for each in ranked if each.sensitivity]
    buses = dict.fromkeys(each.bus for each in placed if not each.branches)
    opening = [each.branches for each in placed if each.kind is not Kind.CLOSING]
    singles = list(dict.fromkeys(each[0] for each in opening if len(each) == 1))[: most.branches_again]
    pairs = list(dict.fromkeys((each[0], each[1]) for each in opening if len(each) == 2))[: most.pairs_again]
    beside = np.flatnonzero((network.grid.branches.ends == stiff_bus).any(axis=1))[: most.branches_again]
    branches = np.unique([*singles, *beside, *(pairs[0] if pairs else ())]).astype(np.int64)
    return Shortlist(branches[network.in_service[branches]], np.array(list(buses)[: most.buses_again], np.int64), pairs)


def _best(items: Ints, scores: Floats, count: int) -> Ints:
    return items[largest_first(scores, count)]


def _likest(patterns: Complexes, observation: Observation, noise: Floats, allowed: Ints) -> Ints:
    """By plain correlation, less a common shift, with each sensor weighed by its own noise and size."""
    if len(allowed) <= Screening.considered:
        return allowed
    variances = np.diag(noise + proportional_errors(observation.change, Screening.likeness_sigmas))
    precision = 1 / variances.reshape(-1, 2).mean(axis=1)
    centred = patterns - (patterns @ precision / precision.sum())[:, None]
    along = np.abs(centred @ (precision * observation.change).conj())
    return _best(allowed, along / np.sqrt(np.abs(centred) ** 2 @ precision + 1e-300), Screening.considered)


def _pairs(target: Floats, means: Floats, spreads: Floats, most: int) -> list[tuple[int, int]]:
    """Positions of the two whose patterns, added up, fit best."""
    count = len(means)
    first, second = np.triu_indices(count, 1)
    kept = first < Screening.pair_firsts**2 // max(count, Screening.pair_firsts)
    first, second = first[kept], second[kept]
    if not len(first):
        return []
    vectors = np.vstack([Screening.pair_widening * spreads.reshape(2 * count, -1), means, target])
    gram = vectors @ vectors.T
    free = np.column_stack([2 * first, 2 * first + 1, 2 * second, 2 * second + 1])
    fixed, signs = np.column_stack([np.full(len(first), 3 * count), 2 * count + first, 2 * count + second]), [1, -1, -1]
    inner = gram[free[:, :, None], free[:, None, :]] + np.eye(4)
    along = gram[free[:, :, None], fixed[:, None, :]] @ signs
    squares = gram[fixed[:, :, None], fixed[:, None, :]] @ signs @ signs
    squares -= (np.linalg.solve(inner, along[..., None])[..., 0] * along).sum(axis=1)
    best = np.argsort(squares + np.linalg.slogdet(inner)[1], kind="stable")[:most]
    return list(zip(first[best].tolist(), second[best].tolist(), strict=True))
