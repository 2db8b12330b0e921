"""What each outage, and a current into each bus, would do to a fleet's voltages and line currents."""

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.network.impedance import ImpedanceModel
from detector.parameters import Planning
from detector.planning.patterns import BLOCK, Openings, Singles, check_size


class Signatures:
    """ΔV/V and ΔI, each in units of its channel's noise.

    `of_lines` is (channels, branches), for each opening. `of_buses` is (channels, buses), for a unit current.
    """

    def __init__(self, channels: Channels, noise_deg: float) -> None:
        grid, self.channels = channels.grid, channels
        check_size(grid, len(channels), noise_deg)
        self.end: Ints = channels.end.astype(np.int64)
        self.network = network = ImpedanceModel(grid)
        self.openings = openings = Openings(network)
        is_current, volts = channels.is_current, network.voltage_pu
        weights = channels.weights_for(np.arange(len(channels)), network.in_service)
        weights[is_current] /= CURRENT_SCALE_PU
        standing = (weights * volts[channels.buses]).sum(axis=1)
        current_noise = Planning.current_noise * np.maximum(np.abs(standing), Planning.full_noise_pu)
        gains = 1 / (np.radians(noise_deg) * np.where(is_current, current_noise, standing))
        self.standing: Complexes = standing * gains
        # A meter reads its branch's usual current, less what is injected on the line's side of it.
        self._own: Floats = -gains.real * (is_current & network.in_service[channels.branch])
        self.of_lines: Singles = np.empty((len(channels), len(grid.branches)), np.complex64)
        self.of_buses: Singles = np.empty((len(channels), len(grid.buses)), np.complex64)
        for first in range(0, len(channels), BLOCK):
            some = np.arange(first, min(first + BLOCK, len(channels)))
            buses, place = np.unique(channels.buses[some], return_inverse=True)
            rows = np.einsum("ce,ceb->cb", weights[some] * gains[some, None], network.rows(buses)[place.reshape(-1, 2)])
            self.of_buses[some] = rows
            self.of_lines[some] = self.through(some, rows, np.arange(len(grid.branches)), openings.injected)

    def through(self, index: Ints, of_buses: Complexes | Singles, branches: Ints, currents: Complexes) -> Complexes:
        """(index, branches): for `currents` (branches, 2) into their terminals. `of_buses` has the rows `index`."""
        channels, ends = self.channels, self.channels.grid.branches.ends[branches]
        found = of_buses[:, ends[:, 0]] * currents[:, 0] + of_buses[:, ends[:, 1]] * currents[:, 1]
        meter, branch = np.nonzero(channels.branch[index, None] == branches)
        found[meter, branch] += self._own[index[meter]] * currents[branch, self.end[index[meter]]]
        return np.asarray(found, np.complex128)
