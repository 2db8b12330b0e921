"""What the commands print. Text from a device or a file is never taken for markup or terminal codes."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from pdc_plugin.system.logs import get_logger
from pdc_plugin.text import safe

if TYPE_CHECKING:
    from detector.events import Candidate, Event

_STYLES = {"line_outage": "bold red", "disturbance": "yellow", "data_quality": "cyan"}
_SHOWN_CANDIDATES = 3
_TELL_EVERY_S = 10.0
_UNLIMITED_WIDTH = 10_000  # a pipe has no edge to wrap at


def print_json(value: object) -> None:
    sys.stdout.write(json.dumps(value) + "\n")
    sys.stdout.flush()


def print_line(text: object) -> None:
    print(safe(text), flush=True)


def print_error(error: object) -> None:
    if isinstance(error, OSError) and error.filename:
        error = f"{error.filename}: {error.strerror}"
    print("error:", "\n".join(map(safe, str(error).split("\n"))), file=sys.stderr)


def print_event(event: "Event", as_json: bool = False) -> None:
    if as_json:
        print_json(event.to_json())
        return
    from pdc_plugin.faults import event_facts

    style = "green" if event.state == "cleared" else _STYLES[event.type]
    text = Text(f"{safe(event.recording)}  " if event.recording else "")
    text.append(f"{event.frame_time:%Y-%m-%d %H:%M:%S.%f}"[:-3] + "Z  ", "dim")
    text.append(f"{event.type} {event.state}{' (planned)' if event.planned else ''}", style)
    text.append(f"  {safe(event.message)}")
    if event.state != "cleared" and not event.action:
        for line in event_facts(event):
            text.append(f"\n    {safe(line)}")
    if event.type == "line_outage" and event.state != "cleared":
        for candidate in event.candidates[:_SHOWN_CANDIDATES]:
            text.append(f"\n    {_describe(candidate)}")
    _console().print(text, soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    from rich import box
    from rich.table import Table

    console = _console()
    if title:
        console.print(Text(safe(title), "bold"), soft_wrap=True)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(Text(safe(header)), overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if cell is None else safe(cell)) for cell in row))
    console.print(table)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Yields the function that advances it by an amount."""
    if not sys.stderr.isatty():
        yield lambda _amount: None
        return
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(safe(description)), total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def logged_progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """`progress`, for work of hours: with no terminal, it logs how far it has come."""
    done, told_s = 0.0, -_TELL_EVERY_S

    def tell(amount: float) -> None:
        nonlocal done, told_s
        done += amount
        if amount and (time.monotonic() - told_s >= _TELL_EVERY_S or done >= total):
            told_s = time.monotonic()
            get_logger(__name__).info(description, done=round(done), of=round(total))

    with progress(description, total) as advance:
        yield advance if sys.stderr.isatty() else tell


def _describe(candidate: "Candidate") -> str:
    from pdc_plugin.candidates import facts

    twin = ", cannot be told from another candidate" if candidate.indistinguishable else ""
    return f"{candidate.probability:4.0%}  {safe(candidate.label + facts(candidate))}{twin}"


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH)
