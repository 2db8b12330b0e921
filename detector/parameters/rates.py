"""How often each thing happens."""

from dataclasses import dataclass

from detector.parameters.parameter import OPERATION, PHYSICS, parameter


@dataclass(frozen=True)
class Rates:
    """Each kind's share of all steps, spread evenly over the places where it can happen.

    Switching is far more common than outages, so a step that fits both is not called an outage.
    """

    line: float = parameter(0.1, "1", PHYSICS, "A branch opens")
    transformer: float = parameter(0.25, "1", PHYSICS, "A transformer's rate of openings and faults, over a line's")
    load: float = parameter(0.3, "1", PHYSICS, "A load changes")
    generator: float = parameter(0.05, "1", PHYSICS, "A generator trips or runs back")
    shunt: float = parameter(0.2, "1", PHYSICS, "A capacitor or reactor switches")
    injection: float = parameter(0.1, "1", PHYSICS, "Something that the model lacks switches at a bus")
    tap: float = parameter(0.16, "1", PHYSICS, "A transformer changes its tap")
    closing: float = parameter(0.03, "1", PHYSICS, "One of the branches that the model itself has open closes")
    returning: float = parameter(0.3, "1", PHYSICS, "An alarmed line returns")
    sensor: float = parameter(0.125, "1", PHYSICS, "One PMU's readings or clock jump")
    unmodelled: float = parameter(0.05, "odds", PHYSICS, "Of an unknown current beside a line, against its opening")
    expected: float = parameter(30.0, "1", OPERATION, "A branch switches that a breaker or a plan has announced")
