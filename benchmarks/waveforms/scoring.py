"""Runs `analyze` on the recordings, through each site and at each rate, and scores what it says."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.blind_scores import naming, placing, print_tables, side_by_side
from benchmarks.waveforms.day import NOMINAL_KV
from benchmarks.waveforms.storage import EPOCH_S, RATES_HZ, SITES, read_truth, recording_of
from detector import Event
from pdc_plugin.analysis.run import analyze
from pdc_plugin.recordings import Recording
from pdc_plugin.site import load_site
from pdc_plugin.site.model import SiteModel, load_model
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import Outage, Truth, score
from pdc_plugin.system.parallel import in_parallel

TWO_ENDED, THE_REST = "Faults on lines with both ends measured", "The other faults"


def report(folder: Path, list_each: bool) -> None:
    if not (days := sorted(folder.glob("day*"))):
        raise SystemExit(f"{folder} has no days: make them with `python -m benchmarks.waveforms make`")
    columns = {
        f"{fleet}, {rate_hz} frames/s": list(_outcomes(days, site, rate_hz, list_each))
        for rate_hz in RATES_HZ
        for fleet, site in SITES.items()
    }
    print_tables(side_by_side("Lines", naming, columns), side_by_side("All faults", placing, columns))
    for kind in (TWO_ENDED, THE_REST):
        some = {label: [each for each in outcomes if each.kind == kind] for label, outcomes in columns.items()}
        print_tables(side_by_side(kind, placing, some))


def _outcomes(days: Sequence[Path], site: str, rate_hz: int, list_each: bool) -> Iterator[DayOutcome]:
    for day in days:
        model, paths = load_model(load_site(day / site)), sorted(day.glob("*.json"))
        for path, events in zip(paths, in_parallel(partial(_events, model, rate_hz), paths), strict=True):
            if list_each:
                _print_events(f"{recording_of(path, rate_hz)}, {site}: {read_truth(path)}", events)
            yield from score(events, _as_scored(path))


def _events(model: SiteModel, rate_hz: int, path: Path) -> list[Event]:
    events: list[Event] = []
    analyze(model, [Recording(recording_of(path, rate_hz))], events.extend)
    return events


def _as_scored(path: Path) -> Truth:
    truth = read_truth(path)
    fault, opened_s = truth.fault, EPOCH_S + np.array(truth.opened_s)
    line = fault.from_bus, fault.to_bus, float(opened_s.min()), float(opened_s.max())
    outage = Outage(*line, kv=NOMINAL_KV, flow_mw=truth.flow_mw, metered=truth.metered)
    kind = TWO_ENDED if truth.two_ended else THE_REST
    return Truth(kind, EPOCH_S + truth.onset_s, [outage], fault=fault.as_scored())


def _print_events(heading: str, events: Sequence[Event]) -> None:
    print(heading)
    for event in events:
        print(f"  {event.frame_time.timestamp() - EPOCH_S:.2f} s: {event.type} {event.state}. {event.message}")
    print(f"  {next((event.fault for event in reversed(events) if event.fault), 'No fault record.')}\n")
