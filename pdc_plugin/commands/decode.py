import sys
from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Recordings"


def command(
    file: Annotated[str, typer.Argument(help="C37.118 frames, a packet capture, CSV, COMTRADE or Parquet.")],
    as_json: opt.Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, one row for each phasor of each frame.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write a .csv or a .c37 file instead.")] = None,
    angles: opt.Angles = None,
    volts: opt.Volts = None,
    dates: opt.Dates = None,
    start: opt.Start = None,
    zone: opt.Zone = None,
    column: opt.Column = None,
    columns: opt.Columns = None,
) -> None:
    """Print a recording's data frames, or convert it."""
    from pdc_plugin.commands._console import print_json, print_line, progress
    from pdc_plugin.errors import InputError
    from pdc_plugin.recordings import Recording, export

    recording = Recording(file, opt.csv_options(angles, volts, dates, start, zone, column, columns))
    if as_json and (as_csv or output):
        raise InputError("--json goes with neither --csv nor --output")
    if output:
        with progress("Converting", recording.size_bytes) as advance:
            export.convert(recording, output, advance)
    elif as_csv:
        export.write_csv(recording, sys.stdout)
    else:
        for frame in (frame for batch in recording for frame in export.frame_objects(batch)):
            if as_json:
                print_json(frame)
            else:
                for line in export.frame_lines(frame):
                    print_line(line)
