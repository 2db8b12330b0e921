"""What angle rates say of each PMU's clock: by their fit to a reference, and by the breaks that setting it leaves."""

import math

import numpy as np

from detector.arrays import Bools, Float32s, Floats, Ints
from detector.measurements.buffer import JUMP_SIGMAS, STEADY_SHARE
from detector.measurements.clocks.angle_rates import LEAST_SHIFT, LONG, SAMPLE_HZ, SHORT, WINDOWS
from detector.measurements.clocks.comparison import Comparison, mean_size, median_series
from detector.measurements.oscillation import SLOWEST_SWING_S

SLACK = LEAST_SHIFT - 1  # shifts that differ by no more are those of one clock
SWING = round(SLOWEST_SWING_S * SAMPLE_HZ)  # samples in a cycle
SLOW_SHIFT = SWING // 5  # samples: only quick motion shows a smaller shift
NEAR = 2 * LEAST_SHIFT  # samples: breaks that are no further apart have one cause


def find_shift(comparison: Comparison, row: int, longest: int, known: list[int]) -> int | None:
    """One that this PMU surely has, unless it is about the same as one that is `known`."""
    sure_nats = comparison.watching.new_shift_nats
    for window in WINDOWS:
        shift = comparison.best_shift(row, window, longest)
        distance = min(abs(shift - each) for each in (0, *known))
        if distance <= SLACK:
            continue
        slow = window == LONG and distance >= SLOW_SHIFT
        if slow and _wander_shows(comparison, row, shift, longest):
            return shift
        near = np.array([each for each in range(shift - SLACK, shift + SLACK + 1) if SLACK < abs(each) <= longest])
        nats = comparison.nats(row, window, near)
        if max(nats) > comparison.watching.known_shift_nats:
            shift = int(near[nats.argmax()])
            evidence, lasting = evidence_for(comparison, np.array([row]), shift)
            sure = evidence[0] > sure_nats and (lasting[0] or abs(shift) < SHORT)
            if sure and (max(nats) > sure_nats or not _swings(comparison, row, window, shift, longest)):
                return shift
    return None


def _wander_shows(comparison: Comparison, row: int, shift: int, longest: int) -> bool:
    """On a large grid distant buses share no quick motion. The wander must then match well, and at no other shift."""
    closer = comparison.watching.closer
    apart = comparison.apart(row, LONG, np.array([shift]))
    best_rad = mean_size(apart)[0]
    if not best_rad < closer**2 * comparison.usual_rad or np.isfinite(apart).sum() < LONG / 2:
        return False
    if mean_size(comparison.apart(row, LONG, np.arange(-SLACK, SLACK + 1))).min() < closer**3 * best_rad:
        return False
    if jumps(comparison.reference[None])[0, -LONG:].any():  # after a step, a poor match passes for the usual one
        return False
    others_rad = [side[SLOW_SHIFT:] for side in _sides(comparison, row, LONG, shift, longest)]
    unique = np.concatenate(others_rad).min(initial=math.inf) > closer**2 * best_rad
    return bool(unique) and not _swings(comparison, row, LONG, shift, longest)


def _swings(comparison: Comparison, row: int, window: int, shift: int, longest: int) -> bool:
    """Whether the misfit falls again a cycle from this shift. Areas that swing apart match at half a cycle."""
    sides = [side[np.isfinite(side)] for side in _sides(comparison, row, window, shift, longest)]
    return any((comparison.watching.closer**2 * side < np.maximum.accumulate(side)).any() for side in sides)


def _sides(comparison: Comparison, row: int, window: int, shift: int, longest: int) -> tuple[Floats, Floats]:
    """The misfits from this shift outwards, for a cycle of the slowest swing."""
    later = np.arange(shift, min(shift + SWING, longest) + 1)
    earlier = np.arange(shift, max(shift - SWING, -longest) - 1, -1)
    return mean_size(comparison.apart(row, window, later)), mean_size(comparison.apart(row, window, earlier))


def evidence_for(comparison: Comparison, rows: Ints, shift: int) -> tuple[Floats, Bools]:
    """In nats, for this shift rather than none: zero unless the newest samples fit it better. And whether all do."""
    watching = comparison.watching
    # Of the many long shifts, some match a smooth curve by chance.
    most_slow = math.inf if abs(shift) < SHORT else watching.new_shift_nats / 2
    nats = []
    better = []
    for window in WINDOWS:
        moved = comparison.fit(rows, window, shift, 1)
        unmoved = comparison.fit(rows, window, 0, SLACK)
        # The slow wander gives half the evidence for a known shift each time that the misfit is `closer`.
        times = np.nan_to_num(np.log(unmoved.misfit_rad / moved.misfit_rad)) / math.log(watching.closer)
        nats.append(moved.nats - unmoved.nats + np.minimum(times * watching.known_shift_nats / 2, most_slow))
        better.append(np.isfinite(moved.misfit_rad) & ~(unmoved.misfit_rad < watching.closer * moved.misfit_rad))
    return better[0] * np.max(nats, axis=0), better[1]


def correlated(comparison: Comparison, rows: Ints) -> Bools:
    """Whether each has the reference's quick motion now, unshifted."""
    needed = comparison.watching.known_shift_nats
    short, long = (comparison.fit(rows, window, 0, SLACK).nats for window in WINDOWS)
    return np.asarray((short > needed / 2) & (np.maximum(short, long) > 2 * needed))


def shift_is_gone(comparison: Comparison, rows: Ints, shift: int) -> Bools:
    """Whether each fits about as well or better without it."""
    moved = [comparison.fit(rows, window, shift, 1) for window in WINDOWS]
    unmoved = [comparison.fit(rows, window, 0, SLACK) for window in WINDOWS]
    short, long = (one.misfit_rad / other.misfit_rad for one, other in zip(unmoved, moved, strict=True))
    no_worse = (short < math.sqrt(comparison.watching.closer)) & (unmoved[0].nats > moved[0].nats)
    if no_worse.any():
        no_worse &= correlated(comparison, rows)
    return np.asarray(no_worse | (np.maximum(short, long) < 1 / comparison.watching.closer))


def drifting(comparison: Comparison, rows: Ints, window: int) -> Bools:
    """Whether each angle has left the reference's far behind, and steadily, as it does not in a swing or a step.

    A PMU that is delayed a little does so too, by its delay times the change of frequency.
    """
    reference = comparison.reference[-window:]
    apart = comparison.rates[rows, -window:] - reference
    middle = median_series(apart.T)
    count = np.isfinite(apart).sum(axis=1)
    steady = (apart * middle[:, None] > 0).sum(axis=1) >= STEADY_SHARE * np.maximum(count, SHORT)
    delayed_rad = SLACK * (np.fmax.reduce(reference) - np.fmin.reduce(reference))
    return np.asarray(steady & (np.abs(middle) * count > comparison.watching.drift_rad + delayed_rad))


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
