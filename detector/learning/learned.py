"""What has been learned, and how it fades."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, reals
from detector.learning.priors import Priors
from detector.learning.subjects import Channel, Key
from detector.parameters import SHIPPED, Parameters
from detector.settings import SECONDS_PER_DAY

MEMORY_S = 730 * SECONDS_PER_DAY  # equipment is tested, and may be changed, about so often
DIGITS = 4  # significant ones: far finer than any sigma, and few enough to read


class Estimate(NamedTuple):
    value: float
    sigma: float
    scatter: float = 0.0  # the sigma of what one event adds to it
    gross: float = 0.0  # the probability that it, or one of its rivals, is far beyond its usual error
    rivals: tuple[tuple[Key, float], ...] = ()  # what would explain the same readings, with its part of that

    def rounded(self) -> "Estimate":
        value, sigma, scatter, gross = map(_rounded, self[:4])
        return Estimate(value, sigma, scatter, gross, tuple((rival, _rounded(share)) for rival, share in self.rivals))


@dataclass(frozen=True, eq=False)
class Ambient:
    """The covariance of some channels' slow changes on a quiet grid, as in `Window.usual`."""

    channels: tuple[Channel, ...]
    directions: Complexes  # (k, channels). A current is taken against its own voltage's angle
    seconds: float  # of frames


@dataclass(frozen=True, eq=False)
class Learned:
    """It is never changed in place."""

    time_s: float = 0.0  # of the newest frames that it comes from, or to which it has been faded
    events: int = 0
    estimates: Mapping[Key, Estimate] = field(default_factory=dict)
    evidence: Mapping[Key, float] = field(default_factory=dict)  # log-likelihood ratios, for what is so or not so
    ambient: tuple[Ambient, ...] = ()

    @property
    def is_empty(self) -> bool:
        return not (self.estimates or self.evidence or self.ambient)

    def faded(self, time_s: float, parameters: Parameters = SHIPPED) -> "Learned":
        """At another time, earlier or later. Each quantity drifts back to its prior, as a Gauss-Markov process."""
        kept = fading(time_s - self.time_s)
        priors = Priors(parameters)
        estimates = {}
        for key, each in self.estimates.items():
            # A gross error stays until it is mended. It does not shrink, but is less and less sure.
            value = each.value if each.gross else kept * each.value
            drift = math.hypot(priors.of(key).sigma, each.value * each.gross) * math.sqrt(1 - kept**2)
            estimates[key] = each._replace(value=value, sigma=math.hypot(kept * each.sigma, drift))
        return Learned(
            time_s,
            self.events,
            estimates,
            {key: kept * each for key, each in self.evidence.items()},
            tuple(replace(each, seconds=kept * each.seconds) for each in self.ambient),
        ).rounded()

    def rounded(self) -> "Learned":
        """To what its file holds, so that the file gives the same answers."""
        estimates = {key: each.rounded() for key, each in self.estimates.items()}
        ambient = (
            Ambient(each.channels, _each_rounded(reals(each.directions)).view(np.complex128), _rounded(each.seconds))
            for each in self.ambient
        )
        evidence = {key: _rounded(each) for key, each in self.evidence.items()}
        return Learned(float(round(self.time_s)), self.events, estimates, evidence, tuple(ambient))


NOTHING_LEARNED = Learned()


def fading(age_s: float) -> float:
    """The weight of what is so old."""
    return math.exp(-abs(age_s) / MEMORY_S)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def _each_rounded(values: Floats) -> Floats:
    return np.array([[_rounded(each) for each in row] for row in values.tolist()])
