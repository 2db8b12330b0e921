"""The frames around each alarm, and what the detector knew before them, from which `analyze` reproduces it."""

import hashlib
import json
import math
import re
import shutil
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

from detector.events import Event
from detector.learning.learned import NOTHING_LEARNED, Learned
from pdc_plugin.recordings import RecordingWriter
from pdc_plugin.site.learned import learned_text, read_learned
from pdc_plugin.system.logs import get_logger
from pdc_plugin.system.parallel import giving_way
from protocol import DataBatch, ProtocolError

log = get_logger(__name__)

STATE_FILE = "state.json"
LEARNED_FILE = "learned.json"  # there is none if nothing had been learned
SNAPSHOT_EVERY_S = 5.0
SNAPSHOTS = 4  # the oldest is 15 to 20 s old: a restored detector's lead-in of 10 s, and time for the decision
AFTER_S = 5.0  # of frames after the alarm
MAX_AHEAD_S = 60.0  # frames further ahead of the detector than this come from a wrong clock
MAX_HISTORY_BYTES = 256_000_000  # 20 s of 3,000 PMUs with four phasors each take half of this
MAX_QUEUED = 32  # folders that wait for the disk; each holds on to its frames
RESERVE_BYTES = 50_000_000  # of the disk, left for the journal itself
_BATCH_OVERHEAD_BYTES = 1_700  # the Python objects of one batch


def evidence_root(journal: Path) -> Path:
    return journal.with_name(f"{journal.name}.evidence")


def evidence_folder(journal: Path, event_id: str) -> Path:
    return evidence_root(journal) / _file_name(event_id)


def evidence_learned(folder: Path) -> Learned:
    """The state with which its alarm was decided."""
    return read_learned(folder / LEARNED_FILE) if (folder / LEARNED_FILE).exists() else NOTHING_LEARNED


@dataclass
class _Case:
    folder: Path
    state: Mapping[str, Any]
    learned: Learned
    from_s: float
    until_s: float
    batches: defaultdict[str, list[DataBatch]]


