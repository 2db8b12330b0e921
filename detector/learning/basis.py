"""What has been learned, in one model's positions."""

import math
from functools import cached_property

import numpy as np

from detector.arrays import Complexes, Floats
from detector.grid.corrections import UNCORRECTED, Corrections, Quantity, plant_factor
from detector.learning.learned import Estimate, Learned
from detector.learning.priors import Priors
from detector.learning.subjects import EVERY, OF_CHANNELS, Catalogue, Key, LineSide
from detector.measurements.channels import Channels
from detector.parameters import Parameters

LEARNED_AMBIENT_S = 60.0  # so many seconds of frames show the ambient motion half as well as any number would


class Basis:
    """The state from which a detector works, and about which its lessons are linear. `channels` has no corrections."""

    def __init__(self, channels: Channels, learned: Learned, parameters: Parameters) -> None:
        self.catalogue = Catalogue(channels)
        self.learned = learned
        self.parameters = parameters
        self.priors = Priors(parameters)

    @cached_property
    def estimates(self) -> dict[Key, Estimate]:
        """Under this model's keys, where it has the equipment."""
        return self.catalogue.rekeyed(self.learned.estimates)

    @cached_property
    def corrections(self) -> Corrections:
        if self.learned.is_empty:
            return UNCORRECTED
        find, count = self.catalogue.find, self.catalogue.count
        values: dict[Quantity, Floats] = {}
        shares: dict[Quantity, Floats] = {}
        line_side: dict[tuple[int, int], float] = {}
        for key, each in self.estimates.items():
            if (at := find(key.subject)) is not None:
                quantity = Quantity(key.quantity)
                values.setdefault(quantity, np.zeros(count(quantity)))[slice(None) if at == EVERY else at] += each.value
                if at != EVERY:
                    share = math.hypot(each.sigma, each.scatter) / math.hypot(*self.priors.of(key)[:2])
                    most = math.inf if quantity in OF_CHANNELS else 1.0  # as the model's errors have heavy tails
                    shares.setdefault(quantity, np.ones(count(quantity)))[at] = min(share, most)
        for (name, subject), ratio in self.learned.evidence.items():
            if isinstance(subject, LineSide):
                voltage, branch = find(subject.voltage), find(subject.branch)
                if voltage is not None and branch is not None:
                    line_side[voltage, branch] = ratio
            elif (at := find(subject)) is not None:
                values.setdefault(Quantity(name), np.zeros(count(name)))[at] = ratio
        return Corrections(values, _in_admittance(Corrections(values, shares)), line_side, self._ambient())

    def _ambient(self) -> Complexes | None:
        """Areas overlap, so a channel's variance is shared among those that it is in."""
        count = len(self.catalogue.channels)
        rows, areas = [], np.zeros(count + 1)
        for each in self.learned.ambient:
            at = [count if (found := self.catalogue.find(channel)) is None else found for channel in each.channels]
            rows.append(np.zeros((len(each.directions), count + 1), np.complex128))
            rows[-1][:, at] = each.directions * math.sqrt(each.seconds / (each.seconds + LEARNED_AMBIENT_S))
            areas[at] += 1
        return (np.vstack(rows) / np.sqrt(np.maximum(areas, 1)))[:, :count] if rows else None


def _in_admittance(corrections: Corrections) -> dict[Quantity, Floats]:
    """The shares, with those of u turned into shares of the model's admittance."""
    shares = dict(corrections.shares)
    if Quantity.PLANT in shares or Quantity.NEGATIVE_PLANT in shares:
        positive, negative = corrections.share(Quantity.PLANT), corrections.share(Quantity.NEGATIVE_PLANT)
        shares[Quantity.PLANT] = positive * np.abs(slope(corrections.plants))
        both = np.sqrt((4 * positive**2 + negative**2) / 5)  # as their usual sigmas add up
        shares[Quantity.NEGATIVE_PLANT] = both * np.abs(slope(corrections.negative_plants))
    if Quantity.EARTHING in shares:
        shares[Quantity.EARTHING] = shares[Quantity.EARTHING] * np.abs(slope(corrections.value(Quantity.EARTHING)))
    return shares


def slope(u: Complexes | Floats) -> Complexes:
    """The derivative of `plant_factor`."""
    return (plant_factor(u) + 1) ** 2 / 4
