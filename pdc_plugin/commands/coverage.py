from pathlib import Path
from typing import Annotated, get_args

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Set up"


def command(
    config: opt.AnySite = None,
    model: opt.AnyModel = None,
    pmus: opt.AnyPmus = None,
    noise_deg: opt.Noise = 0.003,
    picture: Annotated[Path | None, typer.Option(help="Draw the network in this .png, .svg or .pdf file.")] = None,
    as_json: opt.Json = False,
    summary: Annotated[bool, typer.Option("--summary", help="Print only the counts by voltage level.")] = False,
    areas: opt.Areas = None,
    min_kv: opt.MinKv = None,
    whole: opt.Whole = False,
) -> None:
    """Say for each line whether these PMUs would detect its outage, from what flow, and what looks like it."""
    from collections import Counter
    from dataclasses import asdict

    import numpy as np

    from detector.alarms.describe import candidate
    from detector.grid.elements import Element
    from detector.grid.equipment import Equipment
    from detector.parameters import SHIPPED
    from detector.planning import coverage
    from detector.planning.coverage import Verdict
    from pdc_plugin.commands._console import print_json, print_line, print_table, progress
    from pdc_plugin.commands._placement import read_placement

    placed = read_placement(config, model, pmus)
    scope = placed.scoped(areas, min_kv, whole)
    with progress("Scoring each line's outage", 1) as advance:
        lines = coverage(
            placed.grid, placed.buses, currents=placed.currents, noise_deg=noise_deg, scope=scope, advance=advance
        )
    if picture:
        from pdc_plugin.plotting.coverage import draw_coverage

        draw_coverage(picture, placed.grid, lines, placed.buses)
    if as_json:
        sensors = np.array([placed.grid.bus_positions[bus] for bus in placed.buses])
        equipment = Equipment(placed.grid, sensors, SHIPPED.rates.no_breakers)
        for line in lines:
            values = asdict(line)
            del values["branch"], values["name"]
            named = asdict(candidate(equipment, Element.of(line.branch), 0.0))
            print_json(named | {"detected": line.detected} | values)
        return
    rows = [
        (
            line.name.label,
            f"{placed.grid.branch_kv[line.branch]:g}",
            line.verdict,
            f"{abs(line.flow_mw):.0f}",
            None if line.least_flow_mw is None else f"{line.least_flow_mw:.1f}",
            ", ".join(
                [*(other.label for other in line.confused_with), *(f"bus {bus}" for bus in line.confused_with_buses)]
            ),
        )
        for line in lines
    ]
    if not summary:
        print_table(["line", "kV", "verdict", "flow, MW", "least flow, MW", "looks like"], rows)
    counts = Counter((float(placed.grid.branch_kv[line.branch]), line.verdict) for line in lines)
    levels = []
    for kv in sorted({kv for kv, _ in counts}, reverse=True):
        some = [counts[kv, verdict] for verdict in get_args(Verdict)]
        levels.append([f"{kv:g}" if kv else "unknown", sum(some), *some])
    print_table(["kV", "branches", *get_args(Verdict)], levels, f"By voltage level, in {scope}")
    print_line(
        ", ".join(f"{count} {verdict}" for verdict, count in Counter(line.verdict for line in lines).most_common())
    )
