"""Memory, sockets, files and threads of the `run` command over a long run."""

import json
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import urlopen

import psutil

from harness.loopback import free_port
from harness.program import PROGRAM
from harness.sites import source_table, write_site
from pdc_plugin import demo
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream

LOOP_S = 600  # with one outage
LOOKS = 6  # the least counts, since one look may catch a request, a commit or an attempt to connect
MORE = '[journal]\npath = "journal.sqlite"\nevidence_mb = 20\n[[sink]]\ntype = "jsonl"\npath = "events.jsonl"\n'


def frames_so_far(health_port: int) -> int:
    with suppress(URLError):  # it has yet to start
        try:
            answer = urlopen(f"http://127.0.0.1:{health_port}/health")
        except HTTPError as unhealthy:
            answer = unhealthy
        with answer:
            return json.load(answer)["frames"]
    return 0


def _held(monitor: psutil.Process) -> dict[str, int]:
    time.sleep(0.05)
    files, sockets = len(monitor.open_files()), len(monitor.net_connections("all"))
    return {"sockets": sockets, "files": files, "descriptors": monitor.num_fds(), "threads": monitor.num_threads()}


def watch(folder: Path, frames: int) -> list[dict[str, float]]:
    """A reading after each tenth of the frames. The device is restarted after each, so the link is made anew."""
    grid, port, health_port, readings = demo.new_england(), free_port(), free_port(), []
    line, more = grid.find_branch(4, 14), source_table(port, "pdc") + MORE + f"[health]\nport = {health_port}\n"
    PmuStream(Simulator(grid, demo.PMU_BUSES, [Trip(20, line), Close(40, line)])).write(folder / "loop.c37", LOOP_S)
    running = [*PROGRAM, "run", "--config", write_site(folder, demo.MODEL, demo.PMU_BUSES, more)]
    playing = [*PROGRAM, "replay", folder / "loop.c37", "--port", str(port), "--loop", "--speed", "200"]
    with psutil.Popen(running, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as monitor:
        try:
            for tenth in range(1, 11):
                with subprocess.Popen(playing, stdout=subprocess.DEVNULL) as device:
                    while (count := frames_so_far(health_port)) < frames * tenth / 10 and monitor.poll() is None:
                        time.sleep(0.1)
                    device.terminate()
                looks = [_held(monitor) for _ in range(LOOKS)]
                counts = {key: min(each[key] for each in looks) for key in looks[0]}
                readings.append({"frames": count, "MB": monitor.memory_info().rss / 2**20, **counts})
        finally:
            monitor.terminate()
    return readings
