"""What can happen to the simulated grid.

`at_s` is the onset, in seconds from the first frame. A `branch` is a position in `Grid.branches`, as
`Grid.find_branch` returns it, and a `bus` is the model's number.
"""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detector.arrays import Complexes, Ints
from detector.grid import Grid
from detector.grid.equipment import Equipment
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.circuits import Circuit
from pdc_plugin.simulator.flicker import draw_flicker
from pdc_plugin.simulator.phases import behind_delta, fault_type, some_phases, star_admittance
from pdc_plugin.simulator.system import PowerSystem
from pdc_plugin.simulator.two_ports import ShortCircuit

Action = tuple[float, Callable[[], None]]  # seconds after the onset, and what happens then
BRANCH_FIELDS, BRANCH_LIST_FIELDS = ("branch", "stuck"), ("also", "lines")
FAULT_PU = 0.002 + 0.02j  # about what a line-to-ground fault puts across a 345 kV positive-sequence network
ARC_PU = 0.001  # 1.2 Ω at 345 kV on 100 MVA
FAULT_S = 4 / 60  # a relay and a breaker take about four cycles
FEEDER_ANGLE_RAD = math.atan(5)  # X/R of a distribution transformer and the first mile of its feeder
FURNACE_POWER_FACTOR = 0.75  # while it melts
TRACTION_POWER_FACTOR = 0.95
MAX_FURNACE_SHARE = 0.2  # of its bus's short-circuit power; real ones stay under a tenth of this


@dataclass(frozen=True)
class GridEvent(ABC):
    """Something that happens to the simulated grid, `at_s` seconds from the start."""

    at_s: float

    @abstractmethod
    def actions(self, system: PowerSystem) -> list[Action]:
        """Its switchings, in order. Raises InputError if the grid has no such element."""


@dataclass(frozen=True)
class CircuitEvent(GridEvent):
    """It switches a branch together with those that the model says trip with it, and those in `also`."""

    branch: int
    also: tuple[int, ...] = field(default=(), kw_only=True)

    def circuit(self, equipment: Equipment) -> Circuit:
        return circuit_of(equipment, self.branch, *self.also)


@dataclass(frozen=True)
class Opening(CircuitEvent):
    """The plants that several branches cut off always trip. Beyond a single one they run on as an island."""

    transfer_trip: bool = field(default=False, kw_only=True)  # they trip there too

    def _openings(self, system: PowerSystem, circuit: Circuit, opens_s: Mapping[int, float]) -> list[Action]:
        return [(after_s, partial(circuit.open, system, bus, self.transfer_trip)) for bus, after_s in opens_s.items()]


@dataclass(frozen=True)
class Trip(Opening):
    """A circuit opens at all its ends, `fault_s` after the onset. Two of these make a double outage or a cascade."""

    fault_s: float = 0.0  # how long a short circuit on the branch lasts first
    reclose_s: float | None = None  # the dead time; None leaves it open
    reclose_fails: bool = False  # it closes onto the fault, and opens again for good
    single_pole: bool = False  # that of phase A
    fault_pu: complex = FAULT_PU
    fault_position: float = 0.5  # from the from bus, as a fraction of the length

    def actions(self, system: PowerSystem) -> list[Action]:
        circuit = self.circuit(system.equipment)
        require(self.fault_s >= 0, "a fault cannot last a negative time")
        require(0 < self.fault_position < 1, "a fault's position must lie between 0 and 1")
        require(self.fault_pu != 0, "a fault's impedance cannot be zero")
        require(self.reclose_s is None or self.reclose_s > 0, "a reclosure must come after the trip")
        require(self.reclose_s is not None or not self.reclose_fails, "a failed reclosure needs a dead time")
        short_circuit = ShortCircuit(self.fault_position, self.fault_pu)
        opening = partial(circuit.open, system, None, self.transfer_trip)
        first_opening: Callable[[], None] = partial(self._open_pole, system) if self.single_pole else opening
        if self.single_pole and system.phases_seen:
            short_circuit = short_circuit._replace(phases="AG")
            first_opening = partial(circuit.open_poles, system, "A")
        fault = partial(system.line_faults.__setitem__, self.branch, short_circuit)
        actions: list[Action] = [(0, fault)] if self.fault_s else []
        actions.append((self.fault_s, first_opening))
        if self.reclose_s is not None:
            back_s = self.fault_s + self.reclose_s
            actions.append((back_s, partial(circuit.close, system)))
            if self.reclose_fails:
                actions += [(back_s, fault), (back_s + (self.fault_s or FAULT_S), opening)]
        return actions

    def _open_pole(self, system: PowerSystem) -> None:
        system.line_faults.pop(self.branch, None)
        system.switch()  # the loop impedance is that of the network without the fault
        system.open_pole(self.branch)


