"""Buses, loads, shunts, machines, lines, and the names of areas, zones and owners. Each function reads one record."""

import math
from contextlib import suppress

from detector.errors import ModelError
from detector.grid.lengths import known_length
from detector.grid.model import JUMPER_PU, BusKind, Generators
from detector.grid.raw.case import BREAKER, DISCONNECTOR, Details, RawCase, columns
from detector.grid.raw.records import Record

PLAUSIBLE_MACHINE_PU = (0.02, 0.9)  # on its own base. PSS/E's default of 1.0, and 9999 for a converter, are no data
RENEWABLE_MODES = (1, 2, 3)  # WMOD: how a wind or solar plant's reactive limits are set. 0 is a conventional machine
_DEVICE_MARKS = {"@": BREAKER, "*": DISCONNECTOR}  # begin the circuit of a branch that stands for a switching device


def read_bus(case: RawCase, record: Record) -> None:
    number, kind, old = record.whole(0), record.whole(3, 1), case.version == 30
    if number in case.buses or number < 0:
        raise record.error(f"bus {number} is negative, or is there twice")
    kind = kind - 4 if 5 <= kind <= 7 else kind  # the boundary buses of an equivalent
    if not 1 <= kind <= 4:
        raise record.error(f"bus {number} has type {kind}, which should be 1 to 4")
    at = 8 if old else 7
    bus = case.add_bus(number, record.text(1), kind, record.number(2), record.number(at, 1), record.number(at + 1))
    with suppress(ModelError):  # detection does without them
        bus.area, bus.zone, bus.owner = (record.whole(column, 1) for column in ((6, 7, 10) if old else (4, 5, 6)))
    if old:
        bus.shunt_pu = record.pair(4) / case.base_mva


def read_load(case: RawCase, record: Record) -> None:
    """Constant power, current and admittance, all as they stand at the stored voltage."""
    if record.whole(2, 1):
        bus = case.bus(record, 0)
        volts = abs(bus.voltage_pu)
        power = record.pair(5) + record.pair(7) * volts + record.pair(9).conjugate() * volts**2
        if case.version >= 34 and record.whole(16):
            power -= record.pair(14)
        bus.load_pu += power / case.base_mva


def read_fixed_shunt(case: RawCase, record: Record) -> None:
    if record.whole(2, 1):
        case.bus(record, 0).shunt_pu += record.pair(3) / case.base_mva


def read_switched_shunt(case: RawCase, record: Record) -> None:
    status, present = (None, 7) if case.version < 32 else (3, 9) if case.version < 35 else (4, 11)
    if status is None or record.whole(status, 1):
        case.bus(record, 0).shunt_pu += 1j * record.number(present) / case.base_mva


def read_generator(case: RawCase, record: Record) -> None:
    at, base = 9 if case.version >= 35 else 8, case.base_mva
    if case.skips(record, "machine at", bool(record.whole(at + 6, 1)), 0):
        return
    bus = case.bus(record, 0)
    rating, source = record.number(at, base) or base, complex(record.number(at + 1), record.number(at + 2, 1))
    known = PLAUSIBLE_MACHINE_PU[0] < source.imag < PLAUSIBLE_MACHINE_PU[1]
    source_pu, step_up_pu = source * base / rating, record.pair(at + 3) * base / rating
    most = record.number(at + 8, 9999)
    running = bool(record.whole(at + 6, 1)) and bus.kind in (2, 3)  # PSS/E ignores a machine at a bus of another type
    if record.whole(at + 6, 1) and bus.kind == 1:
        case.warnings.append(f"{record.place}: the machine at bus {bus.number} is taken as off, as its bus has type 1")
    case.generators.append(
        (
            bus.position,
            record.pair(2) / base,
            record.number(6, 1),
            (most if most < 9999 else 0.0) / base,
            rating / base,
            source_pu + step_up_pu if known else complex("nan"),
            running,
            record.text(1, "1"),
            record.number(28 if case.version >= 35 else 26) in RENEWABLE_MODES,
            math.nan,
            math.nan,
            source_pu if source.imag != 1 else complex("nan"),
            step_up_pu,
        )
    )


def add_swing_sources(case: RawCase) -> None:
    """An equivalent or a feeder may be fed by its swing bus, with no machine there, or none in service anywhere."""
    any_runs = bool(case.generators) and Generators(*columns(case.generators)).in_service.any()
    with_machine = {machine[0] for machine in case.generators if any_runs}
    for bus in case.buses.values():
        if bus.kind == BusKind.SLACK and bus.position not in with_machine:
            read_generator(case, Record(0, [str(bus.number), "SWING", *[""] * 4, repr(abs(bus.voltage_pu))]))
            case.warnings.append(f"swing bus {bus.number} has no machine in service, and is taken as a source")


def read_branch(case: RawCase, record: Record) -> None:
    at = 19 if case.version >= 34 else 9
    if not case.skips(record, "branch", closed := bool(record.whole(at + 4, 1)), 0, 1):
        ends, shunts = (case.bus(record, 0), case.bus(record, 1)), (record.pair(at), record.pair(at + 2))
        circuit, impedance, name = record.text(2, "1"), record.pair(3), record.text(6) if case.version >= 34 else ""
        kind = _DEVICE_MARKS.get(circuit[0]) if abs(impedance) <= JUMPER_PU else None
        details = Details(name, _length(case, record, at))
        case.add_branch(
            record, ends, circuit, impedance, closed, record.number(5), shunts, details=details, device_type=kind
        )


def _length(case: RawCase, record: Record, shunts_at: int) -> float:
    """Version 31 put the metered end before it. Its place in version 36 is not known, and detection does without it."""
    if case.version < 36:
        with suppress(ModelError):
            return known_length(record.number(shunts_at + (5 if case.version == 30 else 6)))
    return math.nan


def read_switching_device(case: RawCase, record: Record) -> None:
    """Version 36 names a set of ratings in place of the twelve."""
    at = 5 if case.version >= 36 and len(record.fields) <= 16 else 16
    if not case.skips(record, "switching device", closed := bool(record.whole(at, 1)), 0, 1):
        ends = case.bus(record, 0), case.bus(record, 1)
        circuit, kind, name = record.text(2, "1"), record.whole(at + 3, 1), record.text(at + 4)
        case.add_branch(record, ends, circuit, 1j * record.number(3), closed, details=Details(name), device_type=kind)


def read_area(case: RawCase, record: Record) -> None:
    _name(case.area_names, record, 4)


def read_zone(case: RawCase, record: Record) -> None:
    _name(case.zone_names, record, 1)


def read_owner(case: RawCase, record: Record) -> None:
    _name(case.owner_names, record, 1)


def _name(names: dict[int, str], record: Record, at: int) -> None:
    """Detection needs none of this, so an odd record is no reason to refuse a model."""
    with suppress(ModelError):
        names[record.whole(0)] = record.text(at)
