"""Finds the few frames of an archive at which the step test might pick up, far more cheaply than it would.

With the common rotation taken out, d is the mean of a few frames after each instant less that of a few before it. Its
covariance Σ is learned from the block itself, less its outliers. An instant is marked if dᵀΣ⁻¹d is unusual there, or
if one channel or region is, given all the others. That is done for a short and a long mean. The first is the step
test's own view. The second has less of the instruments' noise, which makes up for having no patterns to match.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.parameters import ArchiveScreen, Buffering, Pickup, SensorHealth

Singles = NDArray[np.float32]
MAD_TO_SIGMA = 1.4826


class Screen:
    def __init__(self, areas: Sequence[Ints], regions: Sequence[Ints], voltages: int) -> None:
        """Each area has a covariance, and each smaller region a sum. The first so many channels are voltages."""
        self._voltages = voltages
        members = [np.array([np.isin(area, region) for region in regions], np.float32).T for area in areas]
        self._areas = [(area, each[:, each.any(axis=0)]) for area, each in zip(areas, members, strict=True)]

    def marks(self, time_s: Floats, phasors: Complexes, rate_hz: float) -> Bools:
        """(frames,), for about a minute of them. The first `margin` of them are not judged."""
        if len(time_s) < max(ArchiveScreen.shortest_s * rate_hz, ArchiveScreen.least_frames):
            return np.ones(len(time_s), np.bool_)
        present = np.isfinite(phasors)
        alive = present[:, : self._voltages] & (phasors[:, : self._voltages] != 0)
        seeing = (alive.sum(axis=1) + present[:, self._voltages :].sum(axis=1) >= SensorHealth.fewest) & alive.any(
            axis=1
        )
        gap_s, marked = max(Pickup.gap_s, Pickup.gap_frames / rate_hz), np.zeros(len(time_s), np.bool_)
        if not seeing.all():  # the frames on both sides of a blind spell are compared, like those of a gap
            blind_s = time_s - np.maximum.accumulate(np.where(seeing, time_s, time_s[0]))
            marked[1:] = (blind_s[:-1] > gap_s) & seeing[1:]
        marked[1:] |= np.diff(time_s) > gap_s
        levels = self._levels(phasors, present, alive, round(ArchiveScreen.bridged_s * rate_hz))
        for window in _windows(rate_hz):
            sums = np.cumsum(levels, axis=0, dtype=np.float32) if window > 1 else None
            means = levels if sums is None else sums[window:] - sums[:-window]
            lag = _rise(rate_hz) + (window if window > 1 else 0)
            steps, first = means[lag:] - means[:-lag], len(levels) - len(means) + lag
            for area, regions in self._areas:
                columns = np.column_stack([2 * area, 2 * area + 1]).ravel()
                marked[first:] |= _unusual(steps if len(columns) == steps.shape[1] else steps[:, columns], regions)
        return marked

    def _levels(self, phasors: Complexes, present: Bools, alive: Bools, bridged: int) -> Singles:
        """(frames, 2 × channels): each phasor's real and imaginary part, from its first value and over its size.

        A missing value repeats the last. A channel that returns after more than `bridged` frames does so with no step.
        """
        values = phasors.astype(np.complex64)
        with np.errstate(all="ignore"):
            volts = values[:, : self._voltages]
            units = np.where(alive, volts / np.abs(volts), 0)
            latest = np.maximum.accumulate(np.where(alive.any(axis=1), np.arange(len(units)), 0))
            turns = np.angle((units[1:] * units[latest[:-1]].conj()).sum(axis=1).astype(np.complex128))
            values[1:] *= np.exp(-1j * np.cumsum(turns)).astype(np.complex64)[:, None]
            if not present.all():
                last = np.maximum.accumulate(np.where(present, np.arange(len(values))[:, None], 0))
                values = np.take_along_axis(values, last, axis=0)
            changes = np.diff(values, axis=0, prepend=values[:1])
            if not present.all():
                changes[1:][np.diff(last, axis=0) > bridged + 1] = 0
            sizes = np.nan_to_num(np.abs(values[:: ArchiveScreen.thinning]), posinf=0).max(axis=0)
            changes = (changes / np.where(sizes > 0, sizes, 1)).view(np.float32)
        changes[~np.isfinite(changes)] = 0
        return np.cumsum(changes.clip(-ArchiveScreen.wildest, ArchiveScreen.wildest), axis=0, dtype=np.float32)


def margin(rate_hz: float) -> int:
    """The frames of the block before that a block needs, for a step at its very start to be seen."""
    return 2 * _windows(rate_hz)[-1] + 2 * _rise(rate_hz) + 2


def _rise(rate_hz: float) -> int:
    return max(1, round(rate_hz / Buffering.rise_rate_hz))


def _windows(rate_hz: float) -> tuple[int, int]:
    return 1, max(2, round(ArchiveScreen.averaged_s * rate_hz))


def _unusual(steps: Singles, regions: Singles) -> Bools:
    """(frames,). `regions` is (channels, regions), with 1 for a member."""
    some = steps[:: ArchiveScreen.thinning]
    spread = MAD_TO_SIGMA * np.median(np.abs(some), axis=0) + np.sqrt(Buffering.least_variance, dtype=np.float32)
    steps = steps / spread
    energy = np.einsum("ij,ij->i", steps, steps)
    usual = steps[energy <= ArchiveScreen.outlier * np.median(energy)].clip(
        -ArchiveScreen.clip_sigmas, ArchiveScreen.clip_sigmas
    )
    covariance = (usual.T @ usual).astype(np.float64) / len(usual)
    covariance += np.diag(ArchiveScreen.white_share * np.maximum(covariance.diagonal(), 1))
    whitener = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True).astype(np.float32)
    alone = steps @ (whitener.T @ whitener)
    whole = np.einsum("ij,ij->i", steps, alone)
    alone *= alone / np.einsum("ij,ij->j", whitener, whitener)
    channels = alone[:, ::2] + alone[:, 1::2]
    sizes = np.cbrt(np.column_stack([whole, channels @ regions]))  # the cube root of χ² is close to Gaussian
    middle = np.median(sizes, axis=0)
    limit = middle + ArchiveScreen.sigmas * MAD_TO_SIGMA * np.median(np.abs(sizes - middle), axis=0) + 1e-3
    return np.asarray((sizes > limit).any(axis=1) | (channels.max(axis=1) > ArchiveScreen.channel_chi2))
