"""The parameters of the probability model that says what caused a step."""

from typing import NamedTuple

from detector.parameters.parameter import COST, DAYS, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class Priors:
    """Each kind's share of all steps, spread evenly over the places where it can happen.

    Switching is far more common than outages, so a step that fits both is not called an outage.
    """

    line = P(0.1, "1", FITTED, "A branch opens")
    transformer = P(0.25, "1", PHYSICS, "So much more seldom does a transformer open than a line")
    load = P(0.3, "1", FITTED, "A load changes")
    generator = P(0.05, "1", FITTED, "A generator trips or runs back")
    shunt = P(0.2, "1", FITTED, "A capacitor or reactor switches")
    injection = P(0.1, "1", FITTED, "Something that the model lacks switches at a bus")
    tap = P(0.16, "1", FITTED, "A transformer changes its tap")
    closing = P(0.03, "1", FITTED, "One of the branches that the model itself has open closes")
    pair = P(0.003, "1", FITTED, "Two branches open at once")
    pair_company = P((0.1, 0.5), "1", FITTED, "The weight of a partner at the same bus, and of all others together")
    one_pole = P(0.01, "1", FITTED, "Of openings, those of a single pole")
    at_plant = P(5.0, "1", FITTED, "So much rarer is a shunt or an unknown load at a bus with only a generator")
    returning = P(0.3, "1", FITTED, "An alarmed line returns")
    reclosing = P(3.0, "1", FITTED, "The same within the dead time of an automatic recloser")
    dead_time_s = P(2.0, "s", PHYSICS, "That dead time")
    returning_after_fault = P(0.1, "1", FITTED, "The factor on those two when the step followed a fault")
    closed_at_one_end = P(0.5, "1", PHYSICS, "That a line which seems to close has done so at one end only")
    most_suspected = P(0.95, "1", STATISTICS, "No step that raised no alarm makes it surer that a line is open")
    reopening = P(0.02, "odds", FITTED, "Of an alarmed line opening further, against it returning")
    poles_apart_s = P(10.0, "s", PHYSICS, "Pole discordance protection has opened all three by then")
    least_runner_up = P(0.02, "1", FITTED, "The least chance that an alarm's other candidate was the true one")
    expected = P(30.0, "1", OPERATION, "A branch switches that a breaker or a plan has announced")
    other_after_fault = P(0.02, "1", DAYS, "The factor on every other cause after a fault")
    unseen_trip = P(0.3, "1", FITTED, "A fault opened its line although the step does not show it")
    fault = P(0.05, "1", DAYS, "A fault is still on")
    sensor = P(0.125, "1", FITTED, "One PMU's readings or clock jump, by about as much as they did")
    swing = P(0.025, "1", FITTED, "The machines swing, by about as much")
    unexplained = P(0.0025, "1", FITTED, "None of these, and about as large")
    dead_meter = P(2e-4, "1", PHYSICS, "A current's reading falls to nothing on a live line")
    unknown_outage = P(20.0, "odds", DAYS, "Of a line that is open closing, against one that is closed opening")
    one_end = P(0.25, "1", PHYSICS, "Of openings, those of the from end alone. As many are of the to end")
    line_side = P(0.4, "1", PHYSICS, "Of voltages, those taken from the line's side of some breaker")
    lost_by_chance = P(
        1e-5, "1", PHYSICS, "That a voltage is lost at the very moment of a step that does not explain it"
    )
    lost_in_fault = P(0.01, "1", PHYSICS, "That it is lost to a fault that is still on")
    line_faults = P(0.6, "1", DAYS, "Of faults, those on a branch of the model. The rest are at buses or on feeders")
    transformer_faults = P(0.1, "1", PHYSICS, "So much rarer is a fault in a transformer or a bus tie than on a line")
    trip_after_line_fault = P(0.93, "1", DAYS, "A faulted branch opens. Else it was on one that the model lacks")
    trip_after_bus_fault = P(0.45, "1", DAYS, "A fault at a bus opens one of its branches")
    lost_with_feeder = P(0.2, "1", DAYS, "It takes load or a plant with it")
    fault_stays_on = P(0.15, "1", PHYSICS, "One end has cleared it, and the other not yet")
    stuck_after_s = P(0.17, "s", PHYSICS, "A longer fault was cleared by backup protection")
    stuck_breaker = P(0.4, "1", DAYS, "Such a fault opens a second branch")
    reclosing_within_s = P(60.0, "s", PHYSICS, "For this long a line may be closed onto its fault again")
    reclosing_onto_fault = P(1.0, "odds", PHYSICS, "Of that, against any other fault")
    unmodelled = P(0.05, "odds", DAYS, "Of something that the model lacks switching beside a line, against it opening")
    unmodelled_pair = P(1.0, "odds", DAYS, "The same for two lines")
    flows_though_open = P(1e-8, "1", PHYSICS, "That a meter shows load current in a line that has opened")
    unmodelled_after_fault = P(0.005, "odds", DAYS, "The same after a fault")
    whole_load = P(0.2, "odds", PHYSICS, "Of a bus losing all its load, against any other change in it")
    shaken = P(0.3, "1", DAYS, "After a fault, one machine near it swings far more than its model says")
    lost_in_sag = P(0.2, "1", DAYS, "After a fault, a load or an inverter that it sagged does not come back at once")


