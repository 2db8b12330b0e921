"""What the API's requests and answers hold. Its OpenAPI description is made from these."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool

from detector.events import Event, EventType
from pdc_plugin.journal.history import PAGE
from pdc_plugin.journal.story import Story
from pdc_plugin.orders import MAX_NOTE, MAX_SHELF_MINUTES
from pdc_plugin.pipeline.status import SourceStatus
from pdc_plugin.site.fields import Kilovolts, NumberOrName, UtcTime

MAX_PAGE = 200
Name = Annotated[str, Field(max_length=200)]
_WAYS = "As 17-27 or ALDER-BIRCH, with /2 for circuit 2; the utility's name; an event's label; or as bus 5"
Line = Annotated[Name, Field(description=_WAYS)]
Commas = BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value)


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class Remark(Request):
    note: Annotated[str, Field(max_length=MAX_NOTE)] = ""


class Correction(Remark):
    line: Line | None = None


class Shelving(Correction):
    """Either a line or a PMU."""

    pmu: Name | None = None
    minutes: Annotated[float, Field(gt=0, le=MAX_SHELF_MINUTES, strict=True)]


class OfLine(Request):
    """Either both buses, which are the ends of a branch or the terminals of a circuit, or `line`."""

    from_bus: NumberOrName | None = None
    to_bus: NumberOrName | None = None
    circuit: Name | None = None
    line: Line | None = None


class BreakerStatus(OfLine):
    """Of each section that it names: by both buses, or else by `line`."""

    closed: StrictBool
    planned: StrictBool = False


class PlannedWork(OfLine):
    """Give both buses, or else `line`. A time with no zone is UTC. The next plan for the line replaces this one."""

    start: UtcTime | None = None
    until: UtcTime


class HistoryQuery(Request):
    type: EventType | None = None
    text: Annotated[
        Name, Field(description="Words of a circuit's, a branch's or a PMU's name, a headline or a note")
    ] = ""
    since: UtcTime | None = None
    until: UtcTime | None = None
    areas: Annotated[tuple[int, ...], Commas, Field(max_length=100)] = ()
    min_kv: Kilovolts | None = None
    acknowledged: bool | None = None
    wrong: bool | None = None
    before: Annotated[int, Field(ge=1, lt=2**63, description="The `next` of the page before")] | None = None
    limit: Annotated[int, Field(ge=1, le=MAX_PAGE)] = PAGE


class HistoryPage(BaseModel):
    """Newest first. `next` is null on the last page; a page may be short, or empty, before that.

    An entry's candidates also have their `label`, `title` and `consequences` in words, and branches a `label`.
    Its `open_phases` are in words as `poles`. Its `fault_record` has `facts` in words, and `sure` of its place.
    """

    entries: list[Story]
    next: int | None


class EventReports(BaseModel):
    story: Story
    reports: list[Event]


class Status(BaseModel):
    healthy: bool
    reason: str | None
    frame_time: str | None
    silent_s: float | None
    frames: int
    skipped_frames: int
    load: float
    sources: list[SourceStatus]
    set_aside: dict[str, str]
    loss: dict[str, float]
    alarms: list[Event]
    cleared_while_open: list[Event]
    shelves: list[Event]
    problems: list[Event]


class Failure(BaseModel):
    error: str


Json = dict[str, Any]
