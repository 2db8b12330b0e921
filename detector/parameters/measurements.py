"""The parameters of taking in readings and judging their sensors."""

import math

from detector.parameters.parameter import COST, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class Buffering:
    """How much of the past is kept."""

    kept_s = P(10.0, "s", COST, "The past that is kept, from which a step's noise is found")
    least_slots = P(40, "frames", STATISTICS, "The least that is kept at slow rates")
    longest_hole_s = P(1.0, "s", COST, "A longer gap in the frames takes up no more room than this")
    rise_rate_hz = P(30.0, "1/s", STANDARD, "A step is sought over two cycles, the window of a class P filter")
    median_rounds = P(3, "1", STATISTICS, "Rounds that take the common rotation from the mean towards the median")
    median_floor_rad = P(3e-4, "rad", STATISTICS, "Within this of the common rotation, sensors weigh alike")
    usual_voltage_s = P(10.0, "s", STATISTICS, "How long a sensor's usual voltage is remembered")
    lively_share = P(0.8, "1", FITTED, "A sensor that changed in this share of frames is frozen when it repeats")
    least_variance = P(1e-10, "p.u.²", PHYSICS, "Below any instrument's noise, for rounded or constant channels")
    inherited_s = P(4.0, "s", OPERATION, "The past that a successor takes over, which is more than a warm-up")
    dead_share = P(0.12, "1", PHYSICS, "Of a sensor's usual voltage. An open line keeps up to 10% by induction")


class SensorHealth:
    """When a channel is set aside."""

    check_every_s = P(0.1, "s", COST, "The interval of the checks that need not run on every frame")
    missing_s = P(1.0, "s", OPERATION, "A sensor that is absent for this long is reported")
    stuck_s = P(0.3, "s", OPERATION, "A sensor that is dead or frozen for this long is reported")
    least_frames = P(3, "frames", OPERATION, "No fewer make a sensor bad, or a gap worth reporting")
    well_s = P(0.3, "s", OPERATION, "A sensor is taken back after giving readings for this long")
    steady_s = P(2.0, "s", OPERATION, "A sensor that jumped is taken back after keeping in step for this long")
    steady_sigmas = P(12.0, "sigmas", FITTED, "The second difference that still counts as keeping in step")
    steady_medians = P(3.0, "1", FITTED, "Added to that, in multiples of the typical sensor's")
    gap_s = P(0.5, "s", OPERATION, "A longer gap in the frames is reported")


class ClockWatch:
    """The search for PMUs whose timestamps are out. A sample is the turn of one PMU's angle in one step of time."""

    sample_hz = P(15.0, "1/s", STANDARD, "Class M filters at 30 frames/s pass little that this rate would lose")
    bridged_s = P(0.21, "s", STANDARD, "An angle is interpolated over this: one lost frame at 10 frames/s")
    longest_s = P(42.0, "s", STANDARD, "The largest shift that is measured. TAI is 37 s ahead of UTC")
    least_shift = P(3, "samples", STANDARD, "A smaller one may be the delay of a filter or a concentrator")
    least_slow_shift = P(12, "samples", PHYSICS, "A quarter cycle of a slow swing. Only quick motion shows less")
    slowest_swing = P(60, "samples", PHYSICS, "A cycle of an inter-area mode at 0.25 Hz")
    windows = P((40, 160), "samples", STATISTICS, "That are compared: few for a quick answer, more for a weak signal")
    every_s = P(0.5, "s", COST, "The interval between comparisons, for a long window after any change")
    calm_every_s = P(4.0, "s", COST, "The same at other times")
    compared = P(200, "sensors", COST, "Of a larger island, so many are compared each time")
    searched = P(2, "sensors", COST, "So many that fit worst are tried at every shift, and as many others")
    candidates = P(24, "sensors", COST, "From which the reference is chosen")
    closer = P(1.4, "1", FITTED, "The factor by which a shift must lessen the misfit of the frequency")
    slow_values = P(8.0, "1", FITTED, "The independent values that the frequency's slow wander counts as")
    found = P(20.0, "nats", FITTED, "The evidence for a shift, when any may be tried")
    chosen = P(6.0, "nats", FITTED, "The evidence for a shift that is already known, or for none")
    drift_rad = P(math.radians(1.0), "rad", FITTED, "Ambient motion takes no angle so far from the others' in a window")
    drift_misfits = P(6.0, "1", FITTED, "A PMU that drifts so has this many times the usual misfit")
    steady_share = P(0.9, "1", FITTED, "Of the samples, in which it must move the same way")
    wander_hz = P(0.05, "Hz", PHYSICS, "A frequency that is further from the others' is another island's")
    echo_share = P(0.7, "1", FITTED, "Of the PMUs, that must see one of two steps and not the other")
    step_sigmas = P((4.0, 12.0), "sigmas", FITTED, "Below the first a PMU saw no step, and above the second it did")


class OscillationWatch:
    """The search for sustained oscillations."""

    every_s = P(4.0, "s", COST, "The interval between spectra")
    window_s = P(8.0, "s", PHYSICS, "Holds more than a cycle of the slowest inter-area mode")
    band_hz = P((0.2, 4.0), "Hz", PHYSICS, "Electromechanical modes, and most forced oscillations")
    least_rad = P(math.radians(0.05), "rad", OPERATION, "A smaller amplitude is never reported")
    over_usual = P(6.0, "1", FITTED, "The amplitude that is reported, as a multiple of the usual one")
    dropout = P(0.5, "1", OPERATION, "It clears under this share of that amplitude")
    lasting_windows = P(4, "windows", FITTED, "It must last this long. A step's own ringing dies sooner")
    usual_windows = P(100, "windows", STATISTICS, "How long the usual spectrum is remembered")
    sensors = P(200, "sensors", COST, "Of a larger set, an even sample is watched")
