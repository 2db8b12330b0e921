"""What the step test is told of the grid's switching with each frame."""

from dataclasses import dataclass, field, replace

import numpy as np

from detector.grid.elements import Element
from detector.model.context import Outage
from detector.network.state import Belief
from detector.parameters import Parameters

MOST_CLOSED_UNSEEN = 3  # alarmed lines that may have closed, for each of which all is scored again


@dataclass(frozen=True)
class Switching:
    belief: Belief
    outages: list[Outage]
    expected: set[Element]  # what a breaker or a plan says will switch
    open_poles: list[Outage] = field(default_factory=list)  # as `Hypotheses.open_poles`
    phases: str = "ABC"  # as `Hypotheses.phases`

    def with_doubts(self) -> Belief:
        """The model follows each alarm's best candidate, and it may be one of the others that is open."""
        doubt = self.belief.status_doubt.copy()
        closed = self.belief.model.in_service
        for outage in self.outages:
            own = outage.element.branches
            rivals = {each: chance for each, (chance, _) in outage.others.items() if closed[list(each.branches)].any()}
            doubt[list(own)] = [sum(chance for each, chance in rivals.items() if at not in each) for at in own]
            for each, chance in rivals.items():
                at = [branch for branch in each.branches if closed[branch]]
                doubt[at] = np.maximum(doubt[at], chance / len(at))
        return replace(self.belief, status_doubt=doubt)

    def alternatives(self, parameters: Parameters) -> list[tuple[float, "Switching"]]:
        """Itself, and as it is if one or another alarmed line has closed unseen, each with its odds."""
        doubted = [each for each in self.outages if each.closed_chance > parameters.policy.possible]
        found = [(1.0, self)]
        for outage in sorted(doubted, key=lambda each: -each.closed_chance)[:MOST_CLOSED_UNSEEN]:
            belief = self.belief
            for branch in outage.element.branches:
                belief = belief.switched(branch, True, parameters.staleness)
            others = [each for each in self.outages if each is not outage]
            odds = outage.closed_chance / max(
                1 - outage.closed_chance, outage.closed_chance
            )  # as this step may close it
            found.append((odds, replace(self, belief=belief, outages=others)))
        return found
