"""A row of the log as a line and a time, and whether two rows are of one outage."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from detector import Candidate
from pdc_plugin.backtest.alarms import Alarm, routes
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.quality import Interval
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.site.model import SiteModel
from pdc_plugin.text import name_key

NOT_IN_MODEL = "the line is not in the model"
ENDS_APART_S = 300.0  # operators open a line's two ends within minutes, and each substation has its own clock

Result = Literal["named", "misnamed", "missed", "outside", "repeat"]
SCORED: tuple[Result, ...] = ("named", "misnamed", "missed")


@dataclass(eq=False)
class Verdict:
    logged: Logged
    windows: list[Interval]  # in one of which it opened
    label: str
    line: object = None  # equal for rows of one circuit
    named: Candidate | None = None  # None if the model lacks it
    result: Result = "missed"
    alarm: Alarm | None = None
    reason: str = ""
    detail: str = ""
    repeats: list["Verdict"] = field(default_factory=list)  # the other rows of this outage
    more_alarms: list[Alarm] = field(default_factory=list)  # of its other branches

    @property
    def kv(self) -> float | None:
        return self.named.kv if self.named else None

    def is_of(self, line: Candidate) -> bool:
        """They share a branch, or the row's terminals are the line's. Neighbouring buses are not the same bus."""
        if self.named is None:
            return False
        if self.named.equipment == line.equipment == "bus":
            return self.named.terminals == line.terminals
        return bool(routes(self.named) & routes(line)) or set(self.named.terminals) <= set(line.terminals)

    def has_more_in(self, alarm: Alarm) -> bool:
        """Whether that alarm is of a branch of it that none of its alarms has."""
        others = [self.alarm, *self.more_alarms] if self.alarm else []
        known = set().union(*(routes(each.line) for each in others))
        return self.named is not None and bool(routes(self.named) & routes(alarm.line) - known)

    def distance_s(self, alarm: Alarm) -> float:
        return min(max(alarm.onset_s[0] - each, each - alarm.onset_s[1], 0.0) for each in self.logged.times_s)

    def apart_s(self, other: "Verdict") -> float:
        return min(abs(own - each) for own in self.logged.times_s for each in other.logged.times_s)

    def is_repeated_by(self, row: "Verdict", slack_s: float) -> bool:
        """The other end's row may be minutes away. It is worded another way, or comes while the alarm stands."""
        came_back_s = self.alarm and self.alarm.cleared_s
        if row.line != self.line or (came_back_s and came_back_s < row.logged.times_s[0] - slack_s):
            return False
        near_s = slack_s + (60 if self.logged.to_the_minute or row.logged.to_the_minute else 0)
        still_open = self.alarm is not None and row.logged.times_s > self.logged.times_s
        if still_open or all(_words(row.logged) != _words(each.logged) for each in (self, *self.repeats)):
            near_s = max(near_s, ENDS_APART_S)
        return self.apart_s(row) <= near_s

    def take_repeat(self, row: "Verdict") -> None:
        self.repeats.append(row)
        row.result = "repeat"
        row.reason = f"the same outage as {self.logged.place}"
        row.detail = ""


def windows_of(logged: Logged, slack_s: float) -> list[Interval]:
    """A time to the minute may have been cut short or rounded."""
    before_s, after_s = (max(slack_s, 30), 60 + slack_s) if logged.to_the_minute else (slack_s, slack_s)
    return [(each - before_s, each + after_s) for each in logged.times_s]


def resolved(model: SiteModel, logged: Logged, slack_s: float) -> Verdict:
    windows = windows_of(logged, slack_s)
    try:
        element = _finder(model).in_row(logged.cells)
    except InputError as error:
        written = *sorted(_words(logged)), logged.cells.get("circuit")
        return Verdict(logged, windows, logged.line, written, reason=NOT_IN_MODEL, detail=str(error))
    named = _finder(model).described(element)
    return Verdict(logged, windows, named.label, (named.terminals, frozenset(named.branches)), named)


def _words(logged: Logged) -> list[str]:
    return re.findall(r"\w+", name_key(logged.line))


@lru_cache(1)
def _finder(model: SiteModel) -> CircuitFinder:
    return CircuitFinder(model.grid, [entry.sensor.bus for entry in model.mapping.entries], any_circuit=True)
