"""Finds a branch again in another model of the same grid, whose buses may be numbered or named otherwise."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from detector.arrays import Bools, Floats
from detector.errors import ModelError
from detector.grid.model import Grid

COMMON_BASE_MVA = 100.0
SAME_IMPEDANCE = 0.002  # the share by which rounding to a file's digits may move it
ENOUGH_AGREEMENT = 2  # the names; or the numbers or the impedance, with half of the neighbours'


@dataclass(frozen=True)
class Identity:
    """What a model says of a branch. A winding of a three-winding transformer has three buses, its own first."""

    circuit: str
    numbers: tuple[int, ...]
    names: tuple[str, ...]  # with each bus's kV; empty where the model has no name
    impedance_pu: float  # its size, on `COMMON_BASE_MVA`
    neighbours: tuple[int, ...]  # the buses at the far ends of the branches that it meets
    neighbours_pu: tuple[float, ...]  # and their impedances
    mrid: str = ""  # where both models have one, it decides

    def to_json(self) -> dict[str, Any]:
        return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Identity":
        return cls(
            str(values["circuit"]),
            tuple(map(int, values["numbers"])),
            tuple(map(str, values["names"])),
            float(values["impedance_pu"]),
            tuple(map(int, values["neighbours"])),
            tuple(map(float, values["neighbours_pu"])),
            str(values.get("mrid", "")),
        )

    def agreement(self, other: "Identity") -> float:
        """Up to 3 for the same numbers or impedance, most of it for the neighbours' too. Names add or take 2."""
        if self.circuit != other.circuit or len(self.numbers) != len(other.numbers):
            return 0
        named = all(self.names) and all(other.names)
        names = 0 if not named else 2 if _same_ends(self.names, other.names) else -2
        most = max(len(self.neighbours), len(other.neighbours), 1)
        numbered = sum((Counter(self.neighbours) & Counter(other.neighbours)).values()) / most
        sized = sum(bool(alike_sizes(np.array(other.neighbours_pu), size).any()) for size in self.neighbours_pu) / most
        by_number = _same_ends(self.numbers, other.numbers) * (1 + 2 * numbered)
        by_impedance = bool(alike_sizes(other.impedance_pu, self.impedance_pu)) * (1 + 2 * sized)
        return names + max(by_number, by_impedance) + min(by_number, by_impedance) / 10


class Identities:
    """Those of one model's branches."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._known = grid, dict[int, Identity]()

    def prepared(self) -> "Identities":
        """Itself, with the model's indexes built, which would hold up the frames when it takes over."""
        _ = self.grid.bus_positions, self.grid.circuits_between(0, 0), self._sizes_pu
        return self

    @cached_property
    def _sizes_pu(self) -> Floats:
        return np.abs(self.grid.branches.impedance_pu) * COMMON_BASE_MVA / self.grid.base_mva

    def of(self, branch: int) -> Identity:
        if branch not in self._known:
            grid, name, ends = self.grid, self.grid.branch_name(branch), self.grid.branches.ends
            numbers = tuple(bus for bus in (name.from_bus, name.to_bus, name.third_bus) if bus is not None)
            touches = np.isin(ends, ends[branch])
            meeting = np.flatnonzero((touches.sum(axis=1) == 1) & ~grid.branches.is_equivalent)
            self._known[branch] = Identity(
                name.circuit,
                numbers,
                tuple(map(self._name, numbers)),
                float(self._sizes_pu[branch]),
                tuple(sorted(grid.buses.number[ends[meeting][~touches[meeting]]].tolist())),
                tuple(sorted(self._sizes_pu[meeting].tolist())),
                name.mrid,
            )
        return self._known[branch]

    def find(self, identity: Identity) -> int | None:
        """None unless one branch agrees well, and better than any other."""
        grid, name = self.grid, identity.names[0].rpartition(" ")[0]
        if identity.mrid and (grid.branches.mrid != "").any():
            found = np.flatnonzero(grid.branches.mrid == identity.mrid).tolist()
            if len(found) > 1:  # the windings of one transformer
                found = [each for each in found if self.of(each).names[0] == identity.names[0]]
            return found[0] if len(found) == 1 else None
        with suppress(ModelError):  # most models are the last one again
            if (
                self.of(same := grid.find_branch(identity.numbers[0], identity.numbers[1], identity.circuit))
                == identity
            ):
                return same
        at_bus = (grid.buses.number == identity.numbers[0]) | ((np.array(grid.buses.name) == name) & bool(name))
        possible = at_bus[grid.branches.ends].any(axis=1) | alike_sizes(self._sizes_pu, identity.impedance_pu)
        scores = {each: identity.agreement(self.of(each)) for each in np.flatnonzero(possible).tolist()}
        most = max(scores.values(), default=0)
        best = [branch for branch, score in scores.items() if score == most]
        return best[0] if most >= ENOUGH_AGREEMENT and len(best) == 1 else None

    def _name(self, number: int) -> str:
        name, position = self.grid.bus_name(number), self.grid.bus_positions.get(number)
        return name and f"{name} {0 if position is None else self.grid.buses.base_kv[position]:g}"


def find_again(branches: Iterable[int], old: Grid, new: Grid) -> dict[int, int]:
    """The place in `new` of each of these branches of `old` that is there."""
    then, now = Identities(old), Identities(new)
    return {branch: found for branch in branches if (found := now.find(then.of(branch))) is not None}


def _same_ends(one: tuple[object, ...], other: tuple[object, ...]) -> bool:
    """A line may be listed either way round. A winding is at its first bus."""
    return Counter(one) == Counter(other) and (len(one) == 2 or one[0] == other[0])


def alike_sizes(sizes_pu: Floats | float, size_pu: float) -> Bools:
    return np.asarray(np.abs(sizes_pu - size_pu) <= SAME_IMPEDANCE * size_pu)
