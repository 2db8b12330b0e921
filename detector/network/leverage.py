"""Which buses some sensors can tell apart.

A current into bus b moves the sensors' voltages in a pattern r_b. Its statistical leverage among all such patterns is

    h_b = r_bᴴ (Σ r rᴴ + noise)⁻¹ r_b,

the share of it that no other bus could have made. Far buses all look like a few currents at the boundary, so each has
next to none, however large its own step. The leverages add up to less than the number of sensors.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from detector.arrays import Complexes, Floats, Ints, row_lengths
from detector.measurements.buffer import LEAST_STEP
from detector.network.impedance import ImpedanceModel
from detector.sparse.lu import BLOCK

PROBES = 64  # random directions, which give each leverage to about 12%


def leverages(network: ImpedanceModel, sensors: Ints) -> Floats:
    """(buses,), for the distinct buses `sensors`. With more of them than `PROBES` it is an estimate."""
    sizes = event_sizes_pu(network)
    count = len(sensors)
    gram = np.eye(count, dtype=np.complex128) * LEAST_STEP**2
    for some in np.split(np.arange(count), np.arange(BLOCK, count, BLOCK)):
        gram[:, some] += network.solve(network.rows(sensors[some]).T.conj() * sizes[:, None] ** 2)[sensors]
    # The length of a vector is that of its projections on a few random directions (Johnson and Lindenstrauss).
    probes: Complexes = np.eye(count, dtype=np.complex128)
    if count > PROBES:
        turns = np.random.default_rng(0).random((count, PROBES))
        probes = np.exp(2j * np.pi * turns) / np.sqrt(PROBES)
    currents = np.zeros((len(sizes), probes.shape[1]), np.complex128)
    currents[sensors] = solve_triangular(cholesky(gram), probes).conj()
    return np.asarray((row_lengths(network.solve_transposed(currents)) * sizes) ** 2)


def event_sizes_pu(network: ImpedanceModel) -> Floats:
    """(buses,): between the typical flow, as of a load, and all that passes through the bus, as of a line."""
    typical = network.typical_flow_pu
    flows = np.abs(network.end_currents(network.voltage_pu)) * network.in_service[:, None]
    through = np.bincount(network.grid.branches.ends.ravel(), flows.ravel(), len(network.voltage_pu)) / 2
    return np.asarray(np.sqrt(typical * (through + typical)))
