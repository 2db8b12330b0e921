"""Which line had an end open while its fault was still on.

Such an end cuts thousands of amperes, so it shows far more plainly than the loss of the line's load ever will. In the
negative sequence nothing else moves.
"""

import numpy as np

from detector.arrays import Floats, largest_first, log_totals
from detector.inference.currents import fit_each, fit_nothing
from detector.inference.likelihood import Likelihood
from detector.inference.places import Places
from detector.inference.pulse import Pulse
from detector.measurements.sequences import NEGATIVE
from detector.model.openings import switching_gain
from detector.model.views import View
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

IN_FULL = 6  # of the branches, those that are fitted each with its own errors
ROUGH_SIGMA = 0.1  # of its own reading, the model's error at each channel before any branch is known
APART = 0.5  # of faults on the grid, those whose breakers open more than half a cycle apart


def early_ends(
    pulse: Pulse,
    network: Sensitivity,
    places: Places,
    current_pu: float,
    likelihood: Likelihood,
    parameters: Parameters,
) -> Floats:
    """(places, 2): the log-likelihood ratio of the later frames, for a fault at each place and on a feeder there."""
    readings, model = pulse.later(), network.model
    first = _first_to_open(network, places)
    tried = np.flatnonzero(first.any(axis=0))
    if len(readings.kept) < 2 or not len(tried):
        return np.zeros((len(first), 2))
    view = View(network, NEGATIVE, readings.kept, parameters.errors)
    across = view.across(tried)
    loose = np.diag(ROUGH_SIGMA * readings.values)
    variance = (current_pu * (1 + np.abs(switching_gain(model, tried)[:, 0] @ [1, -1]) * model.in_service[tried])) ** 2
    quick = fit_each(readings, across, loose[None], likelihood)
    logs = quick.log_evidence(0j, variance)
    chosen = largest_first(logs, IN_FULL)
    currents = quick.best[chosen, None] * (variance / (variance + quick.variance))[chosen, None]
    errors = view.errors(view.moved(model.grid.branches.ends[tried[chosen]], currents * view.directions[tried[chosen]]))
    refined = fit_each(readings, across[chosen], errors, likelihood, 1).log_evidence(0j, variance[chosen])
    logs = np.minimum(logs + np.median(refined - logs[chosen]), np.median(refined))
    logs[chosen] = refined

    # All may have opened together. Or several did one by one, as when a breaker has stuck.
    several = np.vstack(
        [across[chosen] * currents / np.sqrt(len(chosen)), loose * parameters.sizes.rough / ROUGH_SIGMA]
    )
    otherwise = fit_nothing(readings, np.vstack([several, 1j * several]), likelihood)
    neither = np.logaddexp(fit_nothing(readings, loose[:0], likelihood, 1), otherwise + np.log(parameters.rates.rare))
    with np.errstate(divide="ignore"):
        apart = log_totals(logs + np.log(first[:, tried])) - neither
    return np.column_stack([np.logaddexp(np.log(1 - APART), np.log(APART) + apart), np.zeros(len(first))])


def _first_to_open(network: Sensitivity, places: Places) -> Floats:
    """(places, branches): any of a bus's, or any section of a branch's circuit."""
    equipment = network.equipment
    chances = np.zeros((len(places.branches), len(network.model.in_service)))
    for own, branch, bus in zip(chances, places.branches.tolist(), places.ends[:, 0].tolist(), strict=True):
        if branch < 0:
            own[equipment.at_bus(bus)] = 1 / max(len(equipment.at_bus(bus)), 1)
            continue
        for element, chance in equipment.circuits(branch):
            own[list(element.branches)] += chance / len(element.branches)
    return chances
