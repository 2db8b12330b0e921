"""What the ambient motion measures.

Loads and plants may move in any way. But where more is metered than they leave free, Kirchhoff's laws tie the readings
together. Those ties hold for the changes too, in which a voltage's own ratio and angle count for next to nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Floats, Ints, reals
from detector.inference.estimator import SLOW_LAGS
from detector.inference.window import SECOND_DIFFERENCE_GAIN
from detector.learning.basis import Basis
from detector.learning.effects import Paths, channel_effects, impedance_effects, series_currents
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


@dataclass(frozen=True, eq=False)
class Quiet:
    """Frames that follow one another, with no hole."""

    index: Ints  # the channels
    values: Complexes  # (frames, channels): as the buffer has them
    bases: Floats  # (channels,): one per unit of each voltage
    speeds_rad_s: Floats  # (frames,): of the common rotation
    rate_hz: float
    lag: int


class _Components(NamedTuple):
    """The principal ones of the motion. The first three are (components, channels), in the channels' own phasors.

    `guides` are from every other mean of 0.1 s, and multiply the unknowns. `motions` are from the rest, and are to be
    explained. Were they the same, their noise would shrink every gain.
    """

    guides: Complexes
    motions: Complexes
    rates: Complexes  # by which the motions change in a second, with the common rotation
    sigma: Floats  # (channels,): of the noise in each part of a component
    size: float  # of the first, in units of that noise


def ambient_blocks(basis: Basis, channels: Channels, model: ImpedanceModel, quiet: Quiet) -> Iterator[Block]:
    """None if nothing moves, or nothing is tied."""
    index, components = quiet.index, _components(channels, model, quiet)
    if not len(components.guides):
        return
    paths = _paths(channels, model, index)
    ties, injections = _ties(model, paths, components)
    if not ties.size:
        return

    def tied(columns: Floats) -> Floats:
        return reals(np.ascontiguousarray(columns).view(np.complex128) @ ties)

    each_motion = [
        [
            *impedance_effects(model, paths, series_currents(model, POSITIVE, moved)),
            *channel_effects(index, -guide / channels.corrections.factors(index)),
        ]
        for moved, guide in zip(model.solve(injections.T).T, components.guides, strict=True)
    ]
    effects = [
        Effects(same[0].quantity, same[0].positions, np.hstack([tied(each.columns) for each in same]))
        for same in zip(*each_motion, strict=True)
    ]
    devices = np.unique(channels.device[index])[:, None] == channels.device[index]
    delays = np.hstack([reals(devices * rate @ ties) for rate in components.rates])
    residual = reals(components.motions @ ties).ravel()
    noise = np.eye(len(residual)) + covariance_of(delays * basis.parameters.instruments.delay_s)
    yield block(Source.AMBIENT, basis, effects, residual, noise)


def _components(channels: Channels, model: ImpedanceModel, quiet: Quiet) -> _Components:
    index, is_current = quiet.index, channels.is_current[quiet.index]
    phasors = np.where(is_current, quiet.values, np.exp(quiet.values * ~is_current) / quiet.bases)
    phasors *= channels.corrections.factors(index)
    phasors /= np.sign((phasors / model.voltage_pu[channels.bus[index]])[:, ~is_current].sum())

    # Means of 0.1 s, so that a slow PMU's smooth noise, and what its filter does to a swing, count as noise.
    span = SLOW_LAGS * quiet.lag
    frames = len(phasors) // span * span
    means = phasors[:frames].reshape(-1, span, len(index)).mean(axis=1)
    speeds_rad_s = quiet.speeds_rad_s[:frames].reshape(-1, span, 1).mean(axis=1)
    rates = np.gradient(means, span / quiet.rate_hz, axis=0) + 1j * means * speeds_rad_s
    bends = np.abs(np.diff(means, 2, axis=0)) ** 2
    sigma = np.sqrt(bends.mean(axis=0) / SECOND_DIFFERENCE_GAIN / 2 + LEAST_VARIANCE)

    odd, even = _halves(means)
    courses, sizes, _ = np.linalg.svd(reals(odd / sigma), full_matrices=False)
    of_noise = np.sqrt(len(odd)) + np.sqrt(2 * len(index))
    kept = courses[:, : min(np.count_nonzero(sizes > CLEAR * of_noise), MOST_COMPONENTS)].T
    motions = kept @ even
    sigma = np.hypot(sigma, FILTER_SHARE * np.abs(motions).max(axis=0, initial=0.0))
    return _Components(kept @ odd, motions, kept @ _halves(rates)[1], sigma, float(sizes[0]))


def _ties(model: ImpedanceModel, paths: Paths, components: _Components) -> tuple[Complexes, Complexes]:
    """The sums of channels that no injection moves, (channels, ties), and the injections that best make each guide."""
    sigma = components.sigma
    spread = _injection_sigmas(model, paths.into / sigma, components.size)
    made = (paths.into * spread[:, None] / sigma).T
    left, gains, right = np.linalg.svd(made, full_matrices=len(spread) < len(sigma))
    gains = np.pad(gains, (0, len(sigma) - len(gains)))
    is_tie = gains < 1
    ties = left[:, is_tie].conj() / sigma[:, None] / np.hypot(1, gains[is_tie])
    shrunk = (components.guides / sigma) @ left.conj() * gains / (1 + gains**2)
    return ties, shrunk[:, : len(right)] @ right.conj() * spread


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
    sizes[model.grid.branches.ends[model.grid.branches.is_equivalent]] += model.typical_flow_pu
    level = size / (np.linalg.norm(whitened * sizes[:, None]) + 1e-300)
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    return np.asarray(level * np.where(sizes > 0, FREE * np.maximum(sizes, typical), UNLISTED * typical))
