"""What a detector hands over to be learned from. Nothing in it changes, so any thread may make its lesson."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from detector.arrays import Floats
from detector.errors import ModelError
from detector.grid.equipment import Equipment
from detector.learning import habits
from detector.learning.ambient import Quiet, ambient_blocks
from detector.learning.basis import Basis
from detector.learning.covariance import ambient_motion
from detector.learning.events import fault_blocks, step_blocks
from detector.learning.lessons import Block, Lesson
from detector.learning.standing import standing_block
from detector.measurements.channels import Channels
from detector.network.impedance import ImpedanceModel
from detector.network.switching_search import NO_FIT, Findings
from detector.step.decision import Decision

Line = tuple[int, int, str | None]  # as for `Grid.find_branch`
TOLD_ODDS = 30.0  # the factor on a line's odds from a person's word. A wrong word seldom names a line that fits too


@dataclass(frozen=True)
class Label:
    """What an operator or an outage log says of an event. The readings may overrule it."""

    opened: tuple[Line, ...] = ()
    not_opened: tuple[Line, ...] = ()

    def odds(self, equipment: Equipment) -> Floats:
        """(branches,): the factor on those of each. A line stands for all that is known to trip with it."""
        factors = np.ones(len(equipment.grid.branches))
        for lines, factor in ((self.not_opened, 1 / TOLD_ODDS), (self.opened, TOLD_ODDS)):
            for line in lines:
                with suppress(ModelError):  # a reduction has left it out
                    factors[list(equipment.holding(equipment.grid.find_branch(*line)).branches)] = factor
        return factors


NO_LABEL = Label()


@dataclass(frozen=True, eq=False)
class EventSighting:
    basis: Basis
    decision: Decision  # the last on its step

    @property
    def time_s(self) -> float:
        return self.decision.onset_s

    def lesson(self, label: Label = NO_LABEL) -> Lesson:
        decision, posterior = self.decision, self.decision.posterior
        if posterior is None or (observed := posterior.observed) is None:
            return Lesson(self.time_s, True)
        network = observed.step.response.network
        told = label.odds(network.equipment)
        if decision.fault is not None and observed.pulse is not None:
            blocks = fault_blocks(self.basis, decision, decision.fault, observed.pulse, network, told)
        else:
            blocks = step_blocks(self.basis, posterior.causes, observed.step, observed.acceleration, told)
        found = *_until_failure(blocks), *_until_failure(habits.delay_blocks(self.basis, observed))
        return Lesson(self.time_s, True, found, habits.evidence(self.basis, decision, observed))


@dataclass(frozen=True, eq=False)
class QuietSighting:
    basis: Basis
    time_s: float
    channels: Channels
    model: ImpedanceModel
    findings: Findings  # of the last search
    off_nominal_hz: float
    quiet: Quiet | None  # None with too few frames

    def lesson(self, label: Label = NO_LABEL) -> Lesson:
        motion = None if self.quiet is None else ambient_motion(self.basis, self.channels, self.quiet)
        return Lesson(self.time_s, False, _until_failure(self._blocks()), ambient=motion)

    def _blocks(self) -> Iterator[Block]:
        yield standing_block(self.basis, self.findings, self.off_nominal_hz)
        if self.quiet is not None:
            yield from ambient_blocks(self.basis, self.channels, self.model, self.quiet)


Sighting = EventSighting | QuietSighting


def _until_failure(blocks: Iterator[Block]) -> tuple[Block, ...]:
    """Readings that are wild beyond reason teach nothing."""
    found: list[Block] = []
    with suppress(*NO_FIT):
        found.extend(each for each in blocks if each.keys)
    return tuple(found)
