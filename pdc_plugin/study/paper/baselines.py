"""The three methods that the paper's chart is compared with. Each gives its CUSUMs, (frames, scenarios)."""

from collections.abc import Sequence

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.grid import BusKind, Grid

WINDOW_FRAMES = 12  # of Ohm's law
SHIFT_SIGMAS = 3.0  # the rise in its residual's logarithm that its CUSUM is tuned to
RANK_TOLERANCE = 1e-9


def cusum(ratios: Floats) -> Floats:
    """W_k = max(0, W_{k−1} + Z_k), in closed form."""
    total = np.cumsum(ratios, axis=0)
    return np.asarray(total - np.minimum(np.minimum.accumulate(total, axis=0), 0))


def as_printed(
    grid: Grid, at: Ints, lines: Sequence[int], volts: Complexes, increments: Floats, sigma2: float
) -> Floats:
    """The chart on S J Sᵀ without the terms of unobserved neighbours. `volts[k]` is the frame before increment k."""
    column, branches = {bus: position for position, bus in enumerate(at.tolist())}, grid.branches
    seen = [b for b in np.flatnonzero(branches.in_service).tolist() if set(branches.ends[b].tolist()) <= column.keys()]
    terms = np.zeros((len(seen), len(volts), len(at), len(at)))
    for term, branch in zip(terms, seen, strict=True):
        ends = [column[bus] for bus in branches.ends[branch].tolist()]
        for side, (m, n) in enumerate((ends, ends[::-1])):
            term[:, m, n] = (volts[:, m] * (branches.admittance_pu[branch, side, 1 - side] * volts[:, n]).conj()).imag
            term[:, m, m] = -term[:, m, n]

    def log_likelihood(jacobian: Floats) -> Floats:
        values = np.linalg.svd(jacobian, compute_uv=False)
        log_pseudo_determinant = np.log(np.where(values > RANK_TOLERANCE * values[:, :1], values, 1)).sum(axis=1)
        return np.asarray(
            log_pseudo_determinant - ((jacobian @ increments[:, :, None]) ** 2).sum(axis=(1, 2)) / (2 * sigma2)
        )

    whole, ratios = terms.sum(axis=0), np.zeros((len(volts), len(lines)))
    intact = log_likelihood(whole)
    for term, branch in zip(terms, seen, strict=True):
        if branch in lines:
            ratios[:, lines.index(branch)] = log_likelihood(whole - term) - intact
    return cusum(ratios)


class DcChart:
    """Chen et al. 2016: Δθ ~ N(0, σ² S B⁻¹ B⁻ᵀ Sᵀ), with the constant B of the DC model and angles from the slack."""

    def __init__(self, grid: Grid, at: Ints, lines: Sequence[int], sigma2: float) -> None:
        branches, free = grid.branches, np.flatnonzero(grid.buses.kind != BusKind.SLACK)
        self._kept = np.isin(at, free)
        incidence = np.zeros((len(branches), len(grid.buses)))
        np.put_along_axis(incidence, branches.ends, [1, -1], axis=1)
        incidence, rows = incidence[:, free], np.searchsorted(free, at[self._kept])
        precisions = []
        for line in (None, *lines):
            susceptance = branches.in_service * (np.arange(len(branches)) != line) / branches.impedance_pu.imag
            spread = np.linalg.inv(incidence.T * susceptance @ incidence)[rows]
            precisions.append(np.linalg.inv(sigma2 * spread @ spread.T))
        log_determinants = np.linalg.slogdet(precisions)[1]
        self._offsets, self._forms = (
            (log_determinants[1:] - log_determinants[0]) / 2,
            (precisions[0] - np.array(precisions[1:])) / 2,
        )

    def sums(self, increments: Floats) -> Floats:
        seen = increments[:, self._kept]
        return cusum(self._offsets + ((seen @ self._forms) * seen).sum(axis=2).T)


def ohms_law(volts: Complexes, currents: Complexes, lead_frames: int) -> Floats:
    """Jamei et al. 2017, from both ends of each line: (frames, lines, 2) each. It learns from the first frames.

    In a steady state the windowed correlation R of the currents and voltages with the voltages has rank one. The
    residual is the Frobenius norm of R Rᴴ less its part along the first singular vector.
    """
    products = np.concatenate([currents, volts], axis=2)[:, :, :, None] * volts.conj()[:, :, None, :]
    total = np.cumsum(products, axis=0)
    correlation = (total[WINDOW_FRAMES:] - total[:-WINDOW_FRAMES]) / WINDOW_FRAMES
    residual = 2 * np.log(np.linalg.svd(correlation, compute_uv=False)[:, :, 1] + 1e-300)
    quiet, watched = np.split(residual, [lead_frames - WINDOW_FRAMES])
    sigmas = (watched - quiet.mean(axis=0)) / quiet.std(axis=0)
    return cusum(SHIFT_SIGMAS * (sigmas - SHIFT_SIGMAS / 2) / WINDOW_FRAMES)  # a window is one independent sample
