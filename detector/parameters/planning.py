"""The parameters of `coverage` and `place`."""

from dataclasses import dataclass

from detector.parameters.parameter import BY_EYE, PHYSICS, STANDARD, parameter


@dataclass(frozen=True)
class Planning:
    """What `coverage` and `place` assume of PMUs that have sent nothing yet."""

    current_noise: float = parameter(4.0, "1", STANDARD, "A current's relative noise, over a voltage's")
    wander: float = parameter(0.0045, "1/√s", PHYSICS, "Of each load, as a share of it: 1% with a memory of 10 s")
    seen_sigmas: float = parameter(10.0, "sigmas", BY_EYE, "Half of such steps are seen, against noise and wander")
    needed_sigmas: float = parameter(18.0, "sigmas", BY_EYE, "`place` counts half of such steps, against noise")
    likeness: float = parameter(0.02, "1", BY_EYE, "`place` confuses patterns that differ by this share")
    other_odds: float = parameter(0.02, "odds", BY_EYE, "For `place`, of an injection that fits as well as the line")