@dataclass(frozen=True)
class Close(CircuitEvent):
    """An open circuit returns: at the bus `first`, and at each other terminal `lag_s` after the one before."""

    first: int | None = None  # None for the from bus
    lag_s: float = 0.0

    def actions(self, system: PowerSystem) -> list[Action]:
        circuit = self.circuit(system.equipment)
        closes_s = circuit.in_turn(self.first, self.lag_s)
        require(self.lag_s >= 0, "the second end cannot close before the first")
        return [(after_s, partial(circuit.close, system, bus)) for bus, after_s in closes_s.items()]


@dataclass(frozen=True)
class ClearedFault(GridEvent):
    """A short circuit at a bus that goes away with no branch of the model opening."""

    bus: int
    duration_s: float = FAULT_S
    fault_pu: complex = FAULT_PU
    phases: str = "ABC"

    def actions(self, system: PowerSystem) -> list[Action]:
        require(self.fault_pu != 0, "a fault's impedance cannot be zero")
        bus, phases = bus_position(system.grid, self.bus), fault_type(self.phases)
        if phases == "ABC":
            return _change(system.shunt_pu, bus, 1 / self.fault_pu, self.duration_s)
        return _uneven_load(system, bus, star_admittance(phases, self.fault_pu), self.duration_s)


@dataclass(frozen=True)
class FeederFault(GridEvent):
    """A short circuit behind a bus's distribution transformer, which has a delta winding on the bus's side."""

    bus: int
    duration_s: float = 0.2  # a feeder's relay is slower than a line's
    mva: float = 150.0  # what a fault of all three phases draws at nominal voltage
    phases: str = "ABC"  # on the feeder

    def actions(self, system: PowerSystem) -> list[Action]:
        require(self.mva > 0, "a feeder fault must draw some power")
        admittance_pu = cmath.rect(self.mva / system.grid.base_mva, -FEEDER_ANGLE_RAD)
        bus, phases = bus_position(system.grid, self.bus), fault_type(self.phases)
        if phases == "ABC":
            return _change(system.shunt_pu, bus, admittance_pu, self.duration_s)
        return _uneven_load(system, bus, behind_delta(phases, 1 / admittance_pu), self.duration_s)


@dataclass(frozen=True)
class PhaseLoad(GridEvent):
    """A load between two phases, such as a railway's, starts to draw `mw` at nominal voltage."""

    bus: int
    mw: float = 30.0
    phases: str = "BC"
    duration_s: float | None = None  # None for good

    def actions(self, system: PowerSystem) -> list[Action]:
        require(self.mw > 0, "a load between two phases must draw some power")
        size_pu = self.mw / system.grid.base_mva / TRACTION_POWER_FACTOR
        across_pu = cmath.rect(1 / size_pu, math.acos(TRACTION_POWER_FACTOR))
        admittance_pu = star_admittance(some_phases(self.phases, (2,), "such a load is between"), across_pu / 2)
        return _uneven_load(system, bus_position(system.grid, self.bus), admittance_pu, self.duration_s)


