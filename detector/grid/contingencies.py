"""Finds the pieces of equipment among a list of contingencies, most of which may be something else."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector.arrays import Bools
from detector.errors import listing
from detector.grid.con import Bus, Contingency, NamedBranch
from detector.grid.model import Grid, Skipped
from detector.grid.naming import MOST_THROUGH, with_equipment
from detector.grid.topology import feeding_buses

SOURCE = "contingencies"

_LACKING = "it names what the model lacks"
_NO_BRANCH = "it opens no branch"
_BUS = "it clears a bus"
_APART = "its branches are not joined at buses that have no other through branch"
_MORE = "it also changes something else, or has a line that is not understood"
_UNION = "other blocks open its parts"
_OVERLAP = "it shares some of its branches with another block"
_REPEAT = "another block opens the same, or more"


@dataclass(frozen=True, eq=False)
class _Block:
    written: Contingency
    branches: frozenset[int]
    inner: frozenset[int]  # the buses at which they are joined


def with_contingencies(
    grid: Grid, contingencies: Sequence[Contingency], numbers: Callable[[str], Sequence[int]] | None = None
) -> Grid:
    """`numbers` gives the buses that a name may mean. By default it is the model's name, with or without its kV."""
    network = _Network(grid, numbers)
    reasons: list[tuple[Contingency, str]] = []
    blocks, opened, lacking, in_doubt = [], set[int](), [], set[int]()
    contingencies = [part for written in contingencies for part in network.parts(written)]
    for written in contingencies:
        branches, missing = network.opened_by(written)
        opened |= branches
        inner = network.inner(branches)
        reason = network.objection(written, branches, inner)
        if missing:
            lacking.append(f"{written.name} ({missing[0]})")
            in_doubt |= network.meeting_points(written)
            reason = _LACKING if reason or not inner else ""
        if reason:
            reasons.append((written, reason))
        else:
            blocks.append(_Block(written, frozenset(branches), frozenset(inner)))
    taken, rejected = _disjoint(blocks, network)
    reasons += [(block.written, reason) for block, reason in rejected.items()]
    in_doubt.update(bus for block, reason in rejected.items() if reason == _OVERLAP for bus in block.inner)
    has_breakers = _in_areas_of(grid, opened)
    has_breakers[[*in_doubt, *network.known_inner(), *(bus for block in taken for bus in block.inner)]] = False
    listed = _branches(taken)
    pieces = [
        (block.written.name, block.branches | (network.unswitched_spurs(block.inner) - listed)) for block in taken
    ]
    reasons.sort(key=lambda each: each[0].line)
    skipped = (Skipped(SOURCE, written.name, reason) for written, reason in reasons)
    grid = with_equipment(grid, SOURCE, pieces, has_breakers, skipped)
    warnings = []
    if lacking:
        warnings.append(f"{len(lacking)} of {len(contingencies)} name what the model lacks: {listing(lacking)}")
    if not taken:
        warnings.append("none of them is a piece of this model's equipment")
    return replace(grid, warnings=(*grid.warnings, *(f"{SOURCE}: {warning}" for warning in warnings)))


def _in_areas_of(grid: Grid, branches: set[int]) -> Bools:
    """(buses,): those of the areas that hold one of these branches. A tie line says nothing of the neighbour's."""
    start, end = grid.buses.area[grid.branches.ends[list(branches)]].T
    return np.isin(grid.buses.area, start[start == end])


def _disjoint(blocks: Iterable[_Block], network: "_Network") -> tuple[list[_Block], dict[_Block, str]]:
    """Those that are equipment, no two of which share a branch, and why each of the others is not.

    The blocks for the buses at a circuit's ends cover it just as circuits cover them, so the surest tests come first.
    """
    first: dict[frozenset[int], _Block] = {}
    rejected = {block: _REPEAT for block in blocks if first.setdefault(block.branches, block) is not block}
    rivals = _Rivals(first.values(), network)
    tests = [
        (rivals.is_union, _UNION),
        (rivals.extends_another, _UNION),
        (rivals.straddles_another, _UNION),
        (rivals.crossing, _OVERLAP),
        (rivals.larger, _REPEAT),
    ]
    for applies, reason in tests:
        while failed := [block for block in rivals.blocks if applies(block)]:
            rejected |= dict.fromkeys(failed, reason)
            rivals.remove(failed)
    return rivals.blocks, rejected


