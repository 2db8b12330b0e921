"""One step that some PMUs show at one time and the others at another. It needs no ambient motion."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.measurements.buffer import JUMP_SIGMAS, PhasorBuffer
from detector.measurements.clocks.angle_rates import LONGEST_SHIFT_S

REMEMBERED = 16  # steps
STILL_SIGMAS = 4.0  # the most that noise gives over the frames of a step, with a variance from so few
SEEING_SHARE = 0.7  # of the PMUs, that must see one of two steps and not the other


@dataclass
class _Step:
    time_s: float
    sigmas: Floats  # of each voltage, the largest so far. NaN for one with no readings


class Echoes:
    """For the voltages of one island, which must be small enough for most of them to see one step."""

    def __init__(self, voltages: Ints, buffer: PhasorBuffer) -> None:
        self._voltages = voltages
        self._buffer = buffer
        self._rise = 2 * buffer.ripple  # the frames in which a step shows, with the ripple on both sides
        self._steps = deque[_Step](maxlen=REMEMBERED)

    def listen(self, usable: Bools) -> tuple[Bools, float] | None:
        """Call it while the grid moves. Returns those that have only now shown an earlier step, and their delay."""
        buffer, steps = self._buffer, self._steps
        now_s = buffer.time_s(buffer.slot)
        sigmas = np.where(usable[self._voltages], self._sigmas(), np.nan)
        if steps and (now_s - steps[-1].time_s) * buffer.rate_hz < self._rise:
            steps[-1].sigmas = np.fmax(steps[-1].sigmas, sigmas)
        elif (sigmas > JUMP_SIGMAS).any():
            steps.append(_Step(now_s, sigmas))
        else:
            return None
        for earlier in list(steps)[:-1]:
            late_s = steps[-1].time_s - earlier.time_s
            if late_s < LONGEST_SHIFT_S and (late := _late(earlier.sigmas, steps[-1].sigmas)) is not None:
                steps.clear()
                return late, late_s
        return None

    def _sigmas(self) -> Floats:
        """The newest second difference of each ln V, over the r.m.s. of those before any filter began to show it."""
        buffer = self._buffer
        levels = buffer.as_measured(buffer.since(buffer.slot - 4 * self._rise - 2 * buffer.lag), self._voltages)
        if len(levels) <= 2 * buffer.lag:
            return np.full(len(self._voltages), np.nan)
        squares = np.abs(_changes(_changes(levels, buffer.lag), buffer.lag)) ** 2
        before = squares[: -self._rise]
        known = np.isfinite(before).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(known >= self._rise, np.sqrt(squares[-1] * known / np.nansum(before, axis=0)), np.nan)


def _changes(levels: Complexes, lag: int) -> Complexes:
    changes = levels[lag:] - levels[:-lag]
    return np.asarray(changes.real + 1j * ((changes.imag + np.pi) % (2 * np.pi) - np.pi))


def _late(first: Floats, second: Floats) -> Bools | None:
    """Two real steps would each be seen by some of the same PMUs. One PMU alone is the step test's to judge."""
    early = (first > STILL_SIGMAS) & (second < STILL_SIGMAS)
    late = (first < STILL_SIGMAS) & (second > STILL_SIGMAS)
    if min(early.sum(), late.sum()) < 2 or ((first > JUMP_SIGMAS) & (second > JUMP_SIGMAS)).any():
        return None
    most = (early | late).sum() >= SEEING_SHARE * np.isfinite(first + second).sum()
    return late if most and min(first[early].mean(), second[late].mean()) > JUMP_SIGMAS else None
