"""A branch with only some of its poles open. The gap is a voltage in series with it, in all three sequences."""

from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes
from detector.measurements.sequences import POSITIVE, TO_PHASES, TO_SEQUENCES
from detector.model.context import Hypotheses
from detector.model.faults import FaultLocation
from detector.model.priors import DEAD_TIME_S, Priors
from detector.parameters.rates import Rates

PHASES = "ABC"
PARTLY_OPEN = "A", "B", "C", "BC", "CA", "AB"
SINGLE_POLE_SHARE = 0.15  # of faults from one phase to earth, those that trip that pole alone, as is usual at EHV


class Transition(NamedTuple):
    """From one set of open poles to another."""

    before: str
    after: str
    prior: float


def gap_currents(open_phases: str, phases: str, series_pu: Complexes, through_pu: Complexes) -> Complexes:
    """(3,): in each sequence, the current through the closed branch that stands for the gap, over the one that flowed.

    `series_pu` is the branch's own admittance in each. `through_pu` is that of the loop which it makes with the grid.
    The gap's voltage is what stops the current in the open phases. `phases` are all three, in the order that they peak.
    """
    at = [phases.index(each) for each in open_phases]
    floor = 1e-9 * np.abs(through_pu).max() + 1e-300  # a delta winding leaves no loop in zero sequence
    loop = TO_PHASES @ np.diag(through_pu + floor) @ TO_SEQUENCES
    gap = np.zeros(3, np.complex128)
    gap[at] = np.linalg.solve(loop[np.ix_(at, at)], TO_PHASES[at, POSITIVE])
    return np.asarray(series_pu * (TO_SEQUENCES @ gap))


def transitions(
    priors: Priors, hypotheses: Hypotheses, fault: FaultLocation | None, time_s: float, rates: Rates, branch: int
) -> list[Transition]:
    """A conductor breaks or a pole sticks, or the faulted pole trips. Then it returns, or the others follow."""
    lost_voltage = priors.evidence[branch] / priors.metered[branch]  # a meter goes on reading the other poles
    tripping = float(priors.tripping[branch] * lost_voltage)
    for outage in hypotheses.open_poles:
        if branch in outage.element:
            rate = rates.reclosing if time_s - outage.opened_s < DEAD_TIME_S else rates.returning
            back, whole = (rate, rate * rates.one_end) if fault is None else (tripping * rates.rare, tripping)
            return [Transition(outage.open_phases, "", back), Transition(outage.open_phases, PHASES, whole)]
    found = []
    for poles in PARTLY_OPEN:
        share = rates.rare / len(PHASES) * rates.one_end ** (len(poles) - 1)
        if fault is not None:
            share = rates.rare * share + SINGLE_POLE_SHARE * fault.types.get(poles + "G", 0.0) * (len(poles) == 1)
        found.append(Transition("", poles, tripping * share))
    return found
