"""Runs `analyze` on the recordings, through each site and at each rate, and scores what it says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.fault_scores import Verdict, fault_table, judge_fault
from benchmarks.waveforms.day import NOMINAL_KV
from benchmarks.waveforms.storage import EPOCH_S, RATES_HZ, SITES, Truth, read_truth, recording_of
from detector import Event
from pdc_plugin.analysis.run import analyze
from pdc_plugin.recordings import Recording
from pdc_plugin.site import load_site
from pdc_plugin.site.model import SiteModel, load_model
from pdc_plugin.study import scoring
from pdc_plugin.study.outcomes import SURE, DayOutcome
from pdc_plugin.study.tables import Table
from pdc_plugin.system.parallel import in_parallel


@dataclass(frozen=True)
class Result:
    path: Path
    truth: Truth
    outcome: DayOutcome
    verdict: Verdict
    said: list[str]


def report(folder: Path, list_each: bool) -> None:
    if not (days := sorted(folder.glob("day*"))):
        raise SystemExit(f"{folder} has no days: make them with `python -m benchmarks.waveforms make`")
    results = {
        f"{fleet}, {rate_hz} frames/s": list(_results(days, site, rate_hz))
        for rate_hz in RATES_HZ
        for fleet, site in SITES.items()
    }
    groups = {}
    for label, some in results.items():
        groups[label] = [each.verdict for each in some]
        groups[f"{label}: both ends measured"] = [each.verdict for each in some if each.truth.fault.two_ended]
        groups[f"{label}: the rest"] = [each.verdict for each in some if not each.truth.fault.two_ended]
    rows = [{"": label, **_naming([each.outcome for each in some])} for label, some in results.items()]
    lines = Table("lines", "Lines", list(rows[0]), [list(row.values()) for row in rows])
    print(*(f"{table.title}\n\n{table.markdown()}" for table in (lines, fault_table(groups))), sep="\n\n")
    for label, some in results.items() if list_each else ():
        for each in some:
            print(f"\n{each.path}, {label}: {each.truth}", each.verdict, *each.said, sep="\n  ")


def _results(days: Sequence[Path], site: str, rate_hz: int) -> Iterator[Result]:
    for day in days:
        model = load_model(load_site(day / site))
        yield from in_parallel(partial(_result, model, rate_hz), sorted(day.glob("*.json")))


def _result(model: SiteModel, rate_hz: int, path: Path) -> Result:
    truth, events = read_truth(path), list[Event]()
    analyze(model, [Recording(recording_of(path, rate_hz))], events.extend)
    fault, opened_s = truth.fault, EPOCH_S + np.array(truth.opened_s)
    line = fault.from_bus, fault.to_bus, float(opened_s.min()), float(opened_s.max())
    outage = scoring.Outage(*line, kv=NOMINAL_KV, flow_mw=truth.flow_mw, metered=truth.metered)
    (outcome,) = scoring.score(events, scoring.Truth(fault.phases, EPOCH_S + truth.onset_s, [outage]))
    said = [f"{e.frame_time.timestamp() - EPOCH_S:.2f} s: {e.type} {e.state}. {e.message}" for e in events]
    return Result(path, truth, outcome, judge_fault(events, fault), said)


def _naming(outcomes: Sequence[DayOutcome]) -> dict[str, int]:
    first = [each for each in outcomes if each.rank == 1]
    return {
        "faults": len(outcomes),
        "alarmed": sum(bool(each.named) for each in outcomes),
        "named first": len(first),
        "sure and right": sum(each.probability >= SURE for each in first),
        "sure and wrong": sum(each.sure_wrong for each in outcomes),
        "false outages": sum(each.false_alarms for each in outcomes),
    }
