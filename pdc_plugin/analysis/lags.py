"""How far a recorded stream's clock has gone back. A file has no times of arrival, but its frames kept coming."""

import itertools
import math

import numpy as np

from pdc_plugin.pipeline.alignment.sequence import JUMP_S, MEMORY_S
from protocol import DataBatch

COMPARED_PHASORS = 8  # enough to tell a repeated frame from another of the same time


class Lags:
    def __init__(self) -> None:
        self._lag_s = 0.0
        self._last_s = math.nan
        self._step_s = 0.0  # the last jump, which the next may undo
        self._seen = np.empty((0, 2), np.complex128)  # each recent frame's time and a sum of its values

    def cut(self, batch: DataBatch) -> list[tuple[DataBatch, float]]:
        """Pieces without a jump in time, each with the seconds by which it arrived later than its timestamps."""
        period_s = 1 / batch.configuration.rate_hz
        limit_s = max(JUMP_S, 3.5 * period_s)
        steps_s = np.diff(batch.time_s, prepend=self._last_s) - period_s
        jumps = np.abs(steps_s) > limit_s
        seen = np.vstack([self._seen, np.c_[batch.time_s, np.nansum(batch.phasors[:, :COMPARED_PHASORS], axis=1)]])
        pieces = []
        for start, end in itertools.pairwise([0, *(np.flatnonzero(jumps[1:]) + 1).tolist(), len(batch)]):
            row = len(self._seen) + start
            if jumps[start] and not (seen[:row] == seen[row]).all(axis=1).any():
                self._note(float(steps_s[start]), limit_s)
            pieces.append((batch[start:end], self._lag_s))
        self._last_s, self._seen = float(batch.time_s[-1]), seen[-math.ceil(MEMORY_S / period_s) :]
        return pieces

    def _note(self, step_s: float, limit_s: float) -> None:
        if abs(step_s - self._lag_s) < limit_s:
            self._lag_s, step_s = 0.0, 0.0
        elif abs(step_s + self._step_s) < limit_s:
            self._lag_s, step_s = self._lag_s + min(self._step_s, 0), 0.0
        else:
            self._lag_s -= min(step_s, 0)
        self._step_s = step_s
