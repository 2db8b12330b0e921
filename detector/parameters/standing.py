"""How far today's grid may be from its model."""

from dataclasses import dataclass

from detector.parameters.parameter import PHYSICS, parameter


@dataclass(frozen=True)
class Staleness:
    open_share: float = parameter(0.015, "1", PHYSICS, "Of lines, those out for maintenance on an ordinary day")
    impedance_sigma: float = parameter(0.035, "1", PHYSICS, "Of each branch's impedance")
