"""The parameters of finding a step in the frames, and of measuring it."""

from detector.parameters.parameter import COST, DAYS, FITTED, OPERATION, PHYSICS, STANDARD, STATISTICS
from detector.parameters.parameter import Parameter as P


class TriggerTuning:
    """How the trigger learns its noise."""

    warm_up_s = P(2.5, "s", FITTED, "Frames needed to learn the noise")
    first_refresh = P(0.3, "1", STATISTICS, "The share of the warm-up after which a covariance is first used")
    least_frames = P(8, "frames", STATISTICS, "No variance is believed from fewer")
    memory_s = P(10.0, "s", FITTED, "How long a region's covariance is remembered")
    refreshes = P(5, "1", COST, "Factorisations of each region in the time that it remembers")
    first_spread = P(2.0, "1", STATISTICS, "The variance of the sum of two whitened changes, until it is learned")
    shared_regions = P(400, "regions", COST, "From so many on, most of them are scanned on other threads")
    newcomer_s = P(1.0, "s", STATISTICS, "A sensor is left out until its noise has been watched for this long")
    swings = P(6, "1", COST, "The large recent changes that are projected out")
    swing_s = P(0.5, "s", PHYSICS, "For how long: half a cycle of an electromechanical mode")
    large = P(3.0, "1", FITTED, "A change is large at this many times its expected energy")
    level_s = P(0.3, "s", FITTED, "How fast a rise in the general noise is followed")
    clip_variances = P(9.0, "variances", STATISTICS, "A reading adds no more than this to its channel's noise")
    warm_up_clip = P(10.0, "1", STATISTICS, "During the warm-up a change may be this much larger before it is clipped")
    covariance_margin = P(1.5, "1", FITTED, "For the covariance's own error, in the χ² test")
    white_share = P((0.2, 1.5), "1", FITTED, "White noise for unseen directions: the least, and per channel per sample")
    rotation_variance = P(1e-2, "rad²", STATISTICS, "Of a turn of all angles together, which leaves it free")


class Pickup:
    """The levels at which a step is looked into, and reported."""

    every_s = P(600.0, "s", COST, "Between pickups on noise. A needless decision costs milliseconds and says nothing")
    over_ambient = P(3.5, "1", FITTED, "The least pickup threshold, in multiples of the statistic's recent mean")
    disturbance_over_ambient = P(9.0, "1", FITTED, "The same for raising a disturbance")
    disturbance_margin = P(1.5, "1", FITTED, "On ln(ARL₀ × patterns), since noise is learned and not quite Gaussian")
    least_odds = P(1e4, "odds", STATISTICS, "The least ARL₀ × patterns, however short the setting")
    ambient_s = P(0.4, "s", FITTED, "The memory of that recent mean")
    gap_s = P(0.13, "s", FITTED, "The frames on both sides of a longer gap are always compared")
    gap_frames = P(2.5, "frames", STATISTICS, "At slow rates, the gap must also be this long")
    longest_gap_s = P(60.0, "s", PHYSICS, "Over a longer gap the grid has drifted too far to compare")
    devices_left_out = P(4, "1", COST, "A disturbance must survive leaving out each of so many, those that moved most")
    quiet_s = P(2.0, "s", FITTED, "For this long after a step, only a decision can announce another")


