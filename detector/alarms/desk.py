"""An operator's word on an open alarm, and what the model makes of it."""

from dataclasses import replace

from detector import sentences
from detector.alarms import describe
from detector.alarms.catch_up import CatchUp
from detector.alarms.outages import Alarm, Alarms
from detector.alarms.tracker import Tracker
from detector.errors import ModelError
from detector.events import Action, Event
from detector.grid.elements import Element
from detector.network.state import NetworkState
from detector.parameters import Comparing
from detector.reporter import Reporter
from detector.step.context import Outage


class Desk:
    def __init__(
        self, network: NetworkState, alarms: Alarms, tracker: Tracker, catch_up: CatchUp, reporter: Reporter
    ) -> None:
        self._network, self._alarms, self._tracker, self._catch_up = network, alarms, tracker, catch_up
        self._reporter, self._grid = reporter, network.listed

    def act(self, event_id: str, action: Action, right: Element | None = None) -> Event | None:
        """The report of it, or None if the model holds nothing for that id. `right` is what did open."""
        for alarm in self._alarms.open.values():
            if alarm.event.id == event_id:
                return self._on_alarm(alarm, action, right)
        for branch, event in self._tracker.events.items():
            if event.id == event_id and action.name == "wrong":
                self._check(event, Element.of(branch), right)
                self._tracker.forget(branch)
                self._network.switch(branch, event.kind == "open_in_field")
                return self._replace_line(event, Element.of(branch), action, right)
        return None

    def _on_alarm(self, alarm: Alarm, action: Action, right: Element | None) -> Event:
        if action.name == "wrong":
            self._check(alarm.event, alarm.element, right)
            self._alarms.drop(alarm.element)
            return self._replace_line(alarm.event, alarm.element, action, right)
        if action.name != "note":
            alarm.event = replace(alarm.event, acknowledged_by=alarm.event.acknowledged_by or action.by)
        if action.name == "clear":
            # It is still followed, in silence. It may have been cleared for being back, so it may also open again.
            alarm.event = replace(alarm.event, state="cleared")
            doubt = max(alarm.outage.closed_chance, Comparing.closed_unseen)
            alarm.outage = replace(alarm.outage, closed_chance=doubt)
            if alarm.returned_s is not None:
                self._alarms.closed(alarm.element, alarm.returned_s)
        return self._reporter.acted(alarm.event, action, sentences.action_sentence(action, alarm.event))

    def _check(self, event: Event, named: Element, right: Element | None) -> None:
        if right == named:
            raise ModelError(f"{event.id} already names {event.candidates[0].label}: give the line that did open")

    def _replace_line(self, event: Event, wrong: Element, action: Action, right: Element | None) -> Event:
        """An open alarm moves to the right line under its own id, as when a breaker corrects it."""
        network, alarms = self._network, self._alarms
        message = sentences.action_sentence(action, event)
        for branch in wrong.branches:
            network.forget_line_side(branch)
            alarms.told.add(branch)  # or the tracker might infer it again, from the same misleading measurements
        right = None if right in alarms.open else right
        for branch in right.branches if right else ():
            network.switch(branch, False)
        if event.kind != "closed_in_field":
            self._catch_up.corrected(wrong, right)
        else:
            self._catch_up.told(closed=True)
        self._tracker.hurry()
        event = replace(event, acknowledged_by=event.acknowledged_by or action.by)
        if right is None:
            return self._reporter.acted(replace(event, state="cleared"), action, message)
        ranked, onset_s = describe.certain(self._grid, right.first, event.candidates), event.event_time.timestamp()
        sentence = f"Line {ranked[0].label} is open, as {action.by} says."
        if event.type == "line_outage" and event.state != "cleared":
            event = replace(event, state="updated", candidates=ranked, message=sentence)
            report = self._reporter.acted(event, action, message)
        else:
            report = self._reporter.acted(replace(event, state="cleared"), action, message)
            event = self._reporter.raised(
                "line_outage", onset_s, kind="reported", candidates=ranked, message=sentence, acknowledged_by=action.by
            )
        alarms.keep(Alarm(event, Outage(right, onset_s, 0j)))
        return report
