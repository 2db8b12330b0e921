"""Overlapping groups of neighbouring sensors, so that nothing done on every frame is dense in the grid's size."""

import heapq
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from detector.arrays import Complexes, Ints
from detector.grid.topology import impedance_graph, nearest_sensor
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.network.impedance import ImpedanceModel

REGION_SENSORS = 24  # in a region of the trigger, whose work on each frame grows with their square
AREA_CHANNELS = 144  # in one search of the standing readings. A larger fleet is searched an area at a time
NEAR_BUSES = 1200  # a step's cause is sought among so many, those that the sensors see best
LARGE_BUSES = 5000  # a larger model takes seconds to fit, so it is reduced, or else its state is not tracked


class Regions:
    """Each bus and branch belongs to one region, which watches for the step that it would cause.

    An island with up to twice `REGION_SENSORS` is one region. Otherwise the half that are nearest to a region's centre
    need no other.
    """

    def __init__(self, network: ImpedanceModel, channels: Channels) -> None:
        sensor_buses = channels.bus
        graph = impedance_graph(network.grid)
        self.home = np.full(len(sensor_buses), -1)
        groups: list[Ints] = []
        search = _Search(graph, sensor_buses)
        for sensor in range(len(sensor_buses)):
            if self.home[sensor] >= 0:
                continue
            members = core = search.nearest(sensor, 2 * REGION_SENSORS + 1)
            if len(members) > 2 * REGION_SENSORS:
                members = members[:REGION_SENSORS]
                core = members[: REGION_SENSORS // 2]
            self.home[core[self.home[core] < 0]] = len(groups)
            groups.append(np.sort(members))
        self._channels = channels
        self.sizes = np.array([len(group) for group in groups])
        self.members = np.zeros((len(groups), self.sizes.max()), np.int64)
        for row, group in zip(self.members, groups, strict=True):
            row[: len(group)] = group

        bus_region = np.append(self.home, -1)[nearest_sensor(graph, sensor_buses)]
        self.starts, self.patterns = self._patterns(network, channels, bus_region)

    def __len__(self) -> int:
        return len(self.sizes)

    def sensors(self, region: int) -> Ints:
        return self.members[region, : self.sizes[region]]

    def patterns_at(self, region: int, directions: Complexes) -> Complexes:
        """A region's patterns, with each current turned to where its own bus's voltage points now."""
        members = self.sensors(region)
        channels = self._channels
        patterns: Complexes = self.patterns[self.starts[region] : self.starts[region + 1], : len(members)]
        if members[-1] < channels.voltages:
            return patterns
        own = channels.own_voltage[members]
        return patterns * np.where(channels.is_current[members], directions[own] * (own >= 0), 1)

    @cached_property
    def last_places(self) -> tuple[Ints, Ints]:
        """For each sensor, the last region that it is in, and its place there."""
        region, place = np.nonzero(np.arange(self.members.shape[1]) < self.sizes[:, None])
        last = len(region) - 1 - np.unique(self.members[region, place][::-1], return_index=True)[1]
        return region[last], place[last]

    def _patterns(self, network: ImpedanceModel, channels: Channels, bus_region: Ints) -> tuple[Ints, Complexes]:
        """ΔV/V and ΔI at the region's channels for a current along each branch, and into each bus.

        ΔI is relative to the angle of its own bus.
        """
        every_bus = np.arange(len(bus_region))
        ports = np.vstack([network.grid.branches.ends, np.column_stack([every_bus, every_bus])])
        currents = np.vstack([network.series_direction, np.tile([1.0, 0.0], (len(every_bus), 1))])
        region = bus_region[ports[:, 0]]
        order = np.argsort(region, kind="stable")[np.count_nonzero(region < 0) :]
        members = self.members[region[order]]
        ports = ports[order, None, :]
        currents = currents[order, None, :]
        patterns = np.zeros(members.shape, np.complex128)
        for end in range(1 + channels.is_current.any()):
            impedance = network.entries(channels.buses[members, end, None], ports)
            patterns += channels.weights[members, end] * (impedance * currents).sum(axis=2)
        own_meter = channels.branch[members] == order[:, None]
        through = np.take_along_axis(currents[:, 0], channels.end[members], axis=1)
        patterns -= own_meter * through * CURRENT_SCALE_PU
        volts = network.voltage_pu[channels.bus[members]]
        patterns *= np.where(channels.is_current[members], np.abs(volts), 1) / volts
        return np.searchsorted(region[order], np.arange(len(self) + 1)), patterns


def areas(channels: Channels) -> list[Ints]:
    """Groups of neighbouring channels that cover them all, each small enough to track. None on too large a grid."""
    return [] if len(channels.grid.buses) > LARGE_BUSES else neighbourhoods(channels)


def area_of(channels: Channels, groups: list[Ints], branch: int) -> int:
    """Which of the `areas` has most of a branch's own meters, and of the channels nearest to its ends."""
    if len(groups) == 1:
        return 0
    nearest = nearest_sensor(impedance_graph(channels.grid), channels.bus)[channels.grid.branches.ends[branch]]
    own = np.append(nearest, np.flatnonzero(channels.branch == branch))
    return int(np.argmax([np.isin(own, each).sum() for each in groups]))


def neighbourhoods(channels: Channels) -> list[Ints]:
    """`areas`, on a grid of any size."""
    search = _Search(impedance_graph(channels.grid), channels.bus)
    left = np.ones(len(channels), np.bool_)
    found = []
    while left.any():
        found.append(np.sort(search.nearest(int(left.argmax()), AREA_CHANNELS)))
        left[found[-1]] = False
    return found


class _Search:
    """Dijkstra's search, which stops early. scipy's takes time for every bus of the grid, however few it reaches."""

    def __init__(self, graph: sparse.csr_array, sensor_buses: Ints) -> None:
        links = list(zip(graph.indices.tolist(), graph.data.tolist(), strict=True))
        self._links = [links[first:last] for first, last in pairwise(graph.indptr.tolist())]
        self._buses: list[int] = sensor_buses.tolist()
        self._sensors: dict[int, list[int]] = {}
        for sensor, bus in enumerate(self._buses):
            self._sensors.setdefault(bus, []).append(sensor)

    def nearest(self, sensor: int, count: int) -> Ints:
        """The sensor and then others, nearest first, until there are at least `count` or its island has no more."""
        waiting = [(0.0, self._buses[sensor])]
        reached = set[int]()
        found = [sensor]
        while waiting and len(found) < count:
            distance, bus = heapq.heappop(waiting)
            if bus not in reached:
                reached.add(bus)
                found += [other for other in self._sensors.get(bus, ()) if other != sensor]
                for other, length in self._links[bus]:
                    if other not in reached:
                        heapq.heappush(waiting, (distance + length, other))
        return np.array(found)
