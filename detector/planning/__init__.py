"""What a placement of PMUs will see, before any outage, and where the next PMUs should go."""

from detector.planning.coverage import LineCoverage, coverage
from detector.planning.placement import Addition, place

__all__ = ["Addition", "LineCoverage", "coverage", "place"]