@dataclass(frozen=True)
class ArcFurnace(GridEvent):
    """A furnace strikes its arc and draws `mw` on average. Its power then varies at random, by `fraction` r.m.s."""

    bus: int
    mw: float = 40.0
    fraction: float = 0.3
    duration_s: float | None = None  # None for good
    seed: int = 0

    def actions(self, system: PowerSystem) -> list[Action]:
        require(self.mw > 0, "a furnace must draw some power")
        require(0 <= self.fraction <= 1, "a furnace's power can vary by 0 to 100%")
        require(self.seed >= 0, f"the seed must be zero or more, not {self.seed}")
        bus, size_pu = bus_position(system.grid, self.bus), self.mw / system.grid.base_mva / FURNACE_POWER_FACTOR
        share = size_pu * abs(system.thevenin_pu(np.array([bus]), np.ones(1, np.complex128)))
        if share > MAX_FURNACE_SHARE:
            most_mw = self.mw * MAX_FURNACE_SHARE / share
            raise InputError(f"bus {self.bus} is too weak for a furnace of {self.mw:g} MW: it takes {most_mw:.3g} MW")
        flicker = draw_flicker(bus, self.fraction * size_pu, np.random.default_rng(self.seed))

        def stop() -> None:
            system.flickers = [each for each in system.flickers if each is not flicker]

        mean_pu = cmath.rect(size_pu, -math.acos(FURNACE_POWER_FACTOR))
        varying = there_and_back(lambda: system.flickers.append(flicker), stop, self.duration_s)
        return _change(system.shunt_pu, bus, mean_pu, self.duration_s) + varying


@dataclass(frozen=True)
class LoadStep(GridEvent):
    """A load changes by `fraction` of its first value: −1 drops it."""

    bus: int
    fraction: float
    duration_s: float | None = None  # None for good

    def actions(self, system: PowerSystem) -> list[Action]:
        load = _element(system.grid, system.loads.bus, self.bus, "load")
        return _change(system.loads.level, load, self.fraction, self.duration_s)


@dataclass(frozen=True)
class LoadRamp(GridEvent):
    """One load, or every load, changes steadily by `fraction` of its first value, and stays there."""

    duration_s: float
    fraction: float
    bus: int | None = None

    def actions(self, system: PowerSystem) -> list[Action]:
        require(self.duration_s > 0, "a ramp must last some time")
        require(abs(self.fraction) <= 1, "a ramp can change a load by 100% at most")
        loads = slice(None) if self.bus is None else _element(system.grid, system.loads.bus, self.bus, "load")
        return _change(system.loads.slope_per_s, loads, self.fraction / self.duration_s, self.duration_s)


@dataclass(frozen=True)
class GeneratorTrip(GridEvent):
    """`fraction` of the generation at a bus is disconnected."""

    bus: int
    fraction: float = 1.0
    duration_s: float | None = None  # None for good

    def actions(self, system: PowerSystem) -> list[Action]:
        require(0 < self.fraction <= 1, "the share of a plant that trips must be above 0 and at most 100%")
        machines, inverters = system.machines, system.inverters
        plants = np.concatenate([machines.bus, inverters.bus])
        bus = plants[_element(system.grid, plants, self.bus, "generator")]
        machine, inverter = machines.bus == bus, inverters.bus == bus

        def connect(share: float) -> None:
            machines.online_pu[machine] = np.maximum(machines.online_pu + share * system.rating_pu, 0)[machine]
            inverters.online[inverter] = np.maximum(inverters.online[inverter] + share, 0)

        return there_and_back(partial(connect, -self.fraction), partial(connect, self.fraction), self.duration_s)


@dataclass(frozen=True)
class ShuntSwitch(GridEvent):
    """A capacitor (positive `mvar`) or a reactor is switched in."""

    bus: int
    mvar: float
    duration_s: float | None = None  # None for good

    def actions(self, system: PowerSystem) -> list[Action]:
        admittance_pu = 1j * self.mvar / system.grid.base_mva
        return _change(system.shunt_pu, bus_position(system.grid, self.bus), admittance_pu, self.duration_s)


