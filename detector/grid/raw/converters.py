"""DC lines, FACTS devices and induction machines, as fixed injections.

A RAW file stores their set points and not their solved powers. Each starts from its set point, and in a solved case
is then given the power that the stored voltages show at its bus.
"""

from dataclasses import replace

import numpy as np

from detector.errors import listing
from detector.grid.model import Grid
from detector.grid.raw.case import RawCase
from detector.grid.raw.records import Record, Records
from detector.grid.stored import generated_pu, is_flat, mismatch_mva, needed_pu
from detector.grid.topology import components

THYRISTOR_Q = 0.5  # a line-commutated converter draws about this much reactive power for its active power
MOTOR_Q = 0.5
FACTS_BYPASSED, FACTS_IMPEDANCE = 2, 3  # values of MODE
SOLVED_MVA = 0.5  # a case was solved, even if edited since, when a quarter of the other buses balance this well
LARGEST_CORRECTION_MVA = 1000.0  # beyond the set point's own size; more is some other fault of the case


def _draw(case: RawCase, record: Record, at: int, power_mva: complex, what: str) -> None:
    """At the bus in field `at`. A case that was cut from a larger one may keep a terminal whose bus has gone."""
    if record.text(at).isdecimal() and record.whole(at) not in case.buses:
        case.warnings.append(f"{record.place}: skipped a terminal of the {what}: no bus is {record.text(at)}")
        return
    bus = case.bus(record, at)
    bus.load_pu += power_mva / case.base_mva
    case.terminals[bus.position] = what


def read_two_terminal(case: RawCase, record: Record, records: Records) -> None:
    rectifier, inverter = (records.take("two-terminal DC") for _ in range(2))
    if mode := record.whole(1):
        order, volts_kv = abs(record.number(3)), record.number(4)
        power_mw = order if mode == 1 else order * volts_kv / 1000
        loss_mw = record.number(2) * (power_mw / max(volts_kv, 1)) ** 2
        sent_mw = power_mw + (0 if mode == 1 and record.number(3) > 0 else loss_mw)
        _draw(case, rectifier, 0, sent_mw * complex(1, THYRISTOR_Q), "DC lines")
        _draw(case, inverter, 0, (sent_mw - loss_mw) * complex(-1, THYRISTOR_Q), "DC lines")


def read_vsc(case: RawCase, record: Record, records: Records) -> None:
    ends = [records.take("VSC DC") for _ in range(2)]
    if record.whole(1, 1) and all(end.whole(1) for end in ends):
        for end, other in (ends, ends[::-1]):
            fed_mw = end.number(3) if end.whole(1) == 2 else -other.number(3) if other.whole(1) == 2 else 0.0
            _draw(case, end, 0, -fed_mw, "DC lines")


def read_multi_terminal(case: RawCase, record: Record, records: Records) -> None:
    converters = [records.take("multi-terminal DC") for _ in range(record.whole(1))]
    for _ in range(record.whole(2) + record.whole(3)):
        records.take("multi-terminal DC")
    if not (mode := record.whole(4)):
        return
    holders = {record.text(5), record.text(7)}  # their set point is the DC voltage, and they take what is left
    holding = [each for each in converters if each.text(0) in holders]
    scale = 1.0 if mode == 1 or not holding else abs(holding[0].number(12)) / 1000
    left_mw = -sum(each.number(12) * scale for each in converters if each.text(0) not in holders)
    for each in converters:
        power_mw = left_mw / len(holding) if each.text(0) in holders else each.number(12) * scale
        _draw(case, each, 0, complex(power_mw, THYRISTOR_Q * abs(power_mw)), "DC lines")


def read_facts(case: RawCase, record: Record, _records: Records) -> None:
    """A series element that is bypassed, or that holds an impedance, is a branch. In other modes it holds its flow."""
    if not (mode := record.whole(3, 1)):
        return
    in_series = record.text(2, "0") != "0"
    if in_series and mode in (FACTS_BYPASSED, FACTS_IMPEDANCE):
        impedance_pu = record.pair(16) if mode == FACTS_IMPEDANCE else 0j
        case.add_branch(record, (case.bus(record, 1), case.bus(record, 2)), record.text(0), impedance_pu, True)
        if record.number(7, 9999):  # the rating of its shunt element
            _draw(case, record, 1, 0, "FACTS devices")
        return
    _draw(case, record, 1, record.pair(4) if in_series else 0, "FACTS devices")
    if in_series:
        _draw(case, record, 2, -record.pair(4), "FACTS devices")


def read_induction_machine(case: RawCase, record: Record, _records: Records) -> None:
    if record.whole(2, 1):
        power_mw = record.number(13)
        _draw(case, record, 0, complex(power_mw, MOTOR_Q * abs(power_mw)), "induction machines")


def with_solved_terminals(grid: Grid, terminals: dict[int, str]) -> Grid:
    if not terminals:
        return grid
    at, machines = np.array(list(terminals)), grid.generators
    others = np.delete(mismatch_mva(grid), np.union1d(at, machines.bus[machines.in_service]))
    load_pu, inferred = grid.buses.load_pu.copy(), set()
    if len(others) and not is_flat(grid) and np.quantile(others, 0.25) < SOLVED_MVA:
        excess = needed_pu(grid) - generated_pu(grid)
        node = components(len(excess), grid.branches.ends[grid.branches.is_jumper & grid.branches.in_service])
        for bus in at.tolist():
            members = node == node[bus]
            if abs(excess[members].sum()) < abs(load_pu[bus]) + LARGEST_CORRECTION_MVA / grid.base_mva:
                load_pu[bus] -= excess[members].sum()
                excess[members] = 0
                inferred.add(bus)
    groups: dict[tuple[str, bool], list[int]] = {}
    for bus, what in terminals.items():
        groups.setdefault((what, bus in inferred), []).append(int(grid.buses.number[bus]))
    origins = {True: "what the stored voltages show, so no mismatch can show there", False: "their set points"}
    notes = [
        f"{what} are fixed injections of {origins[key]}: bus {listing(buses)}" for (what, key), buses in groups.items()
    ]
    return replace(grid, buses=replace(grid.buses, load_pu=load_pu), warnings=(*grid.warnings, *notes))
