"""Runs `tops` through a sequence of the network's states, while the loads wander."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from tops.solvers import ModifiedEulerDAE

from benchmarks.tops_days.network import Network, State
from benchmarks.tops_days.nordic import Unusable
from benchmarks.tops_days.storage import SAMPLE_HZ, Samples
from detector.arrays import Complexes, Floats

WANDER = 0.01  # the standard deviation of each bus's load, an Ornstein-Uhlenbeck process
WANDER_TIME_S = 30.0  # its correlation time
POLE_SLIP_RAD = math.pi  # a rotor this much further from the others' median than it was has lost step


@dataclass(frozen=True)
class Moment:
    """All that is needed to go on from an instant."""

    states: Floats  # of the machines and their controls
    load_changes: Floats  # (buses,), as fractions


def at_rest(network: Network) -> Moment:
    return Moment(network.system.x_0, np.zeros(network.system.n_bus))


def simulate(
    network: Network,
    start: Moment,
    changes: Mapping[int, State],
    samples: int,
    rng: np.random.Generator | None,
    substeps: int = 1,
) -> tuple[Samples, Moment]:
    """`changes` has the state from each sample on, starting with sample 0. Without `rng` the loads stand still.

    The machines, their controls and the integration are those of `tops`. Its own network solution builds sparse
    matrices at every call, so its admittance matrix is factorised here instead, once a sample.
    """
    system, machines = network.system, network.system.gen["GEN"]
    load_pu = network.load_pu.conj() / np.abs(system.v_0) ** 2
    decay, load_changes = math.exp(-1 / (SAMPLE_HZ * WANDER_TIME_S)), start.load_changes
    running, matrices = np.ones(machines.n_units), network.matrices(changes[0])
    factors = lu_factor(matrices.admittance_pu)

    def voltages(_time_s: float, states: Floats) -> Complexes:
        injected = np.zeros(system.n_bus, complex)
        buses, currents = machines.current_injections(states, None)
        np.add.at(injected, buses, currents * running)
        return lu_solve(factors, injected, check_finite=False)

    solver = ModifiedEulerDAE(system.state_derivatives, voltages, 0, start.states, dt=1 / (SAMPLE_HZ * substeps))
    rows = []
    for sample in range(samples):
        if state := changes.get(sample):
            matrices = network.matrices(state)
            running[:] = np.arange(len(running)) != state.tripped_unit
        if rng:
            load_changes = decay * load_changes + rng.normal(0, WANDER * math.sqrt(1 - decay**2), system.n_bus)
        factors = lu_factor(matrices.admittance_pu + np.diag(load_pu * load_changes), check_finite=False)
        solver.v = voltages(solver.t, solver.x)
        before = solver.v.copy()
        for _ in range(substeps):
            solver.step()
        volts = matrices.volts @ (before + solver.v) / 2
        at_ends = volts[network.ends].reshape(-1, 6, 1)
        currents, across = matrices.currents @ at_ends, matrices.line_volts @ at_ends - at_ends
        rows.append((volts, currents.reshape(-1, 2, 3), across.reshape(-1, 2, 3)))
        turned = (machines.angle(solver.x, None) - machines.angle(start.states, None))[running > 0]
        if not np.abs(turned - np.median(turned)).max() < POLE_SLIP_RAD:
            raise Unusable
    return Samples(*map(np.array, zip(*rows, strict=True))), Moment(solver.x, load_changes)
