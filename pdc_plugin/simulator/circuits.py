"""A circuit from breaker to breaker, as the simulator switches it. Buses are the model's numbers."""

import numpy as np

from detector.arrays import Bools
from detector.grid import Grid
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.grid.topology import islands
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.system import PowerSystem


class Circuit:
    """Some branches, and those known to trip with them. It has breakers at its `terminals` and nowhere else."""

    def __init__(self, equipment: Equipment, *branches: int) -> None:
        grid, element = equipment.grid, equipment.whole(Element.of(*branches))
        self.branches = list(element.branches)
        self.label = grid.branch_name(branches[0]).label
        self._ends = grid.buses.number[grid.branches.ends[self.branches]]
        terminals = equipment.terminals(element)
        if len(self.branches) > 1:
            terminals += _still_fed(grid, self.branches)
        self.terminals: list[int] = list(dict.fromkeys(grid.buses.number[terminals].tolist()))

    def order(self, first: int | None) -> list[int]:
        """The terminals, with `first` in front."""
        if first is None:
            return self.terminals
        if first in self.terminals:
            return [first, *(bus for bus in self.terminals if bus != first)]
        if len(self.branches) == 1:
            raise InputError(f"bus {first} is at neither end of branch {self.label}")
        terminals = ", ".join(map(str, self.terminals))
        raise InputError(f"the circuit that holds branch {self.label} has breakers at {terminals}, and none at {first}")

    def in_turn(self, first: int | None, lag_s: float) -> dict[int, float]:
        """By terminal, when it acts if each follows the one before by `lag_s`."""
        return {bus: turn * lag_s for turn, bus in enumerate(self.order(first))}

    def open(self, system: PowerSystem, terminal: int | None = None, transfer_trip: bool = False) -> None:
        """At one terminal, or at all. With the last, its faults go out and the plants on its taps trip."""
        closed = system.closed[self.branches] & (self._ends != terminal)
        if terminal is not None and closed[np.isin(self._ends, self.terminals)].any():
            system.closed[self.branches] = closed
            return
        for branch in self.branches:
            system.open(branch, 0)
            system.open(branch, 1)
        if transfer_trip or len(self.branches) > 1:
            system.trip_cut_off(self.branches)

    def open_poles(self, system: PowerSystem, phases: str, terminal: int | None = None) -> None:
        """At one terminal, or at all. With the last, its faults go out."""
        breakers = {
            (self.branches[row], end): self._ends[row, end]
            for row, end in np.argwhere(np.isin(self._ends, self.terminals)).tolist()
        }
        system.open_poles |= {breaker: phases for breaker, bus in breakers.items() if terminal in (None, bus)}
        if all(breaker in system.open_poles or not system.closed[breaker] for breaker in breakers):
            for branch in self.branches:
                system.line_faults.pop(branch, None)

    def close(self, system: PowerSystem, terminal: int | None = None) -> None:
        """At one terminal, which also picks up its taps, or at all."""
        inside = ~np.isin(self._ends, self.terminals)
        closing = inside | (self._ends == terminal) | (terminal is None)
        for row, end in np.argwhere(closing).tolist():
            system.close(self.branches[row], end)


def are_sections(equipment: Equipment) -> Bools:
    """(branches,): those that are known to trip with others."""
    names = equipment.grid.branches.equipment
    _, which, counts = np.unique(names, return_inverse=True, return_counts=True)
    return np.asarray((equipment.alone == 0) | ((names != "") & (counts[which] > 1)))


def _still_fed(grid: Grid, branches: list[int]) -> list[int]:
    """The positions of their buses that stay in the larger part of the grid without them."""
    in_service = grid.branches.in_service.copy()
    in_service[branches] = False
    island, buses = islands(grid.with_service(in_service)), grid.branches.ends[branches].ravel()
    largest = max(island[buses], key=np.bincount(island).__getitem__)
    return list(buses[island[buses] == largest].tolist())
