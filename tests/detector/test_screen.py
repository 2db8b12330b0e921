import numpy as np
import pytest

from detector import Detector
from pdc_plugin.simulator import Installation, Simulator, Trip
from tests.detector.watching import GRID, line, meters, simulated

BUSES = (2, 7, 11, 16, 21, 26)


@pytest.mark.parametrize("trouble", ["none", "held", "lossy", "away"])
def test_only_the_frames_of_a_weak_trip_are_marked(trouble):
    installed = [Installation(7, rate_hz=10), Installation(16, rate_hz=15)] * (trouble != "none")
    simulator = Simulator(GRID, BUSES, [Trip(40, line(12, 13))], currents=meters((7, 8), (16, 17)), installed=installed)
    frames, detector = simulator.run(60), Detector(GRID, simulator.sensors, currents=simulator.currents)
    phasors = np.hstack([frames.volts, frames.currents])
    if trouble == "lossy":
        phasors[np.random.default_rng(0).random(phasors.shape) < 0.03] = np.nan
    elif trouble == "away":
        phasors[300:600, 0] = np.nan
    marked_s = np.flatnonzero(detector.screen().marks(frames.time_s, phasors, 30)) / 30
    marked_s = marked_s[marked_s >= detector.screen().margin(30) / 30]
    needless = np.count_nonzero((marked_s < 39.9) | (marked_s > 43))
    assert np.abs(marked_s - 40).min() < 0.1 and needless <= (15 if trouble == "lossy" else 0)


def test_a_step_in_a_negative_sequence_alone_is_marked_whichever_way_the_phases_rotate():
    detector, frames = simulated([], 20, three_phase=True)
    screen, negative = detector.screen(), frames.unbalance[:, 1].copy()
    assert not screen.marks(frames.time_s, frames.volts, 30, negative).any()
    negative[400:, :3] += 0.001 * frames.volts[400:, :3]
    for first, second in (frames.volts, negative), (negative, frames.volts):
        marks = np.flatnonzero(screen.marks(frames.time_s, first, 30, second))
        assert len(marks) and marks[0] == 400 and marks[-1] < 420
