"""Takes batches from live sources, for the commands that need no detector."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence

from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.schemes import build_source
from pdc_plugin.sources.source import Source
from pdc_plugin.system.signals import handling_signals
from protocol import DataBatch

LOOK_EVERY_S = 0.05


def listen(
    sections: Sequence[SourceSection],
    receive: Callable[[Source, DataBatch], None],
    done: Callable[[Sequence[Source], float], bool],
) -> list[Source]:
    """Until `done`, which is given the sources and the seconds so far, or until Ctrl-C or SIGTERM."""

    def take(source: Source) -> None:
        for batch in source.take():
            receive(source, batch)

    async def main() -> None:
        began_s, tasks = time.monotonic(), [asyncio.create_task(source.run(take, lambda _: None)) for source in sources]
        try:
            while not stopping.is_set() and not done(sources, time.monotonic() - began_s):
                for task in (await asyncio.wait(tasks, timeout=LOOK_EVERY_S))[0]:
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    sources, stopping = [build_source(section) for section in sections], threading.Event()
    with handling_signals(stopping.set), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main())
    return sources
