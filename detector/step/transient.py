"""Follows one switching event from its first frame until the voltages have settled."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Ints
from detector.measurements.buffer import PhasorBuffer
from detector.parameters import Corrections, Timing

LEAST_FRAMES = 3  # for which a step may last, however slow the rate


@dataclass(frozen=True)
class Change:
    slot: int
    span: int  # the slots back to the frame that it is measured from
    size: float  # its whitened length
    region: int  # of the trigger, where it was largest


class Transient:
    def __init__(self, buffer: PhasorBuffer, change: Change, earliest: int) -> None:
        self._buffer = buffer
        self.changes: list[Change] = []
        self.region, self.peak = change.region, 0.0
        self.earliest = earliest  # the first slot that no earlier step has touched
        self.in_fault = False
        self.announced = False  # whether a disturbance has been raised for it
        self.cut_short = False
        self._seen_until: int | None = None
        self.may_be_fault = False  # a decision has found that it may be a fault that is still on
        self.lost = np.zeros(len(buffer.state), np.bool_)  # the voltages that have left the others
        self._deepest, self._held, self._held_from = 0.0, False, 0
        self.add(change)

    def add(self, change: Change) -> None:
        if change.size > self.peak:
            self.peak, self.region = change.size, change.region
        self._held &= change.size < Timing.moving * self.peak
        self.changes.append(change)
        self.last = change.slot

    @property
    def _moving(self) -> list[Change]:
        return [change for change in self.changes if change.size >= Timing.moving * self.peak]

    @property
    def first(self) -> Change:
        return self._moving[0]

    @property
    def before(self) -> int:
        """The last slot ahead of the step. A filter's early ripple counts as part of the step."""
        first = self.first
        earliest = first.slot - first.span - Timing.ripple_lags * self._buffer.lag
        return min(start for change in self.changes if (start := change.slot - change.span) >= earliest)

    @property
    def sagged(self) -> bool:
        """Whether the voltages have been as far down as in a fault, or fit one."""
        return self._deepest > Timing.fault_sag or self.may_be_fault

    @property
    def endless(self) -> bool:
        limit_s = Timing.longest_fault_s if self.sagged else Timing.longest_step_s
        return self.last - self.first.slot > self._buffer.frames(limit_s, LEAST_FRAMES)

    @property
    def settled_slots(self) -> Ints:
        slots = self._buffer.since(self.last + 1)
        return slots[self._buffer.ambient(slots)]

    @property
    def newest(self) -> int:
        """The last slot from which it is measured."""
        return self._buffer.slot if self._seen_until is None else self._seen_until

    def seen_until(self, slot: int) -> "Transient":
        """As it was to be measured when that slot was the newest."""
        then = copy.copy(self)
        then._seen_until = slot
        return then

    def first_jump(self) -> "Transient | None":
        """The jump alone, for a step whose voltages swing on at once, or stay down for longer than any fault."""
        lag, first = self._buffer.lag, self.changes[0].slot
        if self._held:
            until = self._held_from
        elif self.in_fault:
            until = self._moving[-1].slot
        elif self._deepest > Timing.fault_sag:
            return None
        else:
            early = [each for each in self.changes if each.slot <= first + Timing.jump_lags * lag]
            until = max(early, key=lambda each: each.size).slot + lag
        if until + lag >= self.last:
            return None
        part = copy.copy(self)
        part.changes = [each for each in self.changes if each.slot <= until]
        part.peak, part.last, part.cut_short = max(each.size for each in part.changes), part.changes[-1].slot, True
        return part

    def blocking_level(self) -> float:
        """The size that a change must have now to be more than what this step left behind."""
        buffer = self._buffer
        age_s = max(0, buffer.slot - self.last - 2 * buffer.lag) / buffer.rate_hz
        return Timing.moving * self.peak * math.exp(-age_s / Timing.blocking_s)

    def follow_sag(self, usable: Bools) -> None:
        """Sets `in_fault` while the voltage stays far down. Every such frame is part of the transient."""
        buffer = self._buffer
        moved = (buffer.at(self.before) - buffer.at(buffer.slot))[: buffer.voltages]
        sizes = (
            np.nan_to_num(np.hypot(moved.real, moved.imag * Timing.lost_change / Timing.lost_angle_rad))
            * usable[: buffer.voltages]
        )
        others = np.sort(sizes)[max(len(sizes) - 1 - Timing.most_lost, 0)]
        rise = (buffer.at(buffer.slot) - buffer.at(buffer.slot - buffer.lag)).real
        returning = bool((rise[self.lost] > Timing.fault_sag).any())  # it was the fault's sag, seen by a slower PMU
        self.lost[: buffer.voltages] = sizes > max(Timing.lost_change, Timing.lost_ratio * others)
        sags = moved.real[usable[: buffer.voltages] & ~self.lost[: buffer.voltages]]
        sags = np.sort(sags[np.isfinite(sags)])
        if len(sags) > 1:
            self._deepest = max(self._deepest, float(sags[-2]))
            self.in_fault = bool(sags[-2] > max(Timing.fault_sag, Timing.recovered * self._deepest))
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
        self.peak *= Corrections.endless_blocking
        self.last -= self._buffer.lag

    def times_s(self) -> tuple[float, float]:
        """When it began, and when its last step came. They differ after a fault."""
        moving, buffer = self._moving, self._buffer
        middles = [(buffer.time_s(change.slot - change.span) + buffer.time_s(change.slot)) / 2 for change in moving]

        def around(slot: int) -> float:
            sizes = [change.size * (abs(change.slot - slot) <= buffer.lag) for change in moving]
            return float(np.average(middles, weights=sizes))

        if self.sagged or moving[-1].slot - moving[0].slot > Timing.ripple_lags * buffer.lag:
            return around(moving[0].slot), around(moving[-1].slot)
        centre_s = float(np.average(middles, weights=[change.size for change in moving]))
        return centre_s, centre_s
