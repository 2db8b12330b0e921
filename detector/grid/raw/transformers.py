"""Two- and three-winding transformers. They are built last, because their correction tables come after them."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from detector.grid.model import Grid
from detector.grid.raw.case import Bus, Details, RawCase
from detector.grid.raw.records import Record, Records
from detector.grid.stored import is_flat
from detector.grid.zero_sequence import Section, star_impedances, transformer_sections, windings_of, with_sections

Table = list[tuple[float, complex]]  # a ratio or an angle, and the factor on the impedance there
_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by the transformer's status
_PHASE_CONTROL = (3, 5)


@dataclass(frozen=True)
class _Winding:
    bus: Bus
    ratio: float  # per unit of the bus's base voltage
    angle_deg: float
    nominal: float  # the winding's rated voltage, likewise
    control: int  # 0 if the winding has no tap changer or phase shifter
    table: Table  # empty if its impedance needs no correction


def read_transformer(first: Record, records: Records) -> list[Record]:
    return [first, *(records.take("transformer") for _ in range(3 if first.text(2, "0") == "0" else 4))]


def read_table(case: RawCase, record: Record, records: Records) -> tuple[int, Table]:
    """From version 34 the factors are complex, and a table runs over as many lines as it needs."""
    number, cells = record.whole(0), [record.number(at) for at in range(1, len(record.fields))]
    if case.version < 34:
        points = [(at, complex(factor)) for at, factor in zip(cells[::2], cells[1::2], strict=False)]
    else:
        while len(record.fields) >= 18 and any(cells[-3:]) and (ahead := records.peek()) and len(ahead.fields) % 3 == 0:
            record = records.take("impedance correction")
            cells += [record.number(at) for at in range(len(record.fields))]
        points = [(at, complex(*parts)) for at, *parts in zip(cells[::3], cells[1::3], cells[2::3], strict=False)]
    return number, sorted((point for point in points if point[1]), key=lambda point: point[0])


def add_transformer(case: RawCase, lines: list[Record], tables: dict[int, Table], star_number: int) -> None:
    head, impedances, *rest = lines
    for at, name, most in ((4, "CW", 3), (5, "CZ", 3), (6, "CM", 2)):
        if not 1 <= head.whole(at, 1) <= most:
            raise head.error(f"the transformer's {name} is {head.whole(at)}, and should be 1 to {most}")
    if case.skips(head, "transformer", bool(head.whole(11, 1)), *range(len(rest))):
        return
    out = _WINDING_OUT.get(head.whole(11, 1))
    if len(rest) == 3 and out is not None and head.text(out).isdecimal() and head.whole(out) not in case.buses:
        case.add_bus(head.whole(out), "", 4, rest[out].number(1), 1, 0)
        case.warnings.append(f"{head.place}: bus {head.whole(out)}, of a winding that is out, is not in the bus data")
    windings = [_winding(case, head, at, record, tables) for at, record in enumerate(rest)]
    between = [_impedance(case, head.whole(5, 1), impedances, 3 * pair) for pair in range(3 if len(rest) == 3 else 1)]
    magnetising = _magnetising(case, head, impedances, windings[0])
    circuit, name, status = head.text(3, "1"), head.text(10), head.whole(11, 1)
    bases_pu = [impedances.number(3 * pair + 2) / case.base_mva or 1.0 for pair in range(len(between))]
    if windings[0].bus is not windings[1].bus:
        case.vector_groups[range(len(case.branches), len(case.branches) + len(between))] = head.text(20)
    if len(windings) == 2:
        one, two = windings
        tap = cmath.rect(one.ratio / two.ratio, math.radians(one.angle_deg))
        impedance = between[0] * _factor(one.table, one) * two.ratio**2
        shunts = magnetising, 0j
        details = Details(name, own_base_pu=bases_pu[0], to_ratio=two.ratio)
        case.add_branch(head, (one.bus, two.bus), circuit, impedance, bool(status), 0.0, shunts, tap, details=details)
        return
    if len({winding.bus.number for winding in windings}) < 3:
        raise head.error("a three-winding transformer needs three different buses")
    factors = [_factor(each.table, each) for each in windings]
    if case.version >= 34 and head.whole(21) == 1:  # ZCOD: each table corrects a pair, by the one adjustable winding
        moving = next((each for each in windings if each.control), None)
        between = [pair * _factor(each.table, moving or each) for pair, each in zip(between, windings, strict=True)]
        factors = [1, 1, 1]
    closed = [
        bool(status) and _WINDING_OUT.get(status) != at and each.bus.connected for at, each in enumerate(windings)
    ]
    star = case.add_bus(star_number, "", 1 if any(closed) else 4, 0.0, impedances.number(9, 1), impedances.number(10))
    star.area, star.zone, star.owner = windings[0].bus.area, windings[0].bus.zone, windings[0].bus.owner
    case.stars[star_number] = windings[0].bus.number, windings[1].bus.number, windings[2].bus.number
    for at, winding in enumerate(windings):
        impedance = star_impedances(between)[at] * factors[at]
        tap = cmath.rect(winding.ratio, math.radians(winding.angle_deg))
        shunts = (magnetising if at == 0 else 0j), 0j  # PSS/E puts it at the first winding's bus, not at the star point
        details = Details(name, own_base_pu=bases_pu[at])
        case.add_branch(head, (winding.bus, star), circuit, impedance, closed[at], 0.0, shunts, tap, details=details)


def _winding(case: RawCase, head: Record, at: int, record: Record, tables: dict[int, Table]) -> _Winding:
    bus, code = case.bus(head, at), head.whole(4, 1)
    if not bus.base_kv and code == 2:
        raise record.error(f"the winding's voltage is in kV, but bus {bus.number} has no base voltage")
    nominal = record.number(1) / bus.base_kv if record.number(1) and bus.base_kv else 1.0
    ratio = (
        record.number(0, bus.base_kv) / bus.base_kv
        if code == 2
        else (record.number(0) or 1) * (nominal if code == 3 else 1)
    )
    if not (1e-6 < ratio < 1e6 and 1e-6 < nominal < 1e6):
        raise record.error(f"a winding's ratio of {ratio:g} and rated voltage of {nominal:g} p.u. cannot be used")
    control_at, table_at = (6, 13) if case.version < 34 else (15, 22 if case.version == 34 else 23)
    if (number := record.whole(table_at)) and not tables.get(number):
        case.warnings.append(
            f"{record.place}: impedance correction table {number} is not in the file, so is not applied"
        )
    return _Winding(bus, ratio, record.number(2), nominal, abs(record.whole(control_at)), tables.get(number, []))


def _factor(table: Table, setting: _Winding) -> complex:
    """The table's correction at a winding's ratio, or at its angle if the table is one of angles."""
    if not table:
        return 1
    places, factors = zip(*table, strict=True)
    by_angle = setting.control in _PHASE_CONTROL or places[0] < 0.5 or places[-1] > 1.5
    return complex(np.interp(setting.angle_deg if by_angle else setting.ratio, places, factors))


def _impedance(case: RawCase, code: int, record: Record, at: int) -> complex:
    given, rating = record.pair(at), record.number(at + 2) or case.base_mva
    if code == 3:  # the load loss in watts, and the impedance's magnitude
        resistance = given.real / 1e6 / rating
        given = complex(
            resistance, math.copysign(math.sqrt(max(given.imag**2 - resistance * resistance, 0)), given.imag)
        )
    return given if code == 1 else given * case.base_mva / rating


def _magnetising(case: RawCase, head: Record, impedances: Record, first: _Winding) -> complex:
    if head.whole(6, 1) == 1:
        return head.pair(7)
    # The no-load loss in watts, and the exciting current on the first winding's own base.
    conductance = head.number(7) / 1e6 / case.base_mva
    size = head.number(8) * (impedances.number(2) or case.base_mva) / case.base_mva
    return complex(conductance, -math.sqrt(max(size * size - conductance * conductance, 0))) / first.nominal**2


def with_vector_groups(grid: Grid, case: RawCase) -> Grid:
    """A group names the windings in the order of the record, whichever has the highest voltage."""
    sections: dict[int, Section] = {}
    for rows, group in case.vector_groups.items():
        sections |= transformer_sections(grid.branches, rows, windings_of(group, max(len(rows), 2)))
    return with_sections(grid, sections)


def with_balanced_stars(grid: Grid) -> Grid:
    """A star point's stored voltage is rounded, and one winding's impedance is often next to nothing."""
    if not grid.stars or is_flat(grid):
        return grid
    at, voltage = [grid.bus_positions[star] for star in grid.stars], grid.buses.voltage_pu.copy()
    admittance = grid.admittance_matrix()
    own = admittance.diagonal()[at]
    voltage[at] -= np.where(own == 0, 0, (admittance @ voltage)[at] / own)
    return replace(grid, buses=replace(grid.buses, voltage_pu=voltage))
