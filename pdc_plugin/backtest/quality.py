"""When an archive has data to see with, and how much each PMU gave."""

from dataclasses import dataclass, field

import numpy as np

from detector.measurements.channels import FEWEST_CHANNELS
from detector.parameters import SHIPPED
from pdc_plugin.pipeline.alignment.aligner import Aligned

Interval = tuple[float, float]


@dataclass
class Quality:
    data: list[Interval] = field(default_factory=list)  # with frames
    seeing: list[Interval] = field(default_factory=list)  # and with enough channels in them
    frames: int = 0
    unusable: list[int] = field(default_factory=list)  # of each voltage: missing, flagged, zero or repeated

    def add_block(self, block: Aligned, voltages: int, phasors: int) -> None:
        values, period_s = block.values[:, :phasors], 1 / block.rate_hz
        good = np.isfinite(values)
        good[:, :voltages] &= values[:, :voltages] != 0
        seeing = (good.sum(axis=1) >= FEWEST_CHANNELS) & good[:, :voltages].any(axis=1)
        good[1:, :voltages] &= values[1:, :voltages] != values[:-1, :voltages]
        intervals = []
        for time_s in (block.time_s, block.time_s[seeing]):
            runs = np.split(time_s, np.flatnonzero(np.diff(time_s) > SHIPPED.watching.gap_s + period_s) + 1)
            intervals.append([(float(run[0]), float(run[-1]) + period_s) for run in runs if len(run)])
        self.add(Quality(intervals[0], intervals[1], len(values), (~good[:, :voltages]).sum(axis=0).tolist()))

    def add(self, later: "Quality") -> None:
        for own, more in ((self.data, later.data), (self.seeing, later.seeing)):
            for from_s, to_s in more:
                joined = own and from_s - own[-1][1] <= SHIPPED.watching.gap_s
                own.append((own.pop()[0] if joined else from_s, to_s))
        if later.unusable:
            self.unusable = (np.array(later.unusable) + (self.unusable or 0)).tolist()
        self.frames += later.frames


def seconds_in(intervals: list[Interval], from_s: float = -np.inf, to_s: float = np.inf) -> float:
    return sum(max(min(last_s, to_s) - max(first_s, from_s), 0.0) for first_s, last_s in intervals)
