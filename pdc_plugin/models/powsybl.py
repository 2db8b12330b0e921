"""A pypowsybl network as a grid. Its tables are read in their own units: kV, MW, ohms, siemens and degrees."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from detector.errors import ModelError
from detector.grid import Branches, BusKind, Generators, Grid
from detector.grid.model import JUMPER_PU
from detector.grid.raw.case import Bus, bus_table, columns
from detector.grid.raw.equipment import PLAUSIBLE_MACHINE_PU
from detector.grid.raw.transformers import with_balanced_stars

BASE_MVA = 100.0
FIRST_STAR = 1_000_000
NO_LIMIT_MW = 9999.0
Row = Any  # of one of the network's tables


class MachineData(NamedTuple):
    """On the machine's own base, and NaN where unknown."""

    inertia_s: float = math.nan
    transient_pu: float = math.nan
    subtransient_pu: float = math.nan


class _End(NamedTuple):
    bus: Bus
    connected: bool


def network_grid(network: Any, machines: Mapping[str, MachineData], places: Mapping[str, complex]) -> Grid:
    """`machines` is by each generator's id, and `places` by each substation's."""
    builder = _Builder(network)
    builder.add_buses(places)
    builder.add_lines()
    builder.add_transformers()
    builder.add_loads()
    builder.add_generators(machines)
    return builder.grid()


