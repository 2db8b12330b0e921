"""Prints a monitor's events."""

import os
import sys
from collections.abc import Callable

from detector.events import Event
from pdc_plugin.commands._console import print_event
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


def printer(as_json: bool, stop: Callable[[], None]) -> Callable[[Event], None]:
    """When nobody reads any more, as after `| head`, it calls `stop`."""

    def show(event: Event) -> None:
        try:
            print_event(event, as_json)
        except (BrokenPipeError, SystemExit):  # rich turns the one into the other
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            stop()
        except OSError as error:
            log.error("An event could not be printed", id=event.id, state=event.state, reason=error.strerror)

    return show
