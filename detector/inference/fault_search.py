"""The probability of a fault at every place.

Every bus is tried by the plain likeness of its pattern, then the branches of the best along their length, and then the
best of those with the model's errors in full. The full fit is the sharper, but it leans on how those errors behave,
and misleads when the model is far off. No residual tells which is so, so the answer is the mean of the two.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from detector.arrays import Floats, Ints, largest_first, log_total, log_totals
from detector.inference.clearing import early_ends
from detector.inference.places import Evidence, PlaceFitter, Places
from detector.inference.pulse import Pulse
from detector.measurements.sequences import NEGATIVE
from detector.model.faults import POSITIONS
from detector.network.regions import NEAR_BUSES
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

BUSES_TRIED = 16  # those that fit best, whose branches are tried along their length
IN_FULL = 6  # of the branches, those that are fitted each with its own errors, and half as many buses


class Everywhere(NamedTuple):
    """A prior, a log weight or a probability for each place."""

    on_branch: Floats
    on_bus: Floats
    on_feeder: Floats  # beyond each bus

    def at(self, places: Places, otherwise: float) -> Floats:
        """(places, 2): on the grid, and on a feeder, which a branch has none of."""
        is_bus, buses = places.branches < 0, places.ends[:, 0]
        on_grid = np.where(is_bus, self.on_bus[buses], self.on_branch[places.branches])
        return np.column_stack([on_grid, np.where(is_bus, self.on_feeder[buses], otherwise)])

    def joined(self, places: Places, own: Floats, shift: float) -> Floats:
        """All in one row, shifted, and with `own` values at these places."""
        is_bus, buses = places.branches < 0, places.ends[:, 0]
        on_branch, on_bus, on_feeder = (each + shift for each in self)
        on_branch[places.branches[~is_bus]] = own[~is_bus, 0]
        on_bus[buses[is_bus]], on_feeder[buses[is_bus]] = own[is_bus].T
        return np.concatenate([on_branch, on_bus, on_feeder])


def search(
    fitter: PlaceFitter, pulse: Pulse, network: Sensitivity, priors: Everywhere, parameters: Parameters
) -> tuple[Everywhere, Places, Evidence]:
    """With the places that were tried along their length, and their evidence, in which each position has its prior."""
    with np.errstate(divide="ignore"):
        log_priors = Everywhere(*map(np.log, priors))
    rough = _by_buses(fitter, network, log_priors)
    buses = largest_first(np.logaddexp(rough.on_bus, rough.on_feeder), BUSES_TRIED)
    beside = np.isin(network.model.grid.branches.ends, buses).any(axis=1) | network.metered | (priors.on_branch >= 1)
    places = Places.of(network, np.flatnonzero(beside & (priors.on_branch > 0)), buses)
    quick = fitter.roughly(places, POSITIONS, int(buses[0]))
    own, along = log_priors.at(places, -np.inf), _position_priors(network, places, parameters)[..., None]
    if NEGATIVE in fitter.views:
        current_pu = float(np.median(np.abs(quick.currents)))
        own += early_ends(pulse, network, places, current_pu, fitter.likelihood, parameters)

    def weights(evidence: Evidence, at: Ints) -> Floats:
        on_grid = log_totals((evidence.on_grid + along[at]).reshape(len(at), -1))
        return np.asarray(own[at] + np.column_stack([on_grid, evidence.on_feeder]))

    every = np.arange(len(own))
    plain, sharp = weights(fitter.plainly(places, POSITIONS), every), weights(quick, every)
    order = largest_first(log_totals(plain) + log_totals(sharp))
    is_bus = places.branches[order] < 0
    chosen = np.append(order[~is_bus][:IN_FULL], order[is_bus][: IN_FULL // 2])
    full = fitter.in_full(places.take(chosen), POSITIONS)
    sharp = _refined(sharp, chosen, weights(full, chosen))
    quick.on_grid[chosen], quick.currents[chosen] = full.on_grid, full.currents

    both = [rough.joined(places, each, log_total(each) - log_total(plain)) for each in (plain, sharp)]
    chances = calibrated_chances(np.array(both), parameters).mean(axis=0)
    found = Everywhere(*np.split(chances, np.cumsum([len(priors.on_branch), len(priors.on_bus)])))
    return found, places, quick._replace(on_grid=quick.on_grid + along)


def calibrated_chances(log_weights: Floats, parameters: Parameters) -> Floats:
    """The probabilities in each row, mixed with far flatter ones for when the model is at its worst."""
    astray, flat = parameters.calibration.astray, log_weights / parameters.sizes.tail_factor
    return np.asarray((1 - astray) * softmax(log_weights, axis=-1) + astray * softmax(flat, axis=-1))


def _by_buses(fitter: PlaceFitter, network: Sensitivity, log_priors: Everywhere) -> Everywhere:
    """Log weights. A branch is taken to fit as its ends do."""
    seen = largest_first(network.norm, 2 * NEAR_BUSES)
    evidence = fitter.plainly(Places.of(network, seen[:0], seen), POSITIONS[:1])
    on_bus, on_feeder = np.full((2, len(network.norm)), -np.inf)
    on_bus[seen], on_feeder[seen] = log_totals(evidence.on_grid[:, 0]), evidence.on_feeder
    on_branch = on_bus[network.model.grid.branches.ends].mean(axis=1)
    return Everywhere(log_priors.on_branch + on_branch, log_priors.on_bus + on_bus, log_priors.on_feeder + on_feeder)


def _refined(quick: Floats, chosen: Ints, full: Floats) -> Floats:
    """The full fit would do for the others what it did for these, and they were behind these."""
    shift = min(np.median(log_totals(full) - log_totals(quick[chosen])), log_total(full) - log_total(quick[chosen]))
    if not np.isfinite(shift):
        raise np.linalg.LinAlgError("no place has a finite weight")
    found = quick + shift
    found[chosen] = full
    return np.asarray(found)


def _position_priors(network: Sensitivity, places: Places, parameters: Parameters) -> Floats:
    """(places, positions), as logs. A transformer's fault shows at a terminal.

    So does that of an open line, which is closed onto it from one end.
    """
    model = network.model
    at_ends = (model.grid.branches.is_transformer | ~model.in_service)[places.branches]
    along = np.ones((len(at_ends), len(POSITIONS)))
    along[at_ends, 1:-1] = parameters.rates.rare / len(POSITIONS)
    return np.asarray(np.log(along / along.sum(axis=1, keepdims=True)))
