"""A detector's events against what really happened. It knows no simulator. Times are in seconds since 1970."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from detector import Event
from pdc_plugin.study.outcomes import SURE, DayOutcome

Pair = tuple[int, int]  # a line's buses, the lower number first; parallel circuits are one line
SETTLED_S = 1.0  # an alarm is judged by what it says this long after it was raised
EARLY_S = 0.6  # a class M filter at 10 frames/s shows an event half a second before its time
LATE_S = 1.5  # after the line is open at both ends
RETURN_S = 0.3  # an alarm may clear this long before its line's return, for the same reason as `EARLY_S`


@dataclass(frozen=True)
class Outage:
    """A line that opened."""

    from_bus: int
    to_bus: int
    opened_s: float  # at its first end
    isolated_s: float | None = None  # at its second end, if that was later
    returned_s: float | None = None  # when its first end closed again
    kv: float = 0.0
    flow_mw: float = 0.0
    metered: bool = False  # a PMU measures its current

    @property
    def pair(self) -> Pair:
        return pair(self.from_bus, self.to_bus)


@dataclass(frozen=True)
class Truth:
    """What happened in one recording."""

    kind: str
    onset_s: float
    outages: Sequence[Outage] = ()
    maintenance: Collection[tuple[int, int]] = ()  # the buses of each line that was out from the start
    place: str = ""  # of an event that is no outage


def pair(one: int, other: int) -> Pair:
    return min(one, other), max(one, other)


def ranking(report: Event) -> list[tuple[Pair, float]]:
    """The lines that a report names, with their probabilities, best first."""
    totals: dict[Pair, float] = defaultdict(float)
    for candidate in report.candidates:
        totals[pair(candidate.from_bus, candidate.to_bus)] += candidate.probability
    return sorted(totals.items(), key=lambda item: -item[1])


class Alarm:
    """The reports of one `line_outage`."""

    def __init__(self, reports: Sequence[Event]) -> None:
        self.raised_s = _time_s(reports[0])
        self.cleared_s = next((_time_s(each) for each in reports if each.state == "cleared"), None)
        claims = [(_time_s(each), ranking(each)) for each in reports if each.state != "cleared" and each.candidates]
        self.settled = next((lines for at_s, lines in reversed(claims) if at_s <= self.raised_s + SETTLED_S), [])
        self.sure = {lines[0][0] for _, lines in claims if lines[0][1] >= SURE}  # at any time

    @property
    def probability(self) -> float:
        return round(min(self.settled[0][1], 1.0), 4) if self.settled else 0.0

    def rank(self, line: Pair) -> int | None:
        return next((rank for rank, (named, _) in enumerate(self.settled, 1) if named == line), None)


def alarms_in(events: Iterable[Event]) -> list[Alarm]:
    reports = defaultdict(list)
    for event in events:
        if event.type == "line_outage":
            reports[event.id].append(event)
    return [Alarm(each) for each in reports.values()]


def score(events: Sequence[Event], truth: Truth, run: int = 0) -> list[DayOutcome]:
    """An outcome for each outage, or one if there was none. What concerns the whole recording is in the first.

    Each outage takes one timely alarm, the best ranks first, and every other alarm is false.
    """
    alarms, opened = alarms_in(events), {outage.pair for outage in truth.outages}
    matched = _match(alarms, truth)
    notices = (each for each in events if each.state == "raised" and each.type != "data_quality")
    noticed = any(_time_s(each) >= truth.onset_s - EARLY_S for each in notices)
    blank = DayOutcome(run, truth.kind, truth.place, noticed, "", None, None, None, 0)
    first, *rest = [_judge(blank, outage, matched.get(at)) for at, outage in enumerate(truth.outages)] or [blank]
    false = [alarm for alarm in alarms if alarm not in matched.values()]
    out = {pair(*buses) for buses in truth.maintenance}
    said_open = _said_open(events, truth)
    whole = replace(
        first,
        false_alarms=len(false),
        false_claims=tuple(alarm.probability for alarm in false),
        sure_wrong=sum(bool(alarm.sure - opened) for alarm in alarms),
        lines_out=len(out),
        found_open=tuple(map(_label, sorted(said_open & out))),
        found_wrong=tuple(map(_label, sorted(said_open - out))),
    )
    return [whole, *rest]


def _match(alarms: Sequence[Alarm], truth: Truth) -> dict[int, Alarm]:
    """By the outage's position."""
    options = [
        (alarm.rank(outage.pair) or float("inf"), alarm.raised_s, at, which)
        for at, outage in enumerate(truth.outages)
        for which, alarm in enumerate(alarms)
        if truth.onset_s - EARLY_S <= alarm.raised_s <= (outage.isolated_s or outage.opened_s) + LATE_S
    ]
    matched: dict[int, Alarm] = {}
    for _, _, at, which in sorted(options):
        if at not in matched and alarms[which] not in matched.values():
            matched[at] = alarms[which]
    return matched


def _judge(blank: DayOutcome, outage: Outage, alarm: Alarm | None) -> DayOutcome:
    """An alarm that was cleared while its line was out is a miss."""
    flow_mw = round(abs(outage.flow_mw), 1)
    missed = replace(blank, place=_label(outage.pair), kv=outage.kv, flow_mw=flow_mw, metered=outage.metered)
    if alarm is None or not alarm.settled:
        return missed
    if alarm.cleared_s is not None and (outage.returned_s is None or alarm.cleared_s < outage.returned_s - RETURN_S):
        return missed
    return replace(
        missed,
        named=_label(alarm.settled[0][0]),
        probability=alarm.probability,
        rank=alarm.rank(outage.pair),
        delay_s=round(alarm.raised_s - outage.opened_s, 4),
    )


def _said_open(events: Iterable[Event], truth: Truth) -> set[Pair]:
    """The lines reported `open_in_field`, but for those that had opened in this recording by then."""
    lines = set()
    for event in events:
        if (event.type, event.kind) == ("data_quality", "open_in_field") and event.state != "cleared":
            opened = {outage.pair for outage in truth.outages if outage.opened_s <= _time_s(event)}
            lines |= {line for line, _ in ranking(event)[:1]} - opened
    return lines


def _time_s(report: Event) -> float:
    return report.frame_time.timestamp()


def _label(line: Pair) -> str:
    return f"{line[0]}-{line[1]}"
