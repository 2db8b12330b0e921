"""How the frames are watched for a step, and the sensors for faults of their own."""

from dataclasses import dataclass

from detector.parameters.parameter import OPERATION, parameter


@dataclass(frozen=True)
class Watching:
    warm_up_s: float = parameter(2.5, "s", OPERATION, "Of frames, from which the noise is first learned")
