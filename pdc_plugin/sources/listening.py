"""Takes batches from live sources, for the commands that need no detector."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence

from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.link import Link
from pdc_plugin.system.signals import handling_signals
from protocol import DataBatch

LOOK_EVERY_S = 0.05


def listen(
    sections: Sequence[SourceSection],
    receive: Callable[[Link, DataBatch], None],
    done: Callable[[Sequence[Link], float], bool],
) -> list[Link]:
    """Until `done`, which is given the links and the seconds so far, or until Ctrl-C or SIGTERM."""

    def take(link: Link) -> None:
        for batch in link.take():
            receive(link, batch)

    async def main() -> None:
        began_s, tasks = time.monotonic(), [asyncio.create_task(link.run()) for link in links]
        try:
            while not stopping.is_set() and not done(links, time.monotonic() - began_s):
                for task in (await asyncio.wait(tasks, timeout=LOOK_EVERY_S))[0]:
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    links, stopping = [Link(section, take, lambda _: None) for section in sections], threading.Event()
    with handling_signals(stopping.set), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main())
    return links
