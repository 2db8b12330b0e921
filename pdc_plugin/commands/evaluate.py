from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Study"
RUNS, PAPER_RUNS, QUICK_RUNS = 500, 3000, 70


def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="For the tables and plots.")] = Path(
        "evaluation"
    ),
    config: opt.AnySite = None,
    model: opt.AnyModel = None,
    pmus: opt.AnyPmus = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Repeat Yang, Chen and Zhai's study; --model adds its 2383 buses.")
    ] = False,
    runs: Annotated[
        int | None, typer.Option(min=1, help=f"Outages to simulate: {RUNS}, or {PAPER_RUNS} with --paper.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help=f"Only {QUICK_RUNS} outages.")] = False,
    rate: opt.Rate = 30,
    nominal_hz: opt.NominalHz = 60,
    pmu_class: opt.Filter = opt.PmuClass.P,
    noise_deg: opt.Noise = 0.003,
    seed: opt.Seed = 0,
    jobs: opt.Jobs = None,
) -> None:
    """Simulate many outages, and other events that must not be taken for one, to see what a placement will do."""
    from detector.grid import load_grid
    from pdc_plugin.commands._console import print_line, print_table, progress
    from pdc_plugin.commands._placement import read_placement
    from pdc_plugin.errors import InputError
    from pdc_plugin.simulator import Pmus
    from pdc_plugin.study.paper.report import PUBLISHED_LARGE, write_paper_study
    from pdc_plugin.study.summary import write_study
    from pdc_plugin.study.trials import Study, plan, run_study

    count, instruments = (
        runs or (QUICK_RUNS if quick else PAPER_RUNS if paper else RUNS),
        Pmus(rate, nominal_hz, pmu_class.value, noise_deg),
    )
    if paper and (config or pmus or instruments != Pmus()):
        raise InputError("--paper has the paper's own PMUs, rate and noise: leave those options out")
    output.mkdir(parents=True, exist_ok=True)
    if paper:
        large, large_runs = load_grid(model) if model else None, max(count // 600, 1)
        with progress("Simulating", count + bool(large) * large_runs * (len(PUBLISHED_LARGE) + 1)) as advance:
            tables, report = write_paper_study(output, count, seed, large, large_runs, jobs, advance)
    else:
        placed = read_placement(config, model, pmus)
        study = Study(
            placed.grid, placed.buses, instruments, settings=placed.settings, currents=placed.currents, seed=seed
        )
        cases = plan(placed.grid, count, count // 2, seed)
        with progress("Simulating", len(cases)) as advance:
            tables, report = write_study(output, study, list(run_study(study, cases, jobs, advance)))
    for table in tables:
        print_table(table.headers, table.rows, table.title)
    print_line(f"All tables and figures: {report}")
