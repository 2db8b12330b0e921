"""What a control room is told, and when."""

from dataclasses import dataclass

from detector.parameters.parameter import OPERATION, parameter


@dataclass(frozen=True)
class Policy:
    false_alarm_cost: float = parameter(19.0, "misses", OPERATION, "What one false outage costs")
    possible: float = parameter(0.02, "1", OPERATION, "The probability from which a place is taken into account")
    mentioned: float = parameter(0.05, "1", OPERATION, "The probability from which a line is put in a message")
    sure: float = parameter(0.9, "1", OPERATION, "The probability from which a message names one line alone")

    @property
    def alarm(self) -> float:
        """The probability from which an alarm is expected to cost less than silence."""
        return self.false_alarm_cost / (1 + self.false_alarm_cost)
