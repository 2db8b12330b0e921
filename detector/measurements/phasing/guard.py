"""Keeps the frames in one naming of the phases, and reports the sensors that need correcting."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from detector.arrays import Bools, Complexes
from detector.errors import ModelError, listing
from detector.events import Event
from detector.measurements.channels import Channels
from detector.measurements.phasing.findings import Finding, findings
from detector.measurements.phasing.survey import Survey
from detector.measurements.phasing.wiring import DEAD_PHASES, SHAPES, Correction, Shape, Wiring
from detector.reporter import Reporter

KIND = "phasing"
LOOK_EVERY_S = 2.0
HOLD_S = 3.0  # longer than any fault, and than the dead time of a single-pole reclosure
MOST_SENTENCES = 5


class Phasing:
    """A sensor is corrected from its first frame, so that it makes no step. Any later change has to last first."""

    def __init__(self, channels: Channels, reporter: Reporter) -> None:
        self.event: Event | None = None
        self._channels, self._reporter = channels, reporter
        self._proposed = Wiring.sound(len(channels))
        self._use(self._proposed)
        self._told: dict[int, Finding] = {}
        self._since_s = np.full(len(channels), math.inf)  # when each one's wiring was first as it is proposed
        self._unread = np.arange(len(channels))
        self._looked_s = -math.inf

    @cached_property
    def _survey(self) -> Survey:
        """A fleet with no three phases never makes one."""
        return Survey(self._channels)

    @property
    def letters(self) -> str:
        return self.correction.wiring.letters

    def _use(self, wiring: Wiring) -> None:
        self.correction = Correction(wiring, self._channels.is_current, self._channels.three_phase)

    def is_due(self, time_s: float, volts: Complexes, amps: Complexes) -> bool:
        """At a sensor's first reading, and at fixed times, so that a replay has the same ones."""
        if time_s // LOOK_EVERY_S != self._looked_s // LOOK_EVERY_S:
            return True
        return bool(len(self._unread) and (np.abs(np.concatenate([volts, amps])[self._unread]) > 0).any())

    def look(self, time_s: float, positive: Complexes, unbalance: Complexes, ignored: Bools, pole_open: bool) -> Bools:
        """Judges a frame as it was measured. Returns the channels whose positive sequence this makes step."""
        used, is_current = self.correction.wiring, self._channels.is_current
        proposed = self._survey.judge(np.where(ignored, np.nan, positive), unbalance, used, pole_open)
        unread = np.zeros(len(positive), np.bool_)
        unread[self._unread] = True
        self._since_s = np.where(proposed.differs(self._proposed) | unread, time_s, np.minimum(self._since_s, time_s))
        self._proposed, self._looked_s = proposed, time_s
        self._unread = np.flatnonzero(unread & ~(np.abs(positive) > 0))
        lasted = time_s - self._since_s >= HOLD_S
        wiring = used.taking(proposed, lasted | (unread & (DEAD_PHASES[proposed.shape] == 0)))
        stepped = np.zeros(len(positive), np.bool_)
        if wiring.differs(used).any() or wiring.acb != used.acb:
            before = self.correction.apply(positive, unbalance)[0]
            self._use(wiring)
            after = self.correction.apply(positive, unbalance)[0]
            stepped = wiring.differs(used) & ~unread & ~np.isclose(after, before) & (np.isfinite(after) | ~is_current)
        if self.correction or self._told:
            self._review(lasted & self._survey.clear)
        return stepped

    def _review(self, confirmed: Bools) -> None:
        """A finding is told once a later frame has borne it out."""
        found = findings(self.correction.wiring, self._channels)
        told = {at: each for at, each in found.items() if confirmed[at] or at in self._told}
        if told != self._told:
            self._told = told
            self._report()

    def _report(self) -> None:
        names = defaultdict[Finding, list[str]](list)
        for channel, finding in self._told.items():
            names[finding].append(self._channels.names[channel])
        sentences = [
            f"{own[0] if len(own) == 1 else f'Each of {listing(own)}'} {mistake}. {remedy}."
            for (mistake, remedy), own in names.items()
        ]
        more = ["`check` with data lists the rest."] if len(sentences) > MOST_SENTENCES else []
        pmus = tuple(name for own in names.values() for name in own)
        about = {"pmus": pmus, "message": " ".join(sentences[:MOST_SENTENCES] + more)}
        if self.event is None and pmus:
            since_s = float(self._since_s[list(self._told)].min())
            self.event = self._reporter.raised("data_quality", since_s, kind=KIND, **about)
        elif self.event is not None and pmus:
            self.event = self._reporter.updated(self.event, **about)
        elif self.event is not None:
            self._reporter.cleared(self.event, message="Every PMU's phases are as the others' again.")
            self.event = None

    def snapshot(self) -> dict[str, Any]:
        """The corrections in use, by sensor. It is empty if there are none."""
        wiring = self.correction.wiring
        sensors = {}
        for at in np.flatnonzero(wiring.differs(Wiring.sound(len(self._channels)))).tolist():
            exchanged, gains = SHAPES[wiring.shape[at]]
            own = {"exchanged": exchanged, "gains": list(gains), "turn_deg": int(wiring.turn_deg[at])}
            sensors[self._channels.names[at]] = own
        return {KIND: {"rotation": self.letters, "sensors": sensors}} if sensors else {}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """They stay in use for as long as the frames do not show otherwise."""
        if KIND not in snapshot or not len(self._channels.three_phase):
            return
        channels, sound = self._channels, Wiring.sound(len(self._channels))
        try:
            saved = snapshot[KIND]
            for at, name in enumerate(channels.names):
                if own := saved["sensors"].get(name):
                    shape = SHAPES.index(Shape(own["exchanged"], tuple(own["gains"])))
                    if at in channels.three_phase or not shape:
                        sound.shape[at], sound.turn_deg[at] = shape, int(own["turn_deg"])
            self._use(Wiring(sound.shape, sound.turn_deg, saved["rotation"] == "ACB"))
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError) as error:
            raise ModelError(f"the saved state is damaged: {error!r}") from error

    def inherit(self, previous: "Phasing") -> None:
        """After `restore`. A sensor of the same name and kind has been read, and is as proven as it was."""
        if not len(self._channels.three_phase) or not len(previous._channels.three_phase):
            return
        old = {key: at for at, key in enumerate(_keys(previous._channels))}
        kept = np.array([old.get(key, -1) for key in _keys(self._channels)])
        self._survey.proven = (kept >= 0) & previous._survey.proven[kept]
        self._unread = np.flatnonzero((kept < 0) | np.isin(kept, previous._unread))


def _keys(channels: Channels) -> list[tuple[str, bool]]:
    return list(zip(channels.names, channels.is_three_phase.tolist(), strict=True))
