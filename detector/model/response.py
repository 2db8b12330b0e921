"""What a current that begins at a port does to an estimate of the step: at once, and through the rotors."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.model.dynamics import Rotors
from detector.network.sensitivity import Sensitivity


@dataclass(frozen=True)
class Response:
    network: Sensitivity
    rotors: Rotors
    swung: Floats  # (rotors, 2 channels): what a unit acceleration of each has added to the estimate

    def unit(self, ports: Ints) -> Complexes:
        """(..., channels + rotors): for a unit current into each port, its step and then its push on each rotor."""
        buses = self.network.port_bus[ports]
        tripped = np.where(ports >= self.network.first_plant_port, buses, -1)
        pushes = self.rotors.pushes[buses] * (tripped[..., None] != self.rotors.buses)
        return np.concatenate([self.network.transfer_impedance[ports], pushes], axis=-1)

    def across(self, branches: Ints) -> Complexes:
        """`unit`, for a current through each branch."""
        ends = self.unit(self.network.terminals[branches])
        return np.asarray(ends[..., 0, :] * self.network.model.series_direction[branches, :1] - ends[..., 1, :])

    def seen(self, units: Complexes) -> Floats:
        """(..., 2 channels): the estimate, from any complex multiple or sum of `unit` rows."""
        count = len(self.network.channels)
        pushes = np.ascontiguousarray(units[..., count:].real).reshape(units.size // units.shape[-1], len(self.swung))
        return np.asarray(reals(units[..., :count]) + (pushes @ self.swung).reshape(*units.shape[:-1], 2 * count))

    def both_ways(self, units: Complexes) -> Floats:
        """(..., 2, 2 channels): `seen` for a real and for an imaginary current."""
        return self.seen(units[..., None, :] * np.array([[1], [1j]]))

    def pattern(self, ports: Ints, currents: Complexes) -> Complexes:
        """(..., channels): ΔV/V and ΔI for currents (..., k) into `ports` (..., k)."""
        return self.seen((currents[..., None, :] @ self.unit(ports))[..., 0, :]).view(np.complex128)
