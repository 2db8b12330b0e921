"""What a lasting negative sequence says of a step's cause.

Whatever is balanced leaves none. So each other cause's weight is multiplied by how much better it explains that
sequence than nothing does.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from detector.arrays import largest_first, log_total
from detector.inference.fault import Fault
from detector.inference.fitting import Step
from detector.inference.lasting import Lasting, lasting_readings
from detector.inference.places import TAIL_ROUNDS
from detector.inference.poles import PoleChange, pole_causes, pole_changes
from detector.inference.window import Window
from detector.measurements.sequences import NEGATIVE, ZERO
from detector.model.context import Hypotheses
from detector.model.hypothesis import Cause, Kind
from detector.model.poles import transitions
from detector.model.priors import Priors
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

SEEN_SQUARES = 30.0  # that some place's pattern must explain. Noise alone gives under 20 among a thousand places
TRIED = 6  # of the branches, those whose pattern is likest, and half as many buses
LOOSE = 0.5  # of its own reading, the sigma at each channel of an unbalance that has no known place
MAY_BE_UNBALANCED = Kind.LOAD, Kind.SHUNT, Kind.INJECTION, Kind.GENERATOR, Kind.UNEXPLAINED, Kind.SENSOR


@dataclass(frozen=True)
class Unbalance:
    """By default there is none to be seen."""

    changes: list[PoleChange] = field(default_factory=list)
    log_ratio: float = -math.inf  # of all else: a fault that is still on, a load between phases, a PMU's bad phase
    closing_log_ratio: float = -math.inf  # of a pole's closing, though it was not known to be open alone
    after_fault: bool = False  # which may leave some behind, whatever else has happened

    def pole_causes(self, step: Step) -> list[Cause]:
        return pole_causes(step, self.changes) if self.changes else []

    def weighed(self, causes: list[Cause], parameters: Parameters) -> list[Cause]:
        """Each kind by the share of its events that are unbalanced. The `pole_causes` have been."""
        few = math.log(parameters.rates.rare)
        ratios = dict.fromkeys(Kind if self.after_fault else MAY_BE_UNBALANCED, few + self.log_ratio)
        ratios |= {Kind.FAULT_ON: self.log_ratio, Kind.CLOSING: few + self.closing_log_ratio}
        factors = {kind: log_total([0.0, ratio]) for kind, ratio in ratios.items()}
        return [each if each.poles else each.times(factors.get(each.kind, 0.0)) for each in causes]


def lasting_unbalance(
    window: Window,
    network: Sensitivity,
    priors: Priors,
    hypotheses: Hypotheses,
    fault: Fault | None,
    parameters: Parameters,
) -> Unbalance:
    if window.unbalance is None:
        return Unbalance()
    pulse, closed = None if fault is None else fault.pulse, network.model.in_service
    readings = lasting_readings(window, network, NEGATIVE, pulse, parameters)
    if len(readings.kept) < 2 or (np.abs(readings.values) ** 2 / readings.variance).sum() < SEEN_SQUARES:
        return Unbalance()
    negative = Lasting(readings, NEGATIVE, network, TAIL_ROUNDS, parameters)
    near = network.near_branches[closed[network.near_branches]]
    along = readings.likeness(negative.view.across(near))[0]
    at_buses = readings.likeness(negative.view.at_buses[network.near_buses])[0]
    if max(along.max(initial=0.0), at_buses.max()) < SEEN_SQUARES:
        return Unbalance()

    balanced = negative.of_any_mix(readings.shared[:0])
    shunts = negative.at_buses(network.near_buses[largest_first(at_buses, TRIED // 2)])
    others = [*shunts.log_evidence(0j, np.abs(shunts.best) ** 2), negative.of_any_mix(np.diag(LOOSE * readings.values))]
    if pulse is not None:  # each PMU may go on showing a part of the fault
        ringing = (window.members * np.nan_to_num(pulse.first[NEGATIVE]))[:, readings.kept]
        others.append(
            negative.of_any_mix(ringing * np.linalg.norm(readings.values) / (np.linalg.norm(ringing) + 1e-300))
        )

    faulted = largest_first(priors.tripping, TRIED // 2).tolist() if fault else []
    alarmed = [each.element.first for each in hypotheses.open_poles]
    branches = np.unique(np.array([*near[largest_first(along, TRIED)], *faulted, *alarmed], np.int64))
    zero = Lasting(lasting_readings(window, network, ZERO, pulse, parameters), ZERO, network, 0, parameters)
    location = None if fault is None else fault.location
    ways = partial(transitions, priors, hypotheses, location, window.switched_s, parameters.rates)
    branches = branches[closed[branches]]
    through = negative.through(branches)
    changes = pole_changes(negative, through, zero, network, branches, ways, hypotheses, parameters)
    changes = [each._replace(log_weight=each.log_weight - balanced) for each in changes]
    closing = log_total([*others, *through.log_evidence(0j, np.abs(through.best) ** 2)])
    return Unbalance(changes, log_total(others) - balanced, closing - balanced, fault is not None)
