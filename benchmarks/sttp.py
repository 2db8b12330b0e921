"""Values that an STTP source decodes and assembles in a second of processor time, against C37.118 in the same run."""

import multiprocessing
import time

import numpy as np

from harness.sttp import metadata_xml, publishing
from pdc_plugin import Stream
from protocol import Configuration, DataBatch, PhasorChannel, Receiver, Station, announce

STATIONS, FRAMES, VALUES_EACH = 50, 300, 6  # two phasors, the frequency and STAT


def frames():
    channels = PhasorChannel("V1"), PhasorChannel("I1", "current")
    layout = Configuration(1, 30, tuple(Station(f"PMU_{at}", at, channels) for at in range(STATIONS)))
    noise = np.random.default_rng(0).normal(0, 100, (2, FRAMES, 2 * STATIONS))
    return DataBatch.from_arrays(layout, 1.8e9 + np.arange(FRAMES) / 30, 2e5 + noise[0] + 1j * noise[1])


def publish(pipe):
    batch = frames()
    with publishing(metadata_xml(batch.configuration)) as publisher:
        pipe.send(publisher.url)
        while not publisher.subscribed():
            time.sleep(0.05)
        publisher.send(batch)
        pipe.recv()


def main():
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.get_context("spawn").Process(target=publish, args=(theirs,), daemon=True).start()
    count, began_s = 0, None
    for batch in Stream(ours.recv(), timeout_s=60):
        if began_s is None:
            began_s, first = time.process_time(), len(batch)
        if (count := count + len(batch)) == FRAMES:
            break
    sttp_s = (time.process_time() - began_s) / (FRAMES - first)
    ours.send(None)
    batch, receiver = frames(), Receiver()
    receiver.feed(announce(batch.configuration, batch.time_s[0]))
    encoded, began_s = [batch[at : at + 1].encode() for at in range(FRAMES)], time.process_time()
    for frame in encoded:
        receiver.feed(frame)
        receiver.take()
    c37_s = (time.process_time() - began_s) / FRAMES
    print(f"STTP: {STATIONS * VALUES_EACH / sttp_s:,.0f} values in a processor second")
    print(f"A frame takes {sttp_s / c37_s:.0f} times as long as by C37.118")


if __name__ == "__main__":
    main()
