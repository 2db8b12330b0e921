"""What a utility may expect of its own PMUs, from a study's outcomes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from statistics import mean, median

from pdc_plugin.study.figures import draw_confusion, draw_delays
from pdc_plugin.study.tables import Table, write_report
from pdc_plugin.study.trials import OUTAGES, Outcome, Study

BANDS = ((0.99, 1.01), (0.9, 0.99), (0.7, 0.9), (0.5, 0.7), (0.0, 0.5))
_HEADERS = ["runs", "noticed", "alarmed", "named first", "in first three", "median delay, ms", "false alarms"]


def write_study(folder: Path, study: Study, outcomes: Sequence[Outcome]) -> tuple[list[Table], Path]:
    outages = [each for each in outcomes if each.kind in OUTAGES]
    kinds, lines = _grouped(outcomes, "kind"), _grouped(outages, "place")
    order = sorted(lines, key=lambda label: (len(label), label))
    tables = [
        Table(
            "summary", "By kind of event", ["event", *_HEADERS], [[kind, *_row(some)] for kind, some in kinds.items()]
        ),
        calibration(outcomes),
        Table("lines", "By line", ["line", *_HEADERS], [[label, *_row(lines[label])] for label in order]),
    ]
    Table("runs", "", [field.name for field in fields(Outcome)], [astuple(each) for each in outcomes]).write_csv(folder)
    delays = {kind: [each.delay_s for each in some] for kind, some in kinds.items() if kind in OUTAGES}
    figures = [
        draw_delays(folder / "delays.png", {"From the opening to the alarm": delays}),
        draw_confusion(folder / "confusion.png", order, {"": [(each.place, each.named) for each in outages]}),
    ]
    pmus, errors = study.pmus, study.errors
    introduction = (
        f"Simulated: {len(study.grid.buses)} buses, {len(study.buses)} class {pmus.pmu_class} PMUs at {pmus.rate_hz:g} "
        f"frames/s with {pmus.noise_deg:g}° of noise, method `{study.settings.method}`, seed {study.seed}. The true "
        f"reactances are {errors.reactance:.0%} off the model's, loads up to {errors.load:.0%} and machines "
        f"{errors.machine:.0%}. `fault` is a trip after a short circuit."
    )
    return tables[:2], write_report(folder, "What these PMUs will see", introduction, tables, figures)


def calibration(outcomes: Sequence[Outcome]) -> Table:
    """False alarms count as wrong."""
    rows = []
    for low, high in BANDS:
        claims = [
            (each.probability, each.rank == 1)
            for each in outcomes
            if each.probability is not None and low <= each.probability < high
        ]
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
    named = [sum(rank <= most for rank in ranks) if some[0].kind in OUTAGES else None for most in (1, 3)]
    counts = len(some), sum(each.noticed for each in some), sum(bool(each.named) for each in some)
    return [*counts, *named, round(1000 * median(delays)) if delays else None, sum(each.false_alarms for each in some)]
