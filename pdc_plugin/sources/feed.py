"""Frames that the host program already has, as a source."""

import threading
from collections.abc import Callable, Iterable
from queue import Empty, Full, Queue

from pdc_plugin.pypmu import FrameEncoder
from pdc_plugin.system.logs import get_logger
from protocol import Counters, DataBatch, Receiver

log = get_logger(__name__)

MAX_WAITING = 256  # items; the iterable is then left to wait


class Feed:
    """Reads an iterable of bytes, `DataBatch`es or pypmu frames on a thread of its own, since it may block."""

    def __init__(self, name: str, items: Iterable[object], allow_unsynchronised: bool = False) -> None:
        self.name, self.allow_unsynchronised = name, allow_unsynchronised
        self.problem: str | None = None
        self.streaming = False
        self.connections = 0
        self._items, self._receiver = items, Receiver(trust_last=True)
        self._queue = Queue[DataBatch](MAX_WAITING)
        self._stopping, self._exhausted = threading.Event(), threading.Event()

    @property
    def counters(self) -> Counters:
        return self._receiver.counters

    @property
    def finished(self) -> bool:
        return self._exhausted.is_set() and self._queue.empty()

    def start(self, wake: Callable[[], None]) -> None:
        self._stopping.clear()
        self._exhausted.clear()
        self.connections += 1
        threading.Thread(target=self._read, args=(wake,), name=f"source {self.name}", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def take(self) -> list[DataBatch]:
        batches = []
        try:
            for _ in range(MAX_WAITING):
                batches.append(self._queue.get_nowait())
        except Empty:
            pass
        return batches

    def _read(self, wake: Callable[[], None]) -> None:
        encoder = FrameEncoder()
        try:
            for item in self._items:
                if self._stopping.is_set():
                    return
                # pypmu turns STAT's synchronisation bit over in each frame that it decodes, so the bit says nothing.
                self.allow_unsynchronised |= hasattr(item, "convert2bytes")
                if not isinstance(item, DataBatch) and item is not None:
                    self._receiver.feed(bytes(item) if isinstance(item, bytes | bytearray) else encoder.encode(item))
                self._put([item] if isinstance(item, DataBatch) else self._receiver.take(), wake)
            self._put(self._receiver.finish(), wake)
        except BaseException as error:  # pypmu's errors do not derive from Exception
            self.problem = f"reading it failed: {error!r}"
            log.exception("A source failed", source=self.name)
        finally:
            self.streaming = False
            self._exhausted.set()
            wake()

    def _put(self, batches: list[DataBatch], wake: Callable[[], None]) -> None:
        for batch in batches:
            self.streaming = True
            while not self._stopping.is_set():
                try:
                    self._queue.put(batch, timeout=0.1)
                except Full:
                    continue
                wake()
                break