@dataclass(frozen=True)
class TapStep(GridEvent):
    """A transformer's ratio changes by `fraction` of its first value."""

    branch: int
    fraction: float = 0.00625  # one of 32 steps over ±10%

    def actions(self, system: PowerSystem) -> list[Action]:
        grid = system.grid
        require_branch(grid, self.branch)
        label = grid.branch_name(self.branch).label
        require(grid.branches.is_transformer[self.branch], f"branch {label} is a line: only a transformer has taps")
        require(abs(self.fraction) <= 0.5, "a tap can change a ratio by 50% at most")
        return _change(system.tap, self.branch, self.fraction * grid.branches.tap[self.branch], None)


@dataclass(frozen=True)
class Oscillation(GridEvent):
    """A forced oscillation of a generator's mechanical power, of amplitude `mw`."""

    bus: int
    duration_s: float
    frequency_hz: float = 0.7
    mw: float = 20.0

    def actions(self, system: PowerSystem) -> list[Action]:
        machines = system.machines
        machine = _element(system.grid, machines.bus, self.bus, "generator")

        def force(mw: float) -> None:
            machines.forcing[machine] = mw / system.grid.base_mva / system.rating_pu[machine]
            machines.forcing_rad_s[machine], machines.forcing_rad[machine] = 2 * math.pi * self.frequency_hz, 0

        return there_and_back(partial(force, self.mw), partial(force, 0), self.duration_s)


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise InputError(problem)


def named_branches(events: Iterable[object]) -> set[int]:
    """The branches that these events act on."""
    named: set[int | None] = set()
    for event in events:
        named.update(getattr(event, name, None) for name in BRANCH_FIELDS)
        named.update(branch for name in BRANCH_LIST_FIELDS for branch in getattr(event, name, ()))
    return {branch for branch in named if branch is not None}


def circuit_of(equipment: Equipment, *branches: int) -> Circuit:
    for branch in branches:
        require_branch(equipment.grid, branch)
    return Circuit(equipment, *branches)


def bus_position(grid: Grid, bus: int) -> int:
    require(bus in grid.bus_positions, f"the model has no bus {bus}")
    return grid.bus_positions[bus]


def require_branch(grid: Grid, branch: int) -> None:
    require(0 <= branch < len(grid.branches), f"there is no branch {branch}: the model has {len(grid.branches)}")


def branch_ends(grid: Grid, branch: int, first: int | None) -> tuple[int, int]:
    """The from end (0) and the to end (1), with that at the bus `first` in front."""
    require_branch(grid, branch)
    buses = grid.buses.number[grid.branches.ends[branch]].tolist()
    label = grid.branch_name(branch).label
    require(first is None or first in buses, f"bus {first} is at neither end of branch {label}")
    return (1, 0) if first == buses[1] else (0, 1)


def _element(grid: Grid, element_buses: Ints, bus: int, kind: str) -> int:
    found = np.flatnonzero(element_buses == bus_position(grid, bus))
    if not len(found):
        examples = ", ".join(map(str, grid.buses.number[element_buses[:5]]))
        raise InputError(f"bus {bus} has no {kind}" + (f": try one of {examples}" if examples else ""))
    return int(found[0])


def _change(values: NDArray[Any], index: int | slice, amount: complex, duration_s: float | None) -> list[Action]:
    def add(sign: int) -> None:
        values[index] += sign * amount

    return there_and_back(partial(add, 1), partial(add, -1), duration_s)


def _uneven_load(system: PowerSystem, bus: int, admittance_pu: Complexes, duration_s: float | None) -> list[Action]:
    key, loads = object(), system.uneven_loads
    connect = partial(loads.__setitem__, key, (bus, admittance_pu))
    return there_and_back(connect, partial(loads.__delitem__, key), duration_s)


def there_and_back(do: Callable[[], None], undo: Callable[[], None], duration_s: float | None) -> list[Action]:
    if duration_s is None:
        return [(0, do)]
    require(duration_s > 0, "an event's duration must be above zero")
    return [(0, do), (duration_s, undo)]
