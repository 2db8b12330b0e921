"""The parameters of the probability model that says what caused a step."""

from typing import NamedTuple

from detector.parameters.parameter import COST, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class Priors:
    """Each kind's share of all steps, spread evenly over the places where it can happen.

    Switching is far more common than outages, so a step that fits both is not called an outage.
    """

    line = P(0.1, "1", FITTED, "A branch opens")
    load = P(0.3, "1", FITTED, "A load changes")
    generator = P(0.05, "1", FITTED, "A generator trips or runs back")
    shunt = P(0.2, "1", FITTED, "A capacitor or reactor switches")
    injection = P(0.1, "1", FITTED, "Something that the model lacks switches at a bus")
    tap = P(0.16, "1", FITTED, "A transformer changes its tap")
    fault = P(0.01, "1", FITTED, "A fault is still on")
    sensor = P(0.5, "1", FITTED, "One PMU's readings or clock jump")
    swing = P(0.1, "1", FITTED, "The machines swing")
    unexplained = P(0.01, "1", FITTED, "None of these")
    closing = P(0.03, "1", FITTED, "One of the branches that the model itself has open closes")
    pair = P(0.003, "1", FITTED, "Two branches open at once")
    pair_company = P((0.1, 0.5), "1", FITTED, "The weight of a partner at the same bus, and of all others together")
    one_pole = P(0.01, "1", FITTED, "Of openings, those of a single pole")
    unknown_outage = P(0.02, "odds", FITTED, "Of a line returning that the model never had out, against it opening")
    at_plant = P(5.0, "1", FITTED, "So much rarer is a shunt or an unknown load at a bus with only a generator")
    returning = P(0.3, "1", FITTED, "An alarmed line returns")
    reclosing = P(3.0, "1", FITTED, "The same within the dead time of an automatic recloser")
    dead_time_s = P(2.0, "s", PHYSICS, "That dead time")
    returning_after_fault = P(0.1, "1", FITTED, "The factor on those two when the step followed a fault")
    reopening = P(0.02, "odds", FITTED, "Of an alarmed line opening further, against it returning")
    least_runner_up = P(0.02, "1", FITTED, "The least chance that an alarm's other candidate was the true one")
    expected = P(30.0, "1", OPERATION, "A branch switches that a breaker or a plan has announced")
    de_energised = P(0.05, "1", FITTED, "Of openings, a radial branch beyond which a sensor lost its voltage")
    trip_after_fault = P(0.6, "1", FITTED, "A fault opens a line")
    cleared_fault = P(0.35, "1", FITTED, "A fault opens nothing in the model")
    other_after_fault = P(0.01, "1", FITTED, "The factor on every other cause after a fault")
    unseen_trip = P(0.3, "1", FITTED, "A fault opened its line although the step does not show it")


class Sizes:
    """How large each cause is. A current's sigma is a share of itself plus a share of the grid's typical flow."""

    opening = P(((0.75, 0.12, 0.04), (0.24, 0.35, 0.2)), "1", FITTED, "An opening branch's current: weights and sigmas")
    one_pole = P((0.35, 0.15), "1", PHYSICS, "The share of the step that one open pole makes: mean and sigma")
    one_pole_current = P((0.05, 0.02), "1", FITTED, "The sigma of the current that one pole interrupts")
    pair_current = P((0.18, 0.07), "1", FITTED, "The sigma of each of two that open together")
    unknown_return = P(0.8, "1", FITTED, "The step of a line that returns unannounced, as a share of its opening's")
    unknown_return_current = P((0.35, 0.04), "1", FITTED, "The sigma of its current")
    closing_current = P((0.35, 0.1), "1", FITTED, "The sigma of the current in a branch that closes")
    reopening = P(1.5, "1", FITTED, "Times that, for a branch that opens further")
    runner_up_current = P((0.4, 0.0), "1", FITTED, "The sigma of the current in an alarm's other candidate")
    screening_current = P((0.3, 0.1), "1", FITTED, "The sigma of any branch's current while screening")
    tap_step = P(0.012, "p.u.", PHYSICS, "The sigma of a tap change: one or two steps of 0.625%")
    shunts = P((0.1, 0.5), "typical flows", FITTED, "The sigmas of a small and a large shunt")
    injections = P((0.1, 0.7, 4.0), "typical flows", FITTED, "The sigmas of an unknown injection")
    loads = P((0.15, 0.7), "1", FITTED, "The sigmas of a load change, as shares of the bus's load")
    load_quadrature = P(0.25, "1", FITTED, "The share of that at another power factor")
    generators = P((0.3, 1.0), "1", FITTED, "The shares of a plant's output that may trip")
    generator_current = P((0.3, 0.05), "1", FITTED, "The sigma of a plant's current")
    fault = P((0.6, 0.3, 0.2), "1", FITTED, "Of a bolted fault's current: mean, sigma, and sigma in quadrature")
    swing_flux = P(0.3, "1", FITTED, "How much a swing moves a source's magnitude, beside its angle")
    swing_looseness = P(0.003, "1", FITTED, "The share of a swing's energy that fits no machine's pattern")
    unexplained_looseness = P(0.1, "1", FITTED, "The share of an unknown step's energy that fits no bus's pattern")


