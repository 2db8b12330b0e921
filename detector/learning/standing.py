"""What the standing readings measure of the instruments and of the branches.

The tracker's estimate has allowed for those errors as noise. Here they are the unknowns, and what stays noise is how
far today's loads and dispatch are from the model's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from detector.arrays import Complexes, Floats, reals
from detector.grid.corrections import Quantity
from detector.learning.basis import Basis
from detector.learning.effects import channel_effects
from detector.learning.gross import GrossSearch, Spread
from detector.learning.lessons import Block, Effects, Source, block, covariance_of
from detector.learning.subjects import Rival
from detector.network.linearisation import COMMON, TURN, Linearisation
from detector.network.state_estimate import SCALES, StateEstimate
from detector.network.switching_search import Findings

LEAST_SCALE = 0.1  # of a planning case's errors: loads wander by this much within minutes of any state estimate
UNLISTED = 0.05  # of a typical flow, what any bus draws that a planning case lacks, such as its station's supply
CHARGING_SIGMA = 0.05  # of a line's charging
CURRENT_WANDER = 4.0  # over a voltage's: a current transformer's error changes with its load
NARROW = 0.1  # of a usual sigma, for an error whose usual part is already among the noise
MISFIT_SHARE = 0.05  # of what the estimate leaves of a reading, the error of being linear about it


class _Gains(NamedTuple):
    """The rows of Aᵀ: what a unit of each deviation does to the readings."""

    turn: Floats  # (d,)
    at_buses: Floats  # (2, buses, d): of P, and of Q or a set point
    through: Floats  # (2, branches, d): of P and of Q

    @classmethod
    def of(cls, model: Linearisation) -> "_Gains":
        size, buses = 2 * len(model.index), len(model.grid.buses)
        rows = model.backward(np.eye(size))
        at_buses, through = np.split(rows[COMMON:], [2 * buses])
        return cls(rows[TURN], at_buses.reshape(2, -1, size), through.reshape(2, -1, size))

    def transferring(self, powers_pu: Complexes) -> Floats:
        """(branches, d), for so much through each."""
        return np.asarray(powers_pu.real[:, None] * self.through[0] + powers_pu.imag[:, None] * self.through[1])


def standing_block(basis: Basis, findings: Findings, off_nominal_hz: float) -> Block:
    estimate, model = findings.estimate, findings.estimate.model
    gains, used = _Gains.of(model), findings.telling.repeat(2)
    near = np.sign(findings.volts[model.channels.bus[model.index]])
    own = np.where(model.is_current, estimate.readings / near, 1)  # the change in y, were each reading doubled
    channels = list(channel_effects(model.index, -own / model.channels.corrections.factors(model.index)))
    others = [*_branches(model, findings, gains), *_injections(model, gains)]
    channels, others = ([each._replace(columns=each.columns[:, used]) for each in some] for some in (channels, others))

    # A voltage's y is a logarithm, and its factor is linear. That matters for one that is far off.
    misread: Complexes = np.where(findings.telling & (findings.gains != 0), findings.gains, 1)
    beyond_logarithm = np.where(model.is_current, 0, 1 - 1 / misread - np.log(misread))
    innovation = (estimate.innovation + reals(beyond_logarithm))[used]

    among = np.ix_(used, used)
    steady = (_instrument_noise(model, own, misread, off_nominal_hz) + _network_noise(estimate, gains))[among]
    unlisted = covariance_of(gains.at_buses[0], gains.at_buses[1, ~model.holds])
    stale = (model.scaled_covariance + unlisted * (UNLISTED * model.typical_flow_pu) ** 2)[among]
    # What has been learned fits these same readings, and would make the model seem less stale than it is.
    unlearned = innovation + sum(_usual_part(basis, each) for each in channels + others)
    noises = [steady + scale**2 * stale for scale in np.unique(SCALES.clip(LEAST_SCALE))]
    fits = [_log_evidence(basis, channels, unlearned, each + model.fixed_covariance[among]) for each in noises]
    noise = noises[int(np.argmax(fits))]
    return block(Source.STANDING, basis, channels + others, innovation, noise)


def _usual_part(basis: Basis, effects: Effects) -> Floats:
    """(d,): what the estimates of that quantity have taken out of the readings, but for gross errors."""
    values = np.zeros(basis.catalogue.count(effects.quantity))
    for key, each in basis.estimates.items():
        if (
            key.quantity == effects.quantity
            and not each.gross
            and (at := basis.catalogue.find(key.subject)) is not None
        ):
            values[at] = each.value
    return np.asarray(values[effects.positions] @ effects.columns)


def _instrument_noise(model: Linearisation, own: Complexes, misread: Complexes, off_nominal_hz: float) -> Floats:
    """Each reading wanders, and a PMU that is late has turned all of its own."""
    instruments, devices = model.parameters.instruments, model.channels.device[model.index]
    wander = instruments.wander * np.where(model.is_current, CURRENT_WANDER * (np.abs(own) + model.typical_flow_pu), 1)
    misfit = MISFIT_SHARE * np.nan_to_num(np.abs(own * (1 - 1 / misread)))
    turn_rad = 2 * np.pi * off_nominal_hz * instruments.delay_s
    turns = (np.unique(devices)[:, None] == devices) * 1j * own * turn_rad
    return np.asarray(np.diag((wander**2 + misfit**2).repeat(2)) + covariance_of(reals(turns)))


def _network_noise(estimate: StateEstimate, gains: _Gains) -> Floats:
    """A turn of all angles, the branches that have been altered, and each line's charging."""
    model = estimate.model
    table, meters = model.grid.branches, np.flatnonzero(model.is_current)
    charging = (gains.at_buses[1] * ~model.holds[:, None])[table.ends].sum(axis=1)  # half of it is at either end
    charging[model.channels.branch[model.index[meters]], 2 * meters + 1] += 1  # where a meter reads it
    charging *= (CHARGING_SIGMA * table.charging_pu / 2 * table.in_service)[:, None]
    return np.asarray(model.alteration(estimate.altered_pu)[1] + covariance_of(gains.turn[None], charging))


