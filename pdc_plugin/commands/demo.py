from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Monitor"


def command(
    as_json: opt.Json = False,
    duration: opt.Duration = None,
    web: opt.Web = False,
    web_port: opt.WebPort = None,
    trip: Annotated[
        str | None, typer.Option(metavar="FROM-TO", help="The line to trip: 4-14, or none with --web.")
    ] = None,
    seed: opt.Seed = 0,
) -> None:
    """Watch a line trip on a simulated 39-bus grid whose ten PMUs stream over loopback TCP. Needs no files."""
    from pdc_plugin.commands._printing import printer
    from pdc_plugin.system.signals import exiting_on_signals

    with exiting_on_signals():
        from pdc_plugin.demo.show import DURATION_S, TRIPPED, demo_monitor

        with demo_monitor(trip or (None if web else TRIPPED), seed) as (monitor, grid):
            monitor.on_event(printer(as_json, monitor.stop))
            if web:
                monitor.serve_page(web_port, switch=grid.switch, fault=grid.fault)
            monitor.run(DURATION_S if duration is None and not web else duration)
