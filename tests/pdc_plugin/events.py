"""Made-up events, and a way to compare real ones."""

from dataclasses import replace

from detector.events import Candidate, Event, FaultRecord, Shot, utc
from harness.equipment import equipment_grid
from harness.samples import START_S
from pdc_plugin import demo
from pdc_plugin.mapping.circuits import CircuitFinder


def outage(number=0, state="raised", **changes):
    candidates = (Candidate(17, 27, probability=0.98, flow_mw=24.5), Candidate(26, 27, probability=0.02))
    onset_s = START_S + number
    event = Event("line_outage", state, f"line_outage-{number}", utc(onset_s), utc(onset_s + 0.1))
    return replace(event, **{"message": "Line 17-27 opened.", "candidates": candidates} | changes)


def fault(**changes):
    """On 17-27, with one reclosure that failed."""
    record = FaultRecord("AG", 0.04, 0.97, "17-27", 17, 27, "1", 0.602, (0.581, 0.624), 31.47, 52.27, "km")
    return replace(record, **{"current_ka": 7.63, "shots": (Shot(1.12, False),)} | changes)


def equipment(text, told=True, **fields):
    """A candidate of the grid with one of each kind."""
    finder = CircuitFinder(equipment_grid(told), demo.PMU_BUSES)
    return replace(finder.described(finder.typed(text)), **fields)


def notice(number=0, state="raised", type="disturbance", **changes):
    return outage(number, state, type=type, id=f"{type}-{number}", **{"candidates": ()} | changes)


def summary(events):
    return [(each.type, each.state, each.kind, each.message) for each in events]
