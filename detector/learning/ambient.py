"""What the ambient motion measures.

Loads and plants may move in any way. But where more is metered than they leave free, Kirchhoff's laws tie the readings
together. Those ties hold for the changes too, in which a voltage's own ratio and angle count for next to nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.inference.estimator import SLOW_LAGS
from detector.inference.window import SECOND_DIFFERENCE_GAIN
from detector.learning.basis import Basis
from detector.learning.effects import Paths, channel_effects, impedance_effects, series_currents
from detector.learning.learned import Ambient
from detector.learning.lessons import Block, Effects, Source, block, covariance_of
from detector.measurements.buffer import LEAST_VARIANCE
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.measurements.sequences import POSITIVE
from detector.network.impedance import ImpedanceModel

MOST_COMPONENTS = 4  # of the motion. Each must be `CLEAR` times as large as any that noise alone would make
CLEAR = 3.0
FREE = 30.0  # over the sigma of the injections that would make the motion: so wide that they are free
UNLISTED = 0.02  # of a typical load's motion, that at a bus with none in the model
FILTER_SHARE = 0.005  # of a channel's motion, by which its PMU's filter and its line's charging may differ
MOST_DIRECTIONS = 16  # of the covariance, that are kept


@dataclass(frozen=True, eq=False)
class Quiet:
    """Frames that follow one another, with no hole."""

    index: Ints  # the channels
    values: Complexes  # (frames, channels): as the buffer has them
    bases: Floats  # (channels,): one per unit of each voltage
    speeds_rad_s: Floats  # (frames,): of the common rotation
    rate_hz: float
    lag: int


def ambient_blocks(basis: Basis, channels: Channels, model: ImpedanceModel, quiet: Quiet) -> Iterator[Block]:
    """None if nothing moves, or nothing is tied."""
    index, is_current = quiet.index, channels.is_current[quiet.index]
    factors = channels.corrections.factors(index)
    phasors = np.where(is_current, quiet.values, np.exp(quiet.values * ~is_current) / quiet.bases) * factors
    near = model.voltage_pu[channels.bus[index]]
    phasors /= np.sign((phasors[:, ~is_current] / near[~is_current]).sum())
    span = SLOW_LAGS * quiet.lag
    means = phasors[: len(phasors) // span * span].reshape(-1, span, len(index)).mean(axis=1)
    speeds_rad_s = quiet.speeds_rad_s[: len(means) * span].reshape(-1, span, 1).mean(axis=1)
    bends = np.diff(means, 2, axis=0)
    sigma = np.sqrt((np.abs(bends) ** 2).mean(axis=0) / SECOND_DIFFERENCE_GAIN / 2 + LEAST_VARIANCE)
    rates = np.gradient(means, span / quiet.rate_hz, axis=0) + 1j * means * speeds_rad_s

    # The motion of every other mean multiplies the unknowns, and that of the rest is explained. Else noise is a bias.
    (odd, even), rates = _halves(means), _halves(rates)[1]
    courses, sizes, _ = np.linalg.svd(reals(odd / sigma), full_matrices=False)
    count = min(np.count_nonzero(sizes > CLEAR * (np.sqrt(len(odd)) + np.sqrt(2 * len(index)))), MOST_COMPONENTS)
    if not count:
        return
    guides, motions, rates = (courses[:, :count].T @ each for each in (odd, even, rates))
    sigma = np.hypot(sigma, FILTER_SHARE * np.abs(motions).max(axis=0))

    paths = _paths(channels, model, index)
    spread = _injection_sigmas(model, paths.into / sigma, float(sizes[0]))
    left, gains, right = np.linalg.svd((paths.into * spread[:, None] / sigma).T, full_matrices=len(spread) < len(index))
    gains = np.pad(gains, (0, len(index) - len(gains)))
    tied = gains < 1
    if not tied.any():
        return
    ties = (left[:, tied].conj() / sigma[:, None]) / np.hypot(1, gains[tied])  # (channels, ties)
    shrunk = (guides / sigma) @ left.conj() * gains / (1 + gains**2)
    moved = model.solve((shrunk[:, : len(right)] @ right.conj() * spread).T).T

    def tie(columns: Floats) -> Floats:
        return reals(np.ascontiguousarray(columns).view(np.complex128) @ ties)

    each_motion = [
        [
            *impedance_effects(model, paths, series_currents(model, POSITIVE, volts)),
            *channel_effects(index, -guide / factors),
        ]
        for volts, guide in zip(moved, guides, strict=True)
    ]
    effects = [
        Effects(same[0].quantity, same[0].positions, np.hstack([tie(each.columns) for each in same]))
        for same in zip(*each_motion, strict=True)
    ]
    devices = np.unique(channels.device[index])[:, None] == channels.device[index]
    delays = np.hstack([reals(devices * rate @ ties) for rate in rates]) * basis.parameters.instruments.delay_s
    residual = reals(motions @ ties).ravel()
    yield block(Source.AMBIENT, basis, effects, residual, np.eye(len(residual)) + covariance_of(delays))


def _halves(rows: Complexes) -> Complexes:
    """(2, pairs, channels): every other row, and those between, less their mean."""
    halves = rows[: len(rows) // 2 * 2].reshape(-1, 2, rows.shape[1]).swapaxes(0, 1)
    return np.asarray(halves - halves.mean(axis=1, keepdims=True))


def _paths(channels: Channels, model: ImpedanceModel, index: Ints) -> Paths:
    """From every bus and every branch to the channels' own phasors."""
    table, weights = model.grid.branches, channels.weights_for(index, model.in_service)
    rows = model.rows(channels.buses[index].ravel()).reshape(len(index), 2, -1)
    into = (rows * weights[..., None]).sum(axis=1).T
    through = into[table.from_bus] * model.series_direction[:, :1] - into[table.to_bus]
    meters = np.flatnonzero(channels.is_current[index])
    branch, end = channels.branch[index[meters]], channels.end[index[meters]]
    through[branch, meters] -= CURRENT_SCALE_PU * model.series_direction[branch, end]
    return Paths(np.arange(len(into)), into, np.arange(len(table)), through)


