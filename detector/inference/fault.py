"""Whether a window holds a fault that has cleared, and where it was."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from detector.arrays import Complexes, Floats, bus_totals, largest_first, reals
from detector.inference.filters import Filters
from detector.inference.fitting import Fit, Step, fit_in_full
from detector.inference.likelihood import Likelihood
from detector.inference.screening import Screen
from detector.inference.window import Window
from detector.model.dynamics import Rotors
from detector.model.faults import LINE_SIZES, FaultLocation, bus_faults, line_faults
from detector.model.hypothesis import Family, times
from detector.model.openings import switching_gain
from detector.model.priors import fault_priors
from detector.model.response import Response
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

PLAIN_SAG, FAINT_SAG = 0.02, 0.0008  # of ln|V|: one that is a fault's by its depth, and one that must also end abruptly
SAG_OVER_STEP = 0.3  # the least that a fault's sag is of the step that stays
ABRUPT = 0.45  # of a faint sag, the share that must go within four cycles
FIRST_PART_S = 0.12  # of a fault, before backup protection acts, which locates it
POSITIONS = 4  # tried along each branch
BUSES_TRIED = 40  # those whose pattern is likest, with their branches
IN_FULL = 6  # of the branches, those that are fitted in full, and half as many buses


@dataclass(frozen=True)
class Fault:
    location: FaultLocation
    response: Complexes  # (buses,): the mean of ΔV while it was on, over its likely places
    full_s: float  # for how long it would have had to stay at that depth to do what it did
    change: Complexes  # at the channels while it was on


def shows_fault(window: Window) -> bool:
    """Whether the voltages show a sag at several sensors that is gone by the end.

    A faint one must also end abruptly, since voltages recover from any step as the machines' flux follows.
    """
    count, lag = window.channels.voltages, window.lag
    step = (window.end - window.start)[:count]
    sags = np.nan_to_num(np.minimum(step.real, 0) - window.during[:, :count].real)
    deepest = int(sags.clip(0).sum(axis=1).argmax())
    ordered, stayed = np.sort(sags[deepest])[-2:], np.sort(np.abs(step.real))[-2:]
    if ordered[0] > max(PLAIN_SAG, SAG_OVER_STEP * stayed[0]):
        return True
    turned = np.abs(step.imag - np.median(step.imag)).max()
    course = np.concatenate([sags[deepest:, sags[deepest].argmax()], np.zeros(2 * lag)])
    abrupt = (course[: -2 * lag] - course[2 * lag :]).max() > ABRUPT * ordered[-1]
    beyond_noise = np.sort(sags[deepest] / np.sqrt(window.white[: 2 * count : 2]))[-2:][0] > 5
    return bool(abrupt and beyond_noise and ordered[-1] > max(FAINT_SAG, SAG_OVER_STEP * max(stayed[-1], turned)))


def locate(
    window: Window, network: Sensitivity, rotors: Rotors, filters: Filters, reclosing: list[int], parameters: Parameters
) -> Fault:
    """`reclosing` are open branches that may have been closed onto it."""
    model, rates, table = network.model, parameters.rates, network.model.grid.branches
    step, full_s = _first_part(window, network, rotors, filters, parameters)
    lines, at_bus = fault_priors(network, parameters)
    on_branch = lines.copy()
    on_branch[reclosing] = 1.0

    screen, near = Screen(step), network.near_buses
    sizes = SAG_OVER_STEP / np.abs(model.own_impedance_pu[near])
    buses = near[screen.likest(step.response.unit(near), sizes, at_bus[near], BUSES_TRIED)]
    branches = np.flatnonzero((np.isin(table.ends, buses).any(axis=1) | network.metered) & (on_branch > 0))
    detour = times(switching_gain(model, branches), model.series_direction[branches])
    along = line_faults(network, branches, on_branch[branches], detour, POSITIONS, parameters)
    families = [
        Family(network.terminals[branches], branches[:, None], along),
        Family(
            buses[:, None], np.zeros((len(buses), 0), np.int64), bus_faults(network, buses, at_bus[buses], parameters)
        ),
    ]
    rough = [screen.fit(family) for family in families]
    screen.sharpen(rough)
    # The errors of a deep fault are so large that the second fit alone may no longer tell places apart.
    fits = [replace(each, log_weights=(each.log_weights + screen.fit(each.family).log_weights) / 2) for each in rough]
    weights = _refined(step, fits)
    astray = parameters.calibration.astray
    found = (1 - astray) * softmax(weights) + astray * softmax(weights / parameters.sizes.tail_factor)

    responses, shares = [], []
    for fit, own in zip(fits, np.split(found, [len(branches)]), strict=True):
        places = largest_first(own, IN_FULL // 2)
        responses.append(network.response(fit.family.ports[places], fit.best_currents(places)))
        shares.append(own[places])
    moved, weights = np.vstack(responses), np.concatenate(shares) / np.concatenate(shares).sum()
    sags = np.minimum(np.sqrt(weights @ np.abs(moved) ** 2), 1.0)

    # It may also have been nowhere near where it seems.
    elsewhere = rates.unexplained / (on_branch.sum() + at_bus.sum())
    on_branch, at_bus = elsewhere * on_branch, elsewhere * at_bus
    on_branch[branches] += (1 - rates.unexplained) * found[: len(branches)]
    at_bus[buses] += (1 - rates.unexplained) * found[len(branches) :]
    # One that seems to be on a branch may have been just beyond its end.
    beyond_end = astray * bus_totals(table.ends, on_branch / 2, len(at_bus))
    heavy = beyond_end.copy()
    heavy[buses] += at_bus[buses] * softmax(fits[1].log_weights, axis=1)[:, : len(LINE_SIZES)].sum(axis=1)
    at_bus += beyond_end
    on_branch *= 1 - astray
    # A fault at a bus that opens one branch was at that branch's end, or if it was heavy, in a transformer.
    exposure = np.maximum(bus_totals(table.ends, lines, len(at_bus)), lines.max())
    at_end = lines * (at_bus / exposure)[table.ends].sum(axis=1)
    within = (table.is_transformer & model.in_service) * (heavy * lines.max() / exposure)[table.ends].sum(axis=1)
    opens = (1 - rates.no_trip) * on_branch + rates.bus_trip * (at_end + within)
    nearest = at_bus + bus_totals(table.ends, on_branch / 2, len(at_bus))
    # A fault along a link of a reduced model's equivalent was on some line beyond those two buses.
    at_bus += bus_totals(table.ends, on_branch * table.is_equivalent / 2, len(at_bus))
    on_branch[table.is_equivalent] = opens[table.is_equivalent] = opens[reclosing] = 0.0
    duration_s = window.switched_s - window.onset_s
    location = FaultLocation(on_branch, at_bus, heavy, opens, int(nearest.argmax()), duration_s, sags)
    return Fault(location, weights @ moved, full_s, step.change)


def _first_part(
    window: Window, network: Sensitivity, rotors: Rotors, filters: Filters, parameters: Parameters
) -> tuple[Step, float]:
    """The sum over its first frames, which every filter leaves the same, scaled to the size of the deepest frame."""
    channels, errors = window.channels, parameters.errors
    frames = channels.to_linear(window.during)
    since_s = window.times_s[window.before[-1] + 1 : window.last + 1] - window.onset_s
    # What stays is in the frames from the clearing on, which is known to about half a frame.
    stayed = channels.to_linear(window.end - window.start)
    opened = np.clip((since_s - (window.switched_s - window.onset_s)) * window.rate_hz + 0.5, 0, 1)
    frames = frames - np.outer(opened, stayed)
    first = frames[since_s < max(FIRST_PART_S, since_s[np.isfinite(frames).any(axis=1)][0] + 1e-6)]
    sizes = np.linalg.norm(np.nan_to_num(first), axis=1)
    absent = (np.isnan(first) & (sizes > errors.channel * sizes.max())[:, None] & (sizes > 0)[:, None]).any(axis=0)
    total = np.nan_to_num(first).sum(axis=0)
    scale = sizes.max() / (np.linalg.norm(total) + 1e-300)
    linear = scale * total
    gains = np.vstack([filters.ringing(linear, errors), filters.smeared(linear, errors)])
    early = reals(scale * stayed * window.lag / 2)
    noise = np.outer(early, early) + np.diag(2 * window.white + np.repeat(absent, 2))
    middle_s = min(window.switched_s - window.onset_s, FIRST_PART_S) / 2
    swung = (rotors.to_modes.T @ (rotors.courses(np.array([middle_s])) * rotors.shapes)).real
    likelihood = calibrated(len(noise), parameters.calibration.fault, parameters)
    step = Step(
        Response(network, rotors, swung),
        channels.from_linear(linear),
        noise,
        0 * noise,
        network.gain_sigma(errors.channel),
        errors,
        likelihood,
    ).with_gain_errors(gains.T @ gains)
    area = np.nan_to_num(reals(frames)).sum(axis=0) @ reals(linear) / (reals(linear) @ reals(linear) + 1e-300)
    return step, float(np.clip(area / window.rate_hz, 1 / window.rate_hz, max(since_s[-1], 1 / window.rate_hz)))


def calibrated(dimensions: int, likeness: float, parameters: Parameters) -> Likelihood:
    return Likelihood(dimensions, parameters.errors.freedom, 1 / (1 + likeness * dimensions))


def _refined(step: Step, fits: list[Fit]) -> Floats:
    """The log weight of each place of the branches and of the buses: the best in full, and the others in proportion."""
    chosen = [(fit, largest_first(fit.place_weights, IN_FULL // (1 + at))) for at, fit in enumerate(fits)]
    found = []
    for (quick, places), causes in zip(chosen, fit_in_full(step, chosen), strict=True):
        full = [each.log_weight for each in causes if each.fitted]
        found.append(quick.place_weights + np.median(full - quick.place_weights[places]))
        found[-1][places] = full
    return np.concatenate(found)