class Sizes:
    """How large each cause is."""

    one_pole = P((0.35, 0.15), "1", PHYSICS, "The share of the step that one open pole makes: mean and sigma")
    reopening = P(1.5, "1", FITTED, "Times that, for a branch that opens further")
    tap_step = P(0.012, "p.u.", PHYSICS, "The sigma of a tap change: one or two steps of 0.625%")
    phase_sigma_rad = P(0.05, "rad", PHYSICS, "Of a tap's or a shunt's current, from its losses and its bus's angle")
    shunts = P((0.1, 0.5), "typical flows", FITTED, "The sigmas of a small and a large shunt")
    injections = P((0.1, 0.7, 4.0), "typical flows", FITTED, "The sigmas of an unknown injection")
    loads = P((0.15, 0.7), "1", FITTED, "The sigmas of a load change, as shares of the bus's load")
    load_quadrature = P(0.25, "1", FITTED, "The share of that at another power factor")
    generators = P((0.15, 0.4, 1.0), "1", DAYS, "The shares of a plant's output that may trip")
    generator_current = P((0.3, 0.05), "1", FITTED, "The sigma of a plant's current")
    swing_flux = P(0.3, "1", FITTED, "How much a swing moves a source's magnitude, beside its angle")
    swing_looseness = P(0.003, "1", FITTED, "The share of a swing's energy that fits no machine's pattern")
    unexplained_looseness = P(0.1, "1", FITTED, "The share of an unknown step's energy that fits no bus's pattern")
    untracked_current = P((0.09, 0.04), "1", FITTED, "A branch current's sigma with no estimate: of it, of the typical")
    loop_sigma = P(0.12, "1", FITTED, "Of the injection for a known current, from the impedance of its detour")
    current_mixture = P(((0.8, 1.0), (0.2, 3.5)), "1", FITTED, "That sigma may be too small: weights, and factors")
    pair_widening = P(1.5, "1", FITTED, "The factor on it for each of two that open together")
    closing_share = P(0.35, "1", FITTED, "The sigma of the current in a branch that closes, as a share of itself")
    closing_typical = P(0.1, "typical flows", FITTED, "And added to that")
    line_side_jump = P(0.003, "p.u.", PHYSICS, "The least by which a line's own voltage jumps as it closes")
    unmodelled = P((0.5, 2.0), "1", DAYS, "The sigmas of an unknown current beside a branch, as shares of its own")
    shaken_rad = P((0.15, 0.6), "rad", PHYSICS, "The sigmas of such a rotor's angle")


class ModelUncertainty:
    """How wrong the model's response to a step may be. Sigmas are shares of the current that each element draws."""

    machine_sigma = P(0.45, "1", DAYS, "Of a machine's admittance")
    load_sigma = P(0.3, "1", FITTED, "Of a load's admittance, and of its dependence on voltage")
    branch_sigma = P(0.04, "1", PHYSICS, "Of a branch's impedance")
    phase_share = P(0.3, "1", FITTED, "The error in an admittance's phase, as a share of that in its size")
    rotor_sigma_per_s = P(4.0, "1/s", DAYS, "Of a rotor's unseen motion, as a share of the step at its terminal")
    channel_sigma = P(0.015, "1", STANDARD, "Of a sensor's own step")
    general_sigma = P(0.004, "1", DAYS, "At each sensor, as a share of the typical step")
    scales = P((0.4, 1.1, 3.0, 8.0), "1", FITTED, "The model may be better or worse than assumed, by these factors")
    tail_freedom = P(12.0, "1", FITTED, "The degrees of freedom of the likelihood, a multivariate Student's t")
    ambient_swing = P(2.0, "1", DAYS, "A swinging grid turns by this many times the error of its trend")
    shaken_s = P(0.015, "s", DAYS, "After a fault, rotors may be this much of their new speed from where they seem")
    sources = P(60, "1", COST, "The largest errors of each kind that are kept")
    least_source = P(1e-3, "1", COST, "None is kept under this share of the largest")
    outlier_sigma = P(0.7, "1", STATISTICS, "Of the step in a current whose standing reading does not fit")
    maybe_open = P(0.3, "1", DAYS, "The variance of a branch's admittance, for each unit of chance that it is open")
    scale_prior = P((0.85, 0.6), "1", DAYS, "The median of that factor, and the sigma of its logarithm")
    unmodelled_factor = P(4.0, "1", DAYS, "On the errors, when something switches that the model lacks")


