"""Which phase each voltage calls A, from its angle against its neighbours' and the model's.

A model that is out of date is wrong by tens of degrees across a large grid, but by little between neighbours. So only
neighbours are compared, and what they show is passed on from the largest group that agrees.
"""

from collections import Counter

import numpy as np
from scipy.sparse import csgraph, csr_array

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid import Grid
from detector.grid.topology import components, islands
from detector.measurements.phasing.wiring import RENAMINGS_DEG, UNKNOWN, is_among

ALIKE_DEG = 15.0  # half of the least shift that a transformer makes
STALE_DEG = 45.0  # neighbours this far from the model's angles are still taken to name their phases alike
RENAMED_DEG = 20.0  # of 120° or 180°. It leaves out the 150° of a Dyn5 transformer
SHIFTED_DEG = 6.0  # of a delta-star shift. A load would have to turn the transformer by 24°, twice what full load does
SHIFTS_DEG = (30, 150, 210, 330)
_LEAST_PU = 1e-6  # a jumper's length, as a path of none is no path


def turn_near(angle_deg: Floats, turns_deg: tuple[int, ...], within_deg: float) -> Ints:
    """The one of `turns_deg` that each angle is near, or `UNKNOWN`."""
    near = np.abs((angle_deg[:, None] - turns_deg + 180) % 360 - 180) < within_deg
    return np.where(near.any(axis=1), np.array(turns_deg)[near.argmax(axis=1)], UNKNOWN)


class Naming:
    def __init__(self, grid: Grid, buses: Ints) -> None:
        """`buses` are the positions of the voltages."""
        self._grid, self._buses, island = grid, buses, islands(grid)[buses]
        self._islands = [np.flatnonzero(island == label) for label in np.unique(island)]
        self._present = np.zeros(len(buses), np.bool_)
        self._pairs = np.zeros((0, 2), np.int64)
        self._across = np.zeros(0, np.bool_)  # the pairs that are at the two sides of one transformer

    def neighbours(self, present: Bools) -> Ints:
        """(pairs, 2), each both ways round. Every bus belongs to its nearest voltage, and neighbours' buses adjoin."""
        if not np.array_equal(present, self._present):
            self._present = present
            self._pair_up(np.flatnonzero(present))
        return self._pairs

    def _pair_up(self, voltages: Ints) -> None:
        branches, size = self._grid.branches, len(self._grid.buses)
        ends, closed = branches.ends[branches.in_service], branches.in_service
        graph = csr_array((np.abs(branches.impedance_pu[closed]) + _LEAST_PU, ends.T.astype(np.int32)), (size, size))
        buses, first = np.unique(self._buses[voltages], return_index=True)
        owner = np.full(size, -1)
        owner[buses] = voltages[first]
        if len(buses):
            nearest = csgraph.dijkstra(graph, False, buses, return_predecessors=True, min_only=True)[2]
            owner = np.where(nearest >= 0, owner[nearest.clip(0)], -1)
        across = branches.is_transformer[closed] & np.isin(ends, buses).all(axis=1)
        sharing = np.column_stack([voltages, owner[self._buses[voltages]], np.zeros_like(voltages)])
        rows = np.vstack([np.column_stack([owner[ends], across]), sharing])
        rows = np.unique(np.vstack([rows, rows[:, [1, 0, 2]]]), axis=0)
        rows = rows[rows[:, 0] != rows[:, 1]]
        self._pairs, self._across = rows[:, :2], rows[:, 2] == 1

    def turns_deg(self, volts: Complexes, voting: Bools) -> Ints:
        """By how much each leads the naming of most of those `voting` in its island. `volts` has NaN for the absent."""
        present = np.isfinite(volts)
        pairs = self.neighbours(present)
        off_rad = np.angle(volts) - np.angle(self._grid.buses.voltage_pu[self._buses])
        apart_deg = (np.degrees(off_rad[pairs[:, 0]] - off_rad[pairs[:, 1]]) + 180) % 360 - 180
        alike = np.abs(apart_deg) < ALIKE_DEG
        turn_deg = np.where(present, 0, UNKNOWN)
        if not alike.all():
            turn_deg = self._passed_on(components(len(volts), pairs[alike]), apart_deg)
        for own in self._islands:
            turn_deg[own] = _from_commonest(turn_deg[own], voting[own])
        return turn_deg

    def _passed_on(self, group: Ints, apart_deg: Floats) -> Ints:
        """The turns against each island's largest group."""
        sizes, (near, far) = np.bincount(group, self._present)[group], self._pairs.T
        turn_deg = np.full(len(group), UNKNOWN)
        for own in self._islands:
            turn_deg[self._present & (group == group[own[sizes[own].argmax()]])] = 0
        before = np.full(len(group), UNKNOWN)
        while not np.array_equal(turn_deg, before):
            before = turn_deg.copy()
            border = np.flatnonzero((turn_deg[near] == UNKNOWN) & (turn_deg[far] != UNKNOWN))
            for label in np.unique(group[near[border]]).tolist():
                own = border[group[near[border]] == label]
                turn_deg[group == label] = _agreed(apart_deg[own], turn_deg[far[own]], self._across[own])
        return turn_deg


def _agreed(apart_deg: Floats, theirs_deg: Ints, across: Bools) -> int:
    """The turn that most of a group's neighbours give it. A shift counts only if it is seen across its transformer."""
    shifts_deg = turn_near(apart_deg[across], SHIFTS_DEG, SHIFTED_DEG)
    steps_deg = np.where(np.abs(apart_deg) < STALE_DEG, 0, turn_near(apart_deg, RENAMINGS_DEG, RENAMED_DEG))
    if shifts_deg.max(initial=UNKNOWN) != UNKNOWN:
        steps_deg = turn_near(apart_deg, (int(shifts_deg.max()),), ALIKE_DEG)
    votes = np.where(steps_deg == UNKNOWN, UNKNOWN, (steps_deg + theirs_deg) % 360)
    turn_deg, count = Counter(votes.tolist()).most_common(1)[0]
    return int(turn_deg) if 2 * count > len(votes) else UNKNOWN


def _from_commonest(turn_deg: Ints, voting: Bools) -> Ints:
    """All are `UNKNOWN` while those without a turn could still change which is the commonest."""
    known = turn_deg != UNKNOWN
    counts = np.bincount(turn_deg[known & voting], minlength=2)
    second, first = np.sort(counts)[-2:]
    if not first or first < second + np.count_nonzero(~known):
        return np.full(len(turn_deg), UNKNOWN)
    turn_deg = (turn_deg - counts.argmax()) % 360
    return np.where(known & is_among(turn_deg, RENAMINGS_DEG + SHIFTS_DEG), turn_deg, UNKNOWN)
