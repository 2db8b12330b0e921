"""Whole commands, start-up included."""

import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.table import Row
from harness.program import PROGRAM, heavy_imports
from pdc_plugin import demo
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.system.parallel import cores

HOUR_S = 3600


def rows(folder: Path) -> Iterator[Row]:
    grid, recording = demo.new_england(), folder / "hour.c37"
    line = grid.find_branch(4, 14)
    PmuStream(Simulator(grid, demo.PMU_BUSES, [Trip(600, line), Close(1200, line)])).write(recording, HOUR_S)
    analyze = [*PROGRAM, "analyze", "--json", "--config", demo.SITE]
    speed = HOUR_S / _timed([*analyze, recording])[0]
    yield Row("`analyze`, an hour of 10 PMUs", "200 times real time", f"{speed:.0f} times", speed >= 200)
    files = [recording] * cores()
    (one_s, one), (all_s, every) = _timed([*analyze, "--jobs", "1", *files]), _timed([*analyze, *files])
    measured = (
        f"{one_s / all_s:.2f} times one core's speed on {cores()}; {'the same' if one == every else 'other'} output"
    )
    yield Row(
        "`analyze`, many files", "all cores, the same output", measured, one == every and one_s / all_s > 0.7 * cores()
    )
    heavy = heavy_imports(["--help"]) | heavy_imports(["decode", str(recording), "-o", str(folder / "copy.c37")])
    measured = (
        f"{', '.join(sorted(heavy)) or 'neither'} imported; `--help` takes {_timed([*PROGRAM, '--help'])[0]:.2f} s"
    )
    yield Row("`--help` and `decode`", "no scipy or numba", measured, not heavy)


def _timed(command: list) -> tuple[float, bytes]:
    began = time.perf_counter()
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - began, output