class _Rivals:
    """The blocks that may still be equipment, and how each stands to those with which it shares a branch."""

    def __init__(self, blocks: Iterable[_Block], network: "_Network") -> None:
        self.blocks, self._network = list(blocks), network
        self._holding: dict[int, set[_Block]] = defaultdict(set)
        for block in self.blocks:
            for branch in block.branches:
                self._holding[branch].add(block)

    def remove(self, blocks: list[_Block]) -> None:
        gone = set(blocks)
        self.blocks = [block for block in self.blocks if block not in gone]
        for block in blocks:
            for branch in block.branches:
                self._holding[branch].remove(block)

    def is_union(self, block: _Block) -> bool:
        """Whether smaller blocks make it up, or end at a bus within it from two sides."""
        parts = self._smaller(block)
        for bus in block.inner:
            ending = _branches(each for each in parts if bus not in each.inner)
            if len(ending & self._network.through(bus)) > 1:
                return True
        return block.branches == _branches(parts)

    def extends_another(self, block: _Block) -> bool:
        """Whether it is a smaller block with parts of others."""
        return bool(self._smaller(block)) and self._is_covered(block)

    def straddles_another(self, block: _Block) -> bool:
        """Whether it is made of parts of others, one of which has a branch of its own."""
        return self._is_covered(block) and not all(map(self._is_covered, self.crossing(block)))

    def crossing(self, block: _Block) -> set[_Block]:
        return self._sharing(block) - self._smaller(block) - self.larger(block)

    def larger(self, block: _Block) -> set[_Block]:
        return {each for each in self._sharing(block) if each.branches > block.branches}

    def _smaller(self, block: _Block) -> set[_Block]:
        return {each for each in self._sharing(block) if each.branches < block.branches}

    def _is_covered(self, block: _Block) -> bool:
        return block.branches <= _branches(self._sharing(block) - self.larger(block))

    def _sharing(self, block: _Block) -> set[_Block]:
        return {each for branch in block.branches for each in self._holding[branch]} - {block}


def _branches(blocks: Iterable[_Block]) -> set[int]:
    return {branch for block in blocks for branch in block.branches}


