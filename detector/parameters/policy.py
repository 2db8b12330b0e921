"""What a control room is told, and when."""

from dataclasses import dataclass

from detector.parameters.parameter import OPERATION, PHYSICS, parameter


@dataclass(frozen=True)
class Policy:
    false_alarm_cost: float = parameter(9.0, "misses", OPERATION, "What one false outage costs")
    delay_cost: float = parameter(0.25, "misses", OPERATION, "What it costs to leave a true alarm to a later stage")
    possible: float = parameter(0.02, "1", OPERATION, "The probability from which a place is taken into account")
    mentioned: float = parameter(0.05, "1", OPERATION, "The probability from which a line is put in a message")
    sure: float = parameter(0.9, "1", OPERATION, "The probability from which a message names one line alone")
    hold_s: float = parameter(1.0, "s", OPERATION, "How long a reclosure, or data after a bad reading, is on trial")
    quiet_s: float = parameter(3.0, "s", OPERATION, "A disturbance clears when nothing more has happened for this long")
    reclosure_s: float = parameter(60.0, "s", PHYSICS, "A fault where a line opened this recently is its reclosure")
    step_wait_s: float = parameter(0.4, "s", OPERATION, "A status or a crossing of the chart waits so long for a step")
    chart_blocked_s: float = parameter(15.0, "s", PHYSICS, "For how long an event's swings would make the chart cross")
    status_right: float = parameter(0.99, "1", PHYSICS, "That a breaker's status from SCADA is right and up to date")
    status_in_doubt: float = parameter(
        0.1, "1", PHYSICS, "That a line is open when only some of its breakers are, or its work is due"
    )
    status_late_s: float = parameter(15.0, "s", OPERATION, "A status may come this long after its line has switched")
    case_lag_s: float = parameter(900.0, "s", OPERATION, "A new model may be this old, and lack a closing seen since")

    @property
    def alarm(self) -> float:
        """The probability from which an alarm is expected to cost less than silence."""
        return self.false_alarm_cost / (1 + self.false_alarm_cost)

    @property
    def alarm_at_once(self) -> float:
        """The probability from which an alarm is expected to cost less than waiting for a later stage."""
        return self.false_alarm_cost / (self.delay_cost + self.false_alarm_cost)
