import asyncio
import subprocess
import sys
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pytest

from harness import samples
from harness.loopback import free_port
from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Stream
from pdc_plugin.device import Device, emulate, play

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_emulated_pmu_of_the_examples_is_read_by_a_plain_loop():
    url = f"tcp://127.0.0.1:{free_port()}"

    def first():
        with suppress(InputError):
            return list(islice(Stream(url), 1))

    with subprocess.Popen([sys.executable, EXAMPLES / "emulate_pmu.py", url]) as pmu:
        try:
            assert abs(wait_for(first)[0].phasors[0, 0]) == 132_790
            assert pmu.wait(PATIENCE_S) == 0
        finally:
            pmu.kill()


async def test_a_stream_goes_on_when_its_device_comes_back():
    url = f"tcp://127.0.0.1:{free_port()}"

    async def twice():
        for first in (0, 5):
            async with Device(samples.LAYOUT, url) as device:
                await play(device, samples.batch(5, first=first))

    serving, times = asyncio.create_task(twice()), []
    await asyncio.sleep(0.05)
    async with asyncio.timeout(PATIENCE_S):
        async for batch in Stream(url, idcode=7):
            if len(times := times + batch.time_s.tolist()) == 10:
                break
    await serving
    assert times == pytest.approx(samples.batch(10).time_s, rel=0, abs=1e-6)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: next(iter(Stream(f"tcp://127.0.0.1:{free_port()}"))), "nothing listens"),
        (lambda: Stream("http://127.0.0.1"), "should start with"),
        (lambda: Device(samples.LAYOUT, "sttp://127.0.0.1"), "should start with tcp://, tls:// or udp://"),
        (lambda: Device(samples.LAYOUT, "tls://127.0.0.1"), "needs `tls`"),
        (lambda: emulate("tcp://127.0.0.1:0", []), "no frames"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()


async def test_a_plain_loop_in_asyncio_is_refused_and_a_device_with_no_host_stays_on_loopback():
    with pytest.raises(InputError, match="async for"):
        next(iter(Stream("tcp://127.0.0.1")))
    async with Device(samples.LAYOUT, "udp://:0") as device:
        assert device.url.startswith("udp://127.0.0.1:") and device.endpoint.port