class Evidence:
    """Its three `add_` methods are the monitor's hooks, all on one thread. The disk is left to another."""

    def __init__(
        self, journal: Path, snapshot: Callable[[], Mapping[str, Any]], learned: Callable[[], Learned]
    ) -> None:
        self.failure: str | None = None
        self._journal, self._snapshot, self._learned = journal, snapshot, learned
        self._learned_text = lru_cache(1)(learned_text)
        self._states = deque([(-math.inf, snapshot())], maxlen=SNAPSHOTS)
        self._history = defaultdict[str, deque[DataBatch]](deque)
        self._history_bytes = 0
        self._cases: list[_Case] = []
        self._writer = ThreadPoolExecutor(1, "evidence")
        self._queued: list[Future[None]] = []

    def add_batch(self, source: str, batch: DataBatch) -> None:
        if not len(batch):
            return
        history = self._history[source]
        history.append(batch)
        self._history_bytes += _size(batch)
        while self._history_bytes > MAX_HISTORY_BYTES and history:
            self._history_bytes -= _size(history.popleft())
        for case in self._cases:
            if batch.time_s[0] <= case.until_s and batch.time_s[-1] > case.from_s:
                case.batches[source].append(batch)

    def add_frame(self, time_s: float, *_details: object) -> None:
        while self._cases and not self._cases[0].from_s < time_s < self._cases[0].until_s:
            self._queue(self._cases.pop(0))
        if time_s < self._states[-1][0]:
            self._states.clear()
        elif time_s < self._states[-1][0] + SNAPSHOT_EVERY_S:
            return
        self._states.append((time_s, self._snapshot()))
        from_s = self._states[0][0]
        for history in self._history.values():
            while history and (history[0].time_s[-1] <= from_s or history[0].time_s[0] > time_s + MAX_AHEAD_S):
                self._history_bytes -= _size(history.popleft())

    def add_events(self, events: Sequence[Event]) -> None:
        for event in events:
            if (event.type, event.state) == ("line_outage", "raised"):
                from_s, state = self._states[0]
                batches = defaultdict(list, {source: list(history) for source, history in self._history.items()})
                until_s = event.frame_time.timestamp() + AFTER_S
                folder = evidence_folder(self._journal, event.id)
                self._cases.append(_Case(folder, state, self._learned(), from_s, until_s, batches))
                self._queue(self._cases[-1])  # now too, in case the process does not live to see the later frames

    def _queue(self, case: _Case) -> None:
        self._queued = [future for future in self._queued if not future.done()]
        if len(self._queued) >= MAX_QUEUED:
            self._fail(case, "the disk cannot keep up")
            return
        batches = {source: list(batches) for source, batches in case.batches.items()}
        self._queued.append(self._writer.submit(self._write, case, batches))

    def _write(self, case: _Case, sources: dict[str, list[DataBatch]]) -> None:
        # Each file appears whole or not at all.
        partial = case.folder / "partial"
        try:
            if not has_room(self._journal):
                self._fail(case, "the disk is nearly full")
                return
            case.folder.mkdir(parents=True, exist_ok=True)
            for source, batches in sources.items():
                if kept := _between(batches, case.from_s, case.until_s):
                    with partial.open("wb") as file:
                        writer = RecordingWriter(file)
                        for batch in kept:
                            writer.write(batch)
                    partial.replace(case.folder / f"{_file_name(source)}.c37")
            self._write_learned(case, partial)
            partial.write_text(json.dumps(case.state), encoding="utf-8")
            partial.replace(case.folder / STATE_FILE)
            self.failure = None
        except (OSError, ProtocolError, ValueError) as error:
            self._fail(case, str(error))

    def _write_learned(self, case: _Case, partial: Path) -> None:
        if case.learned.is_empty:
            (case.folder / LEARNED_FILE).unlink(missing_ok=True)  # frames that are played again give the same id
            return
        with giving_way():
            partial.write_text(self._learned_text(case.learned), encoding="utf-8")
        partial.replace(case.folder / LEARNED_FILE)

    def _fail(self, case: _Case, reason: str) -> None:
        self.failure = reason
        log.error("An alarm's frames could not be kept", folder=str(case.folder), reason=reason)

    def close(self) -> None:
        while self._cases:
            self._queue(self._cases.pop(0))
        self._writer.shutdown()


def has_room(journal: Path) -> bool:
    return shutil.disk_usage(journal.parent).free > RESERVE_BYTES


def prune_evidence(journal: Path, oldest_s: float, max_bytes: float, open_ids: Collection[str]) -> None:
    """Remove folders oldest first, by age and then by total size. Those of open alarms go last, and only for size."""
    still_open = {evidence_folder(journal, event_id) for event_id in open_ids}
    folders = [folder for folder in evidence_root(journal).glob("*") if folder.is_dir()]
    sizes = {folder: sum(file.stat().st_size for file in folder.iterdir()) for folder in folders}
    total = sum(sizes.values())
    for is_open, changed_s, folder in sorted((path in still_open, path.stat().st_mtime, path) for path in folders):
        expired = changed_s < oldest_s and not is_open
        if expired or total > max_bytes:
            shutil.rmtree(folder)
            total -= sizes[folder]
            if not expired:
                log.warning("An alarm's frames were removed to stay within evidence_mb", folder=str(folder))


def _between(batches: Sequence[DataBatch], from_s: float, until_s: float) -> list[DataBatch]:
    runs = (DataBatch.concatenate(list(run)) for _, run in groupby(batches, lambda batch: id(batch.configuration)))
    return [kept for run in runs if len(kept := run[(run.time_s > from_s) & (run.time_s <= until_s)])]


def _size(batch: DataBatch) -> int:
    arrays = batch.phasors.nbytes + 2 * batch.frequency_hz.nbytes + batch.stat.nbytes + batch.analogs.nbytes
    return _BATCH_OVERHEAD_BYTES + arrays + batch.digitals.nbytes


def _file_name(text: str) -> str:
    """The text itself if every file system takes it, and otherwise something like it that is just as unique."""
    plain = re.sub(r"^\.|[^\w .-]", "_", text)[:100]
    return text if text and plain == text else f"{plain}-{hashlib.sha256(ascii(text).encode()).hexdigest()[:8]}"
