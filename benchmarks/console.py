"""What a full journal costs the page and detection: `python -m benchmarks.console`.

A monitor detects on a recording as fast as it can, while another process opens the page's first view ten times a
second. A journal of 100,000 events takes turns with one of 1,000.
"""

import json
import sqlite3
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from harness.journals import filled_journal
from harness.loopback import free_port
from harness.sites import write_site
from harness.waiting import wait_for
from pdc_plugin import Monitor, demo
from pdc_plugin.journal.store import Journal
from pdc_plugin.simulator import Simulator
from pdc_plugin.simulator.stream import PmuStream
from protocol import DataBatch

SIZES = 1000, 100_000
SECONDS = 600
ROUNDS = 5


def visit(port: int) -> float:
    """The median time of the history's first page, until the monitor has gone."""
    direct, times = urllib.request.build_opener(urllib.request.ProxyHandler({})), []
    while True:
        try:
            direct.open(f"http://127.0.0.1:{port}/api/view").read()
            began = time.perf_counter()
            assert json.load(direct.open(f"http://127.0.0.1:{port}/api/v1/history?type=line_outage"))["entries"]
        except OSError:
            return float(np.median(times))
        times.append(time.perf_counter() - began)
        time.sleep(0.1)


def measure(folder: Path, batch: DataBatch, visitor: ProcessPoolExecutor) -> tuple[float, float]:
    port, go = free_port(), threading.Event()
    more = f'[journal]\npath = "journal"\nkeep_days = 36500\nmax_events = 200000\n[web]\nport = {port}\n'
    monitor = Monitor.from_file(write_site(folder, demo.MODEL, demo.PMU_BUSES, more))
    monitor.serve_page()
    monitor.add_source(batch[at : at + 10] for at in range(0, len(batch), 10) if go.wait())
    (thread := threading.Thread(target=monitor.run)).start()
    wait_for(lambda: monitor.status().running)
    page_s, began = visitor.submit(visit, port), time.perf_counter()
    go.set()
    thread.join()
    return time.perf_counter() - began, page_s.result()


def migration_s(path: Path) -> float:
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE history; DROP TABLE orders; PRAGMA user_version = 1")
    began = time.perf_counter()
    Journal(path).close()
    return time.perf_counter() - began


if __name__ == "__main__":
    frames = DataBatch.concatenate(list(PmuStream(Simulator(demo.new_england(), demo.PMU_BUSES, [])).batches(SECONDS)))
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, get_context("spawn")) as other:
        other.submit(free_port).result()
        paths = [filled_journal(Path(scratch, str(size), "journal"), size) for size in SIZES]
        small, full = np.median(
            [[measure(path.parent, frames, other) for path in paths] for _ in range(ROUNDS)], axis=0
        )
        print(f"detection: {full[0]:.2f} s against {small[0]:.2f} s, a ratio of {full[0] / small[0]:.2f}")
        print(
            f"first page: {1e3 * full[1]:.0f} ms against {1e3 * small[1]:.0f} ms, a ratio of {full[1] / small[1]:.2f}"
        )
        print(f"migrating {SIZES[1]:,} events from version 1: {migration_s(paths[1]):.0f} s")
