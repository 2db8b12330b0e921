"""A detector's events against what really happened. It knows no simulator. Times are in seconds since 1970.

A candidate is right if at least half of the branches that it names were lost.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence, Set
from dataclasses import dataclass, replace

from detector import Candidate, Event
from detector.events import BranchName
from detector.grid import Grid
from pdc_plugin.study.faults import Fault, with_fault
from pdc_plugin.study.outcomes import SURE, DayOutcome

Pair = tuple[int, int]  # a branch's buses, the lower number first; parallel circuits are one branch
Pairs = frozenset[Pair]
SETTLED_S = 1.0  # an alarm is judged by what it says this long after it was raised
EARLY_S = 0.6  # a class M filter at 10 frames/s shows an event half a second before its time
LATE_S = 1.5  # after the line is open at both ends
RETURN_S = 0.3  # an alarm may clear this long before its line's return, for the same reason as `EARLY_S`


@dataclass(frozen=True)
class Outage:
    """A piece of equipment that opened, which is one outage however many branches it has."""

    from_bus: int
    to_bus: int
    opened_s: float  # at its first end
    isolated_s: float | None = None  # at its last end, if that was later
    returned_s: float | None = None  # when its first end closed again
    kv: float = 0.0
    flow_mw: float = 0.0
    metered: bool = False  # a PMU measures its current
    branches: Pairs = frozenset()  # the others that opened
    behind: Pairs = frozenset()  # those that went dead with them
    bus: int | None = None  # if it is a bus
    open_phases: str | None = None  # if at first only these opened

    @property
    def pair(self) -> Pair:
        return pair(self.from_bus, self.to_bus)

    @property
    def opened(self) -> Pairs:
        return self.branches | {self.pair}

    @property
    def lost(self) -> Pairs:
        return self.opened | self.behind


@dataclass(frozen=True)
class Truth:
    """What happened in one recording."""

    kind: str
    onset_s: float
    outages: Sequence[Outage] = ()
    maintenance: Collection[tuple[int, int]] = ()  # the buses of each line that was out from the start
    place: str = ""  # of an event that is no outage
    fault: Fault | None = None

    @property
    def out_from_start(self) -> Pairs:
        return frozenset(pair(*buses) for buses in self.maintenance)


def pair(one: int, other: int) -> Pair:
    return min(one, other), max(one, other)


def pairs_of(names: Iterable[BranchName]) -> Pairs:
    return frozenset(pair(name.from_bus, name.to_bus) for name in names)


def branches_in(grid: Grid, candidate: Candidate) -> set[int]:
    """The positions of its branches, for where parallel circuits must be told apart."""
    return {grid.find_branch(each.from_bus, each.to_bus, each.circuit) for each in candidate.branches}


def is_right(named: Set[object], lost: Set[object]) -> bool:
    return 2 * len(named & lost) >= len(named)


def ranking(report: Event) -> list[tuple[Pairs, float]]:
    """The equipment that a report names, with its probability, best first."""
    totals: dict[Pairs, float] = defaultdict(float)
    for candidate in report.candidates:
        totals[pairs_of(candidate.branches)] += candidate.probability
    return sorted(totals.items(), key=lambda item: -item[1])


class Alarm:
    """The reports of one `line_outage`."""

    def __init__(self, reports: Sequence[Event]) -> None:
        self.raised_s = _time_s(reports[0])
        self.cleared_s = next((_time_s(each) for each in reports if each.state == "cleared"), None)
        claims = [(_time_s(each), ranking(each)) for each in reports if each.state != "cleared" and each.candidates]
        self.settled = next((lines for at_s, lines in reversed(claims) if at_s <= self.raised_s + SETTLED_S), [])
        self.sure = {lines[0][0] for _, lines in claims if lines[0][1] >= SURE}  # at any time
        self.open_phases = {each.open_phases for each in reports if each.open_phases}

    @property
    def probability(self) -> float:
        return round(min(self.settled[0][1], 1.0), 4) if self.settled else 0.0

    def rank(self, outage: Outage) -> int | None:
        return next((rank for rank, (named, _) in enumerate(self.settled, 1) if is_right(named, outage.lost)), None)


def alarms_in(events: Iterable[Event]) -> list[Alarm]:
    reports = defaultdict(list)
    for event in events:
        if event.type == "line_outage":
            reports[event.id].append(event)
    return [Alarm(each) for each in reports.values()]


def score(events: Sequence[Event], truth: Truth, run: int = 0) -> list[DayOutcome]:
    """An outcome for each outage, or one if there was none. What concerns the whole recording is in the first.

    Each outage takes one timely alarm, the best ranks first, and a later one that names it too is a split.
    Every other alarm is false.
    """
    alarms, lost = alarms_in(events), _lost(truth.outages)
    matched = _match(alarms, truth)
    notices = (each for each in events if each.state == "raised" and each.type != "data_quality")
    noticed = any(_time_s(each) >= truth.onset_s - EARLY_S for each in notices)
    blank = DayOutcome(run, truth.kind, truth.place, noticed, "", None, None, None, 0)
    first, *rest = [_judge(blank, outage, matched.get(at)) for at, outage in enumerate(truth.outages)] or [blank]
    further = [alarm for alarm in alarms if alarm not in matched.values()]
    false = [alarm for alarm in further if not _is_split(alarm, truth, matched)]
    out, said_open = truth.out_from_start, _said_open(events, truth)
    rightly_open = {named for named in said_open if is_right(named, out)}
    first = replace(
        first,
        false_alarms=len(false),
        false_claims=tuple(alarm.probability for alarm in false),
        sure_wrong=sum(any(not is_right(named, lost) for named in alarm.sure) for alarm in alarms),
        too_much=sum(any(is_right(named, lost) and not named <= lost for named in alarm.sure) for alarm in alarms),
        split=len(further) - len(false),
        lines_out=len(out),
        found_open=tuple(_label({line}) for line in sorted(out) if any(line in named for named in rightly_open)),
        found_wrong=tuple(map(_label, sorted(said_open - rightly_open, key=sorted))),
    )
    return [with_fault(first, events, truth.fault) if truth.fault else first, *rest]


def _match(alarms: Sequence[Alarm], truth: Truth) -> dict[int, Alarm]:
    """By the outage's position."""
    options = [
        (alarm.rank(outage) or float("inf"), alarm.raised_s, at, which)
        for at, outage in enumerate(truth.outages)
        for which, alarm in enumerate(alarms)
        if truth.onset_s - EARLY_S <= alarm.raised_s <= (outage.isolated_s or outage.opened_s) + LATE_S
    ]
    matched: dict[int, Alarm] = {}
    for _, _, at, which in sorted(options):
        if at not in matched and alarms[which] not in matched.values():
            matched[at] = alarms[which]
    return matched


