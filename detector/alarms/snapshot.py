"""The detector's knowledge of the grid as plain values, which a detector of another model can take up.

An element is written as its `ends`, and a branch as its buses and its circuit. `identities` says more of each branch,
so that it is found again after a renumbering. That, `reference`, `shelves`, `breakers`, `sources` and `altered` may be
absent.

Versions 1 and 2 had one `branch` in place of `ends`. Version 1 had no `breakers`, and marked each alarm whose breaker
was open instead.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detector.alarms.breakers import ANY_SOURCE, Stage, StatusReport
from detector.alarms.describe import candidate, naming
from detector.alarms.outages import Alarm
from detector.alarms.shelves import Shelf
from detector.arrays import Complexes
from detector.errors import ModelError
from detector.events import BranchName, Candidate, Event
from detector.grid.elements import FROM, TO, Element, End
from detector.grid.equipment import Equipment
from detector.grid.identity import Identities, Identity
from detector.model.context import Outage
from detector.network.comparison import Standing
from detector.parameters.policy import Policy

VERSION = 3


@dataclass
class Knowledge:
    switched: dict[int, bool]  # where alarms and breakers differ from the model
    alarms: list[Alarm]
    reference: Standing | None = None
    switches: dict[int, bool] = field(default_factory=dict)  # those since the reference
    shelves: list[Shelf] = field(default_factory=list)
    breakers: dict[int, StatusReport] = field(default_factory=dict)
    sources: set[str] = field(default_factory=set)  # of statuses
    altered_pu: dict[int, float] = field(default_factory=dict)  # as `Belief.altered_pu`, where it is not zero
    withdrawn: list[Event] = field(default_factory=list)  # alarms and shelves whose branch this model lacks
    renamed: set[str] = field(default_factory=set)  # the ids of alarms whose branch it names otherwise


def write_snapshot(knowledge: Knowledge, identities: Identities, channels: list[str]) -> dict[str, Any]:
    writer, reference = _Writer(identities), knowledge.reference
    values = {
        "version": VERSION,
        "switched": writer.switching(knowledge.switched),
        "alarms": [writer.alarm(alarm, knowledge.switched) for alarm in knowledge.alarms],
    }
    if knowledge.shelves:
        values["shelves"] = [
            {"event": shelf.event.to_json(), "ends": writer.ends(shelf.element) if shelf.element else []}
            for shelf in knowledge.shelves
        ]
    if knowledge.breakers:
        values["breakers"] = [writer.report(*each) for each in knowledge.breakers.items()]
    if knowledge.sources:
        values["sources"] = sorted(knowledge.sources)
    if knowledge.altered_pu:
        values["altered"] = [{"branch": writer.name(at), "size_pu": size} for at, size in knowledge.altered_pu.items()]
    if reference is not None:
        readings = zip(channels, reference.readings.tolist(), np.isfinite(reference.readings).tolist(), strict=True)
        values["reference"] = {
            "time_s": reference.time_s,
            "frequency_hz": reference.frequency_hz,
            "watched_s": reference.watched_s,
            "readings": {name: [each.real, each.imag] for name, each, read in readings if read},
            "open": [writer.name(branch) for branch in np.flatnonzero(~reference.in_service).tolist()],
            "switches": writer.switching(knowledge.switches),
        }
    return values | {"identities": writer.identities()}


def read_snapshot(
    values: Mapping[str, Any], identities: Identities, equipment: Equipment, channels: list[str], policy: Policy
) -> Knowledge:
    if not isinstance(values, Mapping) or values.get("version") not in range(1, VERSION + 1):
        found = values.get("version") if isinstance(values, Mapping) else None
        raise ModelError(f"the saved state has version {found}, and this release reads 1 to {VERSION}")
    try:
        reader = _Reader(identities, equipment, values.get("identities", ()))
        knowledge = Knowledge(reader.switching(values["switched"]), [])
        for item in values["alarms"]:
            alarm = reader.add_alarm(item, knowledge)
            if values["version"] == 1 and alarm and (item.get("contact_open") or alarm.event.confirmed):
                knowledge.breakers[alarm.element.first] = StatusReport(
                    False,
                    source=ANY_SOURCE if item.get("contact_open", True) else "",
                    stage=Stage.ACCEPTED,
                    chance=policy.status_right,
                )
        knowledge.sources = set(map(str, values.get("sources", ())))
        for item in values.get("breakers", ()):
            reader.add_report(item, knowledge)
        for item in values.get("altered", ()):
            if (branch := reader.find(item["branch"])) is not None:
                knowledge.altered_pu[branch] = float(item["size_pu"])
        for item in values.get("shelves", ()):
            reader.add_shelf(item, knowledge)
        if saved := values.get("reference"):
            in_service = np.ones(len(identities.grid.branches), np.bool_)
            in_service[[branch for name in saved["open"] if (branch := reader.find(name)) is not None]] = False
            readings = np.array([complex(*saved["readings"].get(name, [np.nan])) for name in channels])
            time_s, watched_s = float(saved["time_s"]), float(saved.get("watched_s", 0.0))
            knowledge.reference = Standing(time_s, readings, float(saved["frequency_hz"]), in_service, watched_s)
            knowledge.switches = reader.switching(saved["switches"])
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise ModelError(f"the saved state is damaged: {error!r}") from error
    return knowledge


def _saved_ends(item: Mapping[str, Any]) -> list[dict[str, Any]]:
    if "ends" in item:
        return list(item["ends"])
    return [{"branch": item["branch"], "side": side} for side in (FROM, TO) if item["branch"]]


class _Writer:
    def __init__(self, identities: Identities) -> None:
        self._identities, self._grid, self._written = identities, identities.grid, dict[int, list[int | str]]()

    def name(self, branch: int) -> list[int | str]:
        grid = self._grid
        self._written[branch] = [*grid.buses.number[grid.branches.ends[branch]].tolist(), grid.branches.circuit[branch]]
        return self._written[branch]

    def switching(self, closed: Mapping[int, bool]) -> list[dict[str, Any]]:
        return [{"branch": self.name(branch), "closed": each} for branch, each in closed.items()]

    def ends(self, element: Element) -> list[dict[str, Any]]:
        return [{"branch": self.name(end.branch), "side": end.side} for end in element.ends]

    def alarm(self, alarm: Alarm, switched: Mapping[int, bool]) -> dict[str, Any]:
        outage = alarm.outage
        closed = (each for each in alarm.element.branches if switched.get(each, self._grid.branches.in_service[each]))
        return {
            "event": alarm.event.to_json(),
            "ends": self.ends(alarm.element),
            "closed": list(map(self.name, closed)),
            "opened_s": outage.opened_s,
            "current_pu": [outage.current_pu.real, outage.current_pu.imag],
            "others": [
                {"ends": self.ends(other), "probability": p, "currents": [[z.real, z.imag] for z in currents]}
                for other, (p, currents) in outage.others.items()
            ],
            "returned_s": alarm.returned_s,
            "followed": alarm.followed,
            "closed_chance": outage.closed_chance,
            "unbalance": {name: [[z.real, z.imag] for z in each] for name, each in outage.unbalance.items()},
        }

    def report(self, branch: int, report: StatusReport) -> dict[str, Any]:
        return {
            "branch": self.name(branch),
            "closed": report.closed,
            "planned": report.planned,
            "in_doubt": report.in_doubt,
            "stale": report.stale,
            "source": report.source,
            "withdrawn": report.withdrawn,
            "stage": report.stage.value,
            "chance": report.chance,
        }

    def identities(self) -> list[dict[str, Any]]:
        return [{"branch": name} | self._identities.of(branch).to_json() for branch, name in self._written.items()]


class _Reader:
    def __init__(self, identities: Identities, equipment: Equipment, saved: list[dict[str, Any]]) -> None:
        self._equipment = equipment
        self._identities, self._grid = identities, identities.grid
        self._saved = {tuple(each["branch"]): Identity.from_json(each) for each in saved}
        self._found = {name: identities.find(identity) for name, identity in self._saved.items()}

    def find(self, name: list[Any]) -> int | None:
        return self._found[tuple(name)] if tuple(name) in self._found else self._numbered(*name)

    def _numbered(self, from_bus: int, to_bus: int, circuit: str) -> int | None:
        try:
            return self._grid.find_branch(from_bus, to_bus, circuit)
        except ModelError:
            return None

    def _named(self, name: BranchName) -> int | None:
        """For a state with no identities. A star point's number may have changed, and a bus's may name another."""
        branch = self._numbered(name.from_bus, name.to_bus, name.circuit)
        now = name if branch is None else self._grid.branch_name(branch)
        names = {name.from_name, name.to_name}, {now.from_name, now.to_name}
        return branch if "" in names[0] | names[1] or names[0] == names[1] else None

    def switching(self, items: list[dict[str, Any]]) -> dict[int, bool]:
        found = ((self.find(item["branch"]), bool(item["closed"])) for item in items)
        return {branch: closed for branch, closed in found if branch is not None}

    def _ends(self, item: Mapping[str, Any], find: Callable[[list[Any]], int | None]) -> set[End]:
        """Those of its ends that this model has."""
        return {
            End(branch, (FROM, TO)[:: self._way(each["branch"], branch)][each["side"]])
            for each in _saved_ends(item)
            if (branch := find(each["branch"])) is not None
        }

    def add_alarm(self, item: Mapping[str, Any], knowledge: Knowledge) -> Alarm | None:
        """It is on as much of its element as this model has."""
        event = Event.from_json(item["event"])
        first = _saved_ends(item)[0]["branch"]
        find = self.find if tuple(first) in self._saved else lambda _: self._named(event.candidates[0])
        if (by_number := self.find(first)) not in (find(first), None):
            knowledge.switched.pop(by_number, None)
        if not (ends := self._ends(item, find)):
            knowledge.withdrawn.append(event)
            return None
        element = Element(tuple(sorted(ends)))
        others = dict(filter(None, map(self._other, item["others"])))
        lead = self._equipment.lead(element)
        # The saved current is that of the branch which the event names.
        leads = [each["branch"] for each in _saved_ends(item) if find(each["branch"]) == lead]
        is_named = len(element.branches) == 1 or self._named(event.candidates[0]) == lead
        current_pu = is_named * self._way(leads[0], lead) * complex(*item["current_pu"])
        unbalance = {
            name: (complex(*level), complex(*step)) for name, (level, step) in item.get("unbalance", {}).items()
        }
        closed_chance = float(item.get("closed_chance", 0.0))
        outage = Outage(
            element, float(item["opened_s"]), current_pu, others, closed_chance, event.open_phases or "", unbalance
        )
        if event.candidates[0].label != candidate(self._equipment, element, 0.0).label:
            knowledge.renamed.add(event.id)
            event = self._renamed(event, item, element)
        knowledge.alarms.append(Alarm(event, outage, item["returned_s"], item["followed"]))
        if item["followed"]:
            closed = set(map(find, item.get("closed", [first] if item["returned_s"] is not None else ())))
            knowledge.switched |= {branch: branch in closed for branch in element.branches}
        return knowledge.alarms[-1]

    def _other(self, item: Mapping[str, Any]) -> tuple[Element, tuple[float, Complexes]] | None:
        """A candidate that is not the first. It has two currents for each branch, in the order of its ends."""
        if not (ends := self._ends(item, self.find)):
            return None
        pairs = np.array([complex(*each) for each in item["currents"]]).reshape(-1, 2)
        names = dict.fromkeys(tuple(each["branch"]) for each in _saved_ends(item))
        currents = {
            branch: pair[:: self._way(list(name), branch)]
            for name, pair in zip(names, pairs, strict=True)
            if (branch := self.find(list(name))) is not None
        }
        element = Element(tuple(sorted(ends)))
        return element, (float(item["probability"]), np.concatenate([currents[each] for each in element.branches]))

    def add_report(self, item: Mapping[str, Any], knowledge: Knowledge) -> None:
        if (branch := self.find(item["branch"])) is not None:
            knowledge.breakers[branch] = StatusReport(
                bool(item["closed"]),
                bool(item["planned"]),
                bool(item["in_doubt"]),
                source=str(item["source"]),
                withdrawn=bool(item["withdrawn"]),
                stage=Stage(item["stage"]),
                chance=float(item["chance"]),
                stale=float(item["stale"]),
            )

    def add_shelf(self, item: Mapping[str, Any], knowledge: Knowledge) -> None:
        event = Event.from_json(item["event"])
        if ends := sorted(self._ends(item, self.find)):
            named = replace(event, candidates=(candidate(self._equipment, Element(tuple(ends)), 1.0),))
            knowledge.shelves.append(Shelf(named, Element(tuple(ends))))
        elif _saved_ends(item):
            knowledge.withdrawn.append(event)
        else:
            knowledge.shelves.append(Shelf(event))

    def _way(self, name: list[Any], branch: int) -> int:
        """-1 if this model lists the branch the other way round."""
        now, then = self._identities.of(branch), self._saved.get(tuple(name))
        if then is not None and all(then.names) and sorted(then.names) == sorted(now.names):
            return 1 if then.names[0] == now.names[0] else -1
        return -1 if list(now.numbers) == name[1::-1] else 1

    def _renamed(self, event: Event, item: Mapping[str, Any], element: Element) -> Event:
        """With those of its candidates that are found again, under this model's names."""
        candidates = list[Candidate]()
        for each, saved in zip(event.candidates, (item, *item["others"]), strict=False):
            if ends := self._ends(saved, self.find) if candidates else element.ends:
                named = replace(each, **naming(self._equipment, Element(tuple(sorted(ends)))), open_at=())
                way = self._way(_saved_ends(saved)[0]["branch"], min(ends).branch)
                candidates.append(replace(named, flow_mw=each.flow_mw and each.flow_mw * way))
        message = f"{candidates[0].title} is open. The earlier model called it {event.candidates[0].label}."
        return replace(event, candidates=tuple(candidates), message=message)
