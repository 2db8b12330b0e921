"""All the groups as one value."""

from dataclasses import dataclass, field, replace
from operator import attrgetter

from detector.parameters.fitted import FITTED_VALUES
from detector.parameters.instruments import Instruments
from detector.parameters.planning import Planning
from detector.parameters.policy import Policy
from detector.parameters.rates import Rates, Sizes
from detector.parameters.response import Calibration, Errors, Swing
from detector.parameters.standing import Staleness
from detector.parameters.transients import Transients
from detector.parameters.watching import Watching


@dataclass(frozen=True)
class Parameters:
    rates: Rates = field(default_factory=Rates)
    sizes: Sizes = field(default_factory=Sizes)
    errors: Errors = field(default_factory=Errors)
    swing: Swing = field(default_factory=Swing)
    calibration: Calibration = field(default_factory=Calibration)
    instruments: Instruments = field(default_factory=Instruments)
    staleness: Staleness = field(default_factory=Staleness)
    watching: Watching = field(default_factory=Watching)
    transients: Transients = field(default_factory=Transients)
    policy: Policy = field(default_factory=Policy)
    planning: Planning = field(default_factory=Planning)

    def value(self, name: str) -> float:
        """By a name such as `errors.machine`."""
        return float(attrgetter(name)(self))

    def with_values(self, values: dict[str, float]) -> "Parameters":
        changed = self
        for name, value in values.items():
            group, member = name.split(".")
            changed = replace(changed, **{group: replace(getattr(changed, group), **{member: value})})
        return changed


SHIPPED = Parameters().with_values(FITTED_VALUES)