class FaultModel:
    """What a short circuit leaves behind in the machines."""

    places = P(6, "1", COST, "Likely places, of which the worst for each machine counts")
    likely_place = P(0.05, "1", FITTED, "Such a place has at least this share of the best one's likelihood")
    flux = P((0.12, 0.055), "1", DAYS, "Of the sag at a terminal, what stays in the flux: of all machines, of each")
    rotor = P((0.12, 0.09), "rad", DAYS, "The same for the rotor's angle")
    loaded = P((0.18, 0.07), "rad", DAYS, "More at full output, as a rotor gains the power that it cannot send")
    lasting = P(0.25, "1", DAYS, "The share of all that which may fade too slowly to be seen moving")
    positions = P(4, "1", COST, "Tried along each branch")
    positions_while_on = P(1, "1", COST, "The same for a fault that is still on, which need only be recognised")
    line_sizes = P(((0.25, 0.2), (0.5, 0.4), (0.25, 0.8)), "1", PHYSICS, "Weights, and shares of a bolted fault")
    bus_sizes = P(tuple((1 / 6, 0.8 / 2**n) for n in range(6)), "1", DAYS, "The same at a bus or on its feeders")
    size_sigma = P(0.27, "1", PHYSICS, "Of a fault's current, as a share of that size")
    phase_sigma = P(0.3, "rad", PHYSICS, "Of its phase, from the resistance of its arc")
    one_end_open = P(0.3, "1", PHYSICS, "That one end is open for some of the time")
    open_end_share = P(0.25, "1", PHYSICS, "The sigma of the share of the fault's current that then takes the detour")
    tempers = P(((0.85, 1.0), (0.15, 0.25)), "1", DAYS, "The model may be far worse than assumed: weights, and powers")
    elsewhere = P(0.002, "1", DAYS, "The chance that it was nowhere near where it seems")
    usual_s = P(0.08, "s", PHYSICS, "The duration for which the shares below hold")
    laggard = P(0.8, "1", DAYS, "Of the usual sag, the least that any rotor is taken to have been shaken")
    pattern_sigma = P(0.007, "1", DAYS, "At each channel, of what the disturbed sources do there")
    still_on = P(0.15, "1", PHYSICS, "Fed from one end, a fault keeps at least this share of what it did")
    scored = P((10, 5), "1", COST, "The branches and the buses that are scored in full")
    draws = P(8, "1", COST, "Of the disturbed sources, for the sigma of the swing in each branch")
    later_current = P(0.5, "1", DAYS, "The share of that sigma which is left in the mean of the post-fault stage")
    buses = P(60, "buses", COST, "Those whose pattern is likest, which are tried with their branches")
    inverter = P(0.05, "1", DAYS, "Of the sag at an inverter, what stays in its current")
    load = P(0.03, "1", DAYS, "The same for a load")
    scale_flux = P(0.012, "1", DAYS, "The same for the flux of a machine that is larger than it looks")
    later_ambient = P(
        1.5, "1", DAYS, "The factor on the ambient noise of that mean, which lies later than it is learned"
    )
    ragged = P((0.015, 0.0075), "1", DAYS, "The error in the swing's pattern: of a channel's step, of the typical one")
    courses = P(8, "1", STATISTICS, "Polynomials in time that follow the swing, of up to two cycles, and little noise")
    later_swing = P(2.0, "1", DAYS, "The sigma of what each of them leaves in the mean, over its own size")
    same_place = P(0.3, "1", DAYS, "Two faults that share this much of their chance of opening lines are at one place")
    freedom = P(10.0, "1", DAYS, "The swing's misfit lies in so many directions, however many channels see it")
    own_share = P(0.14, "1", DAYS, "And in this share of all the dimensions, for what is each channel's own")


