"""What the monitor asks of any source."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from protocol import Configuration, Counters, DataBatch


class Wanted(NamedTuple):
    """What is used of a configuration, by column."""

    stations: frozenset[int]
    phasors: frozenset[int]
    digitals: frozenset[int]


Listener = Callable[["Source"], None]
Chooser = Callable[[Configuration], Wanted]  # asked often, by a source that can leave the rest unsent


class Source(Protocol):
    """Every method is called on the thread of one event loop, and none may block it."""

    name: str
    real_time: bool  # it cannot be made to wait, so a monitor that falls behind must skip frames
    allow_unsynchronised: bool  # its PMUs are used even when they say that they have no time
    streaming: bool
    problem: str | None  # why no data comes; None also while the first attempt lasts
    connections: int

    @property
    def counters(self) -> Counters:
        """Over all connections."""

    async def run(self, on_data: Listener, on_change: Listener) -> None:
        """Gathers data until it is cancelled, or until all that it will ever have has been taken.

        `on_data` says that `take` should soon be called. `on_change` says that `problem` has changed.
        """

    def take(self) -> list[DataBatch]:
        """What has come since the last call."""
