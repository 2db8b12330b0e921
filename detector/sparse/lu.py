"""Solves with SuperLU's factors of a complex matrix, faster than SuperLU does, by skipping what is still zero."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU

from detector.arrays import Bools, Complexes, Ints
from detector.sparse.jit import kernel


class Factors(NamedTuple):
    """Y = Pᵣᵀ L U P꜀ᵀ, with forward and back substitution as one list of updates x[target] −= value · x[source]."""

    row_order: Ints
    column_order: Ints
    targets: Ints
    sources: Ints
    values: Complexes  # those of U are divided by the pivot of their column
    inverse_pivots: Complexes


def substitutions(lu: SuperLU) -> Factors:
    lower, upper = lu.L.tocoo(), lu.U.tocoo()
    inverse_pivots = 1 / upper.diagonal()
    targets = np.concatenate([lower.row, upper.row[::-1]]).astype(np.int64)
    sources = np.concatenate([lower.col, upper.col[::-1]]).astype(np.int64)
    values = np.concatenate([lower.data, (upper.data * inverse_pivots[upper.col])[::-1]])
    keep = targets != sources
    orders = lu.perm_r.astype(np.int64), lu.perm_c.astype(np.int64)
    return Factors(*orders, targets[keep], sources[keep], values[keep], inverse_pivots)


def solve(factors: Factors, right: Complexes) -> Complexes:
    """Y⁻¹ times a vector."""
    work = np.empty((len(right), 1), np.complex128)
    work[factors.row_order, 0] = right
    _substitute(factors.targets, factors.sources, factors.values, False, work[:, 0] != 0, work)
    return np.asarray((work[:, 0] * factors.inverse_pivots)[factors.column_order])


def inverse_columns(factors: Factors, columns: Ints) -> Complexes:
    """Y⁻¹[:, columns]."""
    work, filled = _units(len(factors.row_order), factors.row_order[columns], 1.0)
    _substitute(factors.targets, factors.sources, factors.values, False, filled, work)
    work *= factors.inverse_pivots[:, None]
    return np.asarray(work[factors.column_order])


def inverse_rows(factors: Factors, rows: Ints) -> Complexes:
    """Y⁻¹[rows]: the same updates, transposed and backwards."""
    places = factors.column_order[rows]
    work, filled = _units(len(factors.row_order), places, factors.inverse_pivots[places])
    _substitute(factors.sources, factors.targets, factors.values, True, filled, work)
    return np.asarray(work[factors.row_order].T)


def _units(size: int, places: Ints, values: Complexes | float) -> tuple[Complexes, Bools]:
    work, filled = np.zeros((size, len(places)), np.complex128), np.zeros(size, np.bool_)
    work[places, np.arange(len(places))], filled[places] = values, True
    return work, filled


@kernel
def _substitute(targets: Ints, sources: Ints, values: Complexes, backwards: bool, filled: Bools, x: Complexes) -> None:
    """Rows of `x` that are not `filled` are zero, and are skipped."""
    for step in range(len(values)):
        at = len(values) - 1 - step if backwards else step
        target, source, value = targets[at], sources[at], values[at]
        if filled[source]:
            filled[target] = True
            for column in range(x.shape[1]):
                x[target, column] -= value * x[source, column]
