"""A service's own task, whose failure must not stop detection."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

LOOK_EVERY_S = 0.5  # a watched file is read once it has not changed from one look to the next
AFTER_FAILURE_S = 10.0


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    async def guarded() -> None:
        try:
            await work
        except Exception:
            log.exception("A service failed; detection goes on")

    task = asyncio.create_task(guarded())
    await asyncio.sleep(0)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def watching(look: Callable[[], None], _run: object) -> AsyncIterator[None]:
    """Calls `look` twice a second, on a thread that a hung share cannot make the monitor wait for."""
    stopping = threading.Event()

    def keep_looking() -> None:
        while not stopping.wait(LOOK_EVERY_S):
            try:
                look()
            except Exception:
                log.exception("A watched file could not be followed; detection goes on")
                stopping.wait(AFTER_FAILURE_S)

    threading.Thread(target=keep_looking, name="watch", daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
