"""The trigger's work on every frame, compiled.

Its time goes into reading each region's matrices. So they are in single precision, which is rounding of a part in ten
million in a covariance known to a part in ten. What is learned is only noted here, and `Trigger` adds it up later.
"""

import math
from typing import NamedTuple

from detector.arrays import Bools, Complexes, Float32s, Floats, Ints
from detector.sparse import kernel

# Columns of `readings`. The last two are how many changes are noted, and the share of the covariance that they leave.
LEVEL, USUAL, SAMPLES, NEXT_SWING, NOTED, KEPT = range(6)
# Rows of a region's `channels`: the white variance, its samples, the share of time in use, and the last change.
WHITE, WATCHED, IN_USE, LAST = range(4)
LEAST_SAMPLES = 8  # no variance is believed from fewer


class Tuning(NamedTuple):
    """From `Watching`, with times counted in frames."""

    memory: float
    newcomer: int  # a channel is left out until its noise has been watched for this long
    recent: float
    swing: float
    large: float
    margin: float
    outlier: float  # variances: a reading adds no more than this to its channel's noise
    least_variance: float


@kernel
def _multiply(matrix: Float32s, first: int, last: int, width: int, vector: Floats, product: Floats) -> None:
    """By the rows from `first` up to `last`, an even number. Two at a time share each load of the vector."""
    for pair in range((last - first) // 2):
        row = first + 2 * pair
        one = 0.0
        other = 0.0
        for i in range(width):
            one += matrix[row, i] * vector[i]
            other += matrix[row + 1, i] * vector[i]
        product[2 * pair], product[2 * pair + 1] = one, other


@kernel
def _project(work: Floats, row: int, first: int, last: int, width: int) -> float:
    """Takes the orthonormal rows from `first` up to `last` out of one row, and returns its sum of squares."""
    for other in range(first, last):
        along = 0.0
        for i in range(width):
            along += work[row, i] * work[other, i]
        for i in range(width):
            work[row, i] -= along * work[other, i]
    squares = 0.0
    for i in range(width):
        squares += work[row, i] * work[row, i]
    return squares


@kernel
def _add_basis(work: Floats, row: int, first: int, width: int) -> None:
    """Makes one row a unit vector at right angles to the rows from `first` up to it."""
    scale = 1.0 / (math.sqrt(_project(work, row, first, row, width)) + 1e-300)
    for i in range(width):
        work[row, i] *= scale


@kernel
def _with_last(
    along: Floats, last: Float32s, spreads: Float32s, first: int, end: int, level: float, share: float, tuning: Tuning
) -> float:
    """The largest log-likelihood ratio of a step that is split between the last change and this, which replaces it.

    The variance of their sum is 1 for white noise, 2 for a random walk and 4 for a swing, and is learned by `share`.
    """
    best = 0.0
    for at in range(end - first):
        pattern = first + at
        one, other = along[2 * at] + last[2 * pattern], along[2 * at + 1] + last[2 * pattern + 1]
        last[2 * pattern], last[2 * pattern + 1] = along[2 * at], along[2 * at + 1]
        half_square = 0.5 * (one * one + other * other) / level
        spread = spreads[pattern]
        ratio = half_square / (spread if spread > 1.0 else 1.0)
        best = ratio if ratio > best else best
        spreads[pattern] += share * ((half_square if ratio < tuning.outlier else spread) - spread)
    return best


@kernel
def scan(
    values: Complexes, slot: int, lag: int, tuning: Tuning, usable: Bools, members: Ints, sizes: Ints,
    starts: Ints, first: int, last: int, pickup: float, blocking: float, ready: bool, good: Ints, factors: Float32s,
    inverses: Float32s, filters: Float32s, channels: Floats, swings: Floats, notes: Floats, weights: Floats,
    readings: Floats, halves: Float32s, halves_slot: Ints, spreads: Float32s, work: Floats, summary: Floats,
) -> None:  # fmt: skip
    """For the regions from `first` up to `last`. With a negative `pickup` nothing is learned."""
    capacity = len(values)
    z = work[0]
    y = work[1]
    filled = work[2]
    used = work[3]
    along = work[4]
    # Rows of `work`. As plain literals, each would have the kernels that take it compiled once more.
    y_row, basis = len(work[:1]), len(work[:5])
    row = slot % capacity
    least_share = 1.0 / tuning.memory
    remembered = swings.shape[1]
    learn = pickup >= 0.0
    on_beat = slot % lag == 0
    summary[0] = summary[1] = summary[2] = summary[4] = summary[5] = 0.0
    for region in range(first, last):
        width = 2 * sizes[region]
        reading = readings[region]
        channel = channels[region]
        top = region * inverses.shape[1]
        present = 0
        for i in range(width // 2):
            sensor = members[region, i]
            present += 1 if usable[sensor] and values[row, sensor] == values[row, sensor] else 0
        reading[USUAL] += (present - reading[USUAL]) * 2.0 * least_share
        if present < 2 or present < 0.5 * reading[USUAL]:
            continue
        good[row, region] = slot
        before = slot - lag
        while before >= 0 and before > slot - capacity and good[before % capacity, region] != before:
            before -= 1
        if before < 0 or before <= slot - capacity:
            continue
        periods = (slot - before) / lag
        earlier = before % capacity

        # The change, and each channel's white noise from the change of the change.
        for i in range(width // 2):
            sensor = members[region, i]
            change = values[row, sensor] - values[earlier, sensor]
            z[2 * i], z[2 * i + 1] = change.real / periods, change.imag / periods
            used[2 * i] = used[2 * i + 1] = 1.0 if change == change and usable[sensor] else 0.0
        bases = basis
        for i in range(width):
            if ready and channel[WATCHED, i] <= tuning.newcomer:
                used[i] = 0.0
            if learn and on_beat and periods == 1.0:
                square = (z[i] - channel[LAST, i]) * (z[i] - channel[LAST, i]) * (1 / 3)
                white = channel[WHITE, i]
                if square == square:
                    learned = channel[WATCHED, i] > LEAST_SAMPLES * lag
                    most = tuning.outlier * white + tuning.least_variance if learned else math.inf
                    channel[WATCHED, i] += lag
                    share = lag * (2.0 / (channel[WATCHED, i] + lag) + least_share)
                    channel[WHITE, i] += (share if share < 1.0 else 1.0) * ((square if square < most else most) - white)
                channel[LAST, i] = z[i]
            if used[i] == 0.0:
                z[i] = 0.0
                for j in range(width + remembered):
                    work[bases, j] = inverses[top + j, i] if j < width else 0.0
                _add_basis(work, bases, basis, width)
                bases += 1
        freedom = width - (bases - basis) - 1.0
        if freedom < 3.0:
            continue
        _multiply(inverses, top, top + width, width, z, y)
        whole = _project(work, y_row, basis, bases, width)
        if bases > basis:
            _multiply(factors, top, top + width, width, y, filled)
        sample = filled if bases > basis else z

        if ready:
            # With a unit entry of its own after each swing, projection gives (I + Σ s sᵀ)⁻¹ y.
            for swing in range(remembered):
                y[width + swing] = 0.0
                if lag <= slot - swings[region, swing, -1] <= tuning.swing:
                    _multiply(inverses, top, top + width, width, swings[region, swing], work[bases])
                    for other in range(remembered):
                        work[bases, width + other] = 1.0 if other == swing else 0.0
                    _add_basis(work, bases, basis, width + remembered)
                    bases += 1
            energy = _project(work, y_row, basis, bases, width + remembered)
            best = 0.0
            _multiply(filters, 2 * starts[region], 2 * starts[region + 1], width, y, along)
            for pattern in range(starts[region + 1] - starts[region]):
                square = along[2 * pattern] * along[2 * pattern] + along[2 * pattern + 1] * along[2 * pattern + 1]
                best = square if square > best else best

            level = reading[LEVEL] if reading[LEVEL] > 1.0 else 1.0
            ratio = 0.5 * best / level
            excess = energy / level / freedom
            # The log of a χ² tail, for a change that fits no pattern, with a margin for the covariance's own error.
            beyond = excess / tuning.margin
            log_tail = 0.5 * freedom * (beyond - 1.0 - math.log(beyond)) if beyond > 1.0 else 0.0
            size = periods * math.sqrt(energy - freedom) if energy > freedom else 0.0
            summary[0] = ratio if ratio > summary[0] else summary[0]
            summary[1] = log_tail if log_tail > summary[1] else summary[1]
            if size >= summary[2]:
                summary[2], summary[3] = size, region
            summary[4] = slot - before if slot - before > summary[4] else summary[4]
            if not learn or ((ratio > pickup or log_tail > pickup) and size > blocking):
                continue
            if periods == 1.0:
                follows = halves_slot[slot % lag, region] == before
                own = starts[region]
                weight = 1.0 / (reading[SAMPLES] + 1.0) + least_share
                split = _with_last(
                    along, halves[slot % lag], spreads, own, starts[region + 1], level, follows * weight, tuning
                )
                halves_slot[slot % lag, region] = slot
                if follows and split > summary[5]:
                    summary[5], summary[6] = split, region
            excess = level * (excess if excess < tuning.large else tuning.large)
            reading[LEVEL] += (excess - reading[LEVEL]) / (tuning.recent + 1.0)
            if whole > tuning.large * freedom and on_beat:
                swing = int(reading[NEXT_SWING])
                reading[NEXT_SWING] = (swing + 1) % remembered
                for i in range(width):
                    swings[region, swing, i] = sample[i]
                swings[region, swing, -1] = slot
        note = int(reading[NOTED])
        if not learn or note == notes.shape[1]:
            continue
        reading[SAMPLES] += 1.0
        reading[NOTED] += 1.0
        share = 1.0 / reading[SAMPLES] if 1.0 / reading[SAMPLES] > least_share else least_share
        most = tuning.large * freedom * (1.0 if ready else tuning.outlier)  # the first covariances are poor
        reading[KEPT] *= 1.0 - share
        for older in range(note):
            weights[region, older] *= 1.0 - share
        weights[region, note] = share * (most / whole if whole > most else 1.0)
        for i in range(width):
            channel[IN_USE, i] += share * (used[i] - channel[IN_USE, i])
            notes[region, note, i] = sample[i]


@kernel
def orthonormalise(pairs: Floats, filters: Float32s) -> None:
    """Writes each two rows of `pairs` to `filters` with unit length, the second at right angles to the first."""
    for row in range(0, len(pairs), 2):
        for own in range(row, row + 2):
            _add_basis(pairs, own, row, pairs.shape[1])
            for i in range(pairs.shape[1]):
                filters[own, i] = pairs[own, i]
