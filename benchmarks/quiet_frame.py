"""What three phases add to the cost of a quiet frame, in the detector alone and from the bytes on."""

import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases import model_path, random_pmus
from benchmarks.table import Row
from detector.grid import load_grid
from detector.measurements.sequences import POSITIVE, TO_PHASES
from harness.sites import write_site
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.simulator import Frames, Simulator
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from protocol import Client, Configuration, DataBatch, PhasorChannel, Station, announce

FLEETS = ("case39", 10), ("case_ACTIVSg500", 100)
RATE_HZ, STRETCH, STRETCHES, WARM = 30, 60, 14, 4  # each stretch has one look at the wiring
TARGET = 1.3
Step = Callable[[int], object]


def paths(folder: Path, case: str, buses: list[int], frames: Frames, order: str) -> tuple[Step, Step]:
    """Each takes a frame's number. `order` has the phases of the first PMU, and is empty for no phases at all."""
    assert frames.unbalance is not None
    site, names = write_site(folder, model_path(case), buses), ("VA", "VB", "VC") if order else ("V1",)
    mapping = folder / "mapping.csv"
    mapping.write_text(mapping.read_text().replace("V1", "|".join(names)))
    phasors = frames.volts
    if order:
        phases = TO_PHASES @ np.insert(frames.unbalance, POSITIVE, frames.volts, axis=1)
        phases[:, :, 0] = phases[:, ["ABC".index(letter) for letter in order], 0]
        phasors = phases.transpose(0, 2, 1).reshape(len(phases), -1)
    stations = tuple(Station(f"BUS {bus}", at, tuple(map(PhasorChannel, names))) for at, bus in enumerate(buses))
    batch = DataBatch.from_arrays(Configuration(1, RATE_HZ, stations), frames.time_s, phasors)
    encoded = [batch[at : at + 1].encode() for at in range(len(batch))]
    model, client = load_model(load_site(site)), Client(1)
    pipeline, detector = Pipeline(model, lambda _: None), model.detector.fresh()
    client.receive(announce(batch.configuration))
    unbalance = frames.unbalance if order else [None] * len(batch)

    def from_bytes(at: int) -> None:
        client.receive(encoded[at])
        for each in client.take():
            pipeline.add("pdc", each, at / RATE_HZ)
        pipeline.advance(at / RATE_HZ)
        assert pipeline.frames > at - STRETCH, "the frames do not reach the detector"

    return lambda at: detector.update(frames.time_s[at], frames.volts[at], None, unbalance[at]), from_bytes


def costs_s(steps: list[Step]) -> list[float]:
    """The processor time of a frame in each. They take turns, so that the machine's other work falls on all alike."""
    spent: list[list[float]] = [[] for _ in steps]
    for first in range(0, STRETCH * STRETCHES, STRETCH):
        for step, own in zip(steps, spent, strict=True):
            started_s = time.process_time()
            for at in range(first, first + STRETCH):
                step(at)
            own.append((time.process_time() - started_s) / STRETCH)
    return [statistics.median(own[WARM:]) for own in spent]


def rows(folder: Path) -> Iterator[Row]:
    for case, count in FLEETS:
        grid = load_grid(model_path(case))
        buses = random_pmus(grid, count)
        frames = Simulator(grid, buses, three_phase=True).run(STRETCH * STRETCHES / RATE_HZ)
        plain, phased, swapped = (paths(folder / case, case, buses, frames, order) for order in ("", "ABC", "BAC"))
        alone_s, bytes_s, *others_s = costs_s([*plain, *phased, swapped[1]])
        works = "in the detector", "from its bytes", "from its bytes, with one PMU to correct"
        for work, without_s, with_s in zip(works, (alone_s, bytes_s, bytes_s), others_s, strict=True):
            measured = f"{with_s / without_s:.2f} times: {1e6 * with_s:.0f} µs against {1e6 * without_s:.0f}"
            subject = f"A quiet frame of {count} PMUs with three phases, {work}"
            yield Row(subject, f"{TARGET} times one without", measured, with_s <= TARGET * without_s)
