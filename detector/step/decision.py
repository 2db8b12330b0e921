"""What the step test concludes about an episode."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from detector.arrays import Complexes, Ints
from detector.step.evidence import Explanation
from detector.step.fault import Fault
from detector.step.lens import Lens
from detector.step.measure import Step

LINE_CERTAINTY = 0.9  # that some line opened, for an alarm
FAULT_CERTAINTY = 0.999  # at the first look after a fault, whose aftermath is known less well than the model claims
PAIR_CERTAINTY = 0.9999  # for a second alarm: two lines can mimic one whose surroundings the model has wrong
PLAIN_LINE, PLAIN_PLACE = 0.999, 0.99  # beyond doubt: that some line opened, and that just one did, between these buses
DATA_DOUBT = 0.03  # with more probability on a bad measurement or on nothing, the grid is not said to have moved
UNSEEN_TRIP = 0.3  # the chance that a fault opened its line, when the step does not show it
CANDIDATES = 5
ALIKE = 0.04  # two fitted patterns closer than this share of their size cannot be told apart
DATA_KINDS = ("nothing", "sensor", "clock")


@dataclass(frozen=True)
class Suspect:
    branch: int
    probability: float
    flow_mw: float
    current_pu: complex  # into its from end, over that end's voltage direction
    injection: Complexes  # the currents into its ends that stand for its opening
    predicted: Complexes  # the change of ln V at the verdict's sensors
    indistinguishable: bool = False


@dataclass(frozen=True)
class Verdict:
    kind: str  # the likeliest
    onset_s: float
    switched_s: float  # later than the onset after a fault
    final: bool
    kinds: dict[str, float] = field(default_factory=dict)  # the probability of each
    sensors: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # those that moved most, first
    change: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))
    lines: list[list[Suspect]] = field(default_factory=list)  # a ranking for each line that may have opened
    branch: int | None = None  # that closed, opened again or changed its tap
    buses: list[int] = field(default_factory=list)  # positions, likeliest first
    device: int | None = None  # at fault
    fault: Fault | None = None
    beyond_doubt: bool = False
    late: bool = False  # from the second look after a fault
    revises: int | None = None  # the branch that a first look at the same step named

    @property
    def names_line(self) -> bool:
        needed = LINE_CERTAINTY if self.fault is None or self.late else FAULT_CERTAINTY
        return self.kinds.get("line", 0.0) >= needed

    @property
    def suspected(self) -> dict[int, float]:
        """The chance that each branch opened without an alarm. Any branch near a fault may have."""
        if self.names_line or not self.grid_moved:
            return {}
        chances = np.zeros(0) if self.fault is None else UNSEEN_TRIP * self.fault.on_branch
        near = {branch: float(chances[branch]) for branch in np.flatnonzero(chances > 0.01).tolist()}
        return near | {
            each.branch: max(each.probability, near.get(each.branch, 0.0)) for lines in self.lines for each in lines
        }

    @property
    def grid_moved(self) -> bool:
        return self.kind not in DATA_KINDS and sum(self.kinds.get(kind, 0.0) for kind in DATA_KINDS) < DATA_DOUBT


def conclude(
    found: list[Explanation], lens: Lens, step: Step, fault: Fault | None, times_s: tuple[float, float], final: bool
) -> Verdict:
    kinds: dict[str, float] = defaultdict(float)
    for item in found:
        kinds[item.kind] += item.probability
    kind = max(kinds, key=kinds.__getitem__)
    best = next(item for item in found if item.kind == kind)
    order = np.argsort(-np.abs(step.change), kind="stable")
    placed = [item for item in found if item.bus is not None and item.kind == kind and item.probability > 0.02]
    return Verdict(
        kind,
        *times_s,
        final,
        dict(kinds),
        step.sensors[order],
        step.change[order],
        _rankings([item for item in found if item.kind == "line"], lens, order),
        best.branches[0] if best.branches else None,
        list(dict.fromkeys(item.bus for item in placed if item.bus is not None))[:3],
        best.device,
        fault,
        kinds.get("line", 0.0) >= PLAIN_LINE and _on_best_place(found, lens) >= PLAIN_PLACE,
    )


def _on_best_place(found: list[Explanation], lens: Lens) -> float:
    """The probability of the likeliest single line, with the circuits parallel to it."""
    places: dict[frozenset[int], float] = defaultdict(float)
    for item in found:
        if item.kind == "line" and len(item.branches) == 1:
            places[frozenset(lens.network.grid.branches.ends[item.branches[0]].tolist())] += item.probability
    return max(places.values(), default=0.0)


def _rankings(lines: list[Explanation], lens: Lens, order: Ints) -> list[list[Suspect]]:
    """Two rankings if two lines surely opened. Each explanation gives each ranking at most one branch."""
    if not lines:
        return []
    pairs = [item for item in lines if len(item.branches) == 2]
    leaders = lines[0].branches
    if two := sum(item.probability for item in pairs) >= PAIR_CERTAINTY:
        leaders = pairs[0].branches
    marginal = {branch: sum(item.probability for item in lines if branch in item.branches) for branch in leaders}
    leaders = tuple(sorted(leaders, key=lambda branch: -marginal[branch]))
    tables: list[dict[int, list[Explanation]]] = [defaultdict(list) for _ in range(1 + two)]
    for item in lines:
        branches = item.branches
        if leaders[0] in branches[1:] or (two and branches[0] == leaders[1]):
            branches = (*branches[1:], branches[0]) if len(branches) == 2 else (-1, branches[0])
        for table, branch in zip(tables, branches, strict=False):
            if branch >= 0:
                table[branch].append(item)
    for table in tables[1:]:  # so that it has runners-up even if no other pair was weighed
        for branch, items in tables[0].items():
            if branch not in leaders and len(table) < 3:
                table.setdefault(branch, [replace(items[0], log_weight=-np.inf, probability=0.0)])
    return [_ranking(table, lens, order) for table in tables]


def _ranking(table: dict[int, list[Explanation]], lens: Lens, order: Ints) -> list[Suspect]:
    network = lens.network
    totals = {branch: sum(item.probability for item in items) for branch, items in table.items()}
    ranked = sorted(table, key=lambda branch: (-totals[branch], -table[branch][0].log_weight))[:CANDIDATES]
    suspects = []
    for branch in ranked:
        best = table[branch][0]
        ends, at = network.grid.branches.ends[branch], 2 * best.branches.index(branch)
        injection = best.currents[at : at + 2]
        moved = (best.lens or lens).response(best.ports, best.currents)[ends]
        current = (injection - network.grid.branches.admittance_pu[branch] @ moved)[0]
        volts = lens.volts[ends[0]]
        distances = [np.linalg.norm(table[other][0].predicted - best.predicted) for other in ranked if other != branch]
        alike = min(distances, default=np.inf) < ALIKE * np.linalg.norm(best.predicted)
        suspects.append(
            Suspect(
                branch,
                totals[branch],
                float((volts * current.conjugate()).real * network.grid.base_mva),
                complex(current * abs(volts) / volts),
                injection,
                best.predicted[order],
                bool(alike and 0.02 < totals[branch] < 0.98),
            )
        )
    return suspects
