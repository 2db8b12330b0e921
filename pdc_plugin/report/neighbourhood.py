"""Which buses an event's sketch shows: those next to it, and the ways to the nearest PMUs."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from detector import Event, Grid, ModelError
from detector.arrays import Complexes
from detector.events import FaultRecord
from detector.parameters import SHIPPED
from pdc_plugin.faults import is_sure
from pdc_plugin.plotting.layout import layout_of
from pdc_plugin.plotting.outages import branches_in, cut_off
from pdc_plugin.site.model import SiteModel

NEAREST_BUSES = 12
NEAREST_PMUS = 4
FURTHEST_PMU = 8  # branches away


@dataclass(frozen=True)
class FaultMark:
    place: complex
    interval: tuple[complex, complex]
    sure: bool


@dataclass(frozen=True)
class Sketch:
    places: Complexes
    labels: list[tuple[str, str]]  # each bus's number and name
    pmus: dict[int, float | None]  # the buses that have one, with the step in its angle if the event gives it
    branches: list[tuple[int, int, str]]  # each with its role: named, live, suspect, open or closed
    marked: list[int]  # the likely places of a disturbance
    cut_off: list[int]  # the buses that the named equipment leaves without supply
    fault: FaultMark | None = None


def neighbourhood(model: SiteModel, event: Event) -> Sketch | None:
    """None if the event has no place, or this model no longer has its line."""
    grid, size = model.grid, len(model.grid.buses)
    likely = [
        each for at, each in enumerate(event.candidates) if not at or each.probability >= SHIPPED.policy.mentioned
    ]
    found = [branches_in(model.finder, each) for each in likely]
    roles = {branch: "suspect" for branches in found for branch in branches}
    dead = []
    if event.type == "line_outage" and found:
        if not found[0]:
            return None
        is_live = likely[0].open_at or event.open_phases
        wholly = {branch: is_open and not is_live for branch, is_open in found[0].items()}
        roles |= {branch: "named" if is_open else "live" for branch, is_open in wholly.items()}
        dead = cut_off(grid, [branch for branch, is_open in found[0].items() if is_open and not event.open_phases])
    marked = [grid.bus_positions[bus] for bus in event.buses if bus in grid.bus_positions]
    faulted = _ends_of(event.fault, grid) if event.fault else []
    if not (centre := [*grid.branches.ends[list(roles)].ravel().tolist(), *marked, *faulted]):
        return None
    ends = grid.branches.ends
    graph = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    away, before, _ = dijkstra(
        graph, False, centre, return_predecessors=True, unweighted=True, limit=FURTHEST_PMU, min_only=True
    )
    sensors = {entry.sensor.name: grid.bus_positions[entry.sensor.bus] for entry in model.mapping.voltages}
    steps = {sensors[name]: step[1] for name, step in zip(event.pmus, event.measured, strict=False) if name in sensors}
    near = np.argsort(away, kind="stable")[:NEAREST_BUSES]
    shown = {*centre, *near[np.isfinite(away[near])].tolist()}
    for bus in sorted(set(sensors.values()), key=lambda each: (away[each], each))[:NEAREST_PMUS]:
        while bus >= 0 and np.isfinite(away[bus]):
            shown.add(bus)
            bus = int(before[bus])
    buses = sorted(shown)
    at = {bus: position for position, bus in enumerate(buses)}
    inside = np.flatnonzero(np.isin(ends, buses).all(axis=1))
    links = np.searchsorted(buses, ends[inside])
    plain = ["closed" if closed else "open" for closed in grid.branches.in_service[inside]]
    numbers = grid.buses.number[buses].tolist()
    places = layout_of(len(buses), links, grid.branches.is_transformer[inside])
    return Sketch(
        places,
        [
            ("", "") if n in grid.stars else (str(n), grid.buses.name[bus])
            for n, bus in zip(numbers, buses, strict=True)
        ],
        {at[bus]: steps.get(bus) for bus in sensors.values() if bus in at},
        [
            (a, b, roles.get(branch, role))
            for (a, b), branch, role in zip(links.tolist(), inside.tolist(), plain, strict=True)
        ],
        [at[bus] for bus in marked],
        [at[bus] for bus in dead if bus in at],
        _mark(event.fault, *(places[at[bus]] for bus in faulted)) if event.fault and faulted else None,
    )


def _ends_of(fault: FaultRecord, grid: Grid) -> list[int]:
    """The buses between which it lay, or its own bus twice. Empty if this model does not have them."""
    if fault.bus is not None:
        return [grid.bus_positions[fault.bus]] * 2 if fault.bus in grid.bus_positions else []
    with suppress(ModelError):
        if fault.from_bus is not None and fault.to_bus is not None:
            grid.find_branch(fault.from_bus, fault.to_bus, fault.circuit)
            return [grid.bus_positions[bus] for bus in (fault.from_bus, fault.to_bus)]
    return []


def _mark(fault: FaultRecord, start: complex, end: complex) -> FaultMark:
    fractions = 0.5 if fault.fraction is None else fault.fraction, *(fault.fraction_range or (0, 1))
    place, low, high = (start + each * (end - start) for each in fractions)
    return FaultMark(place, (low, high), is_sure(fault))
