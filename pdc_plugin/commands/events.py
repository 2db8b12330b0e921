import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Monitor"


class Type(StrEnum):
    line_outage = "line_outage"
    disturbance = "disturbance"
    data_quality = "data_quality"


class State(StrEnum):
    raised = "raised"
    updated = "updated"
    cleared = "cleared"


def command(
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The site file that names the journal.")] = None,
    journal: Annotated[Path | None, typer.Option(help="The journal's file, in place of --config.")] = None,
    types: Annotated[list[Type] | None, typer.Option("--type", help="May be repeated.")] = None,
    states: Annotated[list[State] | None, typer.Option("--state", help="May be repeated.")] = None,
    event_id: Annotated[str | None, typer.Option("--id", help="The reports of one event.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Onsets from this UTC time on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Onsets before this UTC time.")] = None,
    bus: Annotated[str | None, typer.Option(help="Events at this bus, by its number or its name.")] = None,
    line: Annotated[
        str | None, typer.Option(help="Events of this line: its terminals, its own name, or any of its branches.")
    ] = None,
    open_only: Annotated[bool, typer.Option("--open", help="The latest report of what has not cleared.")] = False,
    undelivered: Annotated[bool, typer.Option("--undelivered", help="What a sink has yet to deliver.")] = False,
    as_json: opt.Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write an HTML page for each event here.")] = None,
) -> None:
    """List, filter and export the journal, also while the monitor runs."""
    from pdc_plugin.commands._console import print_event, print_line
    from pdc_plugin.errors import InputError
    from pdc_plugin.journal.export import write_csv, write_json_lines
    from pdc_plugin.journal.query import Selection, read_journal
    from pdc_plugin.site import load_site

    site = load_site(config) if config else None
    path = journal or (site.journal.path if site and site.journal else None)
    if path is None:
        raise InputError("give --journal, or --config with a site file that has a [journal] path")
    span = opt.moment(since, "--since"), opt.moment(until, "--until")
    chosen = tuple(each.value for each in types or ()), tuple(each.value for each in states or ())
    place = int(bus) if bus and bus.strip().isdecimal() else bus
    entries = read_journal(path, Selection(*chosen, event_id, *span, place, open_only, undelivered, line))
    if report:
        from pdc_plugin.report.journal import report_journal

        for page in report_journal(path, (entry.event for entry in entries), site, report):
            print_line(page)
    elif as_json or as_csv:
        (write_json_lines if as_json else write_csv)(entries, path, sys.stdout)
    else:
        for entry in entries:
            print_event(entry.event)
