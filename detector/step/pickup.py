"""The trigger's two thresholds: a low one that starts a decision, and a high one that raises a disturbance at once."""

import math
from enum import Enum, auto

import numpy as np

from detector.arrays import Bools, Ints
from detector.measurements.buffer import OUTLIER_SIGMAS, PhasorBuffer
from detector.network.regions import Regions
from detector.step.transient import Change, Transient
from detector.step.trigger import Trigger

PICKUP_EVERY_S = 600.0  # on noise alone. A needless decision costs milliseconds and says nothing
LONGEST_GAP_S = 60.0  # over a longer gap the grid has drifted too far for the frames on its two sides to be compared
SUSPECTS = 4  # the channels that moved most, whose PMUs are left out in turn before a disturbance is raised


class NoChange(Enum):
    STILL = auto()
    UNREADABLE = auto()  # the trigger is not ready, or the frame has too few sensors
    LONG_GAP = auto()  # the last frame to compare with is too old


class PickupElement:
    def __init__(self, regions: Regions, buffer: PhasorBuffer, devices: Ints, frames_to_false_alarm: float) -> None:
        self.longest_gap_s = LONGEST_GAP_S
        self.trigger = Trigger(regions, buffer)
        self._regions = regions
        self._buffer = buffer
        self._devices = devices
        patterns = len(regions.patterns)
        self._pickup = math.log(PICKUP_EVERY_S * buffer.rate_hz * patterns)
        self._disturbance = max(buffer.watching.margin * math.log(patterns * frames_to_false_alarm), self._pickup)
        self._ambient = 0.0  # the recent mean of the trigger's ratio
        self._split_ambient = self._pickup  # and of its split ratio, which is at first the less well scaled

    @property
    def disturbance_threshold(self) -> float:
        return max(self._disturbance, OUTLIER_SIGMAS**2 * self._ambient)

    def update(self, usable: Bools, latest: Transient | None, deciding: bool) -> Change | NoChange:
        """Judges the buffer's newest frame. What the `latest` transient has left behind is no new change."""
        buffer, trigger = self._buffer, self.trigger
        blocking = 0.0 if latest is None else latest.blocking_level()
        held = latest is not None and (
            latest.in_fault or (deciding and latest.may_be_fault) or buffer.slot - latest.last <= buffer.lag
        )
        pickup = max(self._pickup, buffer.watching.over_ambient * self._ambient)
        trigger.update(usable, not held, pickup, blocking)
        if not trigger.span:
            if trigger.ready:
                buffer.mark_disturbed(buffer.slot)
            return NoChange.UNREADABLE
        picked_up = max(trigger.ratio, trigger.chi2_log_tail) > pickup and trigger.size > blocking
        if trigger.span > buffer.lag:
            gap_s = buffer.time_s(buffer.slot) - buffer.time_s(buffer.slot - trigger.span)
            if gap_s > self.longest_gap_s:
                return NoChange.LONG_GAP
            picked_up |= not deciding and gap_s > buffer.watching.longest_period_s(buffer.rate_hz)
        if picked_up:
            return Change(buffer.slot, trigger.span, max(trigger.size, 1.0), trigger.region)
        split_pickup = max(self._pickup, buffer.watching.over_ambient * self._split_ambient)
        if not deciding and trigger.split_ratio > split_pickup and trigger.size > blocking:
            return Change(buffer.slot, 2 * buffer.lag, math.sqrt(2 * trigger.split_ratio), trigger.split_region)
        if not held:
            share = 1 / (buffer.watching.recent_s * buffer.rate_hz + 1)
            self._ambient += share * (min(trigger.ratio, pickup) - self._ambient)
            self._split_ambient += share * (min(trigger.split_ratio, split_pickup) - self._split_ambient)
        return NoChange.STILL

    def is_disturbance(self, change: Change, usable: Bools) -> bool:
        """Whether the newest change is over the high threshold, with any one PMU left out."""
        buffer = self._buffer
        trigger = self.trigger
        threshold = self.disturbance_threshold
        if trigger.ratio <= threshold or change.span > buffer.ripple:
            return False
        members = self._regions.sensors(change.region)
        moved = (buffer.at(change.slot) - buffer.at(change.slot - change.span))[members]
        sigmas = np.nan_to_num(np.abs(moved)) / trigger.noise()[members]
        devices = self._devices[members[np.argsort(-sigmas)[:SUSPECTS]]]
        return all(trigger.without(usable, np.flatnonzero(self._devices == each)) > threshold for each in devices)
