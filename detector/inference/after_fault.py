"""What else a fault may leave: a load or a plant that went with it, alone or together with its line."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from detector.arrays import log_total, reals
from detector.inference.fitting import Step
from detector.inference.unbalance import Unbalance
from detector.model import unplaced
from detector.model.faults import FaultLocation
from detector.model.hypothesis import Cause, Kind
from detector.model.priors import Priors
from detector.parameters import Parameters

# After a fault these are part of what the fault did, such as a feeder that it tripped.
AFTER_EFFECTS = Kind.UNEXPLAINED, Kind.LOAD, Kind.SHUNT, Kind.INJECTION, Kind.TAP


def after_fault(
    causes: list[Cause],
    step: Step,
    find: Callable[[Step], list[Cause]],
    fault: FaultLocation,
    priors: Priors,
    unbalance: Unbalance,
    parameters: Parameters,
) -> list[Cause]:
    """An after-effect may hide an opening that the fault makes all but sure.

    Then `find`, which gave the `causes`, looks for that opening beside it. Otherwise the effect is the whole answer.
    """
    opened = float((fault.opens * (priors.tripping > 0)).sum() + parameters.rates.bus_cleared * fault.on_bus.sum())
    log_cleared = math.log(max(1 - opened, fault.no_trip))
    effects = [each for each in causes if each.kind in (*AFTER_EFFECTS, Kind.GENERATOR)]
    others = [each for each in causes if each.kind not in (*AFTER_EFFECTS, Kind.GENERATOR)]
    alone = Cause(Kind.FAULT, 0.0, bus=fault.bus)
    others.append(alone.times(step.without_pattern() + log_cleared))
    with_effect, without = (_total(unbalance.weighed(each, parameters)) for each in (effects, others))
    if opened > parameters.policy.alarm and with_effect > without + math.log(parameters.policy.possible):
        masked = _masked(step, max(effects, key=lambda each: each.log_weight), parameters)
        factor = _total(effects) - masked.without_pattern()
        others += [each.times(factor) for each in find(masked) if each.kind is Kind.LINE]
        effects = [each.times(log_cleared) for each in effects]
    causes = unbalance.weighed(others + effects, parameters)
    return [alone.times(each.log_weight) if each.kind in AFTER_EFFECTS else each for each in causes]


def _total(causes: list[Cause]) -> float:
    return log_total([each.log_weight for each in causes])


def _masked(step: Step, effect: Cause, parameters: Parameters) -> Step:
    """With any multiple of the effect's pattern among its noise, and something of no known pattern."""
    spread = np.array(unplaced.none_of_these(step.response.network, step.linear, parameters).spread)
    if effect.fitted is not None:
        pattern = step.response.pattern(effect.fitted.ports, effect.fitted.currents)
        spread *= parameters.sizes.rough * np.linalg.norm(pattern) / (np.linalg.norm(step.linear) + 1e-300)
        spread = np.vstack([pattern, 1j * pattern, spread])
    return replace(step, noise=step.noise + reals(spread).T @ reals(spread))
