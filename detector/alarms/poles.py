"""Watches the negative sequence that each alarm's open poles leave. It shows their end when no step does."""

from dataclasses import replace

import numpy as np

from detector.alarms.outages import Alarm, Alarms
from detector.arrays import Complexes, Ints, largest_first
from detector.inference.window import CLEAR_SIGMAS
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import Channels
from detector.measurements.holes import mean_of_readings
from detector.model.priors import DEAD_TIME_S

LOOK_S = 0.25  # the frames of one look
SETTLING_S = 0.1  # beside an edge, in which a PMU's filter still shows it
LEAST_FRAMES = 4  # in a look, for their scatter to mean anything
WATCHED = 8  # channels, those that the open poles moved most
FOLLOWING = 0.1  # of a change in the pattern, what is taken up at each look. It moves with the line's flow


class PoleWatch:
    def __init__(self, alarms: Alarms, buffer: PhasorBuffer, channels: Channels) -> None:
        self._alarms = alarms
        self._buffer = buffer
        self._channels = channels
        self._positions = {channels.names[at]: at for at in channels.three_phase.tolist()}

    def tick(self) -> None:
        for alarm in [each for each in self._alarms.modelled.values() if each.outage.open_phases]:
            if not alarm.outage.unbalance:
                self._learn(alarm)
            self._check(alarm)

    def _frames(self, from_s: float, to_s: float, index: Ints) -> Complexes:
        """(frames, channels): the quiet ones. A voltage's negative sequence is a share of its positive one."""
        buffer = self._buffer
        slots = buffer.since(0)
        slots = slots[buffer.ambient(slots) & (buffer.times_s(slots) > from_s) & (buffer.times_s(slots) <= to_s)]
        logs = np.where(self._channels.is_current[index], 0, np.nan_to_num(buffer.of_channels(slots, index)))
        return np.asarray(buffer.unbalance(slots, index)[:, 1] * np.exp(-logs))

    def _learn(self, alarm: Alarm) -> None:
        index, opened_s = self._channels.three_phase, alarm.outage.opened_s
        onset_s = opened_s - (alarm.event.fault.duration_s if alarm.event.fault else 0.0) - SETTLING_S
        before = self._frames(onset_s - DEAD_TIME_S, onset_s, index)
        after = self._frames(opened_s + SETTLING_S, opened_s + SETTLING_S + LOOK_S, index)
        if min(len(before), len(after)) < LEAST_FRAMES:
            return
        balanced = mean_of_readings(before)
        pattern = mean_of_readings(after) - balanced
        noise = mean_of_readings(np.abs(before - balanced) + 0j).real + 1e-12
        kept = largest_first(np.nan_to_num(np.abs(pattern) / noise), WATCHED)
        if np.abs(pattern[kept[0]]) * np.sqrt(len(after)) > CLEAR_SIGMAS * noise[kept[0]]:
            self._keep(alarm, index[kept], balanced[kept], pattern[kept])

    def _keep(self, alarm: Alarm, index: Ints, balanced: Complexes, pattern: Complexes) -> None:
        each = zip(index.tolist(), balanced.tolist(), pattern.tolist(), strict=True)
        known = {self._channels.names[at]: (level, step) for at, level, step in each if np.isfinite(step)}
        alarm.outage = replace(alarm.outage, unbalance=alarm.outage.unbalance | known)

    def _check(self, alarm: Alarm) -> None:
        known = {
            self._positions[name]: each for name, each in alarm.outage.unbalance.items() if name in self._positions
        }
        if not known:
            return
        index, (balanced, pattern) = np.array(list(known)), np.array(list(known.values())).T
        now_s = self._buffer.time_s(self._buffer.slot)
        left = self._frames(now_s - LOOK_S, now_s, index) - balanced
        read = np.isfinite(left).all(axis=0)
        if len(left) < LEAST_FRAMES or not pattern[read].any():
            return
        shares = (left[:, read] @ pattern[read].conj()).real / np.vdot(pattern[read], pattern[read]).real
        margin = CLEAR_SIGMAS * shares.std(ddof=1) / np.sqrt(len(shares))
        if shares.mean() - margin > 1 / 2:
            self._keep(alarm, index, balanced, pattern + FOLLOWING * (left.mean(axis=0) - pattern))
        elif abs(shares.mean()) + margin < 1 / 3:
            reclosing = alarm.event.fault is not None and now_s - alarm.outage.opened_s < DEAD_TIME_S
            if reclosing:
                self._alarms.closed(alarm.element, now_s - LOOK_S)
            else:
                self._alarms.balanced(alarm)
