"""Three phases against positive sequence alone, on the same events: `python -m benchmarks.three_phase [COUNT]`.

The days are those of `benchmarks.equipment`. The detector has a state estimate on those with an even seed, and on
every other pair of seeds it knows what trips together. It sees each recording with every PMU's three phases, and with
none; `--phases` can add half. Whatever opens comes back. `--case` runs a listed case alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks import equipment
from benchmarks.equipment import SURE_WRONG, Result
from detector import Event
from harness.equipment import equipped_day
from pdc_plugin.study.day_summary import headline
from pdc_plugin.study.day_trials import DAY_OTHERS, DAY_OUTAGES, Trial
from pdc_plugin.study.days import DayBench
from pdc_plugin.study.faults import WRONGLY_PLACED, fault_figures
from pdc_plugin.study.tables import Table

SHARES = {"three": 1.0, "half": 0.5, "positive": 0.0}
USUAL_KINDS = tuple(dict.fromkeys(DAY_OUTAGES + DAY_OTHERS))


class Bench(equipment.Bench):
    """One day, recorded in three phases, with a detector for each share of them."""

    VIEWS = tuple(SHARES)

    def __init__(self, grid: str, seed: int, views: Sequence[str]) -> None:
        day = equipped_day(equipment.model(grid), seed)
        self.day = (day.told() if seed // 2 % 2 else day).with_three_phases(1.0)
        self.days = {each: self.day.with_three_phases(SHARES[each]) for each in ("three", *views)}
        benches = {each: DayBench(day, snapshot=seed % 2 == 0) for each, day in self.days.items()}
        self.recorder, self.benches = benches["three"], {each: benches[each] for each in views}

    def events(self, trial: Trial) -> Iterator[tuple[str, list[Event]]]:
        frames = self.recorder.frames(trial)
        for view, bench in self.benches.items():
            sent = np.array([each.three_phase for each in (*self.days[view].sensors, *self.days[view].currents)])
            yield view, bench.seen_in(replace(frames, unbalance=frames.unbalance[..., sent] if sent.any() else None))


def errors_of(result: Result, misses: bool) -> list[str]:
    first = result.outcomes[0]
    errors = {name: result.counts.get(name) for name in ("alarmed", SURE_WRONG, "false", "split")}
    errors |= {WRONGLY_PLACED: first.wrongly_placed, "poles wrong": any(each.poles_wrong for each in result.outcomes)}
    missed = {
        "not named first": result.counts.get("named first") == 0,
        "not typed": first.typed is False and result.case.view != "positive",
        "not placed": first.placed is False,
        "poles not named": first.poles_right is False and result.case.view != "positive",
    }
    return [name for name, happened in (errors | missed if misses else errors).items() if happened]


def table(results: Sequence[Result], field: str, values: Sequence[str], views: Sequence[str]) -> Table:
    """A row for each of the `values` of that field of a case, and for all of them together."""
    rows = []
    for value, view in product([*values, "all"], views):
        chosen = (each for each in results if each.case.view == view and value in ("all", getattr(each.case, field)))
        outcomes = [outcome for each in chosen for outcome in each.outcomes]
        short, faults = headline(outcomes), fault_figures(outcomes)
        rows.append([value, view, *short.rows[0], *faults.values()])
    return Table("", "", [field, "phases", *short.headers, *faults], rows)


def main() -> None:
    parser = equipment.arguments(__doc__, Bench, 10, USUAL_KINDS)
    parser.add_argument("--phases", dest="views", nargs="+", choices=SHARES, default=["three", "positive"])
    given = parser.parse_args()
    if results := equipment.run(Bench, given, errors_of):
        print(f"\n{table(results, 'kind', given.kinds, given.views).markdown()}")
        print(f"\n{table(results, 'grid', given.grids, given.views).markdown()}")


if __name__ == "__main__":
    main()
