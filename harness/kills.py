"""`kill -9` at random moments while alarms flow to a webhook."""

import asyncio
import random
import sqlite3
import subprocess
import threading
import time
from contextlib import closing
from pathlib import Path

from harness.loopback import Receiver, free_port
from harness.program import PROGRAM
from harness.sites import source_table, write_site
from harness.waiting import wait_for
from pdc_plugin import demo
from pdc_plugin.device import Device, play
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.sinks.delivery import delivery_key

SPEED = 30  # times real time, so that every life of the monitor has several alarms


def switching_grid():
    grid = demo.new_england()
    simulator = Simulator(grid, demo.PMU_BUSES)
    stream, lines = PmuStream(simulator), [grid.find_branch(*ends) for ends in ((4, 14), (5, 6), (26, 27))]
    while True:
        for line in lines:
            simulator.schedule(Trip(simulator.now_s + 1, line))
            simulator.schedule(Close(simulator.now_s + 4, line))
            yield from stream.batches(7)


def survive(folder: Path, count: int, seed: int = 0) -> tuple[int, int, int]:
    """The alarm reports in the journal, those that never reached the webhook, and those that reached it twice."""
    rng, port, journal, stopping = random.Random(seed), free_port(), folder / "journal.sqlite", threading.Event()

    async def serve() -> None:
        batches = switching_grid()
        async with Device(next(batches).configuration, Endpoint("tcp", "127.0.0.1", port)) as device:
            playing = asyncio.create_task(play(device, batches, speed=SPEED))
            await asyncio.to_thread(stopping.wait)
            playing.cancel()

    def journalled() -> set[str]:
        return {delivery_key(entry.event) for entry in read_journal(journal, Selection(("line_outage",)))}

    threading.Thread(target=lambda: asyncio.run(serve()), daemon=True).start()
    with Receiver() as webhook:
        more = source_table(port, "pdc") + f'[journal]\npath = "{journal.name}"\n'
        more += f'[[sink]]\ntype = "webhook"\nurl = "{webhook.url}"\n'
        command = [*PROGRAM, "run", "--config", write_site(folder, demo.MODEL, demo.PMU_BUSES, more)]
        for _ in range(count):
            webhook.status = rng.choice([200, 200, 503])  # so that some lives end with a backlog
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as monitor:
                assert monitor.stdout.readline(), "the monitor did not start"
                wait_for(journalled)  # so that there is something to lose, however slow the machine
                time.sleep(rng.uniform(0, 1.5))
                monitor.kill()
            with closing(sqlite3.connect(journal)) as database:
                assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        stopping.set()
        webhook.status = 200
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as monitor:
            monitor.stdout.readline()
            wait_for(lambda: not list(read_journal(journal, Selection(undelivered=True))))
            monitor.terminate()
        keys = [body["key"] for body in webhook.accepted if body["type"] == "line_outage"]
        return len(journalled()), len(journalled() - set(keys)), len(keys) - len(set(keys))
