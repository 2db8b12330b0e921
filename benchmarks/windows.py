"""Saves what `score` was given in simulated events, with their truth: `python -m benchmarks.windows FOLDER [SET...]`.

A saved set scores again in seconds, with no stream. It is a pickle, for this version of the code alone. The sets named
after trial suites, and the contest's, need `PDC_PLUGIN_TEST_DATA`. Illinois 200 and the Nordic 44 are left out, as they
are those of `benchmarks.blind`.
"""

import argparse
import json
import pickle
import random
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.cases import model_path
from benchmarks.suites import Suite, scorer, trials_folder, using
from detector.grid import load_grid
from detector.grid.elements import Element
from detector.inference.posterior import Posterior, score
from detector.inference.window import Window
from detector.model.context import Hypotheses
from detector.network.sensitivity import Sensitivity
from detector.parameters import SHIPPED, Parameters
from detector.rehearsal import rehearse
from detector.step import assessment
from detector.step.decision import Decision, Stage, decide
from harness.equipment import equipped_day
from pdc_plugin.analysis.run import analyze
from pdc_plugin.recordings import Recording
from pdc_plugin.simulator import Day, draw_day
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.study.day_trials import EQUIPMENT_OTHERS, EQUIPMENT_OUTAGES, LINE_OUTAGES, PLAIN_OTHERS, draw_trials
from pdc_plugin.study.days import DayBench
from pdc_plugin.study.scoring import Pairs, is_right, pair, pairs_of
from pdc_plugin.system.parallel import in_parallel

OWN_DAYS = 8  # of each grid on our simulator. Fleets differ more than events do
ROUNDS = 2  # of the kinds of trial, on each of those days
CONTEST_PLACEMENTS, CONTEST_PMUS = 8, 30
CONTEST_CASES = (2, 3, 4, 6, 11, 12)  # its other faults repeat these
CONTEST_LATE_S = 0.08  # by which its PMUs' filters show each event after its stated time
# With no gain from being early, every stage is taken unless the line is certain.
PATIENT = replace(SHIPPED, policy=replace(SHIPPED.policy, delay_cost=0.0))


class Trial(NamedTuple):
    name: str
    run: Callable[[], object]
    opened_s: dict[Pairs, float]


@dataclass(frozen=True)
class Saved:
    name: str  # of its trial
    stage: Stage
    window: Window
    network: Sensitivity
    hypotheses: Hypotheses
    opened_s: dict[Pairs, float]  # each piece of equipment that opened in its trial, as the branches that were lost

    @cached_property
    def opened(self) -> list[Pairs]:
        """In this step."""
        first_s, last_s = self.window.times_s[[self.window.before[-1] - self.window.lag, self.window.after[0]]]
        return [lost for lost, at_s in self.opened_s.items() if first_s <= at_s <= last_s]

    def posterior(self, parameters: Parameters) -> Posterior:
        return score(self.window, self.network, self.hypotheses, parameters)

    def is_right(self, element: Element) -> bool:
        """As a study judges a candidate. What opened earlier in the trial may be blamed too."""
        named = pairs_of(map(self.network.model.grid.branch_name, element.branches))
        return is_right(named, frozenset().union(*self.opened_s))


def _line(buses: Iterable[int]) -> Pairs:
    return frozenset([pair(*buses)])


def suite_trials(name: str, scratch: Path) -> Iterator[Trial]:
    suite = Suite(name, scratch)
    epoch_s = scorer().wire.EPOCH
    for at, trial in enumerate(suite.trials):
        yield Trial(
            trial.name, partial(suite.events, at), {_line(buses): epoch_s + at_s for buses, at_s in trial.outages}
        )


def own_trials(case: str, scratch: Path) -> Iterator[Trial]:
    """Every other day has the planning case, and the rest a state estimator's model."""
    grid = load_grid(model_path(case))
    for seed in range(OWN_DAYS):
        yield from _day_trials(draw_day(grid, seed), LINE_OUTAGES, PLAIN_OTHERS)


