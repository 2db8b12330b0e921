"""What is measured, and where."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VoltageSensor:
    """A positive-sequence voltage. A bus may have several."""

    name: str  # unique; events and snapshots know the sensor by it
    bus: int  # the model's bus number
    device: str = ""  # sensors that share a clock, and so may go wrong together, have the same one
    line_to_bus: int | None = None  # if it is taken from the line's side of a breaker: that line's far bus
    circuit: str | None = None  # of that line
    three_phase: bool = False  # its zero and negative sequences come too, as a frame's `unbalance`


@dataclass(frozen=True)
class CurrentSensor:
    """A positive-sequence current that flows from `bus` into the branch towards `to_bus`."""

    name: str
    bus: int
    to_bus: int
    circuit: str | None = None
    three_phase: bool = False  # as for a voltage
