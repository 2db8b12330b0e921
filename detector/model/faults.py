"""Short circuits, as currents drawn at a bus or from the ends of a branch."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.model.hypothesis import Hypothesis, Kind, any_phase
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

# Shares of a bolted three-phase fault. One phase to earth draws about 0.4 of it, and a fault on a feeder far less.
LINE_SIZES = 0.8 / 2 ** np.arange(3)
BUS_SIZES = 0.8 / 2 ** np.arange(6)
BACKUP_S = 0.17  # a longer fault was cleared by backup protection


@dataclass(frozen=True)
class FaultLocation:
    on_branch: Floats  # (branches,): the probability that it was on each
    at_bus: Floats  # (buses,): or at each bus, or on a feeder that the model lacks. Together they add up to 1
    heavy: Floats  # (buses,): the part of that in which it drew as much as a fault on a line does
    opens: Floats  # (branches,): the probability that each was opened to clear it, before any step is looked at
    bus: int  # the nearest
    duration_s: float
    sags: Floats  # (buses,): the root mean square of |ΔV| while it was on, over its likely places

    def near(self, ends: Ints) -> Floats:
        """(branches,): the probability that it was on each branch or at one of its `ends`."""
        return np.asarray(self.on_branch + self.at_bus[ends].sum(axis=1))


def line_faults(
    network: Sensitivity, at: Ints, prior: Floats, detour: Complexes, positions: int, parameters: Parameters
) -> list[Hypothesis]:
    """A fault at the fraction m of a line draws 1 − m and m of its current from the ends.

    A current along the line takes up what lies between the positions. Once an end has opened, some of the fault's
    current takes the `detour`, which is the injection that stands for cutting a unit current.
    """
    model, rough, apart = network.model, parameters.sizes.rough, parameters.rates.one_end
    table, direction = model.grid.branches, model.series_direction[at]
    detour = np.where((model.in_service & ~model.topology.radial_tree.radial)[at, None], detour, direction)
    found = []
    for position in (np.arange(positions) + 0.5) / positions:
        shares = np.array([1 - position, position])
        impedance = shares @ model.thevenin_pu[at] @ shares + table.impedance_pu[at] * shares.prod()
        bolted = -np.outer(network.volts[table.ends[at]] @ shares / impedance, shares)
        for mean in LINE_SIZES[:, None, None] * bolted:
            for share, along in ((1 - apart, direction * 0.5 / positions), (apart, detour * rough)):
                spread = rough * mean, 1j * rough * mean, *any_phase(along, np.abs(mean.sum(axis=1)))
                found.append(Hypothesis(Kind.FAULT_ON, prior * share / positions / len(LINE_SIZES), mean, spread))
    return found


def bus_faults(network: Sensitivity, at: Ints, prior: Floats, parameters: Parameters) -> list[Hypothesis]:
    bolted, rough = -(network.volts[at] / network.model.own_impedance_pu[at])[:, None], parameters.sizes.rough
    return [
        Hypothesis(Kind.FAULT_ON, prior / len(BUS_SIZES), mean, (rough * mean, 1j * rough * mean))
        for mean in BUS_SIZES[:, None, None] * bolted
    ]
