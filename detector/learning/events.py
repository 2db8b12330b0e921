"""What an event measures of the model.

Its own current is unknown, and so is its place beyond what the posterior says. Whatever those could explain is made
part of the noise. The rest of the readings is the network's doing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detector.alarms.fault_records import fault_places
from detector.arrays import Complexes, Floats, Ints, largest_first, reals
from detector.grid.corrections import Quantity, plant_factor
from detector.inference.acceleration import Acceleration
from detector.inference.currents import Readings
from detector.inference.fitting import Step
from detector.inference.places import Places
from detector.inference.pulse import Pulse
from detector.learning.basis import Basis, slope
from detector.learning.effects import (
    Paths,
    channel_effects,
    impedance_effects,
    series_currents,
    shunt_effects,
    status_effects,
)
from detector.learning.lessons import Block, Effects, Source, block, covariance_of
from detector.measurements.channels import FEWEST_CHANNELS, ROTATION_VARIANCE
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.model.errors import proportional_variances
from detector.model.faults import FaultLocation
from detector.model.hypothesis import Cause, Fitted, Kind
from detector.model.views import View
from detector.network.sensitivity import Sensitivity
from detector.step.decision import Decision

MOST_PLACES = 8  # of an event. If these hold less than `PLACED` of its probability, it teaches nothing
PLACED = 0.6
FREE = 3.0  # of an event's own current: the sigma of an error that leaves it free
RIVAL_FACTOR = 2.0  # on the sigma from its other places, as the same readings have chosen among them
POSITION_SIGMA = 0.3  # of a fault along its line: that of a uniform distribution
UNFORESEEN = 0.3  # of an acceleration, what governors, exciters and dampers may add
PLAIN_KINDS = Kind.LINE, Kind.CLOSING, Kind.LOAD, Kind.GENERATOR, Kind.SHUNT, Kind.INJECTION, Kind.TAP


def fault_blocks(
    basis: Basis, decision: Decision, fault: FaultLocation, pulse: Pulse, network: Sensitivity, told: Floats
) -> Iterator[Block]:
    """One for each sequence that was read. `told` is a factor on the odds of each branch."""
    on_branch, at_bus, on_feeder = fault_places(network.equipment, decision, fault, basis.parameters)
    table = network.model.grid.branches
    at_transformers = np.ones(len(at_bus))  # the fault of one shows at a terminal
    np.maximum.at(at_transformers, table.ends[table.is_transformer], told[table.is_transformer, None])
    chances = np.concatenate([on_branch * told, at_bus * at_transformers + on_feeder])
    chances = chances.clip(0) / chances.sum()
    likely = largest_first(chances, MOST_PLACES)
    if chances[likely].sum() < PLACED:
        return
    buses = np.maximum(likely - len(table), 0)
    branches = np.where(likely < len(table), likely, -1)
    places = Places(branches, np.where(branches[:, None] < 0, buses[:, None], table.ends[branches]))
    fractions = np.array([fault.along[each].fraction if each in fault.along else 0.5 for each in branches.tolist()])
    for sequence in (POSITIVE, NEGATIVE, ZERO):
        if len((readings := pulse.readings(sequence)).kept) >= FEWEST_CHANNELS:
            yield _Sequence(basis, network, sequence, readings).block(places, fractions, chances[likely])


class _Fit(NamedTuple):
    current: complex
    fraction: float
    pattern: Complexes


class _Sequence:
    def __init__(self, basis: Basis, network: Sensitivity, sequence: int, readings: Readings) -> None:
        self._basis = basis
        self._network = network
        self._sequence = sequence
        self._readings = readings
        self._view = view = View(network, sequence, readings.kept, basis.parameters.errors)
        buses, branches = network.near_buses, network.near_branches
        self._paths = Paths(buses, view.at_buses[buses], branches, view.across(branches))

    def block(self, places: Places, fractions: Floats, chances: Floats) -> Block:
        """About the first place."""
        view, readings = self._view, self._readings
        ports = view.at_ends_of(*places)
        noise = covariance_of(reals(readings.shared)) + np.diag(readings.variance.repeat(2))
        shares = np.array([1 - fractions[0], fractions[0]])
        rough = readings.likeness((shares @ ports[0])[None])[1]
        errors = reals(view.errors(view.moved(places.ends[:1], rough * shares[None]))[0])
        precision = np.linalg.inv(noise + covariance_of(errors, self._turned(errors))).astype(np.float64)
        fits = [self._fit(*each, precision) for each in zip(ports, fractions.tolist(), strict=True)]

        current, fraction, pattern = fits[0]
        moved = view.moved(places.ends[:1], current * np.array([[1 - fraction, fraction]]))[0]
        own = [FREE * pattern, 1j * FREE * pattern, POSITION_SIGMA * current * (ports[0, 1] - ports[0, 0])]
        rivals = (np.array([each.pattern for each in fits]) - pattern) * RIVAL_FACTOR * np.sqrt(chances)[:, None]
        unlearned = _unlearned(self._basis, self._network, self._sequence, self._paths, moved, self._series(moved))
        noise += covariance_of(reals(np.array(own)), reals(rivals.astype(np.complex128)), unlearned)
        effects = [*self._effects(moved), *_gain_effects(self._network, readings.kept, pattern)]
        return block(Source.EVENT, self._basis, effects, reals(readings.values - pattern), noise)

    def _turned(self, errors: Floats) -> Floats:
        return reals(1j * self._basis.parameters.errors.phase * errors.view(np.complex128))

    def _fit(self, ports: Complexes, fraction: float, precision: Floats) -> _Fit:
        """By generalised least squares, with one step along the line."""
        target = reals(self._readings.values)

        def solved(patterns: list[Complexes], priors: list[float]) -> Floats:
            rows = reals(np.array(patterns))
            weighted = rows @ precision
            return np.asarray(np.linalg.solve(weighted @ rows.T + np.diag(priors), weighted @ target), np.float64)

        along = ports[1] - ports[0]
        unit = ports[0] + fraction * along
        current = complex(*solved([unit, 1j * unit], [1e-9, 1e-9]))
        step = solved([unit, 1j * unit, current * along], [1e-9, 1e-9, POSITION_SIGMA**-2])[2]
        fraction = min(max(fraction + float(step), 0.0), 1.0)
        unit = ports[0] + fraction * along
        current = complex(*solved([unit, 1j * unit], [1e-9, 1e-9]))
        return _Fit(current, fraction, current * unit)

    def _series(self, moved: Complexes) -> Complexes:
        model = self._network.model
        if self._sequence != ZERO:
            return series_currents(model, self._sequence, moved)
        return np.asarray(
            self._view.branches_pu[:, 1, 0] * np.diff(moved[model.grid.branches.ends])[:, 0] * model.in_service
        )

    def _effects(self, moved: Complexes) -> Iterator[Effects]:
        model, paths = self._network.model, self._paths
        yield from shunt_effects(model, self._sequence, paths, moved)
        if self._sequence != ZERO:
            yield from impedance_effects(model, paths, self._series(moved))
            yield from status_effects(self._network, self._sequence, paths, moved)
            return
        at = paths.branches[model.in_service[paths.branches]]
        u = model.corrections.value(Quantity.ZERO_BRANCH, at)
        drawn = (self._view.branches_pu[at] * moved[model.grid.branches.ends[at]][:, None]).sum(axis=2)
        patterns = (self._view.at_ends(at) * drawn[..., None]).sum(axis=1) * (slope(u) / plant_factor(u))[:, None]
        yield Effects(Quantity.ZERO_BRANCH, at, reals(-patterns)).together()


def step_blocks(
    basis: Basis, causes: list[Cause], step: Step, acceleration: Acceleration | None, told: Floats
) -> Iterator[Block]:
    """Of a step with no fault, and of the acceleration after it. `told` is as for a fault."""
    response, network = step.response, step.response.network
    chances = np.array([each.probability * _told_of(each, told) for each in causes])
    chances /= chances.sum()
    chances *= [_is_plain(each, network) for each in causes]
    likely = largest_first(chances, min(MOST_PLACES, int(np.count_nonzero(chances))))
    if chances[likely].sum() < PLACED:
        return
    forms = [fitted for at in likely.tolist() if (fitted := causes[at].fitted)]
    best, weights = forms[0], RIVAL_FACTOR * np.sqrt(chances[likely])[:, None]
    units = np.array([each.currents @ response.unit(each.ports) for each in forms])
    pattern = response.seen(units[0]).view(np.complex128)
    moved = network.response(best.ports, best.currents)
    flows = series_currents(network.model, POSITIVE, moved)
    switched = element.branches if (element := causes[likely[0]].element) else ()
    flows[list(switched)] = 0

    buses, branches = network.near_buses, network.near_branches
    paths = Paths(buses, response.unit(buses), branches, response.across(branches), response.seen)
    channels, errors = network.channels, basis.parameters.errors
    variances = proportional_variances(channels, channels.remove_common_angle(pattern), step.gain_sigma, errors.general)
    noise = step.noise + np.diag(variances)
    noise += covariance_of(
        response.both_ways(_own_spread(best, step, basis)).reshape(-1, len(noise)),
        response.seen(units - units[0]) * weights,
        _unlearned(basis, network, POSITIVE, paths, moved, flows),
        np.sqrt(ROTATION_VARIANCE) * reals(1j * (channels.standing + step.linear))[None],
    )
    pushes = units[0, len(channels) :].real
    effects = [
        *shunt_effects(network.model, POSITIVE, paths, moved),
        *impedance_effects(network.model, paths, flows),
        *status_effects(network, POSITIVE, paths, moved, switched),
        *_gain_effects(network, np.arange(len(channels)), pattern),
        _inertia_effects(step, pushes, response.swung),
    ]
    yield block(Source.EVENT, basis, effects, step.turned(pattern) - reals(pattern), noise)
    if acceleration is not None:
        yield _acceleration_block(basis, step, acceleration, units[:, len(channels) :].real, weights)


def _acceleration_block(basis: Basis, step: Step, acceleration: Acceleration, pushes: Floats, weights: Floats) -> Block:
    """`pushes` is (places, rotors)."""
    channels, swing, swung = step.response.network.channels, basis.parameters.swing, acceleration.response.swung
    predicted = pushes @ swung
    noise = acceleration.with_errors(UNFORESEEN, swing.scattered) + covariance_of(
        (predicted - predicted[0]) * weights,
        basis.parameters.sizes.rough * pushes[0, :, None] * swung,  # as each machine's share of the step is in doubt
        np.sqrt(ROTATION_VARIANCE) * channels.rotation[None],
    )
    residual = reals(acceleration.observed) - predicted[0]
    return block(Source.EVENT, basis, [_inertia_effects(step, pushes[0], swung)], residual, noise)


def _told_of(cause: Cause, told: Floats) -> float:
    return float(told[list(cause.element.branches)].max()) if cause.element and cause.kind is Kind.LINE else 1.0


def _is_plain(cause: Cause, network: Sensitivity) -> bool:
    """Whether it is a balanced change at a known place, in this switching."""
    if cause.fitted is None or cause.fitted.network is not network:
        return False
    return cause.kind in PLAIN_KINDS and cause.poles is None


def _own_spread(fitted: Fitted, step: Step, basis: Basis) -> Complexes:
    """(k, width): of its size, and of that at each two ports, which are a branch's."""
    each = fitted.currents[:, None] * step.response.unit(fitted.ports)
    pairs = np.add.reduceat(each, np.arange(0, len(each), 2))
    return np.vstack([FREE * each.sum(axis=0), basis.parameters.sizes.rough * pairs])


