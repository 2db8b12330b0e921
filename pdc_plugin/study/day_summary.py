"""What a utility may expect of its own PMUs, from a study's outcomes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, fields
from itertools import pairwise
from pathlib import Path
from statistics import mean, median

from pdc_plugin.study.faults import fault_figures
from pdc_plugin.study.figures import draw_confusion, draw_delays
from pdc_plugin.study.outcomes import SURE, DayOutcome
from pdc_plugin.study.tables import Table, write_report

FLOW_EDGES_MW = (0, 25, 50, 100, 250, 500, math.inf)
BANDS = ((0.99, 1.01), (0.9, 0.99), (0.7, 0.9), (0.5, 0.7), (0.0, 0.5))
_RUN_HEADERS = ["runs", "noticed", "alarmed", "named first", "in first three", "median delay, ms", "false alarms"]
_EQUIPMENT_HEADERS = ["outages", "named first", "whole", "too much", "split", "named and back", "cleared"]
_OUTAGE_HEADERS = ["outages", "alarmed", "named first", "share named", f"right at {SURE:g} or more"]


def write_days(folder: Path, introduction: str, outcomes: Sequence[DayOutcome]) -> tuple[list[Table], Path]:
    """The report, with `day_tables` and then one by line, and every outcome as a row of runs.csv."""
    tables = day_tables(outcomes)
    outages = [each for each in outcomes if each.is_outage]
    lines = _grouped(outages, "place")
    order = sorted(lines, key=lambda label: (len(label), label))
    by_line = Table("lines", "By line", ["line", *_RUN_HEADERS], [[label, *_row(lines[label])] for label in order])
    runs = [[" ".join(map(str, cell)) if isinstance(cell, tuple) else cell for cell in astuple(o)] for o in outcomes]
    Table("runs", "", [field.name for field in fields(outcomes[0])], runs).write_csv(folder)
    delays = {kind: [each.delay_s for each in some] for kind, some in _grouped(outages, "kind").items()}
    taken_for = [(each.place, each.place if each.rank == 1 else each.named) for each in outages]
    figures = [
        draw_delays(folder / "delays.png", {"From the opening to the alarm": delays}),
        draw_confusion(folder / "confusion.png", order, {"": taken_for}),
    ]
    return tables, write_report(folder, "What these PMUs will see", introduction, [*tables, by_line], figures)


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
        _by_equipment(outages),
        _faults(outcomes),
        calibration(outcomes),
        _named("voltage", "By voltage level", "kV", by_kv),
        _named("flow", "By flow", "MW", by_flow),
        _named("metered", "By whether a PMU measures the line's current", "metered", by_meter),
        _errors(outcomes),
    ]


def headline(outcomes: Sequence[DayOutcome]) -> Table:
    """A confident wrong name stands beside the right ones, since it costs a control room more than a miss."""
    outages = [each for each in outcomes if each.is_outage]
    counts = {
        "outages": len(outages),
        "named first": sum(each.rank == 1 for each in outages),
        "missed": sum(not each.named for each in outages),
        f"wrong at {SURE:g} or more": sum(each.sure_wrong for each in outcomes),
        "other events": len(outcomes) - len(outages),
        "false outages": sum(each.false_alarms for each in outcomes),
    }
    return Table("headline", "In short", list(counts), [list(counts.values())])


def by_kind(outcomes: Sequence[DayOutcome]) -> Table:
    rows = [[kind, *_row(some)] for kind, some in _grouped(outcomes, "kind").items()]
    return Table("summary", "By kind of event", ["event", *_RUN_HEADERS], rows)


def calibration(outcomes: Sequence[DayOutcome]) -> Table:
    """False alarms count as wrong."""
    rows = []
    for low, high in BANDS:
        claims = [claim for each in outcomes for claim in each.claims if low <= claim[0] < high]
        shares = [round(mean(column), 3) for column in zip(*claims, strict=True)] or [None, None]
        rows.append([f"{low:g} to {min(high, 1):g}", len(claims), *shares])
    return Table(
        "calibration",
        "Do the probabilities hold?",
        ["probability claimed", "alarms", "mean claim", "share right"],
        rows,
    )


def _by_equipment(outages: Sequence[DayOutcome]) -> Table:
    rows = [
        [kind, *map(sum, zip(*map(_equipment_counts, some), strict=True))]
        for kind, some in _grouped(outages, "kind").items()
    ]
    return Table("equipment", "Is all of it named, in one alarm?", ["event", *_EQUIPMENT_HEADERS], rows)


def _faults(outcomes: Sequence[DayOutcome]) -> Table:
    judged = [each for each in outcomes if each.placed is not None or each.poles_right is not None or each.poles_wrong]
    rows = [
        [kind, *fault_figures(some).values()] for kind, some in (_grouped(judged, "kind") | {"all": judged}).items()
    ]
    return Table("faults", "Are faults typed and placed, and open poles named?", ["event", *fault_figures([])], rows)


def _equipment_counts(each: DayOutcome) -> list[int]:
    return [1, each.rank == 1, each.whole, each.too_much, each.split, each.cleared is not None, bool(each.cleared)]


def _grouped(outcomes: Sequence[DayOutcome], key: str) -> dict[str, list[DayOutcome]]:
    groups = defaultdict(list)
    for each in outcomes:
        groups[getattr(each, key)].append(each)
    return groups


def _row(some: Sequence[DayOutcome]) -> list[object]:
    delays, ranks = [each.delay_s for each in some if each.delay_s is not None], [each.rank or 99 for each in some]
    named = [sum(rank <= most for rank in ranks) if some[0].is_outage else None for most in (1, 3)]
    counts = len(some), sum(each.noticed for each in some), sum(bool(each.claims) for each in some)
    return [*counts, *named, round(1000 * median(delays)) if delays else None, sum(each.false_alarms for each in some)]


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
    return Table(name, title, [header, *_OUTAGE_HEADERS], rows)


def _errors(outcomes: Sequence[DayOutcome]) -> Table:
    counts = {
        f"alarms that gave a wrong line {SURE:g} or more, at any time": sum(each.sure_wrong for each in outcomes),
        "false outages": sum(each.false_alarms for each in outcomes),
        "lines out for maintenance": sum(each.lines_out for each in outcomes),
        "of those, reported open": sum(len(each.found_open) for each in outcomes),
        "closed lines reported open": sum(len(each.found_wrong) for each in outcomes),
    }
    return Table("errors", "Summed over all runs", ["what", "count"], list(counts.items()))
