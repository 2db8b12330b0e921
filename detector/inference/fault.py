"""Where a fault was, of what type, and so what has opened to clear it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from detector.arrays import Complexes, Floats, bus_totals, largest_first, log_totals
from detector.grid.elements import branches_of
from detector.inference.fault_search import IN_FULL, Everywhere, calibrated_chances, search
from detector.inference.places import PlaceFitter
from detector.inference.pulse import Pulse
from detector.inference.window import Window
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.model.context import Hypotheses
from detector.model.faults import BUS_OVER_LINE, ON_BUS, PHASE_CURRENTS, POSITIONS, TYPES, FaultForm, FaultLocation
from detector.model.priors import fault_priors
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

EARTHED_BELOW = 0.1  # of the lower networks that a model lacks, those with no delta winding between them and the grid


@dataclass(frozen=True)
class Fault:
    location: FaultLocation
    response: Complexes  # (buses,): the mean of ΔV while it was on, over its likely places
    pulse: Pulse


def locate(
    window: Window, network: Sensitivity, untimed: Floats, hypotheses: Hypotheses, parameters: Parameters
) -> Fault:
    """`untimed` is as `Edges.doubt`. A line that has just opened, or its pole, may have been closed onto the fault."""
    outages = (*hypotheses.outages, *hypotheses.open_poles)
    recent = [each for each in outages if window.switched_s - each.opened_s < parameters.policy.reclosure_s]
    lines, buses = fault_priors(network, parameters)
    table = network.model.grid.branches
    bays = bus_totals(table.ends, np.ones(len(table)), len(buses))
    priors = Everywhere(lines.copy(), ON_BUS * buses * bays / bays.mean(), (1 - ON_BUS) * buses)
    priors.on_branch[list(branches_of(each.element for each in recent))] = 1.0
    pulse = Pulse(window, untimed, network.gain_sigma(parameters.errors.channel), parameters.errors)
    fitter = PlaceFitter(pulse, network, parameters)
    found, places, evidence = search(fitter, pulse, network, priors, parameters)

    chances = found.at(places, 0.0)
    positions = calibrated_chances(log_totals(evidence.on_grid), parameters)
    currents = (positions * evidence.currents).sum(axis=1)
    by_type = softmax(log_totals(evidence.on_grid, axis=1), axis=1)
    shares = (chances[:, 0] @ by_type / (chances[:, 0].sum() + 1e-300)).tolist()
    types = {each.named(hypotheses.phases): share for each, share in zip(TYPES, shares, strict=True)}
    sizes = (np.abs(currents) * (by_type @ PHASE_CURRENTS)).tolist()
    forms = [FaultForm.of(*each, parameters.calibration.lines) for each in zip(sizes, positions, strict=True)]

    likely = largest_first(chances.sum(axis=1), IN_FULL)
    fractions = positions[likely] @ POSITIONS
    drawn = currents[likely, None] * np.column_stack([1 - fractions, fractions])
    moved = fitter.views[POSITIVE].moved(places.ends[likely], drawn)
    weights = chances[likely].sum(axis=1) / chances[likely].sum()

    # A fault on a lower network that the model lacks can pass for a line's. Its zero sequence seldom reaches a PMU.
    to_earth = sum(chance for phases, chance in types.items() if phases.endswith("G")) * (ZERO in fitter.views)
    no_trip = parameters.rates.no_trip * max(1 - to_earth, EARTHED_BELOW)
    # It may also have been nowhere near where it seems.
    doubt, total = parameters.rates.unexplained, sum(each.sum() for each in priors)
    on_branch, heavy, on_feeder = ((1 - doubt) * a + doubt * b / total for a, b in zip(found, priors, strict=True))
    opens = (1 - no_trip) * on_branch + (1 - BUS_OVER_LINE * no_trip) * _from_buses(network, heavy, lines, parameters)
    opens[list(branches_of(each.element for each in recent if not each.open_phases))] = 0.0

    # A fault along a link of a reduced model's equivalent was on some line beyond those two buses.
    beyond = bus_totals(table.ends, on_branch * table.is_equivalent / 2, len(buses))
    nearest = heavy + on_feeder + bus_totals(table.ends, on_branch / 2, len(buses))
    keys = zip(places.branches.tolist(), places.ends[:, 0].tolist(), strict=True)
    placed = list(zip(keys, forms, strict=True))
    location = FaultLocation(
        on_branch=on_branch * ~table.is_equivalent,
        at_bus=heavy + on_feeder + beyond,
        heavy=heavy,
        opens=opens * ~table.is_equivalent,
        bus=int(nearest.argmax()),
        duration_s=max(float(window.switched_s - window.onset_s), pulse.full_s),
        sags=np.minimum(np.sqrt(weights @ np.abs(moved) ** 2), 1.0),
        types=types if NEGATIVE in fitter.views else {},
        along={branch: form for (branch, _), form in placed if branch >= 0},
        at_buses={bus: form for (branch, bus), form in placed if branch < 0},
        no_trip=no_trip,
    )
    return Fault(location, weights @ moved, pulse)


def _from_buses(network: Sensitivity, on_bus: Floats, lines: Floats, parameters: Parameters) -> Floats:
    """A fault at a bus that opens one branch was at that branch's end, or in a transformer."""
    table = network.model.grid.branches
    exposure = np.maximum(bus_totals(table.ends, lines, len(on_bus)), lines.max())
    own = lines + lines.max() * (table.is_transformer & network.model.in_service)
    return np.asarray(parameters.rates.bus_trip * own * (on_bus / exposure)[table.ends].sum(axis=1))
