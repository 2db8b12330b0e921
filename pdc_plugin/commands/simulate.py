from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Recordings"


def command(
    output: Annotated[Path, typer.Argument(help="The .c37 file to write.")],
    event: Annotated[
        list[str] | None, typer.Option("--event", "-e", help="Such as `trip 17-27 at=5`; may be repeated.")
    ] = None,
    config: opt.AnySite = None,
    model: opt.AnyModel = None,
    pmus: opt.AnyPmus = None,
    duration: opt.Duration = 10.0,
    rate: opt.Rate = 30,
    nominal_hz: opt.NominalHz = 60,
    pmu_class: opt.Filter = opt.PmuClass.P,
    noise_deg: opt.Noise = 0.003,
    wander: Annotated[float, typer.Option(help="How far each load wanders, as a fraction.")] = 0.01,
    model_error: Annotated[float, typer.Option(help="How far the true grid is from the model, as a fraction.")] = 0.0,
    day: Annotated[
        bool, typer.Option("--day", help="Draw an ordinary day from the seed: the true grid, and the PMUs' traits.")
    ] = False,
    out: Annotated[
        list[str] | None, typer.Option(metavar="BRANCH", help="Such as 17-27: out for maintenance; may be repeated.")
    ] = None,
    current: Annotated[
        list[str] | None, typer.Option(metavar="BRANCH", help="Such as 17-27: measured at bus 17; may be repeated.")
    ] = None,
    installed: Annotated[
        list[str] | None, typer.Option(help="One PMU's traits, such as `7 class=M delay=1`; may be repeated.")
    ] = None,
    three_phase: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Of the PMUs, from 0 to 1: they send phases A, B and C.")
    ] = None,
    plant_data: Annotated[
        bool, typer.Option("--plant-data", help="Use the model's inverters and machine data, as --day does.")
    ] = False,
    idcode: opt.Idcode = 1,
    seed: opt.Seed = 0,
    write_site: Annotated[
        bool, typer.Option("--write-site", help="Also write site.toml and its files beside it.")
    ] = False,
) -> None:
    """Make a recording from a model and events. The kinds of event are:

    `trip 17-27 at=5 [fault=0.07] [reclose=0.5] [reclose_fails] [single_pole]`, `close 17-27 [lag=1]`,
    `open 17-27 [first=27] [lag=1]`, `line_fault 17-27 [position=0.3] [phases=BCG] [lag=0.03] [stuck=17-18]`,
    `line_fault 17-27 phases=BG single_pole reclose=0.8 [reclose_fails]`, `broken 17-27 [phases=B] [open=3]`,
    `bus_fault 16`, `restore 16 [lag=1]`, `split 16 lines=16-17,16-19 [load=40%]`, `bypass 44-29 [duration=5]`,
    `fault 16`, `feeder_fault 4 [phases=AG]`, `phase_load 4 mw=30`, `furnace 4 mw=40`,
    `load 4 fraction=-20%`, `ramp duration=60 fraction=5%`, `generator 32`, `shunt 8 mvar=100`, `tap 12-11`,
    `oscillation 35 duration=20`; and for one PMU `spike 7`, `clock_jump 7`, `zeros 7`, `frozen 7`, `down 7`;
    or for the whole stream `gap`, `loss`.
    """
    from detector.sensors import CurrentSensor
    from pdc_plugin.commands._console import print_line, progress
    from pdc_plugin.commands._placement import read_placement
    from pdc_plugin.errors import InputError
    from pdc_plugin.mapping.writing import entries_csv
    from pdc_plugin.onboarding.writing import write_site_files
    from pdc_plugin.simulator import ModelErrors, Pmus, Simulator, draw_day
    from pdc_plugin.simulator.events import named_branches
    from pdc_plugin.simulator.fleet import draw_three_phase
    from pdc_plugin.simulator.notation import parse_branch, parse_current, parse_event, parse_installation
    from pdc_plugin.simulator.stream import PmuStream
    from pdc_plugin.simulator.today import with_lines_out

    placed, duration_s = read_placement(config, model, pmus, may_be_empty=day), duration or 0.0
    grid, instruments = placed.grid, Pmus(rate, nominal_hz, pmu_class.value, noise_deg)
    events = [parse_event(text, grid) for text in event or ()]
    lines_out = [parse_branch(text, grid) for text in out or ()]
    traits = [parse_installation(text, grid) for text in installed or ()]
    if current and placed.mapping:
        raise InputError("the site's mapping says which currents are measured: leave --current out")
    if three_phase is not None and placed.mapping:
        raise InputError("the site's mapping says which PMUs send three phases: leave --three-phase out")
    currents: Sequence[CurrentSensor] = placed.currents or list(
        dict.fromkeys(parse_current(text, grid) for text in current or ())
    )
    if late := [each.at_s for each in events if each.at_s >= duration_s]:
        raise InputError(f"an event at {late[0]:g} s is past the end: give a --duration over that")
    if day:
        if model_error:
            raise InputError("--day draws its own differences from the model: leave --model-error out")
        drawn = draw_day(
            grid,
            seed,
            buses=placed.buses or None,
            currents=currents if currents or placed.mapping else None,
            pmus=instruments,
            out=lines_out,
            keep=named_branches(events),
            installed=traits,
            declared=placed.line_sides,
            three_phase=placed.three_phase,
        )
        if three_phase is not None:
            drawn = drawn.with_three_phases(three_phase)
        simulator = drawn.simulator(events, wander=wander)
        labels = ", ".join(grid.branch_name(branch).label for branch in drawn.maintenance)
        print_line(f"load is {drawn.load_level:.0%} of the model's; out for maintenance: {labels or 'no line'}")
    else:
        phased: Sequence[int] = placed.three_phase
        if three_phase is not None:
            phased, currents = draw_three_phase(placed.buses, currents, three_phase, seed)
        simulator = Simulator(
            with_lines_out(grid, lines_out),
            placed.buses,
            events,
            pmus=instruments,
            errors=ModelErrors(model_error, model_error, model_error),
            currents=currents,
            wander=wander,
            seed=seed,
            installed=traits,
            plant_data=plant_data,
            three_phase=phased,
        )
    stream = PmuStream(simulator, idcode, placed.mapping)
    if write_site:
        table = entries_csv(placed.mapping.entries) if placed.mapping else stream.mapping_csv()
        kept = {"dynamics", "contingencies", "sequence", "length_unit"}
        more = placed.files.model_dump(include=kept) if placed.files else {}
        write_site_files(output.parent, placed.model_path, table, idcode=idcode, copy_model=True, **more)
    with progress("Simulating", duration_s * rate) as advance:
        stream.write(output, duration_s, advance)
    for at_s, bus in simulator.lost_generators:
        print_line(f"the generator at bus {bus} lost step at {at_s:.2f} s, and was tripped")
    print_line(f"{output}: {duration_s:g} s of {len(stream.configuration.stations)} PMUs")
