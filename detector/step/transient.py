"""Follows one switching event from its first frame until the voltages have settled."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools
from detector.step.history import History

MOVING = 0.3  # a change of this fraction of the largest is still part of the step
ECHO_S = 0.08  # how fast that fraction decays afterwards
LONGEST_STEP_S = 0.25  # voltages that move for longer are swinging or ramping
LONGEST_FAULT_S = 0.6
FAULT_DIP = 0.08  # in ln|V|, at two sensors or more


@dataclass(frozen=True)
class Change:
    slot: int
    span: int  # the slots back to the frame that it is measured from
    size: float


class Episode:
    def __init__(self, history: History, change: Change, region: int, earliest: int) -> None:
        self._history = history
        self.changes: list[Change] = []
        self.region, self.peak = region, 0.0
        self.earliest = earliest  # the first slot that no earlier step has touched
        self.in_fault = False
        self.cut_short = False
        self.looks = 0
        self._deepest = 0.0
        self.add(change, region)

    def add(self, change: Change, region: int) -> None:
        if change.size > self.peak:
            self.peak, self.region = change.size, region
        self.changes.append(change)
        self.last, self.looks = change.slot, 0

    @property
    def first(self) -> Change:
        return next(change for change in self.changes if change.size >= MOVING * self.peak)

    @property
    def before(self) -> int:
        """The last slot ahead of the step. A filter's early ripple counts as part of the step."""
        first, slot = self.first, self.changes[0].slot - self.changes[0].span
        starts = [change.slot - change.span for change in self.changes]
        return min(
            (start for start in starts if start >= first.slot - first.span - 3 * self._history.lag), default=slot
        )

    @property
    def dipped(self) -> bool:
        """Whether the voltages have been as far down as in a fault."""
        return self._deepest > FAULT_DIP

    @property
    def endless(self) -> bool:
        limit_s = LONGEST_FAULT_S if self.dipped else LONGEST_STEP_S
        return self.last - self.first.slot > self._history.frames(limit_s, 3)

    def opening_part(self) -> "Episode | None":
        """The jump alone, for a step whose voltages swing on at once, or stay down for longer than any fault."""
        lag, first = self._history.lag, self.changes[0].slot
        if self.in_fault:
            until = max(each.slot for each in self.changes if each.size >= MOVING * self.peak)
        elif self.dipped:
            return None
        else:
            early = [each for each in self.changes if each.slot <= first + 4 * lag]
            until = max(early, key=lambda each: each.size).slot + lag
        if until + lag >= self.last:
            return None
        part = copy.copy(self)
        part.changes = [each for each in self.changes if each.slot <= until]
        part.peak, part.last, part.cut_short = max(each.size for each in part.changes), part.changes[-1].slot, True
        return part

    def echo(self) -> float:
        """The size that a change must have now to be more than this step's aftermath."""
        history = self._history
        age_s = max(0, history.slot - self.last - 2 * history.lag) / history.rate_hz
        return MOVING * self.peak * math.exp(-age_s / ECHO_S)

    def watch_dip(self, usable: Bools) -> None:
        """Sets `in_fault` while the voltage stays far down."""
        history = self._history
        dips = (history.at(self.before).real - history.at(history.slot).real)[usable]
        dips = np.sort(dips[np.isfinite(dips)])
        if len(dips) > 1:
            self._deepest = max(self._deepest, float(dips[-2]))
            self.in_fault = bool(dips[-2] > max(FAULT_DIP, 0.5 * self._deepest))

    def times_s(self) -> tuple[float, float]:
        """When it began, and when its last step came. They differ after a fault."""
        moving = [change for change in self.changes if change.size >= MOVING * self.peak]
        history, reach = self._history, self._history.lag
        middles = [(history.time_s(change.slot - change.span) + history.time_s(change.slot)) / 2 for change in moving]

        def around(slot: int) -> float:
            sizes = [change.size * (abs(change.slot - slot) <= reach) for change in moving]
            return float(np.average(middles, weights=sizes))

        if self.dipped or moving[-1].slot - moving[0].slot > 3 * reach:
            return around(moving[0].slot), around(moving[-1].slot)
        centre_s = float(np.average(middles, weights=[change.size for change in moving]))
        return centre_s, centre_s
