"""A grid as it is gathered from a RAW file."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from detector.errors import ModelError
from detector.grid.model import JUMPER_PU, Branches, Buses, BusKind, Generators, Grid
from detector.grid.raw.records import Record
from detector.grid.switchgear import Switchgear

BREAKER, DISCONNECTOR = 2, 3  # types of switching device. 1 is a connector of no stated kind


class IncompleteError(ModelError):
    """The file lacks something that a whole case has."""


@dataclass
class Bus:
    position: int
    number: int
    name: str
    kind: int
    base_kv: float
    voltage_pu: complex
    load_pu: complex = 0j
    shunt_pu: complex = 0j
    area: int = 0
    zone: int = 0
    owner: int = 0
    location_deg: complex = complex("nan")
    has_breakers: bool = False
    zero_shunt_pu: complex = complex("nan")

    @property
    def connected(self) -> bool:
        return self.kind != BusKind.ISOLATED


class Details(NamedTuple):
    """The columns of `Branches` that only some records have."""

    name: str = ""
    length: float = math.nan
    own_base_pu: float = math.nan
    to_ratio: float = 1.0


@dataclass
class RawCase:
    version: int
    base_mva: float
    nominal_hz: float | None = None
    buses: dict[int, Bus] = field(default_factory=dict)
    generators: list[tuple[Any, ...]] = field(default_factory=list)  # the fields of `Generators`, a row each
    branches: list[tuple[Any, ...]] = field(default_factory=list)
    stars: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    terminals: dict[int, str] = field(default_factory=dict)  # buses whose power the file does not store, and why
    area_names: dict[int, str] = field(default_factory=dict)
    zone_names: dict[int, str] = field(default_factory=dict)
    owner_names: dict[int, str] = field(default_factory=dict)
    details: list[Details] = field(default_factory=list)  # of each branch
    vector_groups: dict[range, str] = field(default_factory=dict)  # by the rows of a transformer's branches
    groups: list[Record] = field(default_factory=list)  # the multi-section lines
    gear: Switchgear = field(default_factory=Switchgear)
    # The substation and the node of a branch's end, by its bus, the branch's other buses and its circuit.
    terminal_nodes: dict[tuple[int, frozenset[int], str], tuple[int, int]] = field(default_factory=dict)
    _by_name: dict[tuple[str, float], Bus] = field(default_factory=dict)
    _circuits: set[tuple[frozenset[int], str]] = field(default_factory=set)

    def add_bus(self, number: int, name: str, kind: int, base_kv: float, magnitude: float, angle_deg: float) -> Bus:
        bus = Bus(len(self.buses), number, name, kind, base_kv, cmath.rect(magnitude, math.radians(angle_deg)))
        self.buses[number] = self._by_name[name, base_kv] = bus
        return bus

    def bus(self, record: Record, at: int) -> Bus:
        """By number, whose sign marks the metered end, or by twelve characters of name and the base voltage."""
        cell = record.text(at)
        try:
            if cell.lstrip("-").isdecimal():
                return self.buses[abs(int(cell))]
            return self._by_name[cell.lstrip("-")[:12].strip(), float(cell.lstrip("-")[12:])]
        except (KeyError, ValueError):
            raise IncompleteError(f"{record.place}: bus {cell[:30]!r} is not in the bus data") from None

    def skips(self, record: Record, what: str, in_service: bool, *at: int) -> bool:
        """Whether it is out of service at a bus that the file lacks, as happens when a case is cut from another."""
        if not in_service:
            try:
                for each in at:
                    self.bus(record, each)
            except IncompleteError:
                buses = "-".join(record.text(each).lstrip("-")[:30] for each in at)
                self.warnings.append(
                    f"{record.place}: skipped the out-of-service {what} {buses}, whose bus is not in the bus data"
                )
                return True
        return False

    def add_branch(
        self,
        record: Record,
        ends: tuple[Bus, Bus],
        circuit: str,
        impedance_pu: complex,
        closed: bool,
        charging_pu: float = 0.0,
        shunts_pu: tuple[complex, complex] = (0j, 0j),
        tap: complex | None = None,
        *,
        details: Details | None = None,
        device_type: int | None = None,
    ) -> None:
        start, end = ends
        if start is end:
            self.warnings.append(f"{record.place}: skipped a branch from bus {start.number} to itself")
            return
        pair, name = frozenset((start.number, end.number)), circuit
        if (pair, name) in self._circuits:
            name = f"{circuit} ({record.place})"
            self.warnings.append(
                f"branch {start.number}-{end.number} circuit {circuit} is there twice; one is called {name!r}"
            )
        self._circuits.add((pair, name))
        if abs(impedance_pu) < (JUMPER_PU if tap is None and not impedance_pu.real else 1e-9):
            impedance_pu = 1j * JUMPER_PU
        closed = closed and start.connected and end.connected
        if device_type in (BREAKER, DISCONNECTOR):
            self.gear.devices[len(self.branches)] = device_type == BREAKER
        self.details.append(details or Details())
        self.branches.append(
            (
                start.position,
                end.position,
                name,
                impedance_pu,
                charging_pu,
                *shunts_pu,
                1 + 0j if tap is None else tap,
                tap is not None,
                closed,
            )
        )

    def grid(self) -> Grid:
        for name, rows in (("buses", self.buses), ("generators", self.generators), ("branches", self.branches)):
            if not rows:
                raise IncompleteError(f"the file has no {name}")
        details: dict[str, Any] = dict(zip(Details._fields, map(np.array, columns(self.details)), strict=True))
        tables = (
            bus_table(self.buses.values()),
            Generators(*columns(self.generators)),
            Branches(*columns(self.branches), **details),
        )
        names = self.area_names, self.zone_names, self.owner_names
        return Grid(self.base_mva, *tables, tuple(self.warnings), {}, self.stars, self.nominal_hz, *names)


def bus_table(buses: Iterable[Bus]) -> Buses:
    return Buses(*columns(list(map(attrgetter(*(column.name for column in fields(Buses))), buses))))


def columns(rows: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [column if isinstance(column[0], str) else np.array(column) for column in zip(*rows, strict=True)]
