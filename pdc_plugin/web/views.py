"""What the page is sent: the monitor's state, a few times a second."""

import math
from collections import deque
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from detector import Candidate, Event
from pdc_plugin.journal.history import MAX_UNACKNOWLEDGED
from pdc_plugin.journal.story import Story, continued
from pdc_plugin.pipeline.status import MonitorStatus
from pdc_plugin.plotting.outages import branches_in, cut_off
from pdc_plugin.plotting.traces import Traces, curves, listed
from pdc_plugin.site.model import SiteModel

WINDOW_S = 20.0
POINTS = 400  # on a curve
DIGITS = 3
LISTED = 40  # events in `/api/state`
LISTED_PROBLEMS = 40
OF_A_LINE = "open_in_field", "closed_in_field", "breaker_status"  # kinds of problem, the most urgent first
_LISTED_OTHERWISE = "alarms", "cleared_while_open", "problems", "shelves"  # keys of the status


class Board:
    """Gathers from the detecting thread, and is read from the server's."""

    def __init__(self) -> None:
        self.traces = Traces(WINDOW_S)
        self._reports = deque[Event](maxlen=10 * LISTED)
        self._alarm_reports = deque[Event](maxlen=10 * LISTED)  # which no flood of notices pushes out

    def add_events(self, events: list[Event]) -> None:
        self._reports.extend(events)
        self._alarm_reports.extend(each for each in events if each.type == "line_outage")

    def view(self, model: SiteModel, status: MonitorStatus, stories: Mapping[str, Story]) -> dict[str, Any]:
        """`stories` are the history's entries of what is to be listed. They may be late, or missing."""
        reports = (*status.detector.alarms, *self._reports.copy())
        focus = max((each for each in reports if each.measured), key=lambda each: each.event_time, default=None)
        values = {key: value for key, value in status.to_json().items() if key not in _LISTED_OTHERWISE}
        still_open = {each.id for each in status.detector.cleared_while_open}
        entries = [continued(stories.get(each.id), each) for each in open_events(status)]
        listed_ids = {each.id for each in entries}
        ended = [each for each in self._ended_unacknowledged(stories) if each.id not in listed_ids]
        found_closed = [each.candidates[0] for each in status.problems if each.kind == "closed_in_field"]
        found_open = [each for each in status.problems if each.kind == "open_in_field"]
        open_lines = (*status.detector.alarms, *status.detector.cleared_while_open, *found_open)
        return values | {
            "open": [each.to_json() | {"cleared_while_open": each.id in still_open} for each in entries],
            "ended_unacknowledged": [each.to_json() for each in ended[:MAX_UNACKNOWLEDGED]],
            "in_service": [
                *status.closed_since_model,
                *(each.label for line in found_closed for each in line.branches),
            ],
            "cut_off": _cut_off(model, tuple(each.candidates[0] for each in open_lines if not each.open_phases)),
            "perhaps_more_ended": len(ended) >= MAX_UNACKNOWLEDGED,
            "curves": self._curves(model, focus),
        }

    def _ended_unacknowledged(self, stories: Mapping[str, Story]) -> list[Story]:
        """Newest first. This run's reports go before the history, which lags them or cannot be written."""
        latest = {each.id: each for each in self._alarm_reports.copy()}
        recalled = [story for story in stories.values() if story.id not in latest]
        unseen = [each for each in latest.values() if each.state == "cleared" and not each.acknowledged_by]
        recent = [continued(stories.get(each.id), each) for each in unseen]
        ended = [story for story in (*recalled, *recent) if story.ended_unacknowledged]
        return sorted(ended, key=lambda story: story.began, reverse=True)

    def state(self, model: SiteModel, status: MonitorStatus) -> dict[str, Any]:
        """For other programs, which had this before there was a history."""
        latest = {event.id: event for event in (*status.detector.alarms, *self._reports.copy())}
        explained = {event.explains for event in latest.values()}
        events = [each for each in latest.values() if each.id not in explained and each.kind != "warming_up"]
        events.sort(
            key=lambda each: (each.state != "cleared" and each.type == "line_outage", each.event_time), reverse=True
        )
        focus = max((each for each in events if each.measured), key=lambda each: each.event_time, default=None)
        values = status.to_json()
        del values["alarms"], values["problems"]
        return values | {"events": [_event(each) for each in events[:LISTED]], "curves": self._curves(model, focus)}

    def _curves(self, model: SiteModel, focus: Event | None) -> dict[str, Any] | None:
        names, frames = [entry.sensor.name for entry in model.mapping.voltages], self.traces.frames()
        if not frames or len(frames[-1][1]) != len(names):
            return None
        drawn = curves(frames, names, focus.pmus if focus else (), 6)
        starts = np.arange(0, len(frames), math.ceil(len(frames) / POINTS))
        ratios = {
            name: np.maximum.reduceat(values / limits, starts) for name, (values, limits) in drawn.statistics.items()
        }
        return {
            "time_s": drawn.time_s[starts].round(3).tolist(),
            "names": drawn.names,
            "angles": listed(drawn.angle_deg[starts].T, DIGITS),
            "ratios": {name: listed(values.clip(0.01, 1e6), DIGITS) for name, values in ratios.items()},
        }


def open_events(status: MonitorStatus) -> list[Event]:
    """The most urgent first. No number of notices pushes an open line out."""
    alarms = sorted(
        status.detector.alarms,
        key=lambda each: (not each.shelved, not each.acknowledged_by, each.event_time),
        reverse=True,
    )
    cleared = sorted(status.detector.cleared_while_open, key=lambda each: each.event_time, reverse=True)
    of_lines = [each for kind in OF_A_LINE for each in status.problems if each.kind == kind]
    others = [each for each in status.problems if each.kind not in (*OF_A_LINE, "warming_up") and not each.shelved]
    return [*alarms, *cleared, *of_lines, *status.detector.shelves, *others[:LISTED_PROBLEMS]]


@lru_cache(1)
def _cut_off(model: SiteModel, named: tuple[Candidate, ...]) -> list[int]:
    """The numbers of the buses that have no supply while these are open."""
    opened = [branch for each in named for branch, is_open in branches_in(model.finder, each).items() if is_open]
    return list(model.grid.buses.number[cut_off(model.grid, opened)].tolist())


def _event(event: Event) -> dict[str, Any]:
    values = event.to_json()
    for plain, candidate in zip(values["candidates"], event.candidates, strict=True):
        plain["label"] = candidate.label
    return values
