"""Simulated recordings, devices on loopback, and the program itself, for the tests of the whole path."""

import asyncio
import json
import queue
import subprocess
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from harness.equipment import FOLDER as EQUIPMENT
from harness.program import PROGRAM
from harness.sites import write_site
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import demo
from pdc_plugin.device import Device, play
from pdc_plugin.device.playback import looped
from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.onboarding.sampling import sample_sources
from pdc_plugin.simulator import Pmus, Simulator
from pdc_plugin.simulator.notation import parse_event
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.simulator.today import with_lines_out
from pdc_plugin.site.loading import source_from_url
from protocol import DataBatch

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "fixtures"
LEARNED = FIXTURES / "learned/version_1.json"  # it has found that BUS 16 reads a tenth too high
LOOPBACK = Endpoint("tcp", "127.0.0.1", 0)
TRIP = "trip 4-14 at=5"


@cache
def simulated(*events, seconds=8, rate_hz=30, out=None):
    """The demo's ten PMUs, with the line between the buses `out` open throughout. Callers must not write to it."""
    grid = demo.new_england()
    grid = with_lines_out(grid, [grid.find_branch(*out)]) if out else grid
    simulator = Simulator(
        grid, demo.PMU_BUSES, [parse_event(each, grid) for each in events], pmus=Pmus(rate_hz, offset_hz=0.03)
    )
    return DataBatch.concatenate(list(PmuStream(simulator).batches(seconds)))


def part(batch, stations, idcode=1, **keys):
    """Some of the stations as a stream of their own."""
    stations = list(stations)
    layout = replace(
        batch.configuration, idcode=idcode, stations=tuple(batch.configuration.stations[at] for at in stations), **keys
    )
    return DataBatch.from_arrays(layout, batch.time_s, batch.phasors[:, stations], stat=batch.stat[:, stations])


def demo_site(folder, more=""):
    return write_site(folder, demo.MODEL, demo.PMU_BUSES, more)


def equipment_site(folder, more="", told=True):
    contingencies = f'contingencies = "{(EQUIPMENT / "grid.con").as_posix()}"\n'
    return write_site(folder, EQUIPMENT / "grid.raw", demo.PMU_BUSES, contingencies * told + more)


def source(url, timeout_s=PATIENCE_S, **keys):
    """By default a slow device is not taken for a dead one."""
    keys = {"url": url, "timeout_s": timeout_s, **keys}
    return "[[source]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def named(events, state="raised"):
    return [each.candidates[0].label for each in events if each.type == "line_outage" and each.state == state]


@contextmanager
def serving(batches, endpoint=LOOPBACK, speed=20, loop=False, **keys):
    """Yields the URL of a device that plays the batches and then stays silent, or with `loop` begins again."""
    url, stopping = Future(), threading.Event()

    async def serve():
        async with Device(batches[0].configuration, endpoint, **keys) as device:
            url.set_result(device.endpoint and f"{device.endpoint.scheme}://{device.endpoint}")
            playing = asyncio.create_task(play(device, looped(lambda: batches) if loop else batches, speed=speed))
            await asyncio.to_thread(stopping.wait)
            playing.cancel()

    thread = threading.Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    try:
        yield url.result(PATIENCE_S)
    finally:
        stopping.set()
        thread.join()


@contextmanager
def running(monitor):
    """Yields the list that its events arrive in."""
    events = []
    monitor.on_event(events.append)
    thread = threading.Thread(target=monitor.run)
    thread.start()
    try:
        yield events
    finally:
        monitor.stop()
        thread.join()


def program(*arguments, code=0, **keys):
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=5 * PATIENCE_S, **keys
    )
    assert done.returncode == code and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


@contextmanager
def started(*arguments, **keys):
    with subprocess.Popen([*PROGRAM, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **keys) as process:
        try:
            yield process
        finally:
            process.kill()


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def fed(monitor):
    """A function that gives the monitor a batch, and waits until it has been detected on."""
    batches = queue.Queue()
    monitor.add_source(iter(batches.get, None))

    def give(batch):
        frames = monitor.status().frames
        batches.put(batch)
        wait_for(lambda: monitor.status().frames >= frames + len(batch))

    return give


def printed_until(words, *arguments, **keys):
    """All that a monitor prints if it is stopped once it has printed `words`."""
    with started(*arguments, "--duration", PATIENCE_S, **keys) as process:
        text = ""
        while words not in text and (line := process.stdout.readline()):
            text += line
        process.terminate()
        text += process.stdout.read()
        assert process.wait(PATIENCE_S) == 0
    return text


def problem_with(url, idcode=1, timeout_s=PATIENCE_S, **keys):
    """Why a first attempt gets no data. Where the cause is silence, give a short timeout and ask until it is found."""
    return sample_sources([source_from_url(url, idcode, timeout_s=timeout_s, **keys)], 0.1)[0].problem
