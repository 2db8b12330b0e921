from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Recordings"


@opt.reading_exports
def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings, or an alarm's evidence folder.")],
    config: opt.Config,
    as_json: opt.Json = False,
    together: Annotated[bool, typer.Option("--together", help="Align the files as sources of one period.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write an HTML page for each event here.")] = None,
    jobs: opt.Jobs = None,
    *,
    export: opt.Export,
) -> None:
    """Find the events in recordings, each from a fresh state. A bad file is reported, and the others are still read."""
    from pdc_plugin.analysis.batch import analyze_files, is_evidence
    from pdc_plugin.commands._console import print_error, print_event, progress
    from pdc_plugin.site import load_site
    from pdc_plugin.site.model import prepared_model

    site, cases = load_site(config), [files] if together else [[file] for file in files]
    model = prepared_model(site.without_learned() if all(map(is_evidence, cases)) else site)
    options = export.options()
    failed = False
    observing = None
    if report:
        from pdc_plugin.report.event_reports import reporting  # matplotlib is slow to import

        observing = partial(reporting, model, report)
    with progress("Analysing", len(cases)) as advance:
        for result in analyze_files(
            model, cases, options, lambda event: print_event(event, as_json), advance, observing, jobs
        ):
            print_error(result)
            failed = True
    if failed:
        raise typer.Exit(2)
