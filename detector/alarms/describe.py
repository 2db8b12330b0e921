"""Decisions in the model's own names, and in words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from detector.arrays import Complexes
from detector.events import FEWEST_CANDIDATES, Candidate
from detector.grid import Grid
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


def candidate(grid: Grid, branch: int, probability: float, **fields: Any) -> Candidate:
    return Candidate(**naming(grid, branch), probability=round(probability, DIGITS), **fields)


def naming(grid: Grid, branch: int) -> dict[str, Any]:
    """The fields of a candidate that come from the model alone."""
    area, to_area = (each or None for each in grid.buses.area[grid.branches.ends[branch]].tolist())
    kv = float(grid.branch_kv[branch]) or None
    return vars(grid.branch_name(branch)) | {"kv": kv, "area": area, "to_area": to_area}


def candidates(grid: Grid, ranking: Sequence[RankedElement]) -> tuple[Candidate, ...]:
    shown = [each for rank, each in enumerate(ranking) if rank < FEWEST_CANDIDATES or each.probability >= LEAST_SHOWN]
    return tuple(
        candidate(
            grid,
            each.element.first,
            each.probability,
            flow_mw=round(each.flow_mw, 1),
            indistinguishable=each.indistinguishable,
            predicted=steps(each.predicted),
        )
        for each in shown
    )


def certain(grid: Grid, branch: int, earlier: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """The branch that a breaker or an operator names, and after it the others that had been thought of."""
    named = candidate(grid, branch, 1.0)
    best = next((each for each in earlier if each.label == named.label), named)
    others = (replace(each, probability=0.0, indistinguishable=False) for each in earlier if each is not best)
    return replace(best, probability=1.0, indistinguishable=False), *others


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


def disturbance_sentence(grid: Grid, decision: Decision, radial: int | None, policy: Policy) -> str:
    opening = _GRID_EVENTS.get(decision.kind, "The voltages moved in a way that the model does not explain")
    if decision.power_mw is not None:
        opening = f"A generator lost about {decision.power_mw:.0f} MW"
    best_line = decision.lines[0][0] if decision.lines else None
    if best_line and best_line.element == decision.element and decision.kind is Kind.CLOSING:
        is_out = not grid.branches.in_service[best_line.element.first]
        opening += ", or was in service and opened" * (is_out and best_line.probability >= policy.mentioned)
    if decision.element is not None:
        return f"{opening}: {grid.branch_name(decision.element.first).label}."
    place = " or ".join(bus_label(grid, bus) for bus in decision.buses)
    if radial is not None:
        return f"{opening} at bus {place}, or its only link {grid.branch_name(radial).label} opened."
    sentence = f"{opening} near bus {place}." if place else f"{opening.rstrip(',')}."
    return sentence + " This step shows no newly opened line." * (decision.kind is Kind.FAULT)


def bus_label(grid: Grid, bus: int) -> str:
    name = grid.buses.name[bus]
    return f"{grid.buses.number[bus]} ({name})" if name else str(grid.buses.number[bus])
