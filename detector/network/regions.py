"""Overlapping groups of neighbouring sensors, so that nothing done on every frame is dense in the grid's size."""

import heapq
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from detector.arrays import Complexes, Ints
from detector.grid.topology import impedance_graph, nearest_sensor
from detector.network.impedance import ImpedanceModel
from detector.parameters import Partition


class Regions:
    """Each bus and branch belongs to one region, which watches for the step that it would cause."""

    def __init__(self, network: ImpedanceModel, sensor_buses: Ints) -> None:
        graph = impedance_graph(network.grid)
        self.home = np.full(len(sensor_buses), -1)
        groups: list[Ints] = []
        search = _Search(graph, sensor_buses)
        for sensor in range(len(sensor_buses)):
            if self.home[sensor] >= 0:
                continue
            nearest = search.nearest(sensor, Partition.whole_sensors + 1)
            core = nearest if len(nearest) <= Partition.whole_sensors else nearest[: Partition.core_sensors]
            self.home[core[self.home[core] < 0]] = len(groups)
            groups.append(
                np.sort(nearest if len(nearest) <= Partition.whole_sensors else nearest[: Partition.region_sensors])
            )
        self.sizes = np.array([len(group) for group in groups])
        self.members = np.zeros((len(groups), self.sizes.max()), np.int64)
        for row, group in zip(self.members, groups, strict=True):
            row[: len(group)] = group

        bus_region = np.append(self.home, -1)[nearest_sensor(graph, sensor_buses)]
        self.starts, self.patterns = self._patterns(network, sensor_buses, bus_region)

    def __len__(self) -> int:
        return len(self.sizes)

    def sensors(self, region: int) -> Ints:
        return self.members[region, : self.sizes[region]]

    @cached_property
    def last_places(self) -> tuple[Ints, Ints]:
        """For each sensor, the last region that it is in, and its place there."""
        region, place = np.nonzero(np.arange(self.members.shape[1]) < self.sizes[:, None])
        last = len(region) - 1 - np.unique(self.members[region, place][::-1], return_index=True)[1]
        return region[last], place[last]

    def _patterns(self, network: ImpedanceModel, sensor_buses: Ints, bus_region: Ints) -> tuple[Ints, Complexes]:
        """ΔV/V at the region's sensors for a current along each branch, and into each bus."""
        every_bus = np.arange(len(bus_region))
        ports = np.vstack([network.grid.branches.ends, np.column_stack([every_bus, every_bus])])
        currents = np.vstack([network.series_direction, np.tile([1.0, 0.0], (len(every_bus), 1))])
        region = bus_region[ports[:, 0]]
        order = np.argsort(region, kind="stable")[np.count_nonzero(region < 0) :]
        at = sensor_buses[self.members[region[order]]]
        impedance = network.entries(at[:, :, None], ports[order, None, :])
        patterns = (impedance * currents[order, None, :]).sum(axis=2) / network.voltage_pu[at]
        return np.searchsorted(region[order], np.arange(len(self) + 1)), patterns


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
        waiting, reached, found = [(0.0, self._buses[sensor])], set[int](), [sensor]
        while waiting and len(found) < count:
            distance, bus = heapq.heappop(waiting)
            if bus not in reached:
                reached.add(bus)
                found += [other for other in self._sensors.get(bus, ()) if other != sensor]
                for other, length in self._links[bus]:
                    if other not in reached:
                        heapq.heappush(waiting, (distance + length, other))
        return np.array(found)
