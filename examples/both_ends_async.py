"""A PMU and its reader in one asyncio program."""

import asyncio

import numpy as np

from pdc_plugin import Stream
from pdc_plugin.device import Device, play
from protocol import Configuration, DataBatch, PhasorChannel, Station

layout = Configuration(idcode=1, rate_hz=30, stations=(Station("ALDER", 1, (PhasorChannel("V1"),)),))
frames = DataBatch.from_arrays(layout, np.arange(30) / 30, phasors=132_790)


async def main() -> None:
    async with Device(layout, "tcp://127.0.0.1:0") as device:
        playing = asyncio.create_task(play(device, frames, fresh=True))
        async for batch in Stream(device.url):
            print(batch.configuration.stations[0].name, abs(batch.phasors[-1, 0]))
            break
        playing.cancel()


asyncio.run(main())
