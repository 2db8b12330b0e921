"""Each logged outage against the alarms: named, misnamed or missed, and why."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from detector import Event, ModelError
from detector.parameters import SHIPPED
from detector.planning.coverage import Survey
from pdc_plugin.backtest.alarms import Alarm, routes
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.quality import Interval, Quality, seconds_in
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.verdicts import Verdict, resolved
from pdc_plugin.candidates import buses_of
from pdc_plugin.site.model import SiteModel
from pdc_plugin.times.zones import WIDEST_OFFSET_S

BEFORE, AFTER, IN_GAP = "before the data", "after the data", "in a gap of the data"
WARMING_UP, UNSEEN, TOO_FEW = "warming up", "these PMUs cannot see the line", "too few PMUs"
NOT_NAMED, NO_STEP = "seen, but not taken for an outage", "no step was seen"
WARM_UP_S = SHIPPED.watching.warm_up_s + SHIPPED.watching.gap_s
HALF_HOUR_S = 1800
NEIGHBOURS = 4  # of one line's outages, those this near in order of time may be the one that a row repeats


@dataclass(frozen=True)
class Score:
    verdicts: list[Verdict]  # one for each row of the log, in order of time
    unlogged: list[Alarm]
    shift_s: int = 0  # by which the log's times seem to be off, as with a wrong zone


def score(
    setup: Setup,
    logged: Sequence[Logged],
    alarms: list[Alarm],
    others: Sequence[Event],
    quality: Quality,
    slack_s: float,
) -> Score:
    """Right names are paired first, and nearest first. An alarm goes with one outage, however many rows that has."""
    verdicts = [_verdict(setup, each, quality, slack_s) for each in sorted(logged, key=lambda each: each.times_s)]
    pairs = [(each, alarm) for each, near in zip(verdicts, _near(verdicts, alarms), strict=True) for alarm in near]
    pairs.sort(key=lambda pair: pair[0].distance_s(pair[1]))
    taken = _pair_right_names(pairs)
    _fold_repeats(verdicts, quality, slack_s)
    outages = {row: each for each in verdicts for row in each.repeats}
    for verdict, alarm in pairs:
        if verdict.result == "named" and alarm not in taken and verdict.has_more_in(alarm):
            verdict.more_alarms.append(alarm)
            taken.add(alarm)
    for row, alarm in pairs:
        verdict = outages.get(row, row)
        if verdict.result == "missed" and verdict.named and alarm not in taken:
            verdict.result = "misnamed"
            verdict.alarm = alarm
            taken.add(alarm)
    disturbances = sorted((each for each in others if each.type == "disturbance"), key=lambda each: each.event_time)
    for verdict in verdicts:
        if verdict.result == "missed":
            _explain(setup, verdict, disturbances, quality)
    unlogged = [each for each in alarms if each not in taken]
    return Score(verdicts, unlogged, _shift_s(verdicts, unlogged, slack_s))


def _verdict(setup: Setup, logged: Logged, quality: Quality, slack_s: float) -> Verdict:
    """A log may cover years more than the archive. No model is loaded for rows that no zone would bring into it."""
    time_s = logged.times_s[0]
    if quality.data[0][0] - WIDEST_OFFSET_S <= time_s <= quality.data[-1][1] + WIDEST_OFFSET_S:
        return resolved(setup.model_at(time_s), logged, slack_s)
    return Verdict(logged, [], logged.line, result="outside", reason=_where(logged, quality))


def _pair_right_names(pairs: Sequence[tuple[Verdict, Alarm]]) -> set[Alarm]:
    """Returns the alarms that found a row. One names each of its branches, and their parallels, that is logged."""
    named = defaultdict[Alarm, dict[object, Verdict]](dict)
    for again in (False, True):
        for verdict, alarm in pairs:
            if verdict.result != "missed" or not verdict.is_of(alarm.line) or (alarm in named and not again):
                continue
            if earlier := named[alarm].get(verdict.line):
                earlier.take_repeat(verdict)
            else:
                verdict.result = "named"
                verdict.alarm = alarm
                named[alarm][verdict.line] = verdict
    return set(named)


def _fold_repeats(verdicts: Sequence[Verdict], quality: Quality, slack_s: float) -> None:
    """Of an outage's rows, the one that is scored is one with an alarm, or else one with data."""

    def time_s(verdict: Verdict) -> float:
        return verdict.logged.times_s[0]

    outages = defaultdict[object, list[Verdict]](list)  # of each line, in order of time
    rows = [each for each in verdicts if each.result in ("named", "missed")]
    for row in sorted(rows, key=lambda each: (each.alarm is None, not _has_data(each.logged, quality))):
        known = outages[row.line]
        at = bisect_left(known, time_s(row), key=time_s)
        same = [each for each in known[max(at - NEIGHBOURS, 0) : at + NEIGHBOURS] if each.is_repeated_by(row, slack_s)]
        if same and row.alarm is None:
            min(same, key=row.apart_s).take_repeat(row)
        else:
            known.insert(at, row)


