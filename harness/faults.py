"""Faults of links and clocks, with outages among them.

Two PDCs with five PMUs each send bytes to the real clients and pipeline, on a simulated network and clock.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from pdc_plugin import demo
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from pdc_plugin.study.scoring import branches_in, is_right
from pdc_plugin.study.trials import USUAL_ERRORS
from protocol import Client, Configuration, DataBatch, Server, Stat

KINDS = ("reset", "stall", "garbage", "duplicates", "reordering", "configuration", "clock")
LINES = ((4, 14), (5, 6), (14, 15), (26, 27), (4, 5), (15, 16), (6, 11), (17, 18))
RATE_HZ, APART_FRAMES, OUTAGE_EVERY_S, OPEN_S = 30, 75, 23.0, 11.0
NEEDED = (-10, 10)  # an outage's data arrived if these frames around it did, from both sources


@dataclass
class Tally:
    injected: Counter = field(default_factory=Counter)
    outages: int = 0
    arrived: int = 0
    alarmed: int = 0
    missed: list[str] = field(default_factory=list)  # though their data arrived
    false: list[str] = field(default_factory=list)


class Link:
    def __init__(self, whole: DataBatch, columns: range, rng: np.random.Generator) -> None:
        self.name, self._whole, self._columns, self._rng = f"pdc-{columns[0]}", whole, list(columns), rng
        self.spoilt = np.zeros(len(whole), bool)  # frames that were lost, mistimed, or held beyond the wait
        self._fault, self._until, self._offset_s, self._changed = "", 0, 0.0, -(10**9)
        self._configure()
        self._connect()

    def _configure(self) -> None:
        self._layout = Configuration(1, RATE_HZ, tuple(self._whole.configuration.stations[at] for at in self._columns))

    def _connect(self) -> None:
        self._client, self._server, self._held = Client(1), Server(self._layout), []

    def begin(self, kind: str, frame: int) -> None:
        self._fault, self._until = kind, frame + int(self._rng.integers(3, 45))
        if kind == "configuration":  # the same size of frame, with every station in another place
            self._columns, self._changed = self._columns[1:] + self._columns[:1], frame
            self._configure()
        elif kind == "clock":
            self._offset_s = float(self._rng.choice([-600, -2, -1, -0.3, 0.3, 1, 2, 600]))

    def step(self, frame: int, now_s: float) -> list[DataBatch]:
        fault, rng = self._fault if frame < self._until else "", self._rng
        if fault == "reset":
            self._connect()
            self.spoilt[frame] = True
            return []
        stat = Stat.CONFIGURATION_CHANGE * (frame - self._changed < 60 * RATE_HZ) * (self._columns[0] % 2 == 0)
        time_s = self._whole.time_s[frame] + self._offset_s * (fault == "clock")
        batch = DataBatch.from_arrays(self._layout, time_s, self._whole.phasors[frame, self._columns], stat=stat)
        self._held.append(self._server.send(batch))
        self.spoilt[frame] = (
            not self._server.streaming
            or fault in ("garbage", "clock")
            or (fault == "stall" and self._until - frame > 12)
        )
        if fault == "garbage":
            self._held[-1] = self._held[-1][: rng.integers(len(self._held[-1]) * 2 + 1)] + rng.bytes(rng.integers(200))
        elif fault == "duplicates":
            self._held += [self._held[-1]] * int(rng.integers(1, 3))
        if fault == "stall" or (fault == "reordering" and len(self._held) < 2):
            return []
        for data in self._held[::-1] if fault == "reordering" else self._held:
            self._client.receive(data)
        self._held, batches = [], self._client.take()
        self._client.receive(self._server.receive(self._client.poll(now_s), now_s))
        return batches


def soak(count: int, seed: int = 0) -> Tally:
    grid, rng, tally = demo.new_england(), np.random.default_rng(seed), Tally()
    length_s = 6 + count * APART_FRAMES / RATE_HZ
    trips = [
        Trip(at_s, grid.find_branch(*LINES[at % len(LINES)]))
        for at, at_s in enumerate(np.arange(9.01, length_s - 2, OUTAGE_EVERY_S))
    ]
    switching = [*trips, *(Close(trip.at_s + OPEN_S, trip.branch) for trip in trips)]
    simulator = Simulator(grid, demo.PMU_BUSES, switching, errors=replace(USUAL_ERRORS, machine=0.1), seed=seed)
    whole, events = DataBatch.concatenate(list(PmuStream(simulator).batches(length_s))), []
    links = [Link(whole, range(0, 10, 2), rng), Link(whole, range(1, 10, 2), rng)]
    pipeline, now_s = (
        Pipeline(load_model(load_site(demo.SITE)), lambda some: events.extend((now_s, each) for each in some)),
        0.0,
    )
    pipeline.aligner.host_offset_s = 0.0
    starts = 5 * RATE_HZ + APART_FRAMES * np.arange(count) + rng.integers(0, 25, count)
    for frame in range(len(whole)):
        now_s = frame / RATE_HZ
        if tally.injected.total() < count and frame == starts[tally.injected.total()]:
            tally.injected[kind := KINDS[rng.integers(len(KINDS))]] += 1
            links[rng.integers(2)].begin(kind, frame)
        for link in links:
            for batch in link.step(frame, now_s):
                pipeline.add(link.name, batch, now_s)
        pipeline.advance(now_s)
    return _judge(tally, grid, trips, events, links[0].spoilt | links[1].spoilt)


def _judge(tally: Tally, grid, trips: list[Trip], events: list, spoilt: np.ndarray) -> Tally:
    """An alarm is false unless it is the first during a real outage."""
    alarms = [(at_s, event) for at_s, event in events if event.type == "line_outage"]
    raised = [(at_s, event) for at_s, event in alarms if event.state == "raised"]
    for trip in trips:
        label, frame = grid.branch_name(trip.branch).label, round(trip.at_s * RATE_HZ)
        during = [each for each in raised if 0 <= each[0] - trip.at_s <= OPEN_S]
        raised = [each for each in raised if each not in during[:1]]
        timely = (event.candidates[0] for at_s, event in alarms if 0 <= at_s - trip.at_s <= 3)
        named = any(is_right(branches_in(grid, each), {trip.branch}) for each in timely)
        arrived = not spoilt[frame + NEEDED[0] : frame + NEEDED[1]].any()
        tally.outages, tally.arrived, tally.alarmed = tally.outages + 1, tally.arrived + arrived, tally.alarmed + named
        tally.missed += [f"{label} at {trip.at_s:.1f} s"] * (arrived and not named)
    tally.false = [f"{event.message} at {at_s:.1f} s" for at_s, event in raised]
    return tally
