"""What the standing readings measure of the instruments and of the branches.

The tracker's estimate has allowed for those errors as noise. Here they are the unknowns, and what stays noise is how
far today's loads and dispatch are from the model's.
"""

from collections.abc import Iterator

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
from detector.network.state_estimate import SCALES
from detector.network.switching_search import Findings

LEAST_SCALE = 0.1  # of a planning case's errors: loads wander by this much within minutes of any state estimate
UNLISTED = 0.05  # of a typical flow, what any bus draws that a planning case lacks, such as its station's supply
CHARGING_SIGMA = 0.05  # of a line's charging
CURRENT_WANDER = 4.0  # over a voltage's: a current transformer's error changes with its load
NARROW = 0.1  # of a usual sigma, for an error whose usual part is already among the noise
MISFIT_SHARE = 0.05  # of what the estimate leaves of a reading, the error of being linear about it


def standing_block(basis: Basis, findings: Findings, off_nominal_hz: float) -> Block:
    estimate, model = findings.estimate, findings.estimate.model
    used = findings.telling.repeat(2)
    gains = model.backward(np.eye(len(used)))  # Aᵀ
    buses, branches = len(model.grid.buses), len(model.grid.branches)
    at_buses = gains[COMMON : COMMON + 2 * buses].reshape(2, buses, -1)
    through = gains[COMMON + 2 * buses :].reshape(2, branches, -1)

    def transferring(powers_pu: Complexes) -> Floats:
        return np.asarray(powers_pu.real[:, None] * through[0] + powers_pu.imag[:, None] * through[1])

    table, instruments = model.grid.branches, basis.parameters.instruments
    middle = findings.volts[table.ends].mean(axis=1)
    flows_pu = middle * (findings.currents @ [0.5, -0.5]).conj() * table.in_service
    per_pu, stated_pu = flows_pu / table.impedance_pu.conj(), model.channels.corrections.stated_pu(model.grid)
    near = np.sign(findings.volts[model.channels.bus[model.index]])
    own = np.where(model.is_current, estimate.readings / near, 1)  # what a share of each reading is of its y
    effects = [
        *channel_effects(model.index, -own / model.channels.corrections.factors(model.index)),
        Effects(Quantity.REACTANCE, np.arange(branches), transferring(per_pu * -1j * stated_pu.imag)),
        Effects(Quantity.RESISTANCE, np.arange(branches), transferring(per_pu * stated_pu.real)),
        *_injections(model, at_buses),
        *_switchings(model, findings, transferring(flows_pu), through[1]),
    ]

    misread: Complexes = np.where(findings.telling & (findings.gains != 0), findings.gains, 1)
    # A voltage's y is a logarithm, and its factor is linear. That matters for one that is far off.
    beyond_logarithm = np.where(model.is_current, 0, 1 - 1 / misread - np.log(misread))
    innovation = estimate.innovation + reals(beyond_logarithm)
    sizes = np.where(model.is_current, CURRENT_WANDER * (np.abs(own) + model.typical_flow_pu), 1)
    misfit = np.abs(own * (1 - 1 / misread))
    devices = model.channels.device[model.index]
    delays = (np.unique(devices)[:, None] == devices) * 1j * own * 2 * np.pi * off_nominal_hz * instruments.delay_s
    noise = model.alteration(estimate.altered_pu)[1]
    noise += np.diag(((instruments.wander * sizes) ** 2 + (MISFIT_SHARE * np.nan_to_num(misfit)) ** 2).repeat(2))
    noise += covariance_of(
        gains[[TURN]],
        _charging(model, at_buses[1]),
        reals(delays),
    )
    effects = [each._replace(columns=each.columns[:, used]) for each in effects]
    among, innovation = np.ix_(used, used), innovation[used]
    scales = np.unique(np.maximum(SCALES[estimate.scale >= SCALES], LEAST_SCALE))
    unlisted = covariance_of(at_buses[0], at_buses[1, ~model.holds]) * (UNLISTED * model.typical_flow_pu) ** 2
    noises = [(noise + scale**2 * (model.scaled_covariance + unlisted))[among] for scale in scales]
    fits = (_log_evidence(basis, effects[:2], innovation, each + model.fixed_covariance[among]) for each in noises)
    return block(Source.STANDING, basis, effects, innovation, noises[int(np.argmax(list(fits)))])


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


def _injections(model: Linearisation, at_buses: Floats) -> Iterator[Effects]:
    """A plant or a load is off, a shunt is switched, or a set point is another."""
    buses, step = model.grid.buses, model.parameters.staleness.control_step
    active_pu = np.hypot(model.generation_pu.real, buses.load_pu.real / 2)
    reactive_pu = np.where(model.holds, step, np.hypot(np.abs(buses.shunt_pu), np.abs(buses.load_pu) / 4))
    for rival, sizes_pu, columns in zip(
        (Rival.POWER, Rival.VOLTAGE_CONTROL), (active_pu, reactive_pu), at_buses, strict=True
    ):
        yield Effects(rival, np.arange(len(buses)), sizes_pu[:, None] * columns)


def _switchings(model: Linearisation, findings: Findings, flows: Floats, reactive: Floats) -> Iterator[Effects]:
    """A branch has the other status, or a tap is elsewhere. `flows` is the pattern of sending each one's flow back."""
    table, tests = model.grid.branches, model.status_tests
    metered = np.isin(tests.branches, model.channels.branch[model.index[findings.telling]])
    closed = table.in_service[tests.branches]
    driven = findings.currents[tests.branches, 0] * np.sign(findings.volts[table.from_bus[tests.branches]]).conj()
    patterns = np.where(closed[:, None], flows[tests.branches], tests.signatures * driven.real[:, None])
    yield Effects(Rival.STATUS, tests.branches[~metered], (patterns / tests.detour[:, None])[~metered])
    at = np.flatnonzero(table.is_transformer)
    yield Effects(
        Rival.TAP,
        at,
        reactive[at] * (model.parameters.staleness.control_step / np.abs(table.impedance_pu[at]))[:, None],
    )


def _charging(model: Linearisation, reactive: Floats) -> Floats:
    """(branches, d): half of each line's is at either end, and a meter there reads it."""
    table, channels = model.grid.branches, model.channels
    found = (reactive * ~model.holds[:, None])[table.ends].sum(axis=1)
    meters = np.flatnonzero(model.is_current)
    found[channels.branch[model.index[meters]], 2 * meters + 1] += 1
    return np.asarray(found * (CHARGING_SIGMA * table.charging_pu / 2 * table.in_service)[:, None])
