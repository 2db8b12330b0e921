"""All the reports of one event as one entry of the history."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import reduce
from typing import Any

from detector.events import Action, Candidate, Event, EventType, FaultRecord, iso_time
from detector.parameters import SHIPPED
from detector.sentences import outage_sentence, subject_of
from pdc_plugin.candidates import labelled
from pdc_plugin.faults import fault_facts, is_sure, pole_words

KEPT_CANDIDATES = 3
KEPT_ACTIONS = 20  # the newest; the event's report has them all
_MOMENTARY = "time_jump", "journal_damaged", "learned"  # kinds that do end as they begin
# Journals hold closings with this message and the time of the report before. Nothing else tells them from a true end.
_UNDATED_CLOSING = "Closed at a restart of the monitor."
_RETURNS = "partly_restored", "reclosed", "status_unknown"  # kinds that tell how it is now, and not what happened
_TIMES = "began", "latest", "closed", "ended", "onset_after", "onset_before"


@dataclass(frozen=True)
class Story:
    id: str
    type: EventType
    kind: str
    headline: str  # what happened, whatever has become of it since
    began: datetime  # the onset; of trouble that comes and goes, the first
    latest: datetime  # and the last
    times: int = 1
    news: str = ""  # the last word of the monitor's own, if that is not the headline
    closed: datetime | None = None  # when the line was seen to close
    ended: datetime | None = None  # None while it is open
    end_unknown: bool = False  # no frame dated the end, so `ended` says only that it is over
    onset_after: datetime | None = None
    onset_before: datetime | None = None
    fault: bool | None = None  # whether one came before the opening; None if that was not seen
    planned: bool = False
    shelved: bool = False
    candidates: tuple[Candidate, ...] = ()
    pmus: tuple[str, ...] = ()
    acknowledged_by: str | None = None
    wrongly_named: str | None = None  # the line that an operator says it was not
    refuted: bool = False  # an operator says that it was not the first of `candidates`
    actions: tuple[Action, ...] = ()
    fault_record: FaultRecord | None = None
    open_phases: str | None = None  # the only poles that are open, or that were until the line reclosed
    status_unknown: bool = False  # only its fault names the line, and nothing shows whether it is back

    @property
    def ended_unacknowledged(self) -> bool:
        """An alarm that has come and gone, and that nobody is known to have seen. ISA-18.2 keeps it in view."""
        known = self.acknowledged_by or self.planned or self.shelved
        return self.type == "line_outage" and self.ended is not None and not known

    def to_json(self) -> dict[str, Any]:
        times = {key: iso_time(moment) for key in _TIMES if (moment := getattr(self, key))}
        lists = {"candidates": list(map(labelled, self.candidates)), "actions": list(map(Action.to_json, self.actions))}
        values = vars(self) | times | lists | {"poles": self.open_phases and pole_words(self.open_phases)}
        if record := self.fault_record:
            told = {"facts": fault_facts(record, self.candidates), "sure": is_sure(record)}
            values["fault_record"] = asdict(record) | told
        return values

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Story":
        known: dict[str, Any] = {key: values[key] for key in cls.__dataclass_fields__ if key in values}
        known |= {key: datetime.fromisoformat(values[key]) for key in _TIMES if values.get(key)}
        known["candidates"] = tuple(map(Candidate.from_json, values["candidates"]))
        known["actions"], known["pmus"] = tuple(map(Action.from_json, values["actions"])), tuple(values["pmus"])
        if values.get("fault_record"):
            known["fault_record"] = FaultRecord.from_json(values["fault_record"])
        story = cls(**known)
        if "end_unknown" not in values and story.ended:
            story = replace(story, end_unknown=_is_undated(story, story.ended, story.news))
        return story if "refuted" in values or not story.wrongly_named else _with_verdict(story)


def story_of(reports: Iterable[Event]) -> Story:
    """There must be at least one."""
    first, *later = reports
    return reduce(continued, later, continued(None, first))


def continued(story: Story | None, report: Event) -> Story:
    """With one more report. A report under another id is the same trouble again."""
    if story is None:
        seen = report.kind in ("trip", "trip_after_fault") and report.onset_after is None
        fault = report.kind == "trip_after_fault" if seen else None
        onset = report.event_time
        story = Story(report.id, report.type, report.kind, report.message, onset, onset, fault=fault)
    elif story.id != report.id:
        story = replace(story, id=report.id, latest=report.event_time, times=story.times + 1, refuted=False)
    is_return = report.kind in _RETURNS and _best(story.candidates) == _best(report.candidates)
    story = _acted_on(story, report.action) if report.action else story
    story = replace(
        _with_end(story, report),
        onset_after=report.onset_after,
        onset_before=report.onset_before,
        planned=report.planned,
        shelved=story.shelved if story.ended and report.state == "cleared" else report.shelved,
        candidates=tuple(replace(each, predicted=()) for each in report.candidates[:KEPT_CANDIDATES]),
        pmus=report.pmus if report.type == "data_quality" else (),
        acknowledged_by=report.acknowledged_by,
        fault=True if report.fault else story.fault,
        fault_record=report.fault or story.fault_record,
        open_phases=story.open_phases if report.kind == "reclosed" else report.open_phases,
        status_unknown=report.kind == "status_unknown",
    )
    if report.action and report.action.name == "wrong" and story.candidates:
        return _with_verdict(story)
    if report.type == "line_outage":
        return _of_outage(story, report, is_return)
    if report.action and report.action.name != "shelve":
        return story
    if report.state == "cleared" and report.kind == story.kind:
        return replace(story, news=report.message.removeprefix(story.headline).strip())
    return replace(story, kind=report.kind, headline=report.message, news="")


def _best(candidates: Sequence[Candidate]) -> list[tuple[str, float]]:
    return [(each.label, each.probability) for each in candidates[:1]]


def _with_end(story: Story, report: Event) -> Story:
    """The frames' time stands still while no data comes, so an operator's own time dates what they end."""
    if report.state != "cleared":
        return replace(story, ended=None, end_unknown=False)
    if story.ended:
        return story
    if report.action:
        return replace(story, ended=report.action.time)
    return replace(story, ended=report.frame_time, end_unknown=_is_undated(story, report.frame_time, report.message))


def _is_undated(story: Story, end: datetime, message: str) -> bool:
    if story.type != "data_quality" or story.kind in _MOMENTARY:
        return False
    return end <= story.latest or message == _UNDATED_CLOSING


def _acted_on(story: Story, action: Action) -> Story:
    if action in story.actions:
        return story
    if action.name == "wrong" and story.candidates and not story.wrongly_named:
        story = replace(story, wrongly_named=story.candidates[0].label)
    return replace(story, actions=(*story.actions, action)[-KEPT_ACTIONS:])


def _with_verdict(story: Story) -> Story:
    """With the last `wrong` in its headline. An open alarm has moved to the line that the operator gave."""
    named = story.candidates[0].label
    right = next((each.line for each in reversed(story.actions) if each.name == "wrong"), None)
    if story.type == "line_outage" and (right == named or story.ended is None):
        return replace(story, refuted=False, headline=_outage_headline(story, story.candidates), news="")
    verdict = (
        f"not {story.candidates[0].subject}" if right is None else f"{subject_of(right, story.candidates)}, not {named}"
    )
    return replace(story, refuted=True, headline=f"Marked wrong: it was {verdict}.", news="")


def _outage_headline(story: Story, ranked: Sequence[Candidate]) -> str:
    between = [each for each in (story.onset_after, story.onset_before) if each]
    sentence = outage_sentence(ranked, SHIPPED.policy, bool(story.fault), between, story.open_phases)
    if story.wrongly_named is None or story.wrongly_named == ranked[0].label:
        return sentence
    return f"Marked wrong: it was not {subject_of(story.wrongly_named, ranked)}. {sentence}"


def _of_outage(story: Story, report: Event, is_return: bool) -> Story:
    if story.refuted:
        return story
    if story.kind != "chart" and report.candidates and not is_return:
        story = replace(story, headline=_outage_headline(story, report.candidates))
    if report.action:
        return story
    closed = (story.closed or report.frame_time) if report.kind == "reclosed" else None
    said = report.message.removeprefix("Planned: ")
    adds_the_record = report.fault is not None and said.startswith(story.headline) and not story.status_unknown
    same = story.headline.endswith(said) or adds_the_record
    return replace(story, closed=closed, news="" if same else report.message)
