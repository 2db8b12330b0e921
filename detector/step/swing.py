"""How the machines begin to move after a step. It tells causes apart that make the same step.

A load beyond a weak link slows the machines there. Losing part of that link lowers the voltages in the same pattern,
but speeds those machines up. With ΔP the change in a machine's output, δ̈ = −ω₀ ΔP / 2H.
"""

import math

import numpy as np

from detector.arrays import log_total, reals
from detector.parameters import Corrections, Machines, SwingModel
from detector.step.hypothesis import ScoredHypothesis
from detector.step.likelihood import Whitener
from detector.step.observation import Observation


def with_swing(found: list[ScoredHypothesis], observation: Observation) -> list[ScoredHypothesis]:
    """Shares out anew the probability of the causes that have a place in the grid."""
    placed = [at for at, item in enumerate(found) if item.sensitivity]
    best = max((found[at].log_weight for at in placed), default=0.0)
    near = [at for at in placed if found[at].log_weight > best - SwingModel.within]
    if len(near) < 2:
        return found
    weights = np.array([found[at].log_weight for at in near])
    gains = Corrections.swing_temper * np.array([_log_fit(found[at], observation) for at in near])
    gains = np.maximum(gains - gains.max(), -Corrections.swing_cap)
    gains -= log_total(weights + gains) - log_total(weights)
    changes = dict.fromkeys(placed, min(float(gains.min()), 0.0)) | dict(zip(near, gains.tolist(), strict=True))
    return [item._replace(log_weight=item.log_weight + changes.get(at, 0.0)) for at, item in enumerate(found)]


def _log_fit(item: ScoredHypothesis, observation: Observation) -> float:
    assert item.sensitivity is not None
    sensitivity, network, volts = item.sensitivity, item.sensitivity.network, item.sensitivity.volts
    response = sensitivity.response(item.ports, item.currents)
    sources = volts + network.source_drop_pu * volts / network.voltage_pu
    output = -(sources * (network.machine_pu * response).conj()).real
    energy = np.where(network.energy_pu_s > 0, network.energy_pu_s, np.inf)
    acceleration = -math.pi * (network.grid.nominal_hz or Machines.nominal_hz) * output / energy
    pushed = 1j * network.machine_pu * sources * acceleration * SwingModel.reached * observation.after_s
    predicted = pushed @ sensitivity.at_buses
    jump, relaxation = sensitivity.pattern(item.ports, item.currents), SwingModel.relaxation_per_s
    relaxing = relaxation * network.machine_pu * response * volts.conj()
    each = SwingModel.own_sigma * pushed, relaxing.imag * 1j * volts, SwingModel.flux_share * relaxing.real * volts
    columns = reals(
        np.vstack([*map(sensitivity.largest, each), SwingModel.common_sigma * predicted, relaxation * jump])
    )
    own = (
        np.abs(sensitivity.channels.remove_common_angle(predicted)) ** 2 + np.abs(relaxation * observation.change) ** 2
    )
    channels = np.diag(np.repeat(SwingModel.channel_sigma**2 * (own + sensitivity.channels.typical(own)), 2))
    white = Whitener(
        observation.slope_covariance + columns.T @ columns + channels,
        sensitivity.channels.rotation,
        SwingModel.rotation_variance,
    )
    return white.log_likelihood(reals(observation.slope_change - predicted))
