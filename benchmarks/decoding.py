"""Our decoder against pypmu's, on the same frames, checksum included."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases import best_s
from benchmarks.table import Row
from pdc_plugin.pypmu import repair
from protocol import Configuration, DataBatch, Parser, PhasorChannel, Station, announce


def rows(_folder: Path) -> Iterator[Row]:
    for work, stations, phasors, target in (
        ("Decode a frame of 1000 PMUs", 1000, 1, 100),
        ("Decode frames of one PMU, one at a time", 1, 4, 3),
    ):
        ours_s, theirs_s = _times(stations, phasors)
        measured = f"{theirs_s / ours_s:.1f} times ({ours_s * 1e6:.0f} µs against {theirs_s * 1e6:,.0f} µs)"
        yield Row(work, f"{target} times pypmu's speed", measured, theirs_s / ours_s >= target)


def _times(stations: int, phasors: int) -> list[float]:
    repair()
    from synchrophasor.frame import CommonFrame

    channels = tuple(PhasorChannel(f"V{at}") for at in range(phasors))
    layout = Configuration(1, 30, tuple(Station(f"PMU {at}", at + 1, channels) for at in range(stations)))
    values = 2e5 * np.exp(1j * np.random.default_rng(0).uniform(-3, 3, stations * phasors))
    # pypmu takes a float frequency for a deviation, and refuses one near 60.
    frame = DataBatch.from_arrays(layout, 1.7e9 + 0.1, values, frequency_hz=0.01).encode()
    theirs, parser = CommonFrame.convert2frame(announce(layout, 1.7e9)), Parser()
    return best_s(
        (lambda: DataBatch.decode(layout, parser.feed(frame)), 500),
        (lambda: CommonFrame.convert2frame(frame, theirs), max(500 // stations, 2)),
    )
