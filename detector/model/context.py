"""What is known of a step apart from the phasors. It settles which hypotheses there are, and their priors."""

from dataclasses import dataclass, field

from detector.arrays import Complexes, Ints
from detector.grid.elements import Element


@dataclass(frozen=True)
class Outage:
    element: Element
    opened_s: float
    current_pu: complex
    others: dict[Element, tuple[float, Complexes]] = field(default_factory=dict)
    closed_chance: float = 0.0
    open_phases: str = ""  # if only those poles are open. The model then has its branch in service, and altered
    # By channel, the negative sequence from before they opened, and what they add to it.
    unbalance: dict[str, tuple[complex, complex]] = field(default_factory=dict)


@dataclass(frozen=True)
class Hypotheses:
    """Any closed element may have opened, and any load, plant, shunt, tap or PMU have changed. This adds to it."""

    event_odds: float  # of a step on any one frame
    watched_buses: Ints  # of the window's channels, and of those that were lost at the step
    # For each voltage that was lost at the step: its bus, and the chance that it is on each branch's side.
    lost_voltages: list[tuple[int, dict[int, float]]] = field(default_factory=list)
    may_be_fault: bool = True  # false if the step has lasted longer than any fault
    outages: list[Outage] = field(default_factory=list)
    open_poles: list[Outage] = field(default_factory=list)  # those with `open_phases`, which are not among the others
    phases: str = "ABC"  # the fleet's names for them, in the order that they peak
    expected: set[Element] = field(default_factory=set)  # that a breaker or a plan says will switch
    suspected: dict[Element, float] = field(default_factory=dict)  # the chance that a step with no alarm opened each
