"""The array types that the package passes around, and a few operations on their rows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # for compiled loops, which then need no test for a negative one
Floats = NDArray[np.float64]
Float32s = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Complex64s = NDArray[np.complex64]
Strings = NDArray[np.str_]
SORTED_WHOLE = 20  # with more scores for each that is wanted, it is quicker to choose them first


def reals(values: Complexes) -> Floats:
    """(..., 2n) from (..., n): the real and the imaginary part of each in turn."""
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


def row_lengths(values: Complexes) -> Floats:
    parts = reals(values)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", parts, parts)))


def median_rows(values: Floats) -> Floats:
    """(..., 1): the median of each row, several times faster than numpy's on short ones."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2, None] + ordered[..., count // 2, None]) / 2)


def largest_first(scores: Floats, count: int | None = None) -> Ints:
    """The positions of the highest scores. Ties keep their order."""
    if count and len(scores) > SORTED_WHOLE * count:
        least = -np.partition(-scores, count - 1)[count - 1]
        if len(enough := np.flatnonzero(scores >= least)) >= count:  # or there are NaNs
            return enough[np.argsort(-scores[enough], kind="stable")[:count]]
    return np.argsort(-scores, kind="stable")[:count]


def subsets(count: int) -> Bools:
    """(subsets, count): all but the empty one and the whole."""
    return np.asarray(np.arange(1, 2**count - 1)[:, None] >> np.arange(count) & 1, np.bool_)


def bus_totals(ends: Ints, values: Floats | Bools, buses: int) -> Floats:
    """(buses,): at each, the sum of the `values` of the branches that end there. `ends` is (branches, 2)."""
    return np.asarray(np.bincount(ends.ravel(), np.repeat(values, 2), buses), np.float64)


def log_total(logs: ArrayLike) -> float:
    """ln Σ exp. For a few values it takes a hundredth of the time of scipy's `logsumexp`."""
    return float(np.logaddexp.reduce(np.ravel(logs), initial=-np.inf))


def log_totals(logs: Floats, axis: int = -1) -> Floats:
    """The same along one axis."""
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top.squeeze(axis) + np.log(np.exp(logs - top).sum(axis=axis)))


def sum_by(group: Ints, values: Complexes, size: int) -> Complexes:
    """(size,): the sum of the `values` in each group."""
    total = np.zeros(size, np.complex128)
    np.add.at(total, group, values)
    return total


def with_evidence(chances: Floats | float, log_ratios: Floats | float) -> Floats:
    """Bayes's rule, for these log-likelihood ratios. What is certain stays so."""
    return np.asarray(chances / (chances + (1 - chances) * np.exp(-log_ratios)))
