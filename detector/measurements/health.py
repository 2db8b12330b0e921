"""Which sensors can be believed, and whether enough of them are left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Floats, Ints
from detector.errors import listing
from detector.events import Event
from detector.measurements.buffer import DEAD, FROZEN, JUMP_SIGMAS, MISSING, PRESENT, PhasorBuffer
from detector.measurements.clocks.guard import ClockGuard
from detector.measurements.clocks.timestamps import KIND
from detector.parameters.watching import LEAST_FRAMES
from detector.reporter import Reporter

CHECK_EVERY_S = 0.1  # the interval of the checks that need not run on every frame
_KINDS = {MISSING: "missing", DEAD: "dead", FROZEN: "frozen"}
_WORDS = {
    "missing": "sends no valid voltage",
    "dead": "reads zero",
    "frozen": "repeats the same value",
    "sensor": "jumped while its neighbours kept still",
    "clock": "jumped in angle alone, as when a clock slips",
    "rewired": "has its phases read in another way from now on",
}
_BLINDNESS = {
    "warming_up": "The monitor is learning the noise, and cannot name an outage yet.",
    "too_few_pmus": "Too few PMUs are healthy to tell an outage from a bad measurement.",
    "model_mismatch": "The measured angles do not fit the model. Outages may be missed: run `check` with data.",
}


@dataclass
class _Complaint:
    event: Event
    sensors: Ints
    since_s: float


class Health:
    def __init__(
        self, names: Sequence[str], reported: Bools, buffer: PhasorBuffer, reporter: Reporter, devices: Ints
    ) -> None:
        """Channels with the same number in `devices` share a clock."""
        self.usable = np.ones(len(names), np.bool_)
        self.cut_off = np.zeros(len(names), np.bool_)  # beyond an open branch: not at fault, and of no use
        self._shelved = np.zeros(len(names), np.bool_)  # by an operator
        self._excused = np.zeros(len(names), np.bool_)  # for either reason
        self.clocks = ClockGuard(names, devices, buffer, reporter)
        self.on_clocks_changed: Callable[[], None] = lambda: None
        self.blind: str | None = "warming_up"
        self._names = names
        self._reported = reported
        self._buffer = buffer
        self._reporter = reporter
        self._complaints: list[_Complaint] = []
        self._complained = np.zeros(len(names), np.bool_)
        self._jumped = np.zeros(len(names), np.bool_)
        self._blindness: Event | None = None
        self._every = buffer.frames(CHECK_EVERY_S)
        self._checked = 0

    @property
    def set_aside(self) -> dict[str, str]:
        reasons = {self._names[sensor]: "cut_off" for sensor in np.flatnonzero(self.cut_off).tolist()}
        reasons |= {self._names[sensor]: "shelved" for sensor in np.flatnonzero(self._shelved).tolist()}
        faults = {self._names[i]: item.event.kind for item in self._complaints for i in item.sensors}
        return {self._names[i]: KIND for i in np.flatnonzero(self.clocks.timestamps.aside).tolist()} | faults | reasons

    @property
    def healthy_count(self) -> int:
        return int(np.count_nonzero(~self._complained & ~self._excused & ~self._buffer.mistimed & self._reported))

    @property
    def healthy_currents(self) -> int:
        """No complaint is made of a current, as that of an open line reads zero. But it then shows nothing."""
        buffer = self._buffer
        gone = (buffer.state != PRESENT) & (buffer.run >= buffer.frames(buffer.watching.missing_s))
        return int(np.count_nonzero(~self._reported & ~gone & self.usable))

    def watch_clocks(self) -> None:
        """Call it on each frame, after the step test. Unlike `check`, it cannot wait for the end of a decision."""
        if self.clocks.update(self.usable, self._excused) and (self.clocks.mistimed != self._buffer.mistimed).any():
            self._set_mistimed_aside()
            self.on_clocks_changed()

    def due(self) -> bool:
        """True on one frame in every `CHECK_EVERY_S`, which is when to `check`."""
        if self._buffer.slot - self._checked < self._every:
            return False
        self._checked = self._buffer.slot
        return True

    def check(self, noise: Callable[[], Floats]) -> None:
        """`noise` gives the standard deviation of each sensor's ln V."""
        buffer = self._buffer
        if buffer.present == len(self._names) and not self._complaints:
            return
        for state in _KINDS:
            after_s = buffer.watching.missing_s if state == MISSING else buffer.watching.gap_s
            bad = (buffer.state == state) & (buffer.run >= buffer.frames(after_s, LEAST_FRAMES))
            bad &= self._reported & ~self._complained & ~self._excused
            if bad.any():
                since_s = self._reporter.time_s - buffer.run[bad].max() / buffer.rate_hz
                self._complain(np.flatnonzero(bad), _KINDS[state], since_s)
        well = (buffer.state == PRESENT) & (buffer.run >= buffer.frames(buffer.watching.gap_s)) | self._excused
        for item in list(self._complaints):
            back = well[item.sensors]
            if self._jumped[item.sensors].any():
                steady = self._steady(item, noise())
                back &= self._shelved[item.sensors] | (steady & ~self._buffer.mistimed[item.sensors])
            if back.any():
                self._release(item, back)

    def jumped(self, sensors: Ints, kind: str, time_s: float) -> None:
        """Half of the sensors at most are set aside for it: if more seem bad, our judgement is."""
        sensors = sensors[~self._complained[sensors]]
        if len(sensors) and 2 * (self._jumped.sum() + len(sensors)) <= len(self._names):
            self._jumped[sensors] = True
            self._complain(sensors, kind, time_s)
            self.set_cut_off(self.cut_off)

    def gap(self, from_s: float, length_s: float) -> None:
        if length_s > max(self._buffer.watching.gap_s, LEAST_FRAMES / self._buffer.rate_hz):
            message = f"No frames came for {length_s:.1f} s."
            self._reporter.cleared(self._reporter.raised("data_quality", from_s, kind="gap", message=message))

    def set_cut_off(self, cut_off: Bools) -> None:
        self.cut_off = cut_off
        self._excused = cut_off | self._shelved
        self.usable[:] = ~(self._excused | self._jumped | self._buffer.mistimed)

    def set_shelved(self, shelved: Bools) -> None:
        self._shelved = shelved
        self.set_cut_off(self.cut_off)

    def set_blind(self, reason: str | None) -> None:
        if reason == self.blind and (self._blindness is not None or reason is None):
            return
        if self._blindness is not None:
            self._reporter.cleared(self._blindness, message="The monitor can see." if reason is None else "Superseded.")
        self.blind = reason
        self._blindness = None
        if reason is not None:
            now_s = self._reporter.time_s
            self._blindness = self._reporter.raised("data_quality", now_s, kind=reason, message=_BLINDNESS[reason])

    def inherit(self, previous: "Health", shift_s: float) -> None:
        self.clocks.inherit(previous.clocks, shift_s)
        self._set_mistimed_aside()

    def open_events(self) -> list[Event]:
        events = [*(item.event for item in self._complaints), self.clocks.timestamps.event, self._blindness]
        return [event for event in events if event is not None]

    def _set_mistimed_aside(self) -> None:
        self._buffer.mistimed = self.clocks.mistimed
        self.set_cut_off(self.cut_off)

    def _complain(self, sensors: Ints, kind: str, since_s: float) -> None:
        self._complained[sensors] = True
        event = self._reporter.raised("data_quality", since_s, kind=kind, **self._about(sensors, kind))
        self._complaints.append(_Complaint(event, sensors, self._reporter.time_s))

    def _about(self, sensors: Ints, kind: str) -> dict[str, object]:
        names = tuple(self._names[sensor] for sensor in sensors)
        subject = names[0] if len(names) == 1 else f"Each of {listing(list(names))}"
        return {"pmus": names, "message": f"{subject} {_WORDS[kind]}, and is set aside."}

    def _release(self, item: _Complaint, back: Bools) -> None:
        self.clocks.note_change()
        self._complained[item.sensors[back]] = self._jumped[item.sensors[back]] = False
        self.set_cut_off(self.cut_off)
        if back.all():
            self._complaints.remove(item)
            words = "shelved" if self._shelved[item.sensors].all() else "healthy again"
            self._reporter.cleared(item.event, message=f"{listing(list(item.event.pmus))}: {words}.")
        else:
            item.sensors = item.sensors[~back]
            item.event = self._reporter.updated(item.event, **self._about(item.sensors, item.event.kind))

    def _steady(self, item: _Complaint, noise: Floats) -> bool:
        buffer = self._buffer
        if abs(self._reporter.time_s - item.since_s) < buffer.watching.quiet_s:
            return False
        levels = buffer.at(buffer.window(buffer.watching.quiet_s))
        jerks = np.nan_to_num(np.abs(np.diff(levels, 2, axis=0))).max(axis=0)
        allowed = JUMP_SIGMAS * noise[item.sensors] + buffer.watching.large * np.median(jerks)
        return bool((jerks[item.sensors] < allowed).all())
