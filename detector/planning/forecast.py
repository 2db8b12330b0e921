"""How the step test would judge a line's outage, from a linear model of it.

The step's covariance is the instruments' noise, the wander of the loads, and what the errors of machines, loads and
branches make of that line's own response. Steps are drawn from it, and each is weighed against every rival cause.
What the machines' swing adds at the second stage is left out, so the forecast errs towards doubt.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, reals
from detector.measurements.channels import ROTATION_VARIANCE
from detector.parameters import Measuring, ModelUncertainty, Planning, Thresholds
from detector.planning import rivals
from detector.planning.patterns import squared
from detector.planning.signatures import Signatures


@dataclass(frozen=True)
class Forecast:
    line: int
    sigmas: float  # the step's length, against noise and wander
    named: float = 0.0  # the chance of an alarm that names it
    branches: tuple[int, ...] = ()  # its rivals, the likeliest first
    buses: tuple[int, ...] = ()


def forecasts(signatures: Signatures, wanted: Bools) -> Iterator[Forecast]:
    """For each meshed line that is `wanted`, in no order."""
    causes = rivals.on_branches(signatures), rivals.at_buses(signatures)
    for index, lines in _groups(signatures):
        if some := lines[wanted[lines]].tolist():
            yield from map(_View(signatures, index, *causes).forecast, some)


def _groups(signatures: Signatures) -> Iterator[tuple[Ints, Ints]]:
    """The channels that one decision would use, and the lines that it would use them for."""
    channels, lines = signatures.channels, np.flatnonzero(signatures.openings.meshed)
    kinds = (slice(channels.voltages), Measuring.voltages), (slice(channels.voltages, None), Measuring.currents)
    every = np.arange(len(channels))
    if all(len(every[kind]) <= limit for kind, limit in kinds):
        yield every, lines
        return
    steps = signatures.of_lines[:, lines]
    steps[: channels.voltages] -= steps[: channels.voltages].mean(axis=0)
    moved = squared(steps)
    leader = channels.bus[moved.argmax(axis=0)]
    for bus in np.unique(leader):
        own = moved[:, leader == bus]
        shares = (own / (own.sum(axis=0) + 1)).max(axis=1).astype(np.float64)
        chosen = [every[kind][largest_first(shares[kind], limit)] for kind, limit in kinds]
        yield np.sort(np.concatenate(chosen)), lines[leader == bus]


class _View:
    """The grid as some of the channels see it. Vectors have the real and the imaginary part of each channel in turn."""

    def __init__(
        self, signatures: Signatures, index: Ints, on_branches: rivals.Causes, at_buses: rivals.Causes
    ) -> None:
        self._signatures, self._index, self._causes = signatures, index, (on_branches, at_buses)
        network, self._kind = signatures.network, signatures.channels.is_current[index].astype(np.int64)
        self._patterns = signatures.of_lines[index], signatures.of_buses[index]
        turn = signatures.standing[index]
        # Less what moves all phasors alike, which tells no place from another.
        self._level = (turn / np.linalg.norm(turn)).astype(np.complex64)
        self._energies = [
            (squared(each).sum(axis=0) - squared(self._level.conj() @ each)).clip(0) for each in self._patterns
        ]
        self._norm = np.sqrt(self._energies[1])
        wander = self._strongest(Planning.wander * network.load_pu * network.voltage_pu, Planning.wandering)
        rows = reals(np.vstack([wander, ROTATION_VARIANCE**0.5 * 1j * turn]))
        self._ambient = Planning.step_noise * np.eye(2 * len(index)) + rows.T @ rows
        rng = np.random.default_rng(0)
        self._noise = rng.standard_normal((2 * len(index), Planning.draws))
        sigmas = np.array([[Planning.size_sigma], [Planning.inverter_sigma]])
        self._sizes = 1 + sigmas * rng.standard_normal((2, Planning.draws))
        self._precision = np.linalg.inv(self._ambient)

    def _strongest(self, currents: Complexes, count: int) -> Complexes:
        """(count, channels): the patterns of those of the buses' currents that are seen most."""
        kept = largest_first(np.abs(currents) * self._norm, count)
        return np.asarray(self._patterns[1][:, kept].T * currents[kept, None])

    def forecast(self, line: int) -> Forecast:
        step = self._patterns[0][:, line].astype(np.complex128)
        gauge = self._precision @ reals(step)
        sigmas = max(float(gauge @ reals(step)), 0.0) ** 0.5
        if sigmas < Planning.seen_sigmas:
            return Forecast(line, sigmas)
        network = self._signatures.network
        injected = np.zeros(len(network.voltage_pu), np.complex128)
        injected[network.grid.branches.ends[line]] = self._signatures.openings.injected[line]
        response = network.solve(injected)
        # What the errors do along the pattern itself is a change in its size, which each cause has a spread for.
        errors = self._model_errors(line, step, response)
        errors -= np.outer(errors @ gauge / sigmas**2, reals(step))
        white = _whitener(self._ambient + errors.T @ errors)
        # Inverters turn their currents with their voltages before the step is measured, which no pattern allows for.
        turned = -1j * network.infeed_pu * network.voltage_pu * (response / network.voltage_pu).imag
        inverters = self._patterns[1] @ turned.astype(np.complex64)
        steps = white @ reals(np.array([step, inverters])).T @ self._sizes + self._noise

        def weigh(causes: rivals.Causes, places: Ints, patterns: Complexes) -> Floats:
            rows = reals(np.vstack([patterns, 1j * patterns])) @ white.T
            both = rows.reshape(2, len(places), len(gauge)).swapaxes(0, 1)
            return causes.log_weights(places, both @ both.swapaxes(1, 2), both @ steps)

        branches, buses = self._likest(0, step), self._likest(1, step)
        branches, top = np.append(line, branches[branches != line]), int(np.abs(self._apart(step)).argmax())
        logs = (
            weigh(self._causes[0], branches, self._patterns[0][:, branches].T.astype(complex)),
            weigh(self._causes[1], buses, self._patterns[1][:, buses].T.astype(complex)),
            weigh(rivals.bad_sensor(step[top], len(step)), np.array([0]), np.eye(1, len(step), top, dtype=complex)),
        )
        best = np.max([each.max(axis=(0, 1)) for each in logs], axis=0)
        on_branch, at_bus, of_sensor = (np.exp(each - best) for each in logs)
        total = sum(each.sum(axis=(0, 1)) for each in (on_branch, at_bus, of_sensor))
        opened = on_branch[:, : self._causes[0].openings].sum(axis=1) / total
        named = (opened.sum(axis=0) >= Thresholds.line) & (opened[0] > Planning.clearly_first)
        of_branches, of_buses = ((each.sum(axis=1) / total).mean(axis=1) for each in (on_branch[1:], at_bus))
        return Forecast(line, sigmas, float(named.mean()), _listed(branches[1:], of_branches), _listed(buses, of_buses))

    def _typical(self, squares: Floats) -> Floats:
        """For each channel, the mean over those of its kind."""
        return np.asarray(np.bincount(self._kind, squares)[self._kind] / np.bincount(self._kind)[self._kind])

    def _apart(self, step: Complexes) -> Complexes:
        return np.asarray(step - self._level * (self._level.conj() @ step))

    def _likest(self, kind: int, step: Complexes) -> Ints:
        """Of the branches or the buses, however far away, those that could explain most of the step."""
        apart, causes = self._apart(step), self._causes[kind]
        free = Planning.model_sigma**2 * np.vdot(apart, apart).real + Planning.step_noise
        room = self._energies[kind] * causes.reach**2 + free
        explained = squared(apart.conj().astype(np.complex64) @ self._patterns[kind]) * causes.reach**2 / room
        return largest_first(np.where(causes.possible, explained, -1.0), Planning.weighed)

    def _model_errors(self, line: int, step: Complexes, response: Complexes) -> Floats:
        """(errors, 2 channels): each at one sigma, as in `step.covariance.model_errors`."""
        signatures, network, sigma = self._signatures, self._signatures.network, ModelUncertainty
        table, volts, phase = network.grid.branches, network.voltage_pu, 1j * sigma.phase_share
        relative, load_sigma_pu = response / volts, sigma.load_sigma * network.load_pu + network.infeed_pu
        together = (
            sigma.machine_sigma * network.machine_pu * response,
            1j * sigma.rotor_sigma_per_s * Planning.unseen_s * network.machine_pu * volts * relative.imag,
            load_sigma_pu * volts * relative.real,
        )
        machines, *others = (self._strongest(each, sigma.sources) for each in (*together, load_sigma_pu * response))
        common = np.array(together, np.complex64) @ self._patterns[1].T

        series = (response[table.from_bus] / table.tap - response[table.to_bus]) / table.impedance_pu
        series *= sigma.branch_sigma * network.in_service * (np.arange(len(table)) != line)
        seen = np.sqrt(self._energies[0]) / (np.abs(signatures.openings.injected[:, 1]) + Planning.no_current_pu)
        kept = largest_first(np.abs(series) * seen, sigma.sources)
        currents = network.series_direction[kept] * series[kept, None]
        lines = signatures.through(self._index, self._patterns[1], kept, currents).T

        own = np.abs(step - 1j * self._level * np.vdot(self._level, step).imag) ** 2
        typical = self._typical(own)
        at_channels = np.diag(np.repeat(np.sqrt(sigma.channel_sigma**2 * own + sigma.general_sigma**2 * typical), 2))
        in_grid = np.vstack([machines, phase * machines, *others, common, lines, phase * lines])
        return np.vstack([reals(in_grid), at_channels])


def _whitener(covariance: Floats) -> Floats:
    return np.asarray(solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True))


def _listed(places: Ints, probabilities: Floats) -> tuple[int, ...]:
    return tuple(int(places[at]) for at in largest_first(probabilities) if probabilities[at] > Planning.listed)
