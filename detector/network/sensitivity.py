"""The network as a few sensors see it, at one operating point."""

import copy

import numpy as np

from detector.arrays import Complexes, Floats, Ints, row_lengths
from detector.network.impedance import ImpedanceModel
from detector.parameters import Corrections, Machines, ModelUncertainty, Partition


class Sensitivity:
    """`transfer_impedance[b]` is ΔV/V at the sensors for a unit current into bus b, and `norm[b]` its length."""

    def __init__(self, network: ImpedanceModel, sensor_buses: Ints, impedance: Complexes, volts: Complexes) -> None:
        """`impedance` is Z from every bus to the sensors, (buses, sensors), and `volts` the voltage of every bus."""
        self.sensor_buses, self.volts = sensor_buses, volts
        self.currents = network.end_currents(volts)
        rows = np.multiply(impedance, 1 / volts[sensor_buses], order="C")
        near, most = np.ones(len(rows), np.bool_), Partition.near_buses
        if len(rows) > most:
            near[np.argpartition(-row_lengths(rows - rows.mean(axis=1, keepdims=True)), most)[most:]] = False
        self.near_buses = np.flatnonzero(near)
        self.near_branches = np.flatnonzero(near[network.grid.branches.ends].any(axis=1))
        self._set_network(network, rows)

    def _set_network(self, network: ImpedanceModel, rows: Complexes) -> None:
        self.network, self.transfer_impedance = network, rows
        # The admittance that a machine's errors are shares of. One that looks small beside the grid around it is the
        # likeliest to be larger than it looks.
        hidden = Corrections.hidden_machine * network.stiffness_odds / network.own_impedance_pu
        self.machine_scale_pu = network.machine_pu + hidden
        self.near_patterns = self.across(self.near_branches)
        self.norm, self.near_norm = row_lengths(rows), row_lengths(self.near_patterns)

    def across(self, branches: Ints) -> Complexes:
        """(branches, sensors): the pattern of a unit current through each."""
        ends, rows = self.network.grid.branches.ends[branches], self.transfer_impedance
        return np.asarray(rows[ends[:, 0]] * self.network.series_direction[branches, :1] - rows[ends[:, 1]])

    def with_stiff_machine(self, bus: int) -> "Sensitivity":
        other, network = copy.copy(self), self.network
        held = network.rows(np.array([bus]))[0] * (Machines.stiff_share / network.own_impedance_pu[bus])
        rows = self.transfer_impedance - np.outer(held, self.transfer_impedance[bus])
        other._set_network(network.with_stiff_machine(bus), rows)
        return other

    def response(self, ports: Ints, currents: Complexes) -> Complexes:
        """(..., buses): ΔV at every bus for currents (..., k) into `ports` (..., k)."""
        count = ports.size // ports.shape[-1]
        injected = np.zeros((len(self.volts), count), np.complex128)
        np.add.at(injected, (ports.reshape(count, -1), np.arange(count)[:, None]), currents.reshape(count, -1))
        return np.ascontiguousarray(self.network.solve(injected).T).reshape(*ports.shape[:-1], -1)

    def largest(self, currents: Complexes) -> Complexes:
        """(k, sensors): the patterns of those of the buses' currents that the sensors see most."""
        (kept,), (currents,) = strongest(currents[None], self.norm)
        return np.asarray(self.transfer_impedance[kept] * currents[:, None])

    def stiffness_effect(self, response: Complexes) -> Floats:
        """(buses,): how much the sensors would see of it if the machine there held its voltage against `response`."""
        return np.asarray(np.abs(response / self.network.own_impedance_pu) * self.norm)


def strongest(currents: Complexes, norm: Floats) -> tuple[Ints, Complexes]:
    """In each row, the positions of the currents that the sensors see most, and those currents, or 0 for faint ones."""
    effect, every = np.abs(currents) * norm, np.arange(len(currents))[:, None]
    strong = effect > ModelUncertainty.least_source * effect.max(axis=1, keepdims=True, initial=0.0)
    count = min(ModelUncertainty.sources, int(strong.sum(axis=1).max()))
    kept = np.argpartition(-effect, count - 1)[:, :count] if count else np.zeros((len(currents), 0), np.int64)
    return kept, currents[every, kept] * strong[every, kept]