def _injection_sigmas(model: ImpedanceModel, whitened: Complexes, size: float) -> Floats:
    """(buses,), for a motion of that size. A rotor that turns injects a share of its machine's admittance."""
    sizes = np.abs(model.loads.stated_pu) + np.abs(model.generation_pu) + np.abs(model.plants.stated_pu) / 4
    sizes += model.typical_flow_pu * np.isin(
        np.arange(len(sizes)), model.grid.branches.ends[model.grid.branches.is_equivalent]
    )
    level = size / (np.linalg.norm(whitened * sizes[:, None]) + 1e-300)
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    return np.asarray(level * np.where(sizes > 0, FREE * np.maximum(sizes, typical), UNLISTED * typical))


def ambient_motion(basis: Basis, channels: Channels, quiet: Quiet) -> Ambient:
    """A current with no voltage among the channels has no angle to be taken against, and is left out."""
    index, span = quiet.index, SLOW_LAGS * quiet.lag
    kept = np.isin(channels.own_voltage[index], index)
    angles_rad = quiet.values[:, np.searchsorted(index, channels.own_voltage[index[kept]])].imag.mean(axis=0)
    values = quiet.values[:, kept] * np.exp(-1j * angles_rad * channels.is_current[index[kept]])
    changes = (values[span:] - values[:-span]) / np.sqrt(len(values) - span)
    names = tuple(map(basis.catalogue.channel, index[kept].tolist()))
    return Ambient(names, _principal(changes), len(values) / quiet.rate_hz)


def merged(stretches: Sequence[Ambient]) -> tuple[Ambient, ...]:
    """One for each area, at the channels of its newest stretch. They are in order of time."""
    areas: list[list[Ambient]] = []
    for each in reversed(stretches):
        same = (area for area in areas if 2 * len(set(each.channels) & set(area[0].channels)) > len(area[0].channels))
        if area := next(same, None):
            area.append(each)
        else:
            areas.append([each])
    return tuple(map(_mean, areas))


def _mean(stretches: list[Ambient]) -> Ambient:
    channels = stretches[0].channels
    rows, seconds = [], np.zeros(len(channels))
    for each in stretches:
        places = {channel: at for at, channel in enumerate(each.channels)}
        at = np.array([places.get(channel, -1) for channel in channels])
        rows.append(each.directions[:, at] * (at >= 0) * np.sqrt(each.seconds))
        seconds += each.seconds * (at >= 0)
    return Ambient(channels, _principal(np.vstack(rows) / np.sqrt(seconds + 1e-300)), float(seconds.max()))


def _principal(rows: Complexes) -> Complexes:
    """The few rows whose outer products add up to nearly the same, with each channel in units of its own size."""
    sizes = np.linalg.norm(rows, axis=0) + 1e-300
    _, lengths, axes = np.linalg.svd(reals(rows / sizes), full_matrices=False)
    return np.asarray((lengths[:, None] * axes)[:MOST_DIRECTIONS].copy().view(np.complex128) * sizes)
