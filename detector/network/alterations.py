"""A bypassed series capacitor and a split bus. Each leaves its branches in service, with unknown transfers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from detector.arrays import Bools, Floats, Ints
from detector.grid.elements import Element
from detector.grid.topology import Topology
from detector.measurements.channels import Channels
from detector.network.dc_flow import DcFlow

FEWEST_AT_SPLIT = 4  # branches. With fewer, one half has a single line, and that line is as good as open
REACTIVE_SHARE = 0.5  # of the sigma of a transfer's real power, that of its reactive power
MOST_TESTED = 100  # those that the channels see best


@dataclass(frozen=True)
class Alteration:
    branches: tuple[int, ...]
    sizes_pu: tuple[float, ...]  # the sigma of the transfer through each
    bus: int | None = None  # the one that is split

    @property
    def is_split(self) -> bool:
        return self.bus is not None


class AlterationTests(NamedTuple):
    """What the linear test of some alterations needs."""

    alterations: list[Alteration]
    signatures: Floats  # (rows, 2 channels): the change in y for a unit of P or Q through a branch
    rows: Ints  # (alterations, most): those of each
    sigmas_pu: Floats  # like `rows`, and zero where it has fewer

    @classmethod
    def of(cls, channels: Channels, branches: Ints, transfers: Floats) -> "AlterationTests":
        """At the first of these branches. `transfers` are the signatures of P through every branch, and then of Q."""
        found = dict.fromkeys(each for at in branches.tolist() for each in _possible(channels).at_branch(at))
        chosen = list(found)[:MOST_TESTED]
        most = max((len(each.branches) for each in chosen), default=0)
        rows = np.zeros((len(chosen), 2, most), np.int64)
        sigmas_pu = np.zeros(rows.shape)
        for at, each in enumerate(chosen):
            rows[at, :, : len(each.branches)] = np.add.outer([0, len(transfers) // 2], each.branches)
            sigmas_pu[at, :, : len(each.branches)] = np.outer([1, REACTIVE_SHARE], each.sizes_pu)
        needed, rows = np.unique(rows, return_inverse=True)
        shape = len(chosen), 2 * most
        return cls(chosen, transfers[needed], rows.reshape(shape), sigmas_pu.reshape(shape))

    def evidence(self, residual: Floats, factor: Floats, used: Bools) -> dict[Alteration, float]:
        """The log of how much likelier each makes a residual at the `used` readings, of covariance factor factorᵀ."""
        stacked = np.vstack([residual, self.signatures[:, used]])
        white = solve_triangular(factor, stacked.T, lower=True, check_finite=False).T
        directions = white[1:][self.rows] * self.sigmas_pu[:, :, None]
        return dict(zip(self.alterations, log_gains(white[0], 0 * white[:1], directions).tolist(), strict=True))


def log_gains(residual: Floats, means: Floats, directions: Floats) -> Floats:
    """(events,): the log of how much likelier each makes a white residual r.

    It adds its mean μ, and a unit Gaussian along each of its `directions` W, which are (events, k, readings).
    With M = 1 + W Wᵀ and a = W (r − μ), that is (|r|² − |r − μ|² + aᵀ M⁻¹ a − ln det M) / 2.
    """
    left = residual - means
    inner = directions @ directions.swapaxes(1, 2) + np.eye(directions.shape[1])
    along = directions @ left[:, :, None]
    explained = (along * np.linalg.solve(inner, along)).sum(axis=(1, 2))
    return np.asarray((residual @ residual - (left**2).sum(axis=1) + explained - np.linalg.slogdet(inner)[1]) / 2)


def with_alterations(altered_pu: Floats, changes: Iterable[Element | Alteration]) -> Floats:
    """(branches,): those sigmas, or that of an alteration among these where it is larger."""
    sizes_pu = altered_pu.copy()
    for each in changes:
        if isinstance(each, Alteration):
            np.maximum.at(sizes_pu, list(each.branches), each.sizes_pu)
    return sizes_pu


class _Possible:
    """The alterations of a grid, each worked out when it is first needed."""

    def __init__(self, channels: Channels) -> None:
        grid = channels.grid
        self._equipment = channels.equipment
        self._flow = DcFlow(grid)
        tree = Topology(grid).radial_tree
        self._radial = tree.radial
        self._unseen = tree.radial & ~tree.leading_to(channels.bus)  # no channel shows a turn of what lies beyond
        currents_pu = np.abs(grid.branches.end_currents(grid.buses.voltage_pu)[:, 0])
        self._currents_pu = np.hypot(currents_pu, np.median(currents_pu))
        self._split = cache(self._split_at)

    def at_branch(self, branch: int) -> list[Alteration]:
        """A bypass takes its capacitor's current."""
        table = self._equipment.grid.branches
        found = [split for bus in table.ends[branch].tolist() if (split := self._split(bus))]
        if table.is_series_capacitor[branch]:
            found.append(Alteration((branch,), (float(self._currents_pu[branch]),)))
        return found

    def _split_at(self, bus: int) -> Alteration | None:
        """It turns one end of some branches, by about the angle that would open across one of them."""
        at = self._equipment.at_bus(bus)
        meshed = at[~self._radial[at]]
        real = np.count_nonzero(~self._equipment.grid.branches.is_equivalent[at])
        if real < FEWEST_AT_SPLIT or len(meshed) < 2 or self._equipment.no_breakers[bus] == 1:
            return None
        susceptances_pu = self._flow.susceptance_pu
        angle_rad = np.median(self._currents_pu[meshed] / (susceptances_pu[meshed] * self._flow.detours(meshed)))
        at = at[~self._unseen[at]]
        return Alteration(tuple(at.tolist()), tuple((angle_rad * susceptances_pu[at]).tolist()), bus)


_possible = lru_cache(maxsize=2)(_Possible)
