"""Where a fault was, of what type, and so what has opened to clear it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from detector.arrays import Complexes, Floats, Ints, bus_totals, largest_first, log_total, log_totals
from detector.inference.clearing import early_ends
from detector.inference.places import Evidence, PlaceFitter, Places
from detector.inference.pulse import Pulse
from detector.inference.window import Window
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.model.context import Hypotheses
from detector.model.faults import ON_BUS, PHASE_CURRENTS, POSITIONS, TYPES, FaultForm, FaultLocation
from detector.model.priors import fault_priors
from detector.network.regions import NEAR_BUSES
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

BUSES_TRIED = 16  # those that fit best, whose branches are tried along their length
EARTHED_BELOW = 0.1  # of such lower networks, those that are joined to the grid with no delta winding between
IN_FULL = 6  # of the branches, those that are fitted each with its own errors, and half as many buses


@dataclass(frozen=True)
class Fault:
    location: FaultLocation
    response: Complexes  # (buses,): the mean of ΔV while it was on, over its likely places
    pulse: Pulse


class _Weights(NamedTuple):
    """The log of prior times likelihood, at every place."""

    on_branch: Floats
    on_bus: Floats
    on_feeder: Floats  # beyond each bus


def locate(
    window: Window, network: Sensitivity, untimed: Floats, hypotheses: Hypotheses, parameters: Parameters
) -> Fault:
    """`untimed` is as `Edges.doubt`. A line that has just opened, or its pole, may have been closed onto the fault."""
    table = network.model.grid.branches
    outages = (*hypotheses.outages, *hypotheses.open_poles)
    recent = [each for each in outages if window.switched_s - each.opened_s < parameters.policy.reclosure_s]
    lines, buses = fault_priors(network, parameters)
    exposed = lines.copy()
    exposed[[branch for each in recent for branch in each.element.branches]] = 1.0
    pulse = Pulse(window, untimed, network.gain_sigma(parameters.errors.channel), parameters.errors)
    fitter = PlaceFitter(pulse, network, parameters)
    weights, places, evidence = _weigh(
        fitter, pulse, network, _Weights(exposed, ON_BUS * buses, (1 - ON_BUS) * buses), parameters
    )
    on_branch, heavy, on_feeder = np.split(
        _calibrated(np.concatenate(weights), parameters), np.cumsum([len(lines), len(buses)])
    )

    is_bus = places.branches < 0
    chances = np.where(is_bus, heavy[places.ends[:, 0]], on_branch[places.branches])
    positions = _calibrated(log_totals(evidence.on_grid), parameters)
    by_type = softmax(log_totals(evidence.on_grid, axis=1), axis=1)
    types = dict(
        zip(
            (each.named(hypotheses.phases) for each in TYPES),
            (chances @ by_type / (chances.sum() + 1e-300)).tolist(),
            strict=True,
        )
    )
    currents = (positions * evidence.currents).sum(axis=1)
    forms = [*map(FaultForm, (np.abs(currents) * (by_type @ PHASE_CURRENTS)).tolist(), positions)]

    chances += is_bus * on_feeder[places.ends[:, 0]]
    likely = largest_first(chances, IN_FULL)
    fractions = positions[likely] @ POSITIONS
    drawn = currents[likely, None] * np.column_stack([1 - fractions, fractions])
    moved = fitter.views[POSITIVE].moved(places.ends[likely], drawn)
    shares = chances[likely] / chances[likely].sum()

    # It may also have been nowhere near where it seems.
    doubt = parameters.rates.unexplained
    elsewhere = doubt / (exposed.sum() + buses.sum())
    on_branch = (1 - doubt) * on_branch + elsewhere * exposed
    at_bus = (1 - doubt) * (heavy + on_feeder) + elsewhere * buses
    heavy = (1 - doubt) * heavy + elsewhere * ON_BUS * buses
    # A fault on a lower network that the model lacks can pass for a line's. Its zero sequence seldom reaches a PMU.
    to_earth = sum(chance for phases, chance in types.items() if phases.endswith("G")) * (ZERO in fitter.views)
    no_trip = parameters.rates.no_trip * max(1 - to_earth, EARTHED_BELOW)
    opens = (1 - no_trip) * on_branch + _opened_from_bus(network, heavy, lines, parameters)
    opens[[branch for each in recent if not each.open_phases for branch in each.element.branches]] = 0.0
    nearest = at_bus + bus_totals(table.ends, on_branch / 2, len(at_bus))
    # A fault along a link of a reduced model's equivalent was on some line beyond those two buses.
    at_bus += bus_totals(table.ends, on_branch * table.is_equivalent / 2, len(at_bus))
    location = FaultLocation(
        on_branch * ~table.is_equivalent,
        at_bus,
        heavy,
        opens * ~table.is_equivalent,
        int(nearest.argmax()),
        max(float(window.switched_s - window.onset_s), pulse.full_s),
        np.minimum(np.sqrt(shares @ np.abs(moved) ** 2), 1.0),
        types if NEGATIVE in fitter.views else {},
        {int(branch): form for branch, form in zip(places.branches, forms, strict=True) if branch >= 0},
        {int(bus): form for bus, form, own in zip(places.ends[:, 0], forms, is_bus, strict=True) if own},
        no_trip,
    )
    return Fault(location, shares @ moved, pulse)


def _weigh(
    fitter: PlaceFitter, pulse: Pulse, network: Sensitivity, priors: _Weights, parameters: Parameters
) -> tuple[_Weights, Places, Evidence]:
    """Every bus is tried, then the branches of the best along their length, and then the best of those in full.

    Each later fit would do for the others what it did for these, and those were behind these. Returns the weights, and
    the places of the second fit with their evidence, in which each position has its prior.
    """
    ends = network.model.grid.branches.ends
    with np.errstate(divide="ignore"):
        log_priors = _Weights(*map(np.log, priors))
    seen = largest_first(network.norm, 2 * NEAR_BUSES)
    likest = fitter.likest(seen)
    rough = fitter.evidence(Places.of(network, seen[:0], seen), POSITIONS[:1], likest)
    on_bus, on_feeder = np.full((2, len(network.norm)), -np.inf)
    on_bus[seen], on_feeder[seen] = log_totals(rough.on_grid[:, 0]), rough.on_feeder
    weights = _Weights(
        log_priors.on_branch + on_bus[ends].mean(axis=1), log_priors.on_bus + on_bus, log_priors.on_feeder + on_feeder
    )

    buses = np.union1d(largest_first(np.logaddexp(weights.on_bus, weights.on_feeder), BUSES_TRIED), likest)
    beside = np.isin(ends, buses).any(axis=1) | network.metered | (priors.on_branch >= 1)
    places = Places.of(network, np.flatnonzero(beside & (priors.on_branch > 0)), buses)
    is_bus, at_bus = places.branches < 0, places.ends[:, 0]
    along = _position_priors(network, places, parameters)[..., None]
    quick = fitter.evidence(places, POSITIONS, likest)
    own = np.column_stack(
        [
            np.where(is_bus, log_priors.on_bus[at_bus], log_priors.on_branch[places.branches]),
            np.where(is_bus, log_priors.on_feeder[at_bus], -np.inf),
        ]
    )
    if NEGATIVE in fitter.views:
        own += early_ends(
            pulse, network, places, float(np.median(np.abs(quick.currents))), fitter.likelihood, parameters
        )

    def totals(evidence: Evidence, at: Ints) -> Floats:
        on_grid = log_totals((evidence.on_grid + along[at]).reshape(len(at), -1))
        return np.asarray(own[at] + np.column_stack([on_grid, evidence.on_feeder]))

    found = totals(quick, np.arange(len(is_bus)))
    before = log_totals(found)
    order = largest_first(before)
    chosen = np.append(order[~is_bus[order]][:IN_FULL], order[is_bus[order]][: IN_FULL // 2])
    full = fitter.evidence(places.take(chosen), POSITIONS)
    refined = totals(full, chosen)
    shift = min(np.median(log_totals(refined) - before[chosen]), log_total(refined) - log_total(before[chosen]))
    if not np.isfinite(shift):
        raise np.linalg.LinAlgError("no place has a finite weight")
    found += shift
    found[chosen] = refined
    for part in weights:
        part += shift
    weights.on_branch[places.branches[~is_bus]] = found[~is_bus, 0]
    weights.on_bus[buses], weights.on_feeder[buses] = found[is_bus].T
    quick.on_grid[chosen], quick.currents[chosen] = full.on_grid, full.currents
    return weights, places, quick._replace(on_grid=quick.on_grid + along)


def _position_priors(network: Sensitivity, places: Places, parameters: Parameters) -> Floats:
    """(places, positions), as logs. A transformer's fault shows at a terminal.

    So does that of an open line, which is closed onto it from one end.
    """
    model = network.model
    at_ends = (model.grid.branches.is_transformer | ~model.in_service)[places.branches]
    along = np.ones((len(at_ends), len(POSITIONS)))
    along[at_ends, 1:-1] = parameters.rates.rare / len(POSITIONS)
    return np.asarray(np.log(along / along.sum(axis=1, keepdims=True)))


def _calibrated(log_weights: Floats, parameters: Parameters) -> Floats:
    """The probabilities in each row, mixed with far flatter ones for when the model is at its worst."""
    astray, flat = parameters.calibration.astray, log_weights / parameters.sizes.tail_factor
    return np.asarray((1 - astray) * softmax(log_weights, axis=-1) + astray * softmax(flat, axis=-1))


def _opened_from_bus(network: Sensitivity, on_bus: Floats, lines: Floats, parameters: Parameters) -> Floats:
    """A fault at a bus that opens one branch was at that branch's end, or in a transformer."""
    table, rates = network.model.grid.branches, parameters.rates
    exposure = np.maximum(bus_totals(table.ends, lines, len(on_bus)), lines.max())
    at_ends = (on_bus / exposure)[table.ends].sum(axis=1)
    own = lines + lines.max() * (table.is_transformer & network.model.in_service)
    return np.asarray(rates.bus_trip * own * at_ends)
