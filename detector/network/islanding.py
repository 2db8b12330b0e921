"""What the voltages beyond a radial branch say of it: once it is open they are dead, or slip against the grid."""

import math
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Floats, Ints
from detector.grid.topology import Topology
from detector.measurements.buffer import DEAD, PRESENT, PhasorBuffer
from detector.measurements.channels import Channels, Units
from detector.parameters import Islanding
from detector.parameters.watching import LEAST_FRAMES


class Separation(NamedTuple):
    """Both are (channels,), and say nothing of a channel in the mesh."""

    adrift: Bools  # at a bus that may be cut off, so that its reading is of no use to a fit
    log_odds: Floats  # of the bus being cut off, from its voltage alone. Each bus counts once

    def at(self, index: Ints) -> "Separation":
        return Separation(self.adrift[index], self.log_odds[index])

    def since(self, was_read: Bools, known_cut_off: Bools) -> "Separation":
        """As evidence of a change. A PMU that was already lost, with no open branch to blame, says nothing new."""
        lost = self.log_odds > 0
        log_odds = self.log_odds + math.log(Islanding.newly) * (lost & was_read)
        return Separation(self.adrift, np.where(lost & ~was_read & ~known_cut_off, 0.0, log_odds))

    @classmethod
    def unknown(cls, count: int) -> "Separation":
        return cls(np.zeros(count, np.bool_), np.zeros(count))


def separation(buffer: PhasorBuffer, slots: Ints, channels: Channels, units: Units, topology: Topology) -> Separation:
    """Over these slots. A bus with several voltages is in step if any of them is."""
    buses = channels.bus[: channels.voltages]
    watched = np.flatnonzero(~topology.radial_tree.in_root(buses) | _outside_main_island(topology, buses))
    watched = watched[~buffer.mistimed[watched]]  # the frequency of another time slips too
    found = Separation.unknown(len(channels))
    if not len(watched) or len(slots) < LEAST_FRAMES:
        return found
    moves = np.diff(buffer.of_channels(slots, watched).imag, axis=0)
    least_rad = 2 * math.pi * Islanding.slip_hz / buffer.rate_hz
    read = np.isfinite(moves).sum(axis=0)
    one_way = np.maximum((moves > least_rad).sum(axis=0), (moves < -least_rad).sum(axis=0))
    # A bus that has been dead from the first frame reads noise, which the buffer takes for its usual voltage.
    present = buffer.state[watched] == PRESENT
    live = np.exp(buffer.at(buffer.slot)[watched].real) > buffer.watching.dead_share * units.base[watched]
    dead = ((buffer.state[watched] == DEAD) & (buffer.run[watched] >= len(moves))) | (present & ~live)
    slipping = ~dead & (one_way > Islanding.steady_share * read)
    in_step = live & ~slipping
    long_enough = read >= buffer.frames(Islanding.watched_s)
    odds = np.select(
        [in_step, dead, slipping & long_enough], [Islanding.in_step, Islanding.dead, Islanding.slipping], 1.0
    )
    at = buses[watched]
    found.adrift[:] = np.isin(channels.bus, np.setdiff1d(at[dead | slipping], at[in_step]))
    order = np.lexsort((odds == 1, ~in_step))
    counted = order[np.unique(at[order], return_index=True)[1]]
    found.log_odds[watched[counted]] = np.log(odds[counted])
    return found


def _outside_main_island(topology: Topology, buses: Ints) -> Bools:
    island = topology.island
    return np.asarray(island[buses] != np.bincount(island).argmax())
