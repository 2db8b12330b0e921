"""The same events on 70,000 buses, with and without the reduction: `python -m benchmarks.reduction [--day]`.

300 PMUs are in one area. Two events in three are inside it, and the others among as many buses again twice over, the
nearest outside. `--day` takes an ordinary day: a stale model, fewer PMUs, as installed, and their currents.
"""

import argparse
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.sparse.csgraph import dijkstra

from benchmarks.cases import model_path, one_area, random_pmus
from benchmarks.streams import AREA_BUSES
from detector import Detector, Settings
from detector.grid import Grid, Scope, load_grid
from detector.grid.topology import impedance_graph
from detector.network import reduction
from detector.rehearsal import rehearse
from pdc_plugin.simulator import Frames, GridEvent, Simulator, Trip, draw_day
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.study.day_trials import WATCHED_S
from pdc_plugin.study.days import LEAD_IN_S
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import Outage, Truth, score
from pdc_plugin.study.tables import Table
from pdc_plugin.study.trials import FAULT_S, ONSET_S, OTHERS, OUTAGES, USUAL_ERRORS, meshed_lines, other_event
from pdc_plugin.system.parallel import in_parallel

PMUS = 300


def draw(grid: Grid, area: np.ndarray, count: int, seed: int) -> list[tuple[str, GridEvent, str, bool]]:
    """So many outages and as many other events: each one's kind, itself, its place, and whether that is inside."""
    rng, meshed, drawn = np.random.default_rng(seed), np.array(meshed_lines(grid)), []
    hops = dijkstra(impedance_graph(grid), indices=area, unweighted=True, min_only=True)
    around = np.argsort(hops, kind="stable")[len(area) : 3 * len(area)]
    for run in range(count):
        inside = run % 3 < 2
        here = np.isin(np.arange(len(grid.buses)), area if inside else around)
        at_s, kind = ONSET_S + rng.uniform(0, 1 / 30), OUTAGES[run % len(OUTAGES)]
        line = int(rng.choice(meshed[here[grid.branches.ends[meshed]].all(axis=1)]))
        trip = Trip(at_s, line, FAULT_S * (kind == "fault"), fault_position=rng.uniform(0.1, 0.9))
        drawn.append((kind, trip, grid.branch_name(line).label, inside))
        running = replace(grid.generators, in_service=grid.generators.in_service & here[grid.generators.bus])
        local = replace(grid, buses=replace(grid.buses, load_pu=grid.buses.load_pu * here), generators=running)
        drawn.append((kind := OTHERS[run % len(OTHERS)], *other_event(local, kind, at_s, rng), inside))
    return drawn


def compare(count: int, seed: int, day: bool) -> None:
    grid = load_grid(model_path("case_ACTIVSg70k"))
    area = one_area(grid, AREA_BUSES, seed)
    if day:
        today = draw_day(grid, seed, scope=Scope((int(grid.buses.area[area[0]]),)))
        simulator, sensors, truth = today.simulator(), today.sensors, today.truth
    else:
        simulator = Simulator(grid, random_pmus(grid, PMUS, seed, area), errors=USUAL_ERRORS, seed=seed)
        sensors, truth = simulator.sensors, grid
    lead_in, trials = simulator.run(LEAD_IN_S), draw(truth, area, count, seed)
    # The chart raises no outage beside the step test, and on the whole grid it would take most of the time.
    detectors = [Detector(grid, sensors, Settings("step"), currents=simulator.currents)]
    with patch.object(reduction, "LARGE_BUSES", len(grid.buses)):
        detectors.append(Detector(grid, sensors, Settings("step"), currents=simulator.currents))
    rehearse("step")

    def judge(run: int) -> list[DayOutcome]:
        (kind, event, place, _), own = trials[run], simulator.fork(run)
        own.schedule(event)
        opened_s = event.at_s + FAULT_S * (kind == "fault")
        frames = Frames.joined([lead_in, own.run(opened_s + WATCHED_S - LEAD_IN_S)])
        amps = frames.currents if frames.currents.size else None
        seen = (each.fresh().process(frames.time_s, frames.volts, amps) for each in detectors)
        names = [truth.branch_name(event.branch)] if kind in OUTAGES else []
        outages = [Outage(name.from_bus, name.to_bus, START_S + opened_s) for name in names]
        return [score(events, Truth(kind, START_S + event.at_s, outages, place=place), run)[0] for events in seen]

    outcomes, rows = list(in_parallel(judge, range(len(trials)))), []
    for at, detector in enumerate(detectors):
        for inside in (True, False):
            own = [both[at] for both, trial in zip(outcomes, trials, strict=True) if trial[3] == inside]
            outages = [each for each in own if each.is_outage]
            named = len(outages), sum(bool(each.named) for each in outages), sum(each.rank == 1 for each in outages)
            wrong = sum(each.sure_wrong for each in outages), sum(each.false_alarms for each in own)
            rows.append([detector.modelled_buses, "inside" if inside else "around", *named, *wrong])
    headers = ["buses solved", "events", "outages", "alarmed", "named first", "wrong at 0.9 or more", "false"]
    print(f"{len(sensors)} PMUs in area {grid.buses.area[area[0]]}\n{Table('', '', headers, rows).markdown()}")
    for both in outcomes:
        if len({(each.rank == 1, each.sure_wrong, each.false_alarms) for each in both}) > 1:
            said = " against ".join(f"{each.named or 'nothing'} ({each.probability})" for each in both)
            print(f"  {both[0].run}: {both[0].kind} at {both[0].place}: reduced, {said}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100, help="of outages, and of other events")
    parser.add_argument("--seed", type=int, default=0, help="which also chooses the area")
    parser.add_argument("--day", action="store_true")
    compare(**vars(parser.parse_args()))
