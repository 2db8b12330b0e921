"""The parameters of the network model and of fitting it to the standing measurements."""

import math

from detector.parameters.parameter import COST, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class Machines:
    reactance_pu = P(0.25, "p.u. of its rating", PHYSICS, "A typical transient reactance, where the model has none")
    inertia_s = P(4.0, "s", PHYSICS, "A typical H, on the machine's rating")
    nominal_hz = P(55.0, "Hz", PHYSICS, "Between the two in use, as a model does not say which")
    unlimited_mw = P(9000.0, "MW", STANDARD, "Cases write 9999 MW for no limit, which says nothing of the size")
    stiff_plant = P(0.03, "odds", FITTED, "That a plant behind a step-up transformer is far stiffer than it looks")
    stiff_equivalent = P(0.2, "odds", FITTED, "The same for a machine on the grid itself, often a whole neighbour")
    stiff_share = P(0.85, "1", FITTED, "Of a change in its terminal voltage, what a stiff machine prevents")


class OperatingPoint:
    rotor_sigma_rad = P(0.1, "rad", FITTED, "Of each rotor's angle from the model's")
    load_sigma = P(0.2, "1", FITTED, "Of each load")
    loading_sigma = P(0.3, "1", FITTED, "Of all angle differences together, as on a heavier or lighter day")
    angle_sigma_rad = P(math.radians(0.25), "rad", STANDARD, "Of a PMU and its instrument transformer")
    outlier_sigmas = P(5.0, "sigmas", STATISTICS, "A sensor that the others predict worse is left out")


class Partition:
    whole_sensors = P(48, "sensors", COST, "An island with no more than this is one region of the trigger")
    region_sensors = P(24, "sensors", COST, "The size of a region in a larger island")
    core_sensors = P(12, "sensors", COST, "Those nearest to a region's centre, which need no other region")
    near_buses = P(500, "buses", COST, "A step's cause is sought among so many, those that the sensors see best")


class TopologyChecks:
    every_s = P(10.0, "s", COST, "The interval at which a region, and an open alarm, is checked")
    misfit_share = P(0.3, "1", OPERATION, "With this share of a region's sensors left out, the model does not fit")
    settled_s = P(8.0, "s", PHYSICS, "After an opening, until the swings have died away")
    sensors = P(32, "sensors", COST, "Used to check one line: those that see it best")
    shown_open = P(2.0, "log-likelihood", FITTED, "The margin by which the angles show that a line is open")
    shown_closed = P(-5.0, "log-likelihood", FITTED, "The margin by which they then show that it is closed")
    locked_s = P(2.0, "s", PHYSICS, "An island that keeps in step for this long is connected")
    locked_rad = P(math.radians(1.0), "rad", PHYSICS, "The drift that counts as keeping in step")
    locked_after_s = P(0.5, "s", PHYSICS, "An island takes this long to drift away")
    locked_readings = P(0.8, "1", STATISTICS, "The share of frames in which such a sensor must have a reading")
