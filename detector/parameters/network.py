"""The parameters of the network model and of fitting it to the standing measurements."""

import math

from detector.parameters.parameter import COST, DAYS, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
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


class OperatingPoint:
    """How far the flows may be from the model's."""

    rotor_sigma_rad = P(0.1, "rad", FITTED, "Of each rotor's angle from the model's")
    load_sigma = P(0.2, "1", FITTED, "Of each load")
    loading_sigma = P(0.3, "1", FITTED, "Of all angle differences together, as on a heavier or lighter day")
    angle_sigma_rad = P(math.radians(0.25), "rad", STANDARD, "Of a PMU and its instrument transformer")
    outlier_sigmas = P(5.0, "sigmas", STATISTICS, "A sensor that the others predict worse is left out")


class TopologyChecks:
    """The periodic comparison of the switching with the measurements."""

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


class Tracking:
    """The state estimator. Sigmas marked * are those of a planning case, and are multiplied by one of `scales`."""

    first_s = P(0.6, "s", OPERATION, "From the start to the first search, so that it ends with the warm-up")
    every_s = P(10.0, "s", COST, "From one search to the next")
    quiet_s = P(3.0, "s", PHYSICS, "From a step to the next search, for the swings to die down")
    averaged_s = P(0.5, "s", STATISTICS, "The frames whose mean is the standing reading")
    most_buses = P(5000, "buses", COST, "A larger grid is not tracked, as each fit would take seconds")
    inline_buses = P(1000, "buses", COST, "A larger grid is fitted on another thread, as a fit outlasts a frame")
    step_s = P(6e-7, "s", COST, "That a fit is given there, for each bus and each channel")
    aside_s = P(2.0, "s", COST, "That the first is given at least, as the frames go by faster in a replay")
    channels = P(144, "channels", COST, "In one search. A larger fleet is searched an area at a time")
    testable_branches = P(400, "branches", COST, "Those seen best, whose status is tested")
    rounds = P(40, "1", COST, "The most lines and wrong readings that one search finds")
    iterations = P(15, "1", COST, "Of Gauss-Newton")
    converged_rad = P(3e-4, "rad", STATISTICS, "A step that is small beside the instruments' errors")
    draws = P(24, "1", COST, "From the posterior, which give each current's sigma to about 15%")
    scales = P((0.03, 0.1, 0.3, 1.0, 2.0), "1", DAYS, "From a state estimator's model to a very stale case")
    level_sigma = P(0.25, "1", PHYSICS, "* Of all loads together: a night is about 60% of a peak")
    load_sigma = P(0.1, "1", PHYSICS, "* Of each load")
    least_load = P(0.1, "1", PHYSICS, "The lowest level of load that is believed")
    dispatch_sigma = P(0.3, "1", PHYSICS, "* Of each unit's output")
    idle_share = P(0.7, "1", DAYS, "A unit that runs below this share of its capacity is as uncertain as at it")
    setpoint_sigma = P(0.015, "p.u.", PHYSICS, "* Of the voltage that a plant holds")
    shunt_sigma = P(0.3, "1", PHYSICS, "* Of each shunt, which may be switched")
    tap_sigma = P(0.005, "p.u.", PHYSICS, "* Of each transformer's ratio")
    impedance_sigma = P(0.035, "1", PHYSICS, "Of each branch's impedance")
    magnitude_sigma = P(0.004, "1", STANDARD, "Of a PMU and its voltage transformer")
    angle_sigma_rad = P(math.radians(0.2), "rad", STANDARD, "The same in angle")
    instrument_sigma = P(0.012, "1", STANDARD, "Of a PMU and its current transformer")
    least_current_sigma_pu = P(0.005, "p.u.", STANDARD, "The same at a small current")
    idle_current_pu = P(0.003, "p.u.", PHYSICS, "Less is no current: under the charging of a few km of line")
    plausible_magnitude = P(0.2, "1", PHYSICS, "A voltage further from the model's is in another unit")
    outlier_sigmas = P(
        5.0, "sigmas", STATISTICS, "A reading that the others predict worse is more likely wrong than not"
    )
    most_outliers = P(0.25, "1", OPERATION, "With a larger share of wrong readings, nothing is concluded")
    open_share = P(0.015, "1", PHYSICS, "Of lines, those out for maintenance on an ordinary day")
    closed_share = P(0.1, "1", PHYSICS, "Of the lines that a case has out, those that are back or never left")
    load_current_pu = P(0.02, "p.u.", STANDARD, "More than induction and a meter's errors: 1% of a 200 MVA line")
    dead_meter_share = P(3e-4, "1", PHYSICS, "Of mapped currents, those that read nothing on a live line")
    energised_share = P(0.1, "1", PHYSICS, "Of open lines, those that one end keeps energised")
    charging_error = P((0.2, 0.025), "1", PHYSICS, "The most that such a line's current is off: in size, in angle")
    test_sigma = P(0.15, "1", DAYS, "Of the flow in the quick test of a line's status, which leaves out Q")
    rival_within = P(6.0, "log odds", COST, "A line further behind the best is no rival")
    rival_drop = P(2.0, "log odds", STATISTICS, "A rival loses at least this much when the best is opened")
    followed = P(0.9, "1", OPERATION, "That a line or one of its rivals is open, for the model to follow")
    reported = P(0.97, "1", OPERATION, "That a line is open, for an event")
    tried_share = P(0.3, "1", COST, "A line with this share of a wrong reading's log odds is given a full fit first")
    plausible_angle_rad = P(math.radians(80), "rad", PHYSICS, "Further from the model's is a wrong phase or polarity")
    refits = P(8, "branches", COST, "The most rivals of a line that was found, each of which is given a full fit")
    rival_likeness = P(0.7, "1", COST, "The least cosine between the signatures of a line and of such a rival")
    reviews = P(3, "1", COST, "The most times that one search compares its lines with their rivals")
    evidence_power = P(0.5, "1", DAYS, "On the odds between full fits, each linearised far from today's flows")


