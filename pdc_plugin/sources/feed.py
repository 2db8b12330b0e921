"""Frames that the host program already has, as a source."""

import asyncio
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import Empty, Full, Queue

from pdc_plugin.pypmu import FrameEncoder
from pdc_plugin.sources.source import Listener
from pdc_plugin.system.logs import get_logger
from protocol import Counters, DataBatch, Receiver

log = get_logger(__name__)

MAX_WAITING = 256  # items; the iterable is then left to wait


class Feed:
    """A `Source` that reads an iterable of bytes, `DataBatch`es or pypmu frames on a thread, since it may block."""

    real_time = False

    def __init__(self, name: str, items: Iterable[object], allow_unsynchronised: bool = False) -> None:
        self.name, self.allow_unsynchronised = name, allow_unsynchronised
        self.problem: str | None = None
        self.streaming = False
        self.connections = 0
        self._items, self._receiver = items, Receiver(trust_last=True)
        self._queue = Queue[DataBatch](MAX_WAITING)
        self._stopping, self._exhausted = threading.Event(), threading.Event()
        self._all_taken = asyncio.Event()

    @property
    def counters(self) -> Counters:
        return self._receiver.counters

    async def run(self, on_data: Listener, on_change: Listener) -> None:
        loop, self._all_taken = asyncio.get_running_loop(), asyncio.Event()  # each run has a loop of its own

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(on_data, self)

        self._stopping.clear()
        self._exhausted.clear()
        self.connections += 1
        threading.Thread(target=self._read, args=(wake,), name=f"source {self.name}", daemon=True).start()
        try:
            await self._all_taken.wait()
        finally:
            self._stopping.set()
        if self.problem:
            on_change(self)

    def take(self) -> list[DataBatch]:
        batches = []
        try:
            for _ in range(MAX_WAITING):
                batches.append(self._queue.get_nowait())
        except Empty:
            pass
        if self._exhausted.is_set() and self._queue.empty():
            self._all_taken.set()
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
