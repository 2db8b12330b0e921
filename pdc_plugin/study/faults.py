"""What a detector said of a short circuit, against what it was. Parallel circuits count as one branch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from detector import Event
from pdc_plugin.study.outcomes import SURE, DayOutcome

NEAR = 0.1  # of a branch's length
WRONGLY_PLACED = f"wrongly placed at {SURE:g}"


@dataclass(frozen=True)
class Fault:
    """It is at `bus`, or else `fraction` of the way from the first of `ends` to the second."""

    phases: str | None  # None on a feeder, since a delta winding hides them
    bus: int | None = None
    ends: tuple[int, int] | None = None
    fraction: float = 0.0
    in_transformer: bool = False  # which has no length, so either terminal is its place


def with_fault(outcome: DayOutcome, events: Sequence[Event], fault: Fault) -> DayOutcome:
    """It is judged by the last word on it."""
    said = next((each.fault for each in reversed(events) if each.fault), None)
    typed = None if fault.phases is None else said is not None and set(said.phases or "") == set(fault.phases)
    outcome = replace(outcome, typed=typed, placed=False)
    if said is None:
        return outcome
    buses = (fault.ends or ()) if fault.in_transformer else (fault.bus,)
    if said.fraction is None and said.bus is not None and said.bus in buses:
        return replace(outcome, placed=True)
    if said.fraction is None or {said.from_bus, said.to_bus} != set(fault.ends or ()):
        return replace(outcome, wrongly_placed=said.probability >= SURE)
    fraction = fault.fraction if (said.from_bus, said.to_bus) == fault.ends else 1 - fault.fraction
    error = round(abs(said.fraction - fraction), 4)
    in_range = None if said.fraction_range is None else said.fraction_range[0] <= fraction <= said.fraction_range[1]
    return replace(outcome, placed=error <= NEAR, place_error=error, in_range=in_range)


def fault_figures(outcomes: Sequence[DayOutcome]) -> dict[str, object]:
    """By heading. The error and the range are of the faults that were put on the right branch."""
    errors = [each.place_error for each in outcomes if each.place_error is not None]
    return {
        "faults": sum(each.placed is not None for each in outcomes),
        "typed": _so_many([each.typed for each in outcomes]),
        "placed to a tenth": sum(bool(each.placed) for each in outcomes),
        WRONGLY_PLACED: sum(each.wrongly_placed for each in outcomes),
        "median error, %": round(100 * median(errors), 1) if errors else None,
        "range holds": _so_many([each.in_range for each in outcomes]),
        "poles right": _so_many([each.poles_right for each in outcomes]),
        "poles wrong": sum(each.poles_wrong for each in outcomes),
    }


def _so_many(verdicts: Sequence[bool | None]) -> str | None:
    judged = [each for each in verdicts if each is not None]
    return f"{sum(judged)} of {len(judged)}" if judged else None
