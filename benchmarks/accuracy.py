"""Calibration over several placements, and the same trips at other rates: `python -m benchmarks.accuracy`."""

from statistics import median

from benchmarks.cases import model_path, random_pmus
from detector.grid import load_grid
from pdc_plugin import demo
from pdc_plugin.simulator import Pmus
from pdc_plugin.study.outcomes import Outcome
from pdc_plugin.study.summary import calibration
from pdc_plugin.study.tables import Table
from pdc_plugin.study.trials import Study, plan, run_study

RATES = ((30, 60), (25, 50), (50, 50), (60, 60), (120, 60), (10, 60))


def calibration_outcomes() -> list[Outcome]:
    small, larger = demo.new_england(), load_grid(model_path("case118"))
    placements = [(small, demo.PMU_BUSES, 210)]
    placements += [(small, random_pmus(small, count, count), 210) for count in (4, 5, 6, 8)]
    placements += [(larger, random_pmus(larger, count, count), 354) for count in (12, 30)]
    return [
        outcome
        for seed, (grid, buses, runs) in enumerate(placements)
        for outcome in run_study(Study(grid, buses, seed=seed), plan(grid, runs, runs // 4, seed))
    ]


def rate_row(rate_hz: int, nominal_hz: int, pmu_class: str) -> list:
    grid = demo.new_england()
    study = Study(grid, demo.PMU_BUSES, Pmus(rate_hz, nominal_hz, pmu_class))
    outcomes = list(run_study(study, plan(grid, 35, 24, 0, ["trip"])))
    trips = outcomes[:35]
    first = [each for each in trips if each.rank == 1]
    counts = sum(each.noticed for each in trips), len(first), sum(each.probability >= 0.9 for each in first)
    delay_ms = round(1000 * median(each.delay_s for each in first))
    return [rate_hz, nominal_hz, pmu_class, *counts, delay_ms, sum(each.false_alarms for each in outcomes)]


if __name__ == "__main__":
    headers = ["frames/s", "Hz", "class", "noticed", "named first", "at 0.9 or more", "median delay, ms", "false"]
    print(Table("", "", headers, [rate_row(*rate, kind) for kind in "PM" for rate in RATES]).markdown(), flush=True)
    outcomes = calibration_outcomes()
    outages = [each for each in outcomes if each.kind in ("trip", "fault")]
    print(f"\n{len(outages)} outages, of which {sum(bool(each.named) for each in outages)} were alarmed")
    print(f"{len(outcomes) - len(outages)} other events; false alarms:")
    print("".join(f"  {each.kind} at {each.place}: {each.named}\n" for each in outcomes if each.false_alarms))
    print(calibration(outcomes).markdown())
