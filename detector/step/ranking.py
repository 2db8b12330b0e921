"""The equipment that may have opened, in order."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Ints, largest_first
from detector.events import FEWEST_CANDIDATES, MOST_CANDIDATES
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.grid.topology import Topology
from detector.inference.posterior import Posterior
from detector.model.faults import FaultLocation
from detector.model.hypothesis import Cause, Fitted, Kind
from detector.network.impedance import ImpedanceModel
from detector.parameters.policy import Policy

TIE_DIGITS = 3  # of log odds. Twin circuits differ only by rounding, and go in the order of the model
LEAST_LOST_MW = 0.5  # at a bus. Less would be shown as none
WHOLE_SHARE = 2 / 3  # of the chance that a part is open, to name the whole: too much costs twice what too little does
SEEN_SIGMAS = 8.0  # of one frame's noise, the length of a step that starts a decision and is told from a load's
ALIKE = 0.04  # two patterns that are closer than this share of their size cannot be told apart


@dataclass(frozen=True)
class RankedElement:
    element: Element
    probability: float
    flow_mw: float  # into the from end of its `Equipment.lead`
    current_pu: complex  # into that end, over that end's voltage direction
    injection: Complexes  # the currents into the two ends of each of its branches that stand for its opening
    predicted: Complexes  # the change of ln V at the decision's sensors
    indistinguishable: bool = False
    lost_mw: dict[int, float] = field(default_factory=dict)  # at each bus that it cut off, the largest first
    open_at: tuple[int, ...] = ()  # the buses at which it is open, if it is surely live from others
    ends_in_doubt: bool = False  # it may well be live from some, or on some phases, and more frames may tell
    open_phases: str = ""  # if those poles alone are likely to be open
    is_seen: bool = True  # its step is large enough for its return to be seen
    faulted: float | None = None  # as `Candidate.faulted`


Named = tuple[int, ...]  # all the branches of the equipment that an element is reported as


class _Opening(NamedTuple):
    element: Element
    probability: float
    fitted: Fitted
    position: int  # of its first branch among those of its cause


def _pieces(line: Cause) -> dict[Named, _Opening]:
    """The equipment that a cause opens: one piece, or two that opened at the same time."""
    if line.element is None or line.fitted is None:
        return {}
    whole = line.fitted.network.equipment.whole
    pieces = [line.element] if line.fitted.is_equipment else [*map(Element.of, line.element.branches)]
    if len({whole(each) for each in pieces}) == 1:
        pieces = [line.element]
    return {whole(each).branches: _Opening(each, line.probability, line.fitted, at) for at, each in enumerate(pieces)}


def _with_safer_names(causes: list[dict[Named, _Opening]]) -> list[dict[Named, _Opening]]:
    """A chain or a bus that is not clearly likelier than a part of it counts for that part. That is open either way."""
    opened = [{branch for named in pieces for branch in named} for pieces in causes]
    holds = np.array([[whole >= part for part in opened] for whole in opened]).reshape(len(causes), len(causes))
    chances, is_one = np.array([*map(_probability, causes)]), np.array([len(pieces) == 1 for pieces in causes])
    truth = chances @ holds
    found = []
    for at, pieces in enumerate(causes):
        parts = holds[at] & (is_one | (chances > chances[at]))  # two alarms in place of one need the better odds
        likely = np.flatnonzero(parts & (truth >= WHOLE_SHARE * truth[parts].max(initial=0.0)))
        if is_one[at] and at not in likely:
            part = causes[max(likely, key=lambda each: (len(opened[each]), truth[each]))]
            pieces = {named: _all_open(each, _probability(pieces)) for named, each in part.items()}
        found.append(pieces)
    return found


def _all_open(opening: _Opening, probability: float) -> _Opening:
    return opening._replace(probability=probability, fitted=opening.fitted._replace(one_end=(0.0, 0.0)))


def _probability(pieces: dict[Named, _Opening]) -> float:
    return next(iter(pieces.values())).probability


def best_bus_pair(lines: list[Cause]) -> float:
    """The probability of the likeliest single piece of equipment, with the circuits parallel to it."""
    pairs: dict[frozenset[int], float] = defaultdict(float)
    for pieces in map(_pieces, lines):
        for named, each in pieces.items() if len(pieces) == 1 else ():
            ends = each.fitted.network.model.grid.branches.ends[list(named)]
            pairs[frozenset(ends.ravel().tolist())] += each.probability
    return max(pairs.values(), default=0.0)


def rankings(posterior: Posterior, order: Ints, policy: Policy) -> list[list[RankedElement]]:
    """One for each alarm. There are two if it is all but certain that two pieces of equipment opened.

    Each cause gives each ranking at most one piece, and the first ranking gets its likelier one.
    """
    causes = _with_safer_names([pieces for pieces in map(_pieces, posterior.of_kind(Kind.LINE)) if pieces])
    if not causes:
        return []
    marginal: dict[Named, float] = defaultdict(float)
    for pieces in causes:
        for named, each in pieces.items():
            marginal[named] += each.probability
    pairs = [pieces for pieces in causes if len(pieces) > 1]
    two = sum(map(_probability, pairs)) >= policy.alarm_at_once
    leaders = sorted(pairs[0], key=lambda named: -marginal[named]) if two else []
    tables: list[dict[Named, list[_Opening]]] = [defaultdict(list) for _ in range(1 + two)]
    for pieces in causes:
        names = sorted(pieces, key=lambda named: -marginal[named])
        is_second = two and names[0] == leaders[1]
        for table, named in zip(tables[::-1] if is_second else tables, names, strict=False):
            table[named].append(pieces[named])
    for table in tables[1:]:  # so that it has runners-up even if no other pair was scored
        for named, scored in tables[0].items():
            if named not in leaders and len(table) < FEWEST_CANDIDATES:
                table.setdefault(named, [scored[0]._replace(probability=0.0)])
    return [_ranking(table, posterior, order, policy) for table in tables]


def _ranking(
    table: dict[Named, list[_Opening]], posterior: Posterior, order: Ints, policy: Policy
) -> list[RankedElement]:
    """Each piece's openings are in the order of their probabilities. The model will follow the first."""
    totals = {named: sum(each.probability for each in scored) for named, scored in table.items()}
    ranked = sorted(table, key=lambda named: (-round(math.log(totals[named] + 1e-300), TIE_DIGITS), named))
    ranked = ranked[:MOST_CANDIDATES]
    candidates = []
    for named in ranked:
        best = table[named][0]
        network, predicted = best.fitted.network, best.fitted.predicted
        injection = best.fitted.currents[2 * best.position :][: 2 * len(best.element.branches)]
        lead = network.equipment.lead(best.element)
        current = _carried(best, lead, injection, posterior.fault is not None)
        volts = network.volts[network.model.grid.branches.from_bus[lead]]
        distances = [np.linalg.norm(table[other][0].fitted.predicted - predicted) for other in ranked if other != named]
        alike = min(distances, default=np.inf) < ALIKE * np.linalg.norm(predicted)
        open_at = _open_at(table[named], policy.alarm_at_once * totals[named])
        open_phases = _open_phases(table[named], WHOLE_SHARE * totals[named])
        in_doubt = open_at != _open_at(table[named], totals[named] / 2)
        in_doubt |= open_phases != _open_phases(table[named], policy.possible * totals[named])
        candidates.append(
            RankedElement(
                best.element,
                totals[named],
                float((volts * current.conjugate()).real * network.model.grid.base_mva),
                complex(current * abs(volts) / volts),
                injection,
                predicted[order],
                bool(alike and policy.possible < totals[named] < 1 - policy.possible),
                {} if open_phases else lost_mw(network.model, best.element),
                open_at,
                in_doubt,
                open_phases,
                bool(open_phases) or bool(np.linalg.norm(predicted / (posterior.sigma + 1e-100)) > SEEN_SIGMAS),
                None if posterior.fault is None else _faulted(posterior.fault, network.equipment, best.element),
            )
        )
    return candidates


