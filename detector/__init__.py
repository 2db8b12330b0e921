"""Line-outage detection on plain arrays: no sockets, no clock.

grid = load_grid("grid.m")
detector = Detector(grid, [VoltageSensor("north", 2), VoltageSensor("south", 19), ...])
events = detector.update(time_s, volts)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from detector.errors import ModelError
from detector.events import Action, BranchName, Candidate, Event, FaultRecord, Shot, Statistic, Status
from detector.sensors import CurrentSensor, VoltageSensor
from detector.settings import Settings

if TYPE_CHECKING:
    from detector.detector import Detector
    from detector.grid import Grid, load_grid

__all__ = [
    "Action",
    "BranchName",
    "Candidate",
    "CurrentSensor",
    "Detector",
    "Event",
    "FaultRecord",
    "Grid",
    "ModelError",
    "Settings",
    "Shot",
    "Statistic",
    "Status",
    "VoltageSensor",
    "load_grid",
]
# These need scipy or numba, which take a second to import.
_LAZY = {"Detector": "detector.detector", "Grid": "detector.grid", "load_grid": "detector.grid"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'detector' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
