"""The chart's time for one frame, against a dense version and against scipy's factorisations."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.cases import best_s, model_path, random_pmus
from benchmarks.table import Row
from detector import Settings
from detector.chart import Chart
from detector.grid import BusKind, Grid, load_grid, selection_matrix
from detector.parameters import SHIPPED
from harness import twins
from pdc_plugin.study.trials import meshed_lines


def rows(_folder: Path) -> Iterator[Row]:
    grid = load_grid(model_path("case39"))
    matrices, volts = twins.admittances(grid, [(line,) for line in meshed_lines(grid)]), grid.buses.voltage_pu
    dense = partial(twins.printed_ratios, grid, matrices, volts, volts * 1.0001j, 0.005)
    ours_s, dense_s = best_s((_one_frame(grid, np.arange(39)), 1000), (dense, 5))
    measured = f"{dense_s / ours_s:.0f} times ({ours_s * 1e6:.0f} µs against {dense_s * 1e6:,.0f} µs)"
    yield Row("Chart, all lines, 39 buses", "10 times a dense version", measured, dense_s / ours_s >= 10)

    grid = load_grid(model_path("case2383wp"))
    buses = np.array([grid.bus_positions[bus] for bus in random_pmus(grid, 1000)])
    free = grid.buses.kind != BusKind.SLACK
    jacobian = sparse.csc_array(twins.reduced(grid, grid.admittance_matrix().toarray(), grid.buses.voltage_pu))
    selection = selection_matrix(grid, buses)[:, free]
    precision = sparse.csc_array(jacobian.T @ jacobian / 0.005 + selection.T @ selection / 1e-8)
    ours_s, scipy_s = best_s((_one_frame(grid, buses), 40), (lambda: (splu(jacobian), splu(precision)), 2))
    measured = f"{ours_s / scipy_s:.2f} of it ({ours_s * 1e3:.2f} ms against {scipy_s * 1e3:.1f} ms)"
    yield Row("Chart, all lines, 2383 buses", "a third of `splu` on J and Q", measured, ours_s <= scipy_s / 3)


def _one_frame(grid: Grid, buses: np.ndarray) -> Callable[[], bool]:
    chart, count = Chart(grid, buses, Settings(), 30.0, SHIPPED.watching), itertools.count()
    frames = grid.buses.voltage_pu[buses] * np.exp(5e-5j * np.random.default_rng(0).standard_normal((97, len(buses))))
    return lambda: chart.update((at := next(count)) / 30, frames[at % len(frames)])
