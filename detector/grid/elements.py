"""What opens or closes as one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detector.arrays import Ints

FROM, TO = 0, 1  # the sides of a branch, as in the columns of `Branches.ends`


class End(NamedTuple):
    branch: int  # by position
    side: int


@dataclass(frozen=True, order=True)
class Element:
    """A set of branch ends. A circuit has both ends of each of its branches, and a bus has the ends that meet at it."""

    ends: tuple[End, ...]  # sorted, each once

    @classmethod
    def of(cls, *branches: int) -> "Element":
        """With both ends of each."""
        return cls(tuple(End(int(branch), side) for branch in sorted(set(branches)) for side in (FROM, TO)))

    @classmethod
    def of_ends(cls, branches: Iterable[int], sides: Iterable[int]) -> "Element":
        return cls(tuple(sorted(End(int(branch), int(side)) for branch, side in zip(branches, sides, strict=True))))

    @property
    def is_bus(self) -> bool:
        return len(self.ends) == len(self.branches)

    @cached_property
    def branches(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(end.branch for end in self.ends))

    @property
    def first(self) -> int:
        return self.ends[0].branch

    def __contains__(self, branch: int) -> bool:
        return branch in self.branches


def branches_of(elements: Iterable[Element]) -> set[int]:
    return {branch for element in elements for branch in element.branches}


def padded(elements: Sequence[Element]) -> Ints:
    """(elements, k): the branches of each, and then −1."""
    width = max(len(each.branches) for each in elements)
    return np.array([each.branches + (-1,) * (width - len(each.branches)) for each in elements])
