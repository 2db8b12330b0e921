"""What may have the other status as one piece of equipment, and what to call it when its parts look alike."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools
from detector.grid.elements import Element
from detector.grid.equipment import Equipment

NAMED_SHARE = 0.3  # of the likeliest hypothesis's chance. A chain with less is not named in place of its sections
TIE_DIGITS = 2  # of probabilities. Of two names that are as likely to be right, the likelier hypothesis is taken


class Named(NamedTuple):
    element: Element
    probability: float  # with that of its parts
    open_at: tuple[int, ...] = ()  # the buses at which it is open, if it is surely live from others


class Flips:
    """The branches of each of the `outages` are open, and are expected back together.

    `one_end` is the rate at which a part of something switches, over that of the whole.
    """

    def __init__(self, equipment: Equipment, in_service: Bools, outages: Iterable[Element], one_end: float) -> None:
        self._equipment = equipment
        self._in_service = in_service
        self._outages = {branch: element for element in outages for branch in element.branches}
        self._one_end = one_end

    def of(self, branch: int) -> dict[Element, float]:
        """Those that hold it, each with its rate over that of a single line. The first is known to switch as one."""
        return self._openings(branch) if self._in_service[branch] else self._closings(branch)

    def rate(self, element: Element) -> float:
        return self.of(element.first).get(element, 0.0)

    def overlapping(self, element: Element) -> list[Element]:
        return list(dict.fromkeys(each for branch in element.branches for each in self.of(branch)))

    def _openings(self, branch: int) -> dict[Element, float]:
        """A known circuit, the chains that it may be part of, and its section at one terminal."""
        (known, chance), *chains = self._equipment.circuits(branch)
        closed = Element.of(*(each for each in known.branches if self._in_service[each]))
        found = {closed: chance} | {chain: p for chain, p in chains if self._in_service[list(chain.branches)].all()}
        if len(closed.branches) > 1 and _terminals_on(self._equipment, Element.of(branch)):
            found[Element.of(branch)] = self._one_end
        return found

    def _closings(self, branch: int) -> dict[Element, float]:
        """All that is open with it, all but one of those, and itself alone."""
        names = self._equipment.grid.branches.equipment
        together: Collection[int] = (branch,)
        if branch in self._outages:
            together = self._outages[branch].branches
        elif names[branch]:
            together = [each for each in np.flatnonzero(names == names[branch]).tolist() if each not in self._outages]
        whole = {each for each in together if not self._in_service[each]}
        parts = [Element.of(*whole - {each}) for each in sorted(whole - {branch})] + [Element.of(branch)]
        return {Element.of(*whole): 1.0} | {part: self._one_end / len(whole) for part in parts if len(whole) > 1}


def overlap(one: Element, other: Element) -> bool:
    return not set(one.branches).isdisjoint(other.branches)


def by_branch(shares: Mapping[Element, float]) -> dict[int, float]:
    """The chance that each branch is in the one that holds."""
    chances: dict[int, float] = defaultdict(float)
    for element, share in shares.items():
        for branch in element.branches:
            chances[branch] += share
    return chances


def pooled(equipment: Equipment, shares: Mapping[Element, float], sure: float) -> list[Named]:
    """Hypotheses that exclude one another, as candidates, best first. The parts of a circuit do not compete.

    A name is right under each hypothesis that has at least half of its branches, with those known to trip with them.
    """
    left = {element: set(equipment.whole(element).branches) for element in shares}
    found = []
    while left:
        least = NAMED_SHARE * max(shares[each] for each in left)
        pools = {
            name: [each for each, other in left.items() if 2 * len(branches & other) >= len(branches)]
            for name, branches in left.items()
            if shares[name] >= least
        }
        totals = {name: sum(shares[each] for each in pool) for name, pool in pools.items()}
        best = max(pools, key=lambda name: (round(totals[name], TIE_DIGITS), shares[name]))
        is_part = len(best.branches) < len(left[best]) and shares[best] > sure * totals[best]
        found.append(Named(best, totals[best], _terminals_on(equipment, best) if is_part else ()))
        for each in pools[best]:
            del left[each]
    return sorted(found, key=lambda each: -each.probability)


def _terminals_on(equipment: Equipment, part: Element) -> tuple[int, ...]:
    """Those of its known circuit."""
    ends = equipment.grid.branches.ends[list(part.branches)]
    return tuple(bus for bus in equipment.terminals(equipment.whole(part)) if bus in ends)
