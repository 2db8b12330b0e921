import getpass
from enum import StrEnum
from typing import Annotated

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Monitor"


class Deed(StrEnum):
    acknowledge = "acknowledge"
    clear = "clear"
    wrong = "wrong"
    note = "note"
    shelve = "shelve"
    unshelve = "unshelve"


def command(
    action: Annotated[Deed, typer.Argument(metavar="ACTION", help=", ".join(Deed))],
    config: opt.Config,
    event_id: Annotated[str, typer.Argument(metavar="[ID]", help="As `events --open` or the page shows it.")] = "",
    note: Annotated[str, typer.Option(help="Kept with the action.")] = "",
    line: Annotated[
        str | None,
        typer.Option(
            help="With wrong, what did open. Or what to shelve. As FROM-TO, by its own name or label, or as 'bus 5'."
        ),
    ] = None,
    pmu: Annotated[str | None, typer.Option(help="The PMU to shelve.")] = None,
    minutes: Annotated[float | None, typer.Option(help="For how long to shelve it.")] = None,
    by: Annotated[str | None, typer.Option(help="Who does this. By default, the user's login name.")] = None,
    as_json: opt.Json = False,
) -> None:
    """An operator's word on an alarm, or a shelving, whether the monitor is running or not."""
    from pdc_plugin.commands._console import print_event
    from pdc_plugin.orders import Order
    from pdc_plugin.service.orders import give_order
    from pdc_plugin.site import load_site

    order = Order(action.value, _login_name() if by is None else by, event_id.strip(), note, line, pmu, minutes)
    if report := give_order(load_site(config), order):
        print_event(report, as_json)


def _login_name() -> str:
    from pdc_plugin.errors import InputError

    try:
        return getpass.getuser()
    except (KeyError, OSError):  # as in a container whose user has no name
        raise InputError("this user has no login name: say who you are with --by") from None
