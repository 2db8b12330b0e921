"""All the groups as one value."""

from dataclasses import dataclass, field

from detector.parameters.instruments import Instruments
from detector.parameters.policy import Policy
from detector.parameters.rates import Rates
from detector.parameters.standing import Staleness
from detector.parameters.watching import Watching


@dataclass(frozen=True)
class Parameters:
    rates: Rates = field(default_factory=Rates)
    instruments: Instruments = field(default_factory=Instruments)
    staleness: Staleness = field(default_factory=Staleness)
    watching: Watching = field(default_factory=Watching)
    policy: Policy = field(default_factory=Policy)


SHIPPED = Parameters()
