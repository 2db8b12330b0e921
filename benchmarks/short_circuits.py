"""Short circuits that open a line and ones that do not: `python -m benchmarks.short_circuits [SEED]`."""

import sys
from statistics import median

from benchmarks.cases import model_path, random_pmus
from detector.grid import Grid, load_grid
from pdc_plugin import demo
from pdc_plugin.simulator import Pmus
from pdc_plugin.study.tables import Table
from pdc_plugin.study.trials import Study, plan, run_study

OUTAGES, CLEARED = 50, 100
# The case, how many PMUs it has, and their rate, nominal frequency and class.
SETTINGS = (
    (None, 10, 30, 60, "P"),
    (None, 10, 30, 60, "M"),
    (None, 10, 10, 60, "P"),
    (None, 6, 50, 50, "P"),
    (None, 39, 60, 60, "M"),
    ("case57", 14, 25, 50, "P"),
    ("case118", 12, 30, 60, "P"),
    ("case118", 40, 60, 60, "P"),
    ("case118", 40, 30, 60, "M"),
    ("case300", 80, 30, 60, "P"),
)


def row(grid: Grid, count: int, pmus: Pmus, seed: int) -> list:
    cases = plan(grid, OUTAGES, 0, seed, ["fault"]) + [("cleared_fault", -1)] * CLEARED
    outcomes = list(run_study(Study(grid, random_pmus(grid, count, seed), pmus, seed=seed), cases))
    alarmed = [each for each in outcomes[:OUTAGES] if each.named]
    late = sum(each.delay_s > 0.5 for each in alarmed)
    delay_ms = round(1000 * median(each.delay_s for each in alarmed))
    counts = len(alarmed), sum(each.rank == 1 for each in alarmed), late, delay_ms
    return [len(grid.buses), count, pmus.rate_hz, pmus.pmu_class, *counts, sum(each.false_alarms for each in outcomes)]


if __name__ == "__main__":
    first_seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    rows = [
        row(load_grid(model_path(case)) if case else demo.new_england(), count, Pmus(*instruments), seed)
        for seed, (case, count, *instruments) in enumerate(SETTINGS, first_seed)
    ]
    headers = ["buses", "PMUs", "frames/s", "class", "alarmed", "named first", "late", "median delay, ms", "false"]
    print(f"{OUTAGES} faults that open a line and {CLEARED} that do not, in each row\n")
    print(Table("", "", headers, rows).markdown())
