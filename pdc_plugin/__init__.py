"""Names the transmission line that just opened, from IEEE C37.118 streams. Start with `Monitor.from_file`."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from detector.events import Action, Candidate, Event
    from pdc_plugin.errors import InputError
    from pdc_plugin.monitor import Monitor
    from pdc_plugin.pipeline.status import MonitorStatus, SourceStatus
    from pdc_plugin.stream import Stream

__all__ = ["Action", "Candidate", "Event", "InputError", "Monitor", "MonitorStatus", "SourceStatus", "Stream"]

# Imported on first use, so that `--help` and `decode` start without scipy and numba.
_HOMES = {
    "Action": "detector.events",
    "Candidate": "detector.events",
    "Event": "detector.events",
    "InputError": "pdc_plugin.errors",
    "Monitor": "pdc_plugin.monitor",
    "MonitorStatus": "pdc_plugin.pipeline.status",
    "SourceStatus": "pdc_plugin.pipeline.status",
    "Stream": "pdc_plugin.stream",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def _refuse_hidden(package: str) -> None:
    origin = Path(found.origin) if (found := find_spec(package)) and found.origin else None
    if origin and origin.resolve() != Path(__file__).resolve().parents[1] / package / "__init__.py":
        theirs = origin.parent if origin.name == "__init__.py" else origin
        raise ImportError(f"{theirs} hides the package `{package}`, which is part of pdc-plugin: rename it")


_refuse_hidden("detector")
_refuse_hidden("protocol")
