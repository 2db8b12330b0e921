from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdc_plugin.commands import _archive as archive
from pdc_plugin.commands import _options as opt

if TYPE_CHECKING:
    from pdc_plugin.backtest.whole import Result

PANEL = "Recordings"


@opt.reading_exports
def command(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Recordings, folders of them, or URLs.")],
    config: opt.Config,
    log: archive.Log = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="For the report.")] = Path("backtest"),
    as_json: opt.Json = False,
    learn: Annotated[bool, typer.Option("--learn", help="Learn as it goes, from the past alone.")] = False,
    since: archive.Since = None,
    until: archive.Until = None,
    cases: archive.Cases = None,
    log_zone: archive.LogZone = None,
    tolerance: archive.Tolerance = 30,
    jobs: opt.Jobs = None,
    scheduler: archive.Scheduler = None,
    span: archive.Span = 60,
    every_frame: Annotated[bool, typer.Option("--every-frame", help="Detect on quiet stretches too.")] = False,
    pages: Annotated[bool, typer.Option(help="Draw a page for each alarm.")] = True,
    *,
    export: opt.Export,
) -> None:
    """Run an archive as one time line, and score it against an outage log. If it is stopped, run it again to resume."""
    from pdc_plugin.backtest.whole import Request, backtest
    from pdc_plugin.backtest.workers import choose_workers
    from pdc_plugin.commands._console import logged_progress
    from pdc_plugin.system.logs import get_logger

    setup = archive.setup_of(config, export, cases, since, until, not every_frame)
    for warning in setup.for_spans().model_at(0.0).warnings:
        get_logger(__name__).warning(warning)
    log_file, logged = archive.outage_log(setup, log, log_zone)
    own = [each for each in (log_file, export.columns, setup.site.grid.mapping, setup.site.grid.coordinates) if each]
    with closing(choose_workers(jobs, scheduler)) as workers:
        request = Request(paths, output, logged, own, tolerance, 60.0 * span, pages, learn)
        result = backtest(setup, request, workers, logged_progress)
    _show(result, as_json)


def _show(result: "Result", as_json: bool) -> None:
    from pdc_plugin.commands._console import print_json, print_line, print_table

    found, summary = result.figures, result.figures.summary
    if as_json:
        for values in (
            *(each.to_json() for each in result.events),
            *({"type": "logged"} | row for row in found.outages),
            *({"type": "learned_state"} | row for row in found.states),
            *({"type": "share_named"} | row for row in found.shares),
        ):
            print_json(values)
        learned = {"learned": result.learned and str(result.learned)} if found.states else {}
        print_json({"type": "summary"} | summary | {"report": str(result.report)} | learned)
        return
    for title, rows, names in (
        ("Logged outages", found.scored, ("time", "line", "result", "named_line", "probability", "reason")),
        (
            "Alarms in no log",
            [row for row in found.alarms if row["result"] == "unlogged"],
            ("time", "line", "probability"),
        ),
        ("Learned states", found.states, ("from", "events", "logged", "named", "misnamed", "missed")),
        ("In all", [summary], ("hours", "hours_blind", "logged", "named", "misnamed", "missed", "unlogged")),
    ):
        if rows:
            print_table(
                [name.replace("_", " ") for name in names], ([row[name] for name in names] for row in rows), title
            )
    if found.left_out:
        print_line(found.left_out)
    for line in (*result.notes, *(f"Passed over: {each}" for each in summary["passed_over"])):
        print_line(line)
    if result.learned:
        print_line(f"The learned file is {result.learned}")
    print_line(f"The report is {result.report}")
