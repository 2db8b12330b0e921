"""Cuts the curves around each grid event out of the passing frames."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from detector.arrays import Complexes
from detector.events import Event, Status
from pdc_plugin.faults import began_s
from pdc_plugin.mapping.entries import Mapping
from pdc_plugin.plotting import phases
from pdc_plugin.plotting.traces import Curves, Traces, curves

BEFORE_S, AFTER_S = 2.0, 3.0  # around the onset
LATEST_DECISION_S = 3.0  # an event that is decided later than this after its curves end has less before its onset
FOLLOWED = 20  # the newest events with phases, to which a late reclosure's are added


class Recorder:
    """Its `add_` methods are a pipeline's hooks. Another thread may ask for `waiting` and `so_far`.

    An event's curves go to `keep` once they are whole, and again after each later reclosure.
    """

    def __init__(self, mapping: Callable[[], Mapping], keep: Callable[[Event, Curves], None]) -> None:
        self.waiting: dict[str, Event] = {}  # the latest report of each event whose curves are not yet whole
        self._mapping, self._keep = mapping, keep
        self._traces = Traces(BEFORE_S + AFTER_S + LATEST_DECISION_S)
        self._phase_traces = phases.PhaseTraces(BEFORE_S + AFTER_S + LATEST_DECISION_S)
        self._followed: dict[str, tuple[Curves, float]] = {}  # with how long after the onset they were cut

    def add_events(self, events: Iterable[Event]) -> None:
        for event in events:
            is_new = event.type != "data_quality" and event.state == "raised"
            if is_new or event.id in self.waiting or self._lacks_a_shot(event):
                self.waiting[event.id] = event

    def add_frame(
        self, time_s: float, volts: Complexes, status: Status, currents: Complexes | None, unbalance: Complexes | None
    ) -> None:
        self._traces.add_frame(time_s, volts, status)
        if unbalance is not None:
            self._phase_traces.rotation = status.rotation
            self._phase_traces.add_frame(time_s, volts, currents, unbalance)
        for event in list(self.waiting.values()):
            if abs(time_s - event.event_time.timestamp()) >= self._due_s(event):
                self._cut(event)

    def finish(self) -> None:
        while self.waiting:
            self._cut(next(iter(self.waiting.values())))

    def so_far(self, event: Event) -> Curves | None:
        """None unless the frames show the onset, as they do not for a line that opened in a gap."""
        onset_s, sensors = event.event_time.timestamp(), [entry.sensor for entry in self._mapping().entries]
        earlier, _ = self._followed.get(event.id, (None, 0.0))
        if earlier and earlier.phases:
            until_s = onset_s + _after_last_shot_s(event)
            from_s = until_s - phases.AFTER_S - phases.BEFORE_S
            return replace(earlier, phases=self._phase_traces.continued(earlier.phases, sensors, from_s, until_s))
        names = [entry.sensor.name for entry in self._mapping().voltages]
        frames = [each for each in self._traces.frames() if -BEFORE_S <= each[0] - onset_s <= AFTER_S]
        if not frames or not frames[0][0] < onset_s < frames[-1][0] or len(frames[0][1]) != len(names):
            return None
        drawn = curves(frames, names, event.pmus)
        if event.type == "line_outage" or event.fault:
            return replace(drawn, phases=self._phase_traces.around(sensors, began_s(event), onset_s + AFTER_S))
        return drawn

    def _lacks_a_shot(self, event: Event) -> bool:
        return event.id in self._followed and _after_last_shot_s(event) > self._followed[event.id][1]

    def _due_s(self, event: Event) -> float:
        return _after_last_shot_s(event) if event.id in self._followed else AFTER_S

    def _cut(self, event: Event) -> None:
        if drawn := self.so_far(event):
            self._keep(event, drawn)
        if drawn and drawn.phases:
            self._followed[event.id] = drawn, self._due_s(event)
            if len(self._followed) > FOLLOWED:
                del self._followed[next(iter(self._followed))]
        if not self._lacks_a_shot(event):
            del self.waiting[event.id]


def _after_last_shot_s(event: Event) -> float:
    """From the onset to the end of what is drawn of its last reclosure."""
    if not (event.fault and event.fault.shots):
        return 0.0
    return event.fault.shots[-1].after_s - event.fault.duration_s + phases.AFTER_S
