"""The machines' rotors and the inverters' phase-locked loops, linearised.

Each turns a source by an angle δ, which injects a current into its bus. With ΔV the change in that bus's voltage,

    δ̈ = Re(g ΔV) − k δ.

For a machine that is the swing equation, 2H δ̈ = −ω₀ ΔP. An inverter follows its voltage's angle as a very light
machine would. ΔV depends on every δ through the network, so δ̈ = a − A δ, where a comes from the event's own currents.
"""

import math

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, reals
from detector.network.sensitivity import Sensitivity

MOST_ROTORS = 48  # those that the channels see best. The others keep in step with them
USUAL_NOMINAL_HZ = 55.0  # between the two in use, for a model that does not say which
PLL_RAD_S = 50.0  # an inverter follows its voltage within about two cycles
SLOWEST_RAD_S = 0.01  # stands for the mode in which all turn together, whose frequency is zero


class Rotors:
    """δ(t) is a sum of modes. `shapes` is (modes, 2 channels), and `to_modes` (modes, rotors) shares out a."""

    def __init__(self, network: Sensitivity, frequency_spread: float) -> None:
        model, volts = network.model, network.volts
        drop = model.source_drop_pu * volts / model.voltage_pu
        source = volts + drop
        speeding = math.pi * (model.grid.nominal_hz or USUAL_NOMINAL_HZ) / np.maximum(model.energy_pu_s, 1e-9)
        # The machines of all buses, and then their inverters.
        per_rad = np.concatenate([1j * model.machine_pu * source, -1j * model.infeed_pu * volts])
        gain = np.concatenate([speeding * source.conj() * model.machine_pu, -1j * PLL_RAD_S**2 / volts])
        seen = np.abs(per_rad) * np.tile(network.norm, 2)
        kept = largest_first(seen, MOST_ROTORS)
        kept = kept[seen[kept] > 0]
        self.buses: Ints = kept % len(volts)
        self.is_machine: Bools = kept < len(volts)
        self._gain, self._spread = gain[kept], frequency_spread
        # (buses + 1, rotors): a is the real part of this times a current into each bus. The last row is for none.
        self.pushes: Complexes = np.vstack([model.rows(self.buses).T * self._gain, np.zeros(len(kept))])
        stiffness = -(self.pushes[self.buses].T * per_rad[kept]).real
        stiffness -= np.diag(stiffness.sum(axis=1))  # so that nothing resists a turn of all together
        squares, vectors = np.linalg.eig(stiffness)
        self._rad_s = np.sqrt(np.maximum(squares.real, SLOWEST_RAD_S**2))
        self.to_modes = np.linalg.inv(vectors)
        self.angles = (vectors - seen[kept] @ vectors / (seen[kept].sum() + 1e-300)).T  # (modes, rotors), less the mean
        self.patterns: Floats = reals(network.at_buses[self.buses] * per_rad[kept, None])
        self.shapes = self.angles @ self.patterns

    def courses(self, since_s: Floats) -> Floats:
        """(modes, times): (1 − cos ωt) / ω², after a unit acceleration. It is the mean over the error of each ω."""
        phase = np.outer(self._rad_s, np.maximum(since_s, 0))
        return np.asarray((1 - oscillation(phase, self._spread)) / self._rad_s[:, None] ** 2)

    def accelerations(self, responses: Complexes) -> Floats:
        """(..., rotors): a, from ΔV at every bus."""
        return np.asarray((responses[..., self.buses] * self._gain).real)


def oscillation(phase: Floats, spread: float) -> Floats:
    """The mean of cos ωt, when ω has this relative sigma."""
    return np.asarray(np.cos(phase) * np.exp(-((spread * phase) ** 2) / 2))
