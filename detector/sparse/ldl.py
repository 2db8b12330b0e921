"""K = L D Lᵀ for a symmetric matrix of 2×2 blocks on a fixed pattern, and Takahashi's selected inversion.

K must be quasi-definite: the blocks' first components form a negative definite matrix, and their second a positive
semidefinite one. Each pivot is then [[−p, j], [j, q]] with p > 0 and q ≥ 0, its determinant is −pq − j², and no
search for pivots is needed. The loops are written out in scalars, which numba compiles and runs fastest.
"""

import numpy as np

from detector.arrays import Floats, Indices
from detector.sparse.jit import kernel
from detector.sparse.pattern import Pattern

# A pivot with j = q = 0 (as between a line and a capacitor that cancel) has q raised until |det| is this. The size
# balances the change to K against the rounding that a small pivot amplifies, for j of 1 to 1000.
SMALLEST_DETERMINANT = 1e-6


class BlockMatrix:
    """`blocks` is (slots, 4): each block row by row. It holds K, then the factors, then K⁻¹ on the same pattern."""

    def __init__(self, pattern: Pattern) -> None:
        self.blocks = np.zeros((len(pattern.row), 4))
        self._factors = (self.blocks, pattern.start, pattern.row)
        self._updates = (self.blocks, pattern.start, pattern.first_pair, pattern.target)
        self._column = np.zeros((int(np.diff(pattern.start).max()), 4))

    def factorise(self) -> None:
        """K becomes L below the diagonal and D⁻¹ on it."""
        _factorise(*self._updates)

    def solve(self, vector: Floats) -> None:
        """Between `factorise` and `invert`: `vector` (size, 2), in the order of ranks, becomes K⁻¹ vector."""
        _solve(*self._factors, vector)

    def invert(self) -> None:
        """The factors become the entries of K⁻¹."""
        _invert(*self._updates, self._column)


@kernel
def _factorise(k: Floats, start: Indices, first_pair: Indices, target: Indices) -> None:
    for j in range(len(start) - 1):
        d0, d1, d3 = k[j, 0], k[j, 1], k[j, 3]
        determinant = d0 * d3 - d1 * d1
        if determinant > -SMALLEST_DETERMINANT:
            determinant = -SMALLEST_DETERMINANT
            d3 = (determinant + d1 * d1) / d0
        scale = 1.0 / determinant
        i0, i1, i3 = d3 * scale, -d1 * scale, d0 * scale
        k[j, 0], k[j, 1], k[j, 2], k[j, 3] = i0, i1, i1, i3
        first = start[j]
        # Upwards, so that the blocks above `a` still hold K when they are needed.
        for a in range(start[j + 1] - 1, first - 1, -1):
            a0, a1, a2, a3 = k[a, 0], k[a, 1], k[a, 2], k[a, 3]
            l0, l1, l2, l3 = a0 * i0 + a1 * i1, a0 * i1 + a1 * i3, a2 * i0 + a3 * i1, a2 * i1 + a3 * i3
            pair = first_pair[a]
            for offset in range(a + 1 - first):
                b, t = first + offset, target[pair + offset]
                b0, b1, b2, b3 = k[b, 0], k[b, 1], k[b, 2], k[b, 3]
                k[t, 0] -= l0 * b0 + l1 * b1
                k[t, 1] -= l0 * b2 + l1 * b3
                k[t, 2] -= l2 * b0 + l3 * b1
                k[t, 3] -= l2 * b2 + l3 * b3
            k[a, 0], k[a, 1], k[a, 2], k[a, 3] = l0, l1, l2, l3


@kernel
def _solve(k: Floats, start: Indices, row: Indices, x: Floats) -> None:
    size = len(x)
    for j in range(size):
        x0, x1 = x[j, 0], x[j, 1]
        for a in range(start[j], start[j + 1]):
            i = row[a]
            x[i, 0] -= k[a, 0] * x0 + k[a, 1] * x1
            x[i, 1] -= k[a, 2] * x0 + k[a, 3] * x1
    for j in range(size - 1, -1, -1):
        x0, x1 = x[j, 0], x[j, 1]
        y0, y1 = k[j, 0] * x0 + k[j, 1] * x1, k[j, 2] * x0 + k[j, 3] * x1
        for a in range(start[j], start[j + 1]):
            x0, x1 = x[row[a], 0], x[row[a], 1]
            y0 -= k[a, 0] * x0 + k[a, 2] * x1
            y1 -= k[a, 1] * x0 + k[a, 3] * x1
        x[j, 0], x[j, 1] = y0, y1


@kernel
def _invert(k: Floats, start: Indices, first_pair: Indices, target: Indices, z: Floats) -> None:
    """From the last column back: Z_aj = −Σ_b Z_ab L_bj and Z_jj = D_j⁻¹ − Σ_a L_ajᵀ Z_aj. `z` is room for a column."""
    for j in range(len(start) - 2, -1, -1):
        first = start[j]
        count = np.int64(start[j + 1]) - first
        for a in range(count):
            l0, l1, l2, l3 = k[first + a, 0], k[first + a, 1], k[first + a, 2], k[first + a, 3]
            s0 = s1 = s2 = s3 = 0.0
            pair = first_pair[first + a]
            for b in range(a + 1):
                t, m = target[pair + b], first + b
                t0, t1, t2, t3 = k[t, 0], k[t, 1], k[t, 2], k[t, 3]
                m0, m1, m2, m3 = k[m, 0], k[m, 1], k[m, 2], k[m, 3]
                s0 -= t0 * m0 + t1 * m2
                s1 -= t0 * m1 + t1 * m3
                s2 -= t2 * m0 + t3 * m2
                s3 -= t2 * m1 + t3 * m3
                # Z_ba = Z_abᵀ. What this adds for b = a is overwritten below.
                z[b, 0] -= t0 * l0 + t2 * l2
                z[b, 1] -= t0 * l1 + t2 * l3
                z[b, 2] -= t1 * l0 + t3 * l2
                z[b, 3] -= t1 * l1 + t3 * l3
            z[a, 0], z[a, 1], z[a, 2], z[a, 3] = s0, s1, s2, s3
        d0, d1, d3 = k[j, 0], k[j, 1], k[j, 3]
        for a in range(count):
            m = first + a
            l0, l1, l2, l3 = k[m, 0], k[m, 1], k[m, 2], k[m, 3]
            s0, s1, s2, s3 = z[a, 0], z[a, 1], z[a, 2], z[a, 3]
            d0 -= l0 * s0 + l2 * s2
            d1 -= l0 * s1 + l2 * s3
            d3 -= l1 * s1 + l3 * s3
            k[m, 0], k[m, 1], k[m, 2], k[m, 3] = s0, s1, s2, s3
        k[j, 0], k[j, 1], k[j, 2], k[j, 3] = d0, d1, d1, d3
