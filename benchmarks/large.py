"""The default method from bytes to events, on grids of 39 to 70,000 buses. Each is measured in a process of its own."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.released import CHECKOUT, COMMIT, last_line, released
from benchmarks.streams import AT_ONCE, PLAIN, TRIPS_S, Setup, prepare
from benchmarks.table import Row
from benchmarks.timed import RATE_HZ

REFERENCE = Setup("case2383wp", 1000)
# PMUs on about three buses in ten.
_PMUS = {"case39": 10, "case300": 90, "case1354pegase": 400, "case2383wp": 1000, "case6470rte": 1940}
_PMUS |= {"case_ACTIVSg10k": 3000, "case13659pegase": 4100, "case_ACTIVSg25k": 7500, "case_ACTIVSg70k": 21000}
EVERYWHERE = [Setup(*each) for each in _PMUS.items()]
IN_ONE_AREA = [Setup(f"case_ACTIVSg{size}", 300, True) for size in ("2000", "10k", "25k", "70k")]
LIVE = IN_ONE_AREA[-1], EVERYWHERE[5]
ROUNDS = 5  # of the runs that are compared. They take turns, and each frame's best time counts
PLOT = Path("docs/images/scaling.png")


def rows(folder: Path) -> Iterator[Row]:
    def run(setup: Setup, cores: int = 2, site: str = AT_ONCE, tree: Path = CHECKOUT, *flags: str) -> dict:
        site_file = prepare(setup, folder) / site
        return json.loads(last_line(tree, CHECKOUT / "benchmarks/timed.py", site_file, cores, *flags))

    turns = [
        (REFERENCE, 2, PLAIN, released(folder)),
        (REFERENCE, 2),
        *((each, 1) for each in (REFERENCE, *IN_ONE_AREA)),
    ]
    rounds = [[run(*each) for each in turns] for _ in range(ROUNDS)]
    first, reference, one_core, *areas = map(_best, zip(*rounds, strict=True))
    yield _ratio("A frame, 70,000 buses, 300 PMUs in one area, one core", "mean_s", areas[-1], one_core, 2)
    yield _ratio("Its decisions", "decision_s", areas[-1], one_core, 2)
    yield _start("Its start-up", areas[-1], 15, 1500)
    yield _ratio("A frame of the reference: 2383 buses, 1000 PMUs", "mean_s", reference, first, 1.25, f"{COMMIT}'s")
    yield _ratio("Its median frame", "median_s", reference, first, None, f"{COMMIT}'s")
    yield _ratio("Its decisions", "decision_s", reference, first, 1.5, f"{COMMIT}'s")
    yield _start("Its start-up", reference, 10, 500)
    speed, late_s = 1 / (RATE_HZ * reference["mean_s"]), reference["p99_s"]
    target, met = "4 times real time; 99th percentile under 33 ms", speed >= 4 and late_s < 1 / RATE_HZ
    yield Row("Its pace", target, f"{speed:.1f} times; {late_s * 1e3:.1f} ms", met)

    everywhere = [reference if each == REFERENCE else _best([run(each), run(each)]) for each in EVERYWHERE]
    yield _ratio("A frame, 70,000 buses, 21,000 PMUs, two cores", "mean_s", everywhere[-1], reference, 15)
    for each in everywhere + areas:
        times = ", ".join(f"{name} {each[f'{name}_s'] * 1e3:.1f}" for name in ("mean", "median", "p99", "decision"))
        measured = f"ms: {times}; {each['peak_mb']:.0f} MB; starts in {each['start_s']:.1f} s"
        work = f"{each['buses']:,} buses, {each['modelled_buses']:,} solved, {each['pmus']:,} PMUs"
        yield Row(work, "", f"{measured}; {each['alarms']} alarms for {len(TRIPS_S)} trips", None)
    for each in LIVE:
        at_once, paced = (_live(run(each, 2, site, CHECKOUT, "--live")) for site in (AT_ONCE, PLAIN))
        yield Row(f"In real time, {each}", "", f"{paced}. Deciding at once: {at_once}", None)
    _plot(everywhere, areas)


def _best(runs: Sequence[dict]) -> dict:
    """The same frames do the same work in every run, so what a frame takes over its best is the machine's noise."""
    frames_s, alarms = np.min([each["frames_s"] for each in runs], axis=0), runs[0]["alarm_frames"]
    return runs[0] | {
        "start_s": min(each["start_s"] for each in runs),
        "peak_mb": max(each["peak_mb"] for each in runs),
        "mean_s": frames_s[2:].mean(),
        "median_s": np.median(frames_s[2:]),
        "p99_s": np.quantile(frames_s[2:], 0.99),
        "decision_s": np.median(frames_s[alarms]),
        "alarms": len(alarms),
    }


def _live(found: dict) -> str:
    frames_ms, delay_ms = 1e3 * np.array(found["frames_s"][2:]), 1e3 * np.median(found["delays_s"])
    late = (frames_ms > 1e3 / RATE_HZ).sum()
    return f"{late} frames outlast their period, the slowest {frames_ms.max():.0f} ms; alarms after {delay_ms:.0f} ms"


def _ratio(work: str, key: str, own: dict, other: dict, most: float | None, whose: str = "the reference's") -> Row:
    ratio = own[key] / other[key]
    measured = f"{ratio:.2f} times ({own[key] * 1e3:.1f} ms against {other[key] * 1e3:.1f} ms)"
    return Row(work, f"{most:g} times {whose}" if most else "", measured, most and ratio <= most)


def _start(work: str, found: dict, most_s: float, most_mb: float) -> Row:
    measured, met = (
        f"{found['start_s']:.1f} s; {found['peak_mb']:.0f} MB",
        found["start_s"] < most_s and found["peak_mb"] < most_mb,
    )
    return Row(work, f"under {most_s:g} s; under {most_mb:g} MB", measured, met)


def _plot(everywhere: list[dict], areas: list[dict]) -> None:
    from pdc_plugin.plotting import plots

    with plots.saved_figure(PLOT, 8, 3.2) as figure:
        times, memory = figure.subplots(1, 2)
        for found, label in ((everywhere, "PMUs on 3 buses in 10"), (areas, "300 PMUs in one area")):
            buses, mean_s, peak_mb = np.array([[each["buses"], each["mean_s"], each["peak_mb"]] for each in found]).T
            times.loglog(buses, 1e3 * mean_s, "o-", label=label)
            memory.plot(buses, peak_mb, "o-")
        times.axhline(1e3 / RATE_HZ, color="black", linestyle=":", label="one frame at 30 frames/s")
        times.set(xlabel="buses in the model", ylabel="ms a frame, bytes to events")
        plots.plain_ticks(times.xaxis)
        plots.plain_ticks(times.yaxis)
        times.legend(frameon=False, loc="lower right")
        memory.set(xlabel="buses in the model", ylabel="peak memory, MB", ylim=(0, None))
        memory.locator_params(axis="x", nbins=4)
        plots.plain_ticks(memory.xaxis)
