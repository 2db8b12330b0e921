"""Follows one switching event from its first frame until the voltages have settled."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Ints
from detector.measurements.buffer import PhasorBuffer
from detector.parameters.transients import Transients
from detector.parameters.watching import LEAST_FRAMES

LOST_ANGLE_RAD = 1.0  # no switching turns a live bus this far, though an open line's voltage spins as it rings down
DEEP_SAG = 1.0  # ln|V|. A fault can turn a voltage that far only by taking most of it away
LOST_RATIO = 4.0  # a voltage that moves so far, and this many times as far as the others, has left the grid
MOST_LOST = 2  # one at each end of a line
ENDLESS_BLOCKING = 30.0  # the factor on the blocking level after voltages that never settled


@dataclass(frozen=True)
class Change:
    slot: int
    span: int  # the slots back to the frame that it is measured from
    size: float  # its whitened length
    region: int  # of the trigger, where it was largest


class Transient:
    def __init__(self, buffer: PhasorBuffer, change: Change, previous: "Transient | None", timing: Transients) -> None:
        self._buffer = buffer
        self._timing = timing
        self.changes: list[Change] = []
        self.last: int = change.slot
        self.region = change.region
        self.peak = 0.0
        self.earliest = buffer.oldest if previous is None else previous.last + 1  # that no earlier step has touched
        self.closed = False  # no later step can be part of it, as it has switched a line or never settled
        self._previous: Transient | None = None  # which may have been the beginning of the same fault
        if previous is not None and change.slot - previous.first.slot <= self._longest_fault:
            self._previous = previous
            previous._previous = None
        self.in_fault = False
        self.announced = False  # whether a disturbance has been raised for it
        self.cut_short = False
        self.may_be_fault = False  # a decision has found that it may be a fault that is still on
        self.lost = np.zeros(len(buffer.state), np.bool_)  # the voltages that have left the others
        # Those of them that have risen or spun, as no fault's sag does. They are an open line's, whatever comes next.
        self._ringing = np.zeros(buffer.voltages, np.bool_)
        self._blocking = timing.moving  # the share of its peak that a later change must reach
        self._deepest = 0.0
        self._held = False  # it is taken to be a fault until the next large change
        self._held_from = 0
        self.add(change)

    def add(self, change: Change) -> None:
        if change.size > self.peak:
            self.peak = change.size
            self.region = change.region
        self._held &= change.size < self._timing.moving * self.peak
        self.changes.append(change)
        self.last = change.slot

    @property
    def _moving(self) -> list[Change]:
        return [change for change in self.changes if change.size >= self._timing.moving * self.peak]

    @property
    def first(self) -> Change:
        return self._moving[0]

    @property
    def before(self) -> int:
        """The last slot ahead of the step. A filter's early ripple counts as part of the step."""
        first = self.first
        earliest = first.slot - first.span - self._buffer.ripple
        return min(start for change in self.changes if (start := change.slot - change.span) >= earliest)

    @property
    def sagged(self) -> bool:
        """Whether the voltages have been as far down as in a fault, or fit one."""
        return self._deepest > self._timing.fault_sag or self.may_be_fault

    @property
    def _longest_fault(self) -> int:
        return self._buffer.frames(self._timing.longest_fault_s, LEAST_FRAMES)

    @property
    def endless(self) -> bool:
        longest_step = self._buffer.frames(self._timing.longest_step_s, LEAST_FRAMES)
        return self.last - self.first.slot > (self._longest_fault if self.sagged else longest_step)

    def with_previous(self) -> "Transient | None":
        """As one with the transient before it, if they may be the beginning and the clearing of a slow fault.

        A fault that is fed through one weak end may be cleared by a step far smaller than its first.
        """
        if self._previous is None or self._previous.closed or self.cut_short:
            return None
        whole = copy.copy(self._previous)
        whole.changes = list(whole.changes)
        for change in self.changes:
            whole.add(change)
        is_clearing = self._previous.sagged or whole._moving[-1].slot >= self.first.slot
        return whole if is_clearing and self.first.slot > whole.first.slot else None

    @property
    def settled_slots(self) -> Ints:
        slots = self._buffer.since(self.last + 1)
        return slots[self._buffer.ambient(slots)]

    def sides(self, until: int) -> tuple[Ints, Ints]:
        """The slots ahead of the step, and those after it up to `until`."""
        buffer = self._buffer
        first = max(self.before - buffer.frames(self._timing.before_s, 2) + 1, self.earliest, buffer.oldest)
        before = np.arange(min(first, self.before), self.before + 1)
        after = np.arange(self.last + 1, until + 1)
        if self.cut_short:
            return before, after[np.isfinite(buffer.at(after)).any(axis=1)]
        return before, after[buffer.ambient(after)]

    def first_jump(self) -> "Transient | None":
        """The jump alone, for a step whose voltages swing on at once, or stay down for longer than any fault."""
        lag = self._buffer.lag
        first = self.changes[0].slot
        if self._held:
            until = self._held_from
        elif self.sagged:
            until = self._moving[-1].slot
            later = [each for each in self.changes if each.slot > first + self._buffer.ripple]
            if until >= self.last and later and not self.in_fault:  # its swing is as fast as its clearing was
                until = max(later, key=lambda each: each.size).slot
        else:
            early = [each for each in self.changes if each.slot <= first + lag + self._buffer.ripple]
            until = max(early, key=lambda each: each.size).slot + lag
        if until >= self.last:
            return None
        part = copy.copy(self)
        part.changes = [each for each in self.changes if each.slot <= until]
        part.peak = max(each.size for each in part.changes)
        part.last = part.changes[-1].slot
        part.cut_short = True
        return part

    def blocking_level(self) -> float:
        """The size that a change must have now to be more than what this step left behind."""
        buffer = self._buffer
        age_s = max(0, buffer.slot - self.last - 2 * buffer.lag) / buffer.rate_hz
        return self._blocking * self.peak * math.exp(-age_s / self._timing.blocking_s)

    def follow_sag(self, usable: Bools) -> None:
        """Sets `in_fault` while the voltage stays far down. Every such frame is part of the transient."""
        buffer = self._buffer
        moved = (buffer.at(self.before) - buffer.at(buffer.slot))[: buffer.voltages]
        sizes = (
            np.nan_to_num(np.hypot(moved.real, moved.imag * self._timing.lost_change / LOST_ANGLE_RAD))
            * usable[: buffer.voltages]
        )
        others = np.sort(sizes)[max(len(sizes) - 1 - MOST_LOST, 0)]
        rise = (buffer.at(buffer.slot) - buffer.at(buffer.slot - buffer.lag)).real
        sagging = self.lost[: buffer.voltages] & ~self._ringing
        # It was the fault's sag, seen by a slower PMU.
        returning = bool((rise[: buffer.voltages][sagging] > self._timing.fault_sag).any())
        astray = sizes > max(self._timing.lost_change, LOST_RATIO * others)
        turned = (np.abs(moved.imag) > LOST_ANGLE_RAD) & (moved.real < DEEP_SAG)
        self._ringing |= astray & ((moved.real < 0) | turned)
        self.lost[: buffer.voltages] = astray | self._ringing
        sags = moved.real[usable[: buffer.voltages] & ~self.lost[: buffer.voltages]]
        sags = np.sort(sags[np.isfinite(sags)])
        if len(sags) > 1:
            self._deepest = max(self._deepest, float(sags[-2]))
            self.in_fault = bool(sags[-2] > max(self._timing.fault_sag, self._deepest / 2))
        self.in_fault |= self._held
        if (self.in_fault or returning) and self.last < buffer.slot:
            self.add(Change(buffer.slot, buffer.lag, 0.0, self.region))

    def wait_for_clearing(self) -> None:
        """Too shallow a fault to be seen by its sag alone is taken to be on until the next large change."""
        self._held = self.in_fault = self.may_be_fault = True
        self._held_from = self.last

    def give_up(self) -> None:
        """Voltages that never settle have no step to measure. The trigger learns them as swings from here on."""
        self.in_fault = self._held = False
        self._blocking *= ENDLESS_BLOCKING
        self.closed = True
        self.last -= self._buffer.lag

    def times_s(self) -> tuple[float, float]:
        """When it began, and when its last step came. They differ after a fault."""
        moving = self._moving
        buffer = self._buffer
        middles = [(buffer.time_s(change.slot - change.span) + buffer.time_s(change.slot)) / 2 for change in moving]

        def around(slot: int) -> float:
            sizes = [change.size * (abs(change.slot - slot) <= buffer.lag) for change in moving]
            return float(np.average(middles, weights=sizes))

        if self.sagged or moving[-1].slot - moving[0].slot > buffer.ripple:
            return around(moving[0].slot), around(moving[-1].slot)
        centre_s = float(np.average(middles, weights=[change.size for change in moving]))
        return centre_s, centre_s
