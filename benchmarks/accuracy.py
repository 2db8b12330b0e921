"""Calibration over several placements, and the same trips at other rates: `python -m benchmarks.accuracy`."""

from functools import partial
from statistics import median

from benchmarks.cases import model_path, random_pmus
from detector.grid import load_grid
from detector.rehearsal import rehearse
from pdc_plugin import demo
from pdc_plugin.simulator import Pmus
from pdc_plugin.study.day_summary import calibration
from pdc_plugin.study.day_trials import draw_trials
from pdc_plugin.study.days import DayBench, run_days
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.tables import Table
from pdc_plugin.study.trials import OTHERS, OUTAGES, meshed_lines, tidy_day
from pdc_plugin.system.parallel import in_parallel

RATES = ((30, 60), (25, 50), (50, 50), (60, 60), (120, 60), (10, 60))


def calibration_outcomes() -> list[DayOutcome]:
    small, larger = demo.new_england(), load_grid(model_path("case118"))
    placements = [(small, demo.PMU_BUSES, 210)]
    placements += [(small, random_pmus(small, count, count), 210) for count in (4, 5, 6, 8)]
    placements += [(larger, random_pmus(larger, count, count), 354) for count in (12, 30)]
    outcomes = []
    for seed, (grid, buses, runs) in enumerate(placements):
        draw = partial(tidy_day, grid, buses=buses)
        outcomes += run_days(draw, runs, runs // 4, seed, outage_kinds=OUTAGES, other_kinds=OTHERS)
    return outcomes


def rate_row(rate_hz: int, nominal_hz: int, pmu_class: str) -> list:
    grid = demo.new_england()
    day = tidy_day(grid, buses=demo.PMU_BUSES, pmus=Pmus(rate_hz, nominal_hz, pmu_class))
    trials = draw_trials(day, 35, 24, outage_kinds=["trip"], other_kinds=OTHERS, branches=meshed_lines(grid))
    outcomes = [outcome for (outcome,) in in_parallel(DayBench(day).outcomes, trials)]
    trips = [each for each in outcomes if each.is_outage]
    first = [each for each in trips if each.rank == 1]
    counts = sum(each.noticed for each in trips), len(first), sum(each.probability >= 0.9 for each in first)
    delay_ms = round(1000 * median(each.delay_s for each in first))
    return [rate_hz, nominal_hz, pmu_class, *counts, delay_ms, sum(each.false_alarms for each in outcomes)]


if __name__ == "__main__":
    rehearse()
    headers = ["frames/s", "Hz", "class", "noticed", "named first", "at 0.9 or more", "median delay, ms", "false"]
    print(Table("", "", headers, [rate_row(*rate, kind) for kind in "PM" for rate in RATES]).markdown(), flush=True)
    outcomes = calibration_outcomes()
    outages = [each for each in outcomes if each.is_outage]
    print(f"\n{len(outages)} outages, of which {sum(bool(each.named) for each in outages)} were alarmed")
    print(f"{len(outcomes) - len(outages)} other events; false alarms:")
    print("".join(f"  {each.kind} at {each.place}: {each.false_claims}\n" for each in outcomes if each.false_alarms))
    print(calibration(outcomes).markdown())
