"""The control chart's parameters. The published scheme has none but σ² and the threshold."""

from detector.parameters.parameter import COST, FITTED, PHYSICS, STATISTICS
from detector.parameters.parameter import Parameter as P


class ChartTuning:
    """How the control chart learns its noise."""

    margin = P(4.0, "1", FITTED, "Factor on learned variances, as real increments are neither white nor independent")
    longest_gap_s = P(1.0, "s", PHYSICS, "After a longer gap the change is no longer one frame's increment")
    warm_up_s = P(2.5, "s", FITTED, "Frames needed to learn the variances")
    memory_s = P(20.0, "s", FITTED, "How long the variances and each line's drift are remembered")
    early_weight = P(3.0, "1", STATISTICS, "Frame n weighs this over n, so that the poor first fits are forgotten")
    first_sigma2 = P(1e-6, "p.u.²", STATISTICS, "Where the fit of σ² starts. It gains decades in a few frames")
    first_noise_rad2 = P(1e-8, "rad²", STATISTICS, "Where the fit of each sensor's R starts")
    least_noise_rad2 = P(1e-11, "rad²", PHYSICS, "Below any instrument's noise. Keeps R above zero for constant data")
    least_weight = P(100.0, "p.u.²/rad²", FITTED, "Least σ²/R. With σ² near zero every scenario would look alike")
    pooled_frames = P(2.0, "frames", STATISTICS, "The weight with which each sensor's R leans on the mean of all")
    outlier = P(16.0, "variances", STATISTICS, "After the warm-up, a squared residual counts for at most this")
    whole_buses = P(10_000, "buses", COST, "A larger grid is cut into areas")
    area_buses = P(1000, "buses", COST, "The mean size of an area")
    margin_branches = P(2, "branches", COST, "How far an area reaches into its neighbours")
    aside_buses = P(5000, "buses", COST, "A larger grid's chart is evaluated on another thread, beside the trigger")
    plausible_deviation = P(
        0.35, "p.u.", PHYSICS, "Further from the model is another unit or an offset: 30° gives 0.52, and 15° gives 0.26"
    )
    level_range = P((0.5, 1.5), "p.u.", PHYSICS, "Outside it (a dead bus, a close fault) a scale is found anew")
