"""Every phasor that is measured, voltage or current, as a row of one linear map from the bus voltages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, median_rows, reals
from detector.errors import ModelError
from detector.grid import Grid
from detector.grid.corrections import UNCORRECTED, Corrections
from detector.grid.equipment import Equipment
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.holes import mean_of_readings
from detector.parameters.whole import SHIPPED, Parameters
from detector.sensors import CurrentSensor, VoltageSensor

CURRENT_SCALE_PU = 0.05  # a typical Thevenin impedance, which makes currents comparable to voltages
FEWEST_CHANNELS = 3  # one is the reference, and with two left a bad one is told from a step
PER_UNIT_BELOW = 2.0  # a voltage this small is per unit, not volts
LIVE_PU = 0.5  # and a smaller one is a dead bus, which shows no unit
ROTATION_VARIANCE = 1e-2  # rad²: of a turn of all angles together, so wide that the turn is free


class Channels:
    """The voltages, and then the currents. Channel c reads Σ `weights[c]` · V[`buses[c]`] while its branch is closed.

    A current counts as the voltage that it would make across `CURRENT_SCALE_PU`.
    """

    def __init__(
        self,
        grid: Grid,
        voltages: Sequence[VoltageSensor],
        currents: Sequence[CurrentSensor] = (),
        parameters: Parameters = SHIPPED,
        corrections: Corrections = UNCORRECTED,
    ) -> None:
        """The grid's branches already have their `corrections`."""
        if unknown := [sensor for sensor in voltages if sensor.bus not in grid.bus_positions]:
            raise ModelError(f"sensor {unknown[0].name!r} is on bus {unknown[0].bus}, which the model does not have")
        try:
            metered = np.array([grid.find_branch(each.bus, each.to_bus, each.circuit) for each in currents], np.int64)
        except ModelError as error:
            raise ModelError(f"a line current is mapped to no branch: {error}") from error
        self.grid = grid
        self.corrections = corrections
        self.voltages = len(voltages)
        self._line_side_share = parameters.instruments.line_side_share
        self.names = [each.name for each in voltages] + [each.name for each in currents]
        numbers = [each.bus for each in voltages] + [each.bus for each in currents]
        self.bus = np.array([grid.bus_positions[bus] for bus in numbers], np.int64)
        self.equipment = Equipment(grid, self.bus, parameters.rates.no_breakers, corrections)
        self.is_current = np.arange(len(self.bus)) >= self.voltages
        self.three_phase = np.flatnonzero([each.three_phase for each in voltages] + [e.three_phase for e in currents])
        self.is_three_phase = np.isin(np.arange(len(self.bus)), self.three_phase)
        self.branch = np.concatenate([np.full(self.voltages, -1), metered])
        at_to_end = grid.branches.to_bus[metered] == self.bus[self.voltages :]
        self.end: Ints = np.concatenate([np.zeros(self.voltages, np.int64), at_to_end])
        self.buses = np.column_stack([self.bus, self.bus])
        self.buses[self.voltages :] = grid.branches.ends[metered]
        self.weights = np.tile([1.0 + 0j, 0.0], (len(self.bus), 1))
        admittance = grid.branches.admittance_pu[metered, self.end[self.voltages :]]
        self.weights[self.voltages :] = CURRENT_SCALE_PU * admittance

        # A current belongs to the PMU that has the first voltage at its bus.
        first = {bus: at for at, bus in reversed(list(enumerate(self.bus[: self.voltages].tolist())))}
        self.own_voltage = np.array([first.get(bus, -1) for bus in self.bus.tolist()], np.int64)
        self.own_voltage[: self.voltages] = np.arange(self.voltages)
        labels = [each.device or each.name for each in voltages] + self.names[self.voltages :]
        labels = [labels[own if own >= 0 else at] for at, own in enumerate(self.own_voltage.tolist())]
        self.device = np.unique(labels, return_inverse=True)[1].astype(np.int64)
        self.declared = {at: _line_of(grid, each) for at, each in enumerate(voltages) if each.line_to_bus is not None}

    def __len__(self) -> int:
        return len(self.bus)

    def line_side_chances(self, voltage: int) -> dict[int, float]:
        """For each branch at its bus, the chance that a voltage is taken from that branch's side of the breaker."""
        if voltage in self.declared:
            return {self.declared[voltage]: 1.0}
        branches = self._branches_at.get(int(self.bus[voltage]), [])
        ratios = np.exp([self.corrections.line_side.get((voltage, branch), 0.0) for branch in branches])
        weights = ratios * self._line_side_share / max(len(branches), 1)
        return dict(zip(branches, (weights / (weights.sum() + 1 - self._line_side_share)).tolist(), strict=True))

    @cached_property
    def _branches_at(self) -> dict[int, list[int]]:
        found = dict[int, list[int]]()
        for branch, end in np.argwhere(np.isin(self.grid.branches.ends, self.bus[: self.voltages])).tolist():
            found.setdefault(int(self.grid.branches.ends[branch, end]), []).append(branch)
        return found

    def without_zero_fill(self, phasors: Complexes) -> Complexes:
        """A PMU or PDC with nothing to send may send exact zeros in every channel. Those currents become NaN.

        The voltage stays zero, and is reported as that.
        """
        silent = np.bincount(self.device, np.abs(phasors) > 0)[self.device] == 0
        return np.where(
            self.is_current & silent & (phasors[self.own_voltage] == 0) & (self.own_voltage >= 0), np.nan, phasors
        )

    def weights_for(self, index: Ints, in_service: Bools) -> Complexes:
        """(channels, 2): zero for the current in an open branch."""
        return np.asarray(self.weights[index] * (~self.is_current[index] | in_service[self.branch[index]])[:, None])