class ModelUncertainty:
    """How wrong the model's response to a step may be. Sigmas are shares of the current that each element draws."""

    machine_sigma = P(0.4, "1", FITTED, "Of a machine's admittance")
    load_sigma = P(0.3, "1", FITTED, "Of a load's admittance, and of its dependence on voltage")
    branch_sigma = P(0.04, "1", PHYSICS, "Of a branch's impedance")
    phase_share = P(0.3, "1", FITTED, "The error in an admittance's phase, as a share of that in its size")
    rotor_sigma_per_s = P(3.0, "1/s", FITTED, "Of a rotor's unseen motion, as a share of the step at its terminal")
    channel_sigma = P(0.015, "1", STANDARD, "Of a sensor's own step")
    general_sigma = P(0.005, "1", FITTED, "At each sensor, as a share of the typical step")
    scales = P((0.4, 1.0, 2.5), "1", FITTED, "The model may be better or worse than assumed, by these factors")
    scale_weights = P((0.35, 0.45, 0.2), "1", FITTED, "The probability of each")
    tail_freedom = P(12.0, "1", FITTED, "The degrees of freedom of the likelihood, a multivariate Student's t")
    ambient_swing = P(2.5, "1", FITTED, "A swinging grid turns by this many times the error of its trend")
    shaken_s = P(0.03, "s", FITTED, "After a fault, rotors may be this much of their new speed from where they seem")
    sources = P(60, "1", COST, "The largest errors of each kind that are kept")
    least_source = P(1e-3, "1", COST, "None is kept under this share of the largest")


class FaultModel:
    positions = P(5, "1", COST, "Tried along each branch, its ends included")
    branches = P(150, "branches", COST, "That are tried, from a first fit at their buses")
    elsewhere = P(0.03, "1", FITTED, "The chance that the branch which opened is not where the sag points")
    sag_floor = P(0.5, "1", FITTED, "A sensor's error is its own sag plus this share of the deepest")
    least_misfit = P(0.12, "1", FITTED, "Of the sag. With its machines uncertain, the model fits no fault more closely")
    most_sensors = P(5.0, "sensors", FITTED, "The errors at more sensors than this are not independent")
    bolted = P((1.15, 0.2), "1", PHYSICS, "No fault draws more than a bolted one: the limit, and its sigma")
    places = P(6, "1", COST, "Likely places, of which the worst for each machine counts")
    likely_place = P(0.05, "1", FITTED, "Such a place has at least this share of the best one's likelihood")
    flux = P((0.07, 0.03), "1", FITTED, "Of the sag at a terminal, what stays in the flux: of all machines, of each")
    rotor = P((0.05, 0.045), "rad", FITTED, "The same for the rotor's angle")
    loaded = P((0.1, 0.04), "rad", FITTED, "More at full output, as a rotor gains the power that it cannot send")
    lasting = P(0.25, "1", FITTED, "The share of all that which may fade too slowly to be seen moving")


class SwingModel:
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
    buses: int
    taps: int
    pairs: int
    stiff_machines: int
    branches_again: int
    buses_again: int
    pairs_again: int
    end_buses: int  # the leading branches whose two buses are also scored, and as many sensors' buses
    least_runner_up: float  # the probability from which an alarm's other candidates are tried as the line that returns
    settled: float  # a hypothesis with more than this probability is not scored again


