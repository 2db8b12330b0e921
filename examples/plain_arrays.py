"""The detector on numpy arrays, with no stream and no site file."""

from detector import Detector, VoltageSensor, load_grid
from pdc_plugin import demo
from pdc_plugin.simulator import Simulator, Trip

grid = load_grid(demo.MODEL)
frames = Simulator(grid, demo.PMU_BUSES, [Trip(5, grid.find_branch(4, 14))]).run(7)

detector = Detector(grid, [VoltageSensor(f"PMU {bus}", bus) for bus in demo.PMU_BUSES], rate_hz=30)
for event in detector.process(frames.time_s, frames.volts):  # seconds, and complex (frames, sensors)
    print(event.type, event.state, event.message)
