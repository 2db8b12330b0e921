"""How far today's grid may be from its model."""

from dataclasses import dataclass

from detector.parameters.parameter import BY_EYE, OPERATION, PHYSICS, parameter


@dataclass(frozen=True)
class Staleness:
    """The sigmas "in a planning case" share one scale, which is fitted to the readings."""

    open_share: float = parameter(0.015, "1", PHYSICS, "Of lines, those out for maintenance on an ordinary day")
    closed_share: float = parameter(0.1, "1", PHYSICS, "Of the lines that a case has out, those that are in service")
    energised_share: float = parameter(0.15, "1", PHYSICS, "Of open lines, those that one end keeps energised")
    unseen_switching: float = parameter(
        0.3, "1", OPERATION, "That an alarmed line closes in a gap, or that a line switches in an unexplained step"
    )
    impedance_sigma: float = parameter(0.035, "1", PHYSICS, "Of each branch's impedance")
    schedule_sigma: float = parameter(
        0.25, "1", PHYSICS, "Of the total load, each unit's output and each shunt, in a planning case"
    )
    load_sigma: float = parameter(0.1, "1", PHYSICS, "Of each load, in a planning case")
    setpoint_sigma: float = parameter(0.015, "p.u.", PHYSICS, "Of the voltage that a plant holds, in a planning case")
    tap_sigma: float = parameter(0.005, "p.u.", PHYSICS, "Of each transformer's ratio, in a planning case")
    control_step: float = parameter(0.025, "p.u.", PHYSICS, "The sigma of one change of a tap or a voltage set point")
    transfer_sigma: float = parameter(
        0.15, "1", BY_EYE, "Of the flow that a switching moves, beyond the estimate's own"
    )
    load_exponent: float = parameter(1.5, "1", PHYSICS, "The sigma of a load's dependence on its voltage")
    drift_s: float = parameter(1e4, "s", PHYSICS, "In which a grid drifts as far as it is from a planning case")
    swing_s: float = parameter(2.0, "s", PHYSICS, "Two cycles of the machines' swing, over which it averages out")
    settling_s: float = parameter(3.0, "s", PHYSICS, "From a step until its swings have died down")
    news_s: float = parameter(3600.0, "s", OPERATION, "A line that opened during a longer stop is no new outage")
    evidence_power: float = parameter(
        0.6, "1", BY_EYE, "The calibration of the likelihood ratio between two switchings"
    )
