"""A simulated archive with its outage log."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from detector.events import utc
from detector.grid import Grid, radial_branches
from harness.samples import START_S
from pdc_plugin.recordings import write_recording
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream

APART_S = 20.0  # between any two switchings


@dataclass(frozen=True)
class Outage:
    branch: int
    opened_s: float
    closed_s: float


def draw_outages(grid: Grid, lines: list[int], count: int, length_s: float, file_s: float, seed: int) -> list[Outage]:
    """One in three opens in the first seconds of a file, and one in five stays open across several. None islands."""
    rng, found = np.random.default_rng(seed), list[Outage]()
    while len(found) < count:
        opened_s = rng.uniform(APART_S, length_s - APART_S)
        if len(found) % 3 == 0:
            opened_s = file_s * rng.integers(1, length_s // file_s) + rng.uniform(0.1, 2)
        closed_s = opened_s + (rng.uniform(2.2, 4) * file_s if len(found) % 5 == 0 else rng.uniform(APART_S, 90))
        new, times_s = (
            Outage(int(rng.choice(lines)), opened_s, closed_s),
            [t for o in found for t in (o.opened_s, o.closed_s)],
        )
        during = [each.branch for each in found if each.opened_s < closed_s and opened_s < each.closed_s]
        in_service = grid.branches.in_service.copy()
        in_service[during] = False
        crowded = (
            any(abs(own - other) < APART_S for own in (opened_s, closed_s) for other in times_s) or len(during) > 2
        )
        if not crowded and new.branch not in during and not radial_branches(grid.with_service(in_service))[new.branch]:
            found.append(new)
    return sorted(found, key=lambda each: each.opened_s)


def switchings(outages: list[Outage]) -> list:
    return [
        event for each in outages for event in (Trip(each.opened_s, each.branch), Close(each.closed_s, each.branch))
    ]


def write_archive(folder: Path, simulator: Simulator, files: int, file_s: float) -> list[Path]:
    """With the site's mapping beside the folder."""
    folder.mkdir(parents=True)
    stream, paths = PmuStream(simulator), [folder / f"pdc-{at:04}.c37" for at in range(files)]
    for path in paths:
        write_recording(path, stream.batches(file_s))
    (folder.parent / "mapping.csv").write_text(stream.mapping_csv())
    return paths


def write_log(path: Path, grid: Grid, outages: list[Outage]) -> Path:
    with path.open("w", newline="") as file:
        names = [grid.branch_name(each.branch) for each in outages]
        rows = [
            (f"{utc(START_S + o.opened_s):%Y-%m-%d %H:%M}", n.from_bus, n.to_bus)
            for o, n in zip(outages, names, strict=True)
        ]
        csv.writer(file).writerows([("time", "from_bus", "to_bus"), *rows])
    return path


def joined(paths: list[Path], whole: Path) -> Path:
    with whole.open("wb") as file:
        for path in paths:
            file.write(path.read_bytes())
    return whole


def gists(printed: list[dict]) -> set[tuple[str, str, bool]]:
    """Of each alarm in a command's JSON: its onset to the second, its last line, and whether it cleared."""
    last = {each["id"]: each for each in printed if each["type"] == "line_outage"}.values()
    lines = ("{from_bus}-{to_bus}".format(**each["candidates"][0]) for each in last)
    return {
        (each["event_time"][11:19], line, each["state"] == "cleared") for each, line in zip(last, lines, strict=True)
    }
