"""A live stream in a few lines, with no site file and no model."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Generator
from contextlib import suppress
from typing import Any

from pdc_plugin.errors import InputError
from pdc_plugin.site.loading import source_from_url
from pdc_plugin.sources.schemes import build_source
from pdc_plugin.sources.source import Source
from protocol import DataBatch

MAX_WAITING = 10_000  # batches; a reader that falls further behind loses the oldest


class Stream:
    """A PMU's or a PDC's frames as `DataBatch`es, in a `for` or an `async for`. `keys` are those of a `[[source]]`.

    If the first attempt brings no data, `InputError` says why. After that it reconnects for ever.
    """

    def __init__(self, url: str, idcode: int = 1, **keys: Any) -> None:
        self._section = source_from_url(url, idcode, **keys)

    async def __aiter__(self) -> AsyncGenerator[DataBatch]:
        waiting, stirred, flowed = deque[DataBatch](maxlen=MAX_WAITING), asyncio.Event(), False

        def take(source: Source) -> None:
            waiting.extend(source.take())
            stirred.set()

        source = build_source(self._section)
        running = asyncio.create_task(source.run(take, lambda _: stirred.set()))
        running.add_done_callback(lambda _: stirred.set())
        try:
            while not running.done():
                await stirred.wait()
                stirred.clear()
                while waiting:
                    flowed = True
                    yield waiting.popleft()
                if source.problem and not flowed and (self._section.commands or not source.counters.frames):
                    raise InputError(f"{self._section.url}: {source.problem}")
            running.result()
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)

    def __iter__(self) -> Generator[DataBatch]:
        with suppress(RuntimeError):
            asyncio.get_running_loop()
            raise InputError("`for` would block this event loop: use `async for`")
        batches = aiter(self)

        async def following() -> DataBatch:
            return await anext(batches)

        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            try:
                while True:
                    yield runner.run(following())
            finally:
                runner.run(batches.aclose())
