"""A month of learning on 500 buses, as found: `python -m benchmarks.learning [--seed N] [--utilities N]`.

The monitor has the planning case, no machine data and positive sequence alone. It learns as `run` does, from 25 days of
eight events, each with its own loads, dispatch and maintenance. Every state is then scored on six other days.
"""

import argparse
import cmath
import math
import multiprocessing
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.cases import model_path
from detector import Detector, Event
from detector.grid import load_grid
from detector.learning.audit import findings
from detector.learning.learned import NOTHING_LEARNED, Learned
from detector.learning.learner import Learner
from detector.learning.lessons import Lesson
from detector.learning.sightings import NO_LABEL, Label
from detector.rehearsal import rehearse
from detector.settings import SECONDS_PER_DAY
from harness.learning import Utility, detector_of, lessons_of, misread, recorded
from pdc_plugin.simulator import Frames
from pdc_plugin.study.day_trials import DAY_OTHERS, DAY_OUTAGES, Trial, draw_trials
from pdc_plugin.study.days import LEAD_IN_S
from pdc_plugin.study.scoring import alarms_in, is_right, score
from pdc_plugin.system.parallel import in_parallel

LEARNING_DAYS, SCORED_DAYS = 25, 6
LEARNING_EVENTS, SCORED_EVENTS = (6, 2), (19, 5)  # outages and others, on each day
CHECKPOINTS = 10, 50, 200
MISLABELLED = 0.1
LEAST_PROBABILITY = 0.02  # that the log loss counts for the right line, as when there is no alarm
Recordings = list[tuple[Trial, Frames]]


@dataclass(frozen=True)
class Month:
    utility: Utility
    days: list[Recordings]
    scored: list[Recordings]

    @classmethod
    def simulate(cls, seed: int, jobs: int | None = None) -> "Month":
        utility = Utility.draw(load_grid(model_path("case_ACTIVSg500")), seed)

        def one_day(number: int) -> Recordings:
            outages, others = LEARNING_EVENTS if number < LEARNING_DAYS else SCORED_EVENTS
            day, rng = utility.day(number), np.random.default_rng([seed, number])
            kinds = {"outage_kinds": rng.permutation(DAY_OUTAGES), "other_kinds": rng.permutation(DAY_OTHERS)}
            return recorded(day, draw_trials(day, outages, others, number, **{k: v.tolist() for k, v in kinds.items()}))

        days = list(in_parallel(one_day, range(LEARNING_DAYS + SCORED_DAYS), jobs))
        return cls(utility, days[:LEARNING_DAYS], days[LEARNING_DAYS:])

    def rewired(self) -> "Month":
        """From halfway, the PMU with most currents has one reversed, the rest 25% high, and a voltage 3% and 2° off."""
        first = self.utility.first
        bus = Counter(each.bus for each in first.currents).most_common(1)[0][0]
        currents = [len(first.buses) + at for at, each in enumerate(first.currents) if each.bus == bus]
        gains = dict.fromkeys(currents, 1.25) | {currents[0]: -1, first.buses.index(bus): cmath.rect(1.03, 0.035)}

        def changed(recordings: Recordings) -> Recordings:
            return [(trial, misread(frames, gains)) for trial, frames in recordings]

        half = len(self.days) // 2
        days = self.days[:half] + list(map(changed, self.days[half:]))
        return replace(self, days=days, scored=list(map(changed, self.scored)))

    def states(self, labelled: bool = False) -> dict[int, Learned]:
        """After so many events. Each night the monitor takes up what its learner proposes."""
        first, (order, rng) = self.utility.first, np.random.default_rng(0).spawn(2)
        detector, count, found = detector_of(first), 0, {}
        learner = Learner(detector.basis)
        for number, day in enumerate(self.days):
            run, day = _after_lead_in(detector, day), [day[at] for at in order.permutation(len(day))]
            for trial, frames in day:
                count += 1
                label = self._label(trial, rng) if labelled else NO_LABEL
                taught = partial(_lessons, run, frames, label, number * SECONDS_PER_DAY + 60 * count)
                for lesson in _in_a_copy(taught):
                    if lesson.is_event or trial is day[0][0]:  # a day's trials share their quiet frames
                        learner.add(lesson)
                if count in CHECKPOINTS:
                    found[count] = learner.learned()
            if (number < 4 or number % 3 == 0) and (better := learner.proposed(detector.basis.learned)):
                detector = detector_of(first, better)
        return found

    def _label(self, trial: Trial, rng: np.random.Generator) -> Label:
        """A wrong one names a line that shares a bus with the right one, which is the hardest to refuse."""
        grid = self.utility.first.model
        if not trial.truth.outages:
            return NO_LABEL
        outage, pairs = trial.truth.outages[0], np.sort(grid.buses.number[grid.branches.ends])
        is_lost = np.array([tuple(each) in outage.lost for each in pairs.tolist()])
        beside = np.isin(pairs, outage.pair).any(axis=1) & ~is_lost
        among = beside if rng.random() < MISLABELLED and beside.any() else is_lost
        name = grid.branch_name(int(rng.choice(np.flatnonzero(among))))
        return Label(((name.from_bus, name.to_bus, name.circuit),))

    def figures(self, detector: Detector) -> list[Counter]:
        found = []
        for day in self.scored:
            run = _after_lead_in(detector, day)
            found += [judged(trial, _in_a_copy(partial(_events, run, frames))) for trial, frames in day]
        return found