def _carried(opening: _Opening, lead: int, injection: Complexes, after_fault: bool) -> complex:
    """The current into the from end of its `lead`. With no meter and no fault, a lone branch's step tells it."""
    network, ports, currents = opening.fitted[:3]
    table = network.model.grid.branches
    if opening.fitted.poles is not None and not after_fault:
        return opening.fitted.poles.carried_pu
    if after_fault or network.metered[lead] or opening.fitted.is_equipment or len(opening.element.branches) > 1:
        return complex(network.currents[lead, 0])
    drawn = table.admittance_pu[lead] @ network.response(ports, currents)[table.ends[lead]]
    return complex((injection - network.model.in_service[lead] * drawn)[0])


def lost_mw(model: ImpedanceModel, element: Element, still_open: Sequence[int] = ()) -> dict[int, float]:
    """The load less the generation at each bus that it cuts off, the largest first. Or that a part of it does."""
    topology, in_service = model.topology, model.in_service.copy()
    if not in_service[list(element.branches)].all():
        in_service[list(element.branches)] = True
        topology = Topology(model.grid.with_service(in_service))
    if len(element.branches) == 1 and not topology.radial_tree.radial[element.first]:
        return {}
    opened = np.array([still_open or element.branches])
    cut_off = topology.cut_off(opened, model.grid.branches.from_bus[element.first])[0]
    powers = (model.grid.buses.load_pu - model.generation_pu).real * model.grid.base_mva * cut_off
    buses = np.flatnonzero(np.abs(powers) >= LEAST_LOST_MW)
    return {bus: float(powers[bus]) for bus in buses[largest_first(np.abs(powers[buses]))].tolist()}


def _faulted(fault: FaultLocation, equipment: Equipment, element: Element) -> float:
    """A transformer's terminals count for it, as a fault within it shows there."""
    whole, table = equipment.whole(element), equipment.grid.branches
    branches = [] if whole.is_bus else list(whole.branches)
    buses = {*equipment.inner_buses(whole), *table.ends[branches][table.is_transformer[branches]].ravel().tolist()}
    return float(fault.on_branch[branches].sum() + fault.heavy[list(buses)].sum())


def _open_phases(openings: list[_Opening], needed: float) -> str:
    chances: dict[str, float] = defaultdict(float)
    for each in openings:
        if each.fitted.poles is not None and each.fitted.poles.open_phases:
            chances[each.fitted.poles.open_phases] += each.probability
    return next((phases for phases, chance in chances.items() if chance > needed > 0), "")


def _open_at(openings: list[_Opening], needed: float) -> tuple[int, ...]:
    """The one terminal at which it is open, if the openings that say so have the `needed` probability."""
    chances: dict[int, float] = defaultdict(float)
    for element, probability, fitted, _ in openings:
        equipment = fitted.network.equipment
        ends = equipment.grid.branches.ends[element.first].tolist()
        whole = equipment.whole(element)
        if whole == element:
            for bus, share in zip(ends, fitted.one_end, strict=True):
                chances[bus] += probability * share
        elif len(element.branches) == 1 and fitted.poles is None and not lost_mw(fitted.network.model, element):
            for bus in set(ends) & set(equipment.terminals(whole)):
                chances[bus] += probability
    return tuple(bus for bus, chance in chances.items() if chance > needed > 0)
