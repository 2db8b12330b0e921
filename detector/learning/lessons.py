"""What one event, or one quiet stretch, says of the quantities: linear equations, about the state that was in use."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from detector.arrays import Bools, Floats, Ints, largest_first
from detector.learning.basis import Basis
from detector.learning.learned import Ambient
from detector.learning.subjects import EVERY, OF_BRANCHES, OF_CHANNELS, Key

MOST_COLUMNS = 80  # of each quantity in one block, but for its channels' own. The others are part of its noise
EVENT_COLUMNS = 200  # of all quantities in an event's block. Events are many, and a fit's time goes with their width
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
    effects = list(effects)
    usual = [_usual(basis, each) for each in effects]
    factor = _factor(noise)
    told = [
        is_equipment * reaches**2 * (_whitened(factor, each.columns) ** 2).sum(axis=1)
        for each, (reaches, is_equipment) in zip(effects, usual, strict=True)
    ]
    ordered = np.sort(np.concatenate(told))[::-1]
    least = max([LEAST_INFORMATION, *ordered[EVENT_COLUMNS:][:1]]) if source is Source.EVENT else LEAST_INFORMATION
    keys: list[Key] = []
    kept, rest = [], []
    for each, (reaches, _), information in zip(effects, usual, told, strict=True):
        at = np.flatnonzero(information)
        if each.quantity not in OF_CHANNELS:
            at = largest_first(information, MOST_COLUMNS)
            at = np.sort(at[information[at] > least])
        keys += [basis.catalogue.key(each.quantity, position) for position in each.positions[at].tolist()]
        kept.append(each.columns[at])
        rest.append(np.delete(each.columns * reaches[:, None], at, axis=0))
    columns = np.vstack(kept)
    values = np.array([known.value if (known := basis.estimates.get(key)) else 0.0 for key in keys])
    white = _whitened(_factor(noise + covariance_of(*rest)), np.vstack([residual + values @ columns, columns]))
    return Block(source, tuple(keys), white[1:], white[0])


def _usual(basis: Basis, effects: Effects) -> tuple[Floats, Bools]:
    """Each one's `Prior.reach`, and whether it is equipment, and no link of a reduced model's."""
    quantity, at, catalogue = effects.quantity, effects.positions, basis.catalogue
    of_voltage, of_current = (basis.priors.of_each(quantity, each).reach for each in (False, True))
    if quantity in OF_CHANNELS:
        return np.where(catalogue.channels.is_current[at], of_current, of_voltage), np.ones(len(at), np.bool_)
    is_link = catalogue.grid.branches.is_equivalent[at] & (at != EVERY) if quantity in OF_BRANCHES else False
    return np.full(len(at), of_voltage), np.ones(len(at), np.bool_) & ~np.asarray(is_link)


def _factor(covariance: Floats) -> Floats:
    return np.asarray(np.linalg.cholesky(covariance + np.diag(1e-10 * covariance.diagonal())), np.float64)


def _whitened(factor: Floats, rows: Floats) -> Floats:
    found = solve_triangular(factor, rows.T, lower=True, check_finite=False).T
    if not np.isfinite(found).all():
        raise np.linalg.LinAlgError("the readings are not finite")
    return np.asarray(found)


def covariance_of(*directions: Floats) -> Floats:
    """Of independent errors, each a row at one sigma."""
    rows = np.vstack(directions)
    return np.asarray(rows.T @ rows)
