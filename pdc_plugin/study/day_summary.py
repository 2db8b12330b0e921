"""What a utility may expect on an ordinary day, from a study's outcomes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from pdc_plugin.study.outcomes import SURE, DayOutcome
from pdc_plugin.study.summary import by_kind, calibration, headline, write_outcomes
from pdc_plugin.study.tables import Table

FLOW_EDGES_MW = (0, 25, 50, 100, 250, 500, math.inf)
_HEADERS = ["outages", "alarmed", "named first", "share named", f"right at {SURE:g} or more"]


def write_days(folder: Path, introduction: str, outcomes: Sequence[DayOutcome]) -> tuple[list[Table], Path]:
    tables = day_tables(outcomes)
    return tables, write_outcomes(folder, introduction, tables, outcomes)


def day_tables(outcomes: Sequence[DayOutcome]) -> list[Table]:
    outages = [each for each in outcomes if each.is_outage]
    levels = sorted({each.kv or 0.0 for each in outages}, reverse=True)
    by_kv = {f"{kv:g}" if kv else "unknown": [each for each in outages if each.kv == kv] for kv in levels}
    by_flow = {
        f"{low} to {high}" if high < math.inf else f"{low} or more": [
            each for each in outages if low <= (each.flow_mw or 0) < high
        ]
        for low, high in pairwise(FLOW_EDGES_MW)
    }
    by_meter = {word: [each for each in outages if each.metered == (word == "yes")] for word in ("yes", "no")}
    return [
        headline(outcomes),
        by_kind(outcomes),
        calibration(outcomes),
        _named("voltage", "By voltage level", "kV", by_kv),
        _named("flow", "By flow", "MW", by_flow),
        _named("metered", "By whether a PMU measures the line's current", "metered", by_meter),
        _errors(outcomes),
    ]


def _named(name: str, title: str, header: str, groups: dict[str, list[DayOutcome]]) -> Table:
    rows = []
    for label, some in groups.items():
        first = [each for each in some if each.rank == 1]
        if some:
            alarmed, sure = (
                sum(bool(each.named) for each in some),
                sum((each.probability or 0) >= SURE for each in first),
            )
            rows.append([label, len(some), alarmed, len(first), round(len(first) / len(some), 2), sure])
    return Table(name, title, [header, *_HEADERS], rows)


def _errors(outcomes: Sequence[DayOutcome]) -> Table:
    counts = {
        f"alarms that gave a wrong line {SURE:g} or more, at any time": sum(each.sure_wrong for each in outcomes),
        "false outages": sum(each.false_alarms for each in outcomes),
        "lines out for maintenance": sum(each.lines_out for each in outcomes),
        "of those, reported open": sum(len(each.found_open) for each in outcomes),
        "closed lines reported open": sum(len(each.found_wrong) for each in outcomes),
    }
    return Table("errors", "Summed over all runs", ["what", "count"], list(counts.items()))
