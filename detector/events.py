"""What the detector reports: its events, with their JSON form, and its present state."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, datetime
from typing import Any, Literal

EventType = Literal["line_outage", "disturbance", "data_quality"]
EventState = Literal["raised", "updated", "cleared"]
ActionName = Literal["acknowledge", "clear", "wrong", "note", "shelve", "unshelve"]
EquipmentKind = Literal["line", "transformer", "bus"]
MOST_CANDIDATES = 5  # of an event: as many as an operator can check
FEWEST_CANDIDATES = 3  # shown however unlikely they are
_TIMES = "event_time", "frame_time", "onset_after", "onset_before"


@dataclass(frozen=True)
class BranchName:
    """A branch as the user's model names it."""

    from_bus: int
    to_bus: int
    circuit: str = "1"
    from_name: str = ""
    to_name: str = ""
    third_bus: int | None = None  # set for the winding at `from_bus` of a three-winding transformer
    third_name: str = ""
    name: str = field(default="", kw_only=True)  # the equipment's own, where the model has one
    mrid: str = field(default="", kw_only=True)  # its identifier in a CGMES model

    @property
    def label(self) -> str:
        """For people: `17-27`, `17-27 circuit 2`, `17-27 (ALDER - BIRCH)`, or with its own name `17-27 (L5)`."""
        circuit = "" if self.circuit == "1" else f" circuit {self.circuit}"
        buses, names, winding = f"{self.from_bus}-{self.to_bus}", [self.from_name, self.to_name], ""
        if self.third_bus is not None:
            buses, winding = f"{buses}-{self.third_bus}", f", winding at {self.from_bus}"
            names.append(self.third_name)
        named = f" ({self.name or ' - '.join(names)})" if self.name or all(names) else ""
        return f"{buses}{circuit}{named}{winding}"


@dataclass(frozen=True)
class Candidate(BranchName):
    """A piece of equipment that may have opened. The fields of its name are those of one of its branches."""

    probability: float = 0.0
    flow_mw: float | None = None  # what it carried before it opened, from `from_bus` to `to_bus`
    indistinguishable: bool = False  # these PMUs cannot tell it from another candidate
    predicted: tuple[tuple[float, float], ...] = ()  # the step it would cause at each of `Event.pmus`, as `measured`
    kv: float | None = None  # of a transformer, its higher side; None where the model does not say, as for the areas
    area: int | None = None  # of `from_bus`
    to_area: int | None = None  # another one for a tie line
    areas: tuple[int, ...] = ()  # of every bus of its branches
    highest_kv: float | None = None  # of those buses
    equipment: EquipmentKind = "line"
    equipment_name: str = ""  # the utility's own, where the model has one
    branches: tuple[BranchName, ...] = ()  # every one that belongs to it, its own first
    terminals: tuple[int, ...] = ()  # the buses that it joins, or the bus that it is
    terminal_names: tuple[str, ...] = ()
    open_at: tuple[int, ...] = ()  # the terminals that are open, while it is known to be live from the others
    restored: tuple[str, ...] = ()  # the labels of those of `branches` that are back, while others are not
    lost_mw: float | None = None  # the load that it cut off, or below zero the generation
    lost_at: tuple[str, ...] = ()  # the buses of that load, by name or else by number, the largest first
    faulted: float | None = None  # the probability that the fault was on it, from the frames within the fault alone

    def __post_init__(self) -> None:
        """One that is given only its own fields, as in what an earlier release stored, is that branch alone."""
        if not self.branches:
            object.__setattr__(self, "branches", (self._own,))
        if not self.areas:
            object.__setattr__(self, "areas", tuple(sorted({each for each in (self.area, self.to_area) if each})))
        if self.highest_kv is None:
            object.__setattr__(self, "highest_kv", self.kv)
        if not self.terminals:
            object.__setattr__(self, "terminals", (self.from_bus, self.to_bus))
            object.__setattr__(self, "terminal_names", (self.from_name, self.to_name))

    @property
    def _own(self) -> BranchName:
        return BranchName(**_known(BranchName, vars(self)))

    @property
    def label(self) -> str:
        """As a branch's. For more it is `4-14 via 40 (ALDER - CEDAR)`, `11-12-45 (AUTO 1)` or `bus 5 (ELM)`."""
        if self.equipment != "bus" and len(self.branches) == 1:
            return replace(self._own, name=self.equipment_name or self.name).label
        own = self.equipment_name or (self.name if self.third_bus is not None else "")
        named = f" ({own or ' - '.join(self.terminal_names)})" if own or all(self.terminal_names) else ""
        if self.equipment == "bus":
            return f"bus {self.terminals[0]}{named}"
        meeting = Counter(bus for each in self.branches for bus in (each.from_bus, each.to_bus))
        inner = sorted(bus for bus, count in meeting.items() if count > 1 and bus not in self.terminals)
        via = f" via {'/'.join(map(str, inner))}" if inner else ""
        circuit = "" if self.circuit == "1" else f" circuit {self.circuit}"
        return f"{'-'.join(map(str, self.terminals))}{via}{circuit}{named}"

    @property
    def subject(self) -> str:
        """To go inside a sentence: `line 17-27`, `transformer 2-30` or `bus 5`."""
        return self.label if self.equipment == "bus" else f"{self.equipment} {self.label}"

    @property
    def title(self) -> str:
        """To begin a sentence."""
        return self.subject[0].upper() + self.subject[1:]

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Candidate":
        branches = tuple(BranchName(**_known(BranchName, each)) for each in values.get("branches", ()))
        known: dict[str, Any] = _known(cls, values) | {"branches": branches}
        return cls(**known)


