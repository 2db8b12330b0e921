"""What can go wrong between the grid and the monitor."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from pdc_plugin.simulator.events import require

DataFaultKind = Literal["spike", "clock_jump", "zeros", "frozen", "down", "gap", "loss"]
DEFAULT_SIZE = {"spike": 1.0, "clock_jump": 3.0, "loss": 0.05}
TIME_TOLERANCE_S = 1e-9


@dataclass(frozen=True)
class DataFault:
    """Bad data from the PMU at `bus`, or from every PMU if that is None.

    spike       one frame's angles are off by `size` degrees
    clock_jump  the angles are off by `size` degrees
    zeros       it reports zeros
    frozen      it repeats one frame
    down        it is flagged as absent
    gap         nothing arrives
    loss        each frame is lost with probability `size`
    """

    at_s: float
    kind: DataFaultKind
    bus: int | None = None
    duration_s: float = math.inf
    size: float | None = None

    def __post_init__(self) -> None:
        kinds = get_args(DataFaultKind)
        require(self.kind in kinds, f"a data fault is one of {', '.join(kinds)}, not {self.kind!r}")
        require(self.duration_s > 0, "a data fault's duration must be above zero")
        require(self.kind != "loss" or 0 <= (self.size or 0) <= 1, "the share of frames lost must be from 0 to 100%")


class Damage:
    """One data fault at work on a stream."""

    def __init__(self, fault: DataFault, channel_buses: Ints, rate_hz: float, rng: np.random.Generator) -> None:
        self._fault, self._rng = fault, rng
        self._channels = np.flatnonzero((channel_buses == fault.bus) | (fault.bus is None))
        require(len(self._channels) > 0, f"bus {fault.bus} has no PMU, so it cannot send bad data")
        self._size = DEFAULT_SIZE.get(fault.kind, 0.0) if fault.size is None else fault.size
        self._held: Complexes | None = None
        self.start_s = fault.at_s - TIME_TOLERANCE_S
        self.end_s = self.start_s + (1 / rate_hz if fault.kind == "spike" else fault.duration_s)

    def apply(self, elapsed_s: Floats, phasors: Complexes, arrives: Bools) -> None:
        """Changes `phasors` (frames, channels) and `arrives` (frames,) in place."""
        kind = self._fault.kind
        frames = np.arange(*np.searchsorted(elapsed_s, [self.start_s, self.end_s]))
        if kind == "loss":
            frames = frames[self._rng.random(len(frames)) < self._size]
        if not len(frames):
            return
        cells = np.ix_(frames, self._channels)
        if kind in ("spike", "clock_jump"):
            phasors[cells] *= np.exp(1j * math.radians(self._size))
        elif kind == "zeros":
            phasors[cells] = 0
        elif kind == "frozen":
            if self._held is None:
                self._held = phasors[frames[0], self._channels]
            phasors[cells] = self._held
        elif kind == "down" or self._fault.bus is not None:
            phasors[cells] = complex(math.nan, math.nan)
        else:
            arrives[frames] = False
