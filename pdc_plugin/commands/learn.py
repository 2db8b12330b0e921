from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdc_plugin.commands import _archive as archive
from pdc_plugin.commands import _options as opt

if TYPE_CHECKING:
    from pdc_plugin.learn.whole import Result

PANEL = "Recordings"


@opt.reading_exports
def command(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="Recordings, folders of them, URLs, evidence, or a journal.")
    ],
    config: opt.Config,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The learned file to write.")],
    as_json: opt.Json = False,
    log: archive.Log = None,
    report: Annotated[Path | None, typer.Option(metavar="PAGE", help="Write the audit as an HTML page.")] = None,
    since: archive.Since = None,
    until: archive.Until = None,
    cases: archive.Cases = None,
    log_zone: archive.LogZone = None,
    tolerance: archive.Tolerance = 30,
    jobs: opt.Jobs = None,
    scheduler: archive.Scheduler = None,
    span: archive.Span = 60,
    *,
    export: opt.Export,
) -> None:
    """Correct the model and the instruments from recordings, and say what is wrong with them. It needs no labels."""
    from pdc_plugin.commands._console import logged_progress
    from pdc_plugin.learn.whole import Request, learn

    setup = archive.setup_of(config, export, cases, since, until)
    log_file, logged = archive.outage_log(setup, log, log_zone)
    own = [each for each in (log_file, export.columns) if each]
    request = Request(paths, output, report, logged or (), own, tolerance, 60.0 * span, jobs, scheduler)
    result = learn(setup, request, logged_progress)
    if as_json:
        _show_json(result)
    else:
        in_use = setup.site.grid.learned
        _show(result, is_named=in_use is not None and in_use.resolve() == output.resolve())
    if result.refused:
        raise typer.Exit(2)


def _show_json(result: "Result") -> None:
    from pdc_plugin.commands._console import print_json
    from pdc_plugin.report.audit import finding_json

    for finding in result.findings:
        print_json(finding_json(finding, result.model))
    print_json({"type": "summary"} | result.summary)


def _show(result: "Result", is_named: bool) -> None:
    from pdc_plugin.commands._console import print_line
    from pdc_plugin.report.audit import finding_remedy, finding_sentence
    from pdc_plugin.text import counted

    summary = result.summary
    events = counted(summary["events"], "event") + f" ({summary['labelled']} with a label)" * bool(summary["labelled"])
    length = f"{summary['hours']:,.1f} hours" if summary["hours"] >= 1 else f"{60 * summary['hours']:.1f} minutes"
    quiet, files = counted(summary["quiet_stretches"], "quiet stretch"), counted(summary["files"], "file")
    print_line(f"Learned from {events} and {quiet}, in {length} of frames from {files}.")
    for problem in summary["passed_over"]:
        print_line(f"Passed over: {problem}")
    for finding in result.findings:
        print_line(f"- {finding_sentence(finding, result.model)}. To do: {finding_remedy(finding)}.")
    if not result.findings:
        print_line("No channel's ratio or angle, and no branch's reactance, was found to be far off.")
    if summary["report"]:
        print_line(f"The audit is {summary['report']}")
    advice = "" if is_named else ". To use it, name it as `learned` under [grid] in the site file"
    print_line(f"The learned file is {summary['output']}{advice}")
