"""What a utility may expect of its own PMUs, from a study's outcomes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from statistics import mean, median

from pdc_plugin.study.figures import draw_confusion, draw_delays
from pdc_plugin.study.outcomes import SURE, Outcome
from pdc_plugin.study.tables import Table, write_report
from pdc_plugin.study.trials import Study

BANDS = ((0.99, 1.01), (0.9, 0.99), (0.7, 0.9), (0.5, 0.7), (0.0, 0.5))
_HEADERS = ["runs", "noticed", "alarmed", "named first", "in first three", "median delay, ms", "false alarms"]


def write_study(folder: Path, study: Study, outcomes: Sequence[Outcome]) -> tuple[list[Table], Path]:
    pmus, errors = study.pmus, study.errors
    introduction = (
        f"Simulated: {len(study.grid.buses)} buses, {len(study.buses)} class {pmus.pmu_class} PMUs at {pmus.rate_hz:g} "
        f"frames/s with {pmus.noise_deg:g}° of noise, method `{study.settings.method}`, seed {study.seed}. The true "
        f"reactances are {errors.reactance:.0%} off the model's, loads up to {errors.load:.0%} and machines "
        f"{errors.machine:.0%}. `fault` is a trip after a short circuit."
    )
    tables = [headline(outcomes), by_kind(outcomes), calibration(outcomes)]
    return tables, write_outcomes(folder, introduction, tables, outcomes)


def write_outcomes(folder: Path, introduction: str, tables: Sequence[Table], outcomes: Sequence[Outcome]) -> Path:
    """The report, with these tables and then one by line, and every outcome as a row of runs.csv."""
    outages = [each for each in outcomes if each.is_outage]
    lines = _grouped(outages, "place")
    order = sorted(lines, key=lambda label: (len(label), label))
    by_line = Table("lines", "By line", ["line", *_HEADERS], [[label, *_row(lines[label])] for label in order])
    runs = [[" ".join(map(str, cell)) if isinstance(cell, tuple) else cell for cell in astuple(o)] for o in outcomes]
    Table("runs", "", [field.name for field in fields(outcomes[0])], runs).write_csv(folder)
    delays = {kind: [each.delay_s for each in some] for kind, some in _grouped(outages, "kind").items()}
    figures = [
        draw_delays(folder / "delays.png", {"From the opening to the alarm": delays}),
        draw_confusion(folder / "confusion.png", order, {"": [(each.place, each.named) for each in outages]}),
    ]
    return write_report(folder, "What these PMUs will see", introduction, [*tables, by_line], figures)


def headline(outcomes: Sequence[Outcome]) -> Table:
    """A confident wrong name stands beside the right ones, since it costs a control room more than a miss."""
    outages = [each for each in outcomes if each.is_outage]
    counts = {
        "outages": len(outages),
        "named first": sum(each.rank == 1 for each in outages),
        "missed": sum(not each.named for each in outages),
        f"wrong at {SURE:g} or more": sum(each.confidently_wrong for each in outcomes),
        "other events": len(outcomes) - len(outages),
        "false outages": sum(each.false_alarms for each in outcomes),
    }
    return Table("headline", "In short", list(counts), [list(counts.values())])


def by_kind(outcomes: Sequence[Outcome]) -> Table:
    rows = [[kind, *_row(some)] for kind, some in _grouped(outcomes, "kind").items()]
    return Table("summary", "By kind of event", ["event", *_HEADERS], rows)


def calibration(outcomes: Sequence[Outcome]) -> Table:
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


def _grouped(outcomes: Sequence[Outcome], key: str) -> dict[str, list[Outcome]]:
    groups = defaultdict(list)
    for each in outcomes:
        groups[getattr(each, key)].append(each)
    return groups


def _row(some: Sequence[Outcome]) -> list[object]:
    delays, ranks = [each.delay_s for each in some if each.delay_s is not None], [each.rank or 99 for each in some]
    named = [sum(rank <= most for rank in ranks) if some[0].is_outage else None for most in (1, 3)]
    counts = len(some), sum(each.noticed for each in some), sum(bool(each.claims) for each in some)
    return [*counts, *named, round(1000 * median(delays)) if delays else None, sum(each.false_alarms for each in some)]
