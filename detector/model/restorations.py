"""Dead equipment comes back: from one terminal, which picks up its load; from two; or from all at once.

What has just been taken for dead may also have been live from one terminal, which now opens.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from detector.arrays import Bools, Complexes, Ints, largest_first, sum_by
from detector.grid.topology import components
from detector.model.hypothesis import Family, Hypothesis, Kind, any_phase
from detector.model.priors import Priors
from detector.network.impedance import LEAK_PU
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

MOST_SECTIONS = 6  # dead parts of the grid whose return is looked for: those that the channels see best


def restorations(
    network: Sensitivity, dead: Bools, just_opened: Bools, priors: Priors, parameters: Parameters
) -> Iterator[Family]:
    """One for each section: dead buses that were joined to each other, with the open branches that fed them.

    `just_opened` are the branches of the alarms whose other ends may yet follow.
    """
    model, ends, island = network.model, network.model.grid.branches.ends, network.model.topology.island
    usual = network.equipment.grid.branches.in_service
    within = dead[ends].all(axis=1) & usual
    live = island == island[network.sensor_buses[0]]
    feeders = np.flatnonzero(dead[ends].any(axis=1) & live[ends].any(axis=1))
    if not len(feeders):
        return
    section = components(len(dead), ends[within])
    sides = live[ends[feeders, 1]].astype(np.int64)
    fed = section[ends[feeders, 1 - sides]]
    seen = np.bincount(fed, network.norm[ends[feeders, sides]] * priors.closing[feeders]).astype(np.float64)
    for each in largest_first(seen, min(MOST_SECTIONS, int(np.count_nonzero(seen)))).tolist():
        inner = np.flatnonzero(within & ~model.in_service & (section[ends[:, 0]] == each))
        yield _section(network, feeders[fed == each], sides[fed == each], inner, just_opened, priors, parameters)


def _section(
    network: Sensitivity,
    feeders: Ints,
    sides: Ints,
    inner: Ints,
    just_opened: Bools,
    priors: Priors,
    parameters: Parameters,
) -> Family:
    """Each place is a set of `feeders` that close. `sides` are their live ends, which are the ports."""
    model, count = network.model, len(feeders)
    sets = [each for size in sorted({1, min(2, count), count}) for each in combinations(range(count), size)]
    closing = np.array([np.isin(np.arange(count), each) for each in sets])
    terminals = model.grid.branches.ends[feeders, sides]
    admittance = _seen_from_terminals(network, feeders, sides, inner, closing)
    gain = np.linalg.inv(np.eye(count) + admittance @ model.among(terminals[None]))
    mean = -(gain @ admittance) @ network.volts[terminals]

    # The angles across it, and the load that it picks up, are each known only roughly.
    rough = parameters.sizes.rough
    picked_up = closing / closing.sum(axis=1, keepdims=True) + 0j
    spread = [*any_phase(picked_up, 2 * rough * np.abs(mean.sum(axis=1)))]
    for own in np.eye(count):
        passing = np.hypot(rough * np.abs(mean @ own), parameters.sizes.shunt * model.typical_flow_pu)
        spread += any_phase((own - picked_up) * (closing @ own)[:, None], passing)
    sizes = closing.sum(axis=1)
    prior = np.where(closing, priors.closing[feeders], np.inf).min(axis=1) / np.bincount(sizes)[sizes]
    ports = np.tile(network.terminals[feeders, sides], (len(sets), 1))
    branches = np.hstack([np.where(closing, feeders, -1), np.tile(inner, (len(sets), 1))])
    found = [Hypothesis(Kind.CLOSING, prior, mean, tuple(spread))]
    if (is_last := (sizes == 1) & (closing @ just_opened[feeders])).any():
        found.append(Hypothesis(Kind.REOPENING, prior * is_last * 2 * parameters.rates.one_end, -mean, tuple(spread)))
    return Family(ports, branches, found)


def _seen_from_terminals(network: Sensitivity, feeders: Ints, sides: Ints, inner: Ints, closing: Bools) -> Complexes:
    """(sets, feeders, feeders): the section's admittance. Each of its dead islands is one node, with all its load."""
    model, table, count = network.model, network.model.grid.branches, len(feeders)
    branches = np.concatenate([feeders, inner])
    islands, nodes = np.unique(model.topology.island[table.ends[branches]], return_inverse=True)
    nodes = count + nodes.reshape(-1, 2)
    nodes[np.arange(count), sides] = np.arange(count)
    loads = sum_by(model.topology.island, model.load_pu + model.grid.buses.shunt_pu, len(network.volts))[islands]
    whole = np.tile(np.diag(np.append(np.zeros(count), loads + LEAK_PU)), (len(closing), 1, 1))
    closed = np.hstack([closing, np.ones((len(closing), len(inner)), np.bool_)])
    at_nodes = np.eye(whole.shape[1])[nodes]
    whole += np.einsum("sb,bij->sij", closed, at_nodes.swapaxes(1, 2) @ table.admittance_pu[branches] @ at_nodes)
    behind = np.linalg.solve(whole[:, count:, count:], whole[:, count:, :count])
    return np.asarray(whole[:, :count, :count] - whole[:, :count, count:] @ behind)
