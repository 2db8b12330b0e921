"""Simulated PMU measurements of a grid in motion. See docs/simulator.md."""

from pdc_plugin.simulator.data_faults import DataFault
from pdc_plugin.simulator.day import Day, draw_day
from pdc_plugin.simulator.events import (
    ArcFurnace,
    ClearedFault,
    Close,
    FeederFault,
    GeneratorTrip,
    GridEvent,
    LoadRamp,
    LoadStep,
    Oscillation,
    PhaseLoad,
    ShuntSwitch,
    TapStep,
    Trip,
)
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.pmu import Pmus
from pdc_plugin.simulator.simulator import Frames, Simulator
from pdc_plugin.simulator.substations import BusFault, BusRestoration, BusSplit, Bypass
from pdc_plugin.simulator.switching import BrokenConductor, LineFault, Open
from pdc_plugin.simulator.today import Conditions
from pdc_plugin.simulator.truth import ModelErrors

__all__ = [
    "ArcFurnace",
    "BrokenConductor",
    "BusFault",
    "BusRestoration",
    "BusSplit",
    "Bypass",
    "ClearedFault",
    "Close",
    "Conditions",
    "DataFault",
    "Day",
    "FeederFault",
    "Frames",
    "GeneratorTrip",
    "GridEvent",
    "Installation",
    "LineFault",
    "LoadRamp",
    "LoadStep",
    "ModelErrors",
    "Open",
    "Oscillation",
    "PhaseLoad",
    "Pmus",
    "ShuntSwitch",
    "Simulator",
    "TapStep",
    "Trip",
    "draw_day",
]