def _log_evidence(basis: Basis, channels: list[Effects], innovation: Floats, noise: Floats) -> float:
    """With the channels' errors, usual and gross. The tracker may have taken a gross one for a staler model."""
    is_current = basis.catalogue.channels.is_current
    priors = [basis.priors.of_each(each.quantity, kind) for each in channels for kind in is_current[each.positions]]
    sigma, gross_sigma, gross_odds = np.array([(each.sigma, *each.gross) for each in priors]).T
    columns = np.vstack([each.columns for each in channels])
    factor = np.linalg.cholesky(noise + covariance_of(sigma[:, None] * columns))
    white = solve_triangular(factor, np.vstack([innovation, columns]).T, lower=True, check_finite=False).T
    prior = Spread(0 * sigma, (NARROW * sigma) ** 2, gross_sigma**2, gross_odds)
    search = GrossSearch(white[1:] @ white[1:].T, white[1:] @ white[0], prior, np.zeros(len(sigma), np.bool_))
    return float(search.gained - white[0] @ white[0] / 2 - np.log(factor.diagonal()).sum())


def _branches(model: Linearisation, findings: Findings, gains: _Gains) -> Iterator[Effects]:
    """Each one's impedance, and its rivals: it has the other status, or its tap is elsewhere."""
    table, tests, every = model.grid.branches, model.status_tests, np.arange(len(model.grid.branches))
    middle = findings.volts[table.ends].mean(axis=1)
    flows_pu = middle * (findings.currents @ [0.5, -0.5]).conj() * table.in_service
    per_pu, stated_pu = flows_pu / table.impedance_pu.conj(), model.channels.corrections.stated_pu(model.grid)
    yield Effects(Quantity.REACTANCE, every, gains.transferring(per_pu * -1j * stated_pu.imag))
    yield Effects(Quantity.RESISTANCE, every, gains.transferring(per_pu * stated_pu.real))

    at = tests.branches
    driven = findings.currents[at, 0] * np.sign(findings.volts[table.from_bus[at]]).conj()
    sent_back = np.where(
        table.in_service[at, None], gains.transferring(flows_pu)[at], tests.signatures * driven.real[:, None]
    )
    unmetered = ~np.isin(at, model.channels.branch[model.index[findings.telling]])
    yield Effects(Rival.STATUS, at[unmetered], (sent_back / tests.detour[:, None])[unmetered])

    at = np.flatnonzero(table.is_transformer)
    reactive_pu = model.parameters.staleness.control_step / np.abs(table.impedance_pu[at])
    yield Effects(Rival.TAP, at, gains.through[1, at] * reactive_pu[:, None])


def _injections(model: Linearisation, gains: _Gains) -> Iterator[Effects]:
    """A plant or a load is off, a shunt is switched, or a set point is another."""
    buses, every = model.grid.buses, np.arange(len(model.grid.buses))
    active_pu = np.hypot(model.generation_pu.real, buses.load_pu.real / 2)
    yield Effects(Rival.POWER, every, active_pu[:, None] * gains.at_buses[0])
    reactive_pu = np.hypot(np.abs(buses.shunt_pu), np.abs(buses.load_pu) / 4)
    steps_pu = np.where(model.holds, model.parameters.staleness.control_step, reactive_pu)
    yield Effects(Rival.VOLTAGE_CONTROL, every, steps_pu[:, None] * gains.at_buses[1])
