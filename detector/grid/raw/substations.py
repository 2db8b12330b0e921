"""What a RAW or a RAWX file says trips together: its multi-section lines, switching devices and substations."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from detector.errors import ModelError, listing
from detector.grid.model import Grid, Skipped
from detector.grid.naming import circuit_name, with_equipment
from detector.grid.raw.case import BREAKER, RawCase
from detector.grid.raw.records import Record
from detector.grid.switchgear import Switch

GROUPS = "multi-section lines"
_FAR_BUSES = {"B": 1, "2": 1, "3": 2}  # how many a terminal's record names, by the type of its branch or transformer


def read_substation(
    case: RawCase, station: Record, nodes: Iterable[Record], switches: Iterable[Record], terminals: Iterable[Record]
) -> None:
    """The records are laid out as in a RAW file. A latitude and longitude of 0, 0 is no place."""
    number, place = station.whole(0), complex(station.number(3), station.number(2))
    station_name = station.text(1, str(number))
    for node in nodes:
        if place and (bus := case.buses.get(node.whole(2))):
            bus.location_deg = place
    for switch in switches:
        one, other, circuit = switch.whole(0), switch.whole(1), switch.text(2, "1")
        made_up = f"{station_name} {one}-{other}" + ("" if circuit == "1" else f"/{circuit}")
        ends, is_breaker = ((number, one), (number, other)), switch.whole(4, 1) == BREAKER
        closed = bool(switch.whole(5, 1))
        case.gear.switches.append(Switch(switch.text(3, made_up), ends, is_breaker, closed, station_name))
    for terminal in terminals:
        if count := _FAR_BUSES.get(terminal.text(2).upper()):
            far = frozenset(abs(terminal.whole(3 + at)) for at in range(count))
            circuit = terminal.text(max(3 + count, min(len(terminal.fields) - 1, 5)), "1")  # some write an unused K
            case.terminal_nodes[terminal.whole(0), far, circuit] = number, terminal.whole(1)


def place_ends(case: RawCase, grid: Grid) -> None:
    """Gives the ends of the branches their nodes.

    A bus in no substation is a node if it has a switching device and one other branch at most. With more, it is a bus
    whose own breakers are left out, as where only a bus tie is modelled.
    """
    if not case.terminal_nodes and not case.gear.devices:
        return
    ends = grid.buses.number[grid.branches.ends].tolist()
    others = Counter(bus for branch, pair in enumerate(ends) if branch not in case.gear.devices for bus in pair)
    plain = {bus for branch in case.gear.devices for bus in ends[branch] if others[bus] <= 1}
    plain -= {bus for bus, _, _ in case.terminal_nodes}
    for branch, pair in enumerate(ends):
        for side, bus in enumerate(pair):
            far = frozenset(grid.stars.get(pair[1], pair)) - {bus}
            node = bus if bus in plain else case.terminal_nodes.get((bus, far, grid.branches.circuit[branch]))
            if node is not None:
                case.gear.nodes[branch, side] = node


def with_groups(case: RawCase, grid: Grid) -> Grid:
    """A multi-section line's record has its two ends, its id, its metered end, and then the buses along it."""
    if not case.groups:
        return grid
    between = defaultdict(list)
    for branch, pair in enumerate(grid.buses.number[grid.branches.ends].tolist()):
        between[frozenset(pair)].append(branch)
    pieces, skipped, first_sections = [], [], {}
    for record in case.groups:
        circuit = record.text(2, "&1")
        label = f"{record.text(0)}-{record.text(1).lstrip('-')} {circuit}"
        route = _route(case, record)
        sections = [between[frozenset(pair)] for pair in pairwise(route)]
        if len(sections) < 2 or any(len(each) != 1 for each in sections):
            skipped.append(Skipped(GROUPS, label, "the model has no single branch from each of its buses to the next"))
            continue
        branches = [branch for (branch,) in sections]
        name = circuit_name(grid, branches)
        pieces.append((name if any(grid.branches.name[branches]) else f"{name} {circuit}", branches))
        first_sections[frozenset((route[0], route[-1])), circuit] = route[0], route[1]
    warnings = [f"skipped multi-section lines that the branches do not make up: {listing([e.name for e in skipped])}"]
    grid = with_equipment(grid, GROUPS, pieces, np.zeros(len(grid.buses), np.bool_), skipped)
    return replace(grid, first_sections=first_sections, warnings=(*grid.warnings, *(warnings if skipped else ())))


def _route(case: RawCase, record: Record) -> list[int]:
    """Its buses' numbers from end to end, or none if the file lacks one. Version 30 has no metered end."""
    first = 3 if case.version == 30 else 4
    along = [at for at in range(first, len(record.fields)) if record.text(at, "0") != "0"]
    try:
        return [case.bus(record, at).number for at in (0, *along, 1)]
    except ModelError:
        return []
