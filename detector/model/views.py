"""One sequence's network as some of a window's channels see it, with the ways in which it may be wrong."""

from functools import partial

import numpy as np

from detector.arrays import Complexes, Floats, Ints, row_lengths
from detector.grid.corrections import Quantity
from detector.measurements.sequences import NEGATIVE, POSITIVE
from detector.network.sensitivity import Sensitivity
from detector.parameters.response import Errors
from detector.sparse import lu

BRANCH_SOURCES, BUS_SOURCES = 36, 16  # of each kind of error, the largest that are kept


class View:
    """Patterns are ΔV/V₁ and ΔI at the `kept` channels, for a unit current in this sequence."""

    def __init__(self, network: Sensitivity, sequence: int, kept: Ints, sigma: Errors) -> None:
        model, table = network.model, network.model.grid.branches
        self._network = network
        self._gains = network.gains[kept]
        self._is_current = kept >= network.channels.voltages
        self._meters = [np.append(np.full(network.channels.voltages, -1), each)[kept] for each in network.meters]
        usual = sigma.branch * model.corrections.share(Quantity.REACTANCE)
        branch_sigma = np.hypot(
            np.where(network.altered_pu > 0, 1.0, usual), sigma.doubt * np.sqrt(network.status_doubt)
        )
        # (branches, 2): the end currents that one unit of series current makes
        self.directions = (
            np.tile([1 + 0j, -1], (len(table), 1)),
            model.series_direction,
            model.series_direction.conj(),
        )[sequence]
        if sequence == POSITIVE:
            self.branches_pu = table.admittance_pu
            self._solve = model.solve
            self.at_buses = network.at_buses[:, kept]
            self._shunts_pu = [
                model.plants.sigma_pu(sigma.machine),
                model.load_sigma_pu(sigma.load, sigma.machine) * model.loads.share,
            ]
        else:
            own = model.negative if sequence == NEGATIVE else model.zero
            self.branches_pu = own.branches_pu
            self._solve = partial(lu.solve, own.factors)
            self.at_buses = lu.solve(lu.transposed(own.factors), self._weights(network.sensor_buses[kept]))
            self._shunts_pu = [own.plants.sigma_pu(sigma.machine), own.loads.sigma_pu(sigma.load)]
            branch_sigma = np.hypot(branch_sigma, own.branch_doubt)
        near = network.near_branches
        # Through an open branch, the rest of the grid would limit the current.
        detour_pu = (model.thevenin_pu[near] @ [1, -1] @ [1, -1]) * ~model.in_service[near]
        self._series_pu = branch_sigma[near] * self.branches_pu[near, 1, 0] / (1 + detour_pu / table.impedance_pu[near])
        self._across_near = self.across(near)
        self._norms = row_lengths(self._across_near), row_lengths(self.at_buses)

    def _weights(self, buses: Ints) -> Complexes:
        """(buses, channels): what each channel reads of each bus's voltage."""
        model, (branch, end) = self._network.model, self._meters
        weights = np.zeros((len(model.grid.buses), len(buses)), np.complex128)
        voltages = np.flatnonzero(~self._is_current)
        weights[buses[voltages], voltages] = 1
        at = np.flatnonzero(self._is_current & model.in_service[branch])
        weights[model.grid.branches.ends[branch[at]], at[:, None]] = self.branches_pu[branch[at], end[at]]
        return np.asarray(weights * self._gains)

    def at_ends(self, branches: Ints) -> Complexes:
        """(branches, 2, channels): into each end from within the branch, so that a meter there reads it too."""
        branch, end = self._meters
        metered = (branches[:, None, None] == branch) & (np.arange(2)[:, None] == end)
        return np.asarray(self.at_buses[self._network.model.grid.branches.ends[branches]] - metered * self._gains)

    def at_ends_of(self, branches: Ints, ends: Ints) -> Complexes:
        """The same for places that are branches, or else −1 and a bus at both `ends`."""
        ports = self.at_buses[ends]
        ports[branches >= 0] = self.at_ends(branches[branches >= 0])
        return np.asarray(ports)

    def across(self, branches: Ints) -> Complexes:
        """(branches, channels): through each."""
        (branch, end), ends = self._meters, self._network.model.grid.branches.ends[branches]
        patterns = self.at_buses[ends[:, 0]] * self.directions[branches, :1] - self.at_buses[ends[:, 1]]
        at, channel = np.nonzero(branches[:, None] == branch)
        patterns[at, channel] -= self._gains[channel] * self.directions[branch[channel], end[channel]]
        return np.asarray(patterns)

    def loops(self, branches: Ints) -> tuple[Complexes, Complexes]:
        """Each one's series admittance, and that of the loop which it makes with the rest of the grid."""
        ends, directions = self._network.model.grid.branches.ends[branches], self.directions[branches]
        series = -self.branches_pu[branches, 1, 0] / directions[:, 0].conj()
        across = (np.take_along_axis(self.moved(ends, directions), ends, axis=1) * directions.conj()).sum(axis=1)
        return series, series * (1 - series * across)

    def moved(self, buses: Ints, currents: Complexes) -> Complexes:
        """(events, buses): ΔV everywhere, for currents (events, k) into `buses` (events, k)."""
        injected = np.zeros((len(self.at_buses), len(buses)), np.complex128)
        np.add.at(injected, (buses, np.arange(len(buses))[:, None]), currents)
        return np.ascontiguousarray(self._solve(injected).T)

    def errors(self, moved: Complexes) -> Complexes:
        """(events, sources, channels): the pattern of each error at one sigma."""
        ends, near = self._network.model.grid.branches.ends, self._network.near_branches
        across = (moved[:, ends[near]] * self.directions[near].conj()).sum(axis=2)
        found = [_strongest(across * self._series_pu, self._across_near, self._norms[0], BRANCH_SOURCES)]
        for admittance_pu in self._shunts_pu:
            currents = moved * admittance_pu
            found.append(_strongest(currents, self.at_buses, self._norms[1], BUS_SOURCES))
            found.append((currents @ self.at_buses)[:, None])  # they may also all be wrong in the same way
        return np.concatenate(found, axis=1)


def _strongest(currents: Complexes, patterns: Complexes, norms: Floats, count: int) -> Complexes:
    count = min(count, len(norms))
    at = np.argpartition(-np.abs(currents) * norms, count - 1, axis=1)[:, :count]
    return np.asarray(np.take_along_axis(currents, at, axis=1)[..., None] * patterns[at])
