"""How far each trip of a speed benchmark stands out of the noise, for an observer who is told all about it.

The observer has the trip's exact waveform, from two simulations with the same noise. It whitens the PMUs' readings in
space and time, and applies the matched filter, which is the most powerful test for a known signal in Gaussian noise.
The filter is learned on one half of a quiet run and its noise is measured on the other. Watching more PMUs
leaves more to learn from the same frames, so the figure is a lower bound.
"""

import argparse

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import norm

from benchmarks.cases import model_path
from benchmarks.streams import Setup
from benchmarks.timed import RATE_HZ
from detector.grid import load_grid
from pdc_plugin.simulator import Simulator, Trip

TRIP_S, AFTER_S, QUIET_S, DAY_S = 2, 1, 600, 86_400
LAGS = 4  # frames, of the autoregression that predicts the ambient motion


def readings(logs: np.ndarray) -> np.ndarray:
    """(frames, 2 PMUs - 1): ln|V| of each, and its angle from the last one's."""
    return np.hstack([logs.real, np.unwrap(logs.imag[:, :-1] - logs.imag[:, -1:], axis=0)])


def with_past(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame, and the frames before it."""
    return values[LAGS:], np.hstack([values[lag : lag - LAGS] for lag in range(LAGS)])


def sigmas(waveform: np.ndarray, quiet: np.ndarray) -> float:
    """The matched filter's output for the waveform, over its standard deviation with nothing happening."""
    (now, past), held_out = (with_past(half) for half in np.array_split(quiet - quiet.mean(axis=0), 2))
    predictor = np.linalg.lstsq(past, now)[0]
    learned, signal, noise = (a - b @ predictor for a, b in ((now, past), with_past(waveform), held_out))
    matched = np.linalg.solve(np.cov(learned.T), signal.T)
    outputs = np.einsum("fcl,cl->f", sliding_window_view(noise, len(signal), axis=0), matched)
    return float(np.sum(matched * signal.T) / outputs.std())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("pmus", type=int)
    parser.add_argument("--watched", type=int, default=100, help="so many PMUs, those that the trip moves most")
    asked = parser.parse_args()
    grid = load_grid(model_path(asked.case))
    buses, lines = Setup(asked.case, asked.pmus).placed(grid)
    quiet = Simulator(grid, buses).run(QUIET_S).volts
    for line in lines:
        tripped = Simulator(grid, buses, [Trip(TRIP_S, line)]).run(TRIP_S + AFTER_S).volts
        moved = np.log(tripped / quiet[: len(tripped)])[TRIP_S * RATE_HZ - 2 * LAGS :]
        own = moved - 1j * np.median(moved.imag, axis=1, keepdims=True)
        watched = np.argsort(-np.linalg.norm(own, axis=0))[: asked.watched]
        found = sigmas(readings(moved[:, watched]), readings(np.log(quiet[:, watched] / quiet[0, watched])))
        crossings = norm.sf(found) * len(grid.branches) * RATE_HZ * DAY_S
        ends = "-".join(map(str, grid.buses.number[grid.branches.ends[line]]))
        print(f"{ends}: {found:.1f} sigmas. Over all branches, noise goes as far {crossings:.2g} times a day")


if __name__ == "__main__":
    main()
