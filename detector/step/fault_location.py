"""Where a fault was, from the dip that it made, and what it did to the machines."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats
from detector.step.lens import Lens
from detector.step.measure import reals

POSITIONS = np.linspace(0, 1, 5)  # along each branch
CONSIDERED = 150  # branches, from a first fit at their buses
ELSEWHERE = 0.03  # the chance that the branch which opened is not the one that the dip points to
# What remains in each machine's source after the fault, as a share of the dip at its terminal.
FLUX_COMMON, FLUX_OWN, ROTOR_COMMON, ROTOR_OWN = 0.07, 0.03, 0.05, 0.045
LOADED_COMMON, LOADED_OWN = 0.1, 0.04  # at full output: a fault speeds a rotor up by the power that it cannot send
# The next three are small on purpose. Doubt at sensors far from the fault makes the smallest of the model's error
# scales fit best, and that scale then leaves too little doubt near the fault, where a line is blamed instead.
LAGGARD = 0.4  # times the usual dip: the least that any rotor is taken to have been shaken
CHANNEL_ERROR, GENERAL_ERROR = 0.0005, 0.0001  # of the sensor's own dip, and of the deepest
LEAST_MISFIT = 0.12  # of the dip: with its machines in doubt, the model cannot be trusted to fit a fault more closely
PLACES = 6
TIE = 1e-6  # fits that differ by less than this share are equal but for rounding


@dataclass(frozen=True)
class Fault:
    on_branch: Floats  # (branches,): the probability that it was on each, or at one of its ends and blamed on it
    bus: int  # the nearest
    aftermath: Floats  # the covariance of the step at the sensors that the machines' disturbed sources add


def locate(lens: Lens, excursion: Complexes) -> Fault:
    network, ends = lens.network, lens.network.grid.branches.ends
    known = np.isfinite(excursion)
    remaining = np.exp(excursion[known])
    dip = np.abs(1 - np.abs(remaining))
    weight = 1 / (dip + 0.5 * dip.max())
    at_buses = _fit(lens.rows[:, known], remaining, weight)[0]
    branches = np.argsort(at_buses[ends].min(axis=1), kind="stable")[:CONSIDERED]
    shares = np.column_stack([1 - POSITIONS, POSITIONS])
    misfit, current = _fit(shares @ lens.rows[:, known][ends[branches]], remaining, weight)

    # No fault draws more than a bolted one.
    own = np.einsum("pi,bij,pj->bp", shares, network.thevenin_pu[branches], shares)
    own += network.grid.branches.impedance_pu[branches, None] * POSITIONS * (1 - POSITIONS)
    excess = np.maximum(0, np.abs(current * own) - 1.15)
    floor = LEAST_MISFIT**2 * float(np.sum((dip * weight) ** 2))
    log_fit = -min(known.sum() - 2.0, 5.0) * np.log(misfit + floor) - 0.5 * (excess / 0.2) ** 2
    if not np.isfinite(log_fit.max()):
        raise np.linalg.LinAlgError("the dip fits no place")
    fit = np.exp(log_fit - log_fit.max())
    on_branch = np.full(len(ends), ELSEWHERE / len(ends))
    on_branch[branches] += (1 - ELSEWHERE) * fit.sum(axis=1) / fit.sum()

    # Places that the sensors cannot tell apart may shake a machine very differently, so the worst of them counts.
    # Along a branch with no sensor beyond it every position fits alike, and the middle one stands for them.
    fit = _snapped(fit)
    best = fit.max(axis=1)
    likely = np.lexsort((branches, -best))[:PLACES]
    likely = likely[best[likely] > 0.05]
    positions = np.where(fit[likely] == best[likely, None], np.abs(POSITIONS - 0.5), np.inf).argmin(axis=1)
    responses = lens.response(ends[branches[likely]], shares[positions] * current[likely, positions, None])
    dips = np.minimum(np.abs(responses).max(axis=0), 1.0)
    nearest = ends[branches[likely[0]], int(POSITIONS[positions[0]] > 0.5)]
    return Fault(on_branch, int(nearest), _aftermath(lens, dips, np.nan_to_num(np.abs(excursion.real)).clip(0, 1)))


def _snapped(values: Floats) -> Floats:
    """With those that tie made exactly equal, so that rounding does not choose among them."""
    ordered = np.sort(values, axis=None)
    lowest = ordered[np.diff(ordered, prepend=-np.inf) > TIE * ordered]
    return np.asarray(lowest[np.searchsorted(lowest, values, "right") - 1])


def _aftermath(lens: Lens, dips: Floats, seen_dips: Floats) -> Floats:
    """From the dip at every bus, and at each sensor."""
    network = lens.network
    pushed = network.machine_pu * lens.volts * dips
    loaded = pushed * network.generation_pu.real / np.where(network.rating_pu > 0, network.rating_pu, np.inf)
    # A machine that stays put while the others speed up looks like one that falls behind.
    usual_dip = float(np.average(dips, weights=np.abs(network.generation_pu) + 1e-12))
    rotors = lens.doubtful_pu * lens.volts * np.hypot(dips, LAGGARD * usual_dip)
    each = [lens.largest(part) for part in (FLUX_OWN * pushed, 1j * ROTOR_OWN * rotors, 1j * LOADED_OWN * loaded)]
    together = np.array([FLUX_COMMON * pushed, 1j * ROTOR_COMMON * pushed, 1j * LOADED_COMMON * loaded]) @ lens.rows
    columns = reals(np.vstack([*each, together]))
    channels = (CHANNEL_ERROR * seen_dips) ** 2 + (GENERAL_ERROR * seen_dips.max()) ** 2
    return np.asarray(columns.T @ columns + np.diag(np.repeat(channels, 2)))


def _fit(patterns: Complexes, remaining: Complexes, weight: Floats) -> tuple[Floats, Complexes]:
    """Least squares for c · remaining = 1 + pattern · current, where c takes up the rotation and the sources' sag."""
    unit = remaining * weight / np.linalg.norm(remaining * weight)
    target, patterns = weight - unit * (unit.conj() @ weight), patterns * weight
    patterns = patterns - (patterns @ unit.conj())[..., None] * unit
    energy, along = (np.abs(patterns) ** 2).sum(axis=-1) + 1e-30, patterns.conj() @ target
    return np.maximum(np.vdot(target, target).real - np.abs(along) ** 2 / energy, 0), -along / energy
