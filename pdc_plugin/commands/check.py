from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdc_plugin.commands import _options as opt

if TYPE_CHECKING:
    from pdc_plugin.onboarding.sampling import Sample
    from pdc_plugin.site.model import SiteModel

PANEL = "Set up"
RECORDED_S, LIVE_S = 60.0, 30.0  # of data. The loads' own motion shows small errors only in tens of seconds


@opt.reading_exports
def command(
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The site file.")] = None,
    model: Annotated[Path | None, typer.Option(help="A model, alone or in place of the site's.")] = None,
    data: Annotated[list[str] | None, typer.Option(metavar="FILE", help="Compare a recording with the model.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Compare the site's sources with the model.")] = False,
    duration: Annotated[
        float | None,
        typer.Option(
            min=0.5,
            max=60,
            metavar="SECONDS",
            help=f"How much data to look at. By default {RECORDED_S:g} of a recording, and {LIVE_S:g} live.",
        ),
    ] = None,
    as_json: opt.Json = False,
    *,
    export: opt.Export,
) -> None:
    """List every problem with a site or a model, each with its place and remedy. Exits 0 if all are warnings."""
    from dataclasses import asdict

    from pdc_plugin.analysis.naming import options_for
    from pdc_plugin.commands._console import print_json, print_line
    from pdc_plugin.errors import InputError
    from pdc_plugin.onboarding.check import check
    from pdc_plugin.onboarding.sampling import sample_recording, sample_sources
    from pdc_plugin.recordings import Recording
    from pdc_plugin.text import counted

    def sample(tied: "SiteModel") -> list["Sample"]:
        if live and not tied.site.source:
            raise InputError("--live needs a [[source]] in the site file")
        options = export.options()
        recordings = (Recording(file, options_for(tied, file, options)) for file in data or ())
        recorded = [each for recording in recordings for each in sample_recording(recording, duration or RECORDED_S)]
        if not live:
            return recorded
        typer.echo(f"listening for {duration or LIVE_S:g} s", err=True)
        return recorded + sample_sources(tied.site.source, duration or LIVE_S)

    if not config and (data or live or not model):
        raise InputError("give --config site.toml, or --model alone to check only a model")
    findings = check(config, model, sample if data or live else None)
    if as_json:
        print_json(asdict(findings))
    else:
        for line in findings.equipment.lines() if findings.equipment else ():
            print_line(line)
        if findings.fault_data:
            print_line(str(findings.fault_data))
        if findings.learned_matches:
            found, known = findings.learned_matches
            print_line(f"the model and the mapping have {found} of the learned file's {known} pieces of equipment")
        if findings.rotation == "ACB":
            print_line("the phases rotate A-C-B, which the monitor follows")
        for unbalance in findings.unbalance:
            print_line(str(unbalance))
        for problem in findings.problems:
            print_line(f"{problem.severity}: {problem}")
        errors = sum(problem.severity == "error" for problem in findings.problems)
        counts = {"bus": findings.buses, "branch": findings.branches}
        counts |= {"voltage": findings.voltages, "current": findings.currents}
        sizes = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
        verdict = f"{counted(errors, 'error')}, {counted(len(findings.problems) - errors, 'warning')}"
        print_line(f"{sizes}; {verdict}" if sizes else verdict)
    if not findings.passed:
        raise typer.Exit(2)
