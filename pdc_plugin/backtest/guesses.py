"""What a span would hand over if it had been handed something else. A wrong guess costs time, and nothing more."""

import json
from dataclasses import dataclass
from typing import Any

from pdc_plugin.backtest.span import Findings, Handover
from pdc_plugin.backtest.watch import State

_LISTS = "switched", "alarms", "breakers", "identities"
Branch = tuple[Any, ...]


@dataclass(frozen=True)
class Run:
    """Of a span, as much as the others need to know."""

    start: Handover
    end: Handover
    closed: frozenset[tuple[int, int]]  # the lines that it saw close, whether or not it had them open

    @classmethod
    def of(cls, start: Handover, found: Findings) -> "Run":
        closings = (each.branch for each in found.events if each.kind == "closing")
        return cls(start, found.handover, frozenset((each.from_bus, each.to_bus) for each in closings if each))


def key(handover: Handover) -> str:
    """Equal if a span would find the same alarms from either. An alarm's probabilities may differ."""
    gists = {json.dumps(branch): gist for branch, gist in _gists(handover.state).items()}
    return json.dumps([float(handover.time_s), gists], sort_keys=True)


def guess(run: Run, start: Handover) -> Handover:
    """A line that the run left as it found it is taken to be left as `start` has it."""
    before, after = _gists(run.start.state), _gists(run.end.state)
    touched = {each for each in before.keys() | after.keys() if before.get(each) != after.get(each)}
    touched |= {each for each in _gists(start.state) if each[:2] in run.closed}
    state: dict[str, Any] = {**(start.state or {}), **(run.end.state or {})}
    state.pop("reference", None)  # only a stage's first span is handed readings
    for name in _LISTS:
        state[name] = [each for each in _items(run.end.state, name) if _branch(each) in touched]
        state[name] += [each for each in _items(start.state, name) if _branch(each) not in touched]
    return Handover(max(run.end.time_s, start.time_s), state if "version" in state else None)


def _gists(state: State) -> dict[Branch, list[Any]]:
    gists: dict[Branch, list[Any]] = {tuple(each["branch"]): [each["closed"]] for each in _items(state, "switched")}
    for alarm in _items(state, "alarms"):
        gists.setdefault(_branch(alarm), []).append(alarm["event"]["id"])
    for report in _items(state, "breakers"):
        gists.setdefault(tuple(report["branch"]), []).append([report[key] for key in ("closed", "in_doubt", "stage")])
    return gists


def _branch(item: dict[str, Any]) -> Branch:
    """An alarm goes with the first branch of its element."""
    return tuple((item["ends"][0] if "ends" in item else item)["branch"])


def _items(state: State, name: str) -> list[dict[str, Any]]:
    return list(state.get(name, ())) if state else []
