"""Keeps what a run sees that can be learned from: the last decision on each step, and now and then the quiet frames."""

import math

import numpy as np

from detector.alarms.tracker import Tracker
from detector.arrays import Ints
from detector.learning.ambient import Quiet
from detector.learning.basis import Basis
from detector.learning.sightings import EventSighting, QuietSighting, Sighting
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS, Units
from detector.network.state import NetworkState
from detector.network.switching_search import Findings
from detector.step.decision import Decision

SHORTEST_QUIET_S = 1.5  # of frames, from which the ambient motion is learned
FIRST_MINUTE_S = 60.0  # of a run, in which every quiet stretch is kept
THEN_EVERY_S = 600.0  # in which the loads have moved on
SAME_STEP_S = 0.2  # two stages' onsets of one step are no further apart
MOST_WAITING = 64  # that nobody has taken. Each holds its window and its model


class Sightings:
    def __init__(
        self, basis: Basis, network: NetworkState, tracker: Tracker, buffer: PhasorBuffer, units: Units
    ) -> None:
        self._basis = basis
        self._network = network
        self._tracker = tracker
        self._buffer = buffer
        self._units = units
        self._waiting: list[Sighting] = []
        self._first_s = math.nan
        self._quiet_slot = -1  # the last that has been kept, or was of a step
        self._quiet_s = -math.inf

    def take(self) -> list[Sighting]:
        taken, self._waiting = self._waiting, []
        return taken

    def tick(self) -> None:
        """On a quiet frame."""
        if self._buffer.slot - self._quiet_slot >= self._buffer.capacity:
            self.keep_quiet(math.inf)

    def stepped(self, decision: Decision) -> None:
        """Before the model follows it."""
        self.keep_quiet(decision.onset_s - SAME_STEP_S)
        self._quiet_slot = self._buffer.slot
        if decision.posterior is not None:
            earlier = (each for each in self._waiting if not _is_of(each, decision))
            self._waiting = [*earlier, EventSighting(self._basis, decision)][-MOST_WAITING:]

    def keep_quiet(self, until_s: float) -> None:
        """The frames since the last that were kept, if a search has fitted them, and it is time for some."""
        buffer, findings = self._buffer, self._tracker.settled
        slots = buffer.since(self._quiet_slot + 1)
        slots = slots[buffer.times_s(slots) < until_s]
        if findings is None or self._network.pending or len(slots) < 2:
            return
        time_s = buffer.time_s(slots[-1])
        self._first_s = buffer.time_s(slots[0]) if math.isnan(self._first_s) else self._first_s
        self._quiet_slot = int(slots[-1])
        if time_s - self._first_s > FIRST_MINUTE_S and time_s - self._quiet_s < THEN_EVERY_S:
            return
        self._quiet_s = time_s
        channels, model = findings.estimate.model.channels, self._network.model
        quiet = self._unbroken(slots[buffer.ambient(slots)], findings)
        sighting = QuietSighting(self._basis, time_s, channels, model, findings, buffer.frequency_hz(slots), quiet)
        self._waiting = [*self._waiting, sighting][-MOST_WAITING:]

    def _unbroken(self, slots: Ints, findings: Findings) -> Quiet | None:
        """The longest run of those slots, at the channels that have every reading in it."""
        buffer = self._buffer
        slots = max(np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1), key=len)
        if len(slots) < max(buffer.frames(SHORTEST_QUIET_S), 2 * FEWEST_CHANNELS**2):
            return None
        values = buffer.of_channels(slots, findings.index)
        read = findings.telling & np.isfinite(values).all(axis=0) & ~buffer.mistimed[findings.index]
        index = findings.index[read]
        if len(index) < FEWEST_CHANNELS or index[0] >= buffer.voltages:
            return None
        speeds_rad_s = np.gradient(np.unwrap(buffer.turns_rad(slots)[:, buffer.island[index[0]]])) * buffer.rate_hz
        return Quiet(index, values[:, read], self._units.base[index], speeds_rad_s, buffer.rate_hz, buffer.lag)


def _is_of(sighting: Sighting, decision: Decision) -> bool:
    return isinstance(sighting, EventSighting) and abs(sighting.time_s - decision.onset_s) < SAME_STEP_S