@dataclass(frozen=True)
class Shot:
    """One reclosure."""

    after_s: float  # since the fault began
    held: bool | None  # None while it is on trial


@dataclass(frozen=True)
class FaultRecord:
    """A short circuit, at its likeliest place. That is along a branch, or else at `bus`."""

    phases: str | None  # such as "AG", "BC", "BCG" or "ABC". None where the PMUs do not tell
    duration_s: float
    probability: float  # of that branch or bus
    place: str = ""  # its label
    from_bus: int | None = None
    to_bus: int | None = None
    circuit: str | None = None
    fraction: float | None = None  # of the branch, from `from_bus`
    fraction_range: tuple[float, float] | None = None  # holds it nine times in ten, if it is on that branch
    distance: float | None = None  # from `from_bus`, where the model has a length
    length: float | None = None
    length_unit: str = ""  # "km" or "mi". Empty where the model does not say
    bus: int | None = None
    on_feeder: bool = False  # it was beyond a transformer at `bus` that the model lacks
    current_ka: float | None = None  # in the phase that carried most. None with no `phases`, or no base voltage
    shots: tuple[Shot, ...] = ()

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "FaultRecord":
        shots = tuple(Shot(**_known(Shot, each)) for each in values.get("shots", ()))
        known: dict[str, Any] = _known(cls, values) | {"shots": shots}
        return cls(**known)


@dataclass(frozen=True)
class Action:
    """What an operator did."""

    name: ActionName
    by: str
    time: datetime  # by the host's clock, as is `until`
    note: str = ""
    line: str | None = None  # the label of the line that did open, if `wrong` came with one
    until: datetime | None = None  # when a shelving ends

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"time": iso_time(self.time), "until": self.until and iso_time(self.until)}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Action":
        times = {key: datetime.fromisoformat(values[key]) for key in ("time", "until") if values.get(key)}
        known: dict[str, Any] = _known(cls, values) | times
        return cls(**known)


