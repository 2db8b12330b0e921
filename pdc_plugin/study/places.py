"""Where on a day's grid each kind of trial can happen. Branches are positions, and buses the model's numbers."""

from functools import cached_property

import numpy as np

from detector.arrays import Bools
from detector.grid import radial_branches
from detector.grid.topology import components
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import BusSplit, Day
from pdc_plugin.simulator.circuits import are_sections
from pdc_plugin.simulator.today import lines

FEWEST_ON_A_HALF = 2  # of a split bus's ways to the grid. With one, no power would pass through that line
MOVED_LOAD = (0.0, 0.3, 0.5, 0.7, 1.0)  # the shares of a bus's load that its second half may have
SPLIT_ATTEMPTS = 200


class Places:
    """All are within the day's scope."""

    def __init__(self, day: Day) -> None:
        self._day, self._grid = day, day.truth
        self._own = day.scope.branches(day.truth) & day.truth.branches.in_service
        self._radial = radial_branches(day.truth)

    @cached_property
    def meshed(self) -> list[int]:
        return self._branches(lines(self._grid) & ~self._radial)

    @cached_property
    def sections(self) -> list[int]:
        """The lines, spurs among them, of the meshed circuits that have several branches."""
        several = lines(self._grid) & are_sections(self._day.equipment) & ~self._grid.branches.is_series_capacitor
        return [branch for branch in self._branches(several) if self._is_meshed(branch)]

    @cached_property
    def radial(self) -> list[int]:
        return [branch for branch in self._branches(lines(self._grid) & self._radial) if not self._is_meshed(branch)]

    @cached_property
    def transformers(self) -> list[int]:
        """Without those that only lead to a plant or a load."""
        return self._branches(self._grid.branches.is_transformer & ~self._radial)

    @cached_property
    def capacitors(self) -> list[int]:
        return self._branches(self._grid.branches.is_series_capacitor)

    @cached_property
    def substations(self) -> list[int]:
        """The buses that have breakers, and two meshed lines or more."""
        ends = self._grid.branches.ends[self.meshed].ravel()
        meshed = np.bincount(ends, minlength=len(self._grid.buses)) > 1
        chosen = meshed & self._day.scope.buses(self._grid)
        equipment = self._day.equipment
        for branch in np.flatnonzero(are_sections(equipment) & self._own).tolist():
            chosen[equipment.inner_buses(equipment.holding(branch))] = False
        return list(self._grid.buses.number[chosen].tolist())

    def splittable(self, one_line: bool) -> list[int]:
        """The substations with enough for two halves. With `one_line`, one half has a single way to the grid."""
        if one_line:
            return [bus for bus in self.substations if self._has_load(bus) or self._spurs(bus)]
        return [bus for bus in self.substations if len(self._through(bus)) >= 2 * FEWEST_ON_A_HALF]

    def _through(self, bus: int) -> list[int]:
        return [branch for branch in self.at_bus(bus) if not self._radial[branch]]

    def _spurs(self, bus: int) -> list[int]:
        return [branch for branch in self.at_bus(bus) if self._radial[branch]]

    def at_bus(self, bus: int) -> list[int]:
        """Its branches in service."""
        return list(self._day.equipment.bus(self._grid.bus_positions[bus], self._grid.branches.in_service).branches)

    def draw_split(self, at_s: float, rng: np.random.Generator, one_line: bool) -> BusSplit:
        """One that leaves enough on each half, and makes no island."""
        buses = self.splittable(one_line)
        for _ in range(SPLIT_ATTEMPTS):
            bus = int(rng.choice(buses))
            through = self._through(bus)
            count = 1 if one_line else rng.integers(FEWEST_ON_A_HALF, len(through) - FEWEST_ON_A_HALF + 1)
            spurs = [branch for branch in self._spurs(bus) if rng.integers(2)]
            moved = sorted([*rng.choice(through, count, replace=False).tolist(), *spurs])
            load = float(rng.choice(MOVED_LOAD)) * self._has_load(bus)
            plant = self._has_plant(bus) and bool(rng.integers(2))
            if (load or spurs or not one_line) and self._stays_whole(bus, moved):
                return BusSplit(at_s, bus, tuple(moved), load, plant)
        raise InputError(f"no bus in {self._day.scope} can be split without making an island")

    def _stays_whole(self, bus: int, moved: list[int]) -> bool:
        ends, first, second = self._grid.branches.ends.copy(), self._grid.bus_positions[bus], len(self._grid.buses)
        ends[moved] = np.where(ends[moved] == first, second, ends[moved])
        island = components(second + 1, ends[self._grid.branches.in_service])
        return bool(island[first] == island[second])

    def _has_load(self, bus: int) -> bool:
        return bool(self._grid.buses.load_pu[self._grid.bus_positions[bus]].real > 0)

    def _has_plant(self, bus: int) -> bool:
        units = self._grid.generators
        return bool(units.in_service[units.bus == self._grid.bus_positions[bus]].any())

    def _is_meshed(self, branch: int) -> bool:
        return not self._radial[list(self._day.equipment.holding(branch).branches)].all()

    def _branches(self, chosen: Bools) -> list[int]:
        return list(np.flatnonzero(chosen & self._own).tolist())
