"""The network as a few channels see it, at one operating point.

A port is a place where a current can be injected. The first ports are the buses. Then each channel has one:

- For a current it is the line's side of the current transformer. Whatever happens inside a branch is a current into
  its two terminals, and a meter at one of them reads the branch's usual current less that injection.
- For a voltage it moves that reading alone, as when the voltage transformer is on a line that has opened.

Then each plant has one, for a current that its own rotor does not feel, as it has left the grid. The last port does
nothing, and stands in where a branch has no such voltage, or a bus no plant.
"""

import copy

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, row_lengths
from detector.measurements.channels import CURRENT_SCALE_PU, Channels, ChannelSet
from detector.network.impedance import ImpedanceModel
from detector.network.regions import NEAR_BUSES
from detector.network.state import Belief
from detector.parameters import Parameters

SOURCES = 48  # of each kind of error, the largest that are kept


class Sensitivity:
    """`transfer_impedance[p]` is ΔV/V and ΔI at the channels for a unit current into port p."""

    def __init__(
        self, belief: Belief, channels: Channels, seen: ChannelSet, standing: Complexes, parameters: Parameters
    ) -> None:
        """`standing` are the channels' values, whose angles give the turn from the model's angles to theirs."""
        network, index, count = belief.model, seen.index, seen.voltages
        self.channels = seen
        self.sensor_buses = channels.bus[index]
        self.equipment = channels.equipment
        self.status_doubt = belief.status_doubt
        self.altered_pu = belief.altered_pu
        self.volts = network.voltage_pu
        self.currents = belief.currents.copy()
        self.current_sigma_pu = belief.current_sigma_pu.copy()
        angles_rad = standing[:count].imag
        apart = (
            np.exp(1j * angles_rad)
            * np.abs(self.volts[self.sensor_buses[:count]])
            / self.volts[self.sensor_buses[:count]]
        )
        turn = apart[np.abs(apart[:, None] - apart).sum(axis=1).argmin()]
        gains = np.where(channels.is_current[index], belief.gains[index] * turn, 1 / self.volts[self.sensor_buses])
        self.model, self._doubted = network, belief.outliers[index] & channels.is_current[index]
        # From a bus's voltage or a branch's current, per unit, to what each channel reads of it.
        self.gains = gains * np.where(channels.is_current[index], CURRENT_SCALE_PU, 1.0)
        self._take_meters(network, channels, gains, parameters)
        self._find_ports(network, channels)

        buses, place = np.unique(channels.buses[index], return_inverse=True)
        weights = np.zeros((len(buses), len(index)), np.complex128)
        each = channels.weights_for(index, network.in_service) * gains[:, None]
        np.add.at(weights, (place.reshape(-1, 2), np.arange(len(index))[:, None]), each)
        at_buses = np.ascontiguousarray(network.rows(buses).T) @ weights
        own_ports = np.diag(np.where(channels.is_current[index], -CURRENT_SCALE_PU * gains, 1))
        for port in range(count, len(index)):  # two meters at one terminal share its port
            first = self.terminals[channels.branch[index[port]], channels.end[index[port]]] - len(at_buses)
            own_ports[first, port] = own_ports[port, port]
        own_ports[count:] += at_buses[self.sensor_buses[count:]]
        seen_best = row_lengths(at_buses[:, :count] - at_buses[:, :count].mean(axis=1, keepdims=True))
        self.near_buses = np.sort(largest_first(np.hypot(seen_best, row_lengths(at_buses[:, count:])), NEAR_BUSES))
        self.near_branches = np.flatnonzero(
            np.isin(network.grid.branches.ends, self.near_buses, kind="table").any(axis=1)
        )
        self.transfer_impedance = np.vstack([at_buses, own_ports, at_buses[self._plants], np.zeros(len(index))])
        self.at_buses = self.transfer_impedance[: len(at_buses)]
        self.norm, self.near_norm = row_lengths(self.at_buses), row_lengths(self.across(self.near_branches))

    def _take_meters(
        self, network: ImpedanceModel, channels: Channels, gains: Complexes, parameters: Parameters
    ) -> None:
        """A measured current replaces the model's, unless it is nothing: then the line is open, or the meter dead."""
        seen = self.channels
        count = seen.voltages
        instruments = parameters.instruments
        branch, end = channels.branch[seen.index[count:]], channels.end[seen.index[count:]]
        measured = (seen.standing / gains)[count:] / CURRENT_SCALE_PU
        closed, idle = network.in_service[branch], np.abs(measured) < instruments.idle_current_pu
        self.meters = branch, end
        self._doubted[count:] |= closed & idle
        self.status_doubt = self.status_doubt.copy()
        self.status_doubt[branch[idle]] = closed[idle] * (
            1 - instruments.dead_meter_share / parameters.staleness.open_share
        )
        self.status_doubt[branch[closed & ~idle]] = 0.0
        branch, end, measured = (each[closed & ~idle] for each in (branch, end, measured))
        direction = network.series_direction[branch]
        shift = (measured - self.currents[branch, end]) / direction[np.arange(len(branch)), end]
        self.currents[branch] += shift[:, None] * direction
        self.current_sigma_pu[branch] = instruments.current_sigma * np.abs(measured) + instruments.idle_current_pu

    def _find_ports(self, network: ImpedanceModel, channels: Channels) -> None:
        seen, ends, size = self.channels, network.grid.branches.ends, len(self.volts)
        currents = seen.index[seen.voltages :]
        self._plants = np.flatnonzero(network.generation_pu)
        self.first_plant_port = size + len(seen)
        self.idle_port = self.first_plant_port + len(self._plants)
        self.plant_ports = np.full(size, self.idle_port)
        self.plant_ports[self._plants] = np.arange(self.first_plant_port, self.idle_port)
        self.terminals = ends.copy()  # (branches, 2): the port at each end
        self.terminals[channels.branch[currents], channels.end[currents]] = size + np.arange(seen.voltages, len(seen))
        self.metered = (self.terminals != ends).any(axis=1)
        # (branches, 2): the port of a voltage that may be on the branch's side of that end's breaker, and the chance
        self.line_side_ports = np.full(ends.shape, self.idle_port)
        self.line_side_chance = np.zeros(ends.shape)
        for at, voltage in enumerate(seen.index[: seen.voltages].tolist()):
            for branch, chance in channels.line_side_chances(voltage).items():
                end = int(ends[branch, 1] == self.sensor_buses[at])
                if chance > self.line_side_chance[branch, end]:
                    self.line_side_ports[branch, end], self.line_side_chance[branch, end] = size + at, chance
        # The bus that each port's current flows into. For those that have none it is one past the last.
        self.port_bus = np.concatenate(
            [np.arange(size), np.full(seen.voltages, size), channels.bus[currents], self._plants, [size]]
        )

    def across(self, branches: Ints) -> Complexes:
        """(branches, channels): the pattern of a unit current through each."""
        ports, rows = self.terminals[branches], self.transfer_impedance
        return np.asarray(rows[ports[:, 0]] * self.model.series_direction[branches, :1] - rows[ports[:, 1]])

    def gain_sigma(self, usual: float) -> Floats:
        """(channels,): of each one's own step. It is all in doubt for a current whose standing reading does not fit."""
        seen = self.channels
        learned = np.where(np.arange(len(seen)) < seen.voltages, 1.0, self.model.corrections.gain_shares(seen.index))
        return np.where(self._doubted, 1.0, np.minimum(usual * learned, 1.0))

    def with_wider_currents(self, sigma_pu: Floats) -> "Sensitivity":
        other = copy.copy(self)
        other.current_sigma_pu = np.hypot(self.current_sigma_pu, sigma_pu)
        return other

    def pattern(self, ports: Ints, currents: Complexes) -> Complexes:
        """(..., channels): ΔV/V and ΔI for currents (..., k) into `ports` (..., k)."""
        return np.asarray((currents[..., None, :] @ self.transfer_impedance[ports])[..., 0, :])

    def response(self, ports: Ints, currents: Complexes) -> Complexes:
        """(..., buses): ΔV at every bus for the same."""
        count = ports.size // ports.shape[-1]
        injected = np.zeros((len(self.volts) + 1, count), np.complex128)
        where = self.port_bus[ports.reshape(count, -1)], np.arange(count)[:, None]
        np.add.at(injected, where, currents.reshape(count, -1))
        return np.ascontiguousarray(self.model.solve(injected[:-1]).T).reshape(*ports.shape[:-1], -1)

    def largest(self, currents: Complexes) -> Complexes:
        """(k, channels): the patterns of those of the buses' currents that the channels see most."""
        kept = largest_first(np.abs(currents) * self.norm, min(SOURCES, int(np.count_nonzero(currents))))
        return np.asarray(self.at_buses[kept] * currents[kept, None])
