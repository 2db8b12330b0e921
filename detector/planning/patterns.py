"""The step that each outage would make, and an estimate of how the step test would judge it that is quick enough for
`place` to make at every bus.

Everything follows from inner products of patterns over the sensors, less their mean. With p a line's pattern, q a
rival's, v the variance of noise and model error, and s how well the rival's size is known,

    D² = min over c of ‖p − c q‖² / v + |c − 1|² / s²

and the rival takes the share odds · exp(−D²/2) of the probability. An injection at a bus may have any size.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.errors import ModelError
from detector.grid import Grid
from detector.network.impedance import ImpedanceModel
from detector.parameters import Planning

Singles = NDArray[np.complex64]
Reals = NDArray[np.floating[Any]]

MAX_CELLS = 60_000_000  # patterns times buses that are held at once: half a gigabyte
BLOCK = 128  # rows of Z solved for at a time
MAX_NOISE_DEG = 10
MAX_SQUARES = 60  # of D², beyond which exp(−D²/2) is nothing, and slow in single precision
TINY = 1e-12  # keeps a pattern of no length from being divided by


def fits(grid: Grid, channels: int) -> bool:
    return (len(grid.branches) + len(grid.buses)) * channels <= MAX_CELLS


def check_size(grid: Grid, channels: int, noise_deg: float) -> None:
    if not fits(grid, channels):
        raise ModelError(
            f"{len(grid.buses):,} buses are too many to plan at {channels:,} of them: take one area at a time"
        )
    if not 0 < noise_deg < MAX_NOISE_DEG:
        raise ModelError(f"the noise should be above 0 and below {MAX_NOISE_DEG} degrees, not {noise_deg:g}")


class Openings:
    """`injected` is (branches, 2): the currents into its ends that stand for each meshed branch opening."""

    def __init__(self, network: ImpedanceModel) -> None:
        grid, branches, self._typical_pu = network.grid, network.grid.branches, network.typical_flow_pu
        self.currents = network.end_currents(network.voltage_pu)
        self.flow_mw = (network.voltage_pu[branches.from_bus] * self.currents[:, 0].conj()).real * grid.base_mva
        self.meshed: Bools = branches.in_service & ~network.topology.radial_tree.radial & ~branches.is_equivalent
        loop = np.eye(2) - branches.admittance_pu @ network.thevenin_pu
        loop[~self.meshed] = np.eye(2)
        self.injected: Complexes = np.linalg.solve(loop, self.currents[:, :, None])[:, :, 0] * self.meshed[:, None]

    def share_unknown(self, sigmas: tuple[float, float]) -> Floats:
        """Of each branch's current, for a sigma that is a share of that current and a share of the typical one."""
        own, typical = sigmas
        return np.asarray(own + typical * self._typical_pu / (np.abs(self.currents[:, 0]) + Planning.no_current_pu))


class Patterns:
    """`values` is (branches + buses, `at`): ΔV/V for each branch opening, then for a unit current into each bus."""

    def __init__(self, grid: Grid, at: Ints, noise_deg: float) -> None:
        check_size(grid, len(at), noise_deg)
        branches, self.lines, network = grid.branches, len(grid.branches), ImpedanceModel(grid)
        self.noise, openings = float(np.radians(noise_deg)) ** 2, Openings(network)
        self.meshed, injected = openings.meshed, openings.injected
        self.values: Singles = np.empty((self.lines + len(grid.buses), len(at)), np.complex64)
        for first in range(0, len(at), BLOCK):
            some = at[first : first + BLOCK]
            rows = network.rows(some).T / network.voltage_pu[some]
            self.values[: self.lines, first : first + BLOCK] = np.einsum("be,bes->bs", injected, rows[branches.ends])
            self.values[self.lines :, first : first + BLOCK] = rows
        sigma = openings.share_unknown(Planning.current_sigma)
        self.firmness = np.concatenate([sigma**-2, np.zeros(len(grid.buses))]).astype(np.float32)  # 1/s²
        self.odds = np.concatenate([self.meshed, np.full(len(grid.buses), Planning.bus_odds)]).astype(np.float32)

    def rivalry(self, own: Reals, theirs: Reals, inner: Singles, rivals: Ints) -> Reals:
        """odds · exp(−D²/2), from ‖p‖², ‖q‖² and qᴴp. `rivals` says whose q it is; all four broadcast."""
        variance, firmness = self._variance(own), self.firmness[rivals]
        if firmness.ndim < inner.ndim:
            firmness = firmness.reshape(firmness.shape + (1,) * (inner.ndim - firmness.ndim))
        pull = inner / variance + firmness
        squares = own / variance + firmness - (pull.real**2 + pull.imag**2) / (theirs / variance + firmness + TINY)
        return np.asarray(self.odds[rivals].reshape(firmness.shape) * np.exp(-0.5 * np.clip(squares, 0, MAX_SQUARES)))

    def chances(self, own: Reals, largest: Reals, rivalry: Reals) -> tuple[Reals, Reals]:
        """That the step is seen, and that its line is then named. `largest` is the top sensor's part of `own`."""
        sigmas = own / (self.noise * Planning.needed_sigmas**2)
        lone = Planning.sensor_odds * np.exp(-0.5 * np.clip((own - largest) / self._variance(own), 0, MAX_SQUARES))
        return sigmas**2 / (1 + sigmas**2), 1 / (1 + rivalry + lone)

    def _variance(self, own: Reals) -> Reals:
        return np.asarray(np.float32(Planning.step_noise * self.noise) + np.float32(Planning.model_sigma**2) * own)


def squared(values: Singles) -> Reals:
    return np.asarray(values.real**2 + values.imag**2)
