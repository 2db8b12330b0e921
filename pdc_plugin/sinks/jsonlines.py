"""Events appended to a file."""

import os
import stat
from collections.abc import Collection
from pathlib import Path

from detector.events import Event, EventType
from pdc_plugin.sinks.delivery import Sink, payload


class JsonLines(Sink):
    """One JSON object a line. The file is opened for each event, so it can be rotated at any time."""

    def __init__(self, path: str | Path, *, types: Collection[EventType] | None = None, name: str = "jsonl") -> None:
        super().__init__(name, types)
        self._path = Path(path)

    def send(self, event: Event) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab") as file:
            regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            start = b"\n" if regular and self._ends_in_mid_line() else b""
            file.write(start + payload(event) + b"\n")
            file.flush()
            if regular:
                os.fsync(file.fileno())

    def _ends_in_mid_line(self) -> bool:
        """A full disk or a power cut may have left part of a line, which must not spoil the next."""
        with self._path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 1))
            return file.read(1) not in (b"", b"\n")
