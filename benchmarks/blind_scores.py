"""What the two blind tests store of a fault, and the tables in which they set fleets side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdc_plugin.study.faults import Fault, fault_figures
from pdc_plugin.study.outcomes import SURE, DayOutcome
from pdc_plugin.study.tables import Table

FLEETS = "three phases", "positive sequence"
Figures = Callable[[Sequence[DayOutcome]], dict[str, object]]


@dataclass(frozen=True)
class TrueFault:
    """Along a branch, or else at `bus`."""

    phases: str | None  # None beyond a delta winding, which shows the grid other phases than were faulted
    duration_s: float  # until the last pole opened
    from_bus: int | None = None
    to_bus: int | None = None
    fraction: float | None = None  # from `from_bus`
    bus: int | None = None

    def as_scored(self) -> Fault:
        if self.bus is not None:
            return Fault(self.phases, self.bus)
        return Fault(self.phases, ends=(self.from_bus, self.to_bus), fraction=self.fraction)


def print_tables(*tables: Table) -> None:
    print(*(f"{table.title}\n\n{table.markdown()}\n" for table in tables), sep="\n", flush=True)


def side_by_side(title: str, figures: Figures, columns: Mapping[str, Sequence[DayOutcome]]) -> Table:
    cells = [figures(outcomes) for outcomes in columns.values()]
    return Table("", title, ["", *columns], [[name, *(each[name] for each in cells)] for name in cells[0]])


def naming(outcomes: Sequence[DayOutcome]) -> dict[str, object]:
    outages = [each for each in outcomes if each.is_outage]
    first = [each for each in outages if each.rank == 1]
    sure = [is_right for each in outcomes for probability, is_right in each.claims if probability >= SURE]
    return {
        "outages": len(outages),
        "named first": len(first),
        "with every branch": sum(each.whole for each in first),
        "missed": sum(not each.named for each in outages),
        f"alarms at {SURE:g} or more": len(sure),
        "of those, right": sum(sure),
        "sure and wrong, at any time": sum(each.sure_wrong for each in outcomes),
        "sure of too much": sum(each.too_much for each in outcomes),
        "split into further alarms": sum(each.split for each in outcomes),
        "other events": len(outcomes) - len(outages),
        "false outages": sum(each.false_alarms for each in outcomes),
    }


def placing(outcomes: Sequence[DayOutcome]) -> dict[str, object]:
    """The errors are of the faults that were put on the right branch."""
    errors = [each.place_error for each in outcomes if each.place_error is not None]
    return fault_figures(outcomes) | {
        "put on the right branch": len(errors),
        "90th percentile of the error, %": round(100 * float(np.percentile(errors, 90)), 1) if errors else None,
    }
