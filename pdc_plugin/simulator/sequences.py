"""The zero- and negative-sequence networks in one switching state, coupled with the positive sequence.

They have no sources, so Kron reduction removes them. With u for those two and t for the nodes at an unbalance,

    V_u = −Y_uu⁻¹ Y_ut V_t        and the positive sequence gains  Y_tt − Y_tu Y_uu⁻¹ Y_ut
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector.arrays import Bools, Complexes, Ints
from detector.sparse.lu import factorise
from pdc_plugin.simulator.phases import CoupledBranch
from pdc_plugin.simulator.two_ports import behind_breakers, terminal_ratios


class Network(NamedTuple):
    """One sequence."""

    blocks: Complexes  # (branches, 2, 2): the admittances that the buses see
    terminals: Complexes  # (branches, 2, 2): the `terminal_ratios`
    to_ground: Complexes  # (nodes,)

    @classmethod
    def switched(cls, blocks: Complexes, closed: Bools, to_ground: Complexes) -> "Network":
        terminals = terminal_ratios(blocks, closed)
        return cls(behind_breakers(blocks, terminals, closed), terminals, to_ground)

    def matrix(self, ends: Ints, included: Bools) -> sparse.csc_array:
        ends, size = ends[included], len(self.to_ground)
        rows = np.concatenate([np.repeat(ends, 2, axis=1).ravel(), np.arange(size)])
        columns = np.concatenate([np.tile(ends, 2).ravel(), np.arange(size)])
        values = np.concatenate([self.blocks[included].ravel(), self.to_ground])
        return sparse.csc_array((values, (rows, columns)), shape=(size, size))


class Coupling:
    """The three `networks`, joined by some `branches` and by `shunts` (3, 3) at some nodes."""

    def __init__(
        self,
        networks: Sequence[Network],
        ends: Ints,
        live: Bools,
        branches: Mapping[int, CoupledBranch],
        shunts: Sequence[tuple[int, Complexes]],
    ) -> None:
        self._networks, self._branches = networks, branches
        size = len(networks[0].to_ground)
        elements = [(ends[branch], each.admittance_pu) for branch, each in branches.items()]
        elements += [(np.array([node]), admittance_pu) for node, admittance_pu in shunts]
        self.nodes: Ints = np.unique(np.concatenate([nodes for nodes, _ in elements]))
        balanced = live & ~np.isin(np.arange(len(ends)), list(branches))
        zero, positive, negative = (each.matrix(ends, balanced) for each in networks)
        whole = sparse.block_diag([zero, sparse.csc_array((size, size)), negative], format="csc")
        for nodes, admittance_pu in elements:
            whole += _placed(admittance_pu, (size * np.arange(3)[:, None] + nodes).ravel(), 3 * size)
        others, driving = np.r_[:size, 2 * size : 3 * size], size + self.nodes
        transfer = -factorise(whole[others][:, others]).solve(whole[others][:, driving].toarray())
        reduced = whole[driving][:, driving].toarray() + whole[driving][:, others] @ transfer
        self.positive_matrix: sparse.csc_array = positive + _placed(reduced, self.nodes, size)
        self._transfer = transfer.reshape(2, size, len(self.nodes))

    def volts(self, nodes: Ints, driving: Complexes) -> Complexes:
        """(2, steps, nodes): the zero and negative sequences, given the positive (steps, `self.nodes`)."""
        return np.asarray(driving @ self._transfer[:, nodes].transpose(0, 2, 1))

    def branch(self, branch: int) -> CoupledBranch:
        if branch in self._branches:
            return self._branches[branch]
        apart = np.array([(each.blocks[branch], each.terminals[branch]) for each in self._networks])
        return CoupledBranch(*np.einsum("skef,st->ksetf", apart, np.eye(3)))


def _placed(block: Complexes, index: Ints, size: int) -> sparse.csc_array:
    return sparse.csc_array((block.ravel(), (np.repeat(index, len(index)), np.tile(index, len(index)))), (size, size))
