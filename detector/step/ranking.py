"""The branches that may have opened, in order."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Ints, row_lengths
from detector.grid.elements import Element
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, Ranking, Thresholds
from detector.step.hypothesis import ScoredHypothesis

TIE_DIGITS = 3  # of log odds. Twin circuits differ only by rounding, and go in the order of the model


@dataclass(frozen=True)
class RankedElement:
    element: Element
    probability: float
    flow_mw: float  # into its first branch's from end
    current_pu: complex  # into that end, over that end's voltage direction
    injection: Complexes  # the currents into each of `element.ends` that stand for its opening
    predicted: Complexes  # the change of ln V at the decision's sensors
    indistinguishable: bool = False


def best_bus_pair(lines: list[ScoredHypothesis], sensitivity: Sensitivity) -> float:
    """The probability of the likeliest single line, with the circuits parallel to it."""
    pairs: dict[frozenset[int], float] = defaultdict(float)
    for each in lines:
        if len(each.branches) == 1:
            pairs[frozenset(sensitivity.network.grid.branches.ends[each.branches[0]].tolist())] += each.probability
    return max(pairs.values(), default=0.0)


def rankings(
    lines: list[ScoredHypothesis], sensitivity: Sensitivity, order: Ints, for_two: float
) -> list[list[RankedElement]]:
    """Two if two lines opened with the probability `for_two`, given that any did.

    Each hypothesis gives each ranking at most one branch.
    """
    if not lines:
        return []
    pairs = [each for each in lines if len(each.branches) == 2]
    leaders = lines[0].branches
    both, any_line = (sum(each.probability for each in some) for some in (pairs, lines))
    if two := both >= max(for_two * any_line, Thresholds.both_lines):
        leaders = pairs[0].branches
    members = [each.branches if two else _substantial(each, sensitivity) for each in lines]
    leaders = leaders if two else members[0]
    marginal = {
        branch: sum(each.probability for each, own in zip(lines, members, strict=True) if branch in own)
        for branch in leaders
    }
    leaders = tuple(sorted(leaders, key=lambda branch: -marginal[branch]))
    tables: list[dict[int, list[ScoredHypothesis]]] = [defaultdict(list) for _ in range(1 + two)]
    for each, branches in zip(lines, members, strict=True):
        if leaders[0] in branches[1:] or (two and branches[0] == leaders[1]):
            branches = (*branches[1:], branches[0]) if len(branches) == 2 else (-1, branches[0])
        for table, branch in zip(tables, branches, strict=False):
            if branch >= 0:
                table[branch].append(each)
    for table in tables[1:]:  # so that it has runners-up even if no other pair was scored
        for branch, scored in tables[0].items():
            if branch not in leaders and len(table) < Ranking.fewest:
                table.setdefault(branch, [scored[0]._replace(log_weight=-np.inf, probability=0.0)])
    return [_ranking(table, sensitivity, order) for table in tables]


def _substantial(line: ScoredHypothesis, sensitivity: Sensitivity) -> tuple[int, ...]:
    """Its branches, less one of a pair that makes little of the step, and may only make up for the model's errors."""
    if len(line.branches) == 1:
        return line.branches
    sizes = row_lengths(
        (line.sensitivity or sensitivity).pattern(line.ports.reshape(2, 2), line.currents.reshape(2, 2))
    )
    return line.branches if sizes.min() > Ranking.minor * sizes.max() else (line.branches[int(sizes.argmax())],)


def _ranking(table: dict[int, list[ScoredHypothesis]], sensitivity: Sensitivity, order: Ints) -> list[RankedElement]:
    grid = sensitivity.network.grid
    totals = {branch: sum(each.probability for each in scored) for branch, scored in table.items()}
    evened = {branch: total**Corrections.line_temper for branch, total in totals.items()}
    share = sum(totals.values()) / max(sum(evened.values()), 1e-300)
    totals = {branch: each * share for branch, each in evened.items()}
    logs = {branch: (math.log(totals[branch] + 1e-300), table[branch][0].log_weight) for branch in table}
    ranked = sorted(table, key=lambda branch: ([-round(each, TIE_DIGITS) for each in logs[branch]], branch))
    ranked = ranked[: Ranking.most]
    candidates = []
    for branch in ranked:
        best = table[branch][0]
        ends, at = grid.branches.ends[branch], 2 * best.branches.index(branch)
        injection = best.currents[at : at + 2]
        moved = (best.sensitivity or sensitivity).response(best.ports, best.currents)[ends]
        in_model = (best.sensitivity or sensitivity).network.in_service[branch]
        current = (injection - in_model * grid.branches.admittance_pu[branch] @ moved)[0]
        volts = sensitivity.volts[ends[0]]
        distances = [np.linalg.norm(table[other][0].predicted - best.predicted) for other in ranked if other != branch]
        alike = min(distances, default=np.inf) < Ranking.alike * np.linalg.norm(best.predicted)
        candidates.append(
            RankedElement(
                Element.of(branch),
                totals[branch],
                float((volts * current.conjugate()).real * grid.base_mva),
                complex(current * abs(volts) / volts),
                injection,
                best.predicted[order],
                bool(alike and Ranking.possible < totals[branch] < 1 - Ranking.possible),
            )
        )
    return candidates
