from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Recordings"


def command(
    url: Annotated[
        str | None, typer.Argument(help="The device. Leave it out to record every source of --config.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The site file.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the files.")] = Path(
        "recordings"
    ),
    idcode: opt.Idcode = 1,
    duration: opt.Duration = None,
    rotate: Annotated[
        float, typer.Option(min=0.1, callback=opt.finite, metavar="SECONDS", help="The data in each file.")
    ] = 600,
    max_mb: Annotated[float, typer.Option(min=0.01, callback=opt.finite, help="Begin a new file at this size.")] = 500,
    keep: Annotated[int | None, typer.Option(min=1, help="Delete all but this many of each source's files.")] = None,
    listen: opt.Listen = None,
    commands: opt.Commands = True,
    ca_file: opt.CaFile = None,
) -> None:
    """Record live streams to rotating .c37 files, each of which opens alone."""
    from pdc_plugin.commands._console import print_line
    from pdc_plugin.errors import InputError
    from pdc_plugin.recordings.rotation import RotatingRecorder
    from pdc_plugin.site import load_site
    from pdc_plugin.site.loading import source_from_url
    from pdc_plugin.sources import listening

    sources = list(load_site(config).source) if config else []
    if url:
        sources = [source_from_url(url, idcode, listen=listen, commands=commands, ca_file=ca_file)]
    if not sources:
        raise InputError("give a device's URL, or --config with a site file that has a [[source]]")
    recorders = {each.name: RotatingRecorder(output, each.name, rotate, max_mb * 1e6, keep) for each in sources}
    try:
        ended = listening.listen(
            sources,
            lambda source, batch: recorders[source.name].write(batch),
            lambda _, elapsed_s: duration is not None and elapsed_s >= duration,
        )
    finally:
        for recorder in recorders.values():
            recorder.close()
    for name, recorder in recorders.items():
        lost = f"; {recorder.lost_frames} could not be written" if recorder.lost_frames else ""
        print_line(f"{name}: {recorder.frames} frames recorded in {output}{lost}")
    if not any(recorder.frames for recorder in recorders.values()):
        raise InputError(f"nothing was recorded: {ended[0].problem or 'no frame could be written in that time'}")
