"""An operator's word on an alarm, a line or a PMU, and what the model makes of it."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np

from detector import sentences
from detector.alarms import describe
from detector.alarms.outages import Alarm
from detector.errors import ModelError
from detector.events import Action, Event
from detector.grid.elements import Element
from detector.model.context import Outage
from detector.running.handover import announce
from detector.running.parts import Parts


def act(parts: Parts, event_id: str, action: Action, right: Element | None) -> None:
    """`right` is what did open."""
    _begin(parts, action.time)
    alarm = next((each for each in parts.alarms.open.values() if each.event.id == event_id), None)
    inferred = next((each for each, event in parts.tracker.events.items() if event.id == event_id), None)
    if event_id in parts.shelves.open and action.name in ("clear", "unshelve"):
        parts.shelves.end(event_id, replace(action, name="unshelve"))
    elif alarm and action.name == "wrong":
        _check(alarm.event, parts.network.equipment.whole(alarm.element), right)
        parts.alarms.drop(alarm.element)
        _replace_line(parts, alarm.event, alarm.element, action, right)
    elif alarm and action.name not in ("shelve", "unshelve"):
        _on_alarm(parts, alarm, action)
    elif inferred is not None and action.name == "wrong":
        event = parts.tracker.events[inferred]
        _check(event, inferred, right)
        parts.tracker.forget(inferred)
        _replace_line(parts, event, inferred, action, right)
    parts.follow_switching()


def shelve(parts: Parts, action: Action, pmu: str | None, element: Element | None) -> None:
    """A branch of an open alarm stands for the alarm's whole element."""
    names = parts.channels.names
    if (pmu is None) == (element is None) or action.until is None:
        raise ModelError("a shelving needs either a PMU or a branch, and a time at which it ends")
    if pmu is not None and pmu not in names:
        raise ModelError(f"there is no sensor called {pmu!r}")
    device = parts.channels.device
    together = np.flatnonzero(device == device[names.index(pmu)]).tolist() if pmu is not None else []
    if element and not element.is_bus and (alarm := parts.alarms.by_branch.get(element.first)):
        element = parts.network.equipment.whole(alarm.element)
    _begin(parts, action.time)
    parts.shelves.add(action, tuple(names[at] for at in together), element)


def end_shelves(parts: Parts, now: datetime) -> None:
    for event in [shelf.event for shelf in parts.shelves.open.values()]:
        if event.action and event.action.until and event.action.until <= now:
            _begin(parts, now)
            parts.shelves.end(event.id)


def _begin(parts: Parts, now: datetime) -> None:
    """Before the first frame, reports carry the host's time. The state may be saved with no frame to follow."""
    if not math.isfinite(parts.time_s):
        parts.reporter.time_s = now.timestamp()
    announce(parts)


def _on_alarm(parts: Parts, alarm: Alarm, action: Action) -> None:
    if action.name != "note":
        alarm.event = replace(alarm.event, acknowledged_by=alarm.event.acknowledged_by or action.by)
    if action.name == "clear":
        # It is still followed, in silence. It may have been cleared for being back, so it may also open again.
        alarm.event = replace(alarm.event, state="cleared")
        doubt = max(alarm.outage.closed_chance, parts.parameters.staleness.unseen_switching)
        alarm.outage = replace(alarm.outage, closed_chance=doubt)
        if alarm.returned_s is not None:
            parts.alarms.closed(alarm.element, alarm.returned_s)
    parts.reporter.acted(alarm.event, action, sentences.action_sentence(action, alarm.event))


def _replace_line(parts: Parts, event: Event, wrong: Element, action: Action, right: Element | None) -> None:
    """An open alarm moves to the right line under its own id, as when a breaker corrects it."""
    for branch in wrong.branches:
        parts.network.forget_line_side(branch)
        parts.alarms.told.add(branch)  # or the tracker might infer it again, from the same misleading measurements
    message = sentences.action_sentence(action, event)
    event = replace(event, acknowledged_by=event.acknowledged_by or action.by)
    right = None if right is None or parts.alarms.on_same(right) else right
    moves = right is not None and event.type == "line_outage" and event.state != "cleared"
    if not moves:
        parts.reporter.acted(replace(event, state="cleared"), action, message)
    if right is not None:
        onset_s = event.event_time.timestamp()
        ranked = describe.certain(parts.network.equipment, right, event.candidates)
        sentence = f"{ranked[0].title} is open, as {action.by} says."
        if moves:
            named = replace(event, state="updated", candidates=ranked, message=sentence, confirmed=False)
            parts.reporter.acted(named, action, message)
        else:
            named = parts.reporter.raised(
                "line_outage",
                onset_s,
                kind="reported",
                candidates=ranked,
                message=sentence,
                acknowledged_by=action.by,
            )
        parts.alarms.follow(Alarm(named, Outage(right, onset_s, 0j)))
    parts.catch_up.forget()
    parts.tracker.search_soon()


def _check(event: Event, named: Element, right: Element | None) -> None:
    if right == named:
        raise ModelError(f"{event.id} already names {event.candidates[0].label}: give the line that did open")
