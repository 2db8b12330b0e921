"""A number that detection depends on, with its unit, its meaning and where it comes from."""

from dataclasses import field
from enum import Enum
from typing import NamedTuple


class Origin(Enum):
    PHYSICS = "follows from how a power system behaves, or from typical equipment data"
    STANDARD = "IEEE C37.118.1, or the accuracy class of an instrument transformer"
    STATISTICS = "a usual choice for the estimator, which the results hardly depend on"
    OPERATION = "a choice about what a control room is told, and when"
    BY_EYE = "chosen while looking at simulated events"
    FITTED = "by `benchmarks.fit`, which starts from the value given here"


PHYSICS, STANDARD, STATISTICS, OPERATION, BY_EYE, FITTED = Origin


class About(NamedTuple):
    """A sigma is one standard deviation. The unit "1" is a ratio or a probability, and a "share" is fitted under 1."""

    unit: str
    origin: Origin
    meaning: str


def parameter(value: float, unit: str, origin: Origin, meaning: str) -> float:
    """A field of a frozen group."""
    return field(default=value, metadata={"about": About(unit, origin, meaning)})
