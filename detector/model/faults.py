"""Short circuits, as currents drawn at a bus or from the ends of a branch."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.measurements.sequences import TO_PHASES
from detector.model.hypothesis import Hypothesis, Kind, any_phase
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

# Shares of a bolted three-phase fault. One phase to earth draws about 0.4 of it, and a fault on a feeder far less.
LINE_SIZES = 0.8 / 2 ** np.arange(3)
BUS_SIZES = 0.8 / 2 ** np.arange(6)
BACKUP_S = 0.17  # a longer fault was cleared by backup protection
MIDDLE = np.array([0.5, 0.5])  # of its current, what a fault at the middle of a branch draws from each end
POSITIONS = (np.arange(50) + 0.5) / 50  # along a branch. The nearest is within 1% of its length


class FaultType(NamedTuple):
    """Its zero- and negative-sequence currents are multiples of its positive-sequence one, each with a sigma."""

    phases: str
    share: float  # of all faults
    size: float  # of its positive-sequence current, as a share of a three-phase fault's
    zero: tuple[complex, float]
    negative: tuple[complex, float]

    def named(self, phases: str) -> str:
        """By a fleet that has these names for the phases, in the order that they peak."""
        letters = self.phases.translate(str.maketrans("ABC", phases))
        return next(each.phases for each in TYPES if set(each.phases) == set(letters))


# The shares are the usual ones on overhead lines. With two phases to earth, the current divides between the zero and
# the negative sequence by their impedances. With no earth path, untransposed lines still leave a little of the first.
_NO_EARTH = 0j, 0.02
_TURNS = np.exp(2j * np.pi / 3 * np.arange(3)).tolist()  # for phase A, B or C as the one that differs from the others
TYPES = (
    *(
        each
        for turn, one, others in zip(_TURNS, "ABC", ("BC", "CA", "AB"), strict=True)
        for each in (
            FaultType(one + "G", 0.24, 0.3, (1 / turn, 0.4), (turn, 0.12)),
            FaultType(others, 0.037, 0.5, _NO_EARTH, (-turn, 0.12)),
            FaultType(others + "G", 0.037, 0.6, (-0.35 / turn, 0.2), (-0.65 * turn, 0.18)),
        )
    ),
    FaultType("ABC", 0.058, 0.9, _NO_EARTH, (0j, 0.12)),
)
# For each, the current in the phase that carries most, over that of the positive sequence.
PHASE_CURRENTS = np.abs(np.array([[each.zero[0], 1, each.negative[0]] for each in TYPES]) @ TO_PHASES).max(axis=1)
# A delta winding stops the zero sequence, and may turn the negative one against the positive by any sixth of a turn.
FEEDER_TYPES = (
    *(FaultType("", 0.15, 0.0, _NO_EARTH, (0.9 * sign * turn, 0.18)) for turn in _TURNS for sign in (1, -1)),
    FaultType("", 0.1, 0.0, _NO_EARTH, (0j, 0.12)),
)
ON_BUS = 0.4  # of the faults that show at a bus, those on the bus itself and not on a feeder
FEEDER_SIZES = 0.2 / 2 ** np.arange(5)
# The share of faults with each resistance, which is a multiple of the reactance that limits its current.
RESISTANCES = {0.1: 0.6, 0.7: 0.28, 2.0: 0.1, 6.0: 0.02}
BUS_OVER_LINE = 5.0  # a fault on what the model lacks passes for a bus's so many times as often as for a line's


class FaultForm(NamedTuple):
    """What a fault was, if it was at one place."""

    current_pu: float  # in the phase that carried most, or of the positive sequence where its type is not known
    fraction: float
    interval: tuple[float, float]  # it holds the fault nine times in ten

    @classmethod
    def of(cls, current_pu: float, chances: Floats, power: float) -> "FaultForm":
        """From the chance of each of `POSITIONS`. Their odds are too sure, as those between lines are, by `power`."""
        fraction, weights = float(chances @ POSITIONS), np.append(0, (chances**power).cumsum())
        low, high = np.interp([0.05, 0.95], weights / weights[-1], np.linspace(0, 1, len(weights))).tolist()
        return cls(current_pu, fraction, (min(low, fraction), max(high, fraction)))


@dataclass(frozen=True)
class FaultLocation:
    on_branch: Floats  # (branches,): the probability that it was on each
    at_bus: Floats  # (buses,): or at each bus, or on a feeder that the model lacks. Together they add up to 1
    heavy: Floats  # (buses,): the part of that in which it was on the bus itself
    opens: Floats  # (branches,): the probability that each was opened to clear it, before any step is looked at
    bus: int  # the nearest
    duration_s: float
    sags: Floats  # (buses,): the root mean square of |ΔV| while it was on, over its likely places
    types: dict[str, float] = field(default_factory=dict)  # the probability of each, unless it was a feeder's
    along: dict[int, FaultForm] = field(default_factory=dict)  # for the likely branches
    at_buses: dict[int, FaultForm] = field(default_factory=dict)
    no_trip: float = 0.0  # the probability that it opened nothing, if it seems to be on a branch

    @property
    def on_bus(self) -> Floats:
        """(buses,): the part of `heavy` that the grid's own breakers have to clear."""
        return self.heavy * (1 - BUS_OVER_LINE * self.no_trip)

    def near(self, ends: Ints) -> Floats:
        """(branches,): the probability that it was on each branch or at one of its `ends`."""
        return np.asarray(self.on_branch + self.at_bus[ends].sum(axis=1))


def line_faults(
    network: Sensitivity, at: Ints, prior: Floats, detour: Complexes, parameters: Parameters
) -> list[Hypothesis]:
    """A fault at the middle of a line draws half of its current from each end.

    A current along the line takes up how far it is from there. Once an end has opened, some of the fault's current
    takes the `detour`, which is the injection that stands for cutting a unit current.
    """
    model, rough, apart = network.model, parameters.sizes.rough, parameters.rates.one_end
    table, direction = model.grid.branches, model.series_direction[at]
    detour = np.where((model.in_service & ~model.topology.radial_tree.radial)[at, None], detour, direction)
    impedance = MIDDLE @ model.thevenin_pu[at] @ MIDDLE + table.impedance_pu[at] * MIDDLE.prod()
    bolted = -np.outer(network.volts[table.ends[at]] @ MIDDLE / impedance, MIDDLE)
    found = []
    for mean in LINE_SIZES[:, None, None] * bolted:
        for share, along in ((1 - apart, direction * 0.5), (apart, detour * rough)):
            spread = rough * mean, 1j * rough * mean, *any_phase(along, np.abs(mean.sum(axis=1)))
            found.append(Hypothesis(Kind.FAULT_ON, prior * share / len(LINE_SIZES), mean, spread))
    return found


def bus_faults(network: Sensitivity, at: Ints, prior: Floats, parameters: Parameters) -> list[Hypothesis]:
    bolted, rough = -(network.volts[at] / network.model.own_impedance_pu[at])[:, None], parameters.sizes.rough
    return [
        Hypothesis(Kind.FAULT_ON, prior / len(BUS_SIZES), mean, (rough * mean, 1j * rough * mean))
        for mean in BUS_SIZES[:, None, None] * bolted
    ]
