"""PMUs and lines that an operator has set aside for a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from detector import sentences
from detector.alarms import breakers, describe
from detector.alarms.outages import Alarms
from detector.alarms.tracker import IN_FIELD
from detector.events import Action, Event, utc
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.measurements.health import Health
from detector.reporter import Reporter


@dataclass(frozen=True)
class Shelf:
    event: Event  # its action says until when
    element: Element | None = None  # None for PMUs, which the event names


class Shelves:
    """A shelved PMU is not used. A shelved line is followed as ever, and its alarms are marked."""

    def __init__(
        self, equipment: Equipment, names: Sequence[str], alarms: Alarms, health: Health, reporter: Reporter
    ) -> None:
        self.open: dict[str, Shelf] = {}
        self._equipment = equipment
        self._names = names
        self._alarms = alarms
        self._health = health
        self._reporter = reporter
        self._pmus: set[str] = set()

    def restore(self, shelves: Sequence[Shelf]) -> None:
        self.open = {shelf.event.id: shelf for shelf in shelves}
        self._take_effect()

    def add(self, action: Action, pmus: tuple[str, ...] = (), element: Element | None = None) -> None:
        """Shelving the same thing again only changes the time."""
        candidates = () if element is None else (describe.candidate(self._equipment, element, 1.0),)
        now = utc(self._reporter.time_s)
        name = f"shelf-{action.time:%Y%m%dT%H%M%S.%f}"
        event = Event("data_quality", "raised", name, now, now, "shelved", candidates=candidates, pmus=pmus)
        for shelf in self.open.values():
            if (shelf.element, shelf.event.pmus) == (element, pmus):
                event = replace(shelf.event, state="updated", frame_time=now)
        event = replace(event, action=action, message=sentences.action_sentence(action, event))
        self._reporter.outbox.append(event)
        self.open[event.id] = Shelf(event, element)
        self._take_effect()
        self._tell_again(element, "is shelved")

    def end(self, shelf_id: str, action: Action | None = None) -> None:
        """Without an action, its time is up."""
        shelf = self.open.pop(shelf_id)
        expired = f"The shelving of {sentences.subject(shelf.event)} has run out."
        message = sentences.action_sentence(action, shelf.event) if action else expired
        self._reporter.cleared(shelf.event, action=action, message=message)
        self._take_effect()
        self._tell_again(shelf.element, "is no longer shelved")

    def marked(self, event: Event) -> Event:
        if not self.open:
            return event
        if event.type == "line_outage" or event.kind in (*IN_FIELD, breakers.KIND):
            labels = {each.label for shelf in self.open.values() for each in shelf.event.candidates}
            shelved = event.candidates[0].label in labels
        else:
            about_pmus = event.type == "data_quality" and event.kind != "shelved" and bool(event.pmus)
            shelved = about_pmus and self._pmus.issuperset(event.pmus)
        return event if shelved == event.shelved else replace(event, shelved=shelved)

    def _take_effect(self) -> None:
        self._pmus = {name for shelf in self.open.values() for name in shelf.event.pmus}
        self._health.set_shelved(np.array([name in self._pmus for name in self._names]))

    def _tell_again(self, element: Element | None, words: str) -> None:
        if element is not None and (alarm := self._alarms.on_same(element)):
            self._reporter.updated(alarm.event, message=f"{alarm.event.candidates[0].title} is open, and {words}.")
