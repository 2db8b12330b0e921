"""What is known of a step apart from the voltages."""

from dataclasses import dataclass, field

from detector.arrays import Complexes, Ints
from detector.network.impedance import ImpedanceModel


@dataclass(frozen=True)
class Outage:
    """A branch that the model has open because of an alarm."""

    branch: int
    opened_s: float
    current_pu: complex  # into its from end, over that end's voltage direction, before it opened
    # The other candidates, with the probability and the fitted currents of each, in case the guess was wrong.
    others: dict[int, tuple[float, Complexes]] = field(default_factory=dict)


@dataclass(frozen=True)
class Switching:
    """What the step test is told with each frame."""

    network: ImpedanceModel
    outages: list[Outage]
    expected: set[int]  # branches that a breaker or a plan says will switch


@dataclass(frozen=True)
class Context:
    """What goes into the priors of one decision."""

    time_s: float
    event_odds: float  # of a step on any one frame
    devices: Ints  # a label for each of the observation's sensors
    watched_buses: Ints  # of every sensor in use
    de_energised_buses: Ints  # of the sensors that lost their voltage at the step
    outages: list[Outage] = field(default_factory=list)
    expected: set[int] = field(default_factory=set)
    # By branch: the chance that it opened in a recent step that raised no alarm.
    suspected: dict[int, float] = field(default_factory=dict)
    # By branch: how much likelier its measured current makes its opening.
    current_likelihood_ratios: dict[int, float] = field(default_factory=dict)
