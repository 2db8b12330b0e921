"""A day of everything but an outage: `python -m benchmarks.quiet_day [HOURS] [--as-found]`.

It runs on 39 buses with ten PMUs. `--as-found` takes a 500-bus planning case, PMUs as installed and their currents,
with lines going out for maintenance and coming back.
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.cases import model_path
from detector.grid import load_grid
from detector.rehearsal import rehearse
from harness import as_found
from harness.quiet_day import stretch
from pdc_plugin.system.parallel import in_parallel

STRETCH_S = 3 * 3600.0  # each has its own model errors and its own detector
AS_FOUND_STRETCH_S = 1800.0  # and its own PMUs and maintenance, which matter more than its length
FRAMES_IN_30_DAYS = 30 * 86_400 * 30


def tail(ratios: np.ndarray) -> str:
    """An exponential fitted to the top ten-thousandth, and carried out to the threshold."""
    top = np.sort(ratios)[-max(len(ratios) // 10_000, 20) :]
    scale, share = (top - top[0]).mean(), len(top) / len(ratios)
    level = top[0] + scale * np.log(share * FRAMES_IN_30_DAYS)
    return f"largest {top[-1]:.2f} of the threshold; extrapolated to once in 30 days, {level:.2f}"


def report_as_found(length_s: float, seeds: range, jobs: int | None) -> None:
    grid = load_grid(model_path("case_ACTIVSg500"))
    parts = in_parallel(lambda seed: as_found.stretch(grid, seed, length_s / len(seeds)), seeds, jobs)
    outcomes = [each for part in parts for each in part]
    outages = [each for each in outcomes if each.is_outage]
    false, wrong = sum(each.false_alarms for each in outcomes), sum(each.sure_wrong for each in outcomes)
    print(f"{length_s / 3600:g} h, {len(outcomes)} events: {false} false outages, {wrong} wrong lines at 0.9 or more")
    late = sum(each.false_alarms for each in outages if not each.named and not each.sure_wrong)
    print(f"{late} of those false outages came after a line had gone out with no timely alarm")
    alarmed, named = sum(bool(each.named) for each in outages), sum(each.rank == 1 for each in outages)
    print(f"{len(outages)} lines went out for maintenance: {alarmed} alarmed, {named} named first")
    right, not_open = sum(len(each.found_open) for each in outcomes), sum(len(each.found_wrong) for each in outcomes)
    print(f"reported open in the field: {right} lines that were, and {not_open} that were not")
    for each in outcomes:
        if each.false_alarms or each.sure_wrong or each.found_wrong:
            what = f"{each.false_alarms} false, {each.sure_wrong} wrong at 0.9, {len(each.found_wrong)} not open"
            print(f"  day {each.day}, event {each.run}, {f'{each.kind} {each.place}'.strip()}: {what}")


def report_tidy(length_s: float, seeds: range, jobs: int | None) -> None:
    parts = list(in_parallel(lambda seed: stretch(seed, length_s / len(seeds)), seeds, jobs))
    injected, false = sum((part.injected for part in parts), Counter()), [each for part in parts for each in part.false]
    print(f"{length_s / 3600:g} h, {injected.total()} events of {len(injected)} kinds: {len(false)} false outages")
    for kind, event in false:
        print(f"  {kind} at {event.event_time:%H:%M:%S}: {event.message}")
    step, chart = np.concatenate([part.ratios for part in parts]).T
    print(f"{len(step):,} quiet frames, {sum(part.needless for part in parts)} disturbances among them")
    print(f"step: {tail(step)}\nchart: {tail(chart)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hours", nargs="?", type=float, default=24.0)
    parser.add_argument("--as-found", action="store_true")
    parser.add_argument("--seed", type=int, default=0, help="of the first stretch; the others count up from it")
    parser.add_argument("--jobs", type=int, help="processes to use; all cores otherwise")
    options = parser.parse_args()
    if not 60 <= (total_s := 3600 * options.hours) < float("inf"):
        parser.error("the run must last a minute or more")
    rehearse()
    report, each_s = (report_as_found, AS_FOUND_STRETCH_S) if options.as_found else (report_tidy, STRETCH_S)
    report(total_s, range(options.seed, options.seed + max(round(total_s / each_s), 1)), options.jobs)