class SwingModel:
    """How the machines move just after a step."""

    after_s = P(0.1, "s", PHYSICS, "Sooner after a step the machines have hardly moved")
    reached = P(0.7, "1", FITTED, "The share of the first acceleration that lasts, as synchronising torque builds up")
    own_sigma = P(0.5, "1", FITTED, "Of each machine's speed")
    common_sigma = P(0.4, "1", FITTED, "Of all speeds together")
    channel_sigma = P(0.1, "1", FITTED, "Of each channel's")
    relaxation_per_s = P(1.5, "1/s", FITTED, "The step itself grows or fades as flux and regulators follow")
    flux_share = P(0.3, "1", FITTED, "How much of that moves a source's magnitude")
    rotation_variance = P(100.0, "rad²/s²", STATISTICS, "Of the common speed, which leaves it free")
    within = P(9.0, "log odds", COST, "A hypothesis further behind the best is not worth the work")


class SearchBudget(NamedTuple):
    """How many of each are scored in full: in the network as modelled, and again for each stiff machine."""

    branches: int
    others: int  # of buses, of closings and of pairs
    stiff_machines: int
    branches_again: int
    others_again: int


class Screening:
    """Which hypotheses are worth a full fit."""

    likely_prior = P(0.02, "1", COST, "A branch with this share of the prior is kept whatever its pattern")
    pair_firsts = P(40, "branches", COST, "The best, which are tried as the first of a pair")
    pair_widening = P(1.5, "1", FITTED, "The factor on each current's sigma in a pair")
    quick_sigmas = P((0.08, 0.03), "1", FITTED, "The error in the first pass: of a channel's step, of the typical one")
    error_scale = P(0.4, "1", DAYS, "The factor on the errors of its best place, in the second pass")
    always_scored = P(3, "branches", OPERATION, "Scored however badly they fit, so that an alarm has runners-up")
    devices = P(3, "1", COST, "Those that moved most, which are tried as being at fault")
    stiff_effect = P(0.3, "1", COST, "A machine is tried as stiff if that would change the leading patterns this much")
    leading = P(4, "1", COST, "The number of those patterns")
    full = P(SearchBudget(10, 5, 2, 6, 3), "1", COST, "On a small grid")
    reduced = P(SearchBudget(6, 3, 1, 3, 1), "1", COST, "On a larger one")
    full_buses = P(400, "buses", COST, "The size of a small grid")
    considered = P(120, "1", COST, "Branches, and as many buses, that are kept by the likeness of their pattern")
    sharp_sigmas = P((0.01, 0.005), "1", DAYS, "What is left of the first errors in that pass")
    hopeless = P(30.0, "log odds", COST, "A place further behind in the quick fit is not scored in full")
    pairs = P(12, "1", COST, "That are kept by the likeness of their added patterns")
    stuck_firsts = P(
        5, "branches", COST, "The likeliest to have had a long fault, whose neighbours are tried as second"
    )
    bus_current = P(
        0.2, "1", DAYS, "The size that a current into a bus is given at first, as a share of a bolted fault"
    )
    fault_buses = P(6, "buses", COST, "The likest, whose branches are tried as being faulted")
    rival_pair = P(5.0, "log odds", COST, "Each line of a pair this close to the best is tried as having been open")
    closed_unseen = P(3, "branches", COST, "Alarmed lines that may have closed, for each of which all is scored again")
    hidden_outages = P(3, "branches", COST, "The most that are tried so")


class Corrections:
    """What stands outside the probability model. `benchmarks/ablation.py` shows what each earns."""

    swing_temper = P(0.6, "1", FITTED, "The swing model is rough, so its evidence counts for this share")
    swing_cap = P(5.0, "log odds", FITTED, "And never for more than this")
    post_fault_weight = P(0.7, "1", FITTED, "Of the post-fault stage's log odds. The rest is the first stage's")
    stiff_machines = P(True, "1", FITTED, "Hypotheses are scored again with one machine or another stiff")
    hidden_machine = P(3.0, "1", FITTED, "Adds to the uncertainty of a machine that is small beside the grid around it")
    endless_blocking = P(30.0, "1", FITTED, "The factor on the blocking level after voltages that never settled")
    first_jump = P(True, "1", FITTED, "A transient that ends as a swing is decided again on its first jump alone")
    spike_sigmas = P(12.0, "sigmas", FITTED, "One device that went this far and came back is blamed, not nothing")
    spike_others = P(0.4, "1", FITTED, "If no other went this share as far")
    line_temper = P(0.7, "1", DAYS, "The power on the odds between lines. Untempered, 0.9 to 0.95 was often wrong")
