"""Runs the paper's study, and writes its tables and figures."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import mean

import numpy as np

from detector.grid import Grid
from detector.rehearsal import rehearse
from pdc_plugin import demo
from pdc_plugin.errors import InputError
from pdc_plugin.plotting import plots
from pdc_plugin.study.figures import draw_confusion, draw_delays
from pdc_plugin.study.paper.runs import DAYS, NO_TRIP, RATE_HZ, TRIP_S, Bench, Found, limit
from pdc_plugin.study.tables import Table, write_report
from pdc_plugin.system.parallel import in_parallel

Results = list[tuple[int, dict[str, Found]]]  # the branch that opened or `NO_TRIP`, and each method's finding

SHOWN = ((17, 27), (21, 22), (28, 29))
ONLY_LINK = (25, 37)
# The paper's own mean delays in seconds at 30 days, from COSMIC. It reports no false alarms.
PUBLISHED = {
    "chart, 10 PMUs": (0.349, 0.004, 0.499),
    "DC, all PMUs": (9.99, 4.54, 0.18),
    "DC, 10 PMUs": ("missed",) * 3,
    "Ohm's law, 10 PMUs": (3.93, 3.86, 3.68),
}
PUBLISHED_LARGE = {
    600: 4.67,
    700: 1.37,
    750: 4.90,
    800: 6.77,
    900: "missed",
    1000: "missed",
    1050: 1.37,
    1650: "missed",
}
LARGE_PMUS = 1000
_DAY_NAMES = ("1 h", "6 h", "12 h", "1 d", "2 d", "7 d", "30 d")
_INTRODUCTION = (
    "The study of Yang, Chen and Zhai on this project's simulator: {runs} runs of 10 s with the trip at 3 s, "
    "seed {seed}. `chart` has σ² = 0.005, and with ten PMUs uses the true marginal likelihood. "
    "`learning chart` learns its variances. "
    "Delays are means in seconds over the runs that alarmed after the trip, at 30 days unless said otherwise."
)


def write_paper_study(
    folder: Path,
    runs: int,
    seed: int,
    large: Grid | None,
    large_runs: int,
    jobs: int | None,
    advance: Callable[[float], None],
) -> tuple[list[Table], Path]:
    if large and (len(large.buses) < LARGE_PMUS or len(large.branches) < max(PUBLISHED_LARGE)):
        raise InputError("with --paper, --model should be the Polish 2383-bus case (MATPOWER's case2383wp)")
    rehearse()
    bench = Bench(demo.new_england(), demo.PMU_BUSES, full=True)
    results = _run(bench, [bench.lines[run % len(bench.lines)] for run in range(runs)], seed, jobs, advance)
    unstable = _run(bench, [bench.grid.find_branch(*ONLY_LINK)] * max(runs // 100, 2), seed + 1, jobs, lambda _: None)
    tables = [_comparison(bench.grid, results), _by_threshold(results), _by_place(bench, results), _unstable(unstable)]
    if large:
        pmus = np.random.default_rng(seed).choice(large.buses.number, LARGE_PMUS, replace=False).tolist()
        branches = [number - 1 for number in PUBLISHED_LARGE] * large_runs + [NO_TRIP] * large_runs
        tables.append(_large(_run(Bench(large, pmus, full=False), branches, seed, jobs, advance)))
    introduction = _INTRODUCTION.format(runs=runs, seed=seed)
    return tables[:1], write_report(
        folder, "The paper's study", introduction, tables, _figures(folder, bench, results, seed)
    )


def _run(
    bench: Bench, branches: Sequence[int], seed: int, jobs: int | None, advance: Callable[[float], None]
) -> Results:
    results: Results = []
    for found in in_parallel(
        lambda run: bench.judge(bench.simulate(branches[run], (seed, run))), range(len(branches)), jobs
    ):
        results.append((branches[len(results)], found))
        advance(1)
    return results


def _of(results: Results, method: str, keep: Callable[[int], bool] = lambda _: True) -> list[Found]:
    return [found[method] for branch, found in results if keep(branch)]


def _delay(some: Sequence[Found], at: int = -1) -> str:
    """The mean, and the share of runs that it is over if that is not all."""
    if not (delays := [delay for each in some if (delay := each.delay_s[at]) is not None]):
        return "no run" if not some else "all early" if all(each.early[at] for each in some) else "missed"
    return f"{mean(delays):.3f}" + (f" ({len(delays) / len(some):.0%})" if len(delays) < len(some) else "")


def _shares(results: Results, method: str) -> list[str]:
    some = _of(results, method)
    right = [found[method].named == branch and not found[method].early[-1] for branch, found in results]
    detected = mean(each.delay_s[-1] is not None for each in some)
    return [f"{sum(each.early[-1] for each in some)} of {len(some)}", f"{detected:.1%}", f"{mean(right):.1%}"]


def _comparison(grid: Grid, results: Results) -> Table:
    rows = []
    for method in sorted(results[0][1], key=str.lower):
        delays = [_delay(_of(results, method, grid.find_branch(*ends).__eq__)) for ends in SHOWN]
        rows.append([method, *_shares(results, method), *delays, " / ".join(map(str, PUBLISHED.get(method, ())))])
    headers = [
        "method",
        "false alarms before the trip",
        "detected",
        "named first",
        *(f"{a}-{b}" for a, b in SHOWN),
        "the paper",
    ]
    return Table("comparison", "Ours beside the paper's", headers, rows)


def _by_threshold(results: Results) -> Table:
    rows = [
        [method, name, sum(each.early[at] for each in some), _delay(some, at)]
        for method in results[0][1]
        if len((some := _of(results, method))[0].early) == len(DAYS)
        for at, name in enumerate(_DAY_NAMES)
    ]
    return Table(
        "thresholds", "By the mean time to a false alarm", ["method", "setting", "false alarms", "delay"], rows
    )


def _places(bench: Bench) -> dict[str, Callable[[int], bool]]:
    """A line is beside a generator when it ends at one, or at the far side of its transformer."""
    ends, plants = bench.grid.branches.ends, bench.grid.generators.bus
    step_ups = ends[np.isin(ends, plants).any(axis=1) & bench.grid.branches.is_transformer]
    metered, beside = np.isin(ends, bench.at).any(axis=1), np.isin(ends, np.union1d(plants, step_ups)).any(axis=1)
    groups = {
        "a PMU at an end": metered,
        "no PMU at an end": ~metered,
        "beside a generator": beside,
        "not beside one": ~beside,
    }
    return {name: set(np.flatnonzero(members).tolist()).__contains__ for name, members in groups.items()}


def _by_place(bench: Bench, results: Results) -> Table:
    places, methods = _places(bench), [method for method in results[0][1] if "all" not in method]
    rows = [[method, *(_delay(_of(results, method, keep)) for keep in places.values())] for method in methods]
    return Table("places", "Delay by where the line is", ["method", *places], rows)


def _unstable(results: Results) -> Table:
    rows = [[method, *_shares(results, method), _delay(_of(results, method))] for method in results[0][1]]
    headers = ["method", "false alarms before the trip", "detected", "named first", "delay"]
    return Table("unstable", "The generator at bus 37 loses its only link, 25-37", headers, rows)


def _large(results: Results) -> Table:
    """The runs with no trip are the control: a method that alarms as soon in those has detected nothing."""
    cases = [(number - 1, str(number), str(published)) for number, published in PUBLISHED_LARGE.items()]
    rows = []
    for branch, *labels in [*cases, (NO_TRIP, "none opens", "")]:
        own = [each for each in results if each[0] == branch]
        rows += [[*labels, method, *_shares(own, method), _delay(_of(own, method))] for method in own[0][1]]
    headers = [
        "branch",
        "the paper's delay",
        "method",
        "false alarms before the trip",
        "detected",
        "named first",
        "delay",
    ]
    return Table("large", "2383 buses, 1000 PMUs", headers, rows)


def _figures(folder: Path, bench: Bench, results: Results, seed: int) -> list[str]:
    def label(branch: int | None) -> str:
        return "" if branch is None else bench.grid.branch_name(branch).label

    def delays(method: str, at: int = -1, keep: Callable[[int], bool] = lambda _: True) -> list[float | None]:
        return [each.delay_s[at] for each in _of(results, method, keep) if not each.early[at]]

    charts, few = (
        ("chart, all PMUs", "chart, 10 PMUs"),
        ("chart, 10 PMUs", "learning chart, 10 PMUs", "combined, 10 PMUs"),
    )
    by_days = {method: {name: delays(method, at) for at, name in enumerate(_DAY_NAMES)} for method in (*charts, few[1])}
    by_place = {method: {name: delays(method, keep=keep) for name, keep in _places(bench).items()} for method in few}
    named = {
        method: [(label(branch), label(found[method].named)) for branch, found in results]
        for method in (*charts, few[2])
    }
    return [
        draw_delays(folder / "delay_by_threshold.png", by_days),
        draw_delays(folder / "delay_by_place.png", by_place),
        draw_confusion(folder / "identification.png", [label(line) for line in bench.lines], named),
        _draw_statistics(folder / "statistics.png", bench, SHOWN[0], seed),
        _draw_statistics(folder / "unstable.png", bench, ONLY_LINK, seed),
    ]


def _draw_statistics(path: Path, bench: Bench, ends: tuple[int, int], seed: int) -> str:
    branch = bench.grid.find_branch(*ends)
    sums = bench.sums(bench.simulate(branch, (seed,)))
    with plots.saved_figure(path, 14, 6.5) as figure:
        for axes, (method, (values, branches, pmus)) in zip(
            figure.subplots(2, 4, sharex=True).flat, sums.items(), strict=False
        ):
            time_s = np.arange(len(values)) / RATE_HZ
            axes.plot(time_s, values, color=plots.GREY, linewidth=0.5)
            if branch in branches:
                axes.plot(time_s, values[:, branches.index(branch)], color=plots.RED, linewidth=2)
            axes.axhline(limit(DAYS[-1], pmus), color="black", linestyle="--", linewidth=1)
            axes.axvline(TRIP_S, color="black", linestyle=":", linewidth=1)
            axes.set(yscale="symlog", title=method, ylim=(0, 2 * max(values.max(), limit(DAYS[-1], pmus))))
            plots.plain_ticks(axes.yaxis)
        figure.suptitle(
            f"Each line's CUSUM when {ends[0]}-{ends[1]} opens at 3 s. Thick: that line's. Dashed: the threshold."
        )
        figure.supxlabel("time, s", fontsize=9)
    return path.name
