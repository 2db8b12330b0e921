"""Simulated PMU measurements of a grid in motion. See docs/simulator.md."""

from pdc_plugin.simulator.data_faults import DataFault
from pdc_plugin.simulator.events import (
    ClearedFault,
    Close,
    GeneratorTrip,
    GridEvent,
    LoadRamp,
    LoadStep,
    Oscillation,
    ShuntSwitch,
    TapStep,
    Trip,
)
from pdc_plugin.simulator.pmu import Pmus
from pdc_plugin.simulator.simulator import Frames, Simulator
from pdc_plugin.simulator.truth import ModelErrors

__all__ = [
    "ClearedFault",
    "Close",
    "DataFault",
    "Frames",
    "GeneratorTrip",
    "GridEvent",
    "LoadRamp",
    "LoadStep",
    "ModelErrors",
    "Oscillation",
    "Pmus",
    "ShuntSwitch",
    "Simulator",
    "TapStep",
    "Trip",
]
