"""What `check` says of the equipment: what was taken from the data, what was not, and what is left to inference."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detector.errors import listing
from detector.grid import Grid
from detector.grid.equipment import Equipment
from detector.parameters import SHIPPED
from pdc_plugin.text import counted

Row = dict[str, int | str]


@dataclass(frozen=True)
class Circuit:
    name: str
    source: str
    branches: list[Row]


@dataclass(frozen=True)
class BranchEnd:
    branch: Row
    at_bus: int
    breakers: tuple[str, ...]


@dataclass(frozen=True)
class EquipmentFound:
    sources: dict[str, int]  # how many pieces of equipment each has named
    circuits: list[Circuit]  # those of several branches
    skipped: list[dict[str, str]]
    ends: list[BranchEnd]  # those whose breakers are known
    junctions: int  # buses with just two lines and no load, which are taken to have no breakers
    possible_taps: int

    def lines(self) -> Iterator[str]:
        for source, count in self.sources.items():
            several = [each for each in self.circuits if each.source == source]
            yield f"equipment: {count:,} from the {source}, {len(several):,} of several branches"
            for circuit in several:
                yield f"  {circuit.name}: {', '.join(map(_label, circuit.branches))}"
        by_reason = defaultdict(list)
        for each in self.skipped:
            by_reason[each["source"], each["reason"]].append(each["name"])
        for (source, reason), names in by_reason.items():
            yield f"equipment: skipped {len(names):,} in the {source}, as {reason}: {listing(names)}"
        if self.ends:
            yield f"equipment: the breakers of {counted(len(self.ends), 'branch end')}"
            for end in self.ends:
                yield f"  {_label(end.branch)} at {end.at_bus}: {' and '.join(end.breakers)}"
        if self.junctions or self.possible_taps:
            inferred = f"{counted(self.junctions, 'junction')} and {counted(self.possible_taps, 'possible tap')}"
            yield f"equipment: inferred {inferred}, where no data says which buses have breakers"


def equipment_found(grid: Grid, pmu_buses: Sequence[int]) -> EquipmentFound:
    """`pmu_buses` are bus numbers."""
    members, sources = defaultdict(list), grid.equipment_sources
    for branch, name in enumerate(grid.branches.equipment.tolist()):
        if name in sources:
            members[name].append(branch)
    sensors = np.flatnonzero(np.isin(grid.buses.number, pmu_buses))
    no_breakers = Equipment(grid, sensors, SHIPPED.rates.no_breakers).no_breakers
    inferred = ~np.isin(grid.buses.number, list(grid.stars))
    for branches in members.values():
        buses, counts = np.unique(grid.branches.ends[branches], return_counts=True)
        inferred[buses[counts > 1]] = False
    return EquipmentFound(
        sources=dict(Counter(sources[name] for name in members)),
        circuits=[
            Circuit(name, sources[name], [_row(grid, branch) for branch in branches])
            for name, branches in sorted(members.items())
            if len(branches) > 1
        ],
        skipped=[each._asdict() for each in grid.skipped],
        ends=[
            BranchEnd(_row(grid, branch), int(grid.buses.number[bus]), names)
            for branch, bus, names in grid.switched_ends()
        ],
        junctions=int((inferred & (no_breakers == 1)).sum()),
        possible_taps=int((inferred & (no_breakers > 0) & (no_breakers < 1)).sum()),
    )


def _row(grid: Grid, branch: int) -> Row:
    name = grid.branch_name(branch)
    return {"from_bus": name.from_bus, "to_bus": name.to_bus, "circuit": name.circuit}


def _label(branch: Row) -> str:
    return f"{branch['from_bus']}-{branch['to_bus']}" + ("" if branch["circuit"] == "1" else f"/{branch['circuit']}")
