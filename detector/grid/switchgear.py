"""Traces each branch to its breakers, in the node-breaker data of any format."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from detector.errors import listing
from detector.grid.model import Grid, Skipped
from detector.grid.naming import MOST_THROUGH, circuit_name, distinct, with_equipment
from detector.grid.topology import components, feeding_buses

SOURCE = "breakers"
Node = Hashable
End = tuple[int, int]  # a branch, and 0 for its from end or 1 for its to end


class Switch(NamedTuple):
    name: str  # empty for a mere wire
    nodes: tuple[Node, Node]
    is_breaker: bool  # a disconnector, a load switch or a wire does not clear a fault
    closed: bool
    place: str = ""  # its substation or voltage level, which tells it from others of its name


@dataclass
class Switchgear:
    """What a model says of it. An end with no node is at a bus of which it says nothing."""

    switches: list[Switch] = field(default_factory=list)
    nodes: dict[End, Node] = field(default_factory=dict)
    devices: dict[int, bool] = field(default_factory=dict)  # the branches that are switches: whether each is a breaker
    line_names: dict[int, str] = field(default_factory=dict)  # by branch: that of the line which it is a section of


def with_switchgear(grid: Grid, gear: Switchgear) -> Grid:
    """Branches that no breaker parts are one piece of equipment."""
    if not gear.nodes:
        return grid
    yard = _Yard(grid, gear)
    doubted = yard.doubted_joints()
    labels = yard.circuit_labels(doubted)
    members = defaultdict(list)
    for branch, label in enumerate(labels):
        members[label].append(branch)
    pieces = [(_name(grid, gear, each), each) for each in members.values() if _is_new(grid, gear, each)]
    doubted_buses = {yard.bus(end) for zone in doubted for end in yard.ends_in[zone]}
    reason = "it joins its branches with no breaker, which may only mean that the data is incomplete"
    skipped = (Skipped(SOURCE, f"bus {grid.buses.number[bus]}", reason) for bus in sorted(doubted_buses))
    has_breakers = np.zeros(len(grid.buses), np.bool_)
    has_breakers[list(yard.parted_buses(labels) - doubted_buses)] = True
    warnings = []
    if split := yard.split_buses():
        warnings.append(f"open switches part the branches of these buses, which are taken whole: {listing(split)}")
    grid = with_equipment(grid, SOURCE, pieces, has_breakers, skipped)
    return replace(grid, end_breakers=dict(yard.end_breakers()), warnings=(*grid.warnings, *warnings))


def _is_new(grid: Grid, gear: Switchgear, branches: list[int]) -> bool:
    """Whether it is more than one branch, one transformer, one known circuit, or the disconnectors of a busbar."""
    if len(branches) == 1 or all(branch in gear.devices for branch in branches):
        return False
    return len({_unit(grid, branch) for branch in branches}) > 1


def _unit(grid: Grid, branch: int) -> Hashable:
    """What the model already has it as a part of: a circuit, a three-winding transformer, or itself."""
    far = int(grid.buses.number[grid.branches.to_bus[branch]])
    return str(grid.branches.equipment[branch]) or (("star", far) if far in grid.stars else ("branch", branch))


def _name(grid: Grid, gear: Switchgear, branches: list[int]) -> str:
    lines = sorted(filter(None, (gear.line_names.get(each) or str(grid.branches.equipment[each]) for each in branches)))
    if lines:
        return Counter(lines).most_common(1)[0][0]
    return circuit_name(grid, branches, unnamed=gear.devices)


def _distinct_names(breakers: list[Switch]) -> list[str]:
    """Every substation may have a CB1."""
    counts = Counter(each.name.casefold() for each in breakers)
    return distinct(
        each.name if counts[each.name.casefold()] == 1 else f"{each.place} {each.name}" for each in breakers
    )


class _Yard:
    """The switchgear as zones: sets of nodes that closed switches join with no breaker between them."""

    def __init__(self, grid: Grid, gear: Switchgear) -> None:
        self._grid, self._gear = grid, gear
        self._in_service: list[bool] = grid.branches.in_service.tolist()
        self._switches = [*gear.switches, *map(self._device, gear.devices)]
        self._zone = self._joined(each for each in self._switches if each.closed and not each.is_breaker)
        self.ends_in: dict[int, list[End]] = defaultdict(list)  # of the lines and transformers, by zone
        for end, node in gear.nodes.items():
            if end[0] not in gear.devices:
                self.ends_in[self._zone[node]].append(end)
        device_ends = ((branch, side) for branch in gear.devices for side in (0, 1))
        self._unbounded = {self._zone[self._node(end)] for end in device_ends if end not in gear.nodes}
        self._breakers: dict[int, list[tuple[str, int]]] = defaultdict(list)  # by zone, each with the zone beyond it
        breakers = [switch for switch in self._switches if switch.is_breaker]
        for breaker, name in zip(breakers, _distinct_names(breakers), strict=True):
            one, other = (self._zone[node] for node in breaker.nodes)
            if one != other:
                self._breakers[one].append((name, other))
                self._breakers[other].append((name, one))

    def bus(self, end: End) -> int:
        return int(self._grid.branches.ends[end])

    def doubted_joints(self) -> set[int]:
        """The zones that join branches, in those circuits whose breakers may merely be left out of the data.

        Such a circuit has a joint too big for a tap; or no sign of a bay; or a joint with no disconnector, and a
        through branch that ends where nothing is known.
        """
        grid, labels = self._grid, self.circuit_labels(set())
        feeding = feeding_buses(grid)
        named = [each for each in self._switches if each.name]
        switched = {self._zone[node] for each in named for node in each.nodes}
        disconnectable = {self._zone[node] for each in named if not each.is_breaker for node in each.nodes}
        crowded, with_bay, with_bare_joint = set(), set(), set()
        for zone, ends in self.ends_in.items():
            label = labels[ends[0][0]]
            if sum(self._in_service[end[0]] and feeding[end[0]] != self.bus(end) for end in ends) > MOST_THROUGH:
                crowded.add(label)
            if zone in (switched if len(ends) == 1 else disconnectable):
                with_bay.add(label)
            elif len(ends) > 1:
                with_bare_joint.add(label)
        is_unknown = ~np.isin(grid.buses.number, list(grid.stars))[grid.branches.ends]
        is_unknown[tuple(np.array(list(self._gear.nodes)).T)] = False
        untraced = {labels[branch] for branch in np.flatnonzero(is_unknown.any(axis=1) & (feeding < 0)).tolist()}
        believed = with_bay - crowded - (with_bare_joint & untraced)
        return {zone for zone, ends in self.ends_in.items() if len(ends) > 1 and labels[ends[0][0]] not in believed}

    def circuit_labels(self, doubted: set[int]) -> list[int]:
        """For each branch, one that it shares with those that trip with it."""
        grid, joints = self._grid, defaultdict[Hashable, list[int]](list)
        for zone, ends in self.ends_in.items():
            if zone not in doubted:
                joints[zone] += [branch for branch, _ in ends]
        for branch, is_breaker in self._gear.devices.items():
            if not is_breaker and self._in_service[branch]:
                joints[self._zone[self._node((branch, 0))]].append(branch)
        for branch in range(len(grid.branches)):
            joints[_unit(grid, branch)].append(branch)
        links = [(each[0], other) for each in joints.values() for other in each]
        return list(components(len(grid.branches), np.array(links, np.int64).reshape(-1, 2)).tolist())

    def parted_buses(self, labels: list[int]) -> set[int]:
        """Those whose branches are all traced, and are not the sections of one circuit."""
        return {
            bus
            for bus, ends in self._ends_at().items()
            if all(end in self._gear.nodes for end in ends)
            and (len(ends) == 1 or len({labels[branch] for branch, _ in ends}) > 1)
        }

    def split_buses(self) -> list[int]:
        """The numbers of those whose branches in service no closed switches join."""
        part, nodes = self._joined(each for each in self._switches if each.closed), self._gear.nodes
        split = (bus for bus, ends in self._ends_at().items() if len({part[nodes[e]] for e in ends if e in nodes}) > 1)
        return sorted(self._grid.buses.number[list(split)].tolist())

    def end_breakers(self) -> Iterator[tuple[tuple[int, int, str], tuple[str, ...]]]:
        """As `Grid.end_breakers`. A breaker that leads only to a reactor or a load is left out, if there is another."""
        for zone, ends in self.ends_in.items():
            if len(ends) == 1 and zone not in self._unbounded and (breakers := self._breakers.get(zone)):
                names = [name for name, beyond in breakers if self._leads_on(zone, beyond)]
                yield self._grid.end_key(ends[0][0], self.bus(ends[0])), tuple(sorted(names or dict(breakers)))

    def _leads_on(self, zone: int, beyond: int) -> bool:
        """Whether another branch can be reached from `beyond`, other than through `zone`."""
        seen, waiting = {zone, beyond}, [beyond]
        while waiting:
            here = waiting.pop()
            if here in self.ends_in or here in self._unbounded:
                return True
            further = {other for _, other in self._breakers[here]} - seen
            seen |= further
            waiting += further
        return False

    def _ends_at(self) -> dict[int, list[End]]:
        """Those in service, by bus."""
        found = defaultdict(list)
        for branch, buses in enumerate(self._grid.branches.ends.tolist()):
            for side, bus in enumerate(buses if self._in_service[branch] else ()):
                found[bus].append((branch, side))
        return found

    def _device(self, branch: int) -> Switch:
        name = self._grid.branch_name(branch)
        place = f"{name.from_bus}-{name.to_bus}/{name.circuit}"
        nodes = self._node((branch, 0)), self._node((branch, 1))
        return Switch(name.name or place, nodes, self._gear.devices[branch], self._in_service[branch], place)

    def _node(self, end: End) -> Node:
        return self._gear.nodes.get(end, ("unknown", end))

    def _joined(self, switches: Iterable[Switch]) -> dict[Node, int]:
        """For each node, a label that it shares with those that these switches join it to."""
        nodes = dict.fromkeys([*self._gear.nodes.values(), *(node for each in self._switches for node in each.nodes)])
        position = {node: at for at, node in enumerate(nodes)}
        links = np.array([[position[node] for node in each.nodes] for each in switches], np.int64).reshape(-1, 2)
        return dict(zip(nodes, components(len(nodes), links).tolist(), strict=True))
