"""What happens inside a substation: a bus is cleared, restored or split, or a series capacitor is bypassed."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from detector.grid.model import JUMPER_PU
from pdc_plugin.simulator.events import (
    ARC_PU,
    FAULT_S,
    Action,
    GridEvent,
    bus_position,
    circuit_of,
    require,
    require_branch,
    there_and_back,
)
from pdc_plugin.simulator.switching import named_phases, short_circuit
from pdc_plugin.simulator.system import PowerSystem


@dataclass(frozen=True)
class BusFault(GridEvent):
    """A short circuit on a bus. Every breaker at the bus opens, and its load and plants are lost."""

    bus: int
    three_phase: bool = False  # otherwise phase A to ground, unless it has `phases`
    clear_s: float = FAULT_S  # 0 clears the bus with no fault
    far_ends: bool = False  # its circuits open at their other terminals too; otherwise they stay live from there
    fault_pu: complex = ARC_PU
    zero_sequence: float = 1.0  # Z₀ / Z₁ at the bus, where the sequence networks are not solved
    phases: str | None = None  # such as "AG", "BC", "BCG" or "ABC"

    def actions(self, system: PowerSystem) -> list[Action]:
        bus = bus_position(system.grid, self.bus)
        require(self.clear_s >= 0, "a fault cannot last a negative time")
        phases = named_phases(self.phases, self.three_phase, system.phases_seen)
        fault = short_circuit(0.0, phases, self.fault_pu, self.zero_sequence)
        actions: list[Action] = [(0, partial(system.bus_faults.__setitem__, bus, fault))]
        actions.append((self.clear_s, partial(system.clear_bus, bus)))
        for branch in _branches_at(system, self.bus, ()) if self.far_ends else ():
            actions.append((self.clear_s, partial(circuit_of(system.equipment, branch).open, system)))
        return actions


@dataclass(frozen=True)
class BusRestoration(GridEvent):
    """A bus's circuits close one by one, `lag_s` apart. The first brings back its load, but no plant returns."""

    bus: int
    lag_s: float = 1.0
    lines: tuple[int, ...] = ()  # the branches that close, in order; otherwise all, in the model's order

    def actions(self, system: PowerSystem) -> list[Action]:
        require(self.lag_s >= 0, "a line cannot close before the one that it follows")
        circuits = [circuit_of(system.equipment, branch) for branch in _branches_at(system, self.bus, self.lines)]
        return [(turn * self.lag_s, partial(circuit.close, system)) for turn, circuit in enumerate(circuits)]


@dataclass(frozen=True)
class BusSplit(GridEvent):
    """A bus tie opens, which leaves some branches on a second bus. Its PMU and its shunts stay on the first."""

    bus: int
    lines: tuple[int, ...]  # the branches on the second bus
    load: float = 0.0  # the share of the load that is there too
    plant: bool = False  # and so are the bus's generators
    duration_s: float | None = None  # until the tie closes again; None for good

    def actions(self, system: PowerSystem) -> list[Action]:
        require(len(self.lines) > 0, "a split needs at least one branch on the second bus")
        require(0 <= self.load <= 1, "the share of the load that moves must be between 0 and 100%")
        moved = _branches_at(system, self.bus, self.lines)
        staying = set(_branches_at(system, self.bus, ())) - set(moved)
        require(len(staying) > 0, f"a split must leave at least one branch on bus {self.bus}")
        bus, second = bus_position(system.grid, self.bus), list[int]()

        def split() -> None:
            second.append(system.split(bus, moved, self.load, self.plant))

        return there_and_back(split, lambda: system.rejoin(second.pop()), self.duration_s)


@dataclass(frozen=True)
class Bypass(GridEvent):
    """A series capacitor's bypass breaker closes. The line stays in service, with its full reactance."""

    branch: int
    duration_s: float | None = None  # until it is inserted again; None for good

    def actions(self, system: PowerSystem) -> list[Action]:
        grid = system.grid
        require_branch(grid, self.branch)
        label = grid.branch_name(self.branch).label
        problem = f"branch {label} is not a series capacitor, which is a line with a negative reactance"
        require(grid.branches.is_series_capacitor[self.branch], problem)
        inserted_pu = grid.branches.impedance_pu[self.branch]
        bypassed_pu = complex(inserted_pu.real, JUMPER_PU)
        become = partial(system.impedance_pu.__setitem__, self.branch)
        return there_and_back(partial(become, bypassed_pu), partial(become, inserted_pu), self.duration_s)


def _branches_at(system: PowerSystem, bus: int, named: tuple[int, ...]) -> list[int]:
    """Those `named`, which must be at the bus, or else all there that are in service at the start."""
    grid = system.grid
    at_bus = (grid.branches.ends == bus_position(grid, bus)).any(axis=1)
    for branch in named:
        require_branch(grid, branch)
        require(at_bus[branch], f"bus {bus} is at neither end of branch {grid.branch_name(branch).label}")
    return list(named) or np.flatnonzero(at_bus & grid.branches.in_service).tolist()
