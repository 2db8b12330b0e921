"""When a transient has ended, and when it is looked at."""

from dataclasses import dataclass

from detector.parameters.parameter import BY_EYE, OPERATION, PHYSICS, parameter


@dataclass(frozen=True)
class Transients:
    before_s: float = parameter(0.3, "s", BY_EYE, "The frames ahead of a step from which it is measured")
    second_s: float = parameter(0.166, "s", OPERATION, "From a step's last frame to the second stage")
    post_fault_s: float = parameter(1.3, "s", PHYSICS, "From a fault's clearing to its review: a cycle of the swing")
    moving: float = parameter(0.3, "1", BY_EYE, "A change of this share of the largest is still part of the step")
    blocking_s: float = parameter(0.08, "s", BY_EYE, "How fast that share decays afterwards")
    longest_step_s: float = parameter(0.25, "s", BY_EYE, "Voltages that move for longer are swinging or ramping")
    longest_fault_s: float = parameter(0.6, "s", PHYSICS, "Even backup protection has cleared a fault by then")
    fault_sag: float = parameter(0.08, "ln|V|", BY_EYE, "While two sensors or more are this far down, a fault is on")
    lost_change: float = parameter(0.2, "ln|V|", PHYSICS, "No switching moves a live bus's magnitude this far")
