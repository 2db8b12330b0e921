"""`python -m benchmarks.backtest speed|cuts|screen`: how fast it is, and whether it finds what an unbroken run does."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cases import model_path
from detector.grid import load_grid
from harness import archives
from harness.clusters import cluster
from harness.program import PROGRAM
from harness.sites import write_site
from harness.waiting import wait_for
from pdc_plugin import demo
from pdc_plugin.simulator import Close, DataFault, Simulator, Trip, draw_day, fleet
from pdc_plugin.study.trials import USUAL_ERRORS, meshed_lines

FILE_S = 600


def start(*arguments: object) -> subprocess.Popen:
    command = [*PROGRAM, *map(str, arguments), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def finish(process: subprocess.Popen) -> tuple[list[dict], float, float]:
    """What it printed, its processor seconds, and its peak memory in MB."""
    with process.stdout:
        printed = list(map(json.loads, process.stdout))
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0
    return printed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def speed(folder: Path, seed: int, files: int = 12, few: int = 2) -> None:
    """Rates are of the files beyond the first few, so that starting up is left out, as it is of a year."""
    grid, rng = load_grid(path := model_path("case_ACTIVSg2000")), np.random.default_rng(seed)
    buses = sorted(rng.choice(grid.buses.number[grid.buses.base_kv >= 230], 36, replace=False).tolist())
    currents = fleet.draw_currents(grid, buses, rng)
    metered = {grid.find_branch(each.bus, each.to_bus, each.circuit) for each in currents} & set(meshed_lines(grid))
    lines = rng.choice(sorted(metered), files // 2, replace=False).tolist()
    events = [(Close if at % 2 else Trip)(FILE_S * at + rng.uniform(30, 570), lines[at // 2]) for at in range(files)]
    site = write_site(folder, path, buses)
    simulator = Simulator(grid, buses, events, currents=currents, errors=USUAL_ERRORS, seed=seed)
    paths = archives.write_archive(folder / "data", simulator, files, FILE_S)
    print(f"36 PMUs and {len(currents)} currents on 2,000 buses; a line opens or closes every ten minutes")

    def backtest(name: str, some: list[Path], *more: str) -> tuple[list[dict], float, float]:
        return finish(start("backtest", "-c", site, *some, "--jobs", 1, "-o", folder / name, *more))

    short, whole = backtest("short", paths[:few], "--no-pages"), backtest("whole", paths, "--no-pages")
    rate = (files - few) * FILE_S / (whole[1] - short[1])
    starting_s = short[1] - few * FILE_S / rate
    print(f"backtest: {rate:.0f} times real time after {starting_s:.0f} s of starting; {whole[0][-1]['alarms']} alarms")
    print(f"memory: {whole[2]:.0f} MB for {files} files, and {short[2]:.0f} MB for {few}")
    print(f"pages: {(backtest('whole', paths)[1] - starting_s) / whole[0][-1]['alarms']:.1f} s for each alarm")
    plain = FILE_S / (finish(start("analyze", "-c", site, paths[0]))[1] - starting_s)
    print(f"analyze: {plain:.0f} times real time, a ratio of {rate / plain:.0f}")


def cuts(folder: Path, seed: int, files: int = 36) -> None:
    grid, site = demo.new_england(), write_site(folder, demo.MODEL, demo.PMU_BUSES)
    outages = archives.draw_outages(grid, meshed_lines(grid), 50, files * FILE_S, FILE_S, seed)
    simulator = Simulator(grid, demo.PMU_BUSES, archives.switchings(outages), errors=USUAL_ERRORS, seed=seed)
    paths = archives.write_archive(folder / "data", simulator, files, FILE_S)
    unbroken = finish(start("analyze", "-c", site, archives.joined(paths, folder / "whole.c37")))[0]
    common = "backtest", "-c", site, folder / "data", "--span", 10, "--no-pages"
    common += "--log", archives.write_log(folder / "log.csv", grid, outages)
    runs = {f"--jobs {jobs}": finish(start(*common, "--jobs", jobs, "-o", folder / str(jobs)))[0] for jobs in (1, 2)}
    with cluster(2) as (address, workers):
        process = start(*common, "--scheduler", address, "-o", folder / "dask")
        wait_for(lambda: len(list(folder.glob("dask/.progress/span-*"))) > 5)
        time.sleep(0.2)
        workers[0].kill()
        runs["Dask, with a worker killed"] = finish(process)[0]
    for name, printed in runs.items():
        counts = {key: printed[-1][key] for key in ("logged", "named", "misnamed", "missed", "unlogged")}
        print(f"{name}: {counts}; {compared(unbroken, printed)}")


def screen(folder: Path, seed: int, days: int = 4, count: int = 16) -> None:
    """Random lines of 500 buses on ordinary days. Many are at the edge of what the PMUs can see.

    On every other day each PMU loses one frame in a hundred.
    """
    grid, printed = load_grid(path := model_path("case_ACTIVSg500")), ([], [])
    for day in (draw_day(grid, seed + at) for at in range(days)):
        rng, own = np.random.default_rng(day.seed), folder / str(day.seed)
        lines = rng.choice(meshed_lines(day.truth), count, replace=False).tolist()
        outages = [
            archives.Outage(line, at_s := 100 * at + rng.uniform(15, 25), at_s + 50) for at, line in enumerate(lines)
        ]
        site = write_site(own, path, day.buses, '[detector]\nmethod = "step"\n')
        loss = [DataFault(0.0, "loss", bus, size=0.01) for bus in day.buses] * (day.seed % 2)
        archives.write_archive(own / "data", day.simulator([*archives.switchings(outages), *loss]), 4, 25 * count)
        common = "backtest", "-c", site, own / "data", "--jobs", 1, "--no-pages"
        common += "--log", archives.write_log(own / "log.csv", grid, outages), "--tolerance", 0
        both = start(*common, "--every-frame", "-o", own / "all"), start(*common, "-o", own / "some")
        for each, process in zip(printed, both, strict=True):
            each += [values | {"id": f"{day.seed} {values.get('id')}"} for values in finish(process)[0]]
    for name, each in zip(("every frame", "screened"), printed, strict=True):
        keys = "logged", "named", "misnamed", "missed", "unlogged", "frames_detected_on"
        print(f"{name}:", {key: sum(values[key] for values in each if values["type"] == "summary") for key in keys})
    assert any(each["frames_detected_on"] < each["frames"] / 2 for each in printed[1] if each["type"] == "summary")
    print(compared(*printed))


def compared(expected: list[dict], found: list[dict]) -> str:
    one, other = archives.gists(expected), archives.gists(found)
    return f"{len(one & other)} alarms the same, {sorted(one - other)} lacking, {sorted(other - one)} more"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("speed", "cuts", "screen"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        {"speed": speed, "cuts": cuts, "screen": screen}[options.what](Path(scratch), options.seed)
