"""How the errors of the model would show at the sensors."""

from collections.abc import Iterator, Sequence

import numpy as np

from detector.arrays import Complexes, Floats
from detector.step.lens import Lens, strongest
from detector.step.measure import level, reals

# How wrong the model's response may be, at one sigma, as a share of the current that each element draws.
MACHINE_ERROR, LOAD_ERROR, BRANCH_ERROR = 0.4, 0.3, 0.04
ROTOR_PER_S = 3.0  # a rotor's unseen motion, as a share of the step at its terminal
CHANNEL_ERROR, GENERAL_ERROR = 0.015, 0.005  # as a share of the sensor's own step, and of the typical one
PHASE_ERROR = 0.3j  # of a machine's or a branch's admittance, as a share of the error in its size


def model_errors(
    lens: Lens, responses: Complexes, unseen_s: float, switched: Sequence[Sequence[int]]
) -> Iterator[Floats]:
    """For each row of `responses`, ΔV at every bus, the covariance of the step that comes from not knowing the grid.

    Each error is an independent current into a bus or along a branch, except that three act on all buses together.
    `switched` has, for each row, the branches that have no error of their own, such as those that are the cause.
    """
    network, branches, near = lens.network, lens.network.grid.branches, lens.near_branches
    relative = responses * (1 / lens.volts)
    plants = np.flatnonzero(lens.doubtful_pu)
    machine = responses[:, plants] * (MACHINE_ERROR * lens.doubtful_pu[plants])
    rotor = relative.imag[:, plants] * (1j * ROTOR_PER_S * unseen_s * network.machine_pu[plants] * lens.volts[plants])
    doubtful_load = LOAD_ERROR * network.load_pu + network.infeed_pu
    load = responses * doubtful_load
    dependence = relative.real * (doubtful_load * lens.volts)  # a load that is no fixed admittance
    series = responses[:, branches.from_bus[near]] * (1 / branches.tap[near]) - responses[:, branches.to_bus[near]]
    erring = np.tile(branches.in_service, (len(responses), 1))
    for row, exempt in zip(erring, switched, strict=True):
        row[list(exempt)] = False
    series *= erring[:, near] * (BRANCH_ERROR / branches.impedance_pu[near])

    common = np.stack([machine @ (rows := lens.rows[plants]), rotor @ rows, dependence @ lens.rows], axis=1)
    (machines, machine), (rotors, rotor) = (strongest(each, lens.reach[plants]) for each in (machine, rotor))
    (loads, load), (dependents, dependence) = (strongest(each, lens.reach) for each in (load, dependence))
    buses = np.hstack([plants[machines], plants[machines], plants[rotors], loads, dependents])
    into_buses = np.hstack([machine, PHASE_ERROR * machine, rotor, load, dependence])[:, :, None]
    lines, series = strongest(series, lens.near_reach)
    lines, along_lines = np.hstack([lines, lines]), np.hstack([series, PHASE_ERROR * series])[:, :, None]
    own = np.abs(level(relative[:, lens.sensor_buses])) ** 2
    channels = np.repeat(CHANNEL_ERROR**2 * own + GENERAL_ERROR**2 * own.mean(axis=1, keepdims=True), 2, axis=1)

    # One row at a time, so that the patterns stay in the processor's cache.
    patterns = np.empty((buses.shape[1] + lines.shape[1] + 3, len(lens.sensor_buses)), np.complex128)
    of_buses, of_lines, columns = patterns[: buses.shape[1]], patterns[buses.shape[1] : -3], reals(patterns)
    for at in range(len(responses)):
        np.multiply(lens.rows[buses[at]], into_buses[at], out=of_buses)
        np.multiply(lens.near_patterns[lines[at]], along_lines[at], out=of_lines)
        patterns[-3:] = common[at]
        covariance = columns.T @ columns
        covariance.ravel()[:: len(covariance) + 1] += channels[at]
        yield covariance
