"""The figures and tables of a backtest's report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from detector.events import iso_time, utc
from detector.parameters import SHIPPED
from pdc_plugin.backtest.alarms import Alarm
from pdc_plugin.backtest.quality import seconds_in
from pdc_plugin.backtest.running import Outcome
from pdc_plugin.backtest.scoring import WARM_UP_S, Score
from pdc_plugin.backtest.shares import share_rows, state_rows
from pdc_plugin.backtest.verdicts import SCORED, Verdict
from pdc_plugin.faults import fault_cells
from pdc_plugin.text import counted

HOURS_A_MONTH = 730.5
FEWEST_HOURS_FOR_A_RATE = 7 * 24  # switching follows the working week
Row = dict[str, Any]


@dataclass(frozen=True)
class Figures:
    summary: Row
    outages: list[Row]  # every row of the log
    alarms: list[Row]
    levels: list[Row]
    reasons: list[Row]
    months: list[Row]
    pmus: list[Row]  # worst first
    states: list[Row]  # these two are empty unless it learned as it went
    shares: list[Row]

    @property
    def scored(self) -> list[Row]:
        """One row of the log for each outage in the archive's time."""
        return [row for row in self.outages if row["result"] in SCORED]

    @property
    def left_out(self) -> str:
        """A sentence on the other rows, if there are any."""
        kinds = {"outside": "from times with no data", "repeats": "of an outage that another row has"}
        parts = [f"{counted(self.summary[key], 'row')} {what}" for key, what in kinds.items() if self.summary[key]]
        return f"Not scored: {', and '.join(parts)}." if parts else ""


def figures(
    outcome: Outcome, found: Score, alarms: Sequence[Alarm], pmus: Sequence[str], pages: Mapping[str, str]
) -> Figures:
    """`pages` are the paths of the alarms' own pages, by id."""
    verdicts = [each for each in found.verdicts if each.result in SCORED]
    results = {each.alarm: each.result for each in verdicts if each.alarm}
    results |= {alarm: each.result for each in verdicts for alarm in each.more_alarms}
    misses = Counter(each.reason for each in verdicts if each.result == "missed")
    changes = outcome.changes
    return Figures(
        _summary(outcome, found, alarms, results),
        [_outage(each, pages) for each in found.verdicts],
        [_alarm(each, results.get(each, "unlogged"), pages) for each in alarms],
        [_level(kv, verdicts) for kv in sorted({each.kv for each in verdicts}, key=lambda kv: -(kv or 0))],
        [{"reason": reason, "missed": count} for reason, count in misses.most_common()],
        _months(outcome, alarms, found),
        _pmus(outcome, pmus),
        [] if changes is None else state_rows(verdicts, changes, outcome.quality.data[0][0]),
        [] if changes is None else share_rows(verdicts, changes),
    )


def _summary(outcome: Outcome, found: Score, alarms: Sequence[Alarm], results: Mapping[Alarm, str]) -> Row:
    quality, counts = outcome.quality, Counter(each.result for each in found.verdicts)
    from_s, to_s, data_s = quality.data[0][0], quality.data[-1][1], seconds_in(quality.data)
    seeing_s = sum(max(last_s - first_s - WARM_UP_S, 0) for first_s, last_s in quality.seeing)
    sure = Counter(results.get(each, "unlogged") for each in alarms if each.probability >= SHIPPED.policy.sure)
    return {
        "logged": sum(counts[each] for each in SCORED),
        "named": counts["named"],
        "misnamed": counts["misnamed"],
        "missed": counts["missed"],
        "unlogged": len(found.unlogged),
        "hours": round(data_s / 3600, 4),
        "outside": counts["outside"],
        "repeats": counts["repeat"],
        "alarms": len(alarms),
        "unlogged_a_month": _a_month(len(found.unlogged), data_s / 3600),
        "sure_named": sure["named"],
        "sure_misnamed": sure["misnamed"],
        "sure_unlogged": sure["unlogged"],
        "hours_blind": round((to_s - from_s - seeing_s) / 3600, 4),
        "hours_without_data": round((to_s - from_s - data_s) / 3600, 4),
        "from": iso_time(utc(from_s)),
        "to": iso_time(utc(to_s)),
        "files": outcome.files,
        "passed_over": outcome.problems,
        "frames": quality.frames,
        "frames_detected_on": outcome.detected_frames,
        **({} if outcome.changes is None else {"changes_of_state": len(outcome.changes)}),
    }


def _a_month(count: int, hours: float) -> float | None:
    return round(count * HOURS_A_MONTH / hours, 1) if round(hours) >= FEWEST_HOURS_FOR_A_RATE else None


def _outage(verdict: Verdict, pages: Mapping[str, str]) -> Row:
    alarm = verdict.alarm
    return {
        "time": iso_time(utc(verdict.logged.times_s[0])),
        "line": verdict.label,
        "kv": verdict.kv,
        "result": verdict.result,
        "reason": verdict.reason,
        "detail": verdict.detail,
        "named_line": alarm and alarm.line.label,
        "probability": alarm and round(alarm.probability, 4),
        "alarm": alarm and alarm.id,
        "page": alarm and pages.get(alarm.id),
        "row": verdict.logged.place,
    }


def _alarm(alarm: Alarm, result: str, pages: Mapping[str, str]) -> Row:
    line, first = alarm.line, alarm.reports[0]
    return {
        "time": iso_time(first.event_time),
        "line": line.label,
        "kv": line.kv,
        "area": line.area,
        "probability": round(alarm.probability, 4),
        "flow_mw": line.flow_mw,
        "lost_mw": line.lost_mw,
        "kind": first.kind,
        "cleared": alarm.cleared_s and iso_time(utc(alarm.cleared_s)),
        "result": result,
        "id": alarm.id,
        "page": pages.get(alarm.id),
        **fault_cells(alarm.reports[-1]),
        "open_phases": next((each.open_phases for each in alarm.reports if each.open_phases), None),
    }


def _level(kv: float | None, verdicts: Sequence[Verdict]) -> Row:
    own = [each for each in verdicts if each.kv == kv]
    counts = Counter(each.result for each in own)
    results: Row = {name: counts[name] for name in SCORED}
    return {"kv": kv, "logged": len(own), **results, "share_named": counts["named"] / len(own)}


def _months(outcome: Outcome, alarms: Sequence[Alarm], found: Score) -> list[Row]:
    first, last = (utc(each) for each in (outcome.quality.data[0][0], outcome.quality.data[-1][1]))
    starts = [
        first.replace(at // 12, at % 12 + 1, 1, 0, 0, 0, 0)
        for at in range(12 * first.year + first.month - 1, 12 * last.year + last.month + 1)
    ]
    raised, unlogged = (
        Counter(f"{each.reports[0].event_time:%Y-%m}" for each in some) for some in (alarms, found.unlogged)
    )
    hours = {
        f"{a:%Y-%m}": seconds_in(outcome.quality.data, a.timestamp(), b.timestamp()) / 3600 for a, b in pairwise(starts)
    }
    return [
        {"month": month, "hours": round(each, 2), "alarms": raised[month], "unlogged": unlogged[month]}
        for month, each in hours.items()
        if each or raised[month]
    ]


def _pmus(outcome: Outcome, names: Sequence[str]) -> list[Row]:
    counts = zip(names, outcome.quality.unusable, strict=True)
    rows = [(unusable / outcome.quality.frames, outcome.jumps[name], name) for name, unusable in counts]
    rows.sort(key=lambda row: (-row[0], -row[1]))
    return [{"pmu": name, "share_unusable": round(share, 6), "jumps": jumps} for share, jumps, name in rows]
