"""Finds the few frames of an archive at which the step test might pick up, far more cheaply than it would.

With the common rotation taken out, d is the mean of a few frames after each instant less that of a few before it. Its
covariance Σ is learned from the block itself, less its outliers. An instant is marked if dᵀΣ⁻¹d is unusual there, or
if one channel or region is, given all the others. That is done for a short and a long mean. The first is the step
test's own view. The second has less of the instruments' noise, which makes up for having no patterns to match.
The negative sequences are screened in the same way, apart from the rest, as they do not share its swings.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr

from detector.arrays import Bools, Complex64s, Complexes, Float32s, Floats, Ints
from detector.measurements.buffer import ABSENT, JUMP_SIGMAS, LEAST_VARIANCE, step_lag
from detector.measurements.channels import FEWEST_CHANNELS
from detector.measurements.phasing.wiring import larger_first
from detector.parameters.watching import Watching

MAD_TO_SIGMA = 1.4826
DECILE_SIGMAS = 1.645  # within which nine Gaussian values in ten lie
MARK_SIGMAS = 5.5  # noise passes this about once in three hours among 100 channels. A needless mark costs only time
WHITE_SHARE = 0.02  # of each channel's variance, added for directions that the block lacks
THINNING = 5  # one frame in so many is enough for a channel's size and spread
WILDEST = 10.0  # a change of more times a channel's size would drown the rest in single precision


class ArchiveScreen:
    def __init__(
        self, areas: Sequence[Ints], regions: Sequence[Ints], voltages: int, watching: Watching, three_phase: Ints
    ) -> None:
        """Each area has a covariance, and each smaller region a sum. The first so many channels are voltages."""
        self._voltages = voltages
        self._watching = watching
        members = [np.array([np.isin(area, region) for region in regions], np.float32).T for area in areas]
        self._areas = [(area, each[:, each.any(axis=0)]) for area, each in zip(areas, members, strict=True)]
        self._three_phase = three_phase
        for area, each in list(self._areas):
            if (has := np.isin(area, three_phase)).any():  # their columns are counted from the end
                columns = np.searchsorted(three_phase, area[has]) - len(three_phase)
                self._areas.append((columns, each[has][:, each[has].any(axis=0)]))

    def marks(self, time_s: Floats, phasors: Complexes, rate_hz: float, negative: Complexes | None = None) -> Bools:
        """(frames,), for about a minute of them. The first `margin` of them are not judged.

        `negative` is (frames, three-phase channels).
        """
        if len(time_s) < self._watching.memory(rate_hz):  # too few for a covariance
            return np.ones(len(time_s), np.bool_)
        if negative is not None:
            phasors, negative = larger_first(phasors, negative, self._three_phase)
        present = np.isfinite(phasors)
        alive = present[:, : self._voltages] & (phasors[:, : self._voltages] != 0)
        seeing = (alive.sum(axis=1) + present[:, self._voltages :].sum(axis=1) >= FEWEST_CHANNELS) & alive.any(axis=1)
        gap_s = self._watching.longest_period_s(rate_hz)
        marked = np.zeros(len(time_s), np.bool_)
        if not seeing.all():  # the frames on both sides of a blind spell are compared, like those of a gap
            blind_s = time_s - np.maximum.accumulate(np.where(seeing, time_s, time_s[0]))
            marked[1:] = (blind_s[:-1] > gap_s) & seeing[1:]
        marked[1:] |= np.diff(time_s) > gap_s
        if len(self._three_phase):
            negative = np.full((len(time_s), len(self._three_phase)), ABSENT) if negative is None else negative
            phasors, present = np.hstack([phasors, negative]), np.hstack([present, np.isfinite(negative)])
        levels, turn = self._levels(phasors, present, alive, round(self._watching.gap_s * rate_hz))
        averaged = self._averaged(rate_hz)
        for window, slack in (1, averaged), (averaged, 0):
            sums = np.cumsum(levels, axis=0, dtype=np.float32) if window > 1 else None
            means = levels if sums is None else sums[window:] - sums[:-window]
            lag = step_lag(rate_hz) + (window if window > 1 else 0)
            steps = means[lag:] - means[:-lag]
            first = len(levels) - len(means) + lag
            guessed = None if present.all() else np.where(_near(~present, first, slack), JUMP_SIGMAS / window, 0.0)
            for area, regions in self._areas:
                columns = np.column_stack([2 * area, 2 * area + 1]).ravel()
                own = steps if len(columns) == steps.shape[1] else steps[:, columns]
                marked[first:] |= _unusual(
                    own, turn[columns], regions, None if guessed is None else guessed[:, area], self._watching.large
                )
        return marked

    def margin(self, rate_hz: float) -> int:
        """The frames of the block before that a block needs, for a step at its very start to be seen."""
        return 2 * (self._averaged(rate_hz) + step_lag(rate_hz) + 1)

    def _averaged(self, rate_hz: float) -> int:
        """The frames of the long mean."""
        return max(2, round(self._watching.rise_s * rate_hz))

    def _levels(self, phasors: Complexes, present: Bools, alive: Bools, bridged: int) -> tuple[Float32s, Float32s]:
        """(frames, 2 × channels): each phasor's real and imaginary part, from its first value and over its size.

        Also the way in which a turn of all together moves them. The rotation is a little off whenever a PMU drops out.
        """
        values = phasors.astype(np.complex64)
        fresh = present.copy()
        fresh[1:] &= phasors[1:] != phasors[:-1]
        with np.errstate(all="ignore"):
            volts = values[:, : self._voltages]
            live = alive & fresh[:, : self._voltages]
            units = np.where(live, volts / np.abs(volts), 0)
            latest = np.maximum.accumulate(np.where(live.any(axis=1), np.arange(len(units)), 0))
            turns = np.angle((units[1:] * units[latest[:-1]].conj()).sum(axis=1).astype(np.complex128))
            values[1:] *= np.exp(-1j * np.cumsum(turns)).astype(np.complex64)[:, None]
            changes = np.diff(values, axis=0, prepend=values[:1])
            if len(patchy := np.flatnonzero(~fresh.all(axis=0))):
                changes[:, patchy] = _bridged(values[:, patchy], fresh[:, patchy], present[:, patchy], bridged)
            sizes = np.nan_to_num(np.abs(values[::THINNING]), posinf=0).max(axis=0)
            changes = (changes / np.where(sizes > 0, sizes, 1)).view(np.float32)
            some = np.where(fresh, values, 0)[::THINNING]
            turn = np.nan_to_num(1j * some.sum(axis=0) / (np.count_nonzero(some, axis=0) * sizes), posinf=0, neginf=0)
        changes[~np.isfinite(changes)] = 0
        levels = np.cumsum(changes.clip(-WILDEST, WILDEST), axis=0, dtype=np.float32)
        return levels, turn.astype(np.complex64).view(np.float32)


def _bridged(values: Complex64s, fresh: Bools, present: Bools, longest: int) -> Complex64s:
    """The changes of channels that lose frames, or repeat them as a slower PMU does.

    A change is shared among the frames since the last reading. After more than `longest` it is a step if the channel
    had stood still, as the current of an open line does, and nothing if it had been missing.
    """
    rows = np.arange(len(values))[:, None]
    before = np.maximum.accumulate(np.where(fresh, rows, 0))[:-1]
    after = np.minimum.accumulate(np.where(fresh, rows, len(values) - 1)[::-1])[::-1][1:]
    whole = np.take_along_axis(np.where(fresh, values, np.nan), after, 0) - np.take_along_axis(values, before, 0)
    changes = np.zeros_like(values)
    changes[1:] = np.where(after - before <= longest, whole / (after - before), whole * (fresh[1:] & present[:-1]))
    return changes


def _near(lost: Bools, span: int, slack: int) -> Bools:
    """(frames − span, channels): whether each run of so many frames is at or near a loss.

    After one, a slower PMU's repeated value passes for a new one.
    """
    counts = np.cumsum(np.pad(lost, ((slack + 1, slack), (0, 0))), axis=0, dtype=np.int32)
    return np.asarray(counts[span + 2 * slack + 1 :] > counts[: len(lost) - span])


def _unusual(steps: Float32s, turn: Float32s, regions: Float32s, guessed: Floats | None, large: float) -> Bools:
    """(frames,). `regions` is (channels, regions), with 1 for a member.

    `guessed` is (frames, channels): the error, in sigmas, where a lost reading was bridged. Such a value has not moved
    with the others, so a frame that is unusual is judged again with that error in it. A change with `large` times the
    median energy is left out of the covariance.
    """
    some = np.sort(np.abs(steps[::THINNING]), axis=0)
    spread = some[int(0.9 * len(some))] / DECILE_SIGMAS + np.sqrt(LEAST_VARIANCE, dtype=np.float32)
    steps = steps / spread
    energy = np.einsum("ij,ij->i", steps, steps)
    usual = steps[energy <= large * np.median(energy)].clip(-MARK_SIGMAS, MARK_SIGMAS)
    covariance = (usual.T @ usual).astype(np.float64) / len(usual)
    covariance += np.diag(WHITE_SHARE * np.maximum(covariance.diagonal(), 1))
    turn = turn / spread
    covariance += len(turn) * np.outer(turn, turn) / max(float(turn @ turn), 1.0)
    whitener = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True).astype(np.float32)
    precision = whitener.T @ whitener

    def sizes_of(steps: Float32s, alone: Float32s) -> tuple[Float32s, Float32s]:
        squares = alone * alone / precision.diagonal()
        channels = squares[:, ::2] + squares[:, 1::2]
        whole = np.einsum("ij,ij->i", steps, alone)
        return np.cbrt(np.column_stack([whole, channels @ regions])), channels.max(axis=1)  # ∛χ² is close to Gaussian

    alone = steps @ precision
    sizes, largest = sizes_of(steps, alone)
    middle = np.median(sizes, axis=0)
    limit = middle + MARK_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(sizes - middle), axis=0) + 1e-3
    channel_limit = -2 * log_ndtr(-MARK_SIGMAS)  # as rare, for χ² with two degrees of freedom
    unusual = (sizes > limit).any(axis=1) | (largest > channel_limit)
    if guessed is not None and len(rows := np.flatnonzero(unusual & guessed.any(axis=1))):
        for row in rows.tolist():
            sigmas = guessed[row].repeat(2)
            at = np.flatnonzero(sigmas)
            wider = precision[np.ix_(at, at)] + np.diag(sigmas[at] ** -2)
            alone[row] -= np.linalg.solve(wider, alone[row, at]) @ precision[at]
        sizes, largest = sizes_of(steps[rows], alone[rows])
        unusual[rows] = (sizes > limit).any(axis=1) | (largest > channel_limit)
    return np.asarray(unusual)
