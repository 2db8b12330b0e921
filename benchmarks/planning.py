"""`coverage` and `place` against simulated outages: `python -m benchmarks.planning [MODEL PMUS]...`.

PMUS is a count, drawn at random, or bus numbers with commas between.

`python -m benchmarks.planning --area MODEL FIRST LAST [SEED]` tests `located` alone, with 30 PMUs among the buses
numbered FIRST to LAST: once with voltages alone, and once, on the next seed's buses, with line currents too.
"""

import sys
import time
from collections.abc import Sequence
from statistics import median

from benchmarks.cases import model_path, random_pmus
from detector.grid import Grid, load_grid
from detector.planning import coverage, place
from harness.planning import agreement, located_holds, trips
from pdc_plugin import demo

AREA_PMUS, TRIPS_A_GROUP = 30, 25


def located(grid: Grid, buses: Sequence[int]) -> int:
    return sum(each.first for seed in range(3) for each in trips(grid, buses, seed).values())


def in_one_area(path: str, first: str, last: str, seed: str = "3") -> None:
    grid = load_grid(path)
    area = [bus for bus in grid.bus_positions if int(first) <= bus <= int(last)]
    for metered in (False, True):
        for group, held in located_holds(grid, area, AREA_PMUS, metered, TRIPS_A_GROUP, int(seed) + metered).items():
            fleet = "with currents" if metered else "voltages alone"
            print(f"{fleet}, {group}: {held.located} located; {held.named} of {held.tried} named first", flush=True)


def on_whole_grids(arguments: Sequence[str]) -> None:
    small = demo.new_england()
    print("39 buses: detection {:.0%}, verdict {:.0%}".format(*agreement(small, demo.PMU_BUSES)), flush=True)
    for path, pmus in zip(arguments[::2], arguments[1::2], strict=True):
        grid = load_grid(path)
        buses = list(map(int, pmus.split(","))) if "," in pmus else random_pmus(grid, int(pmus))
        print("{} buses: detection {:.0%}, verdict {:.0%}".format(len(grid.buses), *agreement(grid, buses)), flush=True)
    chosen = [each.bus for each in place(small, [], 10)]
    ours, papers = located(small, chosen), located(small, demo.PMU_BUSES)
    drawn = [located(small, random_pmus(small, 10, seed)) for seed in range(20)]
    print(f"of 105 trips, {sorted(chosen)} locate {ours}, the paper's ten {papers}")
    print(f"20 random placements: median {median(drawn)}, from {min(drawn)} to {max(drawn)}", flush=True)
    polish = load_grid(model_path("case2383wp"))
    buses = random_pmus(polish, 1000)
    for name, work in (("coverage", lambda: coverage(polish, buses)), ("place 20", lambda: place(polish, buses, 20))):
        began = time.perf_counter()
        work()
        print(f"2383 buses, {name}: {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--area"]:
        in_one_area(*sys.argv[2:])
    else:
        on_whole_grids(sys.argv[1:])
