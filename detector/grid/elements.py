"""What opens or closes as one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

FROM, TO = 0, 1  # the sides of a branch, as in the columns of `Branches.ends`


class End(NamedTuple):
    branch: int  # by position
    side: int


@dataclass(frozen=True, order=True)
class Element:
    """A set of branch ends. A line of one branch has both of its own, and two lines that trip together have four."""

    ends: tuple[End, ...]  # sorted, each once

    @classmethod
    def of(cls, *branches: int) -> "Element":
        """With both ends of each."""
        return cls(tuple(End(int(branch), side) for branch in sorted(set(branches)) for side in (FROM, TO)))

    @property
    def branches(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(end.branch for end in self.ends))

    def __contains__(self, branch: int) -> bool:
        return any(end.branch == branch for end in self.ends)

    def lines(self) -> Iterator["Element"]:
        """Its part on each of its branches."""
        for branch in self.branches:
            yield Element(tuple(end for end in self.ends if end.branch == branch))
