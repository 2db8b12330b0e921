"""Which poles of which branch have opened or closed.

The negative sequence tells the branch, and its angle against the flow tells the pole. So does the zero sequence's angle
against the negative one. The positive sequence must then show the step that goes with them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from detector.arrays import Ints
from detector.inference.currents import Currents
from detector.inference.fitting import Step, fit_in_full
from detector.inference.lasting import Lasting
from detector.inference.screening import Screen
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.model.context import Hypotheses
from detector.model.hypothesis import Cause, Family, Kind, Poles, any_phase
from detector.model.openings import partly_open
from detector.model.poles import PHASES, Transition, gap_currents
from detector.model.views import View
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

IN_FULL = 4  # of the changes in poles, those that go on to be weighed against the positive sequence


class PoleChange(NamedTuple):
    log_weight: float  # of its prior, times the likelihood of the negative and the zero sequence
    branch: int
    after: str  # the poles that are then open
    carried_pu: complex  # with all of them closed
    current_pu: complex  # through the closed branch, that stands for it in the positive sequence
    sigma_pu: float


def pole_changes(
    negative: Lasting,
    seen: Currents,
    zero: Lasting,
    network: Sensitivity,
    branches: Ints,
    transitions: Callable[[int], list[Transition]],
    hypotheses: Hypotheses,
    parameters: Parameters,
) -> list[PoleChange]:
    """The likeliest at these branches, through which the negative sequence has `seen` those currents."""
    views = zero.view, View(network, POSITIVE, zero.readings.kept, parameters.errors), negative.view
    series, through = np.moveaxis(np.array([each.loops(branches) for each in views]), 0, -1)
    earthed = zero.through(branches) if len(zero.readings.kept) else None
    flows = network.currents[branches, 0]
    for outage in hypotheses.open_poles:  # its meter no longer reads what it would carry
        volts = network.volts[network.model.grid.branches.from_bus[outage.element.first]]
        flows[branches == outage.element.first] = outage.current_pu * np.sign(volts)
    division = parameters.sizes.rough / 2  # the sigma of each sequence's share of the current
    flow_variances = network.current_sigma_pu[branches] ** 2
    variances = flow_variances + np.abs(division * flows) ** 2
    found = []
    for at, branch in enumerate(branches.tolist()):
        for change in transitions(branch):
            before, after = (gap_currents(each, hypotheses.phases, series[at], through[at]) for each in change[:2])
            gains = after - before + 1e-12
            variance = abs(gains[NEGATIVE]) ** 2 * variances[at]
            log_weight = math.log(change.prior + 1e-300) + seen.log_evidence(gains[NEGATIVE] * flows[at], variance)[at]
            weight = variance / (variance + seen.variance[at])
            surplus = weight * (seen.best[at] / gains[NEGATIVE] - flows[at])
            current, left = flows[at] + surplus, (1 - weight) * variances[at]
            if earthed is not None:  # against a zero sequence of any angle, so that it says nothing of the place
                size = abs(gains[ZERO]) ** 2 * (abs(current) ** 2 + left)
                log_ratios = earthed.log_evidence(gains[ZERO] * current, size / 4) - earthed.log_evidence(0j, size)
                log_weight += log_ratios[at]
            carried = flows[at] + surplus * flow_variances[at] / variances[at]
            sigma = abs(gains[POSITIVE]) * math.sqrt(left + abs(division * current) ** 2)
            found.append(PoleChange(log_weight, branch, change.after, carried, gains[POSITIVE] * current, sigma))
    return sorted(found, key=lambda each: -each.log_weight)[:IN_FULL]


def pole_causes(step: Step, changes: list[PoleChange]) -> list[Cause]:
    network, screen, chosen = step.response.network, Screen(step), []
    for each in changes:
        at = np.array([each.branch])
        direction = network.model.series_direction[at]
        kind = Kind.LINE if each.after else Kind.CLOSING
        forms = partly_open(
            network, at, kind, np.ones(1), each.current_pu * direction, any_phase(direction, np.array([each.sigma_pu]))
        )
        ports = np.hstack([network.terminals[at], network.line_side_ports[at]])
        chosen.append((screen.fit(Family(ports, at[:, None], forms)), np.zeros(1, np.int64)))
    found = []
    for each, causes in zip(changes, fit_in_full(step, chosen), strict=True):
        poles = Poles("" if each.after == PHASES else each.after, complex(each.carried_pu))
        found += [
            cause.times(each.log_weight)._replace(fitted=cause.fitted._replace(poles=poles))
            for cause in causes
            if cause.fitted
        ]
    return found
