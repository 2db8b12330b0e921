"""The network as a few sensors see it."""

import copy

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.step.measure import level, reals
from detector.step.network import Network
from detector.step.stiff import Stiffened

# How far the operating point may be from the model's, at one sigma.
ROTOR_RAD, LOAD_SHARE, LOADING_SHARE = 0.1, 0.2, 0.3
ANGLE_ERROR_RAD = np.radians(0.25)  # of a PMU and its instrument transformer
OUTLIER_SIGMAS = 5.0

# How wrong the model's response may be, at one sigma, as a share of the current that each element draws.
MACHINE_ERROR, LOAD_ERROR, BRANCH_ERROR = 0.4, 0.3, 0.04
HIDDEN_SIZE = 3.0  # see `doubtful_pu`
ROTOR_PER_S = 3.0  # a rotor's unseen motion, as a share of the step at its terminal
CHANNEL_ERROR, GENERAL_ERROR = 0.015, 0.005  # as a share of the sensor's own step, and of the typical one
NEAR_BUSES = 500  # the cause of a step is looked for among so many buses, those that the sensors see best
ERROR_SOURCES = 60  # the largest of each kind are kept


class Lens:
    """`rows[b]` is ΔV/V at the sensors for a unit current into bus b. `volts` is the state that fits their angles."""

    def __init__(self, network: Network, sensor_buses: Ints, angles_rad: Floats) -> None:
        self.sensor_buses = sensor_buses
        impedance = network.rows(sensor_buses)
        self.volts, self.misfits, self.log_fit = _fit_state(network, sensor_buses, impedance, angles_rad)
        self.currents = network.end_currents(self.volts)
        rows = np.multiply(impedance.T, 1 / self.volts[sensor_buses], order="C")
        near = np.ones(len(rows), np.bool_)
        if len(rows) > NEAR_BUSES:
            near[np.argpartition(-_lengths(rows - rows.mean(axis=1, keepdims=True)), NEAR_BUSES)[NEAR_BUSES:]] = False
        self.near_buses = np.flatnonzero(near)
        self.near_branches = np.flatnonzero(near[network.grid.branches.ends].any(axis=1))
        self._focus(network, rows)

    def _focus(self, network: Network, rows: Complexes) -> None:
        self.network, self.rows = network, rows
        # A machine that looks small beside the grid around it is the likeliest to be larger than it looks.
        self.doubtful_pu = network.machine_pu + HIDDEN_SIZE * network.stiffness_odds / network.own_impedance_pu
        self._reach = _lengths(rows)
        self._branch_reach = np.zeros(len(network.grid.branches))
        self._branch_reach[self.near_branches] = _lengths(self.across(self.near_branches))

    def across(self, branches: Ints) -> Complexes:
        """(branches, sensors): the pattern of a unit current through each."""
        ends = self.network.grid.branches.ends[branches]
        return np.asarray(self.rows[ends[:, 0]] * self.network.series_direction[branches, :1] - self.rows[ends[:, 1]])

    def stiffened(self, bus: int) -> "Lens":
        other, network = copy.copy(self), Stiffened(self.network, bus)
        seen = network.column[self.sensor_buses] / self.volts[self.sensor_buses]
        other._focus(network, self.rows - np.outer(network.row, seen))
        return other

    def response(self, ports: Ints, currents: Complexes) -> Complexes:
        """ΔV at every bus for currents into `ports`."""
        injected = np.zeros(len(self.volts), np.complex128)
        np.add.at(injected, ports, currents)
        return self.network.solve(injected)

    def model_error(self, response: Complexes, unseen_s: float, switched: tuple[int, ...] = ()) -> Floats:
        """The covariance of the step at the sensors that comes from not knowing the grid exactly."""
        network, branches = self.network, self.network.grid.branches
        relative = response / self.volts
        doubtful_load = network.load_pu + network.infeed_pu / LOAD_ERROR
        machine, load = self.doubtful_pu * response, doubtful_load * response
        dependence = doubtful_load * self.volts * relative.real  # a load that is no fixed admittance
        rotor = 1j * network.machine_pu * self.volts * relative.imag * (ROTOR_PER_S * unseen_s)
        series = (response[branches.ends[:, 0]] / branches.tap - response[branches.ends[:, 1]]) / branches.impedance_pu
        series *= branches.in_service
        series[list(switched)] = 0
        machines, series_errors = self.largest(machine * MACHINE_ERROR), self._largest_across(series * BRANCH_ERROR)
        common = np.array([machine * MACHINE_ERROR, rotor, dependence * LOAD_ERROR]) @ self.rows
        parts = [machines, 0.3j * machines, self.largest(rotor), self.largest(load * LOAD_ERROR), common]
        columns = reals(np.vstack([*parts, self.largest(dependence * LOAD_ERROR), series_errors, 0.3j * series_errors]))
        own = np.abs(level(relative[self.sensor_buses])) ** 2
        return columns.T @ columns + np.diag(np.repeat(CHANNEL_ERROR**2 * own + GENERAL_ERROR**2 * own.mean(), 2))

    def largest(self, currents: Complexes) -> Complexes:
        """(k, sensors): the patterns of those of the buses' currents that the sensors see most."""
        kept = _top(np.abs(currents) * self._reach)
        return self.rows[kept] * currents[kept, None]

    def stiffness_effect(self, response: Complexes) -> Floats:
        """(buses,): how much the sensors would see of it if the machine there held its voltage against `response`."""
        return np.asarray(np.abs(response / self.network.own_impedance_pu) * self._reach)

    def _largest_across(self, currents: Complexes) -> Complexes:
        kept = _top(np.abs(currents) * self._branch_reach)
        return self.across(kept) * currents[kept, None]


