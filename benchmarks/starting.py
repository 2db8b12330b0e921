"""The first start on a machine, and a new case in the middle of a live stream."""

import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cases import model_path
from benchmarks.large import IN_ONE_AREA, ROUNDS
from benchmarks.network import sending, stop_when_sent
from benchmarks.released import CHECKOUT, COMMIT, python_in, released
from benchmarks.table import Row
from detector.grid import load_grid
from harness.sites import source_table, write_site
from pdc_plugin import Monitor
from pdc_plugin.simulator import Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from protocol import DataBatch

CASES_AT_S = (5, 65, 125)
TRIPS_AT_S = (12, 45, 78, 135)  # some while a case is being prepared
LENGTH_S = 160


def rows(folder: Path) -> Iterator[Row]:
    rounds = [[_cold_demo_s(tree, folder) for tree in (released(folder), CHECKOUT)] for _ in range(ROUNDS)]
    first_s, own_s = map(min, zip(*rounds, strict=True))
    measured = f"{own_s / first_s:.2f} of it ({own_s:.1f} s against {first_s:.1f} s)"
    yield Row(
        "`demo` with an empty cache, to its alarm", f"two thirds of {COMMIT}'s", measured, own_s / first_s <= 2 / 3
    )
    yield new_cases(folder / "cases")


def _cold_demo_s(tree: Path, folder: Path) -> float:
    """Python's own bytecode is kept, as after an installation."""
    caches = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder), "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    began = time.perf_counter()
    with python_in(tree, "-m", "pdc_plugin", "demo", "--json", PYTHONDONTWRITEBYTECODE="", **caches) as demo:
        alarms_s = [time.perf_counter() - began for line in demo.stdout if '"type": "line_outage"' in line]
    return alarms_s[0]


def new_cases(folder: Path) -> Row:
    source = model_path(IN_ONE_AREA[-1].case)
    grid = load_grid(source)
    buses, lines = IN_ONE_AREA[-1].placed(grid)
    trips = [Trip(*each) for each in zip(TRIPS_AT_S, lines, strict=True)]
    batch = DataBatch.concatenate(list(PmuStream(Simulator(grid, buses, trips)).batches(LENGTH_S)))
    (cases := folder / "ems").mkdir(parents=True)
    shutil.copy(source, cases / "0.m")
    with sending([batch]) as ((port,), sent_s):
        site = write_site(folder, cases, buses, source_table(port, "pdc"))
        monitor, heard, behind_s, taken = Monitor.from_file(site), [], [0.0], set()
        monitor.on_event(heard.append)

        def export_and_watch() -> None:
            due = list(CASES_AT_S)
            while not sent_s[-1]:
                time.sleep(0.1)
                sent, status = int((sent_s > 0).sum()), monitor.status()
                behind_s.append((sent - status.frames) / batch.configuration.rate_hz)
                taken.add(monitor._models.newest.case)
                if due and sent_s[0] and time.monotonic() - sent_s[0] > due[0]:
                    shutil.copy(source, folder / "next").replace(cases / f"{due.pop(0)}.m")

        threading.Thread(target=export_and_watch, daemon=True).start()
        stop_when_sent(sent_s, monitor.stop)
        monitor.run(2 * LENGTH_S)
    raised = [each for each in heard if each.state == "raised"]
    dropped, warmed = len(batch) - monitor.status().frames, sum(each.kind == "warming_up" for each in raised)
    alarms = sum(each.type == "line_outage" for each in raised)
    measured = (
        f"{len(taken) - 1} of {len(CASES_AT_S)} taken; {dropped} frames dropped; {warmed - 1} new warm-ups; at most "
        f"{max(behind_s):.1f} s behind; {alarms} alarms for {len(trips)} trips"
    )
    met = not dropped and warmed == 1 and len(taken) > len(CASES_AT_S)
    return Row("A new case of 70,000 buses every minute, live", "no frame dropped, no new warm-up", measured, met)
