"""How one PMU differs from the rest, as it is installed."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from pdc_plugin.simulator.events import require
from pdc_plugin.simulator.pmu import Pmus

MAX_DELAY_FRAMES = 30


@dataclass(frozen=True)
class Installation:
    """The traits of the PMU at `bus`. None means as in `Pmus`.

    With `line_side`, its voltage is taken on that branch's side of the breaker. Once both ends are open, the line's
    own voltage rings down at `ring_hz`, and `residual` of the bus's voltage is left, induced by the lines beside it.
    """

    bus: int
    pmu_class: Literal["P", "M"] | None = None
    delay_frames: int = 0  # its phasors are this much older than their time stamps
    rate_hz: float | None = None  # the PDC holds a slower PMU's frames, unless they are `interpolated`
    interpolated: bool = False
    line_side: int | None = None
    ring_s: float = 0.0  # the time constant; 0 for a line that a wound transformer discharges at once
    ring_hz: float = 45.0  # nominal × √(the share of the line's charging that its reactors take)
    residual: float = 0.0
    ct_ratio_error: float | None = None  # standard deviations of its currents' fixed errors
    ct_phase_error_deg: float | None = None

    def __post_init__(self) -> None:
        whole = isinstance(self.delay_frames, int) and 0 <= self.delay_frames <= MAX_DELAY_FRAMES
        require(whole, f"a PMU's delay is a whole number of frames from 0 to {MAX_DELAY_FRAMES}")
        require(0 <= self.residual < 1, "a dead line's residual voltage must be from 0 to under 100%")
        require(0 <= self.ring_s < math.inf, "a line's ring-down time must be zero or more")
        require(0 < self.ring_hz < math.inf, "a line's ringing frequency must be above zero")
        errors = self.ct_ratio_error or 0, self.ct_phase_error_deg or 0
        require(all(0 <= error < math.inf for error in errors), "instrument errors must be zero or more")
        dead_line = self.ring_s > 0 or self.residual > 0
        require(self.line_side is not None or not dead_line, "only a line_side voltage rings or has a residual")

    def own(self, pmus: Pmus, current: bool = False) -> Pmus:
        """`pmus` with this PMU's class and rate, and for a `current` with the errors of its current transformers."""
        rate_hz = pmus.rate_hz if self.rate_hz is None else self.rate_hz
        own = replace(pmus, pmu_class=self.pmu_class or pmus.pmu_class, rate_hz=rate_hz)
        every = pmus.rate_hz / rate_hz
        problem = f"the rate of the PMU at bus {self.bus} must divide {pmus.rate_hz:g} frames/s: {rate_hz:g} does not"
        require(math.isclose(every, round(every)), problem)
        if current and self.ct_ratio_error is not None:
            own = replace(own, ratio_error=self.ct_ratio_error)
        if current and self.ct_phase_error_deg is not None:
            own = replace(own, phase_error_deg=self.ct_phase_error_deg)
        return own
