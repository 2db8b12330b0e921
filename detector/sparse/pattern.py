"""The symbolic half of a factorisation: the elimination order, the fill, and where each update lands."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector.arrays import Bools, Ints


class Pattern:
    """The lower triangle of a symmetric pattern on a graph, with its fill.

    Nodes are renumbered by `rank`, their place in the elimination order. Values are kept in slots: slot j is the
    diagonal of column j, and slots `start[j]` to `start[j + 1]` lie below it, in the rows `row[slot]`. Eliminating j
    updates one entry for each pair b ≤ a of those slots: the slot `target[first_pair[a] + b − start[j]]`.
    The tables are unsigned, which spares compiled loops a test for negative indices.
    """

    def __init__(self, size: int, edges: Ints, last: Bools) -> None:
        """`edges` is (edges, 2), repeats allowed. The nodes marked in `last` (size,) are the last of their islands."""
        self.size = size
        self.rank = _alike_together(_elimination_rank(size, edges, last), edges)
        below = _fill(size, np.sort(self.rank[edges], axis=1))
        counts = np.array([len(rows) for rows in below])
        start = size + np.concatenate([[0], np.cumsum(counts)])
        row = np.array([*range(size), *(i for rows in below for i in rows)])
        column = np.repeat(np.arange(size), counts)
        self._keys = column * size + row[size:]

        slots = np.arange(size, len(row))
        pairs = slots - start[column] + 1
        first_pair = np.cumsum(pairs) - pairs
        a = np.repeat(slots, pairs)
        b = np.arange(len(a)) + np.repeat(start[column] - first_pair, pairs)
        self.start, self.row = start.astype(np.uint32), row.astype(np.uint32)
        self.first_pair = np.concatenate([np.zeros(size), first_pair]).astype(np.uint32)
        self.target = self.slot(row[a], row[b]).astype(np.uint32)

    def slot(self, first: Ints, second: Ints) -> Ints:
        """Where the entries between these ranks are kept. They must be in the pattern."""
        column, row = np.minimum(first, second), np.maximum(first, second)
        return np.where(row == column, row, self.size + np.searchsorted(self._keys, column * self.size + row))


def _elimination_rank(size: int, edges: Ints, last: Bools) -> Ints:
    """SuperLU's minimum-degree order, which scipy gives only with a factorisation: here of a dominant diagonal."""
    links = sparse.coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(size, size))
    matrix = sparse.csc_array(links + links.T + (2 * len(edges) + 1) * sparse.eye_array(size))
    rank = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c
    return np.argsort(np.lexsort((rank, last)))


def _alike_together(rank: Ints, edges: Ints) -> Ints:
    """Another order with the same fill: by island, by height in the elimination tree, and by the column's length.

    A processor then foresees where each short loop ends, and one island's entries stay in its cache.
    """
    below = _fill(len(rank), np.sort(rank[edges], axis=1))
    height, root = [0] * len(rank), list(range(len(rank)))
    for column, rows in enumerate(below):
        if rows:
            height[rows[0]] = max(height[rows[0]], height[column] + 1)
    for column in reversed(range(len(rank))):
        root[column] = root[below[column][0]] if below[column] else column
    return np.asarray(np.argsort(np.lexsort(([*map(len, below)], height, root)))[rank])


def _fill(size: int, edges: Ints) -> list[list[int]]:
    """The rows below the diagonal in each column of the factor, given each edge as (column, row)."""
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in edges.tolist():
        if row != column:
            below[column].add(row)
    columns = []
    for rows in map(sorted, below):
        if rows:
            below[rows[0]].update(rows[1:])
        columns.append(rows)
    return columns
