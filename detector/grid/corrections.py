"""What has been learned of a model's equipment and of its instruments, by position."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.grid.model import Grid

MOST_U = 1.9  # of `plant_factor`, which is then 39 for a whole neighbour, or 1/39 for a plant that is off
LEAST_FACTOR = 0.02  # on a reading. A channel that would need less measures something else, and is left as it is
LEAST_IMPEDANCE = 0.1  # of the model's. Less is a jumper, which no correction makes of a line


class Quantity(StrEnum):
    """Each is zero where the model is right. The values are the keys of the learned file."""

    PLANT = "plant"  # u, as in `plant_factor`, of the admittance of the machines at a bus
    PLANT_PHASE = "plant_phase"  # the imaginary part of that u
    NEGATIVE_PLANT = "negative_plant"  # what the negative sequence adds to u
    NEGATIVE_PLANT_PHASE = "negative_plant_phase"
    INERTIA = "inertia"  # the logarithm of a factor on their H
    LOAD = "load"  # what a bus's loads and inverters add to their admittance, as a share of it
    LOAD_PHASE = "load_phase"  # the imaginary part of that share
    NEGATIVE_LOAD = "negative_load"
    NEGATIVE_LOAD_PHASE = "negative_load_phase"
    EARTHING = "earthing"  # u of a bus's admittance to earth, in zero sequence
    REACTANCE = "reactance"  # what a branch adds to it, as a share
    RESISTANCE = "resistance"
    ZERO_BRANCH = "zero_branch"  # u of a branch's admittances in zero sequence
    RATIO = "ratio"  # a channel's true phasor is its reading times 1 + ratio + j angle
    ANGLE = "angle"
    DELAY = "delay_s"  # by which a channel's PMU shows a step after the earliest
    # These are log-likelihood ratios.
    SLOW_FILTER = "slow_filter"  # that a channel's PMU is of class M, or slower
    NO_BREAKERS = "no_breakers"  # that a bus's branches trip as one


def plant_factor(u: Complexes | Floats) -> Complexes:
    """(2 + u) / (2 − u). A plant is about half of what holds its bus, so the readings are about linear in u."""
    held = np.clip(u.real, -MOST_U, MOST_U)
    room = 1 - held**2 / 4  # so that the factor's phase stays within a quarter of a turn
    u = held + 1j * np.clip(u.imag, -room, room)
    return np.asarray((2 + u) / (2 - u))


@dataclass(frozen=True, eq=False)
class Corrections:
    """Each array has a number for every bus, branch or channel. A quantity that is left out has not been learned."""

    values: Mapping[Quantity, Floats] = field(default_factory=dict)
    shares: Mapping[Quantity, Floats] = field(default_factory=dict)  # of each one's usual sigma, what is left
    # By voltage and branch, the log-likelihood ratio that it is taken from that branch's side of the breaker.
    line_side: Mapping[tuple[int, int], float] = field(default_factory=dict)
    # (k, channels): the sum of their outer products is the covariance of the ambient motion, as in `Window.usual`.
    ambient: Complexes | None = None

    def value(self, quantity: Quantity, at: Ints | None = None) -> Floats:
        return _taken(self.values.get(quantity), at, 0.0)

    def share(self, quantity: Quantity, at: Ints | None = None) -> Floats:
        return _taken(self.shares.get(quantity), at, 1.0)

    def both(self, size: Quantity, phase: Quantity, at: Ints | None = None) -> Complexes:
        return np.asarray(self.value(size, at) + 1j * self.value(phase, at))

    @property
    def plants(self) -> Complexes:
        return self.both(Quantity.PLANT, Quantity.PLANT_PHASE)

    @property
    def negative_plants(self) -> Complexes:
        return self.plants + self.both(Quantity.NEGATIVE_PLANT, Quantity.NEGATIVE_PLANT_PHASE)

    def factors(self, channels: Ints) -> Complexes:
        """What each one's reading is to be multiplied by."""
        factors = 1 + self.both(Quantity.RATIO, Quantity.ANGLE, channels)
        return np.where(np.abs(factors) < LEAST_FACTOR, 1, factors)

    def gain_shares(self, channels: Ints) -> Floats:
        """Of the usual sigma of each one's own step. It is more for a gross error that events have not borne out."""
        shares = np.maximum(self.share(Quantity.RATIO, channels), self.share(Quantity.ANGLE, channels))
        return np.maximum(shares / np.abs(self.factors(channels)), 1.0)

    def corrected(self, grid: Grid) -> Grid:
        """With its branches' impedances."""
        resistance, reactance = (self._impedance_factor(each) for each in (Quantity.RESISTANCE, Quantity.REACTANCE))
        if not resistance.ndim and not reactance.ndim:
            return grid
        stated = grid.branches.impedance_pu
        impedance_pu = np.asarray(stated.real * resistance + 1j * stated.imag * reactance, np.complex128)
        return replace(grid, branches=replace(grid.branches, impedance_pu=impedance_pu))

    def stated_pu(self, corrected: Grid) -> Complexes:
        """(branches,): the impedances from which those of a `corrected` grid were made."""
        resistance, reactance = (self._impedance_factor(each) for each in (Quantity.RESISTANCE, Quantity.REACTANCE))
        impedance_pu = corrected.branches.impedance_pu
        return np.asarray(impedance_pu.real / resistance + 1j * impedance_pu.imag / reactance)

    def _impedance_factor(self, quantity: Quantity) -> Floats:
        return np.asarray(np.maximum(1 + self.value(quantity), LEAST_IMPEDANCE))


UNCORRECTED = Corrections()


def _taken(values: Floats | None, at: Ints | None, otherwise: float) -> Floats:
    """With no positions, one number stands for all that are alike."""
    if values is None:
        return np.full(() if at is None else at.shape, otherwise)
    return values if at is None else values[at]