def _line_of(grid: Grid, sensor: VoltageSensor) -> int:
    assert sensor.line_to_bus is not None
    try:
        return grid.find_branch(sensor.bus, sensor.line_to_bus, sensor.circuit)
    except ModelError as error:
        raise ModelError(f"sensor {sensor.name!r} is on the side of no branch: {error}") from error


class Units:
    """What one per unit is in each channel's readings, which are primary volts and amperes or else per unit.

    Each voltage shows which at its first live reading, and so does a current at the same bus. Where the model has no
    base kV, that reading stands in for it.
    """

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._unknown = np.ones(channels.voltages, np.bool_)
        self.base: Floats = np.full(len(channels), np.nan)  # NaN until it is known
        self._settled = False
        self._rescale()

    def _rescale(self) -> None:
        """The factors that take readings to the buffer, where a voltage keeps its own unit."""
        channels = self._channels
        scale = np.where(channels.is_current, CURRENT_SCALE_PU / self.base, 1.0)
        self.current_scale = scale[channels.voltages :]
        self.unbalance_scale = scale[channels.three_phase]

    def learn(self, volts: Complexes) -> None:
        if self._settled or not (new := self._unknown & (np.abs(volts) > LIVE_PU) & np.isfinite(volts)).any():
            return
        channels = self._channels
        buses = self._channels.grid.buses
        count = self._channels.voltages
        rated = buses.base_kv[channels.bus] * 1e3 / math.sqrt(3)
        at = np.flatnonzero(new)
        size = np.abs(volts[new])
        primary = np.where(rated[at] > 0, rated[at], size / np.abs(buses.voltage_pu[channels.bus[at]]))
        self.base[at] = np.where(size < PER_UNIT_BELOW, 1.0, primary)
        self._unknown &= ~new
        self._settled = not self._unknown.any()
        usual = rated[count:] if np.nanmedian(self.base[:count]) > 1 else np.ones(len(channels) - count)
        own = np.where(channels.own_voltage[count:] < 0, np.nan, self.base[channels.own_voltage[count:]])
        base_volts = np.where(np.isnan(own), np.where(usual > 0, usual, np.nan), own)
        self.base[count:] = np.where(base_volts == 1, 1.0, channels.grid.base_mva * 1e6 / 3 / base_volts)
        self._rescale()

    def standing_readings(self, buffer: PhasorBuffer, slots: Ints, index: Ints, usable: Bools) -> Complexes:
        """The mean of the quiet frames at the channels `index`, per unit. NaN with no readings, or no base yet."""
        mean = mean_of_readings(buffer.of_channels(slots[buffer.ambient(slots)], index))
        is_current = index >= buffer.voltages
        with np.errstate(invalid="ignore"):
            volts = np.exp(np.where(is_current, 0, mean)) / self.base[index]
        return np.where(usable[index], np.where(is_current, mean / CURRENT_SCALE_PU, volts), math.nan)


@dataclass(frozen=True)
class ChannelSet:
    """Some channels, voltages first. A change in them is one of ln V for a voltage, and a plain one for a current."""

    index: Ints
    voltages: int
    standing: Complexes  # 1 for a voltage. For a current, its value before the change

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def rotation(self) -> Floats:
        """(2 channels,): the change that a turn of all phasors by one radian makes."""
        return reals(1j * self.standing)

    def common_angle(self, change: Complexes) -> Floats:
        """(..., 1): the median of the voltages' angles."""
        return median_rows(change.imag[..., : self.voltages])

    def remove_common_angle(self, change: Complexes) -> Complexes:
        return np.asarray(change - 1j * self.common_angle(change) * self.standing)

    def to_linear(self, change: Complexes, turn_rad: Floats | float = 0.0) -> Complexes:
        """ΔV/V and ΔI, which are linear in the injections, after a turn of all phasors."""
        with np.errstate(invalid="ignore"):  # a missing reading stays NaN
            ratios = np.exp(change[..., : self.voltages])
        after = np.concatenate([ratios, (self.standing + change)[..., self.voltages :]], -1)
        return np.asarray(after * np.exp(1j * turn_rad) - self.standing)

    def from_linear(self, linear: Complexes) -> Complexes:
        return np.concatenate([np.log(1 + linear[..., : self.voltages] + 1e-12), linear[..., self.voltages :]], -1)

    def typical(self, squares: Floats) -> Floats:
        """For each channel, the mean over those of its kind."""
        means = np.empty_like(squares)
        for kind in (slice(self.voltages), slice(self.voltages, None)):
            if count := squares[..., kind].shape[-1]:
                means[..., kind] = squares[..., kind].sum(axis=-1, keepdims=True) / count
        return means
