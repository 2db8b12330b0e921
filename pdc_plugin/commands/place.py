from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Set up"


def command(
    add: Annotated[int, typer.Option(min=1, metavar="N", help="How many PMUs to add.")],
    config: opt.AnySite = None,
    model: opt.AnyModel = None,
    pmus: Annotated[
        str | None, typer.Option(metavar="BUSES", help="Those that exist, such as 2,3,7, or `none`.")
    ] = None,
    exclude: Annotated[
        list[int] | None, typer.Option(metavar="BUS", help="A bus that cannot have one; may be repeated.")
    ] = None,
    noise_deg: opt.Noise = 0.003,
    picture: Annotated[Path | None, typer.Option(help="Draw the result in this .png, .svg or .pdf file.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Recommend the buses for the next PMUs, keeping those that exist."""
    from dataclasses import asdict

    from detector.planning import coverage, place
    from pdc_plugin.commands._console import print_json, print_table, progress
    from pdc_plugin.commands._placement import read_placement
    from pdc_plugin.errors import InputError

    placed = read_placement(config, model, pmus, may_be_empty=True)
    if unknown := set(exclude or ()) - {*placed.grid.bus_positions, *placed.grid.dead_buses}:
        raise InputError(f"--exclude names bus {min(unknown)}, which is not in the model")
    with progress("Placing", add) as advance:
        additions = place(placed.grid, placed.buses, add, excluded=exclude or (), noise_deg=noise_deg, advance=advance)
    if picture:
        from pdc_plugin.plotting.coverage import draw_coverage

        added = [each.bus for each in additions]
        lines = coverage(placed.grid, [*placed.buses, *added], currents=placed.currents, noise_deg=noise_deg)
        draw_coverage(picture, placed.grid, lines, placed.buses, added)
    if as_json:
        for each in additions:
            print_json(asdict(each))
    else:
        rows = [(rank, each.bus, each.name, f"{each.expected_lines:.1f}") for rank, each in enumerate(additions, 1)]
        print_table(["", "bus", "name", "lines expected to be named"], rows)
