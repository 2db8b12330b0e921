"""What may have made a step. Each cause is a current into a few buses of the network as it was, and how sure it is."""

from dataclasses import dataclass, field

import numpy as np

from detector.arrays import Complexes, Ints
from detector.step.lens import Lens

# The share of each kind among steps, spread evenly over the places where it can happen. Switching is far more common
# than outages, so a step that fits both is not called an outage.
SHARES = {"line": 0.1, "load": 0.3, "generator": 0.05, "shunt": 0.2, "injection": 0.1, "tap": 0.16, "fault": 0.01}
PAIR_SHARE = 0.003
# How well a branch's current is known: the weight, a share of itself, and a share of the grid's typical flow.
CURRENT_DOUBTS = ((0.75, 0.12, 0.04), (0.24, 0.35, 0.2))
ONE_POLE_WEIGHT = 0.01
UNKNOWN_OUTAGE = 0.02  # a line returns that the model never had out, for each that opens
TAP_STEP = 0.012
AT_PLANT = 5  # so much rarer is a shunt or an unknown load at a bus where the model has only a generator


@dataclass(frozen=True)
class Cause:
    kind: str
    prior: float
    mean: Complexes  # (ports,)
    spread: tuple[Complexes, ...]  # each (ports,), times its own real standard normal
    branches: tuple[int, ...] = ()


@dataclass(frozen=True)
class Place:
    """Causes that share their ports, and so the way in which the model's errors show."""

    ports: Ints
    causes: list[Cause]
    switched: tuple[int, ...] = ()
    rival_prior: float = 0.0  # of some unknown cause that leaves errors like theirs, and no pattern


@dataclass(frozen=True)
class Outage:
    """A branch that the model has open because of an alarm."""

    branch: int
    opened_s: float
    current_pu: complex  # into its from end, over that end's voltage direction, before it opened
    # The other candidates, with the probability and the fitted currents of each, in case the guess was wrong.
    others: dict[int, tuple[float, Complexes]] = field(default_factory=dict)


def switching_gain(lens: Lens, branches: Ints) -> Complexes:
    """(branches, 2, 2): from a branch's end currents to the injection that stands for opening it, or closing it."""
    network = lens.network
    sign = np.where(network.in_service[branches], 1, -1)[:, None, None]
    loop = network.grid.branches.admittance_pu[branches] @ network.thevenin_pu[branches]
    return np.asarray(sign * np.linalg.inv(np.eye(2) - sign * loop), np.complex128)


def opening(lens: Lens, branch: int, prior: float, rival_prior: float, closing_prior: float) -> Place:
    """`closing_prior` is for the same step backwards: the branch was open unknown to the model, and closes."""
    network = lens.network
    gain, current = switching_gain(lens, np.array([branch]))[0], lens.currents[branch]
    mean, unit = gain @ current, gain @ network.series_direction[branch]
    causes = []
    for weight, own, typical in CURRENT_DOUBTS if prior else ():
        doubt = unit * (own * abs(current[0]) + typical * network.typical_flow_pu)
        causes.append(Cause("line", prior * weight, mean, (doubt, 1j * doubt), (branch,)))
    if prior:
        doubt = unit * (0.05 * abs(current[0]) + 0.02 * network.typical_flow_pu)
        causes.append(Cause("line", prior * ONE_POLE_WEIGHT, 0.35 * mean, (0.15 * mean, doubt, 1j * doubt), (branch,)))
    if closing_prior:
        doubt = unit * (0.35 * abs(current[0]) + 0.04 * network.typical_flow_pu)
        causes.append(Cause("closing", closing_prior, -0.8 * mean, (doubt, 1j * doubt), (branch,)))
    branches = network.grid.branches
    if branches.is_transformer[branch]:
        drawn = (branches.admittance_pu[branch] * [[2, 1], [1, 0]]) @ lens.volts[branches.ends[branch]]
        share = SHARES["tap"] / np.count_nonzero(branches.is_transformer)
        causes.append(Cause("tap", share, 0 * mean, (drawn * TAP_STEP,), (branch,)))
    return Place(branches.ends[branch], causes, (branch,), rival_prior)


