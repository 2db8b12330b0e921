"""Sends batches at the pace of their timestamps."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pdc_plugin.device.server import Device
from protocol import DataBatch

LONGEST_PAUSE_S = 10.0  # a longer gap in a recording is cut to this
BURST_FRAMES = 256


async def play(
    device: Device,
    batches: DataBatch | Iterable[DataBatch],
    *,
    speed: float = 1.0,
    fresh: bool = False,
    backlog_s: float = 0.0,
) -> None:
    """Starts when the first client does. A `speed` of 0 is as fast as the clients read. `fresh` dates it from now.

    The first `backlog_s` seconds are taken to be past already.
    """
    await device.started.wait()
    began_s, played_s = time.monotonic(), 0.0
    last_s: float | None = None
    shift_s = 0.0
    for batch in [batches] if isinstance(batches, DataBatch) else batches:
        if not len(batch):
            continue
        if last_s is None:
            last_s, rate_hz = float(batch.time_s[0]), batch.configuration.rate_hz
            shift_s = math.floor((time.time() - backlog_s - last_s) * rate_hz) / rate_hz if fresh else 0.0
            began_s = time.monotonic() - backlog_s
        due_s = played_s + np.cumsum(np.diff(batch.time_s, prepend=last_s).clip(0, LONGEST_PAUSE_S))
        played_s, last_s = float(due_s[-1]), float(batch.time_s[-1])
        outgoing, sent = batch.retimed(batch.time_s + shift_s) if fresh else batch, 0
        while sent < len(batch):
            await asyncio.sleep(max(began_s + due_s[sent] / speed - time.monotonic(), 0) if speed else 0)
            ready = int(due_s.searchsorted((time.monotonic() - began_s) * speed, "right")) if speed else len(batch)
            ready = min(max(ready, sent + 1), sent + BURST_FRAMES)
            device.send(outgoing[sent:ready])
            sent = ready
            if speed != 1:
                await device.drain()
    await device.finish()


def looped(read: Callable[[], Iterable[DataBatch]]) -> Iterator[DataBatch]:
    """Again and again, with time going on as a device's does."""
    shift_s, length_s = 0.0, 0.0
    while True:
        first_s = None
        for batch in read():
            first_s = batch.time_s[0] if first_s is None else first_s
            rate_hz = batch.configuration.rate_hz
            length_s = (round((batch.time_s[-1] - first_s) * rate_hz) + 1) / rate_hz
            yield batch.retimed(batch.time_s + shift_s) if shift_s else batch
        if first_s is None:
            return
        shift_s += max(length_s, 0)