class _Builder:
    def __init__(self, network: Any) -> None:
        self._network = network
        self._buses: list[Bus] = []
        self._by_id: dict[str, Bus] = {}  # by the ids of merged buses, of their parts, and of voltage levels
        self._aliases: dict[str, set[int]] = {}
        self._areas: dict[str, int] = {}
        self._stars: dict[int, tuple[int, int, int]] = {}
        self._circuits = Counter[frozenset[int]]()
        self._branches: list[tuple[Any, ...]] = []
        self._generators: list[tuple[Any, ...]] = []
        self._warnings: list[str] = []

    def _rows(self, table: str) -> Iterator[Row]:
        """In the order of their ids, so that parallel circuits keep their numbers from case to case."""
        rows: Iterator[Row] = getattr(self._network, f"get_{table}")(all_attributes=True).sort_index().itertuples()
        return rows

    def _add_bus(self, name: str, kv: float, like: Bus | None = None, number: int | None = None) -> Bus:
        bus = Bus(len(self._buses), number or len(self._buses) + 1, name, BusKind.LOAD, kv, 1 + 0j)
        if like:
            bus.area, bus.location_deg, bus.voltage_pu = like.area, like.location_deg, like.voltage_pu
        self._buses.append(bus)
        return bus

    def add_buses(self, places: Mapping[str, complex]) -> None:
        """Each voltage level has a number whatever its switching. Where it is split, the other parts come last."""
        stations = self._network.get_substations(all_attributes=True).to_dict("index")
        regions = {key: each.get("CGMES.regionName") or each["country"] for key, each in stations.items()}
        self._areas = {name: at for at, name in enumerate(sorted(filter(None, set(regions.values()))), 1)}
        seen = Counter[tuple[str, float]]()

        def unique(name: str, kv: float) -> str:
            seen[name, kv] += 1
            return name if seen[name, kv] == 1 else f"{name} #{seen[name, kv]}"

        levels = list(self._rows("voltage_levels"))
        names = {each.Index: stations.get(each.substation_id, {}).get("name") or each.name for each in levels}
        for level in sorted(levels, key=lambda each: (names[each.Index], -each.nominal_v)):
            bus = self._by_id[level.Index] = self._add_bus(unique(names[level.Index], level.nominal_v), level.nominal_v)
            bus.kind, bus.area = BusKind.ISOLATED, self._areas.get(regions.get(level.substation_id, ""), 0)
            bus.location_deg = places.get(level.substation_id) or complex("nan")
        for row in self._rows("buses"):
            if (bus := self._by_id[row.voltage_level_id]).connected:
                bus = self._add_bus(unique(names[row.voltage_level_id], bus.base_kv), bus.base_kv, bus)
            self._by_id[row.Index], bus.kind = bus, BusKind.LOAD
            _set_voltage(bus, row.v_mag, row.v_angle)
        parts = {row.Index: self._by_id[row.bus_id] for row in self._rows("bus_breaker_view_buses") if row.bus_id}
        self._by_id = parts | self._by_id
        for table in ("bus_breaker_view_buses", "busbar_sections", "generators", "loads", "shunt_compensators"):
            for row in self._rows(table):
                for alias in filter(None, (row.Index, row.name) if row.bus_id else ()):
                    self._aliases.setdefault(alias, set()).add(self._by_id[row.bus_id].number)

    def _end(self, row: Row, side: int | str = "") -> _End:
        """An open end is at the bus that it would close onto, or else at the first of its voltage level."""
        keys = (getattr(row, key.format(side)) for key in ("bus{}_id", "bus_breaker_bus{}_id", "voltage_level{}_id"))
        bus = next(self._by_id[key] for key in keys if key in self._by_id)
        return _End(bus, bool(getattr(row, f"bus{side}_id")))

    def _add_branch(
        self,
        row: Row,
        ends: tuple[_End, _End],
        ohms: complex,
        siemens: tuple[complex, complex],
        ratio: complex | None = None,
        circuit: str = "",
    ) -> None:
        """An ideal transformer multiplies the first end's voltage by `ratio`. The pi section is behind it."""
        one, two = (end.bus for end in ends)
        if one is two:
            one.shunt_pu += sum(siemens) * one.base_kv**2 / BASE_MVA * all(end.connected for end in ends)
            self._warnings.append(f"{row.name or row.Index} has both ends at {one.name}, and is taken as a shunt")
            return
        base_ohms = two.base_kv**2 / BASE_MVA
        turns = (1 if ratio is None else ratio) * one.base_kv / two.base_kv
        impedance = ohms / base_ohms if abs(ohms) > 1e-9 * base_ohms else 1j * JUMPER_PU
        shunts = [each * base_ohms for each in siemens]
        charging = (shunts[0] + shunts[1]).imag if ratio is None else 0.0
        for at, (end, other) in enumerate((ends, ends[::-1])):
            if end.connected and not other.connected:  # it still draws its charging current
                drawn = shunts[at] + shunts[1 - at] / (1 + shunts[1 - at] * impedance)
                end.bus.shunt_pu += drawn * (abs(turns) ** 2 if at == 0 else 1)
        self._branches.append(
            (
                one.position,
                two.position,
                circuit or self._next_circuit(one, two),
                impedance,
                charging,
                (shunts[0] - 0.5j * charging) * abs(turns) ** 2,
                shunts[1] - 0.5j * charging,
                1 / complex(turns),
                ratio is not None,
                all(end.connected for end in ends),
                row.name,
                row.Index,
            )
        )

    def _next_circuit(self, *buses: Bus) -> str:
        """One that no other branch between any two of them has."""
        pairs = {frozenset((a.number, b.number)) for a in buses for b in buses if a is not b}
        circuit = 1 + max(self._circuits[pair] for pair in pairs)
        for pair in pairs:
            self._circuits[pair] = circuit
        return str(circuit)

    def add_lines(self) -> None:
        for row in self._rows("lines"):
            siemens = complex(row.g1, row.b1), complex(row.g2, row.b2)
            self._add_branch(row, (self._end(row, 1), self._end(row, 2)), complex(row.r, row.x), siemens)
        halves = {row.Index: row for row in self._rows("boundary_lines")}
        for row in self._rows("tie_lines"):  # each half has its shunt at its own bus
            one, two = halves.pop(row.boundary_line1_id), halves.pop(row.boundary_line2_id)
            siemens = complex(one.g, one.b), complex(two.g, two.b)
            self._add_branch(row, (self._end(one), self._end(two)), complex(one.r + two.r, one.x + two.x), siemens)
        for row in halves.values():
            near = self._end(row)
            far = self._add_bus(row.pairing_key or row.name, near.bus.base_kv, near.bus)
            far.kind = BusKind.LOAD if near.connected else BusKind.ISOLATED
            far.load_pu = complex(row.p0, row.q0) / BASE_MVA
            impedance_pu = complex(row.r, row.x) * BASE_MVA / far.base_kv**2
            for _ in range(10):  # the boundary's own voltage is not kept
                far.voltage_pu = near.bus.voltage_pu - impedance_pu * (far.load_pu / far.voltage_pu).conjugate()
            ends = near, _End(far, near.connected)
            self._add_branch(row, ends, complex(row.r, row.x), (complex(row.g, row.b), 0j))

    def add_transformers(self) -> None:
        for row in self._rows("2_windings_transformers"):
            self._add_winding(row, "", (self._end(row, 1), self._end(row, 2)))
        for number, row in enumerate(self._rows("3_windings_transformers"), FIRST_STAR):
            ends = [self._end(row, side) for side in (1, 2, 3)]
            one, two, three = (end.bus for end in ends)
            live = any(end.connected for end in ends)
            star = self._add_bus("", row.rated_u0, one, number)
            star.kind = BusKind.LOAD if live else BusKind.ISOLATED
            if distinct := len({one.number, two.number, three.number}) == 3:
                self._stars[number] = one.number, two.number, three.number
            circuit = self._next_circuit(one, two, three) if distinct else ""
            for side, end in enumerate(ends, 1):
                self._add_winding(row, side, (end, _End(star, live)), circuit)

    def _add_winding(self, row: Row, side: int | str, ends: tuple[_End, _End], circuit: str = "") -> None:
        r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
        ratio = cmath.rect(getattr(row, f"rho{side}"), math.radians(getattr(row, f"alpha{side}")))
        self._add_branch(row, ends, complex(r, x), (complex(g, b), 0j), ratio, circuit)

    def add_loads(self) -> None:
        for row in self._rows("loads"):
            self._draw(row, _known(row.p, row.p0), _known(row.q, row.q0))
        for row in self._rows("shunt_compensators"):
            bus, connected = self._end(row)
            bus.shunt_pu += connected * complex(_known(row.g), row.b) * bus.base_kv**2 / BASE_MVA
        for table, what in (
            ("static_var_compensators", "static var compensators"),
            ("batteries", "batteries"),
            ("vsc_converter_stations", "voltage-source converters"),
            ("lcc_converter_stations", "line-commutated converters"),
        ):
            if rows := list(self._rows(table)):
                self._warnings.append(f"{what} are fixed injections of their solved power: there are {len(rows)}")
            for row in rows:
                self._draw(row, _known(row.p), _known(row.q))

    def _draw(self, row: Row, mw: float, mvar: float) -> None:
        bus, connected = self._end(row)
        bus.load_pu += connected * complex(mw, mvar) / BASE_MVA

    def add_generators(self, machines: Mapping[str, MachineData]) -> None:
        for row in self._rows("generators"):
            (bus, connected), data = self._end(row), machines.get(row.Index.lstrip("_"), MachineData())
            power_pu = complex(_known(-row.p, row.target_p), _known(-row.q, row.local_target_q)) / BASE_MVA
            rating_pu = row.rated_s / BASE_MVA if row.rated_s > 0 else 1.0
            held_kv = row.regulation_value if row.regulated_bus_id == row.bus_id else math.nan
            known = row.rated_s > 0 and PLAUSIBLE_MACHINE_PU[0] < data.subtransient_pu < PLAUSIBLE_MACHINE_PU[1]
            if connected and row.regulating and row.regulation_mode == "VOLTAGE":
                bus.kind = BusKind.GENERATOR
            self._generators.append(
                (
                    bus.position,
                    power_pu,
                    _known(row.local_target_v, held_kv, bus.base_kv) / bus.base_kv,
                    row.max_p / BASE_MVA if row.max_p < NO_LIMIT_MW else 0.0,
                    rating_pu,
                    1j * data.subtransient_pu / rating_pu if known else complex("nan"),
                    connected,
                    row.name,
                    row.energy_source in ("WIND", "SOLAR") and math.isnan(data.inertia_s),
                    data.inertia_s if known else math.nan,
                    data.transient_pu / rating_pu if known else math.nan,
                )
            )

    def grid(self) -> Grid:
        for name, rows in (("generators", self._generators), ("branches", self._branches)):
            if not rows:
                raise ModelError(f"the model has no {name}: check that EQ, SSH, TP and the boundary are all there")
        generators = Generators(*columns(self._generators))
        regulating = np.array([self._buses[at].kind == BusKind.GENERATOR for at in generators.bus])
        largest = np.lexsort((generators.power_pu.real, regulating, generators.in_service))[-1]
        self._buses[generators.bus[largest]].kind = BusKind.SLACK
        grid = Grid(
            BASE_MVA,
            bus_table(self._buses),
            generators,
            Branches(*columns(self._branches)),
            tuple(self._warnings),
            stars=self._stars,
            area_names={number: name for name, number in self._areas.items()},
            bus_aliases={alias: min(numbers) for alias, numbers in self._aliases.items() if len(numbers) == 1},
        )
        return with_balanced_stars(grid)


def _set_voltage(bus: Bus, kv: float, angle_deg: float) -> None:
    known = kv > 0 and math.isfinite(angle_deg)
    bus.voltage_pu = cmath.rect(kv / bus.base_kv, math.radians(angle_deg)) if known else 1 + 0j


def _known(*values: float) -> float:
    """The first that is not NaN, or else 0."""
    return next((value for value in values if not math.isnan(value)), 0.0)
