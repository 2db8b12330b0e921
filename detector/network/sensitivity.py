"""The network as a few channels see it, at one operating point.

A port is a place where a current can be injected. The first ports are the buses. Then each channel has one:

- For a current it is the line's side of the current transformer. Whatever happens inside a branch is a current into
  its two terminals, and a meter at one of them reads the branch's usual current less that injection.
- For a voltage it moves that reading alone, as when the voltage transformer is on a line that has opened.

The last port does nothing, and stands in where a branch has no such voltage.
"""

import copy

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, row_lengths
from detector.measurements.channels import CURRENT_SCALE_PU, Channels, ChannelSet
from detector.network.impedance import ImpedanceModel
from detector.network.regions import NEAR_BUSES
from detector.network.state import Belief
from detector.parameters import Corrections, Machines, ModelUncertainty, Tracking


class Sensitivity:
    """`transfer_impedance[p]` is ΔV/V and ΔI at the channels for a unit current into port p."""

    def __init__(self, belief: Belief, channels: Channels, seen: ChannelSet, angles_rad: Floats) -> None:
        """`angles_rad` are those of the voltages, which give the turn from the model's angles to the channels'."""
        network, index, count = belief.model, seen.index, seen.voltages
        self.channels, self.sensor_buses, self.status_doubt = seen, channels.bus[index], belief.status_doubt
        self.volts = network.voltage_pu
        self.currents = belief.currents.copy()
        self.current_sigma_pu = belief.current_sigma_pu.copy()
        apart = (
            np.exp(1j * angles_rad)
            * np.abs(self.volts[self.sensor_buses[:count]])
            / self.volts[self.sensor_buses[:count]]
        )
        turn = apart[np.abs(apart[:, None] - apart).sum(axis=1).argmin()]
        gains = np.where(channels.is_current[index], belief.gains[index] * turn, 1 / self.volts[self.sensor_buses])
        self.channel_sigma = np.full(len(index), ModelUncertainty.channel_sigma)
        self.channel_sigma[count:][belief.outliers[index[count:]]] = ModelUncertainty.outlier_sigma
        self._take_meters(network, channels, gains)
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
        self._set_network(network, np.vstack([at_buses, own_ports, np.zeros(len(index))]))

    def _take_meters(self, network: ImpedanceModel, channels: Channels, gains: Complexes) -> None:
        """A measured current replaces the model's, unless it is nothing: then the line is open, or the meter dead."""
        seen, count = self.channels, self.channels.voltages
        branch, end = channels.branch[seen.index[count:]], channels.end[seen.index[count:]]
        measured = (seen.standing / gains)[count:] / CURRENT_SCALE_PU
        closed, idle = network.in_service[branch], np.abs(measured) < Tracking.idle_current_pu
        self.channel_sigma[count:][closed & idle] = ModelUncertainty.outlier_sigma
        self.status_doubt = self.status_doubt.copy()
        self.status_doubt[branch[idle]] = closed[idle] * (1 - Tracking.dead_meter_share / Tracking.open_share)
        self.status_doubt[branch[closed & ~idle]] = 0.0
        branch, end, measured = (each[closed & ~idle] for each in (branch, end, measured))
        direction = network.series_direction[branch]
        shift = (measured - self.currents[branch, end]) / direction[np.arange(len(branch)), end]
        self.currents[branch] += shift[:, None] * direction
        self.current_sigma_pu[branch] = Tracking.instrument_sigma * np.abs(measured) + Tracking.idle_current_pu

    def _find_ports(self, network: ImpedanceModel, channels: Channels) -> None:
        seen, ends, size = self.channels, network.grid.branches.ends, len(self.volts)
        currents = seen.index[seen.voltages :]
        self.terminals = ends.copy()  # (branches, 2): the port at each end
        self.terminals[channels.branch[currents], channels.end[currents]] = size + np.arange(seen.voltages, len(seen))
        # (branches, 2): the port of a voltage that may be on the branch's side of that end's breaker, and the chance
        self.line_side_ports, self.line_side_chance = np.full(ends.shape, size + len(seen)), np.zeros(ends.shape)
        for at, voltage in enumerate(seen.index[: seen.voltages].tolist()):
            for branch, chance in channels.line_side_chances(voltage).items():
                end = int(ends[branch, 1] == self.sensor_buses[at])
                if chance > self.line_side_chance[branch, end]:
                    self.line_side_ports[branch, end], self.line_side_chance[branch, end] = size + at, chance
        # The bus that each port's current flows into. For those that have none it is one past the last.
        self.port_bus = np.concatenate([np.arange(size), np.full(seen.voltages, size), channels.bus[currents], [size]])

    def _set_network(self, network: ImpedanceModel, rows: Complexes) -> None:
        self.network, self.transfer_impedance, self.at_buses = network, rows, rows[: len(self.volts)]
        # The admittance that a machine's errors are shares of. One that looks small beside the grid around it is the
        # likeliest to be larger than it looks.
        hidden = Corrections.hidden_machine * network.stiffness_odds / network.own_impedance_pu
        self.machine_scale_pu = network.machine_pu + hidden
        self.near_patterns = self.across(self.near_branches)
        self.norm, self.near_norm = row_lengths(self.at_buses), row_lengths(self.near_patterns)

    def across(self, branches: Ints) -> Complexes:
        """(branches, channels): the pattern of a unit current through each."""
        ports, rows = self.terminals[branches], self.transfer_impedance
        return np.asarray(rows[ports[:, 0]] * self.network.series_direction[branches, :1] - rows[ports[:, 1]])

    def with_stiff_machine(self, bus: int) -> "Sensitivity":
        other, network = copy.copy(self), self.network
        held = network.rows(np.array([bus]))[0] * (Machines.stiff_share / network.own_impedance_pu[bus])
        rows = self.transfer_impedance - np.outer(np.append(held, 0)[self.port_bus], self.transfer_impedance[bus])
        other._set_network(network.with_stiff_machine(bus), rows)
        return other

    def with_open(self, branch: int) -> "Sensitivity":
        """As it would be if that branch had been open all along. Others may then carry what it was thought to."""
        network, ends = self.network.switched(branch, False), self.network.grid.branches.ends[branch]
        across = np.append(network.rows(ends), np.zeros((2, 1)), axis=1)[:, self.port_bus]
        diverted = (network.grid.branches.admittance_pu[branch] @ across).T
        shifted = network.end_currents(network.columns(ends) @ self.currents[branch])[:, 0]
        other = self.with_wider_currents(np.abs(shifted) * (self.terminals == network.grid.branches.ends).all(axis=1))
        other.status_doubt = np.where(np.arange(len(shifted)) == branch, 0.0, self.status_doubt)
        other._set_network(
            network, self.transfer_impedance + diverted @ self.transfer_impedance[self.terminals[branch]]
        )
        return other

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
        return np.ascontiguousarray(self.network.solve(injected[:-1]).T).reshape(*ports.shape[:-1], -1)

    def largest(self, currents: Complexes) -> Complexes:
        """(k, channels): the patterns of those of the buses' currents that the channels see most."""
        (kept,), (currents,) = strongest(currents[None], self.norm)
        return np.asarray(self.at_buses[kept] * currents[:, None])

    def stiffness_effect(self, response: Complexes) -> Floats:
        """(buses,): how much the channels would see of it if the machine there held its voltage against `response`."""
        return np.asarray(np.abs(response / self.network.own_impedance_pu) * self.norm)


def strongest(currents: Complexes, norm: Floats) -> tuple[Ints, Complexes]:
    """In each row, the positions of the currents that are seen most, and those currents, or 0 for faint ones."""
    effect, every = np.abs(currents) * norm, np.arange(len(currents))[:, None]
    strong = effect > ModelUncertainty.least_source * effect.max(axis=1, keepdims=True, initial=0.0)
    count = min(ModelUncertainty.sources, int(strong.sum(axis=1).max()))
    kept = np.argpartition(-effect, count - 1)[:, :count] if count else np.zeros((len(currents), 0), np.int64)
    return kept, currents[every, kept] * strong[every, kept]
