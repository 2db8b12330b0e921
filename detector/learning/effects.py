"""How each quantity would show in a change of the readings.

An error in an admittance is a current into the network, in proportion to the voltage that the change puts across it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, reals
from detector.grid.corrections import Quantity
from detector.learning.basis import slope
from detector.learning.lessons import Effects
from detector.learning.subjects import Rival
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.network.impedance import ImpedanceModel
from detector.network.sensitivity import Sensitivity

MOST_DOUBTED = 32  # of the branches in one event, those whose status is an unknown


@dataclass(frozen=True)
class Paths:
    """From a unit current into some buses, and through some branches, to the readings."""

    buses: Ints
    into: Complexes  # (buses, width)
    branches: Ints
    through: Complexes  # (branches, width)
    seen: Callable[[Complexes], Floats] = reals  # from any multiple of such rows to the readings

    def of_buses(self, currents: Complexes) -> Floats:
        """(`buses`, d), from a current at every bus."""
        return self.seen(self.into * currents[self.buses, None])

    def of_branches(self, currents: Complexes) -> Floats:
        return self.seen(self.through * currents[self.branches, None])

    def shunts(self, size: Quantity, phase: Quantity | None, drawn: Complexes) -> Iterator[Effects]:
        """`drawn` is the current that a unit of the quantity would draw at every bus."""
        has = drawn[self.buses] != 0
        yield Effects(size, self.buses[has], self.of_buses(-drawn)[has]).together()
        if phase is not None:
            yield Effects(phase, self.buses[has], self.of_buses(-1j * drawn)[has]).together()


def _across(model: ImpedanceModel, sequence: int, moved: Complexes) -> Complexes:
    table = model.grid.branches
    tap = table.tap if sequence == POSITIVE else table.tap.conj()
    return np.asarray(moved[table.from_bus] / tap - moved[table.to_bus])


def series_currents(model: ImpedanceModel, sequence: int, moved: Complexes) -> Complexes:
    """(branches,): what ΔV at every bus drives through each, in the positive or the negative sequence."""
    return np.asarray(_across(model, sequence, moved) / model.grid.branches.impedance_pu * model.in_service)


def status_effects(
    network: Sensitivity, sequence: int, paths: Paths, moved: Complexes, switched: tuple[int, ...] = ()
) -> Iterator[Effects]:
    """Of the meshed branches that may have the other status, those that would show most, but for the event's own."""
    model, at = network.model, paths.branches
    impedance_pu, detour_pu = model.grid.branches.impedance_pu, model.thevenin_pu @ [1, -1] @ [1, -1]
    loop_pu = np.where(model.in_service, impedance_pu - detour_pu + 1e-9, -impedance_pu - detour_pu)
    doubt = network.status_doubt * ~model.topology.radial_tree.radial
    doubt[list(switched)] = 0.0
    columns = paths.of_branches(_across(model, sequence, moved) / loop_pu * (doubt > 0))
    likely = largest_first(doubt[at] * (columns**2).sum(axis=1), MOST_DOUBTED)
    for rival, own in ((Rival.OPENED, model.in_service[at[likely]]), (Rival.CLOSED, ~model.in_service[at[likely]])):
        yield Effects(rival, at[likely[own]], columns[likely[own]])


def impedance_effects(model: ImpedanceModel, paths: Paths, currents: Complexes) -> Iterator[Effects]:
    """With these series currents. More impedance takes its share of each away, as an injection along it would."""
    stated_pu = model.corrections.stated_pu(model.grid)
    per_pu = currents / model.grid.branches.impedance_pu
    yield Effects(Quantity.REACTANCE, paths.branches, paths.of_branches(per_pu * 1j * stated_pu.imag))
    yield Effects(Quantity.RESISTANCE, paths.branches, paths.of_branches(per_pu * stated_pu.real))


def shunt_effects(model: ImpedanceModel, sequence: int, paths: Paths, moved: Complexes) -> Iterator[Effects]:
    known = model.corrections
    if sequence == POSITIVE:
        plants = moved * model.plants.stated_pu * slope(known.plants)
        yield from paths.shunts(Quantity.PLANT, Quantity.PLANT_PHASE, plants)
        yield from paths.shunts(Quantity.LOAD, Quantity.LOAD_PHASE, moved * model.loads.stated_pu)
    if sequence == NEGATIVE:
        plants = moved * model.negative.plants.stated_pu * slope(known.negative_plants)
        loads = moved * model.negative.loads.stated_pu
        yield from paths.shunts(Quantity.PLANT, Quantity.PLANT_PHASE, plants)
        yield from paths.shunts(Quantity.NEGATIVE_PLANT, Quantity.NEGATIVE_PLANT_PHASE, plants)
        yield from paths.shunts(Quantity.NEGATIVE_LOAD, Quantity.NEGATIVE_LOAD_PHASE, loads)
    if sequence == ZERO:
        earthed = moved * model.zero.loads.stated_pu * slope(known.value(Quantity.EARTHING))
        yield from paths.shunts(Quantity.EARTHING, None, earthed)


def channel_effects(channels: Ints, per_unit: Complexes, among: Ints | None = None) -> Iterator[Effects]:
    """`per_unit` is what a unit of each channel's ratio adds to its own residual. Only those `among` them have one."""
    among = np.arange(len(channels)) if among is None else among
    own = np.diag(per_unit)[among]
    yield Effects(Quantity.RATIO, channels[among], reals(own))
    yield Effects(Quantity.ANGLE, channels[among], reals(1j * own))
