"""Runs a detector on simulated events, and picks out what it said."""

from detector import Detector
from pdc_plugin import demo
from pdc_plugin.simulator import Simulator
from pdc_plugin.study.trials import USUAL_ERRORS

GRID = demo.new_england()
line = GRID.find_branch


def simulated(events, seconds=7, buses=demo.PMU_BUSES, grid=GRID, **keys):
    simulator = Simulator(grid, buses, events, errors=USUAL_ERRORS, start_s=0.0, **keys)
    detector = Detector(grid, simulator.sensors, rate_hz=simulator.pmus.rate_hz, currents=simulator.currents)
    return detector, simulator.run(seconds)


def watch(events, seconds=7, **keys):
    detector, frames = simulated(events, seconds, **keys)
    return detector.process(frames.time_s, frames.volts, frames.currents if frames.currents.size else None)


def alarms(events, state="raised"):
    return [each for each in events if each.type == "line_outage" and each.state == state]


def named(events, state="raised"):
    return [each.candidates[0].label for each in alarms(events, state)]


def complaints(events):
    return [
        each for each in events if (each.type, each.state) == ("data_quality", "raised") and each.kind != "warming_up"
    ]
