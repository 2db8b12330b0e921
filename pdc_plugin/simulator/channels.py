"""The true phasors at the PMUs' terminals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.grid import Grid
from detector.measurements.sequences import TO_PHASES, TO_SEQUENCES
from detector.sensors import CurrentSensor, VoltageSensor
from pdc_plugin.simulator.events import branch_ends, bus_position
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.pmu import Pmus
from pdc_plugin.simulator.sequences import Coupling
from pdc_plugin.simulator.system import PowerSystem

CURRENT_UNBALANCE = 5.0  # a current's standing unbalance over a voltage's, as lines are not transposed


class Channels:
    """The voltages, then the currents. One with three phases is its phase A there, and all B and all C follow."""

    def __init__(
        self,
        grid: Grid,
        sensors: Sequence[VoltageSensor],
        currents: Sequence[CurrentSensor],
        installed: Mapping[int, Installation],
        pmus: Pmus,
        rng: np.random.Generator,
    ) -> None:
        buses = [sensor.bus for sensor in sensors]
        three_phase = [each.three_phase for each in sensors] + [each.three_phase for each in currents]
        self.three_phase = np.flatnonzero(three_phase)
        self.sensor = np.concatenate([np.arange(len(three_phase)), self.three_phase, self.three_phase])  # of each
        self._phases = np.concatenate([self.three_phase, np.arange(len(three_phase), len(self.sensor))]).reshape(3, -1)
        size = pmus.unbalance * np.where(self.three_phase < len(buses), 1, CURRENT_UNBALANCE) / math.sqrt(2)
        self._standing = size * rng.standard_normal((2, len(size), 2)).view(np.complex128)[..., 0]
        self._voltages = len(buses)
        self._metered = np.array([grid.find_branch(c.bus, c.to_bus, c.circuit) for c in currents], np.int64)
        ends = grid.branches.ends[self._metered]
        self._metered_end = (grid.buses.number[ends[:, 1]] == [sensor.bus for sensor in currents]).astype(int)
        self._line_sides = [
            _LineSide(grid, channel, installed[bus], branch, pmus.nominal_hz)
            for channel, bus in enumerate(buses)
            if bus in installed and (branch := installed[bus].line_side) is not None
        ]
        self._positions = np.array([bus_position(grid, bus) for bus in buses], np.int64)
        self._branches = np.array([*self._metered, *(each.branch for each in self._line_sides)], np.int64)

    def observed(self, system: PowerSystem) -> Ints:
        """Each voltage's bus, the ends of each branch with a current or a voltage, and the nodes at an unbalance."""
        driving = [system.coupling.nodes] if system.coupling else []
        return np.concatenate([self._positions, system.ends[self._branches].ravel(), *driving])

    def read(self, system: PowerSystem, observed: Complexes, time_s: Floats) -> Complexes:
        """(steps, channels), from the positive sequences (steps, observed) at `time_s`, with no switching in it."""
        if system.coupling:
            zero, positive, negative = self._coupled(system, system.coupling, observed, time_s)
            others = np.stack([zero, negative], axis=1)[..., self.three_phase]
        else:
            positive, others = self._balanced(system, observed, time_s), np.zeros(1, np.complex128)
        if not len(self.three_phase):
            return np.asarray(positive)
        own = positive[:, None, self.three_phase]
        zero, negative = np.split(others + self._standing * own, 2, axis=1)
        phasors: Complexes = positive[:, self.sensor]
        phasors[:, self._phases] = TO_PHASES @ np.concatenate([zero, own, negative], axis=1)
        return phasors

    def sequences(self, phasors: Complexes) -> tuple[Complexes, Complexes | None]:
        """From (frames, channels): the positive sequence (frames, sensors), and any `Frames.unbalance`."""
        if not len(self.three_phase):
            return phasors, None
        sequences = TO_SEQUENCES @ phasors[:, self._phases]
        positive = phasors[:, : -2 * len(self.three_phase)].copy()
        positive[:, self.three_phase] = sequences[:, 1]
        return positive, sequences[:, [0, 2]]

    def _balanced(self, system: PowerSystem, observed: Complexes, time_s: Floats) -> Complexes:
        """(steps, sensors)"""
        if not len(self._branches):
            return observed
        volts, ends, lines = np.split(observed, np.cumsum([self._voltages, 2 * len(self._metered)]), axis=1)
        admittance = system.positive.blocks[self._metered, self._metered_end]
        phasors = np.hstack([volts, ends[:, ::2] * admittance[:, 0] + ends[:, 1::2] * admittance[:, 1]])
        for at, each in enumerate(self._line_sides):
            own = lines[:, 2 * at : 2 * at + 2]
            live = own @ system.positive.terminals[each.branch, each.end]
            phasors[:, each.channel] = each.read(system, live, own, time_s)
        return phasors

    def _coupled(self, system: PowerSystem, coupling: Coupling, observed: Complexes, time_s: Floats) -> Complexes:
        """(3, steps, sensors): each sequence."""
        count = self._voltages + 2 * len(self._branches)
        zero, negative = coupling.volts(self.observed(system)[:count], observed[:, count:])
        nodes = np.stack([zero, observed[:, :count], negative])
        ends = nodes[..., self._voltages :].reshape(3, len(observed), len(self._branches), 2)
        phasors = nodes[..., : self._voltages + len(self._metered)].copy()
        for at, (branch, end) in enumerate(zip(self._metered.tolist(), self._metered_end, strict=True)):
            admittance_pu = coupling.branch(branch).admittance_pu[:, end]
            phasors[..., self._voltages + at] = np.einsum("sre,rte->st", admittance_pu, ends[:, :, at])
        for at, each in enumerate(self._line_sides, len(self._metered)):
            volts = np.einsum("sre,rte->st", coupling.branch(each.branch).terminals[:, each.end], ends[:, :, at])
            volts[1] = each.read(system, volts[1], ends[1, :, at], time_s)
            phasors[..., each.channel] = volts
        return phasors


class _LineSide:
    """A voltage transformer between a breaker and its line."""

    def __init__(self, grid: Grid, channel: int, traits: Installation, branch: int, nominal_hz: float) -> None:
        self.channel, self._traits, self.branch = channel, traits, branch
        self.end = branch_ends(grid, branch, traits.bus)[0]
        self._beat_rad_s = 2 * math.pi * (traits.ring_hz - nominal_hz)
        self._last_live = 0.0, 0j  # when, and the voltage then

    def read(self, system: PowerSystem, live: Complexes, ends: Complexes, time_s: Floats) -> Complexes:
        """The positive sequence. It is `live` (steps,) while either of its `ends` (steps, 2) feeds the line."""
        if system.closed[self.branch].any():
            self._last_live = float(time_s[-1]), complex(live[-1])
            return live
        induced = self._traits.residual * ends[:, self.end]
        if not self._traits.ring_s:
            return induced
        opened_s, trapped = self._last_live
        rate = complex(-1 / self._traits.ring_s, self._beat_rad_s)
        return np.asarray(induced + (1 - self._traits.residual) * trapped * np.exp(rate * (time_s - opened_s)))
