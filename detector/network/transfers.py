"""The transfers that each way of making an alteration would need, at one operating point.

A split turns one end of some branches by δ, which drives the current y δ into each, until nothing is left to pass
between the halves. A bypass takes the current that leaves none in its capacitor. Each is two equations in two unknowns.
"""

import math
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, subsets
from detector.network.alterations import FEWEST_AT_SPLIT, Alteration
from detector.network.linearisation import flow_scale
from detector.network.state_estimate import StateEstimate

MOST_MOVED = 8  # of a bus's branches, the strongest, which may be on either half. The others stay with its PMU
EVEN_SIGMA = math.sqrt(1 / 12)  # of a share that is anywhere between 0 and 1, as that of a bus's load on one half is


@dataclass(frozen=True, eq=False)
class Rearrangement:
    """One way. Its transfers are a mean, and then three independent errors."""

    alteration: Alteration
    share: float  # of that alteration's rate
    branches: tuple[int, ...]
    transfers_pu: Floats  # (2 branches, 4): of P through each, and then of Q
    readings: Floats  # (2 channels, 4): the change in y that they make, if they are small


def rearrangements(estimate: StateEstimate, alteration: Alteration) -> list[Rearrangement]:
    model = estimate.model
    table = model.grid.branches
    at = np.array(alteration.branches) if alteration.bus is None else model.channels.equipment.at_bus(alteration.bus)
    at = at[table.in_service[at] & model.active[table.from_bus[at]]]
    if len(at) < (FEWEST_AT_SPLIT if alteration.is_split else 1):
        return []
    at = at[largest_first(model.dc_flow.susceptance_pu[at])]
    readings, flows = model.forward(model.transferring(at, np.eye(2 * len(at))))
    response = flows[at] + 1j * flows[len(table) + at]
    transfers = (
        _bypass(estimate, at, response) if alteration.bus is None else _splits(estimate, alteration.bus, at, response)
    )
    return [
        Rearrangement(alteration, 1 / len(transfers), tuple(at.tolist()), each, readings @ each) for each in transfers
    ]


def _bypass(estimate: StateEstimate, at: Ints, response: Complexes) -> Floats:
    """And its reverse, as the capacitor may have been bypassed at first, unknown to us."""
    near = estimate.model.volts(estimate.state)[estimate.model.grid.branches.from_bus[at]]
    current = estimate.currents()[at, 0] / np.sign(near)
    own = response + np.array([1, -1j])
    found = _cancelling(estimate, np.eye(2)[None], own, current, estimate.flow_variances[:, at].sum(axis=0), 0j)
    return np.concatenate([found, -found])


def _splits(estimate: StateEstimate, bus: int, at: Ints, response: Complexes) -> Floats:
    """Each half has two branches or more, and a way to the grid."""
    model, table = estimate.model, estimate.model.grid.branches
    moved = np.pad(subsets(min(len(at), MOST_MOVED)), ((0, 0), (0, max(len(at) - MOST_MOVED, 0))))
    meshed = ~model.topology.radial_tree.radial[at]
    moved = moved[(moved.sum(axis=1) > 1) & ((~moved).sum(axis=1) > 1) & (moved @ meshed) & (~moved @ meshed)]
    side = (table.to_bus[at] == bus).astype(np.int64)
    signs = moved * (1 - 2 * side)
    turns = -np.conj(signs[:, :, None] / table.impedance_pu[at, None] * np.array([1, 1j]))
    units = np.concatenate([turns.real, turns.imag], axis=1)
    currents = estimate.currents()[at, side] / np.sign(model.volts(estimate.state)[bus])
    variances = estimate.flow_variances[:, at].sum(axis=0)
    load = complex(-currents.sum())
    passed = moved @ currents + load / 2
    return _cancelling(
        estimate, units, signs @ response, passed, np.minimum(moved @ variances, ~moved @ variances), load
    )


def _cancelling(
    estimate: StateEstimate, units: Floats, response: Complexes, currents: Complexes, variances: Floats, load: complex
) -> Floats:
    """(ways, 2 branches, 4): the mix of each way's two `units` of transfer that cancels its current.

    `response` (ways, 2 branches) is that of the current to each transfer. An unknown share of `load` is part of it.
    """
    model = estimate.model
    rough = model.parameters.staleness.transfer_sigma * flow_scale(currents, model.typical_flow_pu)
    sigmas = np.sqrt(variances + rough**2)
    cancelled = np.column_stack([currents, sigmas, 1j * sigmas, np.full(len(currents), EVEN_SIGMA * load)])
    slopes = np.einsum("wt,wtu->wu", response, units)
    inverse = np.linalg.pinv(np.stack([slopes.real, slopes.imag], axis=1))
    return np.asarray(-units @ inverse @ np.stack([cancelled.real, cancelled.imag], axis=1))
