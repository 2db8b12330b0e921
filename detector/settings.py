"""What a user may choose about detection."""

from dataclasses import dataclass
from typing import Literal, get_args

from detector.errors import ModelError

Method = Literal["combined", "chart", "step"]
SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class Settings:
    """The choices of a site file's `[detector]`."""

    method: Method = "combined"
    false_alarm_days: float = 30.0  # the mean time to a false alarm that the thresholds are set for
    sigma2: float | None = None  # the chart's variance of power increments, p.u.²; learned when None
    combinations: tuple[tuple[int, ...], ...] = ()  # branches, by position, that the chart also watches as a group

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise ModelError(f"method must be one of {', '.join(get_args(Method))}, not {self.method!r}")
        for name, value in (("false_alarm_days", self.false_alarm_days), ("sigma2", self.sigma2)):
            if value is not None and not 0 < value < float("inf"):
                raise ModelError(f"{name} must be a positive number, not {value}")

    def frames_to_false_alarm(self, rate_hz: float) -> float:
        """ARL₀, in frames."""
        return self.false_alarm_days * SECONDS_PER_DAY * rate_hz
