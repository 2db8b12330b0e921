"""Logging. The library only asks for loggers; the commands, or the host program, decide where lines go."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, cast

import structlog
from structlog.typing import EventDict, Processor

from pdc_plugin.text import safe

_this_thread = threading.local()


def get_logger(name: str) -> structlog.stdlib.BoundLogger:
    """Follows structlog's configuration once there is one, and until then uses `logging`, never standard output."""
    return cast("structlog.stdlib.BoundLogger", _Logger(name))


@contextmanager
def logging_through(hand_over: Callable[[Callable[[], object]], None]) -> Iterator[None]:
    """This thread's lines are handed over as calls to be made, so that a stalled terminal or pipe cannot stop it."""
    _this_thread.hand_over = hand_over
    try:
        yield
    finally:
        del _this_thread.hand_over


def configure_logging(verbose: bool = False, *, quiet: bool = False) -> None:
    """To standard error: readable on a terminal, otherwise one JSON object a line."""
    level = logging.ERROR if quiet else logging.DEBUG if verbose else logging.INFO
    rendering: list[Processor] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if sys.stderr.isatty():
        plain = structlog.dev.plain_traceback  # the others print local variables, which may hold secrets
        rendering = [_without_control_characters, structlog.dev.ConsoleRenderer(exception_formatter=plain)]
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *rendering],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _StandardError(),
    )


class _StandardError:
    """A line that cannot be written, as on a full disk, is lost. It must not fail the work that it tells of."""

    def _write(self, line: str) -> None:
        with suppress(OSError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = exception = critical = _write


class _Logger:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, method: str) -> Any:
        if (hand_over := getattr(_this_thread, "hand_over", None)) is None:
            return self._method(method)

        def later(message: str, **fields: Any) -> None:
            caught = {"exc_info": sys.exc_info()} if method == "exception" else {}
            hand_over(partial(self._method("error" if caught else method), message, **caught | fields))

        return later

    def _method(self, method: str) -> Any:
        if structlog.is_configured():
            return getattr(structlog.get_logger(self._name), method)
        standard = structlog.stdlib.BoundLogger(logging.getLogger(self._name), [_for_standard_logging], {})
        return getattr(standard, method)


def _for_standard_logging(_logger: object, _method: str, entry: EventDict) -> EventDict:
    message, exc_info = entry.pop("event", ""), entry.pop("exc_info", None)
    line = " ".join([str(message), *(f"{key}={value!r}" for key, value in entry.items())])
    return {"msg": safe(line), "exc_info": exc_info}


def _without_control_characters(_logger: object, _method: str, entry: EventDict) -> EventDict:
    return {key: safe(value) if isinstance(value, str) else value for key, value in entry.items()}
