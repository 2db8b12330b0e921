"""A pypowsybl network as a grid. Its tables are read in their own units: kV, MW, ohms, siemens and degrees."""

import cmath
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from detector.errors import ModelError, listing
from detector.grid import Branches, BusKind, Generators, Grid, mismatch_mva
from detector.grid.model import JUMPER_PU
from detector.grid.raw.case import Bus, bus_table, columns
from detector.grid.raw.equipment import PLAUSIBLE_MACHINE_PU
from detector.grid.raw.transformers import with_balanced_stars
from detector.grid.switchgear import End, with_switchgear
from pdc_plugin.models.boundaries import BoundaryLine, tie
from pdc_plugin.models.circuits import Circuits
from pdc_plugin.models.set_points import Row, set_points
from pdc_plugin.models.switches import switchgear
from pdc_plugin.models.unstated import clock_shifts_rad, is_solved_elsewhere, with_shown_loads, with_shown_outputs

BASE_MVA = 100.0
FIRST_STAR = 1_000_000
NO_LIMIT_MW = 9999.0
TELLING_IMPEDANCE_PU = 1e-3  # across less, voltages of five decimals do not give the flow to 1 MVA
# The part of a boundary line's shunt that is at the boundary: half by CIM's definition, none in PowSyBl's load flow.
FAR_SHUNT_SHARES = (0.5, 0.0)


class MachineData(NamedTuple):
    """On the machine's own base, and NaN where unknown."""

    inertia_s: float = math.nan
    transient_pu: float = math.nan
    subtransient_pu: float = math.nan


@dataclass(frozen=True)
class Supplement:
    """What the network's tables lack, each by an id with no leading underscore."""

    machines: Mapping[str, MachineData] = field(default_factory=dict)  # by generator
    places: Mapping[str, complex] = field(default_factory=dict)  # by substation: longitude + j latitude
    clocks: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # by transformer: each end's phase angle clock
    node_voltages_kv: Mapping[str, complex] = field(default_factory=dict)  # by topological node
    line_names: Mapping[str, str] = field(default_factory=dict)  # by section: the name of the line that holds it


class _End(NamedTuple):
    bus: Bus
    connected: bool
    node: tuple[str, int] | None = None  # its voltage level, and its node if that level has any


def network_grid(network: Any, supplement: Supplement) -> Grid:
    """With the reading of its boundary lines that the stored voltages were solved for."""

    @cache
    def rows(table: str) -> list[Row]:
        """In the order of their ids, so that parallel circuits keep their numbers from case to case."""
        frame = getattr(network, f"get_{table}")(all_attributes=True).sort_index()
        return list(frame.rename(columns=lambda name: name.replace(".", "_")).itertuples())

    shares = FAR_SHUNT_SHARES if rows("boundary_lines") else FAR_SHUNT_SHARES[:1]
    builders = [_Builder(rows, supplement, share) for share in shares]
    grid = min((builder.grid() for builder in builders), key=lambda grid: mismatch_mva(grid).sum())
    mrids = enumerate(grid.branches.mrid.tolist())
    line_names = {branch: supplement.line_names.get(mrid.split(" + ")[0].lstrip("_"), "") for branch, mrid in mrids}
    return with_switchgear(grid, switchgear(network, rows, builders[0].nodes, line_names))


