"""The default method from bytes to events, on grids of 39 to 70,000 buses. Each is measured in a process of its own."""

import json
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row

# Each case, and its PMUs: about three buses in ten, or as the targets say.
CASES = {"case39": 10, "case300": 90, "case1354pegase": 400, "case2383wp": 1000, "case6470rte": 1940}
CASES |= {"case_ACTIVSg10k": 3000, "case13659pegase": 4100, "case_ACTIVSg25k": 7500, "case_ACTIVSg70k": 21000}
STATIONS_PER_STREAM, RATE_HZ, LENGTH_S, TRIPS_S = 1000, 30, 30, (8, 14, 20, 26)
PLOT = Path("docs/images/scaling.png")


def rows(folder: Path) -> Iterator[Row]:
    found = {name: _in_own_process(name, folder / name) for name in CASES}
    polish, texas = found["case2383wp"], found["case_ACTIVSg10k"]
    speed = 1 / (RATE_HZ * polish["mean_s"])
    measured = f"{speed:.1f} times; {polish['p99_s'] * 1e3:.1f} ms"
    met = speed >= 4 and polish["p99_s"] < 1 / RATE_HZ
    yield Row("Bytes to events, 2383 buses", "4 times real time; 99th percentile under 33 ms", measured, met)
    measured = f"{polish['slowest_s'] * 1e3:.0f} ms at most, with {polish['alarms']} alarms for {len(TRIPS_S)} trips"
    yield Row(
        "Deciding which line, 2383 buses", "under 100 ms", measured, polish["alarms"] > 0 and polish["slowest_s"] < 0.1
    )
    measured = f"{polish['start_s']:.1f} s; {polish['peak_mb']:.0f} MB"
    yield Row(
        "Start-up, 2383 buses", "under 10 s; under 500 MB", measured, polish["start_s"] < 10 and polish["peak_mb"] < 500
    )
    speed = 1 / (RATE_HZ * texas["mean_s"])
    measured = f"{speed:.1f} times; {texas['peak_mb']:.0f} MB"
    yield Row(
        "10,000 buses, 3,000 PMUs in 3 streams",
        "real time; under 2 GB",
        measured,
        speed >= 1 and texas["peak_mb"] < 2000,
    )
    for each in found.values():
        measured = (
            f"{each['mean_s'] * 1e3:.2f} ms a frame; {each['peak_mb']:.0f} MB; starts in {each['start_s']:.1f} s; "
            f"slowest frame {each['slowest_s'] * 1e3:.0f} ms; {each['alarms']} alarms"
        )
        yield Row(f"{each['buses']:,} buses, {each['pmus']:,} PMUs", "", measured, None)
    _plot(list(found.values()))


def _in_own_process(name: str, folder: Path) -> dict:
    for step in ("prepare", "measure"):
        done = subprocess.run([sys.executable, "-m", __name__, step, name, folder], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def prepare(name: str, folder: Path) -> None:
    """Four moderately loaded lines trip, one after another."""
    from benchmarks.cases import loaded_lines, model_path, random_pmus
    from detector.grid import load_grid
    from detector.rehearsal import rehearse
    from harness.sites import write_site
    from pdc_plugin.simulator import Simulator, Trip
    from pdc_plugin.simulator.stream import PmuStream
    from protocol import Configuration, DataBatch, announce

    grid = load_grid(model_path(name))
    buses, lines = random_pmus(grid, CASES[name]), loaded_lines(grid, [0.5 + at_s / 200 for at_s in TRIPS_S])
    trips = [Trip(at_s, line) for at_s, line in zip(TRIPS_S, lines, strict=True)]
    whole = DataBatch.concatenate(list(PmuStream(Simulator(grid, buses, trips)).batches(LENGTH_S)))
    streams = []
    for first in range(0, len(buses), STATIONS_PER_STREAM):
        part = slice(first, first + STATIONS_PER_STREAM)
        layout = Configuration(len(streams) + 1, RATE_HZ, whole.configuration.stations[part])
        batch = DataBatch.from_arrays(layout, whole.time_s, whole.phasors[:, part])
        streams.append([announce(layout), *(batch[at : at + 1].encode() for at in range(len(batch)))])
    write_site(folder, model_path(name), buses)
    (folder / "streams").write_bytes(pickle.dumps(streams))
    rehearse()


def measure(_name: str, folder: Path) -> None:
    began = time.perf_counter()
    from pdc_plugin.pipeline.pipeline import Pipeline
    from pdc_plugin.site import load_site
    from pdc_plugin.site.model import prepared_model
    from protocol import Client

    model, events = prepared_model(load_site(folder / "site.toml")), []
    pipeline, start_s = Pipeline(model, events.extend), time.perf_counter() - began
    streams = pickle.loads((folder / "streams").read_bytes())
    clients, times = [Client(at + 1) for at in range(len(streams))], []
    for at, frames in enumerate(zip(*streams, strict=True)):
        began = time.perf_counter()
        for client, frame in zip(clients, frames, strict=True):
            client.receive(frame)
            for batch in client.take():
                pipeline.add(str(client.idcode), batch, at / RATE_HZ)
        pipeline.advance(at / RATE_HZ)
        times.append(time.perf_counter() - began)
    assert pipeline.frames == len(times) - 1, "the first is the configuration, and all others must be detected on"
    figures = {
        "buses": len(model.grid.buses),
        "pmus": len(model.mapping.voltages),
        "start_s": start_s,
        "mean_s": np.mean(times[2:]),
        "p99_s": np.quantile(times[2:], 0.99),
        "slowest_s": max(times[2:]),
        "alarms": sum((event.type, event.state) == ("line_outage", "raised") for event in events),
        "peak_mb": int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024,
    }
    print(json.dumps(figures))


def _plot(found: list[dict]) -> None:
    from pdc_plugin.plotting import plots

    buses = [each["buses"] for each in found]
    with plots.saved_figure(PLOT, 8, 3.2) as figure:
        times, memory = figure.subplots(1, 2)
        per_frame_ms = np.array([1e3 * each["mean_s"] for each in found])
        times.loglog(buses, per_frame_ms, "o-")
        slope = float(np.median(per_frame_ms / buses))
        times.loglog(buses[1:], slope * np.array(buses[1:]), "--", color="grey", label="in proportion")
        times.axhline(1e3 / RATE_HZ, color="black", linestyle=":", label="one frame at 30 frames/s")
        times.set(xlabel="buses", ylabel="ms a frame, bytes to events")
        plots.plain_ticks(times.xaxis)
        plots.plain_ticks(times.yaxis)
        times.legend(frameon=False, loc="upper left")
        memory.plot(buses, [each["peak_mb"] for each in found], "o-")
        memory.set(xlabel="buses", ylabel="peak memory, MB", ylim=(0, None))
        memory.locator_params(axis="x", nbins=4)
        plots.plain_ticks(memory.xaxis)


if __name__ == "__main__":
    {"prepare": prepare, "measure": measure}[sys.argv[1]](sys.argv[2], Path(sys.argv[3]))
