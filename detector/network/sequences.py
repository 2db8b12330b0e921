"""The negative- and the zero-sequence network. Neither has a source, so neither has a load flow or a swing."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector.arrays import Complexes, Floats, sum_by
from detector.grid import Grid
from detector.grid.corrections import Corrections, Quantity, plant_factor
from detector.sparse import lu

# Values that are assumed as typical of short-circuit practice.
MOTOR_SHARE = 0.3  # of a load
MOTOR_IMPEDANCE_PU = 0.04 + 0.2j  # on its own load: to a negative sequence, a running motor is a stalled one
LINE_RATIO = 3.0  # of an overhead line's zero-sequence impedance to its positive-sequence one
CHARGING_RATIO = 0.6  # the same for its charging
DELTA_BELOW_KV = 40.0  # a winding of a lower voltage is taken to be a delta: a plant's, a tertiary or a feeder's
TERTIARY_SHARE = 0.2  # of a grid transformer's admittance, what a tertiary that the model lacks puts to earth
EARTHED_LOAD = 2.0  # admittance for each unit of load: one transformer in five is earthed, and has 10% on that load
# The sigmas of what has been guessed so, as shares of it.
LINE_DOUBT, WINDING_DOUBT, EARTHING_DOUBT = 0.2, 0.5, 1.0


class Shunts(NamedTuple):
    """The admittances of one kind at each bus."""

    stated_pu: Complexes  # as the model has them, with no correction
    share: Floats  # of their usual sigma, what learning has left
    doubt: Floats | float = 0.0  # a further sigma, for as much of them as has been guessed

    def sigma_pu(self, usual: float) -> Complexes:
        return np.asarray(np.hypot(usual, self.doubt) * self.share * self.stated_pu)


class SequenceNetwork(NamedTuple):
    branches_pu: Complexes  # (branches, 2, 2): as `Branches.admittance_pu`
    factors: lu.Factors
    plants: Shunts  # machines, or in zero sequence earthed windings
    loads: Shunts
    branch_doubt: Floats | float = 0.0  # as `Shunts.doubt`


def negative_network(
    grid: Grid, machines_pu: Complexes, loads_pu: Complexes, leak_pu: float, corrections: Corrections
) -> SequenceNetwork:
    """A phase shift turns it the other way. An inverter is taken to draw none."""
    branches = grid.branches.admittance_pu.swapaxes(1, 2)
    plants = Shunts(machines_pu, corrections.share(Quantity.NEGATIVE_PLANT))
    with_motors_pu = (1 - MOTOR_SHARE) * loads_pu + MOTOR_SHARE * loads_pu.real / MOTOR_IMPEDANCE_PU
    loads = Shunts(with_motors_pu, corrections.share(Quantity.NEGATIVE_LOAD))
    shunts_pu = machines_pu * plant_factor(corrections.negative_plants)
    shunts_pu += with_motors_pu * (1 + corrections.both(Quantity.NEGATIVE_LOAD, Quantity.NEGATIVE_LOAD_PHASE))
    return SequenceNetwork(branches, _factors(grid, branches, shunts_pu + grid.buses.shunt_pu + leak_pu), plants, loads)


def zero_network(grid: Grid, machines_pu: Complexes, leak_pu: float, corrections: Corrections) -> SequenceNetwork:
    """The model's own data where it has any, and elsewhere a guess at the windings and the earthing."""
    table, buses = grid.branches, grid.buses
    levels_kv = np.where(buses.base_kv > 0, buses.base_kv, np.inf)
    levels_kv[np.isin(buses.number, list(grid.stars))] = np.inf
    feeds_one_branch = np.bincount(table.ends.ravel(), minlength=len(buses)) == 1
    is_low = (levels_kv < DELTA_BELOW_KV) | (feeds_one_branch & (machines_pu != 0))
    sides_kv = buses.base_kv[table.ends]
    has_windings = (table.is_transformer | (sides_kv[:, 0] != sides_kv[:, 1])) & ~table.is_equivalent
    is_delta = is_low[table.ends] & has_windings[:, None]
    blocked = is_delta.any(axis=1)

    admittance = 1 / table.impedance_pu
    in_one_piece = has_windings | table.is_series_capacitor
    series = np.where(in_one_piece, admittance, admittance / LINE_RATIO) * ~blocked
    earthed = np.where(blocked[:, None], ~is_delta, TERTIARY_SHARE / 2) * (admittance * has_windings)[:, None]
    known = np.isfinite(table.zero_series_pu)
    series = np.where(known, table.zero_series_pu, series)
    charging = 0.5j * CHARGING_RATIO * table.charging_pu[:, None]
    stated = np.nan_to_num(np.column_stack([table.zero_from_shunt_pu, table.zero_to_shunt_pu]))
    branches = series[:, None, None] * np.array([[1, -1], [-1, 1]])
    branches[:, [0, 1], [0, 1]] += np.where(known[:, None], stated, earthed + charging)

    guessed = (machines_pu - 1j * EARTHED_LOAD * np.abs(buses.load_pu)) * ~is_low
    has_data = np.isfinite(buses.zero_shunt_pu)
    loads: Complexes = np.where(has_data, buses.zero_shunt_pu, guessed)
    unsure = table.in_service & ~known
    windings = sum_by(table.ends[unsure].ravel(), earthed[unsure].ravel(), len(buses))
    branches *= plant_factor(corrections.value(Quantity.ZERO_BRANCH))[..., None, None]
    return SequenceNetwork(
        branches,
        _factors(grid, branches, loads * plant_factor(corrections.value(Quantity.EARTHING)) + leak_pu),
        Shunts(windings, np.ones(()), WINDING_DOUBT),
        Shunts(loads, corrections.share(Quantity.EARTHING), EARTHING_DOUBT * ~has_data),
        np.where(has_windings, WINDING_DOUBT, LINE_DOUBT) * ~known * corrections.share(Quantity.ZERO_BRANCH),
    )


def _factors(grid: Grid, branches_pu: Complexes, shunts_pu: Complexes) -> lu.Factors:
    closed, size = grid.branches.in_service, len(grid.buses)
    ends = grid.branches.ends[closed]
    where = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
    matrix = sparse.coo_array((branches_pu[closed].ravel(), where), (size, size)) + sparse.diags_array(shunts_pu)
    return lu.substitutions(lu.factorise(matrix.tocsc()))
