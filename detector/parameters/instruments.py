"""How far PMUs and their instrument transformers may be wrong."""

from dataclasses import dataclass

from detector.parameters.parameter import PHYSICS, STANDARD, parameter


@dataclass(frozen=True)
class Instruments:
    voltage_sigma: float = parameter(0.0035, "1", STANDARD, "Of a PMU and its voltage transformer, in ln|V| and angle")
    current_sigma: float = parameter(0.012, "1", STANDARD, "Of a PMU and its current transformer")
    wander: float = parameter(5e-4, "1", STANDARD, "The sigma of a reading's change with temperature and its clock")
    delay_s: float = parameter(0.03, "s", STANDARD, "The sigma of a PMU's delay, which turns it off nominal frequency")
    stray_sigma: float = parameter(0.15, "1", PHYSICS, "Of a voltage whose clock, ratio or mapped bus is wrong")
    idle_current_pu: float = parameter(0.003, "p.u.", PHYSICS, "Less is no current: under the charging of a short line")
    dead_meter_share: float = parameter(
        3e-4, "1", PHYSICS, "Of mapped currents, those that read nothing on a live line"
    )
    dead_pmu_share: float = parameter(0.02, "1", PHYSICS, "Of PMUs, those that read nothing at a live bus")
    line_side_share: float = parameter(0.4, "1", PHYSICS, "Of voltages, those taken from the line's side of a breaker")
