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
        list[str] | None, typer.Option(metavar="BUS", help="A bus that cannot have one; may be repeated.")
    ] = None,
    noise_deg: opt.Noise = 0.003,
    picture: Annotated[Path | None, typer.Option(help="Draw the result in this .png, .svg or .pdf file.")] = None,
    as_json: opt.Json = False,
    areas: opt.Areas = None,
    min_kv: opt.MinKv = None,
    whole: opt.Whole = False,
) -> None:
    """Recommend the buses for the next PMUs, keeping those that exist."""
    from dataclasses import asdict

    from detector.planning import place
    from pdc_plugin.commands._console import print_json, print_table, progress
    from pdc_plugin.commands._placement import bus_numbers, read_placement

    placed = read_placement(config, model, pmus, may_be_empty=True)
    grid, scope = placed.grid, placed.scoped(areas, min_kv, whole)
    excluded = bus_numbers(grid, exclude or (), "--exclude")
    with progress("Placing", add) as advance:
        additions = place(grid, placed.buses, add, excluded=excluded, noise_deg=noise_deg, advance=advance, scope=scope)
    positions = [grid.bus_positions[each.bus] for each in additions]
    levels = [{"kv": float(grid.buses.base_kv[at]), "area": int(grid.buses.area[at])} for at in positions]
    if picture:
        from pdc_plugin.plotting.coverage import draw_coverage

        added = [each.bus for each in additions]
        lines = placed.coverage(noise_deg, scope, added)
        draw_coverage(picture, placed.grid, lines, placed.buses, added)
    found = [asdict(each) | level for each, level in zip(additions, levels, strict=True)]
    if as_json:
        for values in found:
            print_json(values)
        return
    rows = [
        (rank, each["bus"], each["name"], f"{each['kv']:g}", each["area"], f"{each['expected_lines']:.1f}")
        for rank, each in enumerate(found, 1)
    ]
    print_table(["", "bus", "name", "kV", "area", "lines expected to be named"], rows, f"In {scope}" if scope else None)
