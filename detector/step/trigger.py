"""Looks for a step on every frame: the largest likelihood ratio over the patterns of all branches and buses.

Each region whitens the change z of its sensors' levels with a covariance that it keeps learning. Missing channels and
the last few large changes, which are swings, are then projected out.
"""

import math

import numpy as np
from scipy.linalg import lapack

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.sparse import kernel
from detector.step.history import History
from detector.step.regions import Regions

WARM_UP_S = 2.5
MEMORY_S = 10.0
NEWCOMER_S = 1.0  # a sensor is left out until its noise has been watched for this long
LEAST_VARIANCE = 1e-10  # (1e-5)²: below any instrument's noise, for channels that are rounded, constant or copies
ROTATION_VARIANCE = 1e-2
SWINGS = 6  # the large changes that are remembered
SWING_S = 0.5  # and for how long
LARGE = 3.0  # a change is large at this many times its expected energy
LEVEL_S = 0.3  # how fast a rise in the general noise is followed

# Columns of `Trigger.readings`.
LEVEL, USUAL, SAMPLES, NEXT_SWING = range(4)


class Trigger:
    """After `update`, `ratio` is the largest log-likelihood ratio, and `size` the whitened length of the change."""

    def __init__(self, regions: Regions, history: History) -> None:
        count, width = len(regions), 2 * regions.members.shape[1]
        self._regions, self._history = regions, history
        self.ratio = self.size = self.surprise = 0.0
        self.region = 0  # where `size` was found
        self.span = 0  # the slots back to the frame that the change is measured from
        self.ready = False
        self.readings = np.zeros((count, 4))
        self.readings[:, LEVEL] = 1.0
        self._matrices = np.zeros((count, 3, width, width))  # covariance, its Cholesky factor, and that one's inverse
        self._matrices[:, 1:] = np.eye(width)
        self._channels = np.zeros((count, 4, width))  # white variance, its samples, share of time in use, last change
        self._swings = np.zeros((count, SWINGS, width + 1))  # each with its slot
        self._swings[:, :, -1] = -math.inf
        self._filters = np.zeros((len(regions.patterns), 2, width))  # whitened patterns, orthonormal
        self._good = np.zeros((history.capacity, count), np.int64) - 1  # the slot, where the region had enough sensors
        self._work = np.zeros((width + SWINGS + 4, width + SWINGS))
        self._summary = np.zeros(5)
        self._frames = 0
        self._next_refresh = round(0.3 * WARM_UP_S * history.rate_hz) + 2.0
        self._turn = 0

    def update(self, usable: Bools, learn: bool, cue: float, echo: float) -> None:
        """A region learns nothing from a change whose ratio exceeds `cue` and whose size exceeds `echo`."""
        self._run(usable, 0, len(self._regions), cue if learn else -1.0, echo if learn else -1.0, self._summary)
        self.ratio, self.surprise, self.size, region, span = self._summary.tolist()
        self.region, self.span = int(region), int(span)
        if learn and self._history.present > 1:
            self._frames += 1
            if self._frames >= self._next_refresh:
                self._refresh_some()

    def without(self, usable: Bools, sensors: Ints) -> float:
        """The newest frame's `ratio` in the region that moved most, had these sensors been missing."""
        fewer, summary = usable.copy(), np.zeros(5)
        fewer[sensors] = False
        self._run(fewer, self.region, self.region + 1, -1.0, -1.0, summary)
        return float(summary[0])

    def noise(self) -> Floats:
        """(sensors,): the standard deviation of one reading's level."""
        regions = self._regions
        variance = np.zeros(len(regions.home))
        for region in range(len(regions)):
            white = self._channels[region, 0, : 2 * regions.sizes[region]]
            variance[regions.sensors(region)] = white.reshape(-1, 2).sum(axis=1) / 2
        return np.sqrt(variance + LEAST_VARIANCE)

    def _run(self, usable: Bools, first: int, last: int, cue: float, echo: float, summary: Floats) -> None:
        history, regions = self._history, self._regions
        _watch(
            history.levels, history.slot, history.lag, history.rate_hz, usable, regions.members, regions.sizes,
            regions.starts, first, last, cue, echo, self.ready, self._good, self._matrices, self._channels,
            self._swings, self._filters, self.readings, self._work, summary,
        )  # fmt: skip

    def _refresh_some(self) -> None:
        """Renews every region's factors about once in a fifth of what has been learned, a few regions at a time."""
        rate_hz, count = self._history.rate_hz, len(self._regions)
        interval = max(1.0, min(self._frames, MEMORY_S * rate_hz) / 5) / count
        while self._frames >= self._next_refresh:
            self._refresh(self._turn)
            self._turn = (self._turn + 1) % count
            self._next_refresh += interval
        self.ready = self.ready or (self._frames >= WARM_UP_S * rate_hz - interval and self._frames > 8)

    def _refresh(self, region: int) -> None:
        regions, history = self._regions, self._history
        width = 2 * regions.sizes[region]
        white, _, in_use, _ = self._channels[region, :, :width]
        samples = min(self.readings[region, SAMPLES], MEMORY_S * history.rate_hz) / history.lag
        # Few samples leave some directions unseen. White noise stands in for them.
        unseen = np.maximum(min(1.0, max(0.2, 1.5 * width / (samples + 1))), 1 - in_use)
        covariance = self._matrices[region, 0, :width, :width] + np.diag(unseen * white + LEAST_VARIANCE)
        covariance[1::2, 1::2] += ROTATION_VARIANCE
        factor, failed = lapack.dpotrf(covariance, lower=True, clean=True)
        if failed:  # rounding, after readings that were wild beyond reason
            self._matrices[region, 0], self.readings[region, SAMPLES] = 0.0, 0
            return
        inverse = lapack.dtrtri(factor, lower=True)[0]
        self._matrices[region, 1, :width, :width], self._matrices[region, 2, :width, :width] = factor, inverse
        own = slice(regions.starts[region], regions.starts[region + 1])
        patterns = np.ascontiguousarray(regions.patterns[own, : width // 2])
        first, second = patterns.view(np.float64) @ inverse.T, (1j * patterns).view(np.float64) @ inverse.T
        first /= np.sqrt((first * first).sum(axis=1, keepdims=True)) + 1e-300
        second -= first * (first * second).sum(axis=1, keepdims=True)
        second /= np.sqrt((second * second).sum(axis=1, keepdims=True)) + 1e-300
        self._filters[own, 0, :width], self._filters[own, 1, :width] = first, second


@kernel
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@kernel
def _project(work: Floats, row: int, first: int, last: int, width: int) -> None:
    """Takes the orthonormal rows from `first` up to `last` out of one row."""
    vector = work[row]
    for other in range(first, last):
        basis = work[other]
        along = _dot(vector, basis, width)
        for i in range(width):
            vector[i] -= along * basis[i]


@kernel
def _add_basis(work: Floats, row: int, first: int, width: int) -> None:
    _project(work, row, first, row, width)
    scale = 1.0 / (math.sqrt(_dot(work[row], work[row], width)) + 1e-300)
    for i in range(width):
        work[row, i] *= scale


@kernel
def _watch(
    levels: Complexes, slot: int, lag: int, rate_hz: float, usable: Bools, members: Ints, sizes: Ints, starts: Ints,
    first: int, last: int, cue: float, echo: float, ready: bool, good: Ints, matrices: Floats,
    channels: Floats, swings: Floats, filters: Floats, readings: Floats, work: Floats, summary: Floats,
) -> None:  # fmt: skip
    capacity, z, y, filled, used = len(levels), work[0], work[1], work[2], work[3]
    # Rows of `work`. As plain literals, each would have the kernels that take it compiled once more.
    y_row, basis = len(work[:1]), len(work[:4])
    row, least_share = slot % capacity, 1.0 / (MEMORY_S * rate_hz)
    learn = cue >= 0.0
    summary[0] = summary[1] = summary[2] = summary[4] = 0.0
    for region in range(first, last):
        width, reading, channel = 2 * sizes[region], readings[region], channels[region]
        covariance, factor, inverse = matrices[region, 0], matrices[region, 1], matrices[region, 2]
        present = 0
        for i in range(width // 2):
            sensor = members[region, i]
            present += 1 if usable[sensor] and levels[row, sensor] == levels[row, sensor] else 0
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

        # The change, and each channel's white noise from the change of the change.
        bases = basis
        for i in range(width):
            sensor = members[region, i // 2]
            change = levels[row, sensor] - levels[before % capacity, sensor]
            z[i] = (change.imag if i % 2 else change.real) / periods
            known = change == change and usable[sensor]
            used[i] = 1.0 if known and (not ready or channel[1, i] > NEWCOMER_S * rate_hz) else 0.0
            if learn and periods == 1.0 and slot % lag == 0:
                square = (z[i] - channel[3, i]) ** 2 / 3.0
                if square == square:
                    most = 9.0 * channel[0, i] + LEAST_VARIANCE if channel[1, i] > 8 * lag else math.inf
                    channel[1, i] += lag
                    share = lag * (2.0 / (channel[1, i] + lag) + least_share)
                    channel[0, i] += (share if share < 1.0 else 1.0) * (
                        (square if square < most else most) - channel[0, i]
                    )
                channel[3, i] = z[i]
            if used[i] == 0.0:
                z[i] = 0.0
                for j in range(width + SWINGS):
                    work[bases, j] = inverse[j, i] if j < width else 0.0
                _add_basis(work, bases, basis, width)
                bases += 1
        freedom = width - (bases - basis) - 1.0
        if freedom < 3.0:
            continue
        for i in range(width + SWINGS):
            y[i] = _dot(inverse[i], z, i + 1) if i < width else 0.0
        _project(work, y_row, basis, bases, width)
        whole = _dot(y, y, width)
        for i in range(width):
            filled[i] = _dot(factor[i], y, i + 1) if bases > basis else z[i]

        # With a unit entry of its own after each swing, projection gives (I + Σ s sᵀ)⁻¹ y.
        for swing in range(SWINGS):
            if slot - swings[region, swing, -1] <= SWING_S * rate_hz and slot - swings[region, swing, -1] >= lag:
                for i in range(width + SWINGS):
                    own = 1.0 if i - width == swing else 0.0
                    work[bases, i] = _dot(inverse[i], swings[region, swing], i + 1) if i < width else own
                _add_basis(work, bases, basis, width + SWINGS)
                bases += 1
        _project(work, y_row, basis, bases, width + SWINGS)
        energy, best = _dot(y, y, width + SWINGS), 0.0
        for pattern in range(starts[region], starts[region + 1]):
            along = _dot(filters[pattern, 0], y, width) ** 2 + _dot(filters[pattern, 1], y, width) ** 2
            best = along if along > best else best

        level = reading[LEVEL] if reading[LEVEL] > 1.0 else 1.0
        if ready:
            ratio, excess = 0.5 * best / level, energy / level / freedom
            # The log of a χ² tail, for a change that fits no pattern, with a margin for the covariance's own error.
            surprise = 0.5 * freedom * (excess / 1.5 - 1.0 - math.log(excess / 1.5)) if excess > 1.5 else 0.0
            size = periods * math.sqrt(energy - freedom) if energy > freedom else 0.0
            summary[0] = ratio if ratio > summary[0] else summary[0]
            summary[1] = surprise if surprise > summary[1] else summary[1]
            if size >= summary[2]:
                summary[2], summary[3] = size, region
            summary[4] = slot - before if slot - before > summary[4] else summary[4]
            if (ratio > cue or surprise > cue) and size > echo:
                continue
        if not learn:
            continue
        if ready:
            excess = energy / freedom
            excess = excess if excess < LARGE * level else LARGE * level
            reading[LEVEL] += (excess - reading[LEVEL]) / (LEVEL_S * rate_hz + 1.0)
            if whole > LARGE * freedom and slot % lag == 0:
                swing = int(reading[NEXT_SWING])
                reading[NEXT_SWING] = (swing + 1) % SWINGS
                for i in range(width):
                    swings[region, swing, i] = filled[i]
                swings[region, swing, -1] = slot
        reading[SAMPLES] += 1.0
        share = 1.0 / reading[SAMPLES] if 1.0 / reading[SAMPLES] > least_share else least_share
        most = LARGE * freedom * (1.0 if ready else 10.0)
        weight = share * (most / whole if whole > most else 1.0)
        for i in range(width):
            channel[2, i] += share * (used[i] - channel[2, i])
            scaled, line = weight * filled[i], covariance[i]
            for j in range(i + 1):
                line[j] = (1.0 - share) * line[j] + scaled * filled[j]
