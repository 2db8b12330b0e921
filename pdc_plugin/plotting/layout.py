"""Where to draw each bus, for models that have no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import spsolve

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid import Grid

PIVOTS = 80  # a grid of no more buses than this keeps every pair's distance
ITERATIONS = 200
TRANSFORMER_LENGTH = 0.7  # of a line's, so that a substation stays together
ISLAND_GAP = 3.0
STATION_RADIUS = 0.12  # of a line


def layout(grid: Grid) -> Complexes:
    """x + jy of each bus, in units of about one line, with the longer side horizontal."""
    return layout_of(len(grid.buses), grid.branches.ends, grid.branches.is_transformer)


def layout_of(size: int, ends: Ints, is_transformer: Bools) -> Complexes:
    """`layout` of any graph, whose `ends` are (branches, 2).

    Minimises the stress Σ (|p_i − p_j| − d_ij)² / d_ij², with d the distance along branches. The pairs are those
    within two branches of each other, and each bus with a few far-flung pivots that stand for their regions, so the
    work grows with the number of buses and not with its square.
    """
    if size < 3:
        return np.arange(size).astype(np.complex128)
    graph = _connected_graph(size, ends, is_transformer)
    pivots, distances = _pivots(graph)
    first, second, length, weight = _pairs(graph, pivots, distances)
    total = np.bincount(first, weight, size)
    place = _classical_scaling(distances)
    place *= (weight * length**2).sum() / (weight * length * np.abs(place[first] - place[second])).sum()
    for _ in range(ITERATIONS):
        apart = place[first] - place[second]
        pull = apart * (weight * (length / (np.abs(apart) + 1e-9) - 1))
        place += (np.bincount(first, pull.real, size) + 1j * np.bincount(first, pull.imag, size)) / total
    place -= place.mean()
    turned: Complexes = place * np.exp(-0.5j * np.angle((place**2).sum()))
    return turned


def among_neighbours(grid: Grid, known: Complexes) -> Complexes:
    """Each bus whose position is NaN goes to the mean of its neighbours', and aside, or a spur would vanish."""
    given, place = np.isfinite(known), known.copy()
    if not given.all():
        links = (
            sparse.csr_array(_connected_graph(len(known), grid.branches.ends, grid.branches.is_transformer) > 0) * 1.0
        )
        laplacian = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
        pulled = links[~given][:, given] @ known[given]
        place[~given] = spsolve(sparse.csc_array(laplacian[~given][:, ~given], dtype=complex), pulled)
        typical = np.median(np.abs(np.diff(place[grid.branches.ends])))
        place[~given] += 2 * STATION_RADIUS * typical * np.exp(1j * np.flatnonzero(~given))
    return place


def on_map(grid: Grid, known: Complexes) -> Complexes:
    """`known` positions in units of about one line. The buses of one substation are spread on a small circle."""
    place = among_neighbours(grid, known)
    lengths = np.abs(np.diff(place[grid.branches.ends]))
    long_enough = lengths[lengths > 1e-6 * lengths.max()]
    place = (place - place.mean()) / (np.median(long_enough) if len(long_enough) else 1.0)
    _, station, count = np.unique(place.round(4), return_inverse=True, return_counts=True)
    turn = np.argsort(np.argsort(station, kind="stable")) / count[station]
    return np.asarray(place + STATION_RADIUS * (count[station] > 1) * np.exp(2j * np.pi * turn))


def _connected_graph(size: int, ends: Ints, is_transformer: Bools) -> sparse.csr_array:
    """Symmetric branch lengths, with each island tied to the first so that all distances are finite."""
    ends, kept = np.unique(np.sort(ends, axis=1), axis=0, return_index=True)
    length = np.where(is_transformer[kept], TRANSFORMER_LENGTH, 1.0)
    graph = sparse.csr_array((length, (ends[:, 0], ends[:, 1])), shape=(size, size))
    heads = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1][1:]
    graph += sparse.csr_array((np.full(len(heads), ISLAND_GAP), (np.zeros_like(heads), heads)), shape=(size, size))
    return sparse.csr_array(graph + graph.T)


def _pivots(graph: sparse.csr_array) -> tuple[Ints, Floats]:
    """Each is the bus furthest from those before it. Also their distances to every bus, (pivots, buses)."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(PIVOTS, len(nearest))):
        pivots.append(int(np.argmax(nearest)))
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _pairs(graph: sparse.csr_array, pivots: Ints, distances: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """The bus that each term moves, the bus that it is measured from, its ideal length and its weight."""
    links = sparse.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)
    direct = graph.tocoo()
    sums, counts = (graph @ links + links @ graph).tocoo(), links @ links
    around = (sums.row != sums.col) & (links[sums.row, sums.col] == 0)
    around_length = sums.data[around] / counts[sums.row, sums.col][around]
    region = np.bincount(distances.argmin(axis=0), minlength=len(pivots))
    pivot, bus = np.nonzero(distances > 2)
    length = np.concatenate([direct.data, around_length, distances[pivot, bus]])
    # A pivot speaks for the nearer half of its region.
    share = np.concatenate([np.ones(direct.nnz + around.sum()), np.ceil(region[pivot] / 2)])
    first = np.concatenate([direct.row, sums.row[around], bus])
    second = np.concatenate([direct.col, sums.col[around], pivots[pivot]])
    return first, second, length, share / length**2


def _classical_scaling(distances: Floats) -> Complexes:
    """The two leading components of the doubly centred squared distances, shaken so that no two buses coincide."""
    squares = distances**2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    x, y = np.linalg.eigh(squares @ squares.T)[1][:, :-3:-1].T @ squares
    shake = np.random.default_rng(0).normal(0, 0.01 * x.std(), (2, len(x)))
    place: Complexes = x + shake[0] + 1j * (y + shake[1])
    return place
