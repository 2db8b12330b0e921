"""The last seconds of measurements and statistics, as curves to draw."""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detector.arrays import Complexes, Floats
from detector.events import Status

Frame = tuple[float, Complexes, Status]
CURVES_VERSION = 1
KEPT_DIGITS = 4
REFERENCES = 50  # PMUs whose mean motion is taken out of every angle


@dataclass(frozen=True)
class Curves:
    time_s: Floats
    names: list[str]
    angle_deg: Floats  # (frames, names), from each one's first value, less the grid's common rotation
    magnitude_pct: Floats
    statistics: dict[str, tuple[Floats, Floats]]  # each running method's values and thresholds

    def to_json(self) -> dict[str, Any]:
        """A missing value is null."""
        arrays = {key: listed(getattr(self, key), KEPT_DIGITS) for key in ("time_s", "angle_deg", "magnitude_pct")}
        statistics = {method: listed(np.array(pair), KEPT_DIGITS) for method, pair in self.statistics.items()}
        return {"version": CURVES_VERSION, "names": self.names, **arrays, "statistics": statistics}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Curves":
        if values["version"] != CURVES_VERSION:
            raise ValueError(f"they have version {values['version']}, and this release reads {CURVES_VERSION}")
        time_s, angles, sizes = (np.array(values[key], float) for key in ("time_s", "angle_deg", "magnitude_pct"))
        pairs = {method: np.array(pair, float) for method, pair in values["statistics"].items()}
        return cls(time_s, list(values["names"]), angles, sizes, {key: (p[0], p[1]) for key, p in pairs.items()})


def listed(values: Floats, digits: int) -> list[Any]:
    """For JSON, which has no NaN."""
    plain = values.round(digits).astype(object)
    plain[~np.isfinite(values)] = None
    return list(plain.tolist())


class Traces:
    """`add_frame` is a pipeline's hook, and does next to nothing. Another thread may ask for `frames`."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._frames = seconds, deque[Frame]()

    def add_frame(self, time_s: float, volts: Complexes, status: Status) -> None:
        frames = self._frames
        if frames and (time_s <= frames[-1][0] or len(volts) != len(frames[-1][1])):
            frames.clear()
        frames.append((time_s, volts.copy(), status))
        while frames[0][0] < time_s - self._seconds:
            frames.popleft()

    def frames(self) -> list[Frame]:
        return list(self._frames.copy())


def curves(frames: Sequence[Frame], names: Sequence[str], wanted: Sequence[str], most: int = 8) -> Curves:
    """Of the `wanted` PMUs, or of a spread of all if none is."""
    known = {name: column for column, name in enumerate(names)}
    shown = [known[name] for name in wanted if name in known][:most] or _spread(len(names), most)
    columns = np.array([*shown, *_spread(len(names), REFERENCES)])
    volts = np.array([frame[1][columns] for frame in frames])
    volts[volts == 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        relative = volts / volts[np.isfinite(volts).argmax(axis=0), np.arange(len(columns))]
        first = np.isfinite(relative[:, len(shown) :]) & np.isfinite(volts[0, len(shown) :])
        common = np.where(first, relative[:, len(shown) :], 0).sum(axis=1, keepdims=True)
        turned = relative[:, : len(shown)] * common.conj()
        turned /= turned[np.isfinite(turned).argmax(axis=0), np.arange(len(shown))]
    statistics = {}
    for method in ("step", "chart"):
        if all(each := [getattr(frame[2], method) for frame in frames]):
            statistics[method] = np.array([one.value for one in each]), np.array([one.threshold for one in each])
    time_s, magnitude = np.array([frame[0] for frame in frames]), 100 * (np.abs(relative[:, : len(shown)]) - 1)
    return Curves(time_s, [names[column] for column in shown], np.angle(turned, deg=True), magnitude, statistics)


def _spread(count: int, most: int) -> list[int]:
    return list(range(count)) if count <= most else [at * count // most for at in range(most)]
