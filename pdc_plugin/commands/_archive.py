"""The options of the commands that read an archive: `backtest` and `learn`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdc_plugin.commands import _options as opt
from pdc_plugin.errors import InputError

if TYPE_CHECKING:
    from pdc_plugin.backtest.outage_log import Logged
    from pdc_plugin.backtest.setup import Setup

Log = Annotated[str | None, typer.Option(metavar="OUTAGES", help="The outage log: CSV or .xlsx.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="From this time on.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time.")]
Cases = Annotated[str | None, typer.Option(metavar="DIR", help="Models with the date in their names.")]
LogZone = Annotated[
    str | None, typer.Option("--log-timezone", metavar="ZONE", help="The log's, if it is not --timezone.")
]
Tolerance = Annotated[
    float, typer.Option(min=0, max=3600, callback=opt.finite, metavar="SECONDS", help="How far off the log may be.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster to run on.")]
Span = Annotated[int, typer.Option(min=1, max=10_080, metavar="MINUTES", help="Of one piece of work.")]


def setup_of(
    config: Path, export: opt.Export, cases: str | None, since: str | None, until: str | None, screened: bool = True
) -> "Setup":
    from pdc_plugin.backtest.setup import Setup, dated_cases
    from pdc_plugin.site import load_site

    site, options = load_site(config.absolute()), export.options()
    first, last = (opt.moment(*each, options.given) for each in ((since, "--since"), (until, "--until")))
    range_s = first.timestamp() if first else 0.0, last.timestamp() if last else math.inf
    if range_s[0] >= range_s[1]:
        raise InputError("--until should be after --since")
    return Setup(site, dated_cases(cases or str(site.grid.model), options.timezone), options, screened, *range_s)


def outage_log(setup: "Setup", log: str | None, zone: str | None) -> tuple[Path | None, "list[Logged] | None"]:
    """Its local file, and its rows."""
    from pdc_plugin.backtest.outage_log import read_log
    from pdc_plugin.system.storage import local_copy

    clock = opt.time_zone(zone, "--log-timezone") or setup.options.timezone
    file = local_copy(log) if log else None
    return file, read_log(file, clock, setup.options.date_order) if file else None