class Islanding:
    """What a voltage beyond a radial branch says of that branch. Odds are of its being cut off."""

    slip_hz = P(0.02, "Hz", PHYSICS, "More than a clock drifts by, which is under 300 parts in a million")
    steady_share = P(0.9, "1", STATISTICS, "Of the frames, those in which a slipping angle moves the same way")
    watched_s = P(1.5, "s", PHYSICS, "No swing moves an angle one way for so long")
    slipping = P(1e5, "odds", PHYSICS, "It keeps slipping against the rest of the grid")
    dead = P(50.0, "odds", PHYSICS, "It reads nothing, as one PMU in a hundred does for a cause of its own")
    newly = P(
        20.0, "odds", PHYSICS, "On the first two, if it was well before a gap: a PMU's own trouble lasts for hours"
    )
    in_step = P(1e-3, "odds", PHYSICS, "It keeps in step, which an island does only by chance")


class Comparing:
    """Two sets of standing readings, from before and after a time in which a switching may have gone unseen."""

    every_s = P(10.0, "s", COST, "From one set to the next while nothing happens")
    averaged_s = P(2.0, "s", PHYSICS, "The frames whose mean is a set: two cycles of the machines' swing")
    shortest_gap_s = P(2.0, "s", PHYSICS, "Over a longer one the machines settle, and the step test's model fails")
    after_gap_s = P(2.0, "s", PHYSICS, "From the first frame after a gap to the comparison")
    after_step_s = P(5.0, "s", PHYSICS, "The same from a step, whose swings must die down first")
    news_s = P(3600.0, "s", OPERATION, "A line that opened during a longer stop is no new outage")
    closed_unseen = P(0.3, "1", OPERATION, "That an alarmed line has closed during a gap or a stop")
    planned = P(1.0, "odds", OPERATION, "Of a line opening that a plan has announced")
    unsure_step = P(0.3, "1", DAYS, "That a line switched in a fault, or in a step that nothing explains")
    fewest = P(3, "channels", PHYSICS, "That must have a reading in both sets")
    scales = P(
        ((0.04, 0.005, 0.0), (0.14, 0.02, 0.0), (0.1, 0.1, 0.0), (0.0, 0.3, 1.0), (0.0, 1.0, 3.0)),
        "1",
        DAYS,
        "Of the drift against a planning case's errors, in the loads and in everything; and of further noise",
    )
    drifting_flow = P(0.3, "typical flows", PHYSICS, "By which a branch's flow drifts at a scale of 1")
    hidden_share = P(0.2, "1", PHYSICS, "Of the power that an event moves, what a line nearby would take")
    delay_s = P(0.03, "s", STANDARD, "The sigma of a PMU's delay, which turns its angle when the frequency changes")
    drift = P(0.1, "1", PHYSICS, "The usual scale over a short time, in which each load wanders by 1%")
    drift_s = P(100.0, "s", PHYSICS, "From here on it grows as the root of the time")
    drift_sigma = P(1.0, "1", STATISTICS, "Of the logarithm of that scale")
    wander = P(5e-4, "1", STANDARD, "Of a reading, from its instrument's temperature and its clock")
    misfit = P(0.03, "1", DAYS, "The share of its change that no hypothesis gets right in a channel")
    load_exponent = P(1.5, "1", PHYSICS, "The sigma of a load's dependence on voltage, which the power flow leaves out")
    droop = P(0.7, "1", PHYSICS, "The share of a neighbour's change in voltage that a plant may not hold off")
    energised = P(0.25, "1", PHYSICS, "That one end keeps an open line charged")
    opening_sigma = P(0.05, "1", PHYSICS, "Of the flow that an opened branch carried, beyond the estimate's own")
    closing_sigma = P(0.2, "1", PHYSICS, "Of the flow that a closed one takes")
    least_flow = P(0.2, "typical flows", PHYSICS, "Both are shares of this at least")
    quadrature = P(0.5, "1", PHYSICS, "The reactive part of a change in a load or a plant")
    setpoint_step = P(0.03, "p.u.", PHYSICS, "The sigma of a change in the voltage that a plant holds")
    tap_step = P(0.02, "p.u.", PHYSICS, "The sigma of a tap change")
    voltage_jump = P(0.1, "1", PHYSICS, "The sigma of a jump in one PMU's angle or ratio")
    unmodelled = P(0.03, "odds", DAYS, "Of an unknown flow beside a branch, against its opening")
    least_detour = P(0.05, "1", STATISTICS, "Bounds the size of that flow beside a branch that is nearly radial")
    line_temper = P(0.6, "1", DAYS, "The power on the odds between lines, as each fit is linearised far from today's")
    quick_sigmas = P((0.4, 0.7), "1", DAYS, "Of P and Q in the quick test that chooses the branches for a full fit")
    refits = P(6, "branches", COST, "Closed ones that get a full fit in each round")
    closings = P(4, "branches", COST, "Open ones that do")
    most_flips = P(3, "branches", COST, "That are found to have switched in one comparison")
    most_events = P(4, "1", COST, "Other changes that are allowed for")
    iterations = P(60, "1", COST, "Of the power flow, whose Jacobian is held")
    converged_rad = P(3e-5, "rad", STATISTICS, "A step that is small beside a reading's wander")
