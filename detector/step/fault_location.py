"""Where a fault was, from the sag that it made, and what it did to the machines."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, largest_first, reals
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, FaultModel

POSITIONS = np.linspace(0, 1, FaultModel.positions)  # along each branch
TIE = 1e-6  # fits that differ by less than this share are equal but for rounding


@dataclass(frozen=True)
class FaultLocation:
    on_branch: Floats  # (branches,): the probability that it was on each, or at one of its ends and blamed on it
    bus: int  # the nearest
    post_fault_covariance: Floats  # what the machines' disturbed sources add to the step's


def locate(sensitivity: Sensitivity, fault_sag: Complexes) -> FaultLocation:
    network, ends = sensitivity.network, sensitivity.network.grid.branches.ends
    known = np.isfinite(fault_sag)
    remaining = np.exp(fault_sag[known])
    sag = np.abs(1 - np.abs(remaining))
    weight = 1 / (sag + FaultModel.sag_floor * sag.max())
    at_buses = _fit(sensitivity.transfer_impedance[:, known], remaining, weight)[0]
    branches = largest_first(-at_buses[ends].min(axis=1), FaultModel.branches)
    shares = np.column_stack([1 - POSITIONS, POSITIONS])
    misfit, current = _fit(shares @ sensitivity.transfer_impedance[:, known][ends[branches]], remaining, weight)

    # No fault draws more than a bolted one.
    own = np.einsum("pi,bij,pj->bp", shares, network.thevenin_pu[branches], shares)
    own += network.grid.branches.impedance_pu[branches, None] * POSITIONS * (1 - POSITIONS)
    limit, sigma = FaultModel.bolted
    excess = np.maximum(0, np.abs(current * own) - limit)
    floor = FaultModel.least_misfit**2 * float(np.sum((sag * weight) ** 2))
    log_fit = -min(known.sum() - 2.0, FaultModel.most_sensors) * np.log(misfit + floor) - 0.5 * (excess / sigma) ** 2
    if not np.isfinite(log_fit.max()):
        raise np.linalg.LinAlgError("the sag fits no place")
    fit = np.exp(log_fit - log_fit.max())
    on_branch = np.full(len(ends), FaultModel.elsewhere / len(ends))
    on_branch[branches] += (1 - FaultModel.elsewhere) * fit.sum(axis=1) / fit.sum()

    # Places that the sensors cannot tell apart may shake a machine very differently, so the worst of them counts.
    # Along a branch with no sensor beyond it every position fits alike, and the middle one stands for them.
    fit = _snapped(fit)
    best = fit.max(axis=1)
    likely = np.lexsort((branches, -best))[: FaultModel.places]
    likely = likely[best[likely] > FaultModel.likely_place]
    positions = np.where(fit[likely] == best[likely, None], np.abs(POSITIONS - 0.5), np.inf).argmin(axis=1)
    responses = sensitivity.response(ends[branches[likely]], shares[positions] * current[likely, positions, None])
    sags = np.minimum(np.abs(responses).max(axis=0), 1.0)
    nearest = ends[branches[likely[0]], int(POSITIONS[positions[0]] > 0.5)]
    seen = np.nan_to_num(np.abs(fault_sag.real)).clip(0, 1)
    return FaultLocation(on_branch, int(nearest), _post_fault_covariance(sensitivity, sags, seen))


def _snapped(values: Floats) -> Floats:
    """With those that tie made exactly equal, so that rounding does not choose among them."""
    ordered = np.sort(values, axis=None)
    lowest = ordered[np.diff(ordered, prepend=-np.inf) > TIE * ordered]
    return np.asarray(lowest[np.searchsorted(lowest, values, "right") - 1])


def _post_fault_covariance(sensitivity: Sensitivity, sags: Floats, seen_sags: Floats) -> Floats:
    """From the sag at every bus, and at each sensor."""
    network = sensitivity.network
    pushed = network.machine_pu * sensitivity.volts * sags
    loaded = pushed * network.generation_pu.real / np.where(network.rating_pu > 0, network.rating_pu, np.inf)
    # A machine that stays put while the others speed up looks like one that falls behind.
    usual_sag = float(np.average(sags, weights=np.abs(network.generation_pu) + 1e-12))
    rotors = sensitivity.machine_scale_pu * sensitivity.volts * np.hypot(sags, Corrections.laggard * usual_sag)
    (flux, own_flux), (rotor, own_rotor), (power, own_power) = FaultModel.flux, FaultModel.rotor, FaultModel.loaded
    each = [sensitivity.largest(part) for part in (own_flux * pushed, 1j * own_rotor * rotors, 1j * own_power * loaded)]
    together = np.array([flux * pushed, 1j * rotor * pushed, 1j * power * loaded]) @ sensitivity.transfer_impedance
    columns = reals(np.vstack([*each, together]))
    # Uncertainty at sensors far from the fault makes the smallest of the model's error scales fit best. That scale
    # then leaves too little near the fault, where a line is blamed instead. So these are kept small.
    own, general = Corrections.sag_sigmas
    channels = (own * seen_sags) ** 2 + (general * seen_sags.max()) ** 2
    return np.asarray(columns.T @ columns + np.diag(np.repeat(channels, 2)))


def _fit(patterns: Complexes, remaining: Complexes, weight: Floats) -> tuple[Floats, Complexes]:
    """Least squares for c · remaining = 1 + pattern · current, where c takes up the rotation and the sources' sag."""
    unit = remaining * weight / np.linalg.norm(remaining * weight)
    target, patterns = weight - unit * (unit.conj() @ weight), patterns * weight
    patterns = patterns - (patterns @ unit.conj())[..., None] * unit
    energy, along = (np.abs(patterns) ** 2).sum(axis=-1) + 1e-30, patterns.conj() @ target
    return np.maximum(np.vdot(target, target).real - np.abs(along) ** 2 / energy, 0), -along / energy
