from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Study"
RUNS, PAPER_RUNS, QUICK_RUNS = 500, 3000, 70
THREE_PHASE_SHARE = 0.5  # on an ordinary day: an assumption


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
    tidy: Annotated[
        bool, typer.Option("--tidy", help="Not ordinary days: a nearly exact model, and both ends opening at once.")
    ] = False,
    snapshot: Annotated[
        bool, typer.Option("--snapshot", help="Give the detector each day's state estimate, not the model as it is.")
    ] = False,
    three_phase: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help=f"Of the PMUs that send three phases: as in the mapping, or {THREE_PHASE_SHARE}, or 0 with --tidy.",
        ),
    ] = None,
    rate: opt.Rate = 30,
    nominal_hz: opt.NominalHz = 60,
    pmu_class: opt.Filter = opt.PmuClass.P,
    noise_deg: opt.Noise = 0.003,
    seed: opt.Seed = 0,
    jobs: opt.Jobs = None,
    areas: opt.Areas = None,
    min_kv: opt.MinKv = None,
    whole: opt.Whole = False,
) -> None:
    """Simulate many outages, and other events that must not be taken for one, to see what a placement will do.

    They fall on ordinary days: the grid is not the model's, lines are out for maintenance, and the PMUs differ.
    Each day draws its PMUs if a model comes without --pmus, and their currents unless --config gives them.
    The outages are on lines of the site's own area. The other events are anywhere.
    """
    from pdc_plugin.commands._console import print_line, print_table, progress
    from pdc_plugin.commands._placement import read_placement
    from pdc_plugin.errors import InputError
    from pdc_plugin.models import load_grid
    from pdc_plugin.simulator import Day, Pmus, draw_day
    from pdc_plugin.study.day_summary import write_days
    from pdc_plugin.study.day_trials import DAY_OTHERS, DAY_OUTAGES
    from pdc_plugin.study.days import run_days
    from pdc_plugin.study.paper.report import PUBLISHED_LARGE, write_paper_study
    from pdc_plugin.study.trials import OTHERS, OUTAGES, USUAL_ERRORS, tidy_day

    count = runs or (QUICK_RUNS if quick else PAPER_RUNS if paper else RUNS)
    instruments = Pmus(rate, nominal_hz, pmu_class.value, noise_deg)
    if paper and (config or pmus or areas or min_kv or three_phase or instruments != Pmus()):
        raise InputError("--paper has the paper's own PMUs, rate and noise: leave those options out")
    if paper + tidy + snapshot > 1:
        raise InputError("--paper, --tidy and --snapshot are different studies: give one of them")
    if three_phase is not None and not 0 <= three_phase <= 1:
        raise InputError(f"--three-phase is a share of the PMUs, from 0 to 1, not {three_phase:g}")
    output.mkdir(parents=True, exist_ok=True)
    if paper:
        large = load_grid(model) if model else None
        large_runs = max(count // 600, 1)
        with progress("Simulating", count + bool(large) * large_runs * (len(PUBLISHED_LARGE) + 1)) as advance:
            tables, report = write_paper_study(output, count, seed, large, large_runs, jobs, advance)
    else:
        placed = read_placement(config, model, pmus, may_be_empty=pmus is None and not tidy)
        scope = placed.scoped(areas, min_kv, whole)
        if tidy:
            draw = partial(tidy_day, placed.grid, buses=placed.buses, currents=placed.currents)
            setting = (
                f"The PMUs are all alike, and no line is out. The true reactances are {USUAL_ERRORS.reactance:.0%} off "
                f"the model's, loads up to {USUAL_ERRORS.load:.0%} and machines {USUAL_ERRORS.machine:.0%}. `fault` is "
                "a trip after a short circuit."
            )
        else:
            currents = placed.currents if placed.mapping else None
            draw = partial(
                draw_day,
                placed.grid,
                buses=placed.buses or None,
                currents=currents,
                declared=placed.line_sides,
                taps=True,
            )
            setting = (
                f"The detector has {'the state estimate of each day' if snapshot else 'the model as it is'}. `slg` is "
                "a fault from one phase to ground, `ll` one between two, and `llg` one from two to ground. "
                "A breaker failure opens two circuits, and counts as two runs. "
                "Where the model does not say what trips together, each day draws which small buses have no breakers."
            )
        share = three_phase  # None leaves it to the mapping
        if share is None and not placed.mapping:
            share = 0.0 if tidy else THREE_PHASE_SHARE

        def day_of(day_seed: int) -> Day:
            day = draw(day_seed, pmus=instruments, scope=scope, three_phase=placed.three_phase)
            return day if share is None else day.with_three_phases(share)

        phased = f"Three phases come from {len(placed.three_phase) if share is None else f'{share:.0%}'} of the PMUs."
        with progress("Simulating", count + count // 2) as advance:
            days = run_days(
                day_of,
                count,
                count // 2,
                seed,
                settings=placed.settings,
                snapshot=snapshot,
                outage_kinds=OUTAGES if tidy else DAY_OUTAGES,
                other_kinds=OTHERS if tidy else DAY_OTHERS,
                jobs=jobs,
                advance=advance,
            )
            outcomes = list(days)
        introduction = (
            f"Simulated {'tidy' if tidy else 'ordinary'} days: {len(placed.grid.buses)} buses, with "
            f"{len(placed.buses) or 'randomly placed'} PMUs and "
            f"{len(placed.currents) if placed.mapping or tidy else 'randomly chosen'} currents at {rate:g} frames/s, "
            f"method `{placed.settings.method}`, seed {seed}. {phased} {setting} Outages are in {scope}."
        )
        tables, report = write_days(output, introduction, outcomes)
    for table in tables:
        print_table(table.headers, table.rows, table.title)
    print_line(f"All tables and figures: {report}")
