"""The last seconds of measurements and statistics, as curves to draw."""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detector.arrays import Complexes, Floats
from detector.events import Status
from pdc_plugin.plotting.phases import Phases

Frame = tuple[float, Complexes, Status]
CURVES_VERSION = 2  # version 1 has no `phases`
KEPT_DIGITS = 4
REFERENCES = 50  # PMUs whose mean motion is taken out of every angle


@dataclass(frozen=True)
class Curves:
    time_s: Floats
    names: list[str]
    angle_deg: Floats  # (frames, names), from each one's first value, less the grid's common rotation
    magnitude_pct: Floats
    statistics: dict[str, tuple[Floats, Floats]]  # each running method's values and thresholds
    phases: Phases | None = None

    def to_json(self) -> dict[str, Any]:
        """A missing value is null."""
        arrays = {key: listed(getattr(self, key), KEPT_DIGITS) for key in ("time_s", "angle_deg", "magnitude_pct")}
        statistics = {method: listed(np.array(pair), KEPT_DIGITS) for method, pair in self.statistics.items()}
        values = {"version": CURVES_VERSION, "names": self.names, **arrays, "statistics": statistics}
        if phases := self.phases:
            arrays = {key: listed(getattr(phases, key), KEPT_DIGITS) for key in ("time_s", "sizes")}
            values["phases"] = vars(phases) | arrays
        return values

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Curves":
        if values["version"] not in (1, CURVES_VERSION):
            raise ValueError(f"they have version {values['version']}, and this release reads up to {CURVES_VERSION}")
        time_s, angles, sizes = (np.array(values[key], float) for key in ("time_s", "angle_deg", "magnitude_pct"))
        pairs = {method: np.array(pair, float) for method, pair in values["statistics"].items()}
        statistics, phases = {key: (p[0], p[1]) for key, p in pairs.items()}, values.get("phases")
        if phases:
            times = np.array(phases["time_s"], float)
            by_phase = np.array(phases["sizes"], float).reshape(len(times), len(phases["names"]), 3)
            phases = Phases(times, list(phases["names"]), list(phases["units"]), list(phases["remarks"]), by_phase)
        return cls(time_s, list(values["names"]), angles, sizes, statistics, phases)


def listed(values: Floats, digits: int) -> list[Any]:
    """For JSON, which has no NaN."""
    plain = values.round(digits).astype(object)
    plain[~np.isfinite(values)] = None
    return list(plain.tolist())


class Traces:
    """`add_frame` is a pipeline's hook, and does next to nothing. Another thread may ask for `frames`."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._frames = seconds, deque[Frame]()

    def add_frame(self, time_s: float, volts: Complexes, status: Status, *_more: object) -> None:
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
