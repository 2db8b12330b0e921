"""A second look at the step that a fault left, once the machines have swung through about a cycle.

Right after a fault the machines' disturbed sources can pass for an open line. They move on, and an open line's pattern
stays. So the step is measured again as the mean of later frames, and whatever varied in those frames counts as
noise. That needs no model of the swings.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from detector.arrays import Bools, Complexes, Floats
from detector.step.evidence import Explanation
from detector.step.fault import Fault
from detector.step.history import History
from detector.step.lens import Lens
from detector.step.measure import Step, filled, level, reals
from detector.step.priors import Context
from detector.step.verdict import Verdict, conclude
from detector.step.weigh import merged, weigh

WATCHED_S, SHORTEST_S = 1.3, 0.15
AVERAGED_S = 0.9  # the last part of that: before it, the machines' flux is still recovering
LATE_WEIGHT = 0.7  # of this look's log odds. The rest is the first look's, with which it shares the model's errors
AFTERMATH_LEFT = 0.25  # the share of the fault's aftermath that may fade too slowly to be seen moving
SETTLING_S = 0.1  # for the rotors' move to suit an open line, most of which the swing itself stands for
ABSENT_VARIANCE = 1e-2  # so that a sensor with too few readings has no say


@dataclass(frozen=True)
class Sequel:
    """The first look, and all that went into it."""

    lens: Lens
    step: Step
    fault: Fault
    context: Context
    found: list[Explanation]
    verdict: Verdict
    before: Complexes  # ln V at the step's sensors ahead of the fault
    first_slot: int  # after it

    def is_due(self, history: History) -> bool:
        return history.slot - self.first_slot + 1 >= history.frames(WATCHED_S, 4)

    def look(self, history: History, last_slot: int, usable: Bools) -> Verdict | None:
        """The verdict of both looks together. None if the frames up to `last_slot` are too few."""
        slots = np.arange(self.first_slot, min(last_slot + 1, self.first_slot + history.frames(WATCHED_S, 4)))
        levels = history.at(slots[-history.frames(AVERAGED_S, 4) :])[:, self.step.sensors] - self.before
        levels = levels[np.isfinite(levels).any(axis=1)]
        if len(levels) < history.frames(SHORTEST_S, 3):
            return None
        absent = (np.isfinite(levels).mean(axis=0) < 0.5) | ~usable[self.step.sensors]
        levels = level(filled(levels))
        change = levels.mean(axis=0)
        swing = reals(levels - change)
        step = replace(
            self.step,
            change=change,
            covariance=self.step.covariance + np.diag(np.repeat(ABSENT_VARIANCE * absent, 2)),
            drifts=0 * self.step.drifts,
            swerve=0 * self.step.swerve,
            unseen_s=SETTLING_S,
        )
        aftermath: Floats = swing.T @ swing / len(swing) + AFTERMATH_LEFT**2 * self.fault.aftermath
        try:
            later = weigh(self.lens, step, replace(self.fault, aftermath=aftermath), self.context)
        except np.linalg.LinAlgError:  # readings that are wild beyond reason
            return None
        times_s = self.verdict.onset_s, self.verdict.switched_s
        return replace(
            conclude(_averaged(self.found, later), self.lens, self.step, self.fault, times_s, True), late=True
        )


def _averaged(first: list[Explanation], later: list[Explanation]) -> list[Explanation]:
    """A weighted mean of the two looks' log odds on each line. Other causes count as one."""
    lines = [{item.branches: item for item in found if item.kind == "line"} for found in (first, later)]
    others = [[item for item in found if item.kind != "line"] for found in (first, later)]
    totals = [float(logsumexp([item.log_weight for item in each])) for each in others]
    result = [replace(item, log_weight=item.log_weight - totals[1]) for item in others[1]]
    for branches, item in (lines[1] | lines[0]).items():
        odds = [_log_weight(table, branches) - total for table, total in zip(lines, totals, strict=True)]
        result.append(replace(item, log_weight=(1 - LATE_WEIGHT) * odds[0] + LATE_WEIGHT * odds[1]))
    return merged(result)


def _log_weight(lines: dict[tuple[int, ...], Explanation], branches: tuple[int, ...]) -> float:
    """A line that a look did not shortlist is as good as the worst that it did."""
    if branches in lines:
        return lines[branches].log_weight
    return min((item.log_weight for item in lines.values()), default=-math.inf)
