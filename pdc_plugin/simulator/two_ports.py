"""A branch as its two buses see it, with a short circuit along it or one end open."""

from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes


class ShortCircuit(NamedTuple):
    """Each of its `phases` has `impedance_pu`, and `thevenin_ratio` × the impedance seen from it."""

    position: float  # from the from bus, as a fraction of the length
    impedance_pu: complex
    thevenin_ratio: float = 0.0  # (Z₂ + Z₀) / Z₁, where a balanced fault stands for one from one phase to ground
    phases: str = "ABC"

    @property
    def balanced(self) -> bool:
        return self.phases == "ABC"


def fault_block(series_pu: complex, tap: complex, position: float, shunt_pu: complex) -> Complexes:
    """(2, 2): what a shunt inside a branch adds to its admittances. The fault's node is removed by Kron reduction."""
    arms = 1 / (series_pu * np.array([position, 1 - position]))
    star = np.diag(arms) - np.outer(arms, arms) / (arms.sum() + 1 / shunt_pu)
    ratio = np.array([1 / tap, 1])
    return np.asarray((star - np.array([[1, -1], [-1, 1]]) / series_pu) * np.outer(ratio.conj(), ratio))


def fault_shares(series_pu: complex, tap: complex, position: float, closed: Bools) -> tuple[Complexes, complex]:
    """The weights w (2,) of the buses' voltages in that of a point along a branch, and the branch's own impedance z.

    The Thevenin impedance there is wᵀ Z w* + z, with Z the bus impedances of the two ends. Charging is left out.
    """
    lengths = np.array([position, 1 - position])
    if closed.all():
        return lengths[::-1] * np.array([1 / tap, 1]), series_pu * lengths.prod()
    return closed * np.array([1 / tap, 1]), series_pu * (lengths @ closed)


def terminal_ratios(blocks: Complexes, closed: Bools) -> Complexes:
    """(branches, 2, 2): the voltages on the branch's side of its two breakers, from those of its two buses.

    No current leaves an open end o, so V_o = −Y_oc V_c / Y_oo. With both ends open, the buses give it nothing.
    """
    ratios = np.zeros_like(blocks)
    ratios[:, [0, 1], [0, 1]] = closed
    branch, end = np.nonzero(~closed & closed[:, ::-1])
    ratios[branch, end, 1 - end] = -blocks[branch, end, 1 - end] / blocks[branch, end, end]
    return ratios


def behind_breakers(blocks: Complexes, ratios: Complexes, closed: Bools) -> Complexes:
    """(branches, 2, 2): the admittances that the buses see, given the `terminal_ratios`."""
    seen, opened = blocks.copy(), ~closed.all(axis=1)
    seen[opened] = blocks[opened] @ ratios[opened] * closed[opened, :, None]
    return seen