def _lengths(patterns: Complexes) -> Floats:
    parts = reals(patterns)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", parts, parts)))


def _top(effect: Floats) -> Ints:
    kept = np.flatnonzero(effect > 1e-3 * effect.max())
    return kept if len(kept) <= ERROR_SOURCES else kept[np.argpartition(-effect[kept], ERROR_SOURCES)[:ERROR_SOURCES]]


def _fit_state(
    network: Network, buses: Ints, impedance: Complexes, angles_rad: Floats
) -> tuple[Complexes, Bools, float]:
    """Moves rotors and loads until the angles fit.

    Returns the voltages, the sensors that no such move explains and that were left out, and the log-likelihood.
    """
    volts = network.voltage_pu
    rotors, loads = 1j * network.machine_pu * volts * ROTOR_RAD, network.load_pu * volts * LOAD_SHARE
    relative = impedance / volts[buses, None]
    # Turning every rotor in proportion to its angle from the sensors stands for a heavier or lighter day.
    mean = volts[buses].sum()
    loading = rotors / ROTOR_RAD * np.angle((volts + network.source_drop_pu) / mean) * LOADING_SHARE
    plants, loaded = np.flatnonzero(rotors), np.flatnonzero(loads)
    turned, drawn = (relative[:, plants] * rotors[plants]).imag, (relative[:, loaded] * loads[loaded]).imag
    effects = np.column_stack([turned, drawn, (relative @ loading).imag])
    covariance = effects @ effects.T + ANGLE_ERROR_RAD**2 * np.eye(len(buses)) + 1.0
    apart = np.exp(1j * angles_rad) / volts[buses]
    apart /= np.abs(apart)
    centre = apart[np.abs(apart[:, None] - apart).sum(axis=1).argmin()]
    residual, kept = np.angle(apart / centre), np.ones(len(buses), np.bool_)
    precision = np.linalg.inv(covariance)
    while kept.sum() > 2:
        sigmas = np.abs(precision @ residual) / np.sqrt(np.where(kept, np.diag(precision), np.inf))
        worst = int(sigmas.argmax())
        if sigmas[worst] < OUTLIER_SIGMAS:
            break
        precision -= np.outer(precision[worst], precision[worst]) / precision[worst, worst]
        kept[worst] = False
    moves = effects.T @ (precision @ residual)
    currents = loading * moves[-1]
    currents[plants] += rotors[plants] * moves[: len(plants)]
    currents[loaded] += loads[loaded] * moves[len(plants) : -1]
    shift = network.solve(currents)
    squares = residual @ precision @ residual + OUTLIER_SIGMAS**2 * np.count_nonzero(~kept)
    return volts * np.exp(1j * (shift / volts).imag), ~kept, -0.5 * float(squares + np.linalg.slogdet(covariance)[1])
