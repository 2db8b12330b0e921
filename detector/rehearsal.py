"""Compiles every kernel beforehand, by detecting an outage on a tiny made-up grid."""

from functools import cache

import numpy as np

from detector.detector import Detector
from detector.grid import solve
from detector.grid.matlab import Case
from detector.grid.matpower import case_grid
from detector.sensors import VoltageSensor
from detector.settings import Method, Settings
from detector.sparse.jit import compiling

BUSES = 6
RATE_HZ = 10.0


@cache
def rehearse(method: Method = "combined") -> None:
    """Call it before real frames come. It takes seconds the first time on a machine, and a moment after that."""
    numbers = range(1, BUSES + 1)
    matrices = {
        "bus": [[bus, 3 if bus == 1 else 1, 40, 10, 0, 0, 1, 1, 0, 230] for bus in numbers],
        "gen": [[1, 40 * BUSES, 0, 0, 0, 1.03, 500, 1, 500]],
        "branch": [[bus, bus % BUSES + 1, 0.002, 0.02, 0, 0, 0, 0, 0, 0, 1] for bus in numbers],
    }
    grid = solve(case_grid(Case(100.0, {name: np.array(rows, np.float64) for name, rows in matrices.items()})))
    opened = solve(grid.with_service(np.arange(BUSES) != 1))
    frames = np.arange(round(6 * RATE_HZ))[:, None]
    volts = np.where(frames < 4.5 * RATE_HZ, grid.buses.voltage_pu, opened.buses.voltage_pu)
    volts = volts * (1 + 3e-5 * np.random.default_rng(0).standard_normal((*volts.shape, 2)) @ [1, 1j])
    volts[[12, 35], 2] = np.nan
    detector = Detector(grid, [VoltageSensor(str(bus), bus) for bus in numbers], Settings(method), rate_hz=RATE_HZ)
    with compiling():
        detector.process(frames[:, 0] / RATE_HZ, volts)
