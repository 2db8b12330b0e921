"""Ctrl-C, SIGTERM and SIGHUP, for a program's main thread."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def handling_signals(stop: Callable[[], None], reload: Callable[[], None] | None = None) -> Iterator[None]:
    """A second Ctrl-C interrupts as usual. On any other thread this does nothing."""

    def on_stop(number: int, _frame: object) -> None:
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()

    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, on_stop) for number in (signal.SIGINT, signal.SIGTERM)}
        if reload and hasattr(signal, "SIGHUP"):
            previous[signal.SIGHUP] = signal.signal(signal.SIGHUP, lambda *_: reload())
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """For a command that is still starting: there is nothing to finish yet, and a reload is not needed."""

    def leave() -> None:
        raise SystemExit(0)

    with handling_signals(leave, lambda: None):
        yield
