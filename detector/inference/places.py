"""How well a fault of each type, at each of many places, would explain the three sequences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from detector.arrays import Complexes, Floats, Ints, log_totals
from detector.inference.currents import Currents, fit_currents
from detector.inference.likelihood import calibrated
from detector.inference.pulse import Pulse
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.model.faults import FEEDER_SIZES, FEEDER_TYPES, RESISTANCES, TYPES, FaultType
from detector.model.views import View
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

PLAIN_SIGMA = 0.1  # of a reading, the error of a model that has only the grid's shape right
TAIL_ROUNDS = 2  # more change the places' order little


class Places(NamedTuple):
    """A bus is a branch of no length."""

    branches: Ints  # −1 for a bus
    ends: Ints  # (places, 2)

    @classmethod
    def of(cls, network: Sensitivity, branches: Ints, buses: Ints) -> "Places":
        ends = np.vstack([network.model.grid.branches.ends[branches], np.column_stack([buses, buses])])
        return cls(np.append(branches, np.full(len(buses), -1)), ends)

    def take(self, at: Ints) -> "Places":
        return Places(self.branches[at], self.ends[at])


class Evidence(NamedTuple):
    """Log-likelihoods, each with the prior of its type and of its size."""

    on_grid: Floats  # (places, positions, types)
    on_feeder: Floats  # (places,)
    currents: Complexes  # (places, positions): of the positive sequence, into the network


class PlaceFitter:
    """Each sequence has its own network, so its own errors. A type of fault ties their currents together."""

    def __init__(self, pulse: Pulse, network: Sensitivity, parameters: Parameters) -> None:
        self._network = network
        self._parameters = parameters
        readings = {sequence: pulse.readings(sequence) for sequence in (POSITIVE, NEGATIVE, ZERO)}
        self._readings = {sequence: each for sequence, each in readings.items() if len(each.kept)}
        if POSITIVE not in self._readings:
            raise np.linalg.LinAlgError("no channel was read within the fault")
        self.views = {
            sequence: View(network, sequence, each.kept, parameters.errors) for sequence, each in self._readings.items()
        }
        size = sum(2 * len(each.kept) for each in self._readings.values())
        self.likelihood = calibrated(size, parameters.calibration.fault, parameters.errors.freedom)

    def plainly(self, places: Places, positions: Floats) -> Evidence:
        """By the likeness of each pattern alone. The model's errors are taken as a share of each reading."""

        def fit(sequence: int, shares: Floats) -> Currents:
            readings = self._readings[sequence]
            squares = np.abs(readings.values) ** 2
            loose = readings._replace(variance=readings.variance + PLAIN_SIGMA**2 * (squares + squares.mean() / 3))
            none = np.zeros((1, 0, len(squares)), np.complex128)
            return fit_currents(loose, self.views[sequence].at_ends_of(*places), shares, none, self.likelihood)

        return self._evidence(places, positions, fit)

    def roughly(self, places: Places, positions: Floats, bus: int) -> Evidence:
        """With the errors of a fault at one bus for all."""

        def fit(sequence: int, shares: Floats) -> Currents:
            view, readings = self.views[sequence], self._readings[sequence]
            moved = view.moved(np.array([[bus]]), readings.likeness(view.at_buses[[bus]])[1][None])
            return fit_currents(readings, view.at_ends_of(*places), shares, view.errors(moved), self.likelihood)

        return self._evidence(places, positions, fit)

    def in_full(self, places: Places, positions: Floats) -> Evidence:
        """Each with its own errors, and their tails."""

        def fit(sequence: int, shares: Floats) -> Currents:
            view, readings = self.views[sequence], self._readings[sequence]
            ports = view.at_ends_of(*places)
            explained, currents = readings.likeness(shares @ ports)
            errors = view.errors(view.moved(places.ends, (softmax(explained / 2, axis=1) * currents) @ shares))
            return fit_currents(readings, ports, shares, errors, self.likelihood, TAIL_ROUNDS * (sequence != ZERO))

        return self._evidence(places, positions, fit)

    def _evidence(self, places: Places, positions: Floats, fit: Callable[[int, Floats], Currents]) -> Evidence:
        shares = np.column_stack([1 - positions, positions])  # of its current, what a fault draws from each end
        fits = {sequence: fit(sequence, shares) for sequence in self.views}
        bolted = self._bolted(places, shares)

        def of_sizes(sizes: Complexes, chances: Floats) -> Floats:
            means = sizes[:, None, None] * bolted
            each = fits[POSITIVE].log_evidence(means, np.abs(self._parameters.sizes.rough * means) ** 2)
            return log_totals(each + np.log(chances)[:, None, None], axis=0)

        resistances, chances = np.array(list(RESISTANCES.items())).T
        sized = {size: of_sizes(size / (1 - 1j * resistances), chances) for size in {each.size for each in TYPES}}
        on_grid = np.stack([sized[each.size] for each in TYPES], axis=-1) + _of_types(fits, TYPES)
        equally = np.full(len(FEEDER_SIZES), 1 / len(FEEDER_SIZES))
        on_feeder = of_sizes(FEEDER_SIZES.astype(np.complex128), equally)[:, 0]
        first = {sequence: fit.at(slice(1)) for sequence, fit in fits.items()}
        return Evidence(on_grid, on_feeder + log_totals(_of_types(first, FEEDER_TYPES)[:, 0]), fits[POSITIVE].best)

    def _bolted(self, places: Places, shares: Floats) -> Complexes:
        """(places, positions): the current into the network of a three-phase fault with no resistance."""
        model, is_bus = self._network.model, places.branches < 0
        own = ((shares @ model.thevenin_pu[places.branches]) * shares).sum(axis=2)
        own += np.outer(model.grid.branches.impedance_pu[places.branches], shares.prod(axis=1))
        own[is_bus] = model.own_impedance_pu[places.ends[is_bus, :1]]
        return np.asarray(-(self._network.volts[places.ends] @ shares.T) / own)


def _of_types(fits: dict[int, Currents], types: tuple[FaultType, ...]) -> Floats:
    """(places, positions, types): the log of each one's share, times the evidence of the other two sequences."""
    positive = fits[POSITIVE]
    found = np.log([each.share for each in types])[:, None, None] + np.zeros(positive.best.shape)
    for sequence in fits.keys() - {POSITIVE}:
        tied = np.array([each.zero if sequence == ZERO else each.negative for each in types])
        ratios, sigmas = tied.T[..., None, None]
        variance = (
            sigmas.real**2 * np.abs(positive.best) ** 2 + (np.abs(ratios) ** 2 + sigmas.real**2) * positive.variance
        )
        found += fits[sequence].log_evidence(ratios * positive.best, variance)
    return np.moveaxis(found, 0, -1)
