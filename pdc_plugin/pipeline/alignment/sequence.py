"""One source's frames, put in order: repeats and stray timestamps are dropped, and jumps in time are marked."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats

JUMP_S = 0.15  # a longer step in time is believed only when the next frame follows on from it
MEMORY_S = 60.0  # a frame is known for a repeat this long after its first copy
LOOP_S = 2.0  # a live source that has sent nothing but repeats for this long is playing a loop
CROWDED = 0.4  # of a period: frames closer than this cannot both be on the reporting grid
BUNCH_FRAMES = 5


@dataclass
class Run:
    """Frames with no jump among them."""

    time_s: Floats
    values: Complexes
    jump_s: float = 0.0  # from the frame before
    ordered: bool = True


@dataclass
class Tally:
    frames: int = 0
    repeated: int = 0
    late: int = 0
    mistimed: int = 0


class Sequencer:
    """A repeat has the same values as the first frame of its time. Other values mean that the clock went back."""

    def __init__(self, rate_hz: float, tally: Tally) -> None:
        self.rate_hz = rate_hz
        self.newest_s = -np.inf
        self.bunched = 0  # how many well-spaced frames must come before the timestamps are believed again
        self._tally, self._period_s = tally, 1 / rate_hz
        self._jump_s = max(JUMP_S, 3.5 * self._period_s)
        self._seen_s = np.full(max(round(MEMORY_S * rate_hz), 2), np.nan)
        self._seen = np.zeros(len(self._seen_s), np.int64)
        self._stray: tuple[float, Complexes] | None = None
        self._crowded = 0
        self._repeating_since_s: float | None = None

    def add(self, time_s: Floats, values: Complexes, now_s: float | None) -> list[Run]:
        """`now_s` is the time of arrival, on any steady clock, if the source is live."""
        self._tally.frames += len(time_s)
        times = time_s.tolist()
        prints = values.view(np.int64).sum(axis=1)
        shortest_s, last_s = CROWDED * self._period_s, self.newest_s
        for each_s in times:
            if not shortest_s < each_s - last_s < self._jump_s or self.bunched:
                return self._sort_out(times, values, prints.tolist(), now_s)
            last_s = each_s
        places = (time_s * self.rate_hz + 0.25).astype(np.int64) % len(self._seen)
        self._seen_s[places], self._seen[places] = time_s, prints
        self.newest_s, self._crowded, self._stray, self._repeating_since_s = last_s, 0, None, None
        return [Run(time_s, values)]

    def _sort_out(self, times: list[float], values: Complexes, prints: list[int], now_s: float | None) -> list[Run]:
        runs: list[tuple[float, list[tuple[float, Complexes]]]] = [(0.0, [])]
        for time_s, row, fingerprint in zip(times, values, prints, strict=True):
            place = int(time_s * self.rate_hz + 0.25) % len(self._seen)
            step_s = time_s - self.newest_s
            known = abs(self._seen_s[place] - time_s) < 1e-4
            if known and step_s <= 0 and self._seen[place] == fingerprint and not self._is_looping(now_s):
                self._tally.repeated += 1
                continue
            if 0 < step_s <= CROWDED * self._period_s:
                self._crowd(time_s)
                continue
            reordered = -MEMORY_S < step_s < 0 and not self._seen_s[place] > time_s - 0.5 * self._period_s
            if 0 < step_s < self._jump_s or self.newest_s == -np.inf:
                self.newest_s, self._repeating_since_s = time_s, None
            elif self._stray and 0 < time_s - self._stray[0] < self._jump_s and (step_s > 0 or not reordered):
                runs.append((self._stray[0] - self.newest_s, [] if self.bunched else [self._stray]))
                if step_s <= 0:
                    self._seen_s[:] = np.nan
                self._tally.mistimed -= 1
                self.newest_s, self._repeating_since_s = time_s, None
            elif not reordered:
                self._stray = time_s, row
                self._tally.mistimed += 1
                continue
            self._seen_s[place], self._seen[place] = time_s, fingerprint
            self._stray, self._crowded = None, 0
            if self.bunched:
                self.bunched -= 1
            else:
                runs[-1][1].append((time_s, row))
        return [
            Run(np.array([each for each, _ in frames]), np.array([row for _, row in frames]), jump_s, ordered=False)
            for jump_s, frames in runs
            if frames
        ]

    def _is_looping(self, now_s: float | None) -> bool:
        if now_s is None:
            return False
        if self._repeating_since_s is None:
            self._repeating_since_s = now_s
        return now_s - self._repeating_since_s > LOOP_S

    def _crowd(self, time_s: float) -> None:
        self.newest_s = time_s
        self._tally.mistimed += 1
        self._crowded += 1
        if self._crowded >= BUNCH_FRAMES:
            self.bunched = round(2 * self.rate_hz)
