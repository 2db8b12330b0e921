"""Data-quality events about sources and the monitor itself, which the detector cannot see."""

from dataclasses import replace

from detector.events import Event, utc


class Notices:
    """One event for each kind and source: raised when it starts, updated if its PMUs change, and cleared."""

    def __init__(self) -> None:
        self.time_s = 0.0  # of the newest frame, or the host's time before there is one
        self.open: dict[tuple[str, str | None], Event] = {}
        self.outbox: list[Event] = []
        self._count = 0

    def report(self, kind: str, source: str | None, message: str, pmus: tuple[str, ...] = ()) -> None:
        now, known = utc(self.time_s), self.open.get((kind, source))
        if known is None:
            self._count += 1
            name = f"{kind}-{now:%Y%m%dT%H%M%S.%f}"[:-3] + f"-{self._count}"
            event = Event("data_quality", "raised", name, now, now, kind, message, pmus=pmus, source=source)
        elif pmus != known.pmus:
            event = replace(known, state="updated", frame_time=now, message=message, pmus=pmus)
        else:
            return
        self.open[kind, source] = event
        self.outbox.append(event)

    def clear(self, kind: str, source: str | None, message: str) -> None:
        if known := self.open.pop((kind, source), None):
            self.outbox.append(replace(known, state="cleared", frame_time=utc(self.time_s), message=message))

    def take(self) -> list[Event]:
        events, self.outbox = self.outbox, []
        return events
