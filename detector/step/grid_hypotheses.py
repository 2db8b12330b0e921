"""What may have happened in the grid. Each is a current into a few buses of the network as it was."""

from math import log

import numpy as np

from detector.arrays import Complexes, Ints
from detector.network.sensitivity import Sensitivity
from detector.parameters import Priors, Sizes
from detector.step.context import Outage
from detector.step.hypothesis import Hypothesis, HypothesisGroup, Kind

SINGULAR = 1e-7  # the determinant under which two openings split the grid


def switching_gain(sensitivity: Sensitivity, branches: Ints) -> Complexes:
    """(branches, 2, 2): from a branch's end currents to the injection that stands for opening it, or closing it."""
    network = sensitivity.network
    sign = np.where(network.in_service[branches], 1, -1)[:, None, None]
    loop = network.grid.branches.admittance_pu[branches] @ network.thevenin_pu[branches]
    return np.asarray(sign * np.linalg.inv(np.eye(2) - sign * loop), np.complex128)


def opening(
    sensitivity: Sensitivity, branch: int, prior: float, null_prior: float, closing_prior: float
) -> HypothesisGroup:
    """`closing_prior` is for the same step backwards: the branch was open unknown to the model, and closes."""
    network, branches = sensitivity.network, sensitivity.network.grid.branches
    gain, current = switching_gain(sensitivity, np.array([branch]))[0], sensitivity.currents[branch]
    mean, unit, own = gain @ current, gain @ network.series_direction[branch], (branch,)
    found = []
    if prior:
        for weight, share, typical in Sizes.opening:
            spread = _any_phase(sensitivity, unit, current[0], (share, typical))
            found.append(Hypothesis(Kind.LINE, log(prior * weight), mean, spread, own))
        size, sigma = Sizes.one_pole
        spread = (sigma * mean, *_any_phase(sensitivity, unit, current[0], Sizes.one_pole_current))
        found.append(Hypothesis(Kind.LINE, log(prior * Priors.one_pole), size * mean, spread, own))
    if closing_prior:
        spread = _any_phase(sensitivity, unit, current[0], Sizes.unknown_return_current)
        found.append(Hypothesis(Kind.CLOSING, log(closing_prior), -Sizes.unknown_return * mean, spread, own))
    if branches.is_transformer[branch]:
        drawn = (branches.admittance_pu[branch] * [[2, 1], [1, 0]]) @ sensitivity.volts[branches.ends[branch]]
        share = Priors.tap / np.count_nonzero(branches.is_transformer)
        found.append(Hypothesis(Kind.TAP, log(share), 0 * mean, (drawn * Sizes.tap_step,), own))
    return HypothesisGroup(branches.ends[branch], found, own, null_prior)


def opening_together(
    sensitivity: Sensitivity, pair: tuple[int, int], prior: float, null_prior: float
) -> HypothesisGroup | None:
    """None if the two would split the grid."""
    network, both = sensitivity.network, list(pair)
    ports = network.grid.branches.ends[both].ravel()
    admittance = np.zeros((4, 4), np.complex128)
    admittance[:2, :2], admittance[2:, 2:] = network.grid.branches.admittance_pu[both]
    loop = np.eye(4) - admittance @ network.columns(ports)[ports]
    if abs(np.linalg.det(loop)) < SINGULAR or not prior:
        return None
    gain, currents = np.linalg.inv(loop), sensitivity.currents[both]
    spread: tuple[Complexes, ...] = ()
    for index, branch in enumerate(pair):
        unit = gain[:, 2 * index : 2 * index + 2] @ network.series_direction[branch]
        spread += _any_phase(sensitivity, unit, currents[index, 0], Sizes.pair_current)
    hypothesis = Hypothesis(Kind.LINE, log(prior), gain @ currents.ravel(), spread, pair)
    return HypothesisGroup(ports, [hypothesis], pair, null_prior)


