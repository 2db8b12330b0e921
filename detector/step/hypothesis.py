"""What every hypothesis about a step consists of."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from detector.arrays import Complexes, Ints
from detector.network.sensitivity import Sensitivity


class Kind(StrEnum):
    """The values are the words that events carry."""

    LINE = "line"
    CLOSING = "closing"
    REOPENING = "reopening"
    TAP = "tap"
    LOAD = "load"
    GENERATOR = "generator"
    SHUNT = "shunt"
    INJECTION = "injection"
    FAULT = "fault"
    SWING = "swing"
    UNEXPLAINED = "unexplained"
    SENSOR = "sensor"
    CLOCK = "clock"
    NOTHING = "nothing"


@dataclass(frozen=True)
class Hypothesis:
    """A Gaussian: `mean` plus each of `spread` times its own real standard normal.

    In a `HypothesisGroup` these are currents into its ports. Without one they are changes of ln V at the sensors.
    """

    kind: Kind
    log_prior: float
    mean: Complexes
    spread: tuple[Complexes, ...]
    branches: tuple[int, ...] = ()
    device: int | None = None


@dataclass(frozen=True)
class HypothesisGroup:
    """Those that share their ports, and so the way in which the model's errors show."""

    ports: Ints
    hypotheses: list[Hypothesis]
    switched: tuple[int, ...] = ()
    null_prior: float = 0.0  # of some unknown cause that leaves errors like theirs, and no pattern


@dataclass(frozen=True)
class ScoredHypothesis:
    kind: Kind
    log_weight: float  # of the prior times the likelihood
    branches: tuple[int, ...] = ()
    bus: int | None = None
    device: int | None = None
    currents: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))  # as fitted, into its ports
    predicted: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))  # ln V at the sensors
    ports: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    sensitivity: Sensitivity | None = None  # of the network in which it fits best, if it has a place there
    probability: float = 0.0


def scaled(scored: list[ScoredHypothesis], factor: float) -> list[ScoredHypothesis]:
    """With each prior multiplied by `factor`."""
    return [replace(each, log_weight=each.log_weight + math.log(factor)) for each in scored]