def _after_lead_in(detector: Detector, day: Recordings) -> Detector:
    """The search for open lines takes most of a trial's time, and a day's trials share the frames that it has."""
    run, frames = detector.fresh(learning=True), day[0][1]
    run.process(*frames.arrays(slice(int(LEAD_IN_S * run.rate_hz))))
    return run


def _events(run: Detector, frames: Frames) -> list[Event]:
    """It ignores the frames that it has had."""
    return run.process(*frames.arrays())


def _lessons(run: Detector, frames: Frames, label: Label, later_s: float) -> list[Lesson]:
    _events(run, frames)
    return lessons_of(run, label, later_s)


def _in_a_copy(work: Callable[[], list]) -> list:
    """Of this process, as a detector in mid-search cannot be copied."""
    forking = multiprocessing.get_context("fork")
    receiver, sender = forking.Pipe(duplex=False)
    child = forking.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    found = receiver.recv()
    child.join()
    return found


def judged(trial: Trial, events: list[Event]) -> Counter:
    counts = Counter()
    for outcome in score(events, trial.truth):
        counts.update(outages=outcome.is_outage, named=outcome.rank == 1, placed=bool(outcome.placed))
        counts.update(wrong=outcome.sure_wrong, false=outcome.false_alarms)
    for outage in trial.truth.outages:
        chances = (sum(p for named, p in each.settled if is_right(named, outage.lost)) for each in alarms_in(events))
        counts["loss"] -= math.log(min(max([LEAST_PROBABILITY, *chances]), 1.0))
    return counts


def rows(month: Month, variant: str) -> Iterator[tuple[str, list[Counter], int]]:
    """Each state's name, its figures for each trial, and the number of its findings."""
    month = month.rewired() if variant == "rewired" else month
    first = month.utility.first
    states = {} if variant == "true" else month.states(labelled=variant == "mislabelled")
    if variant == "true":
        yield "the true model", month.figures(detector_of(first, model=month.utility.true_model)), 0
    if variant in ("true", "rewired"):
        yield f"0 events{', rewired' * (variant == 'rewired')}", month.figures(detector_of(first, NOTHING_LEARNED)), 0
    for count, learned in states.items():
        if variant == "plain" or count == CHECKPOINTS[-1]:
            detector = detector_of(first, learned)
            name = f"{count} events" + f", {variant}" * (variant != "plain")
            yield name, month.figures(detector), len(findings(learned, detector.basis))


def report(results: dict[str, list[Counter]], found: Counter) -> None:
    columns = "named first", "log loss", "faults placed", "sure and wrong", "of them new", "false outages", "findings"
    print(f"| learned from | {' | '.join(columns)} |\n" + "|---" * (1 + len(columns)) + "|")
    for name, trials in results.items():
        total = sum(trials, Counter())
        before = results.get("0 events, rewired" if "rewired" in name else "0 events", trials)
        new = sum(each["wrong"] > was["wrong"] for each, was in zip(trials, before, strict=True))
        named = f"{total['named']} of {total['outages']}"
        cells = name, named, f"{total['loss'] / total['outages']:.3f}", total["placed"], total["wrong"], new
        print("|", " | ".join(map(str, (*cells, total["false"], found[name]))), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first utility; the others count up from it")
    parser.add_argument("--utilities", type=int, default=1)
    parser.add_argument("--jobs", type=int, help="processes to use; all cores otherwise")
    options = parser.parse_args()
    rehearse()
    results, found = defaultdict(list), Counter()
    for seed in range(options.seed, options.seed + options.utilities):
        month = Month.simulate(seed, options.jobs)
        variants = "plain", "true", "mislabelled", "rewired"
        for part in in_parallel(lambda variant, month=month: list(rows(month, variant)), variants, options.jobs):
            for name, trials, count in part:
                results[name] += trials
                found[name] += count
    report(results, found)
