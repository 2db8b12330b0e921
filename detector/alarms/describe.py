"""Verdicts in the model's own names, and in words."""

import math
from collections.abc import Sequence
from typing import Any

from detector.arrays import Complexes
from detector.events import Candidate
from detector.grid import Grid
from detector.step.verdict import Suspect, Verdict

SHOWN_PMUS = 10
FEWEST_CANDIDATES = 3
_GRID_EVENTS = {
    "load": "A load changed",
    "generator": "A generator tripped or changed its output",
    "shunt": "A capacitor or reactor switched",
    "injection": "Power into the grid changed",
    "tap": "A transformer changed its tap",
    "fault": "There was a fault, with no line seen to stay open,",
    "swing": "The machines swung",
    "line": "A line may have opened",
    "closing": "A branch closed",
    "reopening": "A branch that was already alarmed opened further",
}


def candidate(grid: Grid, branch: int, probability: float, **fields: Any) -> Candidate:
    return Candidate(**vars(grid.branch_name(branch)), probability=round(probability, 4), **fields)


def candidates(grid: Grid, suspects: Sequence[Suspect]) -> tuple[Candidate, ...]:
    shown = [each for rank, each in enumerate(suspects) if rank < FEWEST_CANDIDATES or each.probability >= 0.01]
    return tuple(
        candidate(
            grid,
            each.branch,
            each.probability,
            flow_mw=round(each.flow_mw, 1),
            indistinguishable=each.indistinguishable,
            predicted=steps(each.predicted),
        )
        for each in shown
    )


def steps(change: Complexes) -> tuple[tuple[float, float], ...]:
    """Changes of ln V as per cent and degrees."""
    return tuple((round(100 * math.expm1(z.real), 4), round(math.degrees(z.imag), 4)) for z in change[:SHOWN_PMUS])


def evidence(verdict: Verdict, names: Sequence[str]) -> dict[str, Any]:
    return {"pmus": tuple(names[sensor] for sensor in verdict.sensors[:SHOWN_PMUS]), "measured": steps(verdict.change)}


def outage_sentence(ranked: Sequence[Candidate], after_fault: bool = False) -> str:
    best = ranked[0]
    flow = "" if best.flow_mw is None else f", carrying about {abs(best.flow_mw):.0f} MW"
    fault = " after a fault" if after_fault else ""
    if best.probability >= 0.9:
        return f"Line {best.label} opened{fault}{flow}."
    likely = [each for each in ranked if each.probability >= 0.05] or list(ranked[:2])
    alike = " These PMUs cannot tell them apart." if best.indistinguishable else ""
    return f"A line opened{fault}: {' or '.join(f'{each.label} ({each.probability:.0%})' for each in likely)}.{alike}"


def disturbance_sentence(grid: Grid, verdict: Verdict, radial: int | None) -> str:
    opening = _GRID_EVENTS.get(verdict.kind, "The voltages moved in a way that the model does not explain")
    if verdict.branch is not None:
        return f"{opening}: {grid.branch_name(verdict.branch).label}."
    place = " or ".join(bus_label(grid, bus) for bus in verdict.buses)
    if radial is not None:
        return f"{opening} at bus {place}, or its only link {grid.branch_name(radial).label} opened."
    return f"{opening} near bus {place}." if place else f"{opening.rstrip(',')}."


def bus_label(grid: Grid, bus: int) -> str:
    name = grid.buses.name[bus]
    return f"{grid.buses.number[bus]} ({name})" if name else str(grid.buses.number[bus])
