"""Carries out an operator's order between two frames."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from detector import Action, Detector, Event, ModelError
from detector.alarms.tracker import IN_FIELD
from detector.events import utc
from detector.sentences import action_sentence
from pdc_plugin.errors import InputError
from pdc_plugin.orders import Order, UnknownEventError
from pdc_plugin.pipeline.pipeline import Correction, Pipeline
from pdc_plugin.site.model import SiteModel
from pdc_plugin.text import did_you_mean, name_key


def carry_out(pipeline: Pipeline, order: Order, past: Event | None = None) -> Event:
    """Emits all that follows from it, and returns the report of the action itself.

    `past` is the last report under the order's id. It is needed only if that event has ended.
    """
    model, detector, now = pipeline.model, pipeline.detector, datetime.now(UTC)
    line = None if order.line is None else model.finder.equipment.whole(model.finder.typed(order.line))
    label = model.finder.described(line).label if line and order.name == "wrong" else None
    until = now + timedelta(minutes=order.minutes) if order.minutes else None
    action = Action(order.name, order.by.strip(), now, order.note.strip(), label, until)
    try:
        if order.name == "shelve":
            events = detector.shelve(action, pmu=order.pmu and _sensor(model, order.pmu), branch=line)
        else:
            event, is_open = _subject(pipeline, order.id, past)
            _check(action, event, is_open)
            events = detector.act(order.id, action, line)
            if not any(each.action and each.action.time == now for each in events):
                events.append(_annotated(detector, event, action, is_open, pipeline.time_s))
            if order.name == "wrong" and event.candidates:
                named = event.candidates[0].label
                pipeline.corrections.append(Correction(event.event_time.timestamp(), model, named, label))
    except ModelError as error:
        raise InputError(str(error)) from None
    pipeline.emit(events)
    return next(each for each in events if each.action and each.action.time == now)


def _sensor(model: SiteModel, typed: str) -> str:
    """By its name in events, or by its station's."""
    names = {entry.station: entry.sensor.name for entry in model.mapping.voltages}
    names |= {entry.sensor.name: entry.sensor.name for entry in model.mapping.entries}
    for name, sensor in names.items():
        if name_key(name) == name_key(typed):
            return sensor
    raise InputError(f"there is no PMU called {typed[:100]!r} in the mapping{did_you_mean(typed[:100], names)}")


def _subject(pipeline: Pipeline, event_id: str, past: Event | None) -> tuple[Event, bool]:
    detector = pipeline.detector
    status = detector.status()
    for event in (*status.alarms, *status.shelves, *detector.passing_events(), *pipeline.notices.open.values()):
        if event.id == event_id:
            return event, True
    if past is None:
        raise UnknownEventError(f"there is no event with the id {event_id[:100]!r}")
    return past, False


def _check(action: Action, event: Event, is_open: bool) -> None:
    """A PMU's trouble, or a source's, ends when the data says so."""
    allowed = {"note"}
    if event.type == "line_outage":
        allowed |= {"acknowledge", "clear", "wrong"}
    elif event.kind in IN_FIELD:
        allowed |= {"wrong"}
    elif event.kind == "shelved":
        allowed |= {"clear", "unshelve"}
    if action.name not in allowed:
        what = event.type if event.type == "line_outage" else f"{event.type} ({event.kind})"
        raise InputError(f"{event.id} is a {what}, which takes only: {', '.join(sorted(allowed))}")
    if action.name in ("clear", "unshelve") and not is_open:
        raise InputError(f"{event.id} has already ended")
    if action.line and action.line == event.candidates[0].label:
        raise InputError(f"{event.id} already names {action.line}: give the line that did open")


def _annotated(detector: Detector, event: Event, action: Action, is_open: bool, time_s: float | None) -> Event:
    """For an event of which the model holds nothing."""
    return replace(
        detector.marked(event),
        state="updated" if is_open else "cleared",
        frame_time=action.time if time_s is None else utc(time_s),
        message=action_sentence(action, event),
        action=action,
        acknowledged_by=event.acknowledged_by or (None if action.name == "note" else action.by),
    )
