"""What a few seconds of data show of the phases: miswiring, as the monitor finds it, and standing unbalance."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes
from detector.measurements.channels import Channels
from detector.measurements.phasing.findings import findings
from detector.measurements.phasing.survey import Survey
from detector.measurements.phasing.wiring import Correction, Wiring
from pdc_plugin.pipeline.binding import Frames
from pdc_plugin.problems import Problem
from pdc_plugin.site.model import SiteModel

HIGH_PERCENT = 2.0  # of a voltage's negative sequence: the limit of EN 50160


@dataclass(frozen=True)
class Unbalance:
    """A sensor's standing sequences, as shares of its positive one. None for one that is not sent, or not used."""

    station: str
    channel: str
    kind: str  # "voltage" or "current"
    negative_percent: float | None
    zero_percent: float | None

    def __str__(self) -> str:
        shares = {"negative": self.negative_percent, "zero": self.zero_percent}
        known = ", ".join(f"{share:.2f}% {name}" for name, share in shares.items() if share is not None)
        return f"standing unbalance of {self.station!r} {self.channel!r}: {known or 'unknown'}"


class FieldPhasing:
    def __init__(self, model: SiteModel, aligned: Complexes) -> None:
        """Two of the first, the middle and the last of the fullest frames decide, so that a fault does not."""
        self._model, mapping = model, model.mapping
        self._channels = channels = Channels(
            model.grid, [each.sensor for each in mapping.voltages], [each.sensor for each in mapping.currents]
        )
        wiring = Wiring.sound(len(channels))
        if len(channels.three_phase) and len(aligned):
            present = np.isfinite(aligned).sum(axis=1)
            fullest = np.flatnonzero(present == present.max())
            phasors, _, unbalance = Frames.of(aligned[fullest[[0, len(fullest) // 2, -1]]], model)
            first, middle, last = (
                Survey(channels).judge(*each, wiring) for each in zip(phasors, unbalance, strict=True)
            )
            wiring = first.taking(middle, ~middle.differs(last))
        self._correction = Correction(wiring, channels.is_current, channels.three_phase)
        self.findings = findings(wiring, channels)
        self.rotation = wiring.letters if len(channels.three_phase) else None
        self.unbalance = list(self._standing(Frames.of(self.corrected(aligned), model)))

    def corrected(self, aligned: Complexes) -> Complexes:
        values = aligned.copy()
        phasors, _, unbalance = Frames.of(values, self._model)
        phasors[:], unbalance[:] = self._correction.apply(phasors, unbalance)
        return values

    def _standing(self, frames: Frames) -> Iterator[Unbalance]:
        three_phase = self._channels.three_phase
        with warnings.catch_warnings(action="ignore"):
            ratios = frames.unbalance / frames.phasors[:, None, three_phase]
            percent = 100 * np.hypot(np.nanmedian(ratios.real, axis=0), np.nanmedian(ratios.imag, axis=0))
        entries = self._model.mapping.entries
        for at, shares in zip(three_phase.tolist(), percent.T.tolist(), strict=True):
            zero, negative = (round(each, 2) if math.isfinite(each) else None for each in shares)
            kind = "current" if self._channels.is_current[at] else "voltage"
            yield Unbalance(entries[at].station, entries[at].cell, kind, negative, zero)

    def problems(self, dead: set[int]) -> Iterator[Problem]:
        """`dead` are the channels that read nothing, or only noise."""
        entries = self._model.mapping.entries
        for at, (mistake, remedy) in self.findings.items():
            message = f"{entries[at].station!r} {entries[at].cell!r} {mistake}"
            yield Problem("warning", "phasing", entries[at].place, message, remedy[0].lower() + remedy[1:])
        for at, each in zip(self._channels.three_phase.tolist(), self.unbalance, strict=True):
            if each.kind == "voltage" and at not in dead and (each.negative_percent or 0) > HIGH_PERCENT:
                message = f"{each.station!r} {each.channel!r} has a negative sequence of {each.negative_percent:.1f}%"
                remedy = "unless the load there is so unbalanced, check each phase's transformer and ratio"
                yield Problem("warning", "unbalance", entries[at].place, message, remedy)
