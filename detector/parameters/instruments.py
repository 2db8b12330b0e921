"""How far PMUs and their instrument transformers may be wrong."""

from dataclasses import dataclass

from detector.parameters.parameter import PHYSICS, STANDARD, parameter


@dataclass(frozen=True)
class Instruments:
    current_sigma: float = parameter(0.012, "1", STANDARD, "Of a PMU and its current transformer")
    idle_current_pu: float = parameter(0.003, "p.u.", PHYSICS, "Less is no current: under the charging of a short line")
    dead_meter_share: float = parameter(
        3e-4, "1", PHYSICS, "Of mapped currents, those that read nothing on a live line"
    )
    line_side_share: float = parameter(0.4, "1", PHYSICS, "Of voltages, those taken from the line's side of a breaker")