class Screening:
    full = P(SearchBudget(12, 8, 3, 8, 2, 8, 4, 3, 2, -1.0, 1.0), "1", COST, "Where every bus is searched")
    reduced = P(SearchBudget(5, 2, 1, 1, 1, 2, 1, 0, 1, 0.02, 0.95), "1", COST, "On a larger grid, to decide in 100 ms")
    considered = P(160, "1", COST, "Branches, and as many buses, that are kept by the likeness of their pattern")
    likely_prior = P(0.02, "1", COST, "A branch with this share of the prior is kept whatever its pattern")
    pair_firsts = P(40, "branches", COST, "The best, which are tried as the first of a pair")
    pair_widening = P(1.5, "1", FITTED, "The factor on each current's sigma in a pair")
    tap_current = P(0.5, "p.u.", FITTED, "The sigma of the current that stands for a tap change")
    likeness_sigmas = P((0.1, 0.05), "1", FITTED, "The error in the first pass: of a sensor's step, of the typical one")
    quick_sigmas = P((0.03, 0.02), "1", FITTED, "The same in the second pass, beside the model's errors")
    rough_sigmas = P((0.1, 0.05), "1", FITTED, "The same in the third pass, which sizes each place's currents")
    hopeless = P(6.0, "1", COST, "A rough fit that leaves this many times the best one's squares is dropped")
    always_scored = P(3, "branches", OPERATION, "Scored however badly they fit, so that an alarm has runners-up")
    devices = P(3, "1", COST, "Those that moved most, which are tried as being at fault")
    stiff_effect = P(0.3, "1", COST, "A machine is tried as stiff if that would change the leading patterns this much")
    leading = P(4, "1", COST, "The number of those patterns")


class Corrections:
    """What stands outside the probability model. `benchmarks/ablation.py` shows what each earns."""

    vanished = P(1e3, "log odds", FITTED, "Taken off a hypothesis that fits only by shrinking to next to nothing")
    vanished_share = P(0.02, "1", FITTED, "That is, to this share of its expected size")
    null_odds = P(0.02, "odds", FITTED, "Against a line's, of an unknown cause with its errors and no pattern")
    null_odds_after_fault = P(1.0, "odds", FITTED, "The same after a fault")
    unknown_size = P(4.0, "1", FITTED, "Divides the prior of a hypothesis that takes its size from the step")
    clock_cost = P(1.0, "log odds", FITTED, "For each sensor, when all clocks are taken to be wrong at once")
    swing_temper = P(0.6, "1", FITTED, "The swing model is rough, so its evidence counts for this share")
    swing_cap = P(5.0, "log odds", FITTED, "And never for more than this")
    post_fault_weight = P(0.7, "1", FITTED, "Of the post-fault stage's log odds. The rest is the first stage's")
    de_energised_odds = P(1e6, "odds", FITTED, "For a line that would cut off a sensor that lost its voltage")
    fault_label = P(True, "1", FITTED, "After a fault, a line's null hypothesis counts as the fault alone")
    stiff_machines = P(True, "1", FITTED, "Hypotheses are scored again with one machine or another stiff")
    hidden_machine = P(3.0, "1", FITTED, "Adds to the uncertainty of a machine that is small beside the grid around it")
    laggard = P(0.4, "1", FITTED, "Of the usual sag, the least that any rotor is taken to have been shaken")
    sag_sigmas = P((5e-4, 1e-4), "1", FITTED, "Of a sensor's sag, and the deepest. Small, to steer the error's scale")
    endless_blocking = P(30.0, "1", FITTED, "The factor on the blocking level after voltages that never settled")
    first_jump = P(True, "1", FITTED, "A transient that ends as a swing is decided again on its first jump alone")
    spike_sigmas = P(12.0, "sigmas", FITTED, "One device that went this far and came back is blamed, not nothing")
    spike_others = P(0.4, "1", FITTED, "If no other went this share as far")
    current_odds = P((1e4, 1e-3), "odds", FITTED, "For a line whose measured current collapsed, and still flows")
