"""Which branches trip together: circuits from breaker to breaker, transformers with all their windings, and buses."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector.arrays import Bools, Floats, Ints, bus_totals, with_evidence
from detector.grid.corrections import UNCORRECTED, Corrections, Quantity
from detector.grid.elements import Element
from detector.grid.model import Grid
from detector.grid.topology import RadialTree, components, islands

LEAST_CHANCE = 0.05  # that none of a chain's inner buses has breakers. A less likely chain is not listed


class Circuit(NamedTuple):
    element: Element
    chance: float  # that just these branches trip as one


class Equipment:
    """What the model says trips together is certain. Where it is silent, a small bus may have no breakers."""

    def __init__(
        self, grid: Grid, sensor_buses: Ints, tap_share: float, corrections: Corrections = UNCORRECTED
    ) -> None:
        """`tap_share` is that of the buses on a line's route that have no breakers."""
        self.grid = grid
        self._sensor_buses = sensor_buses
        self._tap_share = tap_share
        self._corrections = corrections
        self._circuits: dict[int, list[Circuit]] = {}

    def prepared(self) -> "Equipment":
        """Itself, with all that a decision would otherwise have to work out first."""
        _ = self._members, self.alone, self.is_bus_tie, self.plant_beyond
        return self

    def at_bus(self, bus: int) -> Ints:
        """Its branches, open ones too."""
        return np.asarray(self._incidence.indices[self._incidence.indptr[bus] : self._incidence.indptr[bus + 1]], int)

    def bus(self, bus: int, in_service: Bools) -> Element:
        """The ends at which a bus is cleared."""
        at = self.at_bus(bus)
        at = at[in_service[at]]
        return Element.of_ends(at, self.grid.branches.to_bus[at] == bus)

    def cleared_bus(self, element: Element) -> int | None:
        """None unless it is a bus."""
        return int(self.grid.branches.ends[element.ends[0]]) if element.is_bus else None

    def whole(self, element: Element) -> Element:
        """With the branches that are known to trip with it."""
        if element.is_bus:
            return element
        groups = set(self._group[list(element.branches)].tolist())
        others = (each for group in groups for each in self._members.get(group, ()))
        return Element.of(*element.branches, *others)

    def holding(self, branch: int) -> Element:
        """The equipment that it is known to be part of, which may be the branch alone."""
        return self.whole(Element.of(branch))

    def circuits(self, branch: int) -> list[Circuit]:
        """Those that it may be part of, the smallest first."""
        if branch not in self._circuits:
            self._circuits[branch] = list(self._chains(self.holding(branch)))
        return self._circuits[branch]

    def inner_buses(self, element: Element) -> list[int]:
        """Those that have no supply once it is open: a cleared bus, or those at which a circuit's sections meet."""
        if (bus := self.cleared_bus(element)) is not None:
            return [bus]
        pairs = {frozenset(ends) for ends in self.grid.branches.ends[list(element.branches)].tolist()}
        return [bus for bus, count in Counter(bus for pair in pairs for bus in pair).items() if count > 1]

    def terminals(self, element: Element) -> list[int]:
        """The buses that a circuit joins, without the ends of its spurs."""
        inner, ends = self.inner_buses(element), self.grid.branches.ends
        if element.is_bus:
            return inner
        found = [(bus, branch) for branch in element.branches for bus in ends[branch].tolist() if bus not in inner]
        through = [bus for bus, branch in found if self.grid.branches.is_transformer[branch] or not self._spur[branch]]
        terminals = list(dict.fromkeys(through if len(set(through)) > 1 else (bus for bus, _ in found)))
        return terminals if len(element.branches) == 1 else sorted(terminals, key=self.grid.buses.number.__getitem__)

    def lead(self, element: Element) -> int:
        """The branch that an event's own fields name: one at its first terminal."""
        terminal = self.terminals(element)[:1]
        ends = self.grid.branches.ends
        return next((each for each in element.branches if np.isin(ends[each], terminal).any()), element.first)

    @cached_property
    def no_breakers(self) -> Floats:
        """(buses,): the chance that its branches trip as one. It falls with each line that a bus has beyond two."""
        grid, table = self.grid, self.grid.branches
        plain = ~(table.is_transformer | table.is_jumper | table.is_equivalent)
        through = self._count(plain & ~self._spur)
        small = self._count(~plain) == 0
        small[grid.generators.bus] = False
        small[self._sensor_buses] = False
        bare = (grid.buses.load_pu == 0) & (self._count(self._spur) == 0)
        inferred = self._tap_share ** np.select([through <= 2, bare], [1, 2], 3)
        inferred *= small & ~grid.buses.has_breakers & (self._neighbours > 1) & (through <= 3)
        inferred = with_evidence(inferred, self._corrections.value(Quantity.NO_BREAKERS))
        two_sections = small & (self._count(plain) == 2) & (self._neighbours == 2) & (grid.buses.load_pu == 0)
        compensated = self._count(table.is_series_capacitor) > 0
        certain = two_sections & (compensated | ~grid.buses.has_breakers)
        certain |= np.isin(grid.buses.number, list(grid.stars)) | self._declared_inner
        return np.where(certain, 1.0, inferred)

    @cached_property
    def alone(self) -> Floats:
        """(branches,): the chance that it has breakers at both its ends, or leads to nothing but a load at one."""
        return np.asarray((1 - self.no_breakers[self.grid.branches.ends]).prod(axis=1))

    @cached_property
    def is_bus_tie(self) -> Bools:
        """(branches,): a jumper between two sections of a bus, each with several branches of its own."""
        table = self.grid.branches
        return np.asarray(table.is_jumper & (self._count(~table.is_jumper)[table.ends] > 1).all(axis=1))

    @cached_property
    def plant_beyond(self) -> Ints:
        """(branches,): for each of a plant's links, if they all lead to one bus, the plant's bus. For others −1."""
        table, size = self.grid.branches, len(self.grid.buses)
        pairs = np.unique(np.sort(table.ends), axis=0)
        alone = (np.bincount(pairs.ravel(), minlength=size) == 1) & np.isin(np.arange(size), self.grid.generators.bus)
        return np.asarray(np.where(alone[table.ends], table.ends, -1).max(axis=1))

    def _chains(self, smallest: Element) -> Iterator[Circuit]:
        """It grows through one bus with no breakers at a time."""
        waiting, seen = [(smallest, 1.0)], {smallest}
        while waiting:
            element, chance = waiting.pop(0)
            inner = self.inner_buses(element)
            edge = {bus for bus in self._buses(element.branches) if bus not in inner and self.no_breakers[bus] < 1}
            yield Circuit(element, chance * float((1 - self.no_breakers[list(edge)]).prod()))
            for bus in sorted(edge):
                if (further := chance * float(self.no_breakers[bus])) < LEAST_CHANCE:
                    continue
                beside = self.at_bus(bus)
                longer = self.whole(Element.of(*element.branches, *beside[self.grid.branches.in_service[beside]]))
                if longer not in seen:
                    seen.add(longer)
                    waiting.append((longer, further))

    def _buses(self, branches: Iterable[int]) -> list[int]:
        return list(self.grid.branches.ends[list(branches)].ravel().tolist())

    def _count(self, chosen: Bools) -> Floats:
        """(buses,): how many of these branches each has, open ones too."""
        return bus_totals(self.grid.branches.ends, chosen, len(self.grid.buses))

    @cached_property
    def _spur(self) -> Bools:
        """The branches that are radial even with every line in service."""
        closed = self.grid.with_service(np.ones(len(self.grid.branches), np.bool_))
        return RadialTree(closed, islands(closed)).radial

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        ends = self.grid.branches.ends
        where = ends.ravel(), np.arange(ends.size) // 2
        return sparse.csr_array((np.ones(ends.size), where), (len(self.grid.buses), len(ends)))

    @cached_property
    def _neighbours(self) -> Floats:
        """(buses,): how many each has. Where parallel circuits meet there are breakers, so such a bus counts none."""
        pairs, counts = np.unique(np.sort(self.grid.branches.ends), axis=0, return_counts=True)
        size = len(self.grid.buses)
        return np.where(bus_totals(pairs, counts > 1, size) > 0, 0.0, bus_totals(pairs, counts > 0, size))

    @cached_property
    def _declared(self) -> Ints:
        """(branches,): a label for each name of equipment, and −1 for none."""
        names = self.grid.branches.equipment
        return np.where(names == "", -1, np.unique(names, return_inverse=True)[1])

    @cached_property
    def _declared_inner(self) -> Bools:
        """(buses,): those at which branches of one name meet, and no others."""
        ends, size = self.grid.branches.ends, len(self.grid.buses)
        least, most = np.full(size, len(ends)), np.full(size, -1)
        np.minimum.at(least, ends, self._declared[:, None])
        np.maximum.at(most, ends, self._declared[:, None])
        return np.asarray((least == most) & (most >= 0) & (self._count(self._declared >= 0) > 1))

    @cached_property
    def _group(self) -> Ints:
        """(branches,): a label that those share which are known to trip together."""
        ends, count = self.grid.branches.ends, len(self.grid.branches)
        branch, side = np.nonzero(self.no_breakers[ends] == 1)
        named = np.flatnonzero(self._declared >= 0)
        by_bus = np.column_stack([branch, 2 * count + ends[branch, side]])
        by_name = np.column_stack([named, count + self._declared[named]])
        return components(2 * count + len(self.grid.buses), np.vstack([by_bus, by_name]))[:count]

    @cached_property
    def _members(self) -> dict[int, list[int]]:
        """Of each group of several, those that the model has in service. A normally open section is no part of it."""
        members: dict[int, list[int]] = {}
        several = (np.bincount(self._group)[self._group] > 1) & self.grid.branches.in_service
        for branch in np.flatnonzero(several).tolist():
            members.setdefault(int(self._group[branch]), []).append(branch)
        return members
