"""A CUSUM for each outage scenario."""

import copy
import math
from typing import Self

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.chart.likelihood import Likelihood
from detector.chart.noise import Noise
from detector.chart.phasors import Phasors
from detector.chart.structure import JacobianStructure, JacobianTerms
from detector.grid import Grid
from detector.grid.topology import Topology
from detector.network.regions import LARGE_BUSES
from detector.parameters.watching import Watching
from detector.settings import Settings
from detector.sparse import kernel

EXACT_WEIGHT = 1e20  # σ²/R when σ² is fixed: the published scheme knows no measurement noise


def threshold(frames_to_false_alarm: float, pmus: int) -> float:
    """c = ln(ARL₀ × PMUs)."""
    return math.log(frames_to_false_alarm * pmus)


class Chart:
    """Give it each frame's voltages, in any units, with NaN for those that are missing."""

    def __init__(self, grid: Grid, sensor_buses: Ints, settings: Settings, rate_hz: float, watching: Watching) -> None:
        self._settings = settings
        self._watching = watching
        self._pmus = len(sensor_buses)
        self._structure = JacobianStructure(grid, sensor_buses, settings.combinations)
        self._first_terms = self._terms_for(Topology(grid))
        self.scenarios = self._structure.scenarios
        self._start(rate_hz)

    def fresh(self, rate_hz: float) -> Self:
        """A chart that has seen nothing, and shares this one's prepared grid."""
        chart = copy.copy(self)
        chart._start(rate_hz)
        return chart

    def _start(self, rate_hz: float) -> None:
        count = len(self.scenarios)
        self.threshold = threshold(self._settings.frames_to_false_alarm(rate_hz), self._pmus)
        self.statistic = 0.0
        self.ratios = np.zeros(count)  # Z of the newest frame
        self.sums = np.zeros(count)  # W
        self._rate_hz = rate_hz
        self._terms = self._first_terms
        self._phasors = Phasors(self._terms)
        self._likelihood = Likelihood(self._structure)
        self._noise = Noise(self._structure, rate_hz, self._watching)
        self._drift = np.zeros((count, 2))  # the mean and variance of Z in control
        self._left_zero_s = np.zeros(count)
        self._time_s = -math.inf
        self._measured = False

    @property
    def is_large(self) -> bool:
        """Whether `measure` takes long enough to be worth a thread."""
        return len(self._structure.grid.buses) > LARGE_BUSES

    @property
    def ready(self) -> bool:
        return self._settings.sigma2 is not None or self._noise.ready

    @property
    def onset_s(self) -> float:
        """When the largest sum began to rise."""
        return float(self._left_zero_s[self.sums.argmax()])

    def update(self, time_s: float, volts: Complexes, learn: bool = True) -> bool:
        """Whether the largest sum is at or above the threshold."""
        self.measure(time_s, volts)
        return self.accumulate(learn)

    def measure(self, time_s: float, volts: Complexes) -> None:
        """The first half of `update`, and nearly all of its work: J(θ), and each scenario's likelihood."""
        phasors = self._phasors
        gap_s = time_s - self._time_s
        self._time_s = time_s
        longest_s = self._watching.missing_s  # after which a change is no longer one frame's increment
        present = phasors.update(volts, float(max(1, round(min(gap_s, longest_s) * self._rate_hz))))
        self._measured = gap_s <= longest_s and present >= 2
        if self._measured:
            weight = phasors.present * (self._noise.weight if self._settings.sigma2 is None else EXACT_WEIGHT)
            self._likelihood.evaluate(self._terms, phasors.slopes, phasors.increment_rad, weight)

    def accumulate(self, learn: bool = True) -> bool:
        """The second half."""
        if not self._measured:
            return self.statistic >= self.threshold
        likelihood, noise = self._likelihood, self._noise
        fixed = self._settings.sigma2
        sigma2 = fixed or self._watching.chart_margin * noise.sigma2
        if learning := fixed is None and learn:
            noise.learn(likelihood, self._terms.has_equation, self._phasors.increment_rad, self._phasors.present)
        self.statistic = _accumulate(
            likelihood.offset,
            likelihood.energy,
            sigma2,
            0.0 if fixed else 1 - 1 / self._watching.chart_margin,
            noise.share if learning else 0.0,
            self.ready,
            self._time_s,
            self._drift,
            self.ratios,
            self.sums,
            self._left_zero_s,
        )
        return self.statistic >= self.threshold

    def ranking(self, count: int = 3) -> list[tuple[tuple[int, ...], float]]:
        """The scenarios with the largest sums, each with its share of Σ exp(W)."""
        watched = np.flatnonzero(self._terms.watched)
        if not len(watched):
            return []
        shares = np.exp(self.sums[watched] - self.sums[watched].max())
        best = np.argsort(-self.sums[watched], kind="stable")[:count]
        return [(self.scenarios[watched[i]], float(shares[i] / shares.sum())) for i in best]

    def reset(self) -> None:
        """Sets every sum to zero. What was learned stays."""
        self.sums[:] = 0.0
        self.statistic = 0.0

    def follow(self, topology: Topology) -> None:
        """Takes up another switching of the same grid, and starts the sums again."""
        self._terms = self._terms_for(topology)
        self._phasors.set_terms(self._terms)
        self.reset()

    def _terms_for(self, topology: Topology) -> JacobianTerms:
        return JacobianTerms(self._structure, topology)


@kernel
def _accumulate(
    offset: Floats,
    energy: Floats,
    sigma2: float,
    surplus: float,
    share: float,
    ready: bool,
    time_s: float,
    drift: Floats,
    ratios: Floats,
    sums: Floats,
    left_zero_s: Floats,
) -> float:
    """The threshold's guarantee needs E[exp Z] ≤ 1 in control, so any excess of mean + variance / 2 is taken off.

    The margin itself leaves `surplus` × offset in the mean. That part is known at once when a PMU comes or goes.
    """
    largest = 0.0
    for i in range(len(sums)):
        z = offset[i] + energy[i] / sigma2
        ratios[i] = z
        if ready:
            excess = drift[i, 0] + 0.5 * drift[i, 1]
            excess = excess if excess > surplus * offset[i] else surplus * offset[i]
            if sums[i] == 0.0:
                left_zero_s[i] = time_s
            total = sums[i] + z - (excess if excess > 0.0 else 0.0)
            sums[i] = total if total > 0.0 else 0.0
            largest = sums[i] if sums[i] > largest else largest
        change = z - drift[i, 0]
        if abs(change) > 1.0:  # an event, or the first frames' poor variances
            change = math.copysign(1.0, change)
        drift[i, 0] += share * change
        drift[i, 1] += share * (change * change - drift[i, 1])
    return largest