class _Network:
    """The model, as a contingency's branches are looked up in it."""

    def __init__(self, grid: Grid, numbers: Callable[[str], Sequence[int]] | None) -> None:
        self._grid = grid
        self._numbers = numbers or (lambda name: self._by_name.get(_key(name), ()))
        self._ends: list[list[int]] = grid.branches.ends.tolist()
        self._feeder: list[int] = feeding_buses(grid).tolist()
        self._stars = {grid.bus_positions[star] for star in grid.stars if star in grid.bus_positions}
        self._at: dict[int, set[int]] = defaultdict(set)
        self._named: dict[str, set[int]] = defaultdict(set)
        for branch, (name, ends) in enumerate(zip(grid.branches.equipment.tolist(), self._ends, strict=True)):
            for bus in ends:
                self._at[bus].add(branch)
            if name:
                self._named[name].add(branch)

    def opened_by(self, written: Contingency) -> tuple[set[int], list[str]]:
        """Its branches with those that the model says go with them, and what it names that the model lacks."""
        branches, missing = set[int](), []
        for named in written.branches:
            found = self._find(named)
            branches.update(found)
            missing += [] if found else [f"branch {named.label}"]
        for bus in written.buses:
            found = [branch for position in self._positions(bus) for branch in self._at[position]]
            branches.update(found)
            missing += [] if found else [f"bus {bus}"]
        for name in {str(self._grid.branches.equipment[branch]) for branch in branches}:
            branches |= self._named.get(name, set())
        for star in self._buses(branches) & self._stars:
            branches |= self._at[star]
        return branches, missing

    def parts(self, written: Contingency) -> list[Contingency]:
        """Rows that only their name has gathered are as many contingencies as they make separate pieces."""
        if not written.is_gathered:
            return [written]
        branches, _ = self.opened_by(written)
        pieces = self._pieces(branches, self.inner(branches))
        if len(pieces) < 2:
            return [written]
        rows = defaultdict(list)
        for named in written.branches:
            found = self._find(named)
            rows[next((at for at, piece in enumerate(pieces) if piece.intersection(found)), None)].append(named)
        return [replace(written, branches=each) for each in rows.values()]

    def inner(self, branches: set[int]) -> set[int]:
        """The buses at which these meet, from different sides, and that have no other through branch."""
        pairs = {frozenset(self._ends[branch]) for branch in branches}
        meeting = (bus for bus, count in Counter(bus for pair in pairs for bus in pair).items() if count > 1)
        return {bus for bus in meeting if (self.through(bus) or self._at[bus]) <= branches}

    def known_inner(self) -> set[int]:
        """The star points, and the buses within the circuits that the model itself has."""
        return self._stars.union(*map(self.inner, self._named.values()))

    def objection(self, written: Contingency, branches: set[int], inner: set[int]) -> str:
        """Why it is not one piece of equipment, whatever the other blocks say. It is empty if it may be."""
        if not written.branches:
            return _BUS if written.buses else _NO_BRANCH
        if any(map(self._is_switched, inner)):
            return _BUS
        if len(self._pieces(branches, inner)) != 1:
            return _APART
        fed = inner | {bus for each in inner for bus in self._buses(self._spurs(each))}
        listed = {branch for named in written.branches for branch in self._find(named)}
        for bus in (position for each in written.buses for position in self._positions(each)):
            through = self.through(bus)
            if bus not in fed or (len(through) > 2 and not through <= listed):  # a tee is written with all its lines
                return _BUS
        elsewhere = any(fed.isdisjoint(self._positions(bus)) for bus in written.changed_at if self._positions(bus))
        return _MORE if elsewhere or written.unread else ""

    def _pieces(self, branches: set[int], inner: set[int]) -> list[set[int]]:
        """The sets of these branches that are joined at the `inner` buses."""
        left, pieces = set(branches), []
        while left:
            piece, reached = set[int](), {min(left)}
            while reached:
                piece |= reached
                left -= reached
                reached = {branch for bus in self._buses(reached) & inner for branch in self._at[bus] & left}
            pieces.append(piece)
        return pieces

    def meeting_points(self, written: Contingency) -> set[int]:
        """The buses that it names more than once."""
        named = Counter(bus for each in written.branches for bus in each.buses)
        return {position for bus, count in named.items() if count > 1 for position in self._positions(bus)}

    def through(self, bus: int) -> set[int]:
        """Its branches in service, without those to parts that only it feeds."""
        in_service = self._grid.branches.in_service
        return {branch for branch in self._at[bus] if in_service[branch] and self._feeder[branch] != bus}

    def unswitched_spurs(self, buses: Iterable[int]) -> set[int]:
        """Those of their spurs of which the model itself says nothing."""
        spurs = (branch for bus in buses if not self._grid.buses.has_breakers[bus] for branch in self._spurs(bus))
        return {branch for branch in spurs if not self._grid.branches.equipment[branch]}

    def _spurs(self, bus: int) -> set[int]:
        return {branch for branch in self._at[bus] if self._feeder[branch] == bus}

    def _is_switched(self, bus: int) -> bool:
        """Whether it is too big for a tap, or the model has breakers between its through branches."""
        through = self.through(bus)
        circuits = {self._grid.branches.equipment[branch] or branch for branch in through}
        return len(circuits) > (1 if self._grid.buses.has_breakers[bus] else MOST_THROUGH)

    def _buses(self, branches: Iterable[int]) -> set[int]:
        return {bus for branch in branches for bus in self._ends[branch]}

    def _positions(self, bus: Bus) -> list[int]:
        positions = self._grid.bus_positions
        return [
            positions[each] for each in ([bus] if isinstance(bus, int) else self._numbers(bus)) if each in positions
        ]

    def _find(self, named: NamedBranch) -> list[int]:
        """Nothing unless just one branch or transformer fits. A transformer is given by one of its windings."""
        first, *others = map(self._positions, named.buses)
        numbers = frozenset(self._grid.buses.number[first + others[0]].tolist())
        if section := self._grid.first_sections.get((numbers, named.circuit or "")):
            return self._find(NamedBranch(section, None))
        found = {}
        for bus in first:
            for branch in self._at[bus]:
                far = sum(self._ends[branch]) - bus
                reached = self._buses(self._at[far]) - {bus} if far in self._stars else {far}
                circuit = self._grid.branches.circuit[branch]
                if _is_circuit(named.circuit, circuit) and not any(map(reached.isdisjoint, others)):
                    found[branch] = far in self._stars
        direct = [branch for branch, is_winding in found.items() if not is_winding]
        fitting = direct or list(found)
        return fitting if len(fitting) == 1 else []

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        buses, found = self._grid.buses, defaultdict(list)
        for number, name, kv in zip(buses.number.tolist(), buses.name, buses.base_kv.tolist(), strict=True):
            for written in {name, *(f"{name} {kv:.{decimals}f}" for decimals in range(4))}:
                found[_key(written)].append(number)
        return found


def _is_circuit(written: str | None, circuit: str) -> bool:
    """A spreadsheet drops the zero of `01`."""
    return written is None or _key(written).lstrip("0") == _key(circuit).lstrip("0")


def _key(text: str) -> str:
    return "".join(text.upper().split())