class Timing:
    """When each stage of a decision is taken."""

    early_s = P(0.033, "s", STANDARD, "From a step's last frame to the early stage: one frame at 30 frames/s")
    first_s = P(0.066, "s", FITTED, "To the first stage, which has the two frames that a trend needs")
    second_s = P(0.166, "s", FITTED, "To the second stage, by which the machines have begun to swing")
    post_fault_s = P(1.3, "s", PHYSICS, "To the post-fault stage: about a cycle of the machines' swing")
    post_fault_latest_s = P(1.4, "s", OPERATION, "The same from the clearing, however long held PMUs prolong the step")
    moving = P(0.3, "1", FITTED, "A change of this share of the largest is still part of the step")
    blocking_s = P(0.08, "s", FITTED, "How fast that share decays afterwards")
    ripple_lags = P(3, "two cycles", STANDARD, "How far ahead of a step a class M filter ripples")
    jump_lags = P(4, "two cycles", FITTED, "A first jump reaches its peak within this")
    longest_step_s = P(0.25, "s", FITTED, "Voltages that move for longer are swinging or ramping")
    longest_fault_s = P(0.6, "s", PHYSICS, "Even backup protection has cleared a fault by then")
    fault_sag = P(0.08, "ln|V|", FITTED, "While two sensors or more are this far down, a fault is on")
    recovered = P(0.5, "1", FITTED, "It has cleared when the sag is under this share of its deepest")
    suspected_s = P(60.0, "s", OPERATION, "A line that may have opened with no alarm is expected back for this long")
    lost_change = P(0.2, "ln V", PHYSICS, "No switching moves a live bus's magnitude this far")
    lost_angle_rad = P(1.0, "rad", PHYSICS, "Nor its angle this far, though an open line's spins as it rings down")
    lost_ratio = P(4.0, "1", DAYS, "A voltage that does so, and this many times as far as the others, is lost")
    inline_buses = P(2500, "buses", COST, "A larger grid can be paced. Here a stage holds up three frames or so")
    paced_s = P((0.11, 1.5e-5), "s, s a bus", COST, "That it is then given: about what it takes beside the frames")
    longest_paced_s = P(0.8, "s", STATISTICS, "And at most, as three stages must leave the noise's past in the buffer")
    most_lost = P(2, "sensors", PHYSICS, "One at each end of a line")


