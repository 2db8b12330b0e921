"""A number that detection depends on, with its unit, its meaning and where it comes from."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Origin(Enum):
    PHYSICS = "follows from how a power system behaves, or from typical equipment data"
    STANDARD = "IEEE C37.118.1, or the accuracy class of an instrument transformer"
    STATISTICS = "a usual choice for the estimator, which the results hardly depend on"
    OPERATION = "a choice about what a control room is told, and when"
    COST = "bounds the time or memory that the work takes"
    BY_EYE = "chosen while looking at simulated events"
    FITTED = "chosen while looking at simulated trips on grids of 14 to 2,383 buses with nearly exact models"
    DAYS = "chosen while looking at simulated ordinary days on grids of 243 to 2,000 buses, and at those trips"


PHYSICS, STANDARD, STATISTICS = Origin.PHYSICS, Origin.STANDARD, Origin.STATISTICS
BY_EYE = Origin.BY_EYE
OPERATION, COST, FITTED, DAYS = Origin.OPERATION, Origin.COST, Origin.FITTED, Origin.DAYS


@dataclass(frozen=True)
class Parameter(Generic[Value]):
    """As a class attribute it reads as its plain value. `vars(group)` has the rest.

    A sigma is one standard deviation. The unit "1" is a share, a ratio or a probability.
    """

    value: Value
    unit: str
    origin: Origin
    meaning: str

    def __get__(self, instance: object, owner: type) -> Value:
        return self.value


def parameter(value: Value, unit: str, origin: Origin, meaning: str) -> Value:
    """A field of a frozen group. `Parameter` is in its metadata."""
    return field(default=value, metadata={"about": Parameter(value, unit, origin, meaning)})
