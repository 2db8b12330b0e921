"""Cuts the curves around each grid event out of the passing frames."""

from collections.abc import Callable, Iterable, Sequence

from detector.arrays import Complexes
from detector.events import Event, Status
from pdc_plugin.plotting.traces import Curves, Traces, curves

BEFORE_S, AFTER_S = 2.0, 3.0  # around the onset
LATEST_DECISION_S = 3.0  # an event that is decided later than this after its curves end has less before its onset


class Recorder:
    """Its `add_` methods are a pipeline's hooks. Another thread may ask for `waiting` and `so_far`."""

    def __init__(self, names: Callable[[], Sequence[str]], keep: Callable[[Event, Curves], None]) -> None:
        self.waiting: dict[str, Event] = {}  # the latest report of each event whose curves are not yet whole
        self._names, self._keep = names, keep
        self._traces = Traces(BEFORE_S + AFTER_S + LATEST_DECISION_S)

    def add_events(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.type != "data_quality" and (event.state == "raised" or event.id in self.waiting):
                self.waiting[event.id] = event

    def add_frame(self, time_s: float, volts: Complexes, status: Status) -> None:
        self._traces.add_frame(time_s, volts, status)
        for event in list(self.waiting.values()):
            if abs(time_s - event.event_time.timestamp()) >= AFTER_S:
                self._cut(event)

    def finish(self) -> None:
        for event in list(self.waiting.values()):
            self._cut(event)

    def so_far(self, event: Event) -> Curves | None:
        """None unless the frames show the onset, as they do not for a line that opened in a gap."""
        onset_s, names = event.event_time.timestamp(), self._names()
        frames = [each for each in self._traces.frames() if -BEFORE_S <= each[0] - onset_s <= AFTER_S]
        if not frames or not frames[0][0] < onset_s < frames[-1][0] or len(frames[0][1]) != len(names):
            return None
        return curves(frames, names, event.pmus)

    def _cut(self, event: Event) -> None:
        if drawn := self.so_far(event):
            self._keep(event, drawn)
        del self.waiting[event.id]
