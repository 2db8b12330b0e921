"""Memory, sockets and tasks over a long run."""

import asyncio
import subprocess
import threading
from pathlib import Path

import psutil

from harness.loopback import free_port
from harness.program import PROGRAM
from harness.sites import source_table, write_site
from pdc_plugin import Monitor, demo
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream

LOOP_S = 600  # with one outage
MORE = '[journal]\npath = "journal.sqlite"\nevidence_mb = 20\n[[sink]]\ntype = "jsonl"\npath = "events.jsonl"\n'


def watch(folder: Path, frames: int) -> list[dict[str, float]]:
    """A reading after each tenth of the frames. The device is restarted after each, so the link is made anew."""
    grid, port, readings = demo.new_england(), free_port(), []
    line, process = grid.find_branch(4, 14), psutil.Process()
    PmuStream(Simulator(grid, demo.PMU_BUSES, [Trip(20, line), Close(40, line)])).write(folder / "loop.c37", LOOP_S)
    monitor = Monitor.from_file(write_site(folder, demo.MODEL, demo.PMU_BUSES, source_table(port, "pdc") + MORE))
    running = threading.Thread(target=monitor.run)
    running.start()
    command = [*PROGRAM, "replay", folder / "loop.c37", "--port", str(port), "--loop", "--speed", "200"]
    for tenth in range(1, 11):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as device:
            while monitor.status().frames < frames * tenth / 10 and running.is_alive():
                running.join(0.05)
            counts = {"sockets": len(process.net_connections("all")), "threads": process.num_threads()}
            tasks = len(asyncio.all_tasks(monitor._run.engine._loop))
            readings.append(
                {"frames": monitor.status().frames, "MB": process.memory_info().rss / 2**20, **counts, "tasks": tasks}
            )
            device.terminate()
    monitor.stop()
    running.join()
    return readings
