"""A service's own task, whose failure must not stop detection."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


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
