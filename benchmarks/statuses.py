"""Wrong and right statuses on ordinary days on 500 buses: `python -m benchmarks.statuses [DAYS] [--seed N]`.

A status comes from a breaker or a table, or is the model's own.
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.cases import model_path
from detector import Detector, Event, ModelError
from detector.grid import Grid, load_grid, radial_branches, solve
from detector.rehearsal import rehearse
from pdc_plugin.simulator import Day, Frames, Trip, draw_day
from pdc_plugin.simulator.today import lines
from pdc_plugin.study.scoring import branches_in, is_right
from pdc_plugin.system.parallel import in_parallel

LINES = 4  # drawn on each day
AT_S, LENGTH_S = 4.0, 7.0
ROWS = {
    "told": "Lines out for maintenance, told open at the start: alarmed",
    "wrong at start": "Lines in service, told open at the start: alarmed",
    "wrong now": "Lines in service, whose breaker is said to open: alarmed",
    "right now": "Lines that open, and whose breaker says so: alarmed, and no other",
    "trip": "The same with no breaker: named first",
    "trip, out in model": "The same, and the model has the line out: named first",
    "found closed": "Those lines, before they open: reported closed_in_field",
    "wrongly closed": "Lines that are out, and that a state estimator's model has out: reported closed_in_field",
}


def watched(detector: Detector, frames: Frames, open_now: int | None = None) -> list[Event]:
    told = round((AT_S + 0.1) * detector.rate_hz)
    events = detector.process(frames.time_s[:told], frames.volts[:told], frames.currents[:told])
    if open_now is not None:
        detector.set_branch_status(open_now, False, when="now")
    return events + detector.process(frames.time_s[told:], frames.volts[told:], frames.currents[told:])


def named(grid: Grid, events: list[Event], kind: str | None = None) -> list[set[int]]:
    """The branches of each alarm as it ends up, or of each report of this kind."""
    last = {each.id: each for each in events if (each.kind == kind if kind else each.type == "line_outage")}
    return [branches_in(grid, each.candidates[0]) for each in last.values() if kind or each.state != "cleared"]


def on_day(day: Day) -> list[tuple[str, bool]]:
    grid, quiet = day.model, day.simulator().run(LENGTH_S)
    prepared, found = Detector(grid, day.sensors, currents=day.currents), []

    def has(reports: list[set[int]], branch: int) -> bool:
        return any(is_right(each, set(day.equipment.holding(branch).branches)) for each in reports)

    def told_open(branches: list[int]) -> list[set[int]]:
        detector = prepared.fresh()
        for branch in branches:
            detector.set_branch_status(branch, False, when="unknown")
        return named(grid, watched(detector, quiet))

    alarmed = told_open(day.maintenance)
    found += [("told", has(alarmed, each)) for each in day.maintenance]
    events = watched(Detector(day.snapshot, day.sensors, currents=day.currents), quiet)
    found += [("wrongly closed", has(named(grid, events, "closed_in_field"), each)) for each in day.maintenance]
    meshed = np.flatnonzero(lines(day.truth) & ~radial_branches(day.truth) & (day.equipment.alone == 1))
    for branch in np.random.default_rng(day.seed).choice(meshed, LINES, replace=False).tolist():
        try:
            without = solve(grid.with_service(grid.branches.in_service & (np.arange(len(grid.branches)) != branch)))
        except ModelError:
            continue
        trip = day.simulator([Trip(AT_S, branch)]).run(LENGTH_S + 4)
        events = watched(Detector(without, day.sensors, currents=day.currents), trip)
        with_breaker = named(grid, watched(prepared.fresh(), trip, branch))
        found += [
            ("wrong at start", has(told_open([branch]), branch)),
            ("wrong now", has(named(grid, watched(prepared.fresh(), quiet, branch)), branch)),
            ("right now", has(with_breaker, branch) and len(with_breaker) == 1),
            ("trip", has(named(grid, watched(prepared.fresh(), trip)), branch)),
            ("trip, out in model", has(named(grid, events), branch)),
            ("found closed", has(named(grid, events, "closed_in_field"), branch)),
        ]
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", nargs="?", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0, help="of the first day; the others count up from it")
    parser.add_argument("--jobs", type=int, help="processes to use; all cores otherwise")
    given = parser.parse_args()
    rehearse()
    model, seeds = load_grid(model_path("case_ACTIVSg500")), range(given.seed, given.seed + given.days)
    days = in_parallel(lambda seed: on_day(draw_day(model, seed)), seeds, given.jobs)
    counts = Counter(each for day in days for each in day)
    for key, words in ROWS.items():
        print(f"{words}: {counts[key, True]} of {counts[key, True] + counts[key, False]}")
