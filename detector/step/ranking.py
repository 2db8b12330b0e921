"""The branches that may have opened, in order."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes, Ints
from detector.events import FEWEST_CANDIDATES, MOST_CANDIDATES
from detector.grid.elements import Element
from detector.model.hypothesis import Cause, Fitted
from detector.parameters.policy import Policy

TIE_DIGITS = 3  # of log odds. Twin circuits differ only by rounding, and go in the order of the model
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


class _Opening(NamedTuple):
    branches: tuple[int, ...]
    probability: float
    fitted: Fitted


def _openings(lines: list[Cause]) -> list[_Opening]:
    return [
        _Opening(each.element.branches, each.probability, each.fitted) for each in lines if each.element and each.fitted
    ]


def best_bus_pair(lines: list[Cause]) -> float:
    """The probability of the likeliest single line, with the circuits parallel to it."""
    pairs: dict[frozenset[int], float] = defaultdict(float)
    for branches, probability, fitted in _openings(lines):
        if len(branches) == 1:
            pairs[frozenset(fitted.network.model.grid.branches.ends[branches[0]].tolist())] += probability
    return max(pairs.values(), default=0.0)


def rankings(lines: list[Cause], order: Ints, policy: Policy) -> list[list[RankedElement]]:
    """One for each alarm. There are two if it is all but certain that two branches opened.

    Each cause gives each ranking at most one branch, and the first ranking gets its likelier one.
    """
    openings = _openings(lines)
    if not openings:
        return []
    marginal: dict[int, float] = defaultdict(float)
    for each in openings:
        for branch in each.branches:
            marginal[branch] += each.probability
    pairs = [each for each in openings if len(each.branches) > 1]
    two = sum(each.probability for each in pairs) >= policy.alarm_at_once
    leaders = sorted(pairs[0].branches, key=lambda branch: -marginal[branch]) if two else []
    tables: list[dict[int, list[_Opening]]] = [defaultdict(list) for _ in range(1 + two)]
    for each in openings:
        branches = sorted(each.branches, key=lambda branch: -marginal[branch])
        is_second = two and branches[0] == leaders[1]
        for table, branch in zip(tables[::-1] if is_second else tables, branches, strict=False):
            table[branch].append(each)
    for table in tables[1:]:  # so that it has runners-up even if no other pair was scored
        for branch, scored in tables[0].items():
            if branch not in leaders and len(table) < FEWEST_CANDIDATES:
                table.setdefault(branch, [scored[0]._replace(probability=0.0)])
    return [_ranking(table, order, policy) for table in tables]


def _ranking(table: dict[int, list[_Opening]], order: Ints, policy: Policy) -> list[RankedElement]:
    """Each branch's openings are in the order of their probabilities."""
    totals = {branch: sum(each.probability for each in scored) for branch, scored in table.items()}
    ranked = sorted(table, key=lambda branch: (-round(math.log(totals[branch] + 1e-300), TIE_DIGITS), branch))
    ranked = ranked[:MOST_CANDIDATES]
    candidates = []
    for branch in ranked:
        best = table[branch][0]
        network, ports, currents, predicted = best.fitted
        grid = network.model.grid
        ends = grid.branches.ends[branch]
        injection = currents[2 * best.branches.index(branch) :][:2]
        drawn = grid.branches.admittance_pu[branch] @ network.response(ports, currents)[ends]
        current = (injection - network.model.in_service[branch] * drawn)[0]
        volts = network.volts[ends[0]]
        distances = [
            np.linalg.norm(table[other][0].fitted.predicted - predicted) for other in ranked if other != branch
        ]
        alike = min(distances, default=np.inf) < ALIKE * np.linalg.norm(predicted)
        candidates.append(
            RankedElement(
                Element.of(branch),
                totals[branch],
                float((volts * current.conjugate()).real * grid.base_mva),
                complex(current * abs(volts) / volts),
                injection,
                predicted[order],
                bool(alike and policy.possible < totals[branch] < 1 - policy.possible),
            )
        )
    return candidates