class _Builder:
    def __init__(self, rows: Callable[[str], list[Row]], supplement: Supplement, far_shunt_share: float) -> None:
        self.nodes: dict[End, tuple[str, int]] = {}
        self._rows = rows
        self._supplement = supplement
        self._far_shunt_share = far_shunt_share
        self._buses: list[Bus] = []
        self._by_id: dict[str, Bus] = {}  # by the ids of merged buses, of their parts, and of voltage levels
        self._with_voltage: set[int] = set()  # the positions of the buses that have a stored one
        self._boundaries: dict[str, Bus] = {}  # by topological node
        self._aliases: dict[str, set[int]] = {}
        self._areas: dict[str, int] = {}
        self._stars: dict[int, tuple[int, int, int]] = {}
        self._circuits = Circuits()
        self._branches: list[tuple[Any, ...]] = []
        self._generators: list[tuple[Any, ...]] = []
        self._unstated_outputs: list[int] = []  # the generators that run with no stored flow
        self._unstated_loads: list[tuple[int, str]] = []  # the bus and the name of each such converter or the like
        self._unshifted: list[str] = []  # the transformers whose clocks are left out
        self._warnings: list[str] = []

    def _add_bus(self, name: str, kv: float, like: Bus | None = None, number: int | None = None) -> Bus:
        bus = Bus(len(self._buses), number or len(self._buses) + 1, name, BusKind.LOAD, kv, 1 + 0j)
        if like:
            bus.area, bus.location_deg, bus.voltage_pu = like.area, like.location_deg, like.voltage_pu
        self._buses.append(bus)
        return bus

    def _add_buses(self) -> None:
        """Each voltage level has a number whatever its switching. Where it is split, the other parts come last."""
        stations = {row.Index: row.name for row in self._rows("substations")}
        regions = {row.Index: _property(row, "CGMES_regionName") or row.country for row in self._rows("substations")}
        self._areas = {name: at for at, name in enumerate(sorted(filter(None, set(regions.values()))), 1)}
        seen = Counter[tuple[str, float]]()

        def unique(name: str, kv: float) -> str:
            seen[name, kv] += 1
            return name if seen[name, kv] == 1 else f"{name} #{seen[name, kv]}"

        levels = self._rows("voltage_levels")
        names = {
            each.Index: stations.get(each.substation_id) or each.name or each.substation_id or each.Index
            for each in levels
        }
        for level in sorted(levels, key=lambda each: (names[each.Index], -each.nominal_v)):
            bus = self._by_id[level.Index] = self._add_bus(unique(names[level.Index], level.nominal_v), level.nominal_v)
            bus.kind, bus.area = BusKind.ISOLATED, self._areas.get(regions.get(level.substation_id, ""), 0)
            bus.location_deg = self._supplement.places.get(level.substation_id) or complex("nan")
        for row in self._rows("buses"):
            if (bus := self._by_id[row.voltage_level_id]).connected:
                bus = self._add_bus(unique(names[row.voltage_level_id], bus.base_kv), bus.base_kv, bus)
            self._by_id[row.Index], bus.kind = bus, BusKind.LOAD
            bus.load_pu = complex(_known(row.fictitious_p0), _known(row.fictitious_q0)) / BASE_MVA
            bus.voltage_pu = 1 + 0j
            if row.v_mag > 0 and math.isfinite(row.v_angle):
                bus.voltage_pu = cmath.rect(row.v_mag / bus.base_kv, math.radians(row.v_angle))
                self._with_voltage.add(bus.position)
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
        node = getattr(row, f"voltage_level{side}_id"), getattr(row, f"node{side}")
        return _End(bus, bool(getattr(row, f"bus{side}_id")), node)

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
        self.nodes |= {(len(self._branches), side): end.node for side, end in enumerate(ends) if end.node}
        self._branches.append(
            (
                one.position,
                two.position,
                circuit or self._circuits.take(one.number, two.number),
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

    def _add_lines(self) -> None:
        for row in self._rows("lines"):
            siemens = complex(row.g1, row.b1), complex(row.g2, row.b2)
            self._add_branch(row, (self._end(row, 1), self._end(row, 2)), complex(row.r, row.x), siemens)
        halves = {row.Index: row for row in self._rows("boundary_lines")}
        for row in self._rows("tie_lines"):
            one, two = halves.pop(row.boundary_line1_id), halves.pop(row.boundary_line2_id)
            self._add_branch(row, (self._end(one), self._end(two)), *tie(self._half(one), self._half(two)))
        generation = {row.Index: row for row in self._rows("boundary_lines_generation")}
        for row in halves.values():
            self._add_boundary(row, generation.get(row.Index))

    def _half(self, row: Row) -> BoundaryLine:
        siemens = complex(row.g, row.b)
        return BoundaryLine(
            complex(row.r, row.x), siemens * (1 - self._far_shunt_share), siemens * self._far_shunt_share
        )

    def _add_boundary(self, row: Row, generation: Row | None) -> None:
        """A line with no other half, and a bus for the injection beyond it: a generator if that regulates voltage."""
        near, line = self._end(row), self._half(row)
        node = _property(row, "CGMES_TopologicalNode_Boundary").lstrip("_")
        far_kv = self._supplement.node_voltages_kv.get(node, 0j)
        if not (far := self._boundaries.get(node)):
            far = self._add_bus(row.pairing_key or row.name or row.Index, near.bus.base_kv, near.bus)
            far.kind = BusKind.ISOLATED
        if abs(far_kv) > 0:  # two lines of one operator may meet there
            self._boundaries[node] = far
        if near.connected and not far.connected:
            far.kind = BusKind.LOAD
        self._add_branch(row, (near, _End(far, near.connected)), line.ohms, (line.near_siemens, line.far_siemens))
        regulates = generation is not None and generation.voltage_regulator_on
        held_kv = generation.target_v if generation is not None and regulates else math.nan
        drawn_mva = complex(_known(row.p0), _known(row.q0))
        if generation is not None:
            drawn_mva -= complex(_known(generation.target_p), _known(generation.target_q))
        if near.connected and near.bus.position in self._with_voltage:
            near_kv = near.bus.voltage_pu * near.bus.base_kv
            if abs(far_kv) > 0 and abs(line.ohms) > TELLING_IMPEDANCE_PU * far.base_kv**2 / BASE_MVA:
                drawn_mva = line.drawn_mva(near_kv, far_kv)
            elif cmath.isfinite(complex(row.p, row.q)):
                far_kv, drawn_mva = line.from_flow(near_kv, complex(row.p, row.q))
            else:
                far_kv = line.far_kv(near_kv, drawn_mva)
                far_kv = cmath.rect(_known(held_kv, abs(far_kv)), cmath.phase(far_kv))
            far.voltage_pu = far_kv / far.base_kv
        if regulates and near.connected:
            far.kind = BusKind.GENERATOR
            self._add_generator(_End(far, True), far.name, -drawn_mva, held_kv, generation)
        elif near.connected:
            far.load_pu += drawn_mva / BASE_MVA

    def _add_transformers(self) -> None:
        for row in self._rows("2_windings_transformers"):
            pair = self._end(row, 1), self._end(row, 2)
            first, second = self._clocked(row, list(pair), [_ratio(row, ""), 1])
            self._add_winding(row, "", pair, first / second)
        for number, row in enumerate(self._rows("3_windings_transformers"), FIRST_STAR):
            ends = [self._end(row, side) for side in (1, 2, 3)]
            one, two, three = (end.bus for end in ends)
            live = any(end.connected for end in ends)
            star = self._add_bus("", row.rated_u0, one, number)
            star.kind = BusKind.LOAD if live else BusKind.ISOLATED
            if distinct := len({one.number, two.number, three.number}) == 3:
                self._stars[number] = one.number, two.number, three.number
            circuit = self._circuits.take(*self._stars[number]) if distinct else ""
            ratios = self._clocked(row, ends, [_ratio(row, side) for side in (1, 2, 3)])
            for side, (end, ratio) in enumerate(zip(ends, ratios, strict=True), 1):
                self._add_winding(row, side, (end, _End(star, live)), ratio, circuit)

    def _clocked(self, row: Row, ends: list[_End], ratios: list[complex]) -> list[complex]:
        """The windings' `ratios`, with the shift of their phase angle clocks if the stored angles have it."""
        clocks = self._supplement.clocks.get(row.Index.lstrip("_"), ())
        if len(clocks) != len(ends) or len(set(clocks)) == 1:
            return ratios
        known = [end.bus.voltage_pu * (end.bus.position in self._with_voltage) for end in ends]
        shifts_rad = clock_shifts_rad(clocks, [voltage * ratio for voltage, ratio in zip(known, ratios, strict=True)])
        if not any(shifts_rad):
            self._unshifted.append(row.name or row.Index)
        return [ratio * cmath.rect(1, shift) for ratio, shift in zip(ratios, shifts_rad, strict=True)]

    def _add_winding(
        self, row: Row, side: int | str, ends: tuple[_End, _End], ratio: complex, circuit: str = ""
    ) -> None:
        r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
        self._add_branch(row, ends, complex(r, x), (complex(g, b), 0j), ratio, circuit)

    def _add_loads(self) -> None:
        for row in self._rows("loads"):
            self._draw(row, _known(row.p, row.p0), _known(row.q, row.q0))
        for row in self._rows("shunt_compensators"):
            bus, connected, _ = self._end(row)
            bus.shunt_pu += connected * complex(_known(row.g), row.b) * bus.base_kv**2 / BASE_MVA

    def _add_power_electronics(self) -> None:
        """Each draws its stored flow, or else its set point."""
        for kind, devices in set_points(self._rows).items():
            if devices:
                self._warnings.append(f"{kind} are fixed injections: there are {len(devices)}")
            for row, set_mw, set_mvar in devices:
                self._draw(row, _known(row.p, set_mw), _known(row.q, set_mvar))
                if row.bus_id and math.isnan(row.q):
                    self._unstated_loads.append((self._end(row).bus.position, row.name or row.Index))

    def _draw(self, row: Row, mw: float, mvar: float) -> None:
        bus, connected, _ = self._end(row)
        bus.load_pu += connected * complex(mw, mvar) / BASE_MVA

    def _add_generators(self) -> None:
        for row in self._rows("generators"):
            end = self._end(row)
            if end.connected and row.regulating and row.regulation_mode == "VOLTAGE":
                end.bus.kind = BusKind.GENERATOR
            if end.connected and math.isnan(row.p):
                self._unstated_outputs.append(len(self._generators))
            power_mva = complex(_known(-row.p, row.target_p), _known(-row.q, row.local_target_q))
            own_kv = row.regulation_value if row.regulated_bus_id == row.bus_id else math.nan
            data = self._supplement.machines.get(row.Index.lstrip("_"), MachineData())
            self._add_generator(end, row.name, power_mva, _known(row.local_target_v, own_kv), row, data)

    def _add_generator(
        self, end: _End, name: str, power_mva: complex, held_kv: float, row: Row, data: MachineData | None = None
    ) -> None:
        """A boundary's generation has no `data`, and its `row` has no rating or energy source."""
        rated = data is not None and row.rated_s > 0
        is_inverter = data is not None and row.energy_source in ("WIND", "SOLAR") and math.isnan(data.inertia_s)
        rating_pu = row.rated_s / BASE_MVA if rated else 1.0
        if data is None or not rated or not PLAUSIBLE_MACHINE_PU[0] < data.subtransient_pu < PLAUSIBLE_MACHINE_PU[1]:
            data = MachineData()
        self._generators.append(
            (
                end.bus.position,
                power_mva / BASE_MVA,
                held_kv / end.bus.base_kv if held_kv > 0 else 1.0,
                row.max_p / BASE_MVA if row.max_p < NO_LIMIT_MW else 0.0,
                rating_pu,
                1j * data.subtransient_pu / rating_pu,
                end.connected,
                name,
                is_inverter,
                data.inertia_s,
                data.transient_pu / rating_pu,
            )
        )

    def grid(self) -> Grid:
        self._add_buses()
        self._add_generators()
        self._add_lines()
        self._add_transformers()
        self._add_loads()
        self._add_power_electronics()
        if self._unshifted:
            self._warnings.append(
                f"phase angle clocks are left out where the stored angles lack their shift: {listing(self._unshifted)}"
            )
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
        return self._with_unstated(with_balanced_stars(grid))

    def _with_unstated(self, grid: Grid) -> Grid:
        if self._unstated_loads:
            buses = [bus for bus, _ in self._unstated_loads]
            origin = "their set points"
            if is_solved_elsewhere(grid, buses):
                grid = with_shown_loads(grid, buses)
                origin = "what the stored voltages show"
            names = listing([name for _, name in self._unstated_loads])
            grid = replace(grid, warnings=(*grid.warnings, f"these have no stored flow, and draw {origin}: {names}"))
        return with_shown_outputs(grid, self._unstated_outputs) if self._unstated_outputs else grid


def _ratio(row: Row, side: int | str) -> complex:
    return cmath.rect(getattr(row, f"rho{side}"), math.radians(getattr(row, f"alpha{side}")))


def _property(row: Row, name: str) -> str:
    """A table has a property's column only if some row has the property."""
    value = getattr(row, name, "")
    return value if isinstance(value, str) else ""


def _known(*values: float) -> float:
    """The first that is not NaN, or else 0."""
    return next((value for value in values if not math.isnan(value)), 0.0)
