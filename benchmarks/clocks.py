"""How often wrong clocks are found, and healthy ones blamed: `python -m benchmarks.clocks`.

Each trial is an ordinary day on the demo's grid and PMU buses, with PMUs of mixed classes, delays and rates. A seed
that has been looked at while changing the detector is no longer blind: give another.
"""

import argparse
import statistics
import time
from collections import Counter, defaultdict

import numpy as np

from detector import Detector, Event
from detector.arrays import Complexes
from detector.measurements.clocks.timestamps import KIND, Timestamps
from detector.parameters import SHIPPED
from harness.clocks import mistimed
from pdc_plugin import demo
from pdc_plugin.simulator import (
    ArcFurnace,
    DataFault,
    GeneratorTrip,
    LineFault,
    LoadRamp,
    Oscillation,
    Simulator,
    Trip,
    draw_day,
)

GRID = demo.new_england()
RATE_HZ = 30
MARGIN_S = 40  # simulated before and after a trial, for PMUs that are late or early
TRIP_S, LENGTH_S = 60, 100
SHIFTS_S = 0.5, 1.0, -1.0, 18.0, -18.0, 37.0
COUNTS = 1, 3, 5  # of the ten PMUs
JUMP_S = 10  # when the clocks go wrong, in every other trial


def detect(detector: Detector, volts: Complexes) -> list[Event]:
    return detector.fresh().process(np.arange(len(volts)) / RATE_HZ, volts)


def lines_named(events: list[Event]) -> list[str]:
    last = {each.id: each for each in events if each.type == "line_outage"}
    return [each.candidates[0].label for each in last.values()]


def wrong_clocks(seeds: range) -> None:
    counts, delays_s = defaultdict[float, Counter[str]](Counter), defaultdict[float, list[float]](list)
    rows = slice(MARGIN_S * RATE_HZ, (MARGIN_S + LENGTH_S) * RATE_HZ)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        line = GRID.find_branch(4, 14)
        day = draw_day(GRID, seed, buses=demo.PMU_BUSES, currents=(), keep=[line])
        simulator = day.simulator([Trip(MARGIN_S + TRIP_S, line)])
        volts = simulator.run(LENGTH_S + 2 * MARGIN_S).volts
        detector = Detector(day.snapshot, simulator.sensors)
        for at, shift_s in enumerate(SHIFTS_S):
            columns = np.sort(rng.choice(volts.shape[1], COUNTS[(seed + at) % len(COUNTS)], replace=False))
            from_s = JUMP_S * ((seed // len(COUNTS) + at) % 2)
            wrong = mistimed(volts, RATE_HZ, columns, shift_s, from_s and MARGIN_S + from_s)[rows]
            events = detect(detector, wrong)
            said = [each for each in events if each.kind == KIND and each.frame_time.timestamp() < TRIP_S]
            if len(columns) == 5 and shift_s < 0 and not from_s:  # nothing says that it is not the others that are late
                columns = np.setdiff1d(np.arange(volts.shape[1]), columns)
            right = bool(said) and said[-1].state != "cleared"
            right = right and said[-1].pmus == tuple(simulator.sensors[column].name for column in columns)
            without = wrong.copy()
            without[:, columns] = np.nan
            counts[shift_s].update(
                trials=1,
                reported=int(bool(said)),
                right_pmus=int(right),
                named_once=int(lines_named(events) == ["4-14"]),
                named_by_the_rest_alone=int(lines_named(detect(detector, without)) == ["4-14"]),
                other_alarms=sum(label != "4-14" for label in lines_named(events)),
            )
            delays_s[shift_s] += [each.frame_time.timestamp() - from_s for each in said[:1]]
    for shift_s, count in counts.items():
        print(
            f"{shift_s:+5.1f} s late:", dict(count), f"median delay {statistics.median(delays_s[shift_s] or [0]):.1f} s"
        )


def healthy(seeds: range) -> None:
    trials = blamed = 0
    for seed in seeds:
        rng, day = np.random.default_rng(seed), draw_day(GRID, seed, buses=demo.PMU_BUSES, currents=())
        at_s, closed = rng.uniform(3, 50), np.flatnonzero(day.truth.branches.in_service)
        units = day.truth.generators
        plant = int(GRID.buses.number[rng.choice(units.bus[units.in_service])])
        pmu = int(rng.choice(demo.PMU_BUSES))
        scenarios = (
            [],
            [Trip(at_s, int(rng.choice(closed)))],
            [LineFault(at_s, int(rng.choice(closed)))],
            [GeneratorTrip(at_s, plant, fraction=0.3)],
            [Oscillation(at_s, plant, 40, rng.uniform(0.2, 2), rng.uniform(10, 80))],
            [LoadRamp(at_s, 20, 0.3, bus=20), ArcFurnace(at_s, 4, mw=60)],
            [
                DataFault(at_s + 3 * at, kind, pmu, 2)
                for at, kind in enumerate(("frozen", "zeros", "clock_jump", "down"))
            ],
        )
        for events in scenarios:
            simulator = day.simulator(events)
            said = detect(Detector(day.snapshot, simulator.sensors), simulator.run(LENGTH_S).volts)
            trials += 1
            if found := [each for each in said if each.kind == KIND]:
                blamed += 1
                print(f"  seed {seed}, {events}: {found[0].message}")
    print(f"healthy: {blamed} of {trials} recordings of {LENGTH_S} s had a finding")


def cost() -> None:
    """Of sampling and comparing every half second, as in the seconds after a change."""
    rng, every = np.random.default_rng(0), RATE_HZ // 2
    angles_rad = np.angle(Simulator(GRID, demo.PMU_BUSES).run(20).volts)
    for count in 10, 1000, 20_000:
        timestamps, spent_s = Timestamps([""] * count, np.zeros(count, np.int64), RATE_HZ, SHIPPED.watching), []
        for rows in np.arange(len(angles_rad)).reshape(-1, every):
            frames = angles_rad[rows][:, np.arange(count) % 10] + 5e-5 * rng.standard_normal((every, count))
            began_s = time.process_time()
            timestamps.rates.add(rows / RATE_HZ, frames)
            timestamps.compare(np.zeros(count, np.bool_))
            spent_s.append(time.process_time() - began_s)
        print(f"{count} PMUs: {1e3 * statistics.median(spent_s):.1f} ms for each comparison")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7000, help="the first")
    parser.add_argument("--days", type=int, default=12)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.days)
    wrong_clocks(seeds)
    healthy(seeds)
    cost()


if __name__ == "__main__":
    main()
