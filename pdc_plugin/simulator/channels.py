"""The true phasors at the PMUs' terminals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.grid import Grid
from detector.sensors import CurrentSensor
from pdc_plugin.simulator.events import branch_ends, bus_position
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.system import PowerSystem


class Channels:
    """The voltages, then the currents."""

    def __init__(
        self,
        grid: Grid,
        buses: Sequence[int],
        currents: Sequence[CurrentSensor],
        installed: Mapping[int, Installation],
        nominal_hz: float,
    ) -> None:
        self._voltages = len(buses)
        self._metered = np.array([grid.find_branch(c.bus, c.to_bus, c.circuit) for c in currents], np.int64)
        ends = grid.branches.ends[self._metered]
        self._metered_end = (grid.buses.number[ends[:, 1]] == [sensor.bus for sensor in currents]).astype(int)
        self._line_sides = [
            _LineSide(grid, channel, installed[bus], branch, nominal_hz)
            for channel, bus in enumerate(buses)
            if bus in installed and (branch := installed[bus].line_side) is not None
        ]
        self._positions = np.array([bus_position(grid, bus) for bus in buses], np.int64)
        self._branches = np.array([*self._metered, *(each.branch for each in self._line_sides)], np.int64)

    def observed(self, system: PowerSystem) -> Ints:
        """Each voltage's bus, both ends of each current's branch, and both ends of each line that lends a voltage."""
        return np.concatenate([self._positions, system.ends[self._branches].ravel()])

    def read(self, system: PowerSystem, observed: Complexes, time_s: Floats) -> Complexes:
        """(steps, channels), from the (steps, observed) bus voltages at `time_s`, with no switching among them."""
        if not len(self._branches):
            return observed
        volts, ends, lines = np.split(observed, np.cumsum([self._voltages, 2 * len(self._metered)]), axis=1)
        admittance = system.blocks[self._metered, self._metered_end]
        phasors = np.hstack([volts, ends[:, ::2] * admittance[:, 0] + ends[:, 1::2] * admittance[:, 1]])
        for at, each in enumerate(self._line_sides):
            phasors[:, each.channel] = each.read(system, lines[:, 2 * at : 2 * at + 2], time_s)
        return phasors


class _LineSide:
    """A voltage transformer between a breaker and its line."""

    def __init__(self, grid: Grid, channel: int, traits: Installation, branch: int, nominal_hz: float) -> None:
        self.channel, self._traits, self.branch = channel, traits, branch
        self._end = branch_ends(grid, branch, traits.bus)[0]
        self._beat_rad_s = 2 * math.pi * (traits.ring_hz - nominal_hz)
        self._last_live = 0.0, 0j  # when, and the voltage then

    def read(self, system: PowerSystem, ends: Complexes, time_s: Floats) -> Complexes:
        if system.closed[self.branch].any():
            volts: Complexes = ends @ system.terminals[self.branch, self._end]
            self._last_live = float(time_s[-1]), complex(volts[-1])
            return volts
        induced = self._traits.residual * ends[:, self._end]
        if not self._traits.ring_s:
            return induced
        opened_s, trapped = self._last_live
        rate = complex(-1 / self._traits.ring_s, self._beat_rad_s)
        return np.asarray(induced + (1 - self._traits.residual) * trapped * np.exp(rate * (time_s - opened_s)))
