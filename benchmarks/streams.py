"""Sites and their streams for the speed benchmarks. In each, four moderately loaded lines trip, one after another."""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.cases import loaded_lines, model_path, one_area, random_pmus
from benchmarks.timed import RATE_HZ
from detector.grid import Grid, load_grid
from harness.sites import write_site
from pdc_plugin.simulator import Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from protocol import Configuration, DataBatch, announce

STATIONS_PER_STREAM, LENGTH_S, TRIPS_S = 1000, 30, (8, 14, 20, 26)
PLAIN, AT_ONCE = "site.toml", "at-once.toml"  # with the second, each decision counts in the time of one frame
AREA_BUSES = 1350  # the mean of the 70,000-bus case's 52 areas


class Setup(NamedTuple):
    case: str
    pmus: int
    in_one_area: bool = False

    def __str__(self) -> str:
        return f"{self.case}-{self.pmus}{'-area' * self.in_one_area}"

    def placed(self, grid: Grid) -> tuple[list[int], list[int]]:
        """The PMUs' buses, and the lines that trip."""
        among = one_area(grid, AREA_BUSES) if self.in_one_area else np.arange(len(grid.buses))
        lines = loaded_lines(grid, [0.5 + at_s / 200 for at_s in TRIPS_S], among)
        return random_pmus(grid, self.pmus, among=among), lines


def prepare(setup: Setup, parent: Path) -> Path:
    """Returns the folder of its site files and its frames, which are made only once."""
    if (folder := parent / str(setup)).exists():
        return folder
    grid = load_grid(model_path(setup.case))
    buses, lines = setup.placed(grid)
    trips = [Trip(at_s, line) for at_s, line in zip(TRIPS_S, lines, strict=True)]
    whole = DataBatch.concatenate(list(PmuStream(Simulator(grid, buses, trips)).batches(LENGTH_S)))
    streams = []
    for first in range(0, len(buses), STATIONS_PER_STREAM):
        part = slice(first, first + STATIONS_PER_STREAM)
        layout = Configuration(len(streams) + 1, RATE_HZ, whole.configuration.stations[part])
        batch = DataBatch.from_arrays(layout, whole.time_s, whole.phasors[:, part])
        streams.append([announce(layout), *(batch[at : at + 1].encode() for at in range(len(batch)))])
    site = write_site(folder, model_path(setup.case), buses)
    (folder / AT_ONCE).write_text(f"{site.read_text()}[detector]\npace_decisions = false\n")
    (folder / "streams").write_bytes(pickle.dumps(streams))
    return folder