def _near(verdicts: Sequence[Verdict], alarms: Sequence[Alarm]) -> list[list[Alarm]]:
    seen = sorted((each for each in alarms if each.onset_s[0] == each.onset_s[1]), key=lambda each: each.onset_s)
    in_gaps, onsets_s = (
        [each for each in alarms if each.onset_s[0] != each.onset_s[1]],
        [each.onset_s[0] for each in seen],
    )
    return [
        [
            alarm
            for from_s, to_s in verdict.windows
            for alarm in (*seen[bisect_left(onsets_s, from_s) : bisect_right(onsets_s, to_s)], *in_gaps)
            if alarm.onset_s[0] <= to_s and alarm.onset_s[1] >= from_s
        ]
        for verdict in verdicts
    ]


def _explain(setup: Setup, verdict: Verdict, disturbances: Sequence[Event], quality: Quality) -> None:
    """Why it has no alarm. It is no miss if there was nothing to see it in."""
    logged = verdict.logged
    at = max(range(len(verdict.windows)), key=lambda each: seconds_in(quality.data, *verdict.windows[each]))
    from_s, to_s = verdict.windows[at]
    first = bisect_left(disturbances, from_s, key=lambda each: each.event_time.timestamp())
    steps = [
        each for each in disturbances[first : first + 100] if each.event_time.timestamp() <= to_s and each.measured
    ]
    suspecting = [each for each in steps if any(map(verdict.is_of, each.candidates))]
    if suspecting:
        verdict.reason, verdict.detail = NOT_NAMED, suspecting[0].message
    elif not _has_data(logged, quality):
        verdict.result, verdict.reason, verdict.detail = "outside", _where(logged, quality), ""
    elif verdict.named:
        own = _own_intervals(logged)[at]
        verdict.reason, verdict.detail = _why_missed(setup, verdict, own, (from_s, to_s), steps, quality)


def _own_intervals(logged: Logged) -> list[Interval]:
    """The second or the minute that it names."""
    return [(each, each + (60 if logged.to_the_minute else 1)) for each in logged.times_s]


def _has_data(logged: Logged, quality: Quality) -> bool:
    """For half of its own second or minute. An archive that is shorter than that needs half of itself there."""
    whole_s = quality.data[-1][1] - quality.data[0][0]
    return any(
        seconds_in(quality.data, from_s, to_s) >= min(to_s - from_s, whole_s) / 2
        for from_s, to_s in _own_intervals(logged)
    )


def _where(logged: Logged, quality: Quality) -> str:
    from_s, to_s = _own_intervals(logged)[0]
    return BEFORE if from_s < quality.data[0][0] else AFTER if to_s > quality.data[-1][1] else IN_GAP


def _why_missed(
    setup: Setup, verdict: Verdict, own: Interval, window: Interval, steps: Sequence[Event], quality: Quality
) -> tuple[str, str]:
    """The log's time is inexact, so its own second or minute is looked at first, and then the window around it."""
    if _too_few(quality, own, share=0.5):
        return TOO_FEW, ""
    if _warming_up(quality, own):
        return WARMING_UP, ""
    if verdict.named and routes(verdict.named) <= _unseen(setup.model_at(own[0])):
        return UNSEEN, ""
    if steps:
        return NOT_NAMED, steps[0].message
    if _warming_up(quality, window):
        return WARMING_UP, "if the log is some seconds off"
    if _too_few(quality, window, share=0.99):
        return TOO_FEW, "if the log is some seconds off"
    if seconds_in(quality.data, *window) < 0.99 * (window[1] - window[0]):
        return NO_STEP, "the data stop close to it, and the log's time may be off"
    return NO_STEP, "the line may have carried little, or the log's time may be off"


def _too_few(quality: Quality, during: Interval, share: float) -> bool:
    return seconds_in(quality.seeing, *during) < share * seconds_in(quality.data, *during)


def _warming_up(quality: Quality, during: Interval) -> bool:
    return any(during[0] - WARM_UP_S <= start_s <= during[1] for start_s, _ in quality.seeing)


@lru_cache(1)
def _unseen(model: SiteModel) -> set[frozenset[int]]:
    """The routes on which no branch would be seen to open."""
    buses, currents = (
        [each.sensor.bus for each in model.mapping.voltages],
        [each.sensor for each in model.mapping.currents],
    )
    try:
        survey = Survey(model.grid, buses, currents)
    except ModelError:  # too large to work out
        return set()
    undetected = set(survey.undetected())
    closed = np.flatnonzero(model.grid.branches.in_service).tolist()
    by_branch = {branch: frozenset(buses_of(model.grid.branch_name(branch))) for branch in closed}
    return set(by_branch.values()) - {route for branch, route in by_branch.items() if branch not in undetected}


def _shift_s(verdicts: Sequence[Verdict], unlogged: Sequence[Alarm], slack_s: float) -> int:
    """A whole number of half hours that would pair more of the log than is paired now, if there is one."""
    shifts = Counter[int]()
    for verdict in (each for each in verdicts if each.named and each.result != "repeat"):
        apart = [each.onset_s[0] - verdict.logged.times_s[0] for each in unlogged if verdict.is_of(each.line)]
        near = {round(each / HALF_HOUR_S) * HALF_HOUR_S: each for each in apart if abs(each) <= WIDEST_OFFSET_S}
        shifts.update(shift for shift, each in near.items() if shift and abs(each - shift) <= 60 + slack_s)
    named = sum(each.result == "named" for each in verdicts)
    return next((shift for shift, count in shifts.most_common(1) if count > named), 0)
