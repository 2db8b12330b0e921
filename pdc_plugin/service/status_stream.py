"""The monitor as one more PMU, so that a PDC's historian and alarms see it with no adapter.

A PDC drops frames that are not current, may downsample, and alarms on the value of one signal. So the
frames carry the host's time, every flag is held for seconds and comes as a 0/1 analog too, no value is
ever NaN (which would flag the whole device), and no name is longer than the 12 characters it keeps.
"""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence

from detector.events import Event, Status
from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import Endpoint, parse_endpoint
from pdc_plugin.network.peers import Peers
from pdc_plugin.site.schema import StatusStreamSection
from protocol import AnalogChannel, Configuration, DataBatch, DigitalWord, Station

FLAGS = ("ALARM", "HEALTHY", "NEW_ALARM", "DISTURBANCE")
ANALOGS: tuple[str, ...] = (
    *FLAGS,
    "OPEN_ALARMS",
    "FROM_BUS",
    "TO_BUS",
    "CIRCUIT",
    "PROBABILITY",
    "STATISTIC",
    "UNACKED",
    "SHELVED",
)
ANALOGS += ("BRANCHES", "LOST_MW", "OPEN_PHASES")
MAX_STATISTIC = 1e6  # a historian needs a finite number


def status_endpoint(section: StatusStreamSection) -> Endpoint:
    """Raises `InputError` if the stream cannot be served there, or anybody could read it."""
    try:
        endpoint = parse_endpoint(section.url)
    except ValueError as error:
        raise InputError(f"[status_stream] url {error}") from None
    if endpoint.scheme == "tls" or not endpoint.host:
        raise InputError("[status_stream] url should be tcp:// or udp://, with the local address to serve on")
    Peers(section.allow).require_list(endpoint.host, "the status stream", "[status_stream] allow")
    return endpoint


class StatusStream:
    def __init__(self, section: StatusStreamSection) -> None:
        station = Station(
            section.station,
            section.idcode,
            analogs=tuple(map(AnalogChannel, ANALOGS)),
            digitals=(DigitalWord(FLAGS, normal=1 << FLAGS.index("HEALTHY"), valid=(1 << len(FLAGS)) - 1),),
            nominal_hz=section.nominal_hz,
        )
        self.configuration = Configuration(section.idcode, section.rate_hz, (station,))
        self._hold_s = section.hold_s
        self._lock = threading.Lock()
        self._newest: Event | None = None
        self._until_s = dict.fromkeys(("line_outage", "disturbance", "unhealthy"), -math.inf)
        self._peak = 0.0
        self._peaks = deque[float](maxlen=math.ceil(section.hold_s * section.rate_hz))

    def add_event(self, event: Event) -> None:
        if event.action and event.action.name in ("acknowledge", "clear", "wrong"):
            with self._lock:  # somebody has seen it, so it need not be held for them
                if self._newest and self._newest.id == event.id:
                    self._until_s["line_outage"] = -math.inf
        elif event.state == "raised" and event.type != "data_quality" and not (event.planned or event.shelved):
            with self._lock:
                self._until_s[event.type] = time.monotonic() + self._hold_s
                if event.type == "line_outage":
                    self._newest = event

    def add_frame(self, _time_s: float, _volts: object, status: Status, *_more: object) -> None:
        """A step's statistic lasts one frame, and would fall between this stream's slower ones."""
        for statistic in (status.chart, status.step):
            if statistic and statistic.threshold > 0:
                self._peak = max(self._peak, min(statistic.value / statistic.threshold, MAX_STATISTIC))

    def frame(self, time_s: float, alarms: Sequence[Event], healthy: bool, shelves: int = 0) -> DataBatch:
        now_s = time.monotonic()
        peak, self._peak = self._peak, 0.0
        self._peaks.append(peak)
        with self._lock:
            if not healthy:
                self._until_s["unhealthy"] = now_s + self._hold_s
            held = {key: now_s < until_s for key, until_s in self._until_s.items()}
            newest = self._newest if held["line_outage"] else None
        unplanned = {alarm.id: alarm for alarm in alarms if not (alarm.planned or alarm.shelved)}
        if newest:
            shown: Event | None = unplanned.get(newest.id, newest)
        else:
            shown = max(unplanned.values(), key=lambda alarm: alarm.event_time, default=None)
        flags = [shown is not None, not held["unhealthy"], held["line_outage"], held["disturbance"]]
        unseen = sum(alarm.acknowledged_by is None for alarm in unplanned.values())
        analogs = [*flags, len(unplanned), *_branch(shown), max(self._peaks), unseen, shelves, *_extent(shown)]
        word = sum(flag << bit for bit, flag in enumerate(flags))
        return DataBatch.from_arrays(self.configuration, time_s, analogs=analogs, digitals=word)

    async def frames(self, look: Callable[[], tuple[Sequence[Event], bool, int]]) -> AsyncIterator[DataBatch]:
        """For ever, on the reporting grid of the host's clock. `look` gives the rest of what `frame` takes."""
        rate_hz = self.configuration.rate_hz
        sent = None
        while True:
            await asyncio.sleep(-time.time() % (1 / rate_hz))
            if (index := math.floor(time.time() * rate_hz + 0.25)) != sent:  # a timer may fire a little early
                sent = index
                yield self.frame(index / rate_hz, *look())


def _extent(alarm: Event | None) -> tuple[float, float, float]:
    if alarm is None or not alarm.candidates:
        return 0, 0, 0
    poles = sum(1 << "ABC".index(letter) for letter in alarm.open_phases or "")
    return len(alarm.candidates[0].branches), alarm.candidates[0].lost_mw or 0, poles


def _branch(alarm: Event | None) -> tuple[float, float, float, float]:
    if alarm is None or not alarm.candidates:
        return 0, 0, 0, 0
    best = alarm.candidates[0]
    return best.from_bus, best.to_bus, int(best.circuit) if best.circuit.isdecimal() else 0, best.probability
