"""The probability of each cause of a step."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from detector.arrays import Complexes, Floats, log_total, reals
from detector.inference.acceleration import Acceleration
from detector.inference.after_fault import after_fault
from detector.inference.fault import locate
from detector.inference.filters import Filters
from detector.inference.fitting import Step
from detector.inference.meters import with_meters
from detector.inference.pulse import Pulse
from detector.inference.sag import shows_fault
from detector.inference.search import placed_causes
from detector.inference.swing import observe
from detector.inference.timing import Edges, aligned, first_edges, until_last_edge, without_interpolation
from detector.inference.unbalance import lasting_unbalance
from detector.inference.window import Window
from detector.model import unplaced
from detector.model.context import Hypotheses
from detector.model.dynamics import Rotors
from detector.model.faults import FaultLocation
from detector.model.hypothesis import Cause, Kind
from detector.model.priors import place_priors
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

SPIKE_OVER_OTHERS = 4.0  # when the grid moves, the square of the second furthest PMU's move is a few times the mean
STILL_ON = 0.15  # fed from one end, a fault keeps at least this share of its sag


class Observed(NamedTuple):
    """What a posterior was made of, from which the model can be learned."""

    window: Window
    edges: Edges
    step: Step
    acceleration: Acceleration | None
    pulse: Pulse | None


@dataclass(frozen=True)
class Posterior:
    causes: list[Cause]  # best first, each once, with probabilities that add up to 1
    change: Complexes  # the step that they explain, at the window's channels
    onset_s: float
    switched_s: float  # later than the onset after a fault
    fault: FaultLocation | None = None
    sigma: Floats | float = 0.0  # of the noise in one reading of each channel
    observed: Observed | None = None

    def with_causes(self, causes: list[Cause]) -> "Posterior":
        """These in place of its own, merged and normalised."""
        total = log_total([each.log_weight for each in causes])
        same: dict[object, list[Cause]] = defaultdict(list)
        for each in sorted(causes, key=lambda each: -each.log_weight):
            same[each.kind, each.element or each.bus, each.device, each.poles and each.poles.open_phases].append(each)
        merged = []
        for alike in same.values():
            weight = log_total([each.log_weight for each in alike]) if alike[1:] else alike[0].log_weight
            merged.append(alike[0]._replace(log_weight=weight, probability=math.exp(weight - total)))
        return replace(self, causes=sorted(merged, key=lambda each: -each.log_weight))

    def calibrated(self, power: float) -> "Posterior":
        """With the odds between the lines raised to this power. The probability that some line opened stays."""
        logs = np.array([each.log_weight for each in self.of_kind(Kind.LINE)] or [0.0])
        shift = log_total(logs) - log_total(power * logs)
        causes = [
            each.times((power - 1) * each.log_weight + shift) if each.kind is Kind.LINE else each
            for each in self.causes
        ]
        return self.with_causes(causes)

    @cached_property
    def kinds(self) -> dict[Kind, float]:
        """The probability of each."""
        totals: dict[Kind, float] = defaultdict(float)
        for each in self.causes:
            totals[each.kind] += each.probability
        return dict(totals)

    def of_kind(self, kind: Kind) -> list[Cause]:
        return [each for each in self.causes if each.kind is kind]


def score(window: Window, network: Sensitivity, hypotheses: Hypotheses, parameters: Parameters) -> Posterior:
    """It reads nothing but its arguments, and changes none. Raises `LinAlgError` for readings wild beyond reason."""
    window = without_interpolation(window)
    edges = first_edges(window, parameters.errors.late)
    window = until_last_edge(aligned(window, edges))
    rotors = Rotors(network, parameters.swing.spread)
    faulted = shows_fault(window)
    if faulted and window.onset_s == window.switched_s:  # it was too short to be seen as two steps
        onset_s, cleared_s = window.times_s[window.jumps[[0, -1]]] - window.lag / window.rate_hz / 2
        window = replace(window, onset_s=onset_s, switched_s=cleared_s)
    filters = Filters(window, edges.doubt)
    fault = locate(window, network, edges.doubt, hypotheses, parameters) if faulted else None
    step, acceleration = observe(window, network, rotors, filters, fault, parameters)
    network = step.response.network
    location = None if fault is None else fault.location
    if fault is not None:
        still_on = fault.pulse.share_left(step.linear) > STILL_ON
        hypotheses = replace(hypotheses, may_be_fault=hypotheses.may_be_fault and still_on)
    parameters = parameters.with_values({"sizes.opening": math.hypot(parameters.sizes.opening, step.size_sigma)})
    priors = place_priors(network, hypotheses, window.switched_s, location, parameters)
    priors = with_meters(priors, window, step, parameters)
    unbalance = lasting_unbalance(window, network, priors, hypotheses, fault, parameters)

    def find(step: Step) -> list[Cause]:
        causes = placed_causes(step, priors, hypotheses, window.switched_s, location, parameters)
        if acceleration is not None:
            causes = acceleration.weighed(causes, step.likelihood, parameters.swing)
        return causes + unbalance.pole_causes(step)

    causes = [*find(step), step.at_channels(unplaced.none_of_these(network, step.linear, parameters))]
    if location is None:
        causes = unbalance.weighed(_with_bad_data(causes, step, window, hypotheses.event_odds, parameters), parameters)
    else:
        causes = after_fault(causes, step, find, location, priors, unbalance, parameters)
    observed = Observed(window, edges, step, acceleration, None if fault is None else fault.pulse)
    posterior = Posterior([], step.change, window.onset_s, window.switched_s, location, window.sigma, observed)
    return posterior.with_causes(causes).calibrated(parameters.calibration.lines)


def _with_bad_data(causes: list[Cause], step: Step, window: Window, odds: float, parameters: Parameters) -> list[Cause]:
    """Without a fault, the grid may only have swung, a PMU may be wrong, or nothing may have happened."""
    others = [
        *unplaced.bad_devices(window.channels, step.linear, step.noise, window.devices, parameters),
        unplaced.bad_clocks(window.channels, step.linear, window.devices, parameters),
        unplaced.swing(step.response.network, step.linear, parameters),
    ]
    nothing = step.likelihood.of_residual(step.whitener(), reals(step.linear)) - parameters.calibration.quiet * np.log(
        odds
    )
    device, log_odds = _spike(window)
    log_odds += math.log(odds * parameters.rates.sensor)
    spike = Cause(Kind.SENSOR, nothing + log_expit(log_odds), device=device)
    return [*causes, *map(step.at_channels, others), spike, Cause(Kind.NOTHING, nothing + log_expit(-log_odds))]


def _spike(window: Window) -> tuple[int, float]:
    """The device that went furthest during the step, and the log-likelihood ratio of its having done so alone.

    Against that, it moved by its noise, or about as far as the others did.
    """
    squares = np.nan_to_num(np.fmax.reduce(np.abs(window.during), axis=0)) ** 2
    noise = 2 * window.sigma**2
    worst = int((squares / noise).argmax())
    others = squares[window.devices != window.devices[worst]].max(initial=0.0)
    ratio = max(float(squares[worst] / (noise[worst] + others / SPIKE_OVER_OTHERS)), 1.0)
    return int(window.devices[worst]), ratio - 1 - math.log(ratio)
