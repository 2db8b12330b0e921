"""Solves with SuperLU's factors of a complex matrix, faster than SuperLU does, by skipping what is still zero."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.sparse.jit import kernel

BLOCK = 64  # columns that are solved for at a time


class Factors(NamedTuple):
    """Y = Pᵣᵀ L U P꜀ᵀ, with forward and back substitution as one list of updates x[target] −= value · x[source]."""

    row_order: Ints
    column_order: Ints
    targets: Ints
    sources: Ints
    values: Complexes  # those of U are divided by the pivot of their column
    inverse_pivots: Complexes
    forward: int  # how many of the updates are those of L


def factorise(matrix: sparse.csc_array) -> SuperLU:
    """For an admittance matrix, whose pattern is symmetric and whose diagonal mostly makes good pivots."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})


def substitutions(lu: SuperLU) -> Factors:
    lower, upper = lu.L.tocoo(), lu.U.tocoo()
    inverse_pivots = 1 / upper.diagonal()
    targets = np.concatenate([lower.row, upper.row[::-1]]).astype(np.int64)
    sources = np.concatenate([lower.col, upper.col[::-1]]).astype(np.int64)
    values = np.concatenate([lower.data, (upper.data * inverse_pivots[upper.col])[::-1]])
    keep = targets != sources
    orders = lu.perm_r.astype(np.int64), lu.perm_c.astype(np.int64)
    return Factors(*orders, targets[keep], sources[keep], values[keep], inverse_pivots, int(keep[: lower.nnz].sum()))


def solve(factors: Factors, right: Complexes) -> Complexes:
    """Y⁻¹ times a vector, or times the columns of a matrix."""
    work = np.empty((len(right), right.size // len(right)), np.complex128)
    work[factors.row_order] = right.reshape(work.shape)
    _substitute(factors.targets, factors.sources, factors.values, False, np.asarray(work.any(axis=1)), work)
    work *= factors.inverse_pivots[:, None]
    return np.asarray(work[factors.column_order].reshape(right.shape))


def transposed(factors: Factors) -> Factors:
    """Those of Yᵀ = P꜀ Uᵀ Lᵀ Pᵣ: the same updates, turned round and backwards, with the pivots moved to the end."""
    targets, sources, pivots = factors.sources[::-1].copy(), factors.targets[::-1].copy(), factors.inverse_pivots
    values = factors.values[::-1] * pivots[sources] / pivots[targets]
    return Factors(
        factors.column_order, factors.row_order, targets, sources, values, pivots, len(values) - factors.forward
    )


def inverse_columns(factors: Factors, columns: Ints) -> Complexes:
    """Y⁻¹[:, columns]."""
    work, filled = _units(len(factors.inverse_pivots), factors.row_order[columns], 1.0)
    _substitute(factors.targets, factors.sources, factors.values, False, filled, work)
    work *= factors.inverse_pivots[:, None]
    return np.asarray(work[factors.column_order])


def inverse_rows(factors: Factors, rows: Ints) -> Complexes:
    """Y⁻¹[rows]: the same updates, transposed and backwards."""
    places = factors.column_order[rows]
    work, filled = _units(len(factors.row_order), places, factors.inverse_pivots[places])
    _substitute(factors.sources, factors.targets, factors.values, True, filled, work)
    return np.asarray(work[factors.row_order].T)


def inverse_block(factors: Factors, index: Ints) -> Complexes:
    """Y⁻¹[index][:, index]."""
    fewer = _pruned(factors, index, index)
    parts = np.split(np.arange(len(index)), np.arange(BLOCK, len(index), BLOCK))
    return np.hstack([inverse_columns(fewer, part) for part in parts])


def inverse_entries(factors: Factors, rows: Ints, columns: Ints) -> Complexes:
    """Y⁻¹[rows, columns], for two lists of equal length. It is quick if each column's rows are few, or near it.

    Columns that are close in the elimination order are solved together, with factors that are pruned for them.
    """
    found = np.zeros(len(rows), np.complex128)
    order = np.argsort(factors.row_order[columns], kind="stable")
    ranks = np.cumsum(np.diff(factors.row_order[columns[order]], prepend=-1) > 0) - 1
    for wanted in np.split(order, np.flatnonzero(np.diff(ranks // BLOCK)) + 1) if len(rows) else ():
        (own_rows, row), (own_columns, column) = (
            np.unique(each[wanted], return_inverse=True) for each in (rows, columns)
        )
        fewer = _pruned(factors, own_rows, own_columns)
        found[wanted] = inverse_columns(fewer, np.arange(len(own_columns)))[row, column]
    return found


def _pruned(factors: Factors, rows: Ints, columns: Ints) -> Factors:
    """Those of Y⁻¹[rows][:, columns]: the updates of L that the columns reach, and those of U that reach the rows."""
    size, targets, sources, values = len(factors.inverse_pivots), factors.targets, factors.sources, factors.values
    lower, upper, nothing = slice(factors.forward), slice(factors.forward, None), np.zeros((size, 0), np.complex128)
    starts, ends, (reached, needed) = factors.row_order[columns], factors.column_order[rows], np.zeros((2, size), bool)
    reached[starts], needed[ends] = True, True
    _substitute(targets[lower], sources[lower], values[lower], False, reached, nothing)
    _substitute(sources[upper], targets[upper], values[upper], True, needed, nothing)
    used = np.flatnonzero(np.concatenate([reached[sources[lower]], needed[targets[upper]]]))
    place, pivots = np.cumsum(reached | needed) - 1, factors.inverse_pivots[reached | needed]
    updates = place[targets[used]], place[sources[used]], values[used]
    return Factors(place[starts], place[ends], *updates, pivots, int(np.searchsorted(used, factors.forward)))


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


class RealSolver:
    """For a real matrix and many right-hand sides, two of which ride in each complex column."""

    def __init__(self, matrix: sparse.sparray) -> None:
        factors = substitutions(factorise(sparse.csc_array(matrix)))
        self._factors = factors._replace(values=factors.values + 0j, inverse_pivots=factors.inverse_pivots + 0j)

    def __call__(self, right: Floats) -> Floats:
        columns = np.ascontiguousarray(right, np.float64).reshape(len(right), -1)
        padded = np.pad(columns, ((0, 0), (0, 1))) if columns.shape[1] % 2 else columns
        solved = solve(self._factors, padded.view(np.complex128)).view(np.float64)
        return np.asarray(solved[:, : columns.shape[1]].reshape(right.shape))
