"""What is known of a step apart from the phasors."""

from dataclasses import dataclass, field, replace

import numpy as np

from detector.arrays import Complexes, Ints
from detector.grid.elements import Element
from detector.network.state import Belief
from detector.parameters import SHIPPED, Ranking, Screening


@dataclass(frozen=True)
class Outage:
    """What the model has open because of an alarm."""

    element: Element
    opened_s: float
    current_pu: complex  # into its first branch's from end, over that end's voltage direction, before it opened
    # The other candidates, with the probability and the fitted currents of each, in case the guess was wrong.
    others: dict[Element, tuple[float, Complexes]] = field(default_factory=dict)
    closed_chance: float = 0.0  # that it has closed unseen


@dataclass(frozen=True)
class Switching:
    """What the step test is told with each frame."""

    belief: Belief
    outages: list[Outage]
    expected: set[Element]  # what a breaker or a plan says will switch

    def with_doubts(self) -> Belief:
        """The model follows each alarm's best candidate, and it may be one of the others that is open."""
        doubt, closed = self.belief.status_doubt.copy(), self.belief.model.in_service
        for outage in self.outages:
            chances = {other.first: chance for other, (chance, _) in outage.others.items() if closed[other.first]}
            doubt[list(outage.element.branches)] = sum(chances.values())
            doubt[list(chances)] = np.maximum(doubt[list(chances)], list(chances.values()))
        return replace(self.belief, status_doubt=doubt)

    def alternatives(self) -> list[tuple[float, "Switching"]]:
        """Itself, and as it is if one or another alarmed line has closed unseen, each with its odds."""
        doubted = [each for each in self.outages if each.closed_chance > Ranking.possible]
        found = [(1.0, self)]
        for outage in sorted(doubted, key=lambda each: -each.closed_chance)[: Screening.closed_unseen]:
            belief = self.belief
            for branch in outage.element.branches:
                belief = belief.switched(branch, True, SHIPPED.staleness)
            others = [each for each in self.outages if each is not outage]
            odds = min(outage.closed_chance / (1 - outage.closed_chance), 1.0)  # this very step may be its closing
            found.append((odds, Switching(belief, others, self.expected)))
        return found


@dataclass(frozen=True)
class Context:
    """What goes into the priors of one decision."""

    time_s: float
    event_odds: float  # of a step on any one frame
    devices: Ints  # a label for each of the observation's channels
    watched_buses: Ints  # of every sensor in use
    # For each voltage that was lost at the step: its bus, and the chance that it is on each branch's side.
    lost_voltages: list[tuple[int, dict[int, float]]] = field(default_factory=list)
    # For each branch whose measured current fell to nothing, or plainly flows: how much likelier that is if it opened.
    metered: dict[int, float] = field(default_factory=dict)
    live_ends: tuple[tuple[int, int], ...] = ()  # each a branch and its end, 0 or 1, whose meter still shows a current
    may_be_fault: bool = True  # false if the step has lasted longer than any fault
    outages: list[Outage] = field(default_factory=list)
    expected: set[int] = field(default_factory=set)
    # By branch: the chance that it is open, from a recent step that raised no alarm.
    suspected: dict[int, float] = field(default_factory=dict)
