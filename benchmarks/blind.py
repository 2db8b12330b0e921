"""Ordinary days that the parameters were not chosen on: `python -m benchmarks.blind TOPS_FOLDER`.

One half is our simulator on Texas A&M's 200-bus Illinois case. The other is what `benchmarks.tops_days` has stored of
the Nordic 44. Each event is shown to PMUs with three phases, and to the same PMUs with their positive sequence alone.
A seed that has been looked at while changing the detector is no longer blind: give another.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.blind_scores import FLEETS, naming, placing, print_tables, side_by_side
from benchmarks.cases import model_path
from benchmarks.tops_days import Opening, Trial, reported, stored_events
from benchmarks.tops_days.events import transformer_fault
from detector import Detector
from detector.grid import Grid, load_grid
from detector.rehearsal import rehearse
from harness.equipment import equipped_day
from pdc_plugin.study import day_trials
from pdc_plugin.study.day_summary import day_tables
from pdc_plugin.study.days import DayBench, day_seed
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import Outage, Truth, pairs_of, score
from pdc_plugin.system.parallel import in_parallel

CASE, DAYS = "case_ACTIVSg200", 8
Run = list[list[DayOutcome]]  # of one event, for each of `FLEETS`


def own_runs(seed: int, days: int) -> Iterator[Run]:
    """A day has each kind of event once. On every other day the model says what trips together."""
    grid = load_grid(model_path(CASE))
    for at in range(days):
        day = equipped_day(grid, day_seed(seed, at))
        day = day.told() if at % 2 else day
        full, plain = day.with_three_phases(1), day.with_three_phases(0)
        positive = Detector(plain.model, plain.sensors, rate_hz=plain.pmus.rate_hz, currents=plain.currents)
        trials = day_trials.draw_trials(full, len(day_trials.DAY_OUTAGES), len(day_trials.DAY_OTHERS))
        yield from in_parallel(partial(_own_run, DayBench(full), positive), trials)


def _own_run(bench: DayBench, positive: Detector, trial: day_trials.Trial) -> Run:
    frames = bench.frames(trial)
    *readings, _unbalance = frames.arrays()
    return [score(events, trial.truth) for events in (bench.seen_in(frames), positive.fresh().process(*readings))]


def tops_run(fleet: int, path: Path) -> Run:
    trial = reported(path, fleet=fleet)
    return [_tops_outcomes(each) for each in (trial, trial.positive_only())]


def _tops_outcomes(trial: Trial) -> list[DayOutcome]:
    detector = Detector(trial.grid, trial.sensors, rate_hz=trial.rate_hz, currents=trial.current_sensors)
    events, true = detector.process(trial.time_s, trial.volts, trial.currents, trial.unbalance), trial.truth
    outages, maintenance = [_outage(trial.grid, each) for each in true.opened], [each[:2] for each in true.maintenance]
    fault = true.fault and replace(true.fault.as_scored(), in_transformer=true.kind == transformer_fault.__name__)
    return score(events, Truth(true.kind, true.onset_s, outages, maintenance, fault=fault))


def _outage(grid: Grid, opening: Opening) -> Outage:
    return Outage(
        opening.from_bus,
        opening.to_bus,
        opening.opened_s,
        opening.all_open_s,
        opening.restored_s,
        opening.kv,
        opening.flow_mw,
        opening.metered,
        branches=pairs_of(map(grid.branch_name, opening.branches)),
        bus=opening.bus,
        open_phases=opening.open_phases,
    )


def _by_fleet(runs: Sequence[Run]) -> dict[str, list[DayOutcome]]:
    return {fleet: [outcome for run in runs for outcome in run[at]] for at, fleet in enumerate(FLEETS)}


def _print_headline(title: str, runs: Sequence[Run]) -> None:
    outages, others = ([run for run in runs if run[0][0].is_outage == wanted] for wanted in (True, False))
    print(f"# {title}\n")
    print_tables(
        side_by_side("Equipment", naming, _by_fleet(runs)),
        side_by_side("Faults and poles of the outages", placing, _by_fleet(outages)),
        side_by_side("Faults on feeders", placing, _by_fleet(others)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tops", type=Path, help="a folder from `python -m benchmarks.tops_days make`")
    parser.add_argument("--seed", type=int, default=2027, help="draws our simulator's days, and the Nordic fleets")
    parser.add_argument("--days", type=int, default=DAYS, help="of our simulator")
    options = parser.parse_args()
    if not (paths := stored_events(options.tops)):
        parser.error(f"{options.tops} has no events")
    rehearse()
    halves = {
        "Illinois 200, our simulator": own_runs(options.seed, options.days),
        "Nordic 44, tops": in_parallel(partial(tops_run, options.seed), paths),
    }
    both: list[Run] = []
    for title, half in halves.items():
        if runs := list(half):
            _print_headline(title, runs)
            for fleet, outcomes in _by_fleet(runs).items():
                print(f"## {title}: {fleet}\n")
                print_tables(*day_tables(outcomes))
        both += runs
    _print_headline("Both grids", both)


if __name__ == "__main__":
    main()
