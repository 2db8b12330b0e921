"""Looks for a step on every frame: the largest likelihood ratio over the patterns of all branches and buses.

Each region whitens the change z of its sensors' ln V with a covariance that it keeps learning. Missing channels and
the last few large changes, which are swings, are then projected out.
"""

import math
from functools import cache, partial, reduce

import numpy as np
from scipy.linalg import lapack

from detector.arrays import Bools, Floats, Ints
from detector.measurements.buffer import LEAST_VARIANCE, OUTLIER_SIGMAS, PhasorBuffer
from detector.measurements.channels import ROTATION_VARIANCE
from detector.network.regions import Regions
from detector.step.trigger_kernel import (
    IN_USE,
    KEPT,
    LEAST_SAMPLES,
    LEVEL,
    NOTED,
    SAMPLES,
    WHITE,
    Tuning,
    orthonormalise,
    scan,
)
from detector.threads import aside

NEWCOMER_SHARE = 0.3  # of the warm-up, after which the noise of a channel or of a region is first used
SWINGS = 6  # the most large recent changes that are projected out. Each costs a product with the covariance's factor
REFRESHES = 5  # factorisations of each region in the time that it remembers
SHARED_REGIONS = 400  # from so many on, most of them are scanned on other threads
_BOTH_WAYS = np.array([[1], [1j]])