@dataclass(frozen=True)
class Event:
    """One report. Reports about the same thing share an `id` and a `type`."""

    type: EventType
    state: EventState
    id: str
    event_time: datetime  # the estimated onset
    frame_time: datetime  # the newest frame that the detector had been given
    kind: str = ""  # the likely cause, as a word from docs/events.md
    message: str = ""  # one sentence for an operator
    candidates: tuple[Candidate, ...] = ()  # best first
    buses: tuple[int, ...] = ()  # the likely place of a disturbance, best first
    pmus: tuple[str, ...] = ()  # those that saw a grid event most, or those at fault
    measured: tuple[tuple[float, float], ...] = ()  # the step at each of `pmus`: magnitude in %, angle in degrees
    statistics: tuple[tuple[str, float, float], ...] = ()  # each method's name, value and threshold when it was decided
    explains: str | None = None  # the id of the disturbance that this outage explains
    planned: bool = False
    source: str | None = None  # the source at fault
    recording: str | None = None
    power_mw: float | None = None  # by how much a generator's output fell
    # If the onset was not seen, as in a gap, it lies between these. `event_time` is then only their middle.
    onset_after: datetime | None = None
    onset_before: datetime | None = None
    action: Action | None = None  # if this very report tells of one
    acknowledged_by: str | None = None
    shelved: bool = False  # its line, or each of its PMUs, is shelved
    confirmed: bool = False  # a breaker's status says that its line is open, and no measurement has said more since
    branch: BranchName | None = None  # the one that a disturbance is put down to, such as that which closed
    bus_names: tuple[str, ...] = ()  # of each of `buses`, empty where the model has none
    fault: FaultRecord | None = None  # on an alarm, and on a disturbance that has led to none
    open_phases: str | None = None  # such as "B", while only those poles of an alarm's line are open

    def to_json(self) -> dict[str, Any]:
        """Plain values for `json.dumps`."""
        times = {key: iso_time(moment) for key in _TIMES if (moment := getattr(self, key))}
        return asdict(self) | times | {"action": self.action and self.action.to_json()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Event":
        """The inverse of `to_json`. Fields that this release does not know are ignored."""
        known = _known(cls, values)
        if "confirmed" not in values:
            known |= _from_old_message(values.get("message", ""), values.get("buses", ()))
        if values.get("branch"):
            known["branch"] = BranchName(**_known(BranchName, values["branch"]))
        if values.get("fault"):
            known["fault"] = FaultRecord.from_json(values["fault"])
        known["candidates"] = tuple(map(Candidate.from_json, values.get("candidates", ())))
        known |= {key: datetime.fromisoformat(values[key]) for key in _TIMES if values.get(key)}
        if values.get("action"):
            known["action"] = Action.from_json(values["action"])
        return cls(**known)


def utc(time_s: float) -> datetime:
    """Seconds since 1970 as an aware time."""
    return datetime.fromtimestamp(time_s, UTC)


def iso_time(moment: datetime) -> str:
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def _from_old_message(message: str, buses: Sequence[int]) -> dict[str, Any]:
    """The fields that a report stored by release 0.2.0 or earlier has only in its message."""
    names = (re.search(rf"\b{int(bus)} \((.+?)\)(,? or |\.)", message) for bus in buses)
    return {
        "confirmed": "as its breaker status confirms" in message,
        "bus_names": tuple(name[1] if name else "" for name in names),
    }


def _known(kind: type[Any], values: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: _frozen(values[each.name]) for each in fields(kind) if each.name in values}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Statistic:
    """A method's test statistic beside the threshold at which it acts."""

    value: float  # on the newest frame
    threshold: float


@dataclass(frozen=True)
class Status:
    """What a detector sees now, and whether it could name an outage."""

    time_s: float | None  # of the newest frame
    blind: str | None  # why no outage could be named now: "warming_up", "too_few_pmus" or "model_mismatch"
    chart: Statistic | None  # None for a method that is not running
    step: Statistic | None
    set_aside: dict[str, str]  # the sensors that are not in use, and why
    alarms: tuple[Event, ...]  # the latest report of each open line outage
    shelves: tuple[Event, ...] = ()  # the same of each shelving that has not ended
    cleared_while_open: tuple[Event, ...] = ()  # the alarms that an operator has cleared, whose lines are still open
    rotation: str = "ABC"  # the fleet's names for the phases, in the order in which they peak: "ABC" or "ACB"
