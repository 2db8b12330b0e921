"""The network as a few sensors see it."""

import copy

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.step.measure import reals
from detector.step.network import Network
from detector.step.stiff import Stiffened

# How far the operating point may be from the model's, at one sigma.
ROTOR_RAD, LOAD_SHARE, LOADING_SHARE = 0.1, 0.2, 0.3
ANGLE_ERROR_RAD = np.radians(0.25)  # of a PMU and its instrument transformer
OUTLIER_SIGMAS = 5.0

HIDDEN_SIZE = 3.0  # see `doubtful_pu`
NEAR_BUSES = 500  # the cause of a step is looked for among so many buses, those that the sensors see best
ERROR_SOURCES = 60  # the largest of each kind are kept
LEAST_SOURCE = 1e-3  # and none under this share of the largest


class Lens:
    """`rows[b]` is ΔV/V at the sensors for a unit current into bus b. `volts` is the state that fits their angles."""

    def __init__(self, network: Network, sensor_buses: Ints, angles_rad: Floats) -> None:
        self.sensor_buses = sensor_buses
        impedance = network.rows(sensor_buses).T
        self.volts, self.misfits, self.log_fit = _fit_state(network, sensor_buses, impedance, angles_rad)
        self.currents = network.end_currents(self.volts)
        rows = np.multiply(impedance, 1 / self.volts[sensor_buses], order="C")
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
        self.near_patterns = self.across(self.near_branches)
        self.reach, self.near_reach = _lengths(rows), _lengths(self.near_patterns)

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
        """(..., buses): ΔV at every bus for currents (..., k) into `ports` (..., k)."""
        count = ports.size // ports.shape[-1]
        injected = np.zeros((len(self.volts), count), np.complex128)
        np.add.at(injected, (ports.reshape(count, -1), np.arange(count)[:, None]), currents.reshape(count, -1))
        return np.ascontiguousarray(self.network.solve(injected).T).reshape(*ports.shape[:-1], -1)

    def largest(self, currents: Complexes) -> Complexes:
        """(k, sensors): the patterns of those of the buses' currents that the sensors see most."""
        (kept,), (currents,) = strongest(currents[None], self.reach)
        return np.asarray(self.rows[kept] * currents[:, None])

    def stiffness_effect(self, response: Complexes) -> Floats:
        """(buses,): how much the sensors would see of it if the machine there held its voltage against `response`."""
        return np.asarray(np.abs(response / self.network.own_impedance_pu) * self.reach)


def strongest(currents: Complexes, reach: Floats) -> tuple[Ints, Complexes]:
    """In each row, the positions of the currents that the sensors see most, and those currents, or 0 for faint ones."""
    effect, every = np.abs(currents) * reach, np.arange(len(currents))[:, None]
    strong = effect > LEAST_SOURCE * effect.max(axis=1, keepdims=True, initial=0.0)
    count = min(ERROR_SOURCES, int(strong.sum(axis=1).max()))
    kept = np.argpartition(-effect, count - 1)[:, :count] if count else np.zeros((len(currents), 0), np.int64)
    return kept, currents[every, kept] * strong[every, kept]


def _lengths(patterns: Complexes) -> Floats:
    parts = reals(patterns)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", parts, parts)))


def _fit_state(
    network: Network, buses: Ints, impedance: Complexes, angles_rad: Floats
) -> tuple[Complexes, Bools, float]:
    """Moves rotors and loads until the angles fit. `impedance` is (buses, sensors).

    Returns the voltages, the sensors that no such move explains and that were left out, and the log-likelihood.
    """
    volts = network.voltage_pu
    rotors, loads = 1j * network.machine_pu * volts * ROTOR_RAD, network.load_pu * volts * LOAD_SHARE
    relative = impedance * (1 / volts[buses])
    # Turning every rotor in proportion to its angle from the sensors stands for a heavier or lighter day.
    mean = volts[buses].sum()
    loading = rotors / ROTOR_RAD * np.angle((volts + network.source_drop_pu) / mean) * LOADING_SHARE
    plants, loaded = np.flatnonzero(rotors), np.flatnonzero(loads)
    turned, drawn = (relative[plants] * rotors[plants, None]).imag, (relative[loaded] * loads[loaded, None]).imag
    effects = np.vstack([turned, drawn, (loading @ relative).imag])
    covariance = effects.T @ effects + ANGLE_ERROR_RAD**2 * np.eye(len(buses)) + 1.0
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
    moves = effects @ (precision @ residual)
    currents = loading * moves[-1]
    currents[plants] += rotors[plants] * moves[: len(plants)]
    currents[loaded] += loads[loaded] * moves[len(plants) : -1]
    shift = network.solve(currents)
    squares = residual @ precision @ residual + OUTLIER_SIGMAS**2 * np.count_nonzero(~kept)
    return volts * np.exp(1j * (shift / volts).imag), ~kept, -0.5 * float(squares + np.linalg.slogdet(covariance)[1])
