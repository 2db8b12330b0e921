"""A Ward equivalent of the buses that are left out, as ordinary branches, loads and plants at the boundary.

With A = Y + machines + loads, eliminating the outside E leaves −A_BE A_EE⁻¹ A_EB among the boundary buses B. That is
exact for a step. Its weak links are then dropped, to keep the network sparse. The same operator, −A_BE A_EE⁻¹, shares
out the machines and loads of the outside among the boundary.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid.model import Branches, Generators, Grid, joined, within
from detector.network.impedance import LEAK_PU, ImpedanceModel
from detector.sparse import lu

CIRCUIT = "equivalent"
WEAK_LINK = 0.02  # a link is dropped if it is under this share of the links of both its buses
FEWEST_LINKS = 3  # that each boundary bus keeps, however weak
MOST_ENERGY_PU_S = 1e6  # what an infinite bus counts as: more than any interconnection has


def with_equivalent(network: ImpedanceModel, kept: Bools) -> Grid:
    """The `kept` buses and the branches between them, in their order, and then the equivalent's branches."""
    whole = network.grid
    outside = np.flatnonzero(~kept)
    table = whole.branches
    cut = table.in_service[:, None] & kept[table.ends] & ~kept[table.ends[:, ::-1]]  # at the end that is kept
    boundary, place = np.unique(table.ends[cut], return_inverse=True)
    matrix = network.admittance_matrix()
    inward, outward = sparse.csr_array(matrix[boundary][:, outside]), sparse.csr_array(matrix[outside][:, boundary])
    factors = lu.substitutions(lu.factorise(sparse.csc_array(matrix[outside][:, outside])))
    beside = np.unique(inward.indices)
    admittance = -(inward[:, beside] @ lu.inverse_block(factors, beside)) @ outward[beside]
    np.add.at(admittance, (place, place), np.diagonal(table.admittance_pu, axis1=1, axis2=2)[cut])

    infeed = -network.infeed_pu * whole.buses.voltage_pu
    drawn = network.machine_pu * network.source_drop_pu
    quantities = network.machine_pu, network.rating_pu, np.minimum(network.energy_pu_s, MOST_ENERGY_PU_S)
    shared = -(inward @ lu.solve(factors, np.column_stack([*quantities, network.load_pu, drawn - infeed])[outside]))
    machine, rating, energy, load, output = shared.T
    load = np.where(load.real > 0, load, 0)
    at = np.cumsum(kept)[boundary] - 1
    own = whole.buses.voltage_pu[boundary]

    inside = within(whole, kept)
    buses = inside.buses
    buses.zero_shunt_pu[at] = np.nan  # the paths to earth outside are not reduced
    buses.load_pu[at] += load.conj() * np.abs(own) ** 2
    machine = np.where(np.abs(machine) > LEAK_PU, machine, -1j * LEAK_PU)
    buses.shunt_pu[at] += admittance.sum(axis=1) - machine - load
    grid = replace(inside, branches=joined(inside.branches, _links(admittance, at)))

    # What the machines do not supply comes from inverters, and through the links that were dropped.
    taken = own * (grid.admittance_matrix() @ buses.voltage_pu)[at].conj() + buses.load_pu[at]
    rest = taken - network.generation_pu[boundary] - own * output.conj()
    size = np.maximum(np.abs(rating), LEAK_PU)
    turning = _plants(at, own * output.conj(), own, size, impedance_pu=1 / machine, inertia_s=np.abs(energy) / size)
    others = _plants(at, rest, own, np.abs(rest), is_inverter=np.ones(len(at), np.bool_))
    return replace(grid, generators=joined(joined(grid.generators, turning), others))


def _links(admittance: Complexes, buses: Ints) -> Branches:
    """The strong links, each bus's strongest few, and those that hold the boundary together."""
    series = -(admittance + admittance.T) / 2
    strength = np.abs(series) * ~np.eye(len(buses), dtype=np.bool_)
    total = strength.sum(axis=1)
    chosen = strength > WEAK_LINK * np.minimum(total[:, None], total)
    np.put_along_axis(chosen, np.argsort(-strength, axis=1)[:, :FEWEST_LINKS], True, axis=1)
    chosen |= csgraph.minimum_spanning_tree(sparse.csr_array(-strength)).toarray() != 0
    one, other = np.nonzero(np.triu(chosen | chosen.T) & (strength > 0))
    none, no, yes = np.zeros(len(one), np.complex128), np.zeros(len(one), np.bool_), np.ones(len(one), np.bool_)
    impedance = 1 / series[one, other]
    circuits = (CIRCUIT,) * len(one)
    return Branches(
        buses[one], buses[other], circuits, impedance, none.real, none, none, none + 1, no, yes, is_equivalent=yes
    )


def _plants(at: Ints, power_pu: Complexes, volts: Complexes, rating_pu: Floats, **columns: np.ndarray) -> Generators:
    yes = np.ones(len(at), np.bool_)
    columns = {"impedance_pu": np.full(len(at), complex("nan"))} | columns
    return Generators(at, power_pu, np.abs(volts), rating_pu, rating_pu, in_service=yes, is_equivalent=yes, **columns)
