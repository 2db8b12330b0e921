"""How the share of outages named moved as a backtest learned."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from detector.events import iso_time, utc
from pdc_plugin.backtest.online import Change
from pdc_plugin.backtest.verdicts import SCORED, Verdict

MOVING_SHARE = 0.25  # of all the outages, over which the moving share is taken
FEWEST_MOVING = 10
BAND_SIGMAS = 1.645  # within which nine values in ten lie


def share_rows(verdicts: Sequence[Verdict], changes: Sequence[Change]) -> list[dict[str, Any]]:
    """One for each scored outage, in order of time, with the share named of it and those just before it."""
    verdicts = sorted(verdicts, key=_time_s)
    named = [0, *accumulate(each.result == "named" for each in verdicts)]
    moving = max(round(MOVING_SHARE * len(verdicts)), FEWEST_MOVING)
    rows = []
    for count, verdict in enumerate(verdicts, 1):
        last = min(count, moving)
        rows.append(
            {
                "time": iso_time(utc(_time_s(verdict))),
                "line": verdict.label,
                "result": verdict.result,
                "state": _state(verdict, changes),
                "outages": last,
                **_share(named[count] - named[count - last], last),
                "share_so_far": round(named[count] / count, 4),
            }
        )
    return rows


def state_rows(verdicts: Sequence[Verdict], changes: Sequence[Change], first_s: float) -> list[dict[str, Any]]:
    """One for each state, with the outages that were judged with it. State 0 has learned nothing."""
    counts = Counter((_state(each, changes), each.result) for each in verdicts)
    rows = []
    for state, change in enumerate([Change(first_s, 0.0, 0, ()), *changes]):
        results: dict[str, int] = {name: counts[state, name] for name in SCORED}
        rows.append(
            {
                "state": state,
                "from": iso_time(utc(change.from_s)),
                "learned_until": iso_time(utc(change.until_s)) if state else None,
                "events": change.events,
                "logged": sum(results.values()),
                **results,
                **_share(results["named"], sum(results.values())),
                "findings": list(change.findings),
            }
        )
    return rows


def _time_s(verdict: Verdict) -> float:
    return verdict.alarm.onset_s[1] if verdict.alarm else verdict.logged.times_s[0]


def _state(verdict: Verdict, changes: Sequence[Change]) -> int:
    return bisect_right(changes, _time_s(verdict), key=lambda each: each.from_s)


def _share(named: int, count: int) -> dict[str, float | None]:
    """With Wilson's interval."""
    if not count:
        return dict.fromkeys(("share_named", "share_low", "share_high"))
    weight = count + BAND_SIGMAS**2
    middle = (named + BAND_SIGMAS**2 / 2) / weight
    half = BAND_SIGMAS * math.sqrt(named * (count - named) / count + BAND_SIGMAS**2 / 4) / weight
    return {
        "share_named": round(named / count, 4),
        "share_low": round(max(middle - half, 0.0), 4),
        "share_high": round(middle + half, 4),
    }
