"""A monitor's last word on a fault, against the truth. Parallel circuits count as one branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from detector import Event
from pdc_plugin.study.outcomes import SURE
from pdc_plugin.study.tables import Table

PLACED = 0.1  # of the branch


@dataclass(frozen=True)
class TrueFault:
    """Along a branch, or else at `bus`."""

    phases: str | None  # None beyond a delta winding, which shows the grid other phases than were faulted
    duration_s: float  # until the last pole opened
    from_bus: int | None = None
    to_bus: int | None = None
    fraction: float | None = None  # from `from_bus`
    bus: int | None = None
    two_ended: bool = False  # the voltages and currents of both ends of its branch are measured


@dataclass(frozen=True)
class Verdict:
    recorded: bool = False
    typed: bool = False
    mistyped: bool = False
    found: bool = False  # it has the right branch or bus
    placed: bool = False
    sure_wrong: bool = False  # of another branch or bus
    error: float | None = None  # of the fraction, on the right branch
    in_range: bool | None = None  # likewise, if a range was given
    duration_error_s: float | None = None


def judge_fault(events: Sequence[Event], truth: TrueFault) -> Verdict:
    said = next((event.fault for event in reversed(events) if event.fault), None)
    if said is None:
        return Verdict()
    error = in_range = None
    if said.fraction is None:
        found = placed = truth.bus is not None and said.bus == truth.bus
    elif found := {said.from_bus, said.to_bus} == {truth.from_bus, truth.to_bus}:
        fraction = truth.fraction if said.from_bus == truth.from_bus else 1 - truth.fraction
        error = abs(said.fraction - fraction)
        placed = error <= PLACED
        in_range = said.fraction_range and said.fraction_range[0] <= fraction <= said.fraction_range[1]
    else:
        placed = False
    has_type = bool(said.phases and truth.phases)
    typed = has_type and set(said.phases) == set(truth.phases)
    sure_wrong, late_s = said.probability >= SURE and not found, said.duration_s - truth.duration_s
    return Verdict(True, typed, has_type and not typed, found, placed, sure_wrong, error, in_range, abs(late_s))


def fault_table(groups: Mapping[str, Sequence[Verdict]]) -> Table:
    """The errors in place and the ranges are of the faults that were put on the right branch."""
    rows = [{"": label, **_figures(verdicts)} for label, verdicts in groups.items() if verdicts]
    return Table("faults", "Faults", list(rows[0]), [list(row.values()) for row in rows])


def _figures(verdicts: Sequence[Verdict]) -> dict[str, object]:
    errors = [100 * each.error for each in verdicts if each.error is not None]
    ranges = [each.in_range for each in verdicts if each.in_range is not None]
    durations = [1000 * each.duration_error_s for each in verdicts if each.recorded]
    return {
        "faults": len(verdicts),
        "recorded": sum(each.recorded for each in verdicts),
        "typed": sum(each.typed for each in verdicts),
        "mistyped": sum(each.mistyped for each in verdicts),
        "right branch or bus": sum(each.found for each in verdicts),
        "placed to a tenth": sum(each.placed for each in verdicts),
        "sure of a wrong place": sum(each.sure_wrong for each in verdicts),
        "median error, %": _percentile(errors, 50),
        "90th percentile, %": _percentile(errors, 90),
        "range holds": f"{sum(ranges)} of {len(ranges)}",
        "median error in duration, ms": _percentile(durations, 50),
    }


def _percentile(values: Sequence[float], percent: int) -> float | None:
    return round(float(np.percentile(values, percent)), 1) if values else None
