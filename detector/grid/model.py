"""The grid as arrays. Quantities are per unit on `Grid.base_mva`; `bus` fields are positions in `Grid.buses`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from detector.arrays import Bools, Complexes, Floats, Ints, Strings
from detector.errors import ModelError
from detector.events import BranchName

JUMPER_PU = 1e-4  # the reactance given to a branch without impedance; PSS/E's own threshold for one


class BusKind(IntEnum):
    """A bus's type in the power flow, numbered as in MATPOWER and PSS/E."""

    LOAD = 1
    GENERATOR = 2
    SLACK = 3
    ISOLATED = 4


def _left_out() -> Any:
    return np.empty(0)


def _fill(table: "Buses | Generators | Branches", unknown: Mapping[str, object]) -> None:
    for name, value in unknown.items():
        column = getattr(table, name)
        object.__setattr__(table, name, np.asarray(column) if len(column) else np.full(len(table), value))


@dataclass(frozen=True, eq=False)
class Buses:
    """A column that is left out is filled with its value for "unknown"."""

    number: Ints  # as in the user's model
    name: tuple[str, ...]  # empty where the model has none
    kind: Ints  # a BusKind
    base_kv: Floats  # 0 where the model has none
    load_pu: Complexes  # power drawn
    shunt_pu: Complexes  # admittance to ground
    voltage_pu: Complexes  # the operating point
    area: Ints = field(default_factory=_left_out)  # 0 where the model has none, as for the next two
    zone: Ints = field(default_factory=_left_out)
    owner: Ints = field(default_factory=_left_out)
    location_deg: Complexes = field(default_factory=_left_out)  # longitude + j latitude; NaN if unknown
    has_breakers: Bools = field(default_factory=_left_out)  # some data says that its branches do not trip as one
    # To earth in zero sequence, through its machines, loads and earthing transformers; NaN where the model has none.
    zero_shunt_pu: Complexes = field(default_factory=_left_out)

    def __post_init__(self) -> None:
        _fill(self, {"area": 0, "zone": 0, "owner": 0, "location_deg": complex("nan"), "has_breakers": False})
        _fill(self, {"zero_shunt_pu": complex("nan")})

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators:
    """A column that is left out is filled with its value for "unknown"."""

    bus: Ints
    power_pu: Complexes
    setpoint_pu: Floats  # voltage magnitude held
    max_power_pu: Floats
    rating_pu: Floats  # the machine's own MVA base
    impedance_pu: Complexes  # subtransient, on the system base; NaN where the model has none
    in_service: Bools
    unit_id: Strings = field(default_factory=_left_out)  # empty where the model has none
    is_inverter: Bools = field(default_factory=_left_out)  # wind, solar and batteries: a current source, no inertia
    inertia_s: Floats = field(default_factory=_left_out)  # H on `rating_pu`; NaN if unknown, inf for an infinite bus
    transient_reactance_pu: Floats = field(default_factory=_left_out)  # X'd, on the system base; NaN if unknown
    source_pu: Complexes = field(default_factory=_left_out)  # PSS/E's ZSORCE, plausible or not; NaN if not stated
    # A transformer that is no branch of the model. `impedance_pu` and `transient_reactance_pu` include it.
    step_up_pu: Complexes = field(default_factory=_left_out)
    is_equivalent: Bools = field(default_factory=_left_out)  # it stands for the plants that a reduction left out

    def __post_init__(self) -> None:
        unknown = {
            "unit_id": "",
            "is_inverter": False,
            "inertia_s": np.nan,
            "transient_reactance_pu": np.nan,
            "source_pu": complex("nan"),
            "step_up_pu": 0j,
            "is_equivalent": False,
        }
        _fill(self, unknown)

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Branches:
    """Pi sections behind an ideal transformer of ratio `tap` at the from end."""

    from_bus: Ints
    to_bus: Ints
    circuit: tuple[str, ...]
    impedance_pu: Complexes  # in series, never zero
    charging_pu: Floats  # total susceptance, half at each end
    from_shunt_pu: Complexes  # admittance at the bus that is switched with the branch
    to_shunt_pu: Complexes
    tap: Complexes
    is_transformer: Bools
    in_service: Bools
    name: Strings = field(default_factory=_left_out)  # the equipment's own; empty where the model has none
    mrid: Strings = field(default_factory=_left_out)  # its CIM identifier; a tie line's two are joined by " + "
    is_equivalent: Bools = field(default_factory=_left_out)  # it stands for paths that a reduction left out
    # How much more the series impedance is when seen from the to end. Only equivalents of a network have any.
    asymmetry_pu: Complexes = field(default_factory=_left_out)
    # The utility's name for what it is part of, from breaker to breaker. Branches of one name trip together.
    equipment: Strings = field(default_factory=_left_out)
    length: Floats = field(default_factory=_left_out)  # in `Grid.length_unit`; NaN where the model has none
    # Its admittances in zero sequence, all NaN where the model has none. They are a plain pi, with `tap` worked in.
    # A delta winding makes the series one 0, and puts the transformer's between the earthed winding's bus and earth.
    # The delta of a three-winding transformer is in its star point's `Buses.zero_shunt_pu`.
    zero_series_pu: Complexes = field(default_factory=_left_out)
    zero_from_shunt_pu: Complexes = field(default_factory=_left_out)
    zero_to_shunt_pu: Complexes = field(default_factory=_left_out)
    # What a sequence data file refers a transformer's impedances to: PSS/E's SBASE, NaN where the model has none, and
    # the ratio of its winding at the to end, whose square is in `impedance_pu`.
    own_base_pu: Floats = field(default_factory=_left_out)
    to_ratio: Floats = field(default_factory=_left_out)

    def __post_init__(self) -> None:
        _fill(self, {"name": "", "mrid": "", "is_equivalent": False, "asymmetry_pu": 0j, "equipment": ""})
        zero_sequence = dict.fromkeys(["zero_series_pu", "zero_from_shunt_pu", "zero_to_shunt_pu"], complex("nan"))
        _fill(self, {"length": np.nan, "own_base_pu": np.nan, "to_ratio": 1.0, **zero_sequence})

    def __len__(self) -> int:
        return len(self.from_bus)

    @cached_property
    def admittance_pu(self) -> Complexes:
        """(branches, 2, 2): [I_from, I_to] = Y_ℓ [V_from, V_to], whether or not the branch is in service."""
        series = 1 / self.impedance_pu
        reverse = 1 / (self.impedance_pu + self.asymmetry_pu)
        charging = 0.5j * self.charging_pu
        blocks = np.empty((len(self), 2, 2), np.complex128)
        blocks[:, 0, 0] = (series + charging) / np.abs(self.tap) ** 2 + self.from_shunt_pu
        blocks[:, 0, 1] = -series / self.tap.conj()
        blocks[:, 1, 0] = -reverse / self.tap
        blocks[:, 1, 1] = reverse + charging + self.to_shunt_pu
        return blocks

    def end_currents(self, volts: Complexes) -> Complexes:
        """(branches, 2): into each end, were the branch in service at these bus voltages."""
        return np.asarray((self.admittance_pu * volts[self.ends][:, None, :]).sum(axis=2))

    @cached_property
    def open_ended_pu(self) -> Complexes:
        """(branches, 2): the admittance at each end while the other is open, which draws the charging current."""
        own, across = np.diagonal(self.admittance_pu, axis1=1, axis2=2), self.admittance_pu[:, [0, 1], [1, 0]]
        return np.asarray(own - across * across[:, ::-1] / own[:, ::-1])

    @cached_property
    def ends(self) -> Ints:
        """(branches, 2): the from and to bus."""
        return np.column_stack([self.from_bus, self.to_bus])

    @cached_property
    def is_jumper(self) -> Bools:
        """Bus ties, breakers and other branches with next to no impedance."""
        return (np.abs(self.impedance_pu) <= JUMPER_PU) & ~self.is_transformer

    @cached_property
    def is_series_capacitor(self) -> Bools:
        return np.asarray((self.impedance_pu.imag < 0) & ~(self.is_transformer | self.is_equivalent | self.is_jumper))


