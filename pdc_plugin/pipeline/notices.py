"""Data-quality events about sources and the monitor itself, which the detector cannot see."""

from detector.events import Event, utc
from detector.reporter import Reporter


class Notices(Reporter):
    """One event for each kind and source: raised when it starts, updated if its PMUs change, and cleared.

    Before the first frame, `time_s` is the host's time.
    """

    def __init__(self) -> None:
        super().__init__()
        self.open: dict[tuple[str, str | None], Event] = {}
        self._serial = 0

    def report(
        self, kind: str, source: str | None, message: str, pmus: tuple[str, ...] = (), *, reword: bool = False
    ) -> None:
        """With `reword`, a change of the message alone is told too."""
        known = self.open.get((kind, source))
        if known is None:
            self.open[kind, source] = self._raise(kind, source, message, pmus)
        elif pmus != known.pmus or (reword and message != known.message):
            self.open[kind, source] = self.updated(known, message=message, pmus=pmus)

    def clear(self, kind: str, source: str | None, message: str) -> None:
        if known := self.open.pop((kind, source), None):
            self.cleared(known, message=message)

    def _raise(self, kind: str, source: str | None, message: str, pmus: tuple[str, ...]) -> Event:
        """Its id starts with its kind, so that it cannot be that of a detector's event in the same frame."""
        now, self._serial = utc(self.time_s), self._serial + 1
        name = f"{kind}-{now:%Y%m%dT%H%M%S.%f}"[:-3] + f"-{self._serial}"
        return self._send(Event("data_quality", "raised", name, now, now, kind, message, pmus=pmus, source=source))
