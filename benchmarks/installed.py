"""The demo's 35 trips, with three of its ten PMUs installed in each awkward way: `python -m benchmarks.installed`."""

from statistics import median

from detector import Detector
from pdc_plugin import demo
from pdc_plugin.simulator import Installation, Simulator, Trip
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import Outage, Truth, score
from pdc_plugin.study.tables import Table
from pdc_plugin.study.trials import USUAL_ERRORS, meshed_lines
from pdc_plugin.system.parallel import in_parallel

GRID = demo.new_england()
AWKWARD = {3: 4, 16: 15, 13: 14}  # each such PMU's bus, and the far bus of the line that its voltage may be taken from
WAYS: dict[str, dict] = {
    "as the others": {},
    "class M": {"pmu_class": "M"},
    "a frame late": {"delay_frames": 1},
    "two frames late": {"delay_frames": 2},
    "10 frames/s, held": {"rate_hz": 10.0},
    "10 frames/s, interpolated": {"rate_hz": 10.0, "interpolated": True},
    "on a line's side, falling to 6%": {"residual": 0.06},
    "on a line's side, ringing down": {"ring_s": 0.4},
}


def outcome(way: dict, branch: int) -> DayOutcome:
    on_line = "residual" in way or "ring_s" in way
    installed = [
        Installation(bus, line_side=GRID.find_branch(bus, far) if on_line else None, **way)
        for bus, far in AWKWARD.items()
    ]
    at_s, keys = 4 + branch / 137, {"errors": USUAL_ERRORS, "seed": branch, "start_s": 0.0}
    simulator = Simulator(GRID, demo.PMU_BUSES, [Trip(at_s, branch)], installed=installed, **keys)
    frames, name = simulator.run(6.5), GRID.branch_name(branch)
    events = Detector(GRID, simulator.sensors).process(frames.time_s, frames.volts)
    return score(events, Truth("trip", at_s, [Outage(name.from_bus, name.to_bus, at_s)]))[0]


def row(title: str) -> list:
    outcomes = list(in_parallel(lambda branch: outcome(WAYS[title], branch), meshed_lines(GRID)))
    first = [each for each in outcomes if each.rank == 1]
    errors = sum(each.sure_wrong for each in outcomes), sum(each.false_alarms for each in outcomes)
    return [title, len(first), *errors, round(1000 * median(each.delay_s for each in first))]


if __name__ == "__main__":
    headers = ["three PMUs are", "named first, of 35", "wrong, at 0.9 or more", "false", "median delay, ms"]
    print(Table("", "", headers, [row(title) for title in WAYS]).markdown())