def equipment_trials(case: str, scratch: Path) -> Iterator[Trial]:
    """The same with series capacitors and taps. On half of the days the model says what trips together."""
    grid = load_grid(model_path(case))
    for seed in range(OWN_DAYS):
        day = equipped_day(grid, seed)
        yield from _day_trials(day.told() if seed // 2 % 2 else day, EQUIPMENT_OUTAGES, EQUIPMENT_OTHERS)


def _day_trials(day: Day, outage_kinds: Sequence[str], other_kinds: Sequence[str]) -> Iterator[Trial]:
    bench, counts = DayBench(day, snapshot=bool(day.seed % 2)), (ROUNDS * len(outage_kinds), ROUNDS * len(other_kinds))
    for at, trial in enumerate(draw_trials(day, *counts, outage_kinds=outage_kinds, other_kinds=other_kinds)):
        opened_s = {each.lost: each.opened_s for each in trial.truth.outages}
        yield Trial(f"{day.seed}.{at}-{trial.truth.kind}", partial(bench.events, trial), opened_s)


def contest_trials(scratch: Path) -> Iterator[Trial]:
    """The oscillation contest's faults, on placements that `outside.py` does not draw by default."""
    shutil.copytree(
        trials_folder() / "outside" / "tsat-wecc240-osl", scratch, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    heading, *rows = (scratch / "mapping.csv").read_text().splitlines()
    cases = {each["recording"]: each for each in json.loads((scratch / "truth.json").read_text())}
    for seed in range(CONTEST_PLACEMENTS):
        (scratch / "mapping.csv").write_text(
            "\n".join([heading, *random.Random(-seed - 100).sample(rows, CONTEST_PMUS)])
        )
        model = load_model(load_site(scratch / "site.toml"))
        model.detector.fresh()
        for name in (f"case{number:02d}.csv.gz" for number in CONTEST_CASES):
            run = partial(analyze, model, [Recording(scratch / name)], lambda _: None)
            opened_s = {_line(buses): cases[name]["onset_s"] + CONTEST_LATE_S for buses in cases[name]["outages"]}
            yield Trial(f"{seed}.{name[:6]}", run, opened_s)


# Each set's grid, and its trials. ANDES made the suites, and TSAT the contest.
SETS: dict[str, tuple[str, Callable[[Path], Iterator[Trial]]]] = {
    **{
        name: (grid, partial(suite_trials, name))
        for grid, names in {
            "IEEE 39": [
                "ieee39-10pmu",
                "ieee39-class-m",
                "ieee39-after-faults",
                "ieee39-stale-model",
                "ieee39-protection",
            ],
            "NPCC 140": ["npcc140-42pmu"],
            "Carolina 500": ["carolina-night-as-found", "carolina-day-snapshot", "carolina-day-voltages"],
            "WECC 240": ["wecc240-as-found", "wecc240-snapshot"],
            "Texas 2000": ["texas-north-as-found"],
        }.items()
        for name in names
    },
    "contest": ("WECC 240", contest_trials),
    "own-39": ("IEEE 39", partial(own_trials, "case39")),
    "own-118": ("IEEE 118", partial(own_trials, "case118")),
    "own-500": ("Carolina 500", partial(own_trials, "case_ACTIVSg500")),
    "equipment-118": ("IEEE 118", partial(equipment_trials, "case118")),
    "equipment-500": ("Carolina 500", partial(equipment_trials, "case_ACTIVSg500")),
}


def windows_of(trial: Trial) -> list[Saved]:
    inputs, found = [], []

    def scoring(*arguments) -> Posterior:
        inputs.append(arguments[:3])
        return score(*arguments)

    def deciding(posterior: Posterior, channels, stage: Stage, parameters: Parameters) -> Decision:
        window, network, hypotheses = inputs[0]
        inputs.clear()
        found.append(Saved(trial.name, stage, window, network, hypotheses, trial.opened_s))
        return decide(posterior, channels, stage, parameters)

    with patch.multiple(assessment, score=scoring, decide=deciding):
        trial.run()
    return found


def save(folder: Path, name: str, jobs: int | None) -> None:
    with tempfile.TemporaryDirectory() as scratch, using(PATIENT):
        trials = list(SETS[name][1](Path(scratch)))
        saved = [each for found in in_parallel(windows_of, trials, jobs) for each in found]
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(saved))
    print(f"{name}: {len(saved)} windows of {len(trials)} trials", flush=True)


def load(folder: Path, name: str) -> list[Saved]:
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"of: {', '.join(SETS)}")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if unknown := set(options.sets) - set(SETS):
        parser.error(f"there is no set called {unknown.pop()!r}")
    options.folder.mkdir(parents=True, exist_ok=True)
    rehearse()
    for name in options.sets or SETS:
        save(options.folder, name, options.jobs)


if __name__ == "__main__":
    from benchmarks import windows  # so that the pickles name this module

    windows.main()