def _inertia_effects(step: Step, pushes: Floats, swung: Floats) -> Effects:
    rotors = step.response.rotors
    columns = -pushes[:, None] * swung
    return Effects(Quantity.INERTIA, rotors.buses[rotors.is_machine], columns[rotors.is_machine]).together()


def _gain_effects(network: Sensitivity, kept: Ints, pattern: Complexes) -> Iterator[Effects]:
    """A voltage's change is a share of its own reading, so its ratio and its angle have no say."""
    index = network.channels.index[kept]
    currents = np.flatnonzero(kept >= network.channels.voltages)
    return channel_effects(index, -pattern / network.model.corrections.factors(index), currents)


def _unlearned(
    basis: Basis, network: Sensitivity, sequence: int, paths: Paths, moved: Complexes, flows: Complexes
) -> Floats:
    """(k, d): the errors that are no quantity. A status is wrong, or a load is no fixed admittance."""
    model, errors = network.model, basis.parameters.errors
    doubt = np.hypot(network.altered_pu > 0, errors.doubt * np.sqrt(network.status_doubt))
    found = [paths.of_branches(flows * doubt), paths.of_branches(1j * errors.phase * flows * doubt)]
    if sequence == POSITIVE:
        dependence = (moved / network.volts).real * network.volts * model.load_sigma_pu(errors.load, errors.machine)
        found += [each := paths.of_buses(dependence), each.sum(axis=0, keepdims=True)]
    if sequence == ZERO:
        found.append(paths.of_buses(1j * errors.phase * moved * model.zero.loads.sigma_pu(errors.load)))
    return np.vstack(found)
