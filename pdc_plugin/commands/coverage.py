from pathlib import Path
from typing import Annotated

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
) -> None:
    """Say for each line whether these PMUs would detect its outage, from what flow, and what looks like it."""
    from collections import Counter
    from dataclasses import asdict

    from detector.planning import coverage
    from pdc_plugin.commands._console import print_json, print_line, print_table
    from pdc_plugin.commands._placement import read_placement

    placed = read_placement(config, model, pmus)
    lines = coverage(placed.grid, placed.buses, currents=placed.currents, noise_deg=noise_deg)
    if picture:
        from pdc_plugin.plotting.coverage import draw_coverage

        draw_coverage(picture, placed.grid, lines, placed.buses)
    if as_json:
        for line in lines:
            values = asdict(line)
            del values["branch"]
            print_json(values.pop("name") | {"detected": line.detected} | values)
        return
    rows = [
        (
            line.name.label,
            line.verdict,
            f"{abs(line.flow_mw):.0f}",
            None if line.least_flow_mw is None else f"{line.least_flow_mw:.1f}",
            ", ".join(
                [*(other.label for other in line.confused_with), *(f"bus {bus}" for bus in line.confused_with_buses)]
            ),
        )
        for line in lines
    ]
    print_table(["line", "verdict", "flow, MW", "least flow, MW", "looks like"], rows)
    print_line(
        ", ".join(f"{count} {verdict}" for verdict, count in Counter(line.verdict for line in lines).most_common())
    )
