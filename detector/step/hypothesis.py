"""What every hypothesis about a step consists of."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.network.sensitivity import Sensitivity


class Kind(StrEnum):
    """The values are the words that events carry."""

    LINE = "line"
    CLOSING = "closing"
    ENERGISING = "energising"  # the first end of an open line closes
    REOPENING = "reopening"
    TAP = "tap"
    LOAD = "load"
    GENERATOR = "generator"
    SHUNT = "shunt"
    INJECTION = "injection"
    FAULT = "fault"  # that has cleared
    FAULT_ON = "fault_on"  # events say `fault`
    SWING = "swing"
    EXTERNAL = "external"
    UNEXPLAINED = "unexplained"
    SENSOR = "sensor"
    CLOCK = "clock"
    NOTHING = "nothing"


@dataclass(frozen=True)
class Hypothesis:
    """A Gaussian: `mean` plus each of `spread` times its own real standard normal.

    In a `Family` these are currents into its ports, (places, ports), with a prior for each place. On its own they are
    changes at the channels.
    """

    kind: Kind
    prior: Floats | float
    mean: Complexes
    spread: tuple[Complexes, ...]
    device: int | None = None
    error_factor: float = 1.0  # on the model's errors


@dataclass(frozen=True)
class Family:
    """The same hypotheses at each of many places. Those of one place share the way in which the model's errors show."""

    ports: Ints  # (places, ports)
    branches: Ints  # (places, 0 to 2): what each is about
    hypotheses: list[Hypothesis]

    def __len__(self) -> int:
        return len(self.ports)

    @cached_property
    def priors(self) -> Floats:
        """(places, hypotheses)."""
        table = np.empty((len(self), len(self.hypotheses)))
        for column, each in enumerate(self.hypotheses):
            table[:, column] = each.prior
        return table

    @cached_property
    def currents(self) -> Complexes:
        """(places, hypotheses, 1 + spreads, ports): each mean, then its spreads, padded with zeros."""
        depth = 1 + max(len(each.spread) for each in self.hypotheses)
        table = np.zeros((len(self), len(self.hypotheses), depth, self.ports.shape[1]), np.complex128)
        for column, each in enumerate(self.hypotheses):
            for row, currents in enumerate((each.mean, *each.spread)):
                table[:, column, row, : currents.shape[-1]] = currents
        return table

    @cached_property
    def mixtures(self) -> Floats:
        """(places, hypotheses, 1 + spreads, 1 + 2 ports): the residual of each mean, then its spreads.

        They are sums of the step and of the ports' patterns, with the first port of each two taken less the second.
        """
        paired = self.currents.copy()
        paired[..., 1::2] += paired[..., :-1:2]
        mix = np.zeros((*paired.shape[:-1], 1 + 2 * paired.shape[-1]))
        mix[..., 1:] = reals(paired)
        mix[:, :, 0] *= -1
        mix[:, :, 0, 0] = 1
        return mix


_NONE = np.zeros(0, np.complex128)


class ScoredHypothesis(NamedTuple):
    """One with no `ports` has no place, or stands for all the places that were not scored in full."""

    kind: Kind
    log_weight: float  # of the prior times the likelihood
    branches: tuple[int, ...] = ()
    bus: int | None = None
    device: int | None = None
    currents: Complexes = _NONE  # as fitted, into its ports
    predicted: Complexes = _NONE  # the change at the channels
    ports: Ints = np.zeros(0, np.int64)
    sensitivity: Sensitivity | None = None  # of the network in which it fits best
    probability: float = 0.0


def scaled(scored: list[ScoredHypothesis], factor: float) -> list[ScoredHypothesis]:
    """With each prior multiplied by `factor`."""
    shift = math.log(factor)
    return [ScoredHypothesis(each.kind, each.log_weight + shift, *each[2:]) for each in scored]


def best_first(scored: list[ScoredHypothesis]) -> list[ScoredHypothesis]:
    return sorted(scored, key=lambda each: -each.log_weight)
