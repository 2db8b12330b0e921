"""The ways in which a sensor's three phases can be connected, and what undoes each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.measurements.sequences import NEGATIVE, POSITIVE, TO_PHASES, TO_SEQUENCES, ZERO

UNKNOWN = -1  # as a turn
RENAMINGS_DEG = (0, 120, 180, 240)  # the turns that a wire or a name can make. Any other is a transformer's


class Shape(NamedTuple):
    exchanged: bool  # its channels A, B and C peak in the order A-C-B
    gains: tuple[int, int, int]  # of each channel: -1 if it is reversed, and 0 if it is dead


_GAINS = (1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1), (0, 1, 1), (1, 0, 1), (1, 1, 0)
# The first two are sound in a fleet that rotates A-B-C and A-C-B. One phase alone has no order.
SHAPES = (
    *(Shape(exchanged, gains) for gains in _GAINS for exchanged in (False, True)),
    *(Shape(False, gains) for gains in ((1, 0, 0), (0, 1, 0), (0, 0, 1))),
)
IS_EXCHANGED: Bools = np.array([each.exchanged for each in SHAPES])
IS_REVERSED: Bools = np.array([-1 in each.gains for each in SHAPES])
DEAD_PHASES: Ints = np.array([each.gains.count(0) for each in SHAPES])
_BALANCED = np.where(IS_EXCHANGED[:, None], TO_PHASES[NEGATIVE], TO_PHASES[POSITIVE])
_SIGNATURES = ([each.gains for each in SHAPES] * _BALANCED) @ TO_SEQUENCES
_SIGNATURES /= np.linalg.norm(_SIGNATURES, axis=1, keepdims=True)
# On the sequences: a reversed phase is put right, and then B and C are exchanged if they need it.
_UNDOING = np.array([TO_SEQUENCES * np.where(np.array(each.gains) < 0, -1, 1) @ TO_PHASES for each in SHAPES])
_UNDOING[IS_EXCHANGED] = _UNDOING[IS_EXCHANGED][:, [ZERO, NEGATIVE, POSITIVE]]
_ROUNDING = 1e-12


def is_among(turn_deg: Ints, turns_deg: tuple[int, ...]) -> Bools:
    """Several times faster than `np.isin`."""
    return np.asarray((turn_deg[:, None] == turns_deg).any(axis=1))


def nearest_shapes(sequences: Complexes) -> tuple[Ints, Floats]:
    """For (3, channels) of unit length: the shape that each is most like, and the share of its size that is left."""
    likeness = np.abs(_SIGNATURES.conj() @ sequences)
    return likeness.argmax(axis=0), np.sqrt(np.abs(1 - likeness.max(axis=0) ** 2))


def unshaped(sequences: Complexes, shape: Ints) -> Complexes:
    """The positive sequence of each of (3, channels), once its shape is undone."""
    return np.asarray(np.einsum("ij,ji->i", _UNDOING[shape, POSITIVE], sequences))


@dataclass(frozen=True, eq=False)
class Wiring:
    """Of each channel."""

    shape: Ints  # its place in `SHAPES`. That of a positive sequence alone is 0
    turn_deg: Ints  # by which its positive sequence leads the fleet's once its shape is undone, or `UNKNOWN`
    acb: bool = False  # the fleet rotates A-C-B. The detector then calls its phase C "B", and its B "C"

    @classmethod
    def sound(cls, channels: int) -> "Wiring":
        return cls(np.zeros(channels, np.int64), np.zeros(channels, np.int64))

    @property
    def letters(self) -> str:
        """What the fleet calls the detector's phases A, B and C."""
        return "ACB" if self.acb else "ABC"

    def differs(self, other: "Wiring") -> Bools:
        return np.asarray((self.shape != other.shape) | (self.turn_deg != other.turn_deg))

    def taking(self, other: "Wiring", where: Bools) -> "Wiring":
        shape = np.where(where, other.shape, self.shape)
        return Wiring(shape, np.where(where, other.turn_deg, self.turn_deg), other.acb)

    def factors(self, is_current: Bools) -> Complexes:
        """(3, channels): what undoes each turn, and NaN for a sequence that cannot be used.

        Where the positive sequence leads by h, the negative one lags by h. Behind a transformer the positive one keeps
        its offset, which any voltage may have, and the negative one is given the same.
        """
        turn = np.exp(1j * np.radians(self.turn_deg))
        factors = np.array([turn**3, turn.conj(), turn])
        shifted = ~is_among(self.turn_deg, RENAMINGS_DEG)
        factors[:, shifted] *= turn[shifted]
        unknown = self.turn_deg == UNKNOWN
        factors[ZERO, shifted] = np.nan
        factors[ZERO::NEGATIVE, unknown | (DEAD_PHASES[self.shape] > 0)] = np.nan
        factors[POSITIVE, unknown & is_current] = np.nan
        return factors


class Correction:
    """Undoes a wiring in frames as `Detector.update` takes them. It touches only the values that need it."""

    def __init__(self, wiring: Wiring, is_current: Bools, three_phase: Ints) -> None:
        self.wiring, count = wiring, len(is_current)
        places = np.full((3, count), -1)  # of each sequence, in a frame's positive sequences and then its unbalance
        places[POSITIVE] = np.arange(count)
        places[ZERO::NEGATIVE, three_phase] = count + np.arange(2 * len(three_phase)).reshape(2, -1)
        sequence, channel = np.nonzero((places >= 0) & wiring.differs(Wiring.sound(count)))
        undoing = _UNDOING[wiring.shape[channel], sequence]
        # A sequence that has no part in a value is not read for it, as it may be NaN.
        read = np.where(np.abs(undoing) > _ROUNDING, np.arange(3), np.abs(undoing).argmax(axis=1)[:, None])
        self._to, self._from = places[sequence, channel], places[read, channel[:, None]]
        self._weights = undoing * wiring.factors(is_current)[sequence, channel, None]

    def __bool__(self) -> bool:
        return bool(len(self._to))

    def apply(self, positive: Complexes, unbalance: Complexes) -> tuple[Complexes, Complexes]:
        """(channels,) and (2, three-phase channels), or a row of each for each frame. It makes new arrays."""
        *frames, count = positive.shape
        values = np.concatenate([positive, unbalance.reshape(*frames, 2 * unbalance.shape[-1])], -1)
        values.T[self._to] = np.einsum("...ij,ij->i...", values.take(self._from, -1), self._weights)
        return values[..., :count], values[..., count:].reshape(unbalance.shape)


def larger_first(positive: Complexes, negative: Complexes, three_phase: Ints) -> tuple[Complexes, Complexes]:
    """(frames, channels) and (frames, three-phase channels), exchanged where the second is the larger over all.

    That is all of a correction that matters to what looks only at changes, as it leaves a fixed factor at most.
    """
    own = positive[:, three_phase]
    exchanged = np.count_nonzero(np.abs(negative) > np.abs(own), axis=0) > np.isfinite(own).sum(axis=0) / 2
    if exchanged.any():
        positive = positive.copy()
        positive[:, three_phase], negative = np.where(exchanged, negative, own), np.where(exchanged, own, negative)
    return positive, negative
