"""How the machines begin to move after a step. It tells causes apart that make the same step.

A load beyond a weak link slows the machines there. Losing part of that link lowers the voltages in the same pattern,
but speeds those machines up. With ΔP the change in a machine's output, δ̈ = −ω₀ ΔP / 2H.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from detector.step.evidence import Explanation, Whitener
from detector.step.measure import Step, level, reals

ACCELERATION = 2 * math.pi * 55 / (2 * 4.0)  # ω₀ / 2H, between 50 and 60 Hz, for H = 4 s on the machine's rating
REACHED = 0.7  # the share of the first acceleration that lasts, as the synchronising torque builds up
# At one sigma: each machine's share of error, that of all together, and each channel's.
OWN_ERROR, COMMON_ERROR, CHANNEL_ERROR = 0.5, 0.4, 0.1
RELAXATION_PER_S = 1.5  # the step itself grows or fades as the machines' flux and regulators follow
WITHIN = 9.0  # explanations with less log weight than the best by this much are not worth the work
# The model is rough, so its evidence counts for less than it claims, and never for more than this in log odds.
TEMPER, MOST = 0.6, 5.0


def with_swing(found: list[Explanation], step: Step) -> list[Explanation]:
    """Shares out anew the probability of the causes that have a place in the grid."""
    placed = [at for at, item in enumerate(found) if item.lens]
    best = max((found[at].log_weight for at in placed), default=0.0)
    near = [at for at in placed if found[at].log_weight > best - WITHIN]
    if len(near) < 2:
        return found
    weights = np.array([found[at].log_weight for at in near])
    gains = TEMPER * np.array([_log_fit(found[at], step) for at in near])
    gains = np.maximum(gains - gains.max(), -MOST)
    gains -= logsumexp(weights + gains) - logsumexp(weights)
    changes = dict.fromkeys(placed, min(float(gains.min()), 0.0)) | dict(zip(near, gains.tolist(), strict=True))
    return [replace(item, log_weight=item.log_weight + changes.get(at, 0.0)) for at, item in enumerate(found)]


def _log_fit(item: Explanation, step: Step) -> float:
    assert item.lens is not None
    lens, network = item.lens, item.lens.network
    response = lens.response(item.ports, item.currents)
    sources = lens.volts + network.source_drop_pu * lens.volts / network.voltage_pu
    output = -(sources * (network.machine_pu * response).conj()).real
    speeds = (
        -ACCELERATION * REACHED * step.after_s * output / np.where(network.rating_pu > 0, network.rating_pu, np.inf)
    )
    pushed = 1j * network.machine_pu * sources * speeds
    predicted, jump = pushed @ lens.rows, response[lens.sensor_buses] / lens.volts[lens.sensor_buses]
    relaxing = (RELAXATION_PER_S * network.machine_pu * response) * lens.volts.conj()
    along = lens.largest(relaxing.imag * 1j * lens.volts), lens.largest(0.3 * relaxing.real * lens.volts)
    columns = reals(
        np.vstack([OWN_ERROR * lens.largest(pushed), COMMON_ERROR * predicted, *along, RELAXATION_PER_S * jump])
    )
    own = np.abs(level(predicted)) ** 2 + np.abs(RELAXATION_PER_S * step.change) ** 2
    channels = np.diag(np.repeat(CHANNEL_ERROR**2 * (own + own.mean()), 2))
    white = Whitener(step.swerve_covariance + columns.T @ columns + channels, rotation=100.0)
    return white.log_likelihood(reals(step.swerve - predicted))
