"""Whole equipment, bus splits and bypasses on ordinary days: `python -m benchmarks.equipment [COUNT] [--kinds ...]`.

Each grid is given series capacitors, and each day draws its PMUs as installed and which small buses have no breakers.
The detector has a state estimate on the days with an even seed, and the planning case on the others. It sees each
recording twice: knowing what trips together, and not. Whatever opens comes back. `--case` runs a listed case alone.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from benchmarks.cases import model_path
from detector import Event
from detector.grid import Grid, load_grid
from detector.rehearsal import rehearse
from harness.equipment import equipped_day
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.study.day_trials import (
    EQUIPMENT_OTHERS,
    EQUIPMENT_OUTAGES,
    LINE_OUTAGES,
    ONE_LINE_SPLIT,
    PHASE_OUTAGES,
    PLAIN_OTHERS,
    Trial,
    draw_trials,
)
from pdc_plugin.study.days import DayBench, day_seed
from pdc_plugin.study.outcomes import SURE, DayOutcome
from pdc_plugin.study.scoring import Truth, is_right, ranking, score
from pdc_plugin.study.tables import Table
from pdc_plugin.system.parallel import in_parallel

GRIDS = {"illinois": "case_ACTIVSg200", "carolina": "case_ACTIVSg500", "ieee118": "case118"}
USUAL_KINDS = EQUIPMENT_OTHERS + EQUIPMENT_OUTAGES
OTHERS = (*EQUIPMENT_OTHERS, ONE_LINE_SPLIT, *PLAIN_OTHERS, "phase_load")
KINDS = tuple(dict.fromkeys([*USUAL_KINDS, *LINE_OUTAGES, *OTHERS, *PHASE_OUTAGES]))
KNOWN = {"known": True, "unknown": False}
A_DAY = 10  # trials of each kind
AFTERWARDS_S = 20.0  # for which a split, a bypass or another event is watched
SURE_LINE, FOUND_OPEN, SURE_WRONG = f"a line at {SURE:g}", "healthy lines found open", "sure and wrong"
ERRORS = ("alarmed", SURE_LINE, FOUND_OPEN, "too much", "split", SURE_WRONG, "false")


class Case(NamedTuple):
    grid: str
    day: int  # its seed
    kind: str
    number: int
    view: str  # what the detector is given

    def __str__(self) -> str:
        return "/".join(map(str, self))

    @classmethod
    def parse(cls, text: str, views: Sequence[str]) -> "Case":
        grid, day, kind, number, view = text.split("/")
        if grid not in GRIDS or kind not in KINDS or view not in views:
            raise ValueError(text)
        return cls(grid, int(day), kind, int(number), view)


class Result(NamedTuple):
    case: Case
    outcomes: list[DayOutcome]
    counts: dict[str, int]


@cache
def model(name: str) -> Grid:
    return load_grid(model_path(GRIDS[name]))


class Bench:
    """One day, with a detector for each state of knowledge."""

    VIEWS = tuple(KNOWN)

    def __init__(self, grid: str, seed: int, views: Sequence[str]) -> None:
        self.day = equipped_day(model(grid), seed)
        self.benches = {
            each: DayBench(self.day.told() if KNOWN[each] else self.day, snapshot=seed % 2 == 0) for each in views
        }

    def trials(self, kind: str, count: int) -> list[Trial]:
        """The first ones are the same whatever the count."""
        seed = KINDS.index(kind)
        if kind not in OTHERS:
            return draw_trials(self.day, count, 0, seed, outage_kinds=[kind], returning=True)
        trials = draw_trials(self.day, 0, count, seed, other_kinds=[kind])
        return [replace(trial, duration_s=trial.event.at_s + AFTERWARDS_S) for trial in trials]

    def events(self, trial: Trial) -> Iterator[tuple[str, list[Event]]]:
        frames = next(iter(self.benches.values())).frames(trial)
        return ((known, bench.seen_in(frames)) for known, bench in self.benches.items())


def result_of(case: Case, events: Sequence[Event], truth: Truth) -> Result:
    """What was said of the grid before the event is left out."""
    earlier = {
        each.id for each in events if each.type == "data_quality" and each.frame_time.timestamp() < truth.onset_s
    }
    events = [each for each in events if each.id not in earlier]
    outcomes = score(events, truth)
    return Result(case, outcomes, counts_of(events, truth, outcomes))


def counts_of(events: Sequence[Event], truth: Truth, outcomes: Sequence[DayOutcome]) -> dict[str, int]:
    first = outcomes[0]
    if not truth.outages:
        verdicts = {each.id: each.kind for each in events if each.type == "disturbance"}
        claims = (claim for each in events if each.state != "cleared" for claim in ranking(each)[:1])
        return {
            "events": 1,
            "noticed": first.noticed,
            "own kind": truth.kind.replace(ONE_LINE_SPLIT, "bus_split") in verdicts.values(),
            "alarmed": first.false_alarms > 0,
            SURE_LINE: any(chance >= SURE and not is_right(named, truth.out_from_start) for named, chance in claims),
            "healthy lines alarmed": first.false_alarms,
            FOUND_OPEN: len(first.found_wrong),
        }
    return {
        "outages": len(outcomes),
        "noticed": first.noticed * len(outcomes),
        "named first": sum(each.rank == 1 for each in outcomes),
        "whole": sum(each.whole for each in outcomes),
        "too much": first.too_much,
        "split": first.split,
        SURE_WRONG: first.sure_wrong,
        "false": first.false_alarms,
        FOUND_OPEN: len(first.found_wrong),
        "cleared on return": sum(bool(each.cleared) for each in outcomes),
    }


def run_day(bench: Bench, grid: str, count: int, kinds: Sequence[str]) -> list[Result]:
    return [
        result_of(Case(grid, bench.day.seed, kind, number, view), events, trial.truth)
        for kind in kinds
        for number, trial in enumerate(bench.trials(kind, count))
        for view, events in bench.events(trial)
    ]


def show(bench: Bench, case: Case) -> None:
    trial = bench.trials(case.kind, case.number + 1)[-1]
    ((_, events),) = bench.events(trial)
    print(*trial.events, trial.truth, f"PMUs at {bench.day.buses}", sep="\n")
    for event in events:
        best = ", ".join(f"{each.label} {each.probability:.2f}" for each in event.candidates[:3])
        at_s = event.frame_time.timestamp() - START_S
        print(f"{at_s:6.2f} {event.type} {event.state} {event.kind}: {event.message} [{best}]")
    result = result_of(case, events, trial.truth)
    print(*dict.fromkeys(each.fault for each in events if each.fault), *result.outcomes, result.counts, sep="\n")


def tables(results: Sequence[Result]) -> list[Table]:
    totals: dict[tuple[str, str, str], Counter] = defaultdict(Counter)
    for case, _, counts in sorted(results, key=lambda each: KINDS.index(each.case.kind)):
        totals[case.kind, case.grid, case.view].update({name: int(count) for name, count in counts.items()})
    rows = defaultdict(list)  # by their headings
    for key, total in totals.items():
        rows[tuple(total)].append([*key, *total.values()])
    return [Table("", "", ["kind", "grid", "equipment", *headings], some) for headings, some in rows.items()]


def errors_of(result: Result, misses: bool) -> list[str]:
    counts = result.counts
    errors = [name for name in ERRORS if counts.get(name)]
    errors += ["not cleared"] * (counts.get("named first", 0) > counts.get("cleared on return", 0))
    return errors + [f"not {name}" for name in ("own kind", "named first", "whole") if misses and counts.get(name) == 0]


def arguments(description: str | None, bench: type[Bench], count: int, kinds: Sequence[str]) -> argparse.ArgumentParser:
    """All but the option that gives the `views`."""

    def case(text: str) -> Case:
        return Case.parse(text, bench.VIEWS)

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("count", nargs="?", type=int, default=count, help="of each kind on each grid")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=kinds, metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--grids", nargs="+", choices=GRIDS, default=["illinois", "carolina"])
    parser.add_argument("--seed", type=int, default=0, help="runs with different seeds share no day")
    parser.add_argument("--jobs", type=int, help="processes to use; all cores otherwise")
    parser.add_argument("--misses", action="store_true", help="also list what was missed, and not only what was wrong")
    parser.add_argument("--case", type=case, help=f"such as illinois/0/slg/3/{bench.VIEWS[0]}: prints its events")
    return parser


def run(bench: type[Bench], given: argparse.Namespace, errors: Callable[[Result, bool], list[str]]) -> list[Result]:
    """Lists each case with `errors` as it comes. With `--case` it shows that one, and gives nothing."""
    rehearse()
    if case := given.case:
        show(bench(case.grid, case.day, [case.view]), case)
        return []

    def one_day(day: tuple[str, int, int]) -> list[Result]:
        grid, seed, count = day
        return run_day(bench(grid, seed, given.views), grid, count, given.kinds)

    counts = [min(A_DAY, given.count - done) for done in range(0, given.count, A_DAY)]
    days = [(grid, day_seed(given.seed, at), count) for grid in given.grids for at, count in enumerate(counts)]
    results = []
    for some in in_parallel(one_day, days, given.jobs):
        results += some
        for result in some:
            if found := errors(result, given.misses):
                print(f"--case {result.case}  {result.outcomes[0].place}: {', '.join(found)}", flush=True)
    return results


def main() -> None:
    parser = arguments(__doc__, Bench, 50, USUAL_KINDS)
    parser.add_argument("--equipment", dest="views", nargs="+", choices=KNOWN, default=list(KNOWN))
    for table in tables(run(Bench, parser.parse_args(), errors_of)):
        print(f"\n{table.markdown()}")


if __name__ == "__main__":
    main()
