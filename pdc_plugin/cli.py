"""The `pdc-plugin` program: each module in `commands` has a function `command` and a help `PANEL`."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from detector.errors import ModelError
from pdc_plugin import commands
from pdc_plugin.commands._console import print_error
from pdc_plugin.errors import InputError
from pdc_plugin.system.logs import configure_logging

BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"pdc-plugin {version('pdc-plugin')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )

    @app.callback()
    def describe(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
        ] = False,
    ) -> None:
        """Name the transmission line that just opened, from IEEE C37.118 streams. Start with `pdc-plugin demo`."""

    for found in pkgutil.iter_modules(commands.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{commands.__name__}.{found.name}")
            app.command(found.name, rich_help_panel=module.PANEL)(module.command)
    return app


def main() -> None:
    # The matrices are small: BLAS threads only add latency.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from protocol import ProtocolError  # numpy reads that variable when it is imported

    configure_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="pdc-plugin")
    except (InputError, ModelError, ProtocolError, OSError) as error:
        print_error(error)
        sys.exit(BAD_INPUT)