class Skipped(NamedTuple):
    """Something in the data on what trips together that was not taken for a piece of equipment."""

    source: str
    name: str
    reason: str


@dataclass(frozen=True, eq=False)
class Grid:
    """A network and its operating point, per unit on `base_mva`. It is never changed in place."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    warnings: tuple[str, ...] = ()  # what reading or solving skipped or assumed
    # The name, by number, of each bus that solving left out for having no voltage.
    dead_buses: Mapping[int, str] = field(default_factory=dict)
    # The three bus numbers of each three-winding transformer, by the number given to its star point.
    stars: Mapping[int, tuple[int, int, int]] = field(default_factory=dict)
    nominal_hz: float | None = None  # None where the model does not say
    area_names: Mapping[int, str] = field(default_factory=dict)
    zone_names: Mapping[int, str] = field(default_factory=dict)
    owner_names: Mapping[int, str] = field(default_factory=dict)
    # A bus's number by the name or mRID of something at it, such as a busbar, where the model's own buses have none.
    bus_aliases: Mapping[str, int] = field(default_factory=dict)
    equipment_sources: Mapping[str, str] = field(default_factory=dict)  # the data that gave each name of equipment
    skipped: tuple[Skipped, ...] = ()
    length_unit: str = ""  # of `Branches.length`: "km" or "mi", or empty where nothing says which
    # The names of the breakers that must all be open to open an end of a branch, by its `end_key`.
    end_breakers: Mapping[tuple[int, int, str], tuple[str, ...]] = field(default_factory=dict)
    # The bus numbers of each multi-section line's first section, by those of its two ends and its id.
    first_sections: Mapping[tuple[frozenset[int], str], tuple[int, int]] = field(default_factory=dict)

    @cached_property
    def bus_positions(self) -> dict[int, int]:
        """The position of each of the model's bus numbers."""
        return {int(number): position for position, number in enumerate(self.buses.number)}

    @cached_property
    def branch_kv(self) -> Floats:
        """(branches,): the base voltage, which for a transformer is that of its higher side."""
        return np.asarray(self.buses.base_kv[self.branches.ends].max(axis=1))

    def admittance_matrix(self) -> sparse.csc_array:
        """Y of the branches in service and the bus shunts, (buses, buses)."""
        live = self.branches.in_service
        ends, size = self.branches.ends[live], len(self.buses)
        row = np.concatenate([np.repeat(ends, 2, axis=1).ravel(), np.arange(size)])
        column = np.concatenate([np.tile(ends, 2).ravel(), np.arange(size)])
        values = np.concatenate([self.branches.admittance_pu[live].ravel(), self.buses.shunt_pu])
        return sparse.coo_array((values, (row, column)), shape=(size, size)).tocsc()

    def with_service(self, in_service: Bools) -> "Grid":
        """The same grid and operating point with other branches in service."""
        return replace(self, branches=replace(self.branches, in_service=in_service.copy()))

    def branch_name(self, branch: int) -> BranchName:
        start, end = self.buses.number[self.branches.ends[branch]].tolist()
        circuit = self.branches.circuit[branch]
        own = {"name": str(self.branches.name[branch]), "mrid": str(self.branches.mrid[branch])}
        if end in self.stars:
            second, third = (bus for bus in self.stars[end] if bus != start)
            return BranchName(
                start, second, circuit, self.bus_name(start), self.bus_name(second), third, self.bus_name(third), **own
            )
        return BranchName(start, end, circuit, self.bus_name(start), self.bus_name(end), None, "", **own)

    def end_key(self, branch: int, bus: int) -> tuple[int, int, str]:
        """The number of the bus at that position, that of the branch's other bus, and its circuit."""
        far = self.branches.ends[branch].sum() - bus
        return int(self.buses.number[bus]), int(self.buses.number[far]), self.branches.circuit[branch]

    def breakers_at(self, branch: int, bus: int) -> tuple[str, ...]:
        """Those that make its end at a bus: two in a ring. There are none where the model does not say."""
        return self.end_breakers.get(self.end_key(branch, bus), ())

    def switched_ends(self) -> Iterator[tuple[int, int, tuple[str, ...]]]:
        """The branch, the bus and the breakers of each end that has any."""
        for branch, buses in enumerate(self.branches.ends.tolist() if self.end_breakers else ()):
            yield from ((branch, bus, breakers) for bus in buses if (breakers := self.breakers_at(branch, bus)))

    def bus_name(self, number: int) -> str:
        return self.buses.name[self.bus_positions[number]] if number in self.bus_positions else self.dead_buses[number]

    @cached_property
    def _between(self) -> dict[frozenset[int], list[int]]:
        found: dict[frozenset[int], list[int]] = {}
        for branch, pair in enumerate(self.buses.number[self.branches.ends].tolist()):
            found.setdefault(frozenset(pair), []).append(branch)
        return found

    def circuits_between(self, from_bus: int, to_bus: int) -> list[str]:
        return [self.branches.circuit[branch] for branch in self._parallel(from_bus, to_bus)]

    def _parallel(self, from_bus: int, to_bus: int) -> list[int]:
        far = [to_bus, *(star for star, buses in self.stars.items() if to_bus in buses and to_bus != from_bus)]
        return [branch for end in far for branch in self._between.get(frozenset((from_bus, end)), ())]

    def find_branch(self, from_bus: int, to_bus: int, circuit: str | None = None) -> int:
        """The branch between two bus numbers, in either order. Parallel circuits need `circuit`.

        Of a three-winding transformer it is the winding at `from_bus`.
        """
        parallel = self._parallel(from_bus, to_bus)
        if not parallel:
            raise ModelError(f"the model has no branch between buses {from_bus} and {to_bus}")
        circuits = [self.branches.circuit[branch] for branch in parallel]
        if circuit is None and len(parallel) == 1:
            return parallel[0]
        if circuit in circuits:
            return parallel[circuits.index(circuit)]
        problem = "needs a circuit" if circuit is None else f"has no circuit {circuit!r}"
        raise ModelError(f"branch {from_bus}-{to_bus} {problem}: the model has {', '.join(circuits)}")