def closing(sensitivity: Sensitivity, branch: int, prior: float, outage: Outage | None) -> HypothesisGroup:
    """A branch that the model has open closes. If an alarm opened it, it may also turn out to open only now."""
    network, own = sensitivity.network, (branch,)
    ends, direction = network.grid.branches.ends[branch], network.series_direction[branch]
    means = [switching_gain(sensitivity, np.array([branch]))[0] @ sensitivity.currents[branch]]
    if outage is not None:
        means.append(-direction * outage.current_pu * np.exp(1j * np.angle(sensitivity.volts[ends[0]])))
    found = []
    for mean in means:
        spread = _any_phase(sensitivity, direction, mean[0], Sizes.closing_current)
        found.append(Hypothesis(Kind.CLOSING, log(prior / len(means)), mean, spread, own))
    if outage is not None:
        spread = _any_phase(sensitivity, Sizes.reopening * direction, means[-1][0], Sizes.closing_current)
        found.append(Hypothesis(Kind.REOPENING, log(prior * Priors.reopening), -means[-1], spread, own))
    return HypothesisGroup(ends, found, own)


def runner_up_closing(sensitivity: Sensitivity, outage: Outage, other: int, prior: float) -> HypothesisGroup:
    """The branch that really opened was another candidate, and it returns."""
    network, currents = sensitivity.network, outage.others[other][1]
    spread = _any_phase(sensitivity, network.series_direction[other], currents[0], Sizes.runner_up_current)
    hypothesis = Hypothesis(Kind.CLOSING, log(prior), -currents, spread, (outage.branch,))
    return HypothesisGroup(network.grid.branches.ends[other], [hypothesis], (other,))


def at_bus(sensitivity: Sensitivity, bus: int) -> HypothesisGroup:
    network, volts = sensitivity.network, sensitivity.volts[bus : bus + 1]
    buses, none = network.grid.buses, np.zeros(1, np.complex128)
    places, flow = float(len(buses)), network.typical_flow_pu * volts
    if network.machine_pu[bus] and not buses.load_pu[bus] and not buses.shunt_pu[bus]:
        places *= Priors.at_plant

    def sizes(kind: Kind, prior: float, each: tuple[float, ...], mean: Complexes, *spread: Complexes) -> None:
        share = log(prior / len(each))
        found.extend(Hypothesis(kind, share, mean * size, tuple(size * part for part in spread)) for size in each)

    found: list[Hypothesis] = []
    sizes(Kind.SHUNT, Priors.shunt / places, Sizes.shunts, none, 1j * flow)
    sizes(Kind.INJECTION, Priors.injection / places, Sizes.injections, none, flow, 1j * flow)
    if buses.load_pu[bus]:
        drawn, prior = (buses.load_pu[bus] / volts).conj(), Priors.load / np.count_nonzero(buses.load_pu)
        sizes(Kind.LOAD, prior, Sizes.loads, none, drawn, 1j * Sizes.load_quadrature * drawn)
    own_impedance = network.own_impedance_pu[bus]
    if network.machine_pu[bus]:
        lost = -(network.generation_pu[bus] / volts).conj() / (1 - network.machine_pu[bus] * own_impedance)
        sigma = Sizes.generator_current[0] * lost + Sizes.generator_current[1] * flow
        prior = Priors.generator / np.count_nonzero(network.machine_pu)
        sizes(Kind.GENERATOR, prior, Sizes.generators, lost, sigma, 1j * sigma)
    bolted, (mean, along, across) = -volts / own_impedance, Sizes.fault
    sizes(Kind.FAULT, Priors.fault / places, (1.0,), mean * bolted, along * bolted, 1j * across * bolted)
    return HypothesisGroup(np.array([bus]), found)


def _any_phase(
    sensitivity: Sensitivity, direction: Complexes, current: complex, sigmas: tuple[float, float]
) -> tuple[Complexes, ...]:
    """The spread of a current along `direction`, known to a share of itself plus a share of the typical flow."""
    sigma = direction * (sigmas[0] * abs(current) + sigmas[1] * sensitivity.network.typical_flow_pu)
    return sigma, 1j * sigma
