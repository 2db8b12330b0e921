"""Decisions in the model's own names, and in words."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from detector.arrays import Complexes
from detector.events import Candidate
from detector.grid import Grid
from detector.parameters import Ranking
from detector.step.decision import Decision
from detector.step.hypothesis import Kind
from detector.step.ranking import BranchCandidate

DIGITS = 4  # of probabilities and steps
_GRID_EVENTS = {
    Kind.LOAD: "A load changed",
    Kind.GENERATOR: "A generator tripped or changed its output",
    Kind.SHUNT: "A capacitor or reactor switched",
    Kind.INJECTION: "Power into the grid changed",
    Kind.TAP: "A transformer changed its tap",
    Kind.FAULT: "There was a fault, with no line seen to stay open,",
    Kind.FAULT_ON: "A fault is still on",
    Kind.EXTERNAL: "Something switched beyond what the PMUs can tell apart,",
    Kind.SWING: "The machines swung",
    Kind.LINE: "A line may have opened",
    Kind.CLOSING: "A branch closed",
    Kind.ENERGISING: "One end of an open line closed",
    Kind.REOPENING: "A branch that was already alarmed opened further",
}


def candidate(grid: Grid, branch: int, probability: float, **fields: Any) -> Candidate:
    return Candidate(**vars(grid.branch_name(branch)), probability=round(probability, DIGITS), **fields)


def candidates(grid: Grid, ranking: Sequence[BranchCandidate]) -> tuple[Candidate, ...]:
    shown = [each for rank, each in enumerate(ranking) if rank < Ranking.fewest or each.probability >= Ranking.shown]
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
    return tuple(
        (round(100 * math.expm1(z.real), DIGITS), round(math.degrees(z.imag), DIGITS)) for z in change[: Ranking.pmus]
    )


def evidence(decision: Decision, names: Sequence[str]) -> dict[str, Any]:
    return {
        "pmus": tuple(names[sensor] for sensor in decision.sensors[: Ranking.pmus]),
        "measured": steps(decision.change),
    }


def outage_sentence(ranked: Sequence[Candidate], after_fault: bool = False, between: Sequence[datetime] = ()) -> str:
    """`between` is the interval, if the onset was not seen."""
    best = ranked[0]
    flow = "" if best.flow_mw is None else f", carrying about {abs(best.flow_mw):.0f} MW"
    when = (" after a fault" if after_fault else "") + interval_words(between)
    if best.probability >= Ranking.sure:
        return f"Line {best.label} opened{when}{flow}."
    alike = " These PMUs cannot tell them apart." if best.indistinguishable else ""
    return f"A line opened{when}: {odds_words(ranked)}.{alike}"


def odds_words(ranked: Sequence[Candidate]) -> str:
    likely = [each for each in ranked if each.probability >= Ranking.mentioned] or list(ranked[:2])
    return " or ".join(f"{each.label} ({each.probability:.0%})" for each in likely)


def interval_words(between: Sequence[datetime]) -> str:
    return f" between {between[0]:%H:%M:%S} and {between[1]:%H:%M:%S} UTC" if between else ""


def disturbance_sentence(grid: Grid, decision: Decision, radial: int | None) -> str:
    opening = _GRID_EVENTS.get(decision.kind, "The voltages moved in a way that the model does not explain")
    if decision.power_mw is not None:
        opening = f"A generator lost about {decision.power_mw:.0f} MW"
    if decision.branch is not None:
        return f"{opening}: {grid.branch_name(decision.branch).label}."
    place = " or ".join(bus_label(grid, bus) for bus in decision.buses)
    if radial is not None:
        return f"{opening} at bus {place}, or its only link {grid.branch_name(radial).label} opened."
    return f"{opening} near bus {place}." if place else f"{opening.rstrip(',')}."


def bus_label(grid: Grid, bus: int) -> str:
    name = grid.buses.name[bus]
    return f"{grid.buses.number[bus]} ({name})" if name else str(grid.buses.number[bus])
