"""How a quiet grid moves, over far more frames than a window holds."""

from collections.abc import Sequence

import numpy as np

from detector.arrays import Complexes, reals
from detector.inference.estimator import SLOW_LAGS
from detector.learning.ambient import Quiet
from detector.learning.basis import Basis
from detector.learning.learned import Ambient
from detector.measurements.channels import Channels

MOST_DIRECTIONS = 16  # of the covariance, that are kept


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