class Measuring:
    """How a step's size and its noise are measured."""

    moved_sensors = P((8, 28), "sensors", COST, "Of those that moved most: taken ahead of the region's, and after them")
    before_s = P(0.1, "s", FITTED, "The frames that are averaged ahead of the step")
    longest_gap_s = P(0.3, "s", FITTED, "Noise over a longer gap is scaled up from its size over this one")
    gap_exponent = P(1.5, "1", PHYSICS, "Of the gap in that variance, between a random walk's 1 and a drift's 2")
    recent_s = P(0.5, "s", FITTED, "The memory of the recent part of the step's noise")
    noise_shares = P((0.7, 0.5), "1", FITTED, "The weights of the whole past and of that recent part")
    white_range = P((0.4, 1.5), "1", FITTED, "White noise for directions that the past has not shown: least and most")
    unlearned = P(10.0, "1", STATISTICS, "Times the white noise, where there is no ambient past to learn from")
    clip_variances = P(10.0, "variances", STATISTICS, "A reading adds no more than this to its channel's noise")
    least_readings = P(5, "frames", STATISTICS, "A channel with no more is given a multiple of the worst one's noise")
    unknown_noise = P(4.0, "1", STATISTICS, "That multiple")
    carry_back = P(0.7, "1", FITTED, "The share of the speed seen after a step that is taken to have held since it")
    speed_sigma = P(0.4, "1", FITTED, "Of that share")
    fault_speed_sigma = P(0.7, "1", FITTED, "The same after a fault")
    blind_sigma = P(0.5, "1", STATISTICS, "Of the same share during a gap")
    trend_sigma = P(0.3, "1", FITTED, "Of the speed before the step, as it is carried across")
    curvature_sigma = P(3.0, "1", FITTED, "Times the second difference before the step")
    sag_sigma = P(0.01, "1", FITTED, "The share of a fault's sag that may remain in the frames after it")
    smooth = P(0.5, "1", FITTED, "A change less abrupt than this share of a true step's may be part of a swing")
    rise_s = P(0.06, "s", STANDARD, "Of a step behind a slow filter")
    rise_frames = P(2.5, "frames", STANDARD, "The same at slow rates")
    usable_frame = P(0.7, "1", STATISTICS, "The share of sensors that a frame needs to show how abrupt a step is")
    fault_sag = P(0.02, "ln|V|", FITTED, "A passing sag this deep, at the sensor that sags second most, was a fault")
    sag_over_step = P(0.3, "1", FITTED, "It must also be this share of the step that stayed")
    post_fault_mean_s = P(0.9, "s", FITTED, "The last frames, that are averaged. Earlier, the flux is still recovering")
    post_fault_least_s = P(0.15, "s", FITTED, "With less before the next step there is no post-fault stage")
    post_fault_unseen_s = P(0.1, "s", FITTED, "For the rotors' move to suit an open line, beyond what the swing shows")
    absent_variance = P(1e-2, "p.u.²", STATISTICS, "Leaves a sensor with too few readings no say")
    voltages = P(44, "channels", COST, "The most that one decision uses")
    currents = P(36, "channels", COST, "The same for currents")
    passing_share = P(0.05, "1", DAYS, "In choosing them, what passed counts for this share of what stayed")
    faint_sag = P(0.002, "ln|V|", DAYS, "A sag this deep was a fault if it ended abruptly")
    faint_sigmas = P(5.0, "sigmas", STATISTICS, "And if two sensors saw it this far beyond their noise")
    abrupt_recovery = P(0.45, "1", DAYS, "The share of it that must then go within four cycles")
    fault_s = P(0.12, "s", PHYSICS, "The first part of a fault, before either end has cleared it, which locates it")
    fault_gain_sigma = P((0.1, 0.7), "1", STANDARD, "Of that part as a class M PMU shows it, and as a late one does")
    precursor = P(0.01, "1", STANDARD, "A PMU that shows this share of a step before it came has a class M filter")
    response_sigmas = P(4.0, "sigmas", STATISTICS, "Beyond its noise, for that or its lateness to be believed")
    ringing = P((0.16, 0.06), "1, s", STANDARD, "The share of a step by which class M rings, and how fast that decays")
    own_ringing = P(0.3, "1", STANDARD, "The share of that which differs from one such PMU to the next")
    late_s = P(0.13, "s", STANDARD, "A PMU that is delayed, or slower and interpolated, has caught up after this")
    interrupted_share = P(0.1, "1", PHYSICS, "A current that falls under this share of its size may have been cut")
    charging_margin = P(1.5, "1", PHYSICS, "On the model's charging current, for its error and the rise at an open end")
    idle_frames = P(3, "frames", DAYS, "Of a current that stays at nothing, so many count as separate evidence")
    skew = P(0.2, "1", DAYS, "A PMU that is this share of a step ahead of the others, or behind, has its own timing")


class ArchiveScreen:
    """The cheap look at an archive. A mark that is needless costs time, and nothing else."""

    averaged_s = P(0.13, "s", STATISTICS, "The longer mean on each side of a step, which halves white noise")
    shortest_s = P(10.0, "s", STATISTICS, "A block with less than this shows no covariance, and is marked throughout")
    least_frames = P(100, "frames", STATISTICS, "The same at slow rates")
    bridged_s = P(0.5, "s", PHYSICS, "A channel that was missing for longer has drifted, and its return is no step")
    guessed_sigmas = P((10.0, 1.0), "sigmas", STATISTICS, "The error of a bridged change, for the short and long mean")
    thinning = P(5, "frames", COST, "One in so many is enough for a channel's size and spread")
    wildest = P(10.0, "1", COST, "A change of more times a channel's size would drown the rest in single precision")
    outlier = P(4.0, "1", STATISTICS, "A change with more times the median energy is left out of the covariance")
    clip_sigmas = P(5.0, "sigmas", STATISTICS, "And no channel adds more than this to it")
    white_share = P(0.02, "1", STATISTICS, "Of each channel's variance, added for directions that the block lacks")
    sigmas = P(
        5.5, "sigmas", STATISTICS, "For an area or a region: once in hours among twenty, as the spread is learned"
    )
    channel_chi2 = P(
        36.0, "1", STATISTICS, "For one channel, with two degrees of freedom: once in three hours among 100"
    )
