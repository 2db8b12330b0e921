"""How long frames wait in a running monitor while it fits what it has learned, and while it does not.

    python -m benchmarks.live_learning [EVENTS]

A line of a 500-bus grid opens or closes every 5 s. Those frames are given as fast as they are taken, and the quiet ones
after them in real time.
"""

import queue
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.cases import loaded_lines, model_path, random_pmus
from detector.grid import load_grid
from harness.sites import write_site
from harness.waiting import wait_for
from pdc_plugin import Monitor
from pdc_plugin.journal.learned import ALL_LESSONS
from pdc_plugin.service import learning
from pdc_plugin.simulator import Close, ModelErrors, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from protocol import DataBatch

CASE, PMUS, RATE_HZ = "case_ACTIVSg500", 100, 30
APART_S, IDLE_S, QUIET_S = 5, 10, 30


def _frames(events: int) -> tuple[list[int], DataBatch]:
    grid = load_grid(model_path(CASE))
    buses, lines = random_pmus(grid, PMUS), loaded_lines(grid, np.linspace(0.6, 0.95, events).tolist())
    steps = [(Trip, Close)[at % 2](APART_S * (at + 1), lines[at // 2]) for at in range(events)]
    stream = PmuStream(Simulator(grid, buses, steps, errors=ModelErrors(reactance=0.03, load=0.05, machine=0.2)))
    return buses, DataBatch.concatenate(list(stream.batches(APART_S * (events + 1) + QUIET_S)))


def _clocks_s() -> tuple[float, float]:
    """The second leaves out other programs, and the fit's own process."""
    return time.monotonic(), time.process_time()


def main(folder: Path, events: int) -> None:
    buses, batch = _frames(events)
    hurried = RATE_HZ * APART_S * (events + 1)
    learning.FIRST_REST_S, learning.SOONEST_S = 0, hurried / RATE_HZ + IDLE_S
    monitor = Monitor.from_file(write_site(folder, model_path(CASE), buses, '[journal]\npath = "j"\n'))
    batches, put_s, done_s = queue.Queue[DataBatch | None](), [], []
    monitor.add_source(iter(batches.get, None))
    (thread := threading.Thread(target=monitor.run)).start()
    wait_for(lambda: monitor._models.run).pipeline.frame_hooks.append(lambda *_: done_s.append(_clocks_s()))
    batches.put(batch[:hurried])
    wait_for(lambda: len(done_s) == hurried)
    time.sleep(APART_S)  # in which the lessons are made
    sent, began_s = defaultdict[str, list[int]](list), time.monotonic()
    for frame in range(len(batch) - hurried):
        time.sleep(max(began_s + frame / RATE_HZ - time.monotonic(), 0))
        put_s.append(_clocks_s())
        batches.put(batch[hurried + frame : hurried + frame + 1])
        is_fitted = (folder / "j.learned" / ALL_LESSONS).exists()
        sent["after the fit" if is_fitted else "before" if frame < IDLE_S * RATE_HZ else "during the fit"].append(frame)
    batches.put(None)
    thread.join()
    waits_ms = 1e3 * (np.array(done_s[hurried:]) - put_s)
    for when, frames in sent.items():
        for clock, own_ms in zip(("by the clock", "in the monitor's processor time"), waits_ms[frames].T, strict=True):
            median, rare, most = np.percentile(own_ms, [50, 99, 100])
            print(f"{when}, {len(frames)} frames, {clock}: median {median:.1f} ms, 99% {rare:.0f}, longest {most:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 20)