def _is_split(alarm: Alarm, truth: Truth, matched: Collection[int]) -> bool:
    return alarm.raised_s >= truth.onset_s - EARLY_S and any(alarm.rank(truth.outages[at]) == 1 for at in matched)


def _judge(blank: DayOutcome, outage: Outage, alarm: Alarm | None) -> DayOutcome:
    """An alarm that was cleared while its line was out is a miss."""
    flow_mw = round(abs(outage.flow_mw), 1)
    place = _label(outage.opened) if outage.bus is None else f"bus {outage.bus}"
    missed = replace(blank, place=place, kv=outage.kv, flow_mw=flow_mw, metered=outage.metered)
    poles = {outage.open_phases} - {None}
    missed = replace(
        missed, poles_right=False if poles else None, poles_wrong=bool(alarm and alarm.open_phases - poles)
    )
    if alarm is None or not alarm.settled:
        return missed
    if alarm.cleared_s is not None and (outage.returned_s is None or alarm.cleared_s < outage.returned_s - RETURN_S):
        return missed
    named, rank = alarm.settled[0][0], alarm.rank(outage)
    return replace(
        missed,
        named=_label(named),
        probability=alarm.probability,
        rank=rank,
        delay_s=round(alarm.raised_s - outage.opened_s, 4),
        whole=outage.opened <= named <= outage.lost,
        cleared=alarm.cleared_s is not None if rank == 1 and outage.returned_s is not None else None,
        poles_right=rank == 1 and alarm.open_phases == poles if poles else None,
    )


def _said_open(events: Iterable[Event], truth: Truth) -> set[Pairs]:
    """What was reported `open_in_field`, but for what had opened in this recording by then."""
    said = set()
    for event in events:
        if (event.type, event.kind) == ("data_quality", "open_in_field") and event.state != "cleared":
            lost = _lost(outage for outage in truth.outages if outage.opened_s <= _time_s(event))
            said |= {named for named, _ in ranking(event)[:1] if not is_right(named, lost)}
    return said


def _lost(outages: Iterable[Outage]) -> Pairs:
    return frozenset(line for outage in outages for line in outage.lost)


def _time_s(report: Event) -> float:
    return report.frame_time.timestamp()


def _label(branches: Iterable[Pair]) -> str:
    return " + ".join(f"{one}-{other}" for one, other in sorted(branches))
