"""What every hypothesis about a step consists of."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.grid.elements import Element
from detector.network.sensitivity import Sensitivity


class Kind(StrEnum):
    """The values are the words that events carry."""

    LINE = "line"
    CLOSING = "closing"
    ENERGISING = "energising"  # the first end of an open line closes
    REOPENING = "reopening"
    BYPASS = "bypass"  # of a series capacitor
    REINSERTION = "reinsertion"
    BUS_SPLIT = "bus_split"
    BUS_JOIN = "bus_join"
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
    open_end: int | None = None  # the side of a branch that opens, if the other stays closed


@dataclass(frozen=True)
class Family:
    """The same hypotheses at each of many places. Those of one place share the way in which the model's errors show."""

    ports: Ints  # (places, ports)
    branches: Ints  # (places, k): those of the element that each is about, and then −1
    hypotheses: list[Hypothesis]
    equipment: Sequence[Element] = ()  # if the branches of each are one piece of equipment, that piece

    def __len__(self) -> int:
        return len(self.ports)

    def element(self, place: int) -> Element | None:
        if self.equipment:
            return self.equipment[place]
        branches = self.branches[place]
        return Element.of(*branches[branches >= 0]) if len(branches) else None

    @cached_property
    def priors(self) -> Floats:
        """(places, hypotheses)."""
        table = np.empty((len(self), len(self.hypotheses)))
        for column, each in enumerate(self.hypotheses):
            table[:, column] = each.prior
        return table

    @cached_property
    def columns(self) -> dict[Kind, Ints]:
        """The hypotheses of each kind."""
        kinds = [each.kind for each in self.hypotheses]
        return {kind: np.flatnonzero([each is kind for each in kinds]) for kind in dict.fromkeys(kinds)}

    @cached_property
    def currents(self) -> Complexes:
        """(places, hypotheses, 1 + spreads, ports): each mean, then its spreads, padded with zeros."""
        depth = 1 + max(len(each.spread) for each in self.hypotheses)
        table = np.zeros((len(self), len(self.hypotheses), depth, self.ports.shape[1]), np.complex128)
        for column, each in enumerate(self.hypotheses):
            for row, currents in enumerate((each.mean, *each.spread)):
                table[:, column, row, : currents.shape[-1]] = currents
        return table


class Poles(NamedTuple):
    """Of a step that the negative sequence shows to be in some of a branch's poles alone."""

    open_phases: str  # after it. Empty if they are then all open, or all closed
    carried_pu: complex  # into the from end, with all of them closed


class Fitted(NamedTuple):
    """The likeliest form of a cause that has a place in the grid."""

    network: Sensitivity
    ports: Ints  # two for each of its element's branches, and then any others
    currents: Complexes  # into each
    predicted: Complexes  # the change at the channels
    is_equipment: bool = False  # its element's branches are one piece, and not lines that opened at the same time
    one_end: tuple[float, ...] = (0.0, 0.0)  # given the cause, the chance that its branch opened at each side alone
    poles: Poles | None = None


class Cause(NamedTuple):
    """One that is not `fitted` has no place, or stands for all the places that were not scored in full."""

    kind: Kind
    log_weight: float  # of the prior times the likelihood
    element: Element | None = None
    bus: int | None = None
    device: int | None = None
    fitted: Fitted | None = None
    probability: float = 0.0

    @property
    def poles(self) -> Poles | None:
        return None if self.fitted is None else self.fitted.poles

    def times(self, log_factor: float) -> "Cause":
        return self._replace(log_weight=self.log_weight + log_factor)


def any_phase(direction: Complexes, sigma: Floats) -> tuple[Complexes, ...]:
    """The spreads of a complex multiple of each place's `direction`."""
    return direction * sigma[:, None], direction * (1j * sigma[:, None])


def times(matrices: Complexes, vectors: Complexes) -> Complexes:
    return np.asarray((matrices * vectors[:, None, :]).sum(axis=2))
