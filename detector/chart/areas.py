"""The chart of a very large grid, an area at a time.

The cost of factorising J grows faster than the grid, and doubles once the factors outgrow the processor's cache. So
each area has a chart of its own, with a margin of its neighbours' buses. A bus that has lost a branch at the cut has no
equation, and its angle is free. Each line is watched in the one area that has its from bus.
"""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from detector.arrays import Bools, Complexes, Ints
from detector.chart.chart import Chart
from detector.chart.structure import JacobianStructure, JacobianTerms
from detector.grid.model import Grid, within
from detector.grid.topology import Topology, impedance_graph
from detector.parameters.watching import Watching
from detector.settings import Settings

WHOLE_BUSES = 10_000  # the factors of a larger grid outgrow the processor's cache, so it is cut into areas
AREA_BUSES = 1000  # the mean size of an area
MARGIN_BRANCHES = 2  # how far an area reaches into its neighbours


class _Area(Chart):
    """It takes and gives the whole model's branches. Its threshold is that of the whole fleet."""

    def __init__(
        self,
        whole: Topology,
        sensor_buses: Ints,
        settings: Settings,
        rate_hz: float,
        watching: Watching,
        core: Bools,
        inside: Bools,
    ) -> None:
        grid = whole.grid
        place = np.cumsum(inside) - 1
        ends_inside = inside[grid.branches.ends]
        self._branches = np.flatnonzero(ends_inside.all(axis=1))
        self.sensors = np.flatnonzero(inside[sensor_buses])
        self._at_home = core[grid.branches.from_bus[self._branches]]
        self._settings = settings
        self._watching = watching
        self._pmus = len(sensor_buses)
        free = np.isin(np.flatnonzero(inside), grid.branches.ends[ends_inside.sum(axis=1) == 1])
        self._structure = JacobianStructure(within(grid, inside), place[sensor_buses[self.sensors]], free=free)
        self._first_terms = self._terms_for(whole)
        self.scenarios = [(each,) for each in self._branches.tolist()]
        self._start(rate_hz)

    def follow(self, topology: Topology) -> None:
        """Most switchings are elsewhere."""
        at = self._branches
        watched = self._at_home & topology.in_service[at] & ~topology.radial_tree.radial[at]
        if (topology.in_service[at] == self._terms.in_service).all() and (watched == self._terms.watched).all():
            self.reset()
        else:
            super().follow(topology)

    def _terms_for(self, topology: Topology) -> JacobianTerms:
        own = Topology(self._structure.grid.with_service(topology.in_service[self._branches]))
        return JacobianTerms(self._structure, own, self._at_home & ~topology.radial_tree.radial[self._branches])


class AreaCharts:
    """Used as one `Chart` is. The area with the largest sum speaks for all."""

    is_large = True

    def __init__(self, grid: Grid, sensor_buses: Ints, settings: Settings, rate_hz: float, watching: Watching) -> None:
        whole = Topology(grid)
        self._areas = [
            _Area(whole, sensor_buses, settings, rate_hz, watching, *each) for each in _cut(grid, sensor_buses)
        ]

    def fresh(self, rate_hz: float) -> "AreaCharts":
        charts = copy.copy(self)
        charts._areas = [area.fresh(rate_hz) for area in self._areas]
        return charts

    @property
    def _leader(self) -> Chart:
        return max(self._areas, key=lambda area: area.statistic)

    @property
    def statistic(self) -> float:
        return self._leader.statistic

    @property
    def threshold(self) -> float:
        return self._areas[0].threshold

    @property
    def ready(self) -> bool:
        return any(area.ready for area in self._areas)

    @property
    def onset_s(self) -> float:
        return self._leader.onset_s

    def ranking(self, count: int = 3) -> list[tuple[tuple[int, ...], float]]:
        return self._leader.ranking(count)

    def update(self, time_s: float, volts: Complexes, learn: bool = True) -> bool:
        self.measure(time_s, volts)
        return self.accumulate(learn)

    def measure(self, time_s: float, volts: Complexes) -> None:
        for area in self._areas:
            area.measure(time_s, volts[area.sensors])

    def accumulate(self, learn: bool = True) -> bool:
        crossed = [area.accumulate(learn) for area in self._areas]
        return any(crossed)

    def reset(self) -> None:
        for area in self._areas:
            area.reset()

    def follow(self, topology: Topology) -> None:
        for area in self._areas:
            area.follow(topology)


def chart_for(
    grid: Grid, sensor_buses: Ints, settings: Settings, rate_hz: float, watching: Watching
) -> Chart | AreaCharts:
    """A combination may span areas, so with any the grid stays whole."""
    in_areas = len(grid.buses) > WHOLE_BUSES and not settings.combinations
    return (AreaCharts if in_areas else Chart)(grid, sensor_buses, settings, rate_hz, watching)


def _cut(grid: Grid, sensor_buses: Ints) -> Iterator[tuple[Bools, Bools]]:
    """Each area's own buses, and those with its margin. Each bus goes with the nearest of some random sensors."""
    graph = impedance_graph(grid.with_service(np.ones(len(grid.branches), np.bool_)))
    count = len(grid.buses) // AREA_BUSES + 1
    centres = np.random.default_rng(0).permutation(np.unique(sensor_buses))[:count]
    home = csgraph.dijkstra(graph, indices=centres, unweighted=True, min_only=True, return_predecessors=True)[2]
    for label in np.unique(home[sensor_buses]):  # islands with no centre make one more
        core = inside = home == label
        for _ in range(MARGIN_BRANCHES):
            inside = inside | (graph @ inside > 0)
        yield core, inside
