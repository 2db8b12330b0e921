"""The size of each phase around a fault and its reclosures, at the channels that saw it most."""

import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.measurements.channels import PER_UNIT_BELOW
from detector.measurements.sequences import NEGATIVE, POSITIVE, TO_PHASES, ZERO
from detector.sensors import CurrentSensor, VoltageSensor

BEFORE_S, AFTER_S = 0.3, 0.6  # around a fault or a reclosure: a slow clearing, and a class M filter's spread
MOST_CHANNELS, MOST_CURRENTS = 4, 2  # the two ends of a line
STEADY = 0.05  # a voltage that scattered by more than this share before the fault was noise on a dead line

Sensors = Sequence[VoltageSensor | CurrentSensor]  # in a frame's order, voltages first


@dataclass(frozen=True)
class Phases:
    time_s: Floats  # with a gap before a reclosure that came late
    names: list[str]
    units: list[str]  # "kV" to earth, "kA", or "pu"
    remarks: list[str]  # what each one measures
    sizes: Floats  # (frames, names, 3): A, B and C


class _Frame(NamedTuple):
    time_s: float
    positive: Complexes  # of every sensor
    unbalance: Complexes  # (2, three-phase sensors)


class PhaseTraces:
    """The last seconds of sequences. Another thread may ask for `around`."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._frames = seconds, deque[_Frame]()
        self.rotation = "ABC"  # as `Status.rotation`

    def add_frame(self, time_s: float, volts: Complexes, currents: Complexes | None, unbalance: Complexes) -> None:
        frames = self._frames
        if frames and time_s <= frames[-1].time_s:
            frames.clear()
        positive = volts.copy() if currents is None else np.concatenate([volts, currents])
        frames.append(_Frame(time_s, positive, unbalance.copy()))
        while frames[0].time_s < time_s - self._seconds:
            frames.popleft()

    def around(self, sensors: Sensors, onset_s: float, until_s: float) -> Phases | None:
        """None if no sensor has three phases on both sides of the onset."""
        own = [each for each in sensors if each.three_phase]
        time_s, sequences = self._sequences(sensors, onset_s - BEFORE_S, onset_s + AFTER_S, np.arange(len(own)))
        if not len(time_s) or not time_s[0] < onset_s < time_s[-1]:
            return None
        sizes = _sizes(sequences)
        is_current = np.array([isinstance(each, CurrentSensor) for each in own])
        before = sizes[: max(np.searchsorted(time_s, onset_s) // 2, 1)]  # clear of the filters' lead
        with warnings.catch_warnings(action="ignore"):  # of channels with no readings
            level = np.nanmean(before, axis=(0, 2))
            change = np.nanmax(np.abs(sizes - np.nanmean(before, axis=0)), axis=(0, 2))
            is_live = np.nanmax(np.nanstd(before, axis=0), axis=1) < STEADY * level
            voltages = _largest(np.where(is_live & ~is_current, change / level, np.nan))
        currents = _largest(np.where(is_current, change, np.nan))[:MOST_CURRENTS]
        if not len(voltages):
            return None
        shown = np.concatenate([voltages[: MOST_CHANNELS - len(currents)], currents])
        amps = "pu" if level[voltages[0]] < PER_UNIT_BELOW else "kA"
        units = [amps if is_current[at] else "pu" if level[at] < PER_UNIT_BELOW else "kV" for at in shown]
        remarks = [_remark(own[at], bool(np.isfinite(sequences[:, at, ZERO]).any())) for at in shown]
        empty = Phases(np.zeros(0), [own[at].name for at in shown], units, remarks, np.zeros((0, len(shown), 3)))
        return self.continued(empty, sensors, onset_s - BEFORE_S, until_s)

    def continued(self, phases: Phases, sensors: Sensors, from_s: float, until_s: float) -> Phases:
        """With the frames of that span that come after its own, if its channels are still there."""
        names = [each.name for each in sensors if each.three_phase]
        if not set(phases.names) <= set(names):
            return phases
        shown = np.array([names.index(name) for name in phases.names])
        time_s, sequences = self._sequences(sensors, max([from_s, *phases.time_s[-1:]]), until_s, shown)
        sizes = _sizes(sequences)[..., [self.rotation.index(letter) for letter in "ABC"]]
        sizes /= np.array([1 if unit == "pu" else 1000 for unit in phases.units])[:, None]
        return replace(phases, time_s=np.append(phases.time_s, time_s), sizes=np.concatenate([phases.sizes, sizes]))

    def _sequences(self, sensors: Sensors, after_s: float, until_s: float, shown: Ints) -> tuple[Floats, Complexes]:
        """The times, and (frames, shown, 3). `shown` counts among the three-phase sensors."""
        columns = np.flatnonzero([each.three_phase for each in sensors])
        frames = [
            each
            for each in self._frames.copy()
            if after_s < each.time_s <= until_s
            and (len(each.positive), each.unbalance.shape[1]) == (len(sensors), len(columns))
        ]
        sequences = np.empty((len(frames), len(shown), 3), np.complex128)
        for row, frame in zip(sequences, frames, strict=True):
            row[:, ZERO], row[:, NEGATIVE] = frame.unbalance[:, shown]
            row[:, POSITIVE] = frame.positive[columns[shown]]
        return np.array([each.time_s for each in frames]), sequences


def _remark(sensor: VoltageSensor | CurrentSensor, has_zero: bool) -> str:
    what = f"voltage at bus {sensor.bus}"
    if isinstance(sensor, CurrentSensor):
        what = f"current at bus {sensor.bus} towards {sensor.to_bus}"
    return what if has_zero else f"{what}, less the zero sequence, which it does not send"


def _sizes(sequences: Complexes) -> Floats:
    """Of A, B and C along the last axis. A missing zero sequence counts as none."""
    counted = np.where(np.isnan(sequences) & (np.arange(3) == ZERO), 0, sequences)
    return np.abs(counted @ TO_PHASES)


def _largest(values: Floats) -> Ints:
    """The places of those that are finite, the largest first."""
    return np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
