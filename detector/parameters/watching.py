"""How the frames are watched for a step, and the sensors for faults of their own."""

import math
from dataclasses import dataclass

from detector.parameters.parameter import BY_EYE, OPERATION, PHYSICS, STANDARD, STATISTICS, parameter

LEAST_FRAMES = 3  # at slow rates, no fewer make a gap, a bad sensor or a trend
LEAST_MEMORY = 100  # frames: at slow rates, fewer would show no covariance


@dataclass(frozen=True)
class Watching:
    warm_up_s: float = parameter(2.5, "s", OPERATION, "Of frames, from which the noise is first learned")
    memory_s: float = parameter(10.0, "s", STATISTICS, "How long frames are kept, and their noise is remembered")
    recent_s: float = parameter(0.3, "s", BY_EYE, "How fast the trigger follows a rise in the noise")
    swing_s: float = parameter(
        0.5, "s", PHYSICS, "Half a cycle of a swing, for which the trigger is blind to its shape"
    )
    rise_s: float = parameter(0.13, "s", STANDARD, "Every PMU shows a step within this, so a longer gap may hide one")
    gap_s: float = parameter(0.5, "s", OPERATION, "A gap, a stuck reading or a recovery counts after this long")
    missing_s: float = parameter(1.0, "s", OPERATION, "A sensor or a stream that is silent for this long is lost")
    quiet_s: float = parameter(2.0, "s", BY_EYE, "How long a step of the grid, or a sensor's jump, takes to settle")
    dead_share: float = parameter(
        0.12, "1", PHYSICS, "A voltage under this share of its usual one is dead. Induction leaves up to 10%"
    )
    over_ambient: float = parameter(3.5, "1", BY_EYE, "The least pickup threshold, over the statistic's recent mean")
    large: float = parameter(3.0, "1", BY_EYE, "A change with this many times the usual energy is not noise")
    margin: float = parameter(1.5, "1", BY_EYE, "By which the trigger's learned variances may be too small")
    white_share: float = parameter(0.2, "1", BY_EYE, "Of a channel's white noise, added to the trigger's covariance")
    chart_margin: float = parameter(4.0, "1", BY_EYE, "On the chart's learned σ², as real increments are not white")
    unusual: float = parameter(6.0, "1", BY_EYE, "An oscillation or a drift stands out at this times the usual size")
    oscillation_rad: float = parameter(math.radians(0.05), "rad", OPERATION, "The least amplitude that is reported")
    drift_rad: float = parameter(math.radians(1.0), "rad", BY_EYE, "An angle that drifts further has a wrong clock")
    closer: float = parameter(1.4, "1", BY_EYE, "By which a clock's shift must lessen the misfit of its frequency")
    new_shift_nats: float = parameter(20.0, "nats", BY_EYE, "The evidence for a clock's shift, when any may be tried")
    known_shift_nats: float = parameter(6.0, "nats", BY_EYE, "The evidence for a shift that other clocks have, or none")

    @property
    def inherited_s(self) -> float:
        """The past that a successor takes over: a warm-up, even if a step has spoilt some of the frames."""
        return self.warm_up_s + self.quiet_s

    def memory(self, rate_hz: float) -> int:
        """In frames."""
        return max(round(self.memory_s * rate_hz), LEAST_MEMORY)

    def longest_period_s(self, rate_hz: float) -> float:
        """Frames that are further apart have a gap between them, which may hide a whole step."""
        return max(self.rise_s, (LEAST_FRAMES - 0.5) / rate_hz)
