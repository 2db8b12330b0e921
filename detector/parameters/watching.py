"""How the frames are watched for a step, and the sensors for faults of their own."""

from dataclasses import dataclass

from detector.parameters.parameter import FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS, parameter

LEAST_FRAMES = 3  # at slow rates, no fewer make a gap, a bad sensor or a trend
LEAST_MEMORY = 100  # frames: at slow rates, fewer would show no covariance


@dataclass(frozen=True)
class Watching:
    warm_up_s: float = parameter(2.5, "s", OPERATION, "Of frames, from which the noise is first learned")
    memory_s: float = parameter(10.0, "s", STATISTICS, "How long frames are kept, and their noise is remembered")
    rise_s: float = parameter(0.13, "s", STANDARD, "Every PMU shows a step within this, so a longer gap may hide one")
    gap_s: float = parameter(0.5, "s", OPERATION, "A longer gap in the frames is reported")
    missing_s: float = parameter(1.0, "s", OPERATION, "A sensor or a stream that is silent for this long is lost")
    quiet_s: float = parameter(2.0, "s", FITTED, "How long a step of the grid, or a sensor's jump, takes to settle")
    dead_share: float = parameter(
        0.12, "1", PHYSICS, "A voltage under this share of its usual one is dead. Induction leaves up to 10%"
    )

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
