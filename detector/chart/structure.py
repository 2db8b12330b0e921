"""What the chart needs to know of the grid, prepared once and shared between charts."""

from itertools import combinations as pairs_of

import numpy as np

from detector.arrays import Bools, Ints
from detector.errors import ModelError
from detector.grid import BusKind, Grid, islands
from detector.grid.topology import Topology, impedance_graph, nearest_sensor
from detector.sparse import Pattern


class JacobianStructure:
    """All that switching leaves unchanged. Buses go by their rank in the elimination order.

    The scenarios are every branch alone, in the model's order, and then the combinations.
    """

    def __init__(
        self, grid: Grid, sensor_buses: Ints, combinations: tuple[tuple[int, ...], ...] = (), free: Bools | None = None
    ) -> None:
        """The `free` buses have no equation."""
        if not len(sensor_buses):
            raise ModelError("the chart needs at least one voltage sensor")
        self.grid = grid
        self.sensor_buses = np.asarray(sensor_buses, np.int64)
        self.groups = _distinct_groups(combinations, len(grid.branches))
        self.scenarios = [(branch,) for branch in range(len(grid.branches))] + self.groups

        ends = grid.branches.ends
        # A combination needs the inverse between all of its ends.
        padding = [pair for group in self.groups for pair in pairs_of(ends[list(group)].ravel(), 2)]
        edges = np.vstack([ends, np.array(padding, np.int64).reshape(-1, 2)])
        self.pattern = Pattern(len(grid.buses), edges, last=grid.buses.kind == BusKind.SLACK)
        rank = self.pattern.rank
        self.free = np.zeros(len(rank))  # by rank
        self.free[rank] = 0.0 if free is None else free
        self.sensor_ranks = rank[self.sensor_buses].astype(np.uint32)

        # Each branch runs from its lower rank to its higher, so that its block lies below the diagonal.
        turned = (rank[ends[:, 0]] > rank[ends[:, 1]])[:, None]
        self.ends = np.where(turned, ends[:, ::-1], ends)
        low, high = rank[self.ends].T
        self.slots = np.column_stack([low, high, self.pattern.slot(low, high)]).astype(np.uint32)
        mutual = grid.branches.admittance_pu[:, [0, 1], [1, 0]]
        volts = grid.buses.voltage_pu[self.ends]
        # V_m conj(Y_mn V_n) from each end m, at the model's operating point.
        self.transfer_pu = volts * np.conj(np.where(turned, mutual[:, ::-1], mutual) * volts[:, ::-1])


class JacobianTerms:
    """What the branches in service put into J(θ), and the scenarios that they allow."""

    def __init__(self, structure: JacobianStructure, topology: Topology, allowed: Bools | None = None) -> None:
        """`allowed` are the branches that may be watched: by default, the meshed ones."""
        grid = topology.grid
        label = topology.island
        self.structure = structure
        self.in_service = topology.in_service
        self.sensor_island = label[structure.sensor_buses].astype(np.uint32)
        self.island_count = int(label.max()) + 1

        # An island's reference is its last bus in the elimination order: the model's slack, where it has one.
        references = np.zeros(self.island_count, np.int64)
        np.maximum.at(references, label, structure.pattern.rank)
        self.has_equation = 1.0 - structure.free
        self.has_equation[references] = 0.0

        closed = topology.in_service & (structure.ends[:, 0] != structure.ends[:, 1])
        self.transfer_pu = structure.transfer_pu * closed[:, None] * self.has_equation[structure.slots[:, :2]]
        self.carrier = nearest_sensor(impedance_graph(grid), structure.sensor_buses)[structure.ends].astype(np.uint32)
        seen = np.isin(label[structure.ends[:, 0]], self.sensor_island)
        singles = (
            closed
            & seen
            & (~topology.radial_tree.radial if allowed is None else allowed)
            & ~grid.branches.is_equivalent
        )
        groups = [singles[list(group)].all() and _holds_together(grid, group, label) for group in structure.groups]
        self.watched: Bools = np.concatenate([singles, np.array(groups, bool)])


def _distinct_groups(combinations: tuple[tuple[int, ...], ...], branches: int) -> list[tuple[int, ...]]:
    for group in combinations:
        if not all(0 <= branch < branches for branch in group):
            raise ModelError(f"combination {group} names a branch that is not among the model's {branches}")
    distinct = {frozenset(group): tuple(dict.fromkeys(group)) for group in combinations}
    return [group for group in distinct.values() if len(group) > 1]


def _holds_together(grid: Grid, group: tuple[int, ...], label: Ints) -> bool:
    remaining = grid.branches.in_service.copy()
    remaining[list(group)] = False
    return bool(islands(grid.with_service(remaining)).max() == label.max())
