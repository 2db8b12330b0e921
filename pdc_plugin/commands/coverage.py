from pathlib import Path
from typing import Annotated, get_args

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Set up"
_OF_ALARMS = "probability", "indistinguishable", "predicted", "open_at", "restored", "faulted"  # a candidate's fields


def command(
    config: opt.AnySite = None,
    model: opt.AnyModel = None,
    pmus: opt.AnyPmus = None,
    noise_deg: opt.Noise = 0.003,
    picture: Annotated[Path | None, typer.Option(help="Draw the network in this .png, .svg or .pdf file.")] = None,
    as_json: opt.Json = False,
    summary: Annotated[bool, typer.Option("--summary", help="Print only the counts by voltage level.")] = False,
    faults: Annotated[
        bool, typer.Option(help="Say where a fault would be located too, which takes as long again.")
    ] = True,
    areas: opt.Areas = None,
    min_kv: opt.MinKv = None,
    whole: opt.Whole = False,
    jobs: opt.Jobs = None,
) -> None:
    """Say for each circuit whether these PMUs would detect its outage and locate a fault, and what looks like it."""
    from collections import Counter
    from dataclasses import asdict

    from detector.planning.coverage import Verdict
    from pdc_plugin.commands._console import print_json, print_line, print_table
    from pdc_plugin.commands._placement import read_placement

    placed = read_placement(config, model, pmus)
    scope = placed.scoped(areas, min_kv, whole)
    lines = placed.coverage(noise_deg, scope, jobs=jobs, faults=faults)
    if picture:
        from pdc_plugin.plotting.coverage import draw_coverage

        draw_coverage(picture, placed.grid, lines, placed.buses)
    if as_json:
        for line in lines:
            values = asdict(
                line, dict_factory=lambda pairs: {key: each for key, each in pairs if key not in _OF_ALARMS}
            )
            del values["branch"], values["branches"]
            print_json(values.pop("name") | {"detected": line.detected, "fault_located": line.fault_located} | values)
        return
    rows = [
        (
            line.name.label,
            f"{line.name.kv or 0:g}",
            len(line.branches),
            line.verdict,
            f"{abs(line.flow_mw):.0f}",
            None if line.least_flow_mw is None else f"{line.least_flow_mw:.1f}",
            f"{line.name.lost_mw:.0f}" if line.name.lost_mw else None,
            None if line.fault_error is None else f"±{max(line.fault_error, 0.01):.0%}",
            ", ".join(
                [
                    *(other.label + " cleared" * (other.equipment == "bus") for other in line.confused_with),
                    *(f"bus {bus}" for bus in line.confused_with_buses),
                ]
            ),
        )
        for line in lines
    ]
    if not summary:
        print_table(
            [
                "line",
                "kV",
                "branches",
                "verdict",
                "flow, MW",
                "least flow, MW",
                "cuts off, MW",
                "a fault, to",
                "looks like",
            ],
            rows,
        )
    counts = Counter((line.name.kv or 0.0, line.verdict) for line in lines)
    levels = []
    for kv in sorted({kv for kv, _ in counts}, reverse=True):
        some = [counts[kv, verdict] for verdict in get_args(Verdict)]
        levels.append([f"{kv:g}" if kv else "unknown", sum(some), *some])
    print_table(["kV", "lines", *get_args(Verdict)], levels, f"By voltage level, in {scope}")
    print_line(
        ", ".join(f"{count} {verdict}" for verdict, count in Counter(line.verdict for line in lines).most_common())
    )
    if faults:
        located = sum(line.fault_located for line in lines)
        total = sum(line.name.equipment == "line" for line in lines)
        print_line(f"A fault would be located to a tenth on {located} of {total} lines")