def opening_together(lens: Lens, pair: tuple[int, int], prior: float, rival_prior: float) -> Place | None:
    """None if the two would split the grid."""
    network, both = lens.network, list(pair)
    ports = network.grid.branches.ends[both].ravel()
    admittance = np.zeros((4, 4), np.complex128)
    admittance[:2, :2], admittance[2:, 2:] = network.grid.branches.admittance_pu[both]
    loop = np.eye(4) - admittance @ network.columns(ports)[ports]
    if abs(np.linalg.det(loop)) < 1e-7:
        return None
    gain, currents = np.linalg.inv(loop), lens.currents[both]
    spread = []
    for index, branch in enumerate(pair):
        unit = gain[:, 2 * index : 2 * index + 2] @ network.series_direction[branch]
        doubt = unit * (0.18 * abs(currents[index, 0]) + 0.07 * network.typical_flow_pu)
        spread += [doubt, 1j * doubt]
    return Place(ports, [Cause("line", prior, gain @ currents.ravel(), tuple(spread), pair)], pair, rival_prior)


def closing(lens: Lens, branch: int, prior: float, outage: Outage | None) -> Place:
    """A branch that the model has open closes. If an alarm opened it, it may also turn out to open only now."""
    network = lens.network
    ends, direction = network.grid.branches.ends[branch], network.series_direction[branch]
    means = [switching_gain(lens, np.array([branch]))[0] @ lens.currents[branch]]
    if outage is not None:
        means.append(-direction * outage.current_pu * np.exp(1j * np.angle(lens.volts[ends[0]])))
    causes = []
    for mean in means:
        doubt = direction * (0.35 * abs(mean[0]) + 0.1 * network.typical_flow_pu)
        causes.append(Cause("closing", prior / len(means), mean, (doubt, 1j * doubt), (branch,)))
    if outage is not None:
        causes.append(Cause("reopening", prior * 0.02, -means[-1], (doubt * 1.5, 1.5j * doubt), (branch,)))
    return Place(ends, causes, (branch,))


def undoing(lens: Lens, outage: Outage, other: int, prior: float) -> Place:
    """The branch that really opened was another candidate, and it returns."""
    network, currents = lens.network, outage.others[other][1]
    doubt = network.series_direction[other] * 0.4 * abs(currents[0])
    cause = Cause("closing", prior, -currents, (doubt, 1j * doubt), (outage.branch,))
    return Place(network.grid.branches.ends[other], [cause], (other,))


def at_bus(lens: Lens, bus: int) -> Place:
    network, volts = lens.network, lens.volts[bus : bus + 1]
    buses, none = network.grid.buses, np.zeros(1, np.complex128)
    everywhere, flow = len(buses), network.typical_flow_pu * volts
    if network.machine_pu[bus] and not buses.load_pu[bus] and not buses.shunt_pu[bus]:
        everywhere *= AT_PLANT
    causes = [Cause("shunt", SHARES["shunt"] / everywhere / 2, none, (1j * flow * size,)) for size in (0.1, 0.5)]
    causes += [
        Cause("injection", SHARES["injection"] / everywhere / 3, none, (flow * size, 1j * flow * size))
        for size in (0.1, 0.7, 4.0)
    ]
    if buses.load_pu[bus]:
        drawn, share = (buses.load_pu[bus] / volts).conj(), SHARES["load"] / np.count_nonzero(buses.load_pu) / 2
        causes += [Cause("load", share, none, (drawn * size, 0.25j * drawn * size)) for size in (0.15, 0.7)]
    own_impedance = network.own_impedance_pu[bus]
    if network.machine_pu[bus]:
        lost = -(network.generation_pu[bus] / volts).conj() / (1 - network.machine_pu[bus] * own_impedance)
        doubt, share = 0.3 * lost + 0.05 * flow, SHARES["generator"] / np.count_nonzero(network.machine_pu) / 2
        causes += [Cause("generator", share, lost * size, (doubt * size, 1j * doubt * size)) for size in (0.3, 1.0)]
    bolted = -volts / own_impedance
    causes.append(Cause("fault", SHARES["fault"] / everywhere, 0.6 * bolted, (0.3 * bolted, 0.2j * bolted)))
    return Place(np.array([bus]), causes)
