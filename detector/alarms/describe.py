"""Decisions in the model's own names, and in words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from detector.arrays import Complexes
from detector.events import FEWEST_CANDIDATES, Candidate
from detector.grid import Grid
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.model.hypothesis import Kind
from detector.parameters.policy import Policy
from detector.step.decision import Decision
from detector.step.ranking import RankedElement

DIGITS = 4  # of probabilities and steps
LEAST_SHOWN = 0.01  # the probability from which a further candidate is listed: the least that a percentage shows
SHOWN_PMUS = 10  # those that moved most, whose steps an event carries
_GRID_EVENTS = {
    Kind.LOAD: "A load changed",
    Kind.GENERATOR: "A generator tripped or changed its output",
    Kind.SHUNT: "A capacitor or reactor switched",
    Kind.INJECTION: "Power into the grid changed",
    Kind.BYPASS: "A series capacitor was bypassed",
    Kind.REINSERTION: "A series capacitor was put back in",
    Kind.BUS_SPLIT: "A bus was split, with its lines still in service",
    Kind.BUS_JOIN: "The two halves of a split bus were joined",
    Kind.TAP: "A transformer changed its tap",
    Kind.FAULT: "There was a fault",
    Kind.FAULT_ON: "A fault is still on",
    Kind.EXTERNAL: "Something switched beyond what the PMUs can tell apart,",
    Kind.SWING: "The machines swung",
    Kind.LINE: "A line may have opened",
    Kind.CLOSING: "A branch closed",
    Kind.ENERGISING: "One end of an open line closed",
    Kind.REOPENING: "A branch that was already alarmed opened further",
}


def candidate(equipment: Equipment, element: Element, probability: float, **fields: Any) -> Candidate:
    return Candidate(**naming(equipment, element), probability=round(probability, DIGITS), **fields)


def naming(equipment: Equipment, element: Element) -> dict[str, Any]:
    """The fields of a candidate that come from the model alone. A part of a circuit is named as the whole."""
    grid, table = equipment.grid, equipment.grid.branches
    whole = equipment.whole(element)
    lead = equipment.lead(element)
    branches = list(dict.fromkeys([lead, *whole.branches]))
    terminals = equipment.terminals(whole)
    area, to_area = (each or None for each in grid.buses.area[table.ends[lead]].tolist())
    return vars(grid.branch_name(lead)) | {
        "kv": float(grid.buses.base_kv[terminals].max()) or None,
        "area": area,
        "to_area": to_area,
        "areas": tuple(sorted(set(grid.buses.area[table.ends[branches]].ravel().tolist()) - {0})),
        "highest_kv": float(grid.branch_kv[branches].max()) or None,
        "equipment": "bus" if whole.is_bus else "transformer" if table.is_transformer[branches].all() else "line",
        "equipment_name": "" if whole.is_bus else str(max(table.equipment[branches])),
        "branches": tuple(map(grid.branch_name, branches)),
        "terminals": tuple(grid.buses.number[terminals].tolist()),
        "terminal_names": tuple(grid.buses.name[bus] for bus in terminals),
    }


def candidates(equipment: Equipment, ranking: Sequence[RankedElement]) -> tuple[Candidate, ...]:
    buses = equipment.grid.buses
    shown = [each for rank, each in enumerate(ranking) if rank < FEWEST_CANDIDATES or each.probability >= LEAST_SHOWN]
    return tuple(
        candidate(
            equipment,
            each.element,
            each.probability,
            flow_mw=round(each.flow_mw, 1),
            indistinguishable=each.indistinguishable,
            faulted=each.faulted and round(each.faulted, DIGITS),
            predicted=steps(each.predicted),
            open_at=tuple(int(buses.number[bus]) for bus in each.open_at),
            **losses(equipment.grid, each.lost_mw),
        )
        for each in shown
    )


def losses(grid: Grid, lost_mw: Mapping[int, float]) -> dict[str, Any]:
    """A candidate's fields, from the power that is cut off at each bus."""
    return {
        "lost_mw": round(sum(lost_mw.values()), 1),
        "lost_at": tuple(grid.buses.name[bus] or str(grid.buses.number[bus]) for bus in lost_mw),
    }


def certain(
    equipment: Equipment, element: Element, earlier: Sequence[Candidate], probability: float = 1.0
) -> tuple[Candidate, ...]:
    """What a breaker or an operator names, and after it the others that had been thought of."""
    named = candidate(equipment, element, probability)
    best = next((each for each in earlier if each.label == named.label), named)
    others = (replace(each, probability=0.0, indistinguishable=False) for each in earlier if each is not best)
    return replace(best, probability=named.probability, indistinguishable=False), *others


def steps(change: Complexes) -> tuple[tuple[float, float], ...]:
    """Changes of ln V as per cent and degrees."""
    return tuple(
        (round(100 * math.expm1(z.real), DIGITS), round(math.degrees(z.imag), DIGITS)) for z in change[:SHOWN_PMUS]
    )


def evidence(decision: Decision, names: Sequence[str]) -> dict[str, Any]:
    return {
        "pmus": tuple(names[sensor] for sensor in decision.sensors[:SHOWN_PMUS]),
        "measured": steps(decision.change),
    }


def disturbance_sentence(equipment: Equipment, decision: Decision, radial: int | None, policy: Policy) -> str:
    grid = equipment.grid
    opening = _GRID_EVENTS.get(decision.kind, "The voltages moved in a way that the model does not explain")
    if decision.power_mw is not None:
        opening = f"A generator lost about {decision.power_mw:.0f} MW"
    best_line = decision.lines[0][0] if decision.lines else None
    if best_line and best_line.element == decision.element and decision.kind is Kind.CLOSING:
        opening += ", or was in service and opened" * (best_line.probability >= policy.mentioned)
    if decision.element is not None:
        return f"{opening}: {grid.branch_name(equipment.lead(decision.element)).label}."
    place = " or ".join(bus_label(grid, bus) for bus in decision.buses)
    if decision.kind in (Kind.BUS_SPLIT, Kind.BUS_JOIN) and place:
        return f"{opening}: bus {place}."
    if radial is not None:
        return f"{opening} at bus {place}, or its only link {grid.branch_name(radial).label} opened."
    sentence = f"{opening} near bus {place}." if place else f"{opening.rstrip(',')}."
    return sentence + " This step shows no newly opened line." * (decision.kind is Kind.FAULT)


def bus_label(grid: Grid, bus: int) -> str:
    name = grid.buses.name[bus]
    return f"{grid.buses.number[bus]} ({name})" if name else str(grid.buses.number[bus])
