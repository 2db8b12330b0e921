"""Runs a detector on simulated events, and picks out what it said."""

import json
from functools import cache

from detector import CurrentSensor, Detector
from detector.grid import solve
from detector.grid.files import parse_grid
from pdc_plugin import demo
from pdc_plugin.simulator import DataFault, Simulator
from pdc_plugin.study.trials import USUAL_ERRORS

GRID = demo.new_england()
line = GRID.find_branch


@cache
def prepared(sensors, currents):
    """Shared by the tests on `GRID`, which each take a `fresh` one."""
    return Detector(GRID, sensors, currents=currents)


def simulated(events, seconds=7, buses=demo.PMU_BUSES, grid=GRID, truth=None, **keys):
    """The detector has `grid`. The simulator has `truth`, if the field is not as the model says."""
    simulator = Simulator(truth or grid, buses, events, errors=USUAL_ERRORS, start_s=0.0, **keys)
    if grid is GRID:
        detector = prepared(simulator.sensors, simulator.currents).fresh(simulator.pmus.rate_hz)
    else:
        detector = Detector(grid, simulator.sensors, rate_hz=simulator.pmus.rate_hz, currents=simulator.currents)
    return detector, simulator.run(seconds)


def watch(events, seconds=7, **keys):
    detector, frames = simulated(events, seconds, **keys)
    return detector.process(*frames.arrays())


class Shift:
    """A detector that is given its frames a stretch at a time."""

    def __init__(self, events, seconds, **keys):
        self.detector, self._frames = simulated(events, seconds, **keys)
        self._at = 0

    def until(self, time_s):
        span, self._at = slice(self._at, round(30 * time_s)), round(30 * time_s)
        return self.detector.process(*self._frames.arrays(span))

    def restart(self, away_s=0):
        state, self.detector = json.loads(json.dumps(self.detector.snapshot())), self.detector.fresh()
        self.detector.restore(state)
        self._at += round(30 * away_s)

    def open_in_model(self):
        return {tuple(each["branch"][:2]) for each in self.detector.snapshot()["switched"] if not each["closed"]}


def blind_for(seconds):
    """Every PMU but one is down from the start."""
    return [DataFault(0, "down", bus, seconds) for bus in demo.PMU_BUSES[1:]]


def alarms(events, state="raised"):
    return [each for each in events if each.type == "line_outage" and each.state == state]


def named(events, state="raised"):
    return [each.candidates[0].label for each in alarms(events, state)]


def complaints(events):
    return [
        each for each in events if (each.type, each.state) == ("data_quality", "raised") and each.kind != "warming_up"
    ]


def disturbances(events):
    return [each for each in events if each.type == "disturbance"]


def verdict(events):
    """The last word on the last disturbance."""
    return disturbances(events)[-1]


def claims(events):
    """Each line that an alarm has put first at 0.9 or more, at any time."""
    firsts = (each.candidates[0] for each in events if each.type == "line_outage" and each.candidates)
    return {each.label for each in firsts if each.probability >= 0.9}


def label(*ends):
    return GRID.branch_name(line(*ends)).label


def meters(*terminals):
    return [CurrentSensor(f"I {bus}-{far}", bus, far) for bus, far in terminals]


def with_second_circuit(*ends):
    text = demo.MODEL.read_text()
    row = next(each for each in text.splitlines() if each.split()[:2] == list(map(str, ends)))
    return solve(parse_grid(text.replace(row, f"{row}\n{row}").encode()))
