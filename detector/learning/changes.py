"""Whether a quantity has become another from some lesson on."""

from typing import NamedTuple

import numpy as np

from detector.arrays import Floats
from detector.learning.learned import Estimate
from detector.learning.priors import Prior

LEAST_LESSONS = 3  # at different times, on either side of a change. Fewer may just be wrong
CHANGE_SIGMAS = 7.0  # between the means on either side, for hundreds of quantities and of lessons
LEAST_CHANGE = 2.0  # usual sigmas. Less is drift


class Series(NamedTuple):
    """What each block says of one quantity, with all the others as they were fitted. They are in order of time."""

    times_s: Floats
    values: Floats
    information: Floats


def last_change(series: Series, earlier: Estimate | None, usual: Prior) -> float | None:
    """The time of the first lesson after the plainest change, if there is one. `earlier` is from before them all."""
    times_s, starts = np.unique(series.times_s, return_index=True)
    information = np.add.reduceat(series.information, starts)
    values = np.add.reduceat(series.information * series.values, starts) / information
    weights = 1 / (1 / information + usual.sigma**2)  # so that no one lesson is sure by itself
    before, sums = (np.cumsum(each) - each for each in (weights, weights * values))
    after, later_sums = weights.sum() - before, weights @ values - sums
    if earlier is not None:
        weight = 1 / (earlier.sigma**2 + usual.sigma**2 / LEAST_LESSONS)
        before, sums = before + weight, sums + weight * earlier.value
    at = np.arange(0 if earlier else LEAST_LESSONS, len(times_s) - LEAST_LESSONS + 1)
    if not len(at):
        return None
    means = sums[at] / before[at], later_sums[at] / after[at]
    sigmas = np.abs(means[1] - means[0]) / np.sqrt(1 / before[at] + 1 / after[at])
    best = int(sigmas.argmax())
    first, second = means[0][best], means[1][best]
    since = values[at[best] :]
    agreeing = np.abs(since - second) < np.abs(since - first)
    lasting = agreeing.sum() >= LEAST_LESSONS and weights[at[best] :] @ agreeing > after[at[best]] / 2
    plain = sigmas[best] > CHANGE_SIGMAS and abs(second - first) > LEAST_CHANGE * usual.sigma
    return float(times_s[at[best]]) if plain and lasting else None