class Trigger:
    """After `update`, `ratio` is the largest log-likelihood ratio, and `size` the whitened length of the change.

    A step near a frame's timestamp shows half in that frame and half in the next, each with a quarter of the ratio.
    `split_ratio` is that of the last two changes together.
    """

    def __init__(self, regions: Regions, buffer: PhasorBuffer) -> None:
        count = len(regions)
        width = 2 * regions.members.shape[1]
        self._regions = regions
        self._buffer = buffer
        self._tuning = _tuning(buffer)
        self.ratio = self.size = self.chi2_log_tail = self.split_ratio = 0.0
        self.region = self.split_region = 0  # where `size` was found, and `split_ratio`
        self.span = 0  # the slots back to the frame that the change is measured from
        self.ready = False
        self._readings = np.zeros((count, 6))
        self._readings[:, LEVEL] = 1.0
        self._covariances = np.zeros((count, width, width))
        # The changes that are not yet in the covariances, with room for all that can come between two refreshes.
        self._weights = np.zeros((count, math.ceil(self._tuning.memory / REFRESHES) + 8))
        self._notes = np.zeros((*self._weights.shape, width))
        # Each region's Cholesky factor and its inverse, one region below the other.
        self._factors = np.tile(np.eye(width, dtype=np.float32), (count, 1))
        self._inverses = self._factors.copy()
        self._filters = np.zeros((2 * len(regions.patterns), width), np.float32)  # whitened patterns, in pairs
        self._channels = np.zeros((count, 4, width))
        self._swings = np.zeros((count, SWINGS, width + 1))  # each with its slot
        self._swings[:, :, -1] = -math.inf
        self._good = np.zeros((buffer.capacity, count), np.int64) - 1  # the slot, where the region had enough sensors
        # The last change, along each filter.
        self._halves = np.zeros((buffer.lag, 2 * len(regions.patterns)), np.float32)
        self._halves_slot = np.full((buffer.lag, count), -1)
        # The variance of the sum of two whitened changes. They are at first taken to be independent.
        self._spreads = np.full(len(regions.patterns), 2, np.float32)
        self._work = np.zeros((3, width + SWINGS + 5, max(width + SWINGS, 2 * np.diff(regions.starts).max())))
        self._frames = 0
        self._next_refresh = self._tuning.newcomer + 2.0  # the white noise is learned from second differences
        self._turn = 0

    def update(self, usable: Bools, learn: bool, pickup: float, blocking: float) -> None:
        """A region learns nothing from a change whose ratio exceeds `pickup` and whose size exceeds `blocking`."""
        levels = (pickup, blocking) if learn else (-1.0, -1.0)
        learning = learn and self._buffer.present > 1
        due = self._due_regions() if learning else []
        refreshing = bool(due)
        if len(self._regions) < SHARED_REGIONS:
            found = self._run(usable, 0, len(self._regions), *levels)
        else:
            found, due = self._run_shared(usable, levels, due)
        self.ratio, self.chi2_log_tail, self.size, region, span, self.split_ratio, split_region = found
        if span:
            self.region = int(region)
        self.span, self.split_region = int(span), int(split_region)
        for each in due:
            self._refresh(each)
        if refreshing and not self.ready and self._warm:
            self.ready = True
            for each in range(len(self._regions)):
                self._whiten_patterns(each)

    def without(self, usable: Bools, sensors: Ints) -> float:
        """The newest frame's `ratio` in the region that moved most, had these sensors been missing."""
        fewer = usable.copy()
        fewer[sensors] = False
        return self._run(fewer, self.region, self.region + 1, -1.0, -1.0)[0]

    def noise(self) -> Floats:
        """(sensors,): the standard deviation of one reading's ln V."""
        last, place = self._regions.last_places
        white = self._channels[last, WHITE, 2 * place] + self._channels[last, WHITE, 2 * place + 1]
        return np.asarray(np.sqrt(white / 2 + LEAST_VARIANCE))

    def _run(self, usable: Bools, first: int, last: int, pickup: float, blocking: float, part: int = 0) -> list[float]:
        buffer = self._buffer
        regions = self._regions
        summary = np.zeros(7)
        scan(
            buffer.values, buffer.slot, buffer.lag, self._tuning, usable, regions.members, regions.sizes,
            regions.starts, first, last, pickup, blocking, self.ready, self._good, self._factors, self._inverses,
            self._filters, self._channels, self._swings, self._notes, self._weights, self._readings,
            self._halves, self._halves_slot, self._spreads, self._work[part], summary,
        )  # fmt: skip
        found: list[float] = summary.tolist()
        return found

    def _run_shared(self, usable: Bools, levels: tuple[float, float], due: list[int]) -> tuple[list[float], list[int]]:
        """This thread scans regions that are `due`, and refreshes them while others scan those before and after.

        Returns the summary, and the regions that are still due.
        """
        count = len(self._regions)
        first, last = (due[0], min(due[0] + len(due), count)) if due else (0, count // 2)
        before, after = (
            aside(partial(self._run, usable, *ends, *levels, part=part))
            for part, ends in enumerate([(0, first), (last, count)], 1)
        )
        own = self._run(usable, first, last, *levels)
        for each in due[: last - first]:
            self._refresh(each)
        return reduce(_joined, [before.result(), own, after.result()]), due[last - first :]

    @property
    def _interval(self) -> float:
        """In frames, from one region's refresh to the next one's."""
        return max(1.0, min(self._frames, self._tuning.memory) / REFRESHES) / len(self._regions)

    @property
    def _warm(self) -> bool:
        needed = self._buffer.watching.warm_up_s * self._buffer.rate_hz - self._interval
        return self._frames >= needed and self._frames > LEAST_SAMPLES

    def _due_regions(self) -> list[int]:
        """Counts a frame. Each region's factors are renewed about once in a fifth of what has been learned."""
        self._frames += 1
        due = []
        interval = self._interval
        while self._frames >= self._next_refresh:
            due.append(self._turn)
            self._turn = (self._turn + 1) % len(self._regions)
            self._next_refresh += interval
        return due

    def _refresh(self, region: int) -> None:
        buffer = self._buffer
        reading = self._readings[region]
        width = 2 * int(self._regions.sizes[region])
        learned = self._covariances[region, :width, :width]
        noted = int(reading[NOTED])
        notes = self._notes[region, :noted, :width]
        learned *= reading[KEPT]
        learned += (notes.T * self._weights[region, :noted]) @ notes
        reading[NOTED] = 0
        reading[KEPT] = 1.0

        samples = min(float(reading[SAMPLES]), self._tuning.memory) / buffer.lag
        # Few samples leave some directions unseen. White noise stands in for them.
        least = min(1.0, max(buffer.watching.white_share, buffer.watching.margin * width / (samples + 1)))
        channels = self._channels[region, :, :width]
        covariance = learned + _rotation(width)
        covariance.ravel()[:: width + 1] += np.maximum(least, 1 - channels[IN_USE]) * channels[WHITE] + LEAST_VARIANCE
        factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=True, overwrite_a=True)
        if failed:  # rounding, after readings that were wild beyond reason
            learned[:] = 0.0
            reading[SAMPLES] = 0
            return
        own = self._block(region)
        self._factors[own] = factor
        self._inverses[own] = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        if self.ready:
            self._whiten_patterns(region)

    def _whiten_patterns(self, region: int) -> None:
        inverse = self._inverses[self._block(region)]
        (first, last) = self._regions.starts[region : region + 2].tolist()
        patterns = self._regions.patterns_at(region, self._buffer.directions)[:, None] * _BOTH_WAYS
        pairs = patterns.view(np.float64).reshape(-1, len(inverse)) @ inverse.astype(np.float64).T
        orthonormalise(pairs, self._filters[2 * first : 2 * last])

    def _block(self, region: int) -> tuple[slice, slice]:
        top = region * self._factors.shape[1]
        width = 2 * int(self._regions.sizes[region])
        return slice(top, top + width), slice(width)


def _joined(first: list[float], second: list[float]) -> list[float]:
    """The summaries of two runs of regions, as one run through both would have given."""
    found = [*map(max, first, second)]
    found[3] = second[3] if second[4] and second[2] >= first[2] else first[3]
    found[6] = second[6] if second[5] > first[5] else first[6]
    return found


def _tuning(buffer: PhasorBuffer) -> Tuning:
    watching = buffer.watching
    return Tuning(
        memory=float(buffer.capacity),
        newcomer=round(NEWCOMER_SHARE * watching.warm_up_s * buffer.rate_hz),
        recent=watching.recent_s * buffer.rate_hz,
        swing=watching.swing_s * buffer.rate_hz,
        large=watching.large,
        margin=watching.margin,
        outlier=OUTLIER_SIGMAS**2,
        least_variance=LEAST_VARIANCE,
    )


@cache
def _rotation(width: int) -> Floats:
    """The covariance of a turn of all the angles together."""
    angles = np.arange(width) % 2
    return np.asarray(ROTATION_VARIANCE * np.outer(angles, angles), np.float64)
