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
    idcode: opt.Idcode = 1,
    seed: opt.Seed = 0,
    write_site: Annotated[
        bool, typer.Option("--write-site", help="Also write site.toml and its files beside it.")
    ] = False,
) -> None:
    """Make a recording from a model and events. The kinds of event are:

    `trip 17-27 at=5 [fault=0.07] [reclose=0.5] [reclose_fails] [single_pole]`, `close 17-27`, `fault 16`,
    `load 4 fraction=-20%`, `ramp duration=60 fraction=5%`, `generator 32`, `shunt 8 mvar=100`, `tap 12-11`,
    `oscillation 35 duration=20`; and for one PMU `spike 7`, `clock_jump 7`, `zeros 7`, `frozen 7`, `down 7`;
    or for the whole stream `gap`, `loss`.
    """
    from pdc_plugin.commands._console import print_line, progress
    from pdc_plugin.commands._placement import read_placement
    from pdc_plugin.errors import InputError
    from pdc_plugin.mapping.writing import entries_csv
    from pdc_plugin.onboarding.writing import write_site_files
    from pdc_plugin.simulator import ModelErrors, Pmus, Simulator
    from pdc_plugin.simulator.notation import parse_event
    from pdc_plugin.simulator.stream import PmuStream

    placed, duration_s = read_placement(config, model, pmus), duration or 0.0
    events = [parse_event(text, placed.grid) for text in event or ()]
    if late := [each.at_s for each in events if each.at_s >= duration_s]:
        raise InputError(f"an event at {late[0]:g} s is past the end: give a --duration over that")
    simulator = Simulator(
        placed.grid,
        placed.buses,
        events,
        pmus=Pmus(rate, nominal_hz, pmu_class.value, noise_deg),
        errors=ModelErrors(model_error, model_error, model_error),
        currents=placed.currents,
        wander=wander,
        seed=seed,
    )
    stream = PmuStream(simulator, idcode, placed.mapping)
    if write_site:
        table = entries_csv(placed.mapping.entries) if placed.mapping else stream.mapping_csv()
        write_site_files(
            output.parent, placed.model_path, table, idcode=idcode, copy_model=True, dynamics=placed.dynamics_path
        )
    with progress("Simulating", duration_s * rate) as advance:
        stream.write(output, duration_s, advance)
    for at_s, bus in simulator.lost_generators:
        print_line(f"the generator at bus {bus} lost step at {at_s:.2f} s, and was tripped")
    print_line(f"{output}: {duration_s:g} s of {len(stream.configuration.stations)} PMUs")
