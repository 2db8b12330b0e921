"""Ordinary days that the parameters were not chosen on: `python -m benchmarks.blind TOPS_FOLDER`.

One half is our simulator on Texas A&M's 200-bus Illinois case. The other is what `benchmarks.tops_days` has stored of
the Nordic 44. A seed that has been looked at while changing the detector is no longer blind: give another.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.cases import model_path
from benchmarks.tops_days import reported, stored_events
from detector import Detector
from detector.grid import load_grid
from pdc_plugin.simulator import draw_day
from pdc_plugin.study.day_summary import day_tables
from pdc_plugin.study.day_trials import LINE_OUTAGES, PLAIN_OTHERS
from pdc_plugin.study.days import run_days
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import Outage, Truth, score
from pdc_plugin.system.parallel import in_parallel

CASE, TRIALS = "case_ACTIVSg200", 252  # of outages, and as many of other events


def tops_outcomes(folder: Path, seed: int) -> Iterator[DayOutcome]:
    paths = list(stored_events(folder))

    def run(at: int) -> list[DayOutcome]:
        trial = reported(paths[at], fleet=seed).positive_only()
        detector = Detector(trial.grid, trial.sensors, rate_hz=trial.rate_hz, currents=trial.current_sensors)
        outages = [
            Outage(o.from_bus, o.to_bus, o.opened_s, o.all_open_s, o.restored_s, o.kv, o.flow_mw, o.metered)
            for o in trial.truth.opened
        ]
        truth = Truth(
            trial.truth.kind, trial.truth.onset_s, outages, [tuple(each[:2]) for each in trial.truth.maintenance]
        )
        return score(detector.process(trial.time_s, trial.volts, trial.currents), truth, at)

    for outcomes in in_parallel(run, range(len(paths))):
        yield from outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tops", type=Path, help="a folder from `python -m benchmarks.tops_days make`")
    parser.add_argument("--seed", type=int, default=2027, help="draws our simulator's days, and the Nordic fleets")
    options = parser.parse_args()
    halves = {
        "Illinois 200, our simulator": run_days(
            partial(draw_day, load_grid(model_path(CASE))),
            TRIALS,
            TRIALS,
            options.seed,
            outage_kinds=LINE_OUTAGES,
            other_kinds=PLAIN_OTHERS,
        ),
        "Nordic 44, tops": tops_outcomes(options.tops, options.seed),
    }
    for title, outcomes in halves.items():
        print(
            f"# {title}",
            *(f"{table.title}\n\n{table.markdown()}" for table in day_tables(list(outcomes))),
            sep="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
