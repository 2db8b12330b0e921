"""The parameters of the network model and of fitting it to the standing measurements."""

from detector.parameters.parameter import FITTED, PHYSICS, STANDARD
from detector.parameters.parameter import Parameter as P


class Machines:
    """What is assumed of a machine that has no data."""

    reactance_pu = P(0.25, "p.u. of its rating", PHYSICS, "A typical transient reactance, where the model has none")
    inertia_s = P(4.0, "s", PHYSICS, "A typical H, on the machine's rating")
    nominal_hz = P(55.0, "Hz", PHYSICS, "Between the two in use, as a model does not say which")
    unlimited_mw = P(9000.0, "MW", STANDARD, "Cases write 9999 MW for no limit, which says nothing of the size")
    stiff_plant = P(0.03, "odds", FITTED, "That a plant behind a step-up transformer is far stiffer than it looks")
    stiff_equivalent = P(0.2, "odds", FITTED, "The same for a machine on the grid itself, often a whole neighbour")
    stiff_share = P(0.85, "1", FITTED, "Of a change in its terminal voltage, what a stiff machine prevents")


class Tracking:
    """What the step test takes of `Instruments` and `Staleness`."""

    instrument_sigma = P(0.012, "1", STANDARD, "Of a PMU and its current transformer")
    idle_current_pu = P(0.003, "p.u.", PHYSICS, "Less is no current: under the charging of a few km of line")
    open_share = P(0.015, "1", PHYSICS, "Of lines, those out for maintenance on an ordinary day")
    dead_meter_share = P(3e-4, "1", PHYSICS, "Of mapped currents, those that read nothing on a live line")
