"""How often each thing happens, and how large it is."""

from dataclasses import dataclass

from detector.parameters.parameter import BY_EYE, FITTED, OPERATION, PHYSICS, parameter


@dataclass(frozen=True)
class Rates:
    """Each kind's share of all steps, spread evenly over the places where it can happen.

    Switching is far more common than outages, so a step that fits both is not called an outage.
    """

    line: float = parameter(0.1, "1", PHYSICS, "A branch opens")
    transformer: float = parameter(0.25, "1", PHYSICS, "A transformer's rate of openings and faults, over a line's")
    load: float = parameter(0.3, "1", PHYSICS, "A load changes")
    generator: float = parameter(0.05, "1", PHYSICS, "A generator trips or runs back")
    shunt: float = parameter(0.2, "1", PHYSICS, "A capacitor or reactor switches")
    injection: float = parameter(0.1, "1", PHYSICS, "Something that the model lacks switches at a bus")
    tap: float = parameter(0.16, "1", PHYSICS, "A transformer changes its tap")
    closing: float = parameter(0.03, "1", PHYSICS, "One of the lines that are out for maintenance closes")
    returning: float = parameter(0.3, "1", PHYSICS, "An alarmed line returns")
    reclosing: float = parameter(3.0, "1", PHYSICS, "An alarmed line returns within a recloser's dead time")
    bus_split: float = parameter(0.005, "1", PHYSICS, "A bus is split in two, spread over all buses though few can be")
    sensor: float = parameter(0.125, "1", PHYSICS, "One PMU's readings or clock jump")
    fault: float = parameter(0.05, "1", PHYSICS, "A fault comes on")
    swing: float = parameter(0.025, "1", PHYSICS, "The machines swing so quickly that it passes for a step")
    unexplained: float = parameter(0.0025, "1", PHYSICS, "Something happens that has no other hypothesis")
    unmodelled: float = parameter(0.05, "odds", PHYSICS, "Of an unknown current beside a line, against its opening")
    expected: float = parameter(30.0, "1", OPERATION, "A branch switches that a breaker or a plan has announced")
    one_end: float = parameter(0.25, "1", PHYSICS, "Of openings, those of one given end alone")
    rare: float = parameter(0.02, "1", PHYSICS, "Of switchings, those of one pole, or of a second line at once")
    line_faults: float = parameter(
        0.68, "share", FITTED, "Of faults, those on a branch and not at a bus or on a feeder"
    )
    no_breakers: float = parameter(0.5, "1", PHYSICS, "Of small buses on a line's route, those that are only a tap")
    bus_cleared: float = parameter(0.55, "1", BY_EYE, "Of faults on a bus itself, those that clear it")
    no_trip: float = parameter(0.1, "1", BY_EYE, "Of faults that seem to be on a branch, those that leave it closed")
    bus_trip: float = parameter(0.3, "share", FITTED, "Of faults on a bus itself, those that open one branch there")
    unseen_trip: float = parameter(0.3, "1", PHYSICS, "Of faults whose step shows no open line, those that opened one")
    lost_with_fault: float = parameter(0.2, "1", PHYSICS, "Of faults, those that take a load or a plant with them")
    fault_stays_on: float = parameter(0.15, "1", PHYSICS, "Of faults that seem cleared, those still fed from one end")
    stuck_breaker: float = parameter(0.4, "1", PHYSICS, "Of faults cleared by backup, those that meet a stuck breaker")


@dataclass(frozen=True)
class Sizes:
    """Sigmas of the current that each cause injects. Each has a heavy tail."""

    opening: float = parameter(0.12, "1", FITTED, "Of a known current that is cut, from the impedance of its detour")
    rough: float = parameter(
        0.3, "1", PHYSICS, "Of a current that is only roughly known: a closing's, fault's, plant's"
    )
    load: float = parameter(0.17, "1", PHYSICS, "Of a change in a load, as a share of the bus's")
    shunt: float = parameter(0.12, "typical flows", PHYSICS, "Of a capacitor or reactor")
    tap: float = parameter(0.012, "p.u.", PHYSICS, "Of a tap change: one or two steps of 0.625%")
    tail_share: float = parameter(0.2, "share", FITTED, "Of switchings, those whose current is in the tail")
    tail_factor: float = parameter(4.0, "1", PHYSICS, "On a sigma, in its tail")
