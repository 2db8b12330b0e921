"""Live streams on loopback, from a sender in another process."""

import multiprocessing
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.cases import loaded_lines, model_path, random_pmus
from benchmarks.released import CHECKOUT, COMMIT, last_line, released
from benchmarks.table import Row
from detector.grid import load_grid
from harness.sites import source_table, write_site
from pdc_plugin import Monitor, demo
from pdc_plugin.live.engine import Engine
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.simulator import Close, Pmus, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.sources.schemes import build_source
from protocol import Configuration, DataBatch, announce

SOURCES, FAST_HZ, LISTENING_S = 200, 60, 15
APART_S, QUIET_S = 2.2, 4.0


def rows(folder: Path) -> Iterator[Row]:
    yield _many_sources(folder / "many")
    yield _against_release(folder)
    yield _latency(folder / "large", "case2383wp", 1000, 50, speed=1)


@contextmanager
def sending(batches: list[DataBatch], speed: float = 1.0) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yields each stream's port, and the steady time at which each frame was sent. It starts when all have a client."""
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in batches]
    context = multiprocessing.get_context("fork")
    sent_s = np.frombuffer(context.RawArray("d", len(batches[0])))

    def send() -> None:
        streams, links = [batch.encode() for batch in batches], []
        for listener, batch in zip(listeners, batches, strict=True):
            links.append(listener.accept()[0])
            links[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            links[-1].sendall(announce(batch.configuration))
        began_s, size = time.monotonic() + 0.3, batches[0].configuration.layout.frame_bytes
        for at, due_s in enumerate((batches[0].time_s - batches[0].time_s[0]) / speed):
            time.sleep(max(began_s + due_s - time.monotonic(), 0))
            sent_s[at] = time.monotonic()
            for link, stream in zip(links, streams, strict=True):
                link.sendall(stream[at * size : (at + 1) * size])
        time.sleep(60)

    sender = context.Process(target=send, daemon=True)
    sender.start()
    try:
        yield [listener.getsockname()[1] for listener in listeners], sent_s
    finally:
        sender.kill()
        for listener in listeners:
            listener.close()


def stop_when_sent(sent_s: np.ndarray, stop: Callable[[], None]) -> None:
    """A second after the last frame has left, however late the sender began."""

    def wait() -> None:
        while not sent_s[-1]:
            time.sleep(0.5)
        time.sleep(1)
        stop()

    threading.Thread(target=wait, daemon=True).start()


class _AlignOnly(Pipeline):
    values = 0

    def detect(self, aligned, first=0) -> None:
        self.values += int(np.isfinite(aligned.values).sum())


def _many_sources(folder: Path) -> Row:
    grid = load_grid(model_path("case300"))
    buses = random_pmus(grid, SOURCES)
    whole = DataBatch.concatenate(list(PmuStream(Simulator(grid, buses, pmus=Pmus(FAST_HZ))).batches(LISTENING_S)))
    batches = [
        DataBatch.from_arrays(Configuration(1, FAST_HZ, (station,)), whole.time_s, whole.phasors[:, [at]])
        for at, station in enumerate(whole.configuration.stations)
    ]
    with sending(batches) as (ports, sent_s):
        tables = "".join(source_table(port, f"pmu-{port}") for port in ports)
        model = load_model(load_site(write_site(folder, model_path("case300"), buses, tables)))
        pipeline = _AlignOnly(model, lambda _: None)
        engine = Engine(pipeline, [build_source(section) for section in model.site.source])
        stop_when_sent(sent_s, engine.stop)
        began_s = time.process_time()
        engine.run()
        share, lost = (time.process_time() - began_s) / LISTENING_S, SOURCES * len(whole) - pipeline.values
    work = f"{SOURCES} TCP sources at {FAST_HZ} frames/s, received and aligned"
    return Row(
        work, "under half a core, no frame lost", f"{share:.2f} of a core; {lost} lost", share < 0.5 and not lost
    )


def _against_release(folder: Path) -> Row:
    """Each tree's own `_latency`, by turns."""
    code = (
        "import pathlib, benchmarks.network as n; print(n._latency(pathlib.Path({!r}), 'case39', None, 40, 5).measured)"
    )
    trees = released(folder), CHECKOUT
    rounds = [[last_line(tree, "-c", code.format(str(folder / "small"))) for tree in trees] for _ in range(2)]
    first, own = (min(each, key=lambda words: int(words.split()[1])) for each in zip(*rounds, strict=True))
    ratio = int(own.split()[1]) / int(first.split()[1])
    measured = f"{ratio:.2f} times: {own}; against {first}"
    return Row("Last byte to the alarm's callback, 39 buses", f"half of {COMMIT}'s median", measured, ratio <= 0.5)


def _latency(folder: Path, case: str, pmus: int | None, switchings: int, speed: float) -> Row:
    """The whole monitor, while one line opens and closes. `speed` is in multiples of real time."""
    grid = load_grid(model_path(case))
    buses, (line,) = random_pmus(grid, pmus) if pmus else demo.PMU_BUSES, loaded_lines(grid, [0.6])
    events = [(Close if at % 2 else Trip)(QUIET_S + APART_S * at, line) for at in range(switchings)]
    length_s = QUIET_S + APART_S * switchings
    batch = DataBatch.concatenate(list(PmuStream(Simulator(grid, buses, events)).batches(length_s)))
    with sending([batch], speed) as ((port,), sent_s):
        monitor, heard = Monitor.from_file(write_site(folder, model_path(case), buses, source_table(port, "pdc"))), []
        monitor.on_alarm(lambda alarm: heard.append((time.monotonic(), alarm)))
        stop_when_sent(sent_s, monitor.stop)
        monitor.run(2 * length_s / speed)
        delays_ms = [
            1e3 * (at_s - sent_s[np.abs(batch.time_s - alarm.frame_time.timestamp()).argmin()])
            for at_s, alarm in heard
            if alarm.state != "cleared"  # which takes no decision
        ]
    (median, worst), dropped = np.quantile(delays_ms, [0.5, 0.99]), len(batch) - monitor.status().frames
    measured = f"median {median:.0f} ms, 99th percentile {worst:.0f} ms, in {len(delays_ms)} decisions"
    work = f"Last byte to the alarm's callback, {len(grid.buses)} buses"
    return Row(work, "no frame dropped", f"{measured}; {dropped} of {len(batch):,} frames dropped", not dropped)
