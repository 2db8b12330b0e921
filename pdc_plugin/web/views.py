"""What the page is sent: the grid once, and the monitor's state a few times a second."""

import math
from collections import deque
from typing import Any

import numpy as np

from detector import Event, ModelError
from detector.arrays import Floats
from detector.planning import coverage
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.plotting.layout import layout
from pdc_plugin.plotting.traces import Traces, curves
from pdc_plugin.site.model import SiteModel

WINDOW_S = 20.0
POINTS = 400  # on a curve
WIDE = 1.6  # screens are wider than tall
LISTED = 40  # events


def grid_view(model: SiteModel) -> dict[str, Any]:
    grid, spots = model.grid, np.round(layout(model.grid), 3).tolist()
    buses = zip(grid.buses.number.tolist(), grid.buses.name, spots, strict=True)
    states = zip(grid.branches.ends.tolist(), grid.branches.in_service.tolist(), strict=True)
    return {
        "buses": [
            {"number": None if bus in grid.stars else bus, "name": name, "x": WIDE * at.real, "y": -at.imag}
            for bus, name, at in buses
        ],
        "branches": [
            {"ends": ends, "label": grid.branch_name(at).label, "in_service": on}
            for at, (ends, on) in enumerate(states)
        ],
        "pmus": [
            {"name": entry.sensor.name, "bus": grid.bus_positions[entry.sensor.bus]} for entry in model.mapping.voltages
        ],
    }


def blind_branches(model: SiteModel) -> list[int]:
    """Those whose outage these PMUs would not call one."""
    buses, currents = (
        [each.sensor.bus for each in model.mapping.voltages],
        [each.sensor for each in model.mapping.currents],
    )
    try:
        return [line.branch for line in coverage(model.grid, buses, currents=currents) if not line.detected]
    except ModelError:  # too large to work out
        return []


class Board:
    """Gathers from the detecting thread, and is read from the server's."""

    def __init__(self) -> None:
        self.traces = Traces(WINDOW_S)
        self._reports = deque[Event](maxlen=10 * LISTED)

    def add_events(self, events: list[Event]) -> None:
        self._reports.extend(events)

    def state(self, model: SiteModel, status: MonitorStatus) -> dict[str, Any]:
        latest = {event.id: event for event in (*status.detector.alarms, *self._reports.copy())}
        explained = {event.explains for event in latest.values()}
        events = [each for each in latest.values() if each.id not in explained and each.kind != "warming_up"]
        events.sort(
            key=lambda each: (each.state != "cleared" and each.type == "line_outage", each.event_time), reverse=True
        )
        focus = max((each for each in events if each.measured), key=lambda each: each.event_time, default=None)
        values = status.to_json()
        del values["alarms"], values["problems"]
        return values | {"events": [_event(each) for each in events[:LISTED]], "curves": self._curves(model, focus)}

    def _curves(self, model: SiteModel, focus: Event | None) -> dict[str, Any] | None:
        names, frames = [entry.sensor.name for entry in model.mapping.voltages], self.traces.frames()
        if not frames or len(frames[-1][1]) != len(names):
            return None
        drawn = curves(frames, names, focus.pmus if focus else (), 6)
        starts = np.arange(0, len(frames), math.ceil(len(frames) / POINTS))
        ratios = {
            name: np.maximum.reduceat(values / limits, starts) for name, (values, limits) in drawn.statistics.items()
        }
        return {
            "time_s": drawn.time_s[starts].round(3).tolist(),
            "names": drawn.names,
            "angles": [_listed(column) for column in drawn.angle_deg[starts].T],
            "ratios": {name: _listed(values.clip(0.01, 1e6)) for name, values in ratios.items()},
        }


def _event(event: Event) -> dict[str, Any]:
    values = event.to_json()
    for plain, candidate in zip(values["candidates"], event.candidates, strict=True):
        plain["label"] = candidate.label
    return values


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(3).tolist()]
