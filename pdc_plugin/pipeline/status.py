"""What a running monitor says of itself."""

from dataclasses import asdict, dataclass, field
from typing import Any

from detector.events import Event, Status, iso_time, utc

STALE_S = 2.0  # with no frame detected on for this long, the monitor is not watching
_PUBLIC_KEYS = ("healthy", "reason", "frame_time", "silent_s", "frames", "skipped_frames", "load")
_PUBLIC_EVENT_KEYS = ("type", "state", "id", "kind", "event_time", "frame_time", "planned", "shelved")


@dataclass(frozen=True)
class SourceStatus:
    """One source's state, and its counts since the start."""

    name: str
    streaming: bool
    problem: str | None  # why it gives no data, or is set aside
    connections: int
    frames: int
    late_frames: int
    repeated_frames: int
    mistimed_frames: int
    skipped_bytes: int
    bad_crcs: int


@dataclass(frozen=True)
class MonitorStatus:
    """A monitor's health, open alarms and sources at one moment."""

    running: bool = False
    detector: Status = field(default_factory=lambda: Status(None, "warming_up", None, None, {}, ()))
    frames: int = 0  # given to the detector
    skipped_frames: int = 0  # for overload
    silent_s: float | None = None  # since the last frame; None before the first
    load: float = 0.0  # the share of real time that detection takes
    sources: tuple[SourceStatus, ...] = ()
    loss: dict[str, float] = field(default_factory=dict)  # each PMU's share of frames lost, over ten seconds
    problems: tuple[Event, ...] = ()  # the data-quality events that are open
    closed_since_model: tuple[str, ...] = ()  # the lines that the model has out, and that have closed since

    @property
    def unhealthy(self) -> str | None:
        """Why an outage now would be missed, or not be recorded.

        It is `stopped`, `no_data`, `overload`, the detector's reason, or `storage`.
        """
        if not self.running:
            return "stopped"
        if self.silent_s is None or self.silent_s > STALE_S:
            return "no_data"
        kinds = {event.kind for event in self.problems}
        return "overload" if "overload" in kinds else self.detector.blind or ("storage" if "storage" in kinds else None)

    def to_public_json(self) -> dict[str, Any]:
        """For a reader who has not signed in: how the monitor is and how much is open, but not where on the grid."""
        whole = self.to_json()
        public = {key: whole[key] for key in _PUBLIC_KEYS}
        public["sources"] = [each | {"problem": each["problem"] and "withheld"} for each in whole["sources"]]
        for name in ("alarms", "cleared_while_open", "shelves", "problems"):
            public[name] = [{key: event[key] for key in _PUBLIC_EVENT_KEYS} for event in whole[name]]
        return public

    def to_json(self) -> dict[str, Any]:
        detector = self.detector
        return {
            "healthy": self.unhealthy is None,
            "reason": self.unhealthy,
            "frame_time": None if detector.time_s is None else iso_time(utc(detector.time_s)),
            "silent_s": self.silent_s,
            "frames": self.frames,
            "skipped_frames": self.skipped_frames,
            "load": self.load,
            "sources": [asdict(source) for source in self.sources],
            "set_aside": detector.set_aside,
            "loss": self.loss,
            "alarms": [event.to_json() for event in detector.alarms],
            "cleared_while_open": [event.to_json() for event in detector.cleared_while_open],
            "shelves": [event.to_json() for event in detector.shelves],
            "problems": [event.to_json() for event in self.problems],
        }