Table = TypeVar("Table", Buses, Generators, Branches)


def rows(table: Table, index: Ints) -> Table:
    columns: dict[str, Any] = {each.name: getattr(table, each.name) for each in fields(table)}
    for name, column in columns.items():
        columns[name] = tuple(map(column.__getitem__, index.tolist())) if isinstance(column, tuple) else column[index]
    return type(table)(**columns)


def within(grid: Grid, kept: Bools) -> Grid:
    """The `kept` buses, their generators and the branches between them, each in their order."""
    position = np.cumsum(kept) - 1
    generators = rows(grid.generators, np.flatnonzero(kept[grid.generators.bus]))
    branches = rows(grid.branches, np.flatnonzero(kept[grid.branches.ends].all(axis=1)))
    return replace(
        grid,
        buses=rows(grid.buses, np.flatnonzero(kept)),
        generators=replace(generators, bus=position[generators.bus]),
        branches=replace(branches, from_bus=position[branches.from_bus], to_bus=position[branches.to_bus]),
    )


def joined(first: Table, second: Table) -> Table:
    columns: dict[str, Any] = {}
    for each in fields(first):
        one, other = getattr(first, each.name), getattr(second, each.name)
        columns[each.name] = one + other if isinstance(one, tuple) else np.concatenate([one, other])
    return type(first)(**columns)
