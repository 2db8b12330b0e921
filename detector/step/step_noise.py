"""The noise of a measured step, learned from the ambient frames before it."""

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, reals
from detector.measurements.buffer import LEAST_VARIANCE, PhasorBuffer
from detector.measurements.channels import ChannelSet
from detector.measurements.holes import bridge_holes
from detector.parameters import Measuring

SECOND_DIFFERENCE_GAIN = 6  # 1² + 2² + 1², on the variance of white noise
CLIPPING_ROUNDS = 3
FEWEST_WINDOWS = 3


def white_variance(past: Complexes, ambient: Bools, lag: int) -> Floats:
    """(2 sensors,): from second differences, with outliers clipped."""
    both = ambient[2 * lag :] & ambient[lag:-lag] & ambient[: -2 * lag]
    second = (past[2 * lag :] - 2 * past[lag:-lag] + past[: -2 * lag])[both]
    known = np.repeat(np.isfinite(second), 2, axis=1)
    squares = np.where(known, reals(second) ** 2 / SECOND_DIFFERENCE_GAIN, 0)
    count = np.maximum(known.sum(axis=0), 1)
    variance = squares.sum(axis=0) / count
    for _ in range(CLIPPING_ROUNDS):
        variance = np.minimum(squares, Measuring.clip_variances * variance).sum(axis=0) / count
    variance = np.where(count > Measuring.least_readings, variance, variance.max() * Measuring.unknown_noise)
    return np.asarray(variance + LEAST_VARIANCE)


def filter_covariance(
    past: Complexes,
    quiet: Bools,
    offsets: Ints,
    weights: Floats,
    white: Floats,
    buffer: PhasorBuffer,
    channels: ChannelSet,
) -> Floats:
    """Of Σ weights × frames at `offsets`. Slid over the quiet past, the weights show the noise whatever its colour."""
    length, width = int(offsets[-1]) + 1, 2 * past.shape[1]
    disturbed = np.concatenate([[0], np.cumsum(~quiet)])
    starts = np.flatnonzero(disturbed[length:] == disturbed[:-length])[:: buffer.lag]
    floor = white * float(weights @ weights)
    if len(starts) < FEWEST_WINDOWS:
        return np.diag(Measuring.unlearned * floor)
    samples = reals(
        channels.remove_common_angle(np.tensordot(weights, bridge_holes(past)[starts + offsets[:, None]], 1))
    )
    age_s = (len(past) - length - starts) / buffer.rate_hz
    recent = np.exp(-(age_s - age_s.min()) / Measuring.recent_s)
    of_all, of_recent = Measuring.noise_shares
    shares = of_all / len(starts) + of_recent * recent / recent.sum()
    unseen = np.clip(2 * width / len(starts), *Measuring.white_range)
    return np.asarray((samples.T * shares) @ samples + np.diag(unseen * floor))
