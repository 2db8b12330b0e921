"""What one event, or one quiet stretch, says of the quantities: linear equations, about the state that was in use."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from detector.arrays import Floats, Ints, largest_first
from detector.learning.basis import Basis
from detector.learning.learned import Ambient
from detector.learning.subjects import EVERY, OF_BRANCHES, OF_CHANNELS, Key

MOST_COLUMNS = 200  # of one block, beside its channels' own. The other quantities are part of its noise
LEAST_INFORMATION = 0.02  # as is one that it would tell less of, as a share of what is known beforehand


class Source(Enum):
    EVENT = "event"
    STANDING = "standing"
    AMBIENT = "ambient"


@dataclass(frozen=True, eq=False)
class Block:
    """`target` = Σ (θ + what this event adds to it) × `columns` + white noise of unit variance."""

    source: Source
    keys: tuple[Key, ...]
    columns: Floats  # (keys, d)
    target: Floats  # (d,)


@dataclass(frozen=True, eq=False)
class Lesson:
    """Plain values, which can be pickled and outlast the model that they were made with."""

    time_s: float
    is_event: bool
    blocks: tuple[Block, ...] = ()
    evidence: Mapping[Key, float] = field(default_factory=dict)  # as `Learned.evidence`
    ambient: Ambient | None = None


class Effects(NamedTuple):
    """Of a unit of one quantity at each of some positions, on the readings."""

    quantity: str
    positions: Ints
    columns: Floats  # (positions, d)

    def together(self) -> "Effects":
        """With one more row, for what they all have in common."""
        return Effects(self.quantity, np.append(self.positions, EVERY), np.vstack([self.columns, self.columns.sum(0)]))


def block(source: Source, basis: Basis, effects: Iterable[Effects], residual: Floats, noise: Floats) -> Block:
    """`residual` is what the `basis` leaves of the readings, and `noise` the covariance of what no quantity explains.

    Raises `LinAlgError` if that is not positive definite.
    """
    catalogue, effects = basis.catalogue, list(effects)
    quantities = [each.quantity for each in effects for _ in each.positions]
    positions = np.concatenate([each.positions for each in effects])
    columns = np.vstack([each.columns for each in effects])
    sigmas, reaches, can_keep = np.concatenate([_usual(basis, each) for each in effects], axis=1)
    information = can_keep * reaches**2 * (_whitened(noise, columns) ** 2).sum(axis=1)
    is_own = np.isin(quantities, list(OF_CHANNELS)) & (information > 0)
    others = largest_first(information * ~is_own, MOST_COLUMNS)
    kept = np.union1d(np.flatnonzero(is_own), others[information[others] > LEAST_INFORMATION])
    rest = np.delete(columns * sigmas[:, None], kept, axis=0)
    keys = tuple(catalogue.key(quantities[at], int(positions[at])) for at in kept.tolist())
    values = np.array([known.value if (known := basis.estimates.get(key)) else 0.0 for key in keys])
    white = _whitened(noise + rest.T @ rest, np.vstack([residual + values @ columns[kept], columns[kept]]))
    return Block(source, keys, white[1:], white[0])


def _usual(basis: Basis, effects: Effects) -> Floats:
    """(3, positions): each one's sigma and `Prior.reach`, and whether it is equipment, and no reduced model's link."""
    quantity, at, catalogue = effects.quantity, effects.positions, basis.catalogue
    is_current = catalogue.channels.is_current[at] if quantity in OF_CHANNELS else np.zeros(len(at), np.bool_)
    is_link = (
        catalogue.grid.branches.is_equivalent[at] & (at != EVERY) if quantity in OF_BRANCHES else is_current & False
    )
    priors = [basis.priors.of_each(quantity, each) for each in (False, True)]
    table = np.array([[np.hypot(each.sigma, each.scatter), each.reach] for each in priors])
    return np.vstack([table[is_current.astype(np.int64)].T, ~is_link])


def _whitened(covariance: Floats, rows: Floats) -> Floats:
    covariance = covariance + np.diag(1e-10 * covariance.diagonal())
    found = solve_triangular(np.linalg.cholesky(covariance), rows.T, lower=True, check_finite=False).T
    if not np.isfinite(found).all():
        raise np.linalg.LinAlgError("the readings are not finite")
    return np.asarray(found)


def covariance_of(*directions: Floats) -> Floats:
    """Of independent errors, each a row at one sigma."""
    rows = np.vstack(directions)
    return np.asarray(rows.T @ rows)
