"""The measured currents that show no flow through their lines, and what that says of each line's status."""

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import Channels, Units
from detector.network.state_estimate import StateEstimate
from detector.parameters.instruments import Instruments

CHARGING_ERROR = 0.2  # the most that an open line's charging current is off its model's, as a share
LOAD_CURRENT_PU = 0.02  # more than induction and a meter's errors: 1% of a 200 MVA line
METERED_S = 0.2  # the frames whose mean shows whether a line still carries load


class IdleMeters:
    """Each reads nothing, or just the charging current of a line that is open at its far end.

    `readings` are those of the channels at `index`, per unit. `among` marks the idle ones, and `loaded` those that
    read so much that their line must be closed. `metered` (branches,) marks the lines that have an idle one.
    """

    def __init__(self, channels: Channels, index: Ints, readings: Complexes, instruments: Instruments) -> None:
        is_current = channels.is_current[index]
        branch = channels.branch[index]
        near = channels.end[index]
        every = np.full(len(channels) + 1, np.nan, np.complex128)  # the last is for a current with no voltage
        every[index] = readings
        charging = channels.grid.branches.open_ended_pu[branch, near] * every[channels.own_voltage[index]]
        # Along the charging current the model may be wrong, and across it only the instrument.
        along = instruments.idle_current_pu + CHARGING_ERROR * np.abs(charging)
        across = instruments.idle_current_pu + 2 * instruments.current_sigma * np.abs(charging)
        apart = (readings - charging) * np.exp(-1j * np.angle(charging))
        nothing = np.abs(readings) < instruments.idle_current_pu
        self.among = is_current & (nothing | (np.hypot(apart.real / along, apart.imag / across) < 1))
        most_pu = (1 + CHARGING_ERROR) * np.abs(channels.grid.branches.open_ended_pu[branch, near])
        beyond_pu = np.fmax(np.abs(readings) - most_pu, np.abs(apart.imag) - across)
        self.loaded = is_current & (beyond_pu > LOAD_CURRENT_PU)
        self._branches = branch[self.among]
        self.metered = np.isin(np.arange(len(channels.grid.branches)), self._branches)
        self._nothing = nothing[self.among]
        self._dead_end = np.where(nothing, near, 1 - near)[self.among]
        self._leeway_pu = np.where(nothing, instruments.idle_current_pu, np.sqrt(along * across))[self.among]
        self._buses = channels.bus[index][self.among]
        self._bus_count = len(channels.grid.buses)
        self._currents_pu = np.where(nothing, 0, np.abs(readings))[self.among]

    def charging_pu(self, in_service: Bools) -> Floats:
        """(buses,): the reactive power from those of their lines that this switching has open."""
        return np.bincount(self._buses, self._currents_pu * ~in_service[self._branches], self._bus_count).astype(float)

    def evidence(self, estimate: StateEstimate) -> Floats:
        """(branches,): the log of how much likelier these readings are if each is not as `estimate` has it.

        A closed line may also happen to carry nothing, and a meter that reads nothing may be dead.
        """
        parameters = estimate.model.parameters
        odds = np.zeros(estimate.flow_variances.shape[1])
        at = self._branches
        variance = estimate.flow_variances.sum(axis=0)[at] + self._leeway_pu**2
        flow_pu = np.abs(estimate.currents()[at, self._dead_end])
        by_chance = self._leeway_pu**2 / variance * np.exp(-(flow_pu**2) / variance)
        dead_meters = parameters.instruments.dead_meter_share ** np.bincount(at, minlength=len(odds))[at]
        odds[at] += np.log(np.where(self._nothing, 1, parameters.staleness.energised_share) / (dead_meters + by_chance))
        return np.where(estimate.model.grid.branches.in_service, odds, -odds)


def carries_load(
    buffer: PhasorBuffer,
    channels: Channels,
    units: Units,
    usable: Bools,
    branch: int,
    instruments: Instruments,
) -> bool:
    """Whether a meter on the branch shows load current in the newest frames."""
    meters = np.flatnonzero(channels.branch == branch)
    index = np.union1d(meters, channels.own_voltage[meters].clip(min=0))
    readings = units.standing_readings(buffer, buffer.window(METERED_S), index, usable)
    return bool(IdleMeters(channels, index, readings, instruments).loaded.any())
