"""The parameters of `coverage`, `place` and the check of a mapping."""

from detector.parameters.parameter import COST, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class Planning:
    """What `coverage` and `place` assume of a step."""

    step_noise = P(3.0, "variances", FITTED, "Of a measured step, in those of one reading")
    model_sigma = P(0.02, "1", FITTED, "Of a pattern's length, in any one direction, where only likeness is asked")
    no_current_pu = P(1e-6, "p.u.", STATISTICS, "A smaller current is none, and would be divided by")

    # `coverage`
    current_noise = P(4.0, "1", STANDARD, "A current's noise over a voltage's, each as a share of its size")
    full_noise_pu = P(1.0, "p.u.", STANDARD, "A smaller current has the noise of one of this size")
    wander = P(0.002, "1", PHYSICS, "Of each load, across a step: 1% with a memory of 10 s, over 0.2 s")
    size_sigma = P(0.12, "1", FITTED, "Of a step's size, from the errors of its line's flow and of its detour")
    inverter_sigma = P(1.0, "1", FITTED, "Of what inverters add to a step by following their voltages' angles")
    unseen_s = P(0.05, "s", PHYSICS, "From a step to the frames that measure it, in which the rotors move")
    seen_sigmas = P(8.0, "sigmas", FITTED, "The length of a step, against noise and wander, that is seen half the time")
    clearly_first = P(0.6, "1", OPERATION, "The probability that puts a line ahead of a parallel circuit")
    located = P(0.95, "1", FITTED, "The chance of being named first from which a line counts as located")
    least_metered_pu = P(0.01, "p.u.", PHYSICS, "A meter that reads less is too near an idle one to name its line")
    least_scaled = P((1e-3, 0.05), "sigmas, MW", STATISTICS, "No least flow is scaled from a smaller step or flow")
    listed = P(0.005, "1", OPERATION, "A rival with this probability is listed, as a few such hold back an alarm")
    draws = P(40, "steps", COST, "That are drawn of each outage")
    weighed = P(60, "1", COST, "The branches, and as many buses, that are weighed against each line")
    wandering = P(300, "1", COST, "The loads whose wander is counted: those seen most")

    # `place`
    needed_sigmas = P(18.0, "sigmas", FITTED, "The length of a step, in a reading's noise, that is seen half the time")
    current_sigma = P((0.15, 0.05), "1", FITTED, "Of a line's current: a share of itself, and of the typical flow")
    bus_odds = P(0.02, "odds", FITTED, "Of an injection that fits as well as the line")
    sensor_odds = P(0.05, "odds", FITTED, "Of one bad PMU that fits as well as the line")
    settled = P(0.99, "1", COST, "A line that is this likely to be named has no say in the next choice")
    rivals = P(12, "1", COST, "Of each line, those followed while the candidates for one PMU are compared")
    all_rivals_cells = P(20_000_000, "1", COST, "With fewer rivals times lines times candidates, all are followed")
    district_buses = P(1500, "buses", COST, "The most in each part of a grid that is too large to plan at once")
    margin_branches = P(5, "branches", COST, "A PMU that exists counts for a district if it is this near")
    nearest_pmus = P(10, "1", COST, "So do this many, however far away")
    spare_pmus = P(4, "1", COST, "That a district is first planned for, beyond an even share")
    candidates = P(600, "buses", COST, "On a larger grid, only the buses that see most of what is missed are tried")
    faint_sigmas = P(10.0, "sigmas", FITTED, "In choosing those, a step of this length counts for half")
    sampled_buses = P(400, "buses", COST, "Of those that may have a PMU, so many choose how a large model is reduced")
    exchange_buses = P(300, "buses", COST, "On a grid up to this size each choice is made again, given the others")
    exchange_rounds = P(2, "1", COST, "So many times")
