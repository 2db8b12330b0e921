"""Jumps and gaps in angle rates. A clock that is set leaves one in its own PMUs alone."""

import numpy as np

from detector.arrays import Bools, Float32s, Ints
from detector.measurements.buffer import JUMP_SIGMAS
from detector.measurements.clocks.angle_rates import LEAST_SHIFT, LONG
from detector.measurements.clocks.comparison import median_series

NEAR = 2 * LEAST_SHIFT  # samples: breaks that are no further apart have one cause


def jumps(rates: Float32s) -> Bools:
    """(PMUs, samples): the changes of rate that are far beyond each one's usual."""
    sizes = np.abs(np.diff(rates, prepend=np.float32(np.nan)))
    return np.asarray(sizes > JUMP_SIGMAS * median_series(sizes.T)[:, None])


def breaks(rates: Float32s) -> Bools:
    """(samples,): one PMU's jumps, and the gaps between its readings."""
    heard = np.isfinite(rates)
    missing = ~heard & np.logical_or.accumulate(heard) & np.logical_or.accumulate(heard[::-1])[::-1]
    return np.asarray(jumps(rates[None])[0] | missing)


def lone_breaks(own: Float32s, other: Float32s) -> Ints:
    """The samples at which it has a break and the other has none. The other may yet show one of the newest."""
    theirs = np.convolve(breaks(other) | np.isnan(other), np.ones(2 * NEAR + 1), "same") > 0
    return np.flatnonzero((breaks(own) & ~theirs)[:-LEAST_SHIFT])


def may_have_shifted(own: Float32s, reference: Float32s, young: bool) -> bool:
    """Whether the two may have parted too lately for a shift to be measured, as they may while the data is `young`.

    After a break that both have, the PMU may instead be in an island that the model lacks.
    """
    if len(lone_breaks(own, reference)) or len(lone_breaks(reference, own)):
        return True
    newcomer = young or bool(np.isnan(own[:LONG]).all())
    return newcomer and not (breaks(own) & breaks(reference)).any()
