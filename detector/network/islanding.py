"""What the voltages beyond a radial branch, or at a circuit's tap, say of it: once it is open they are dead or slip."""

import math
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Floats, Ints
from detector.grid.topology import Topology
from detector.measurements.buffer import DEAD, PRESENT, STEADY_SHARE, PhasorBuffer
from detector.measurements.channels import Channels, Units
from detector.parameters.instruments import Instruments
from detector.parameters.watching import LEAST_FRAMES
from detector.parameters.whole import Parameters

SLIP_HZ = 0.02  # more than a clock drifts by, which is under 300 parts in a million
LOCKED_RAD = math.radians(1.0)  # no island that is adrift stays so near its angle for two cycles of the swing
SLIP_ODDS = 1e5  # that a bus which keeps slipping is cut off, and that one which keeps in step is not


class Separation(NamedTuple):
    """Both are (channels,), and say nothing of a channel that no one switching can cut off."""

    adrift: Bools  # at a bus that may be cut off, so that its reading is of no use to a fit
    log_odds: Floats  # of the bus being cut off, from its voltage alone. Each bus counts once

    def at(self, index: Ints) -> "Separation":
        return Separation(self.adrift[index], self.log_odds[index])

    def without(self, off_bus: Bools) -> "Separation":
        """A voltage on the side of an open line may be in step with its far end, which says nothing of its own bus."""
        return Separation(self.adrift, np.where(off_bus, self.log_odds.clip(min=0), self.log_odds))

    def since(self, was_read: Bools, known_cut_off: Bools, instruments: Instruments) -> "Separation":
        """As evidence of a change. A PMU that was already lost, with no open branch to blame, says nothing new.

        One that was read before says at least as much as a meter that has fallen to nothing.
        """
        lost = self.log_odds > 0
        log_odds = np.where(lost & was_read, self.log_odds.clip(-math.log(instruments.dead_meter_share)), self.log_odds)
        return Separation(self.adrift, np.where(lost & ~was_read & ~known_cut_off, 0.0, log_odds))

    @classmethod
    def unknown(cls, count: int) -> "Separation":
        return cls(np.zeros(count, np.bool_), np.zeros(count))


def separation(
    buffer: PhasorBuffer,
    slots: Ints,
    channels: Channels,
    units: Units,
    topology: Topology,
    parameters: Parameters,
) -> Separation:
    """Over these slots. A bus with several voltages is in step if any of them is."""
    buses = channels.bus[: channels.voltages]
    in_main_island = topology.island[buses] == np.bincount(topology.island).argmax()
    at_tap = channels.equipment.no_breakers[buses] == 1
    watched = np.flatnonzero(at_tap | ~(topology.radial_tree.in_root(buses) & in_main_island))
    watched = watched[~buffer.mistimed[watched]]  # the frequency of another time slips too
    found = Separation.unknown(len(channels))
    if not len(watched) or len(slots) < LEAST_FRAMES:
        return found
    moves = np.diff(buffer.of_channels(slots, watched).imag, axis=0)
    least_rad = 2 * math.pi * SLIP_HZ / buffer.rate_hz
    read = np.isfinite(moves).sum(axis=0)
    one_way = np.maximum((moves > least_rad).sum(axis=0), (moves < -least_rad).sum(axis=0))
    # A bus that has been dead from the first frame reads noise, which the buffer takes for its usual voltage.
    present = buffer.state[watched] == PRESENT
    live = np.exp(buffer.at(buffer.slot)[watched].real) > parameters.watching.dead_share * units.base[watched]
    dead = ((buffer.state[watched] == DEAD) & (buffer.run[watched] >= len(moves))) | (present & ~live)
    slipping = ~dead & (one_way > STEADY_SHARE * read)
    in_step = live & ~slipping
    long_enough = read >= buffer.frames(parameters.staleness.swing_s / 2)  # no swing goes one way for a whole cycle
    odds = np.select(
        [in_step, dead, slipping & long_enough],
        [1 / SLIP_ODDS, 1 / parameters.instruments.dead_pmu_share, SLIP_ODDS],
        1.0,
    )
    at = buses[watched]
    found.adrift[:] = np.isin(channels.bus, np.setdiff1d(at[dead | slipping], at[in_step]))
    order = np.lexsort((odds == 1, ~in_step))
    counted = order[np.unique(at[order], return_index=True)[1]]
    found.log_odds[watched[counted]] = np.log(odds[counted])
    return found


def is_locked(buffer: PhasorBuffer, slots: Ints, voltages: Ints) -> bool:
    """Whether any of these voltages is read in most of the slots, and holds its angle against the grid."""
    angles = buffer.of_channels(slots, voltages).imag
    angles = angles[:, 2 * np.isfinite(angles).sum(axis=0) > len(slots)]
    return bool((np.nanmax(angles, axis=0) - np.nanmin(angles, axis=0) < LOCKED_RAD).any())
