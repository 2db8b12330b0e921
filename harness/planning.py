"""Simulated outages of meshed lines, and how far `coverage` foretells them."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import mean
from typing import NamedTuple

import numpy as np

from detector import CurrentSensor, Detector, Event
from detector.grid import Grid
from detector.planning import coverage
from pdc_plugin.simulator import Frames, Simulator, Trip
from pdc_plugin.simulator.fleet import draw_currents
from pdc_plugin.study.days import LEAD_IN_S
from pdc_plugin.study.outcomes import Outcome
from pdc_plugin.study.trials import ONSET_S, USUAL_ERRORS, WATCHED_S, Study, meshed_lines, run_study

SURE = 0.7  # a line named with less, like one of two parallel circuits, is confused


def trips(grid: Grid, buses: Sequence[int], seed: int = 0) -> list[Outcome]:
    return list(run_study(Study(grid, buses, seed=seed), [("trip", line) for line in meshed_lines(grid)]))


def agreement(grid: Grid, buses: Sequence[int]) -> tuple[float, float]:
    """The share of lines on which `coverage` is right about detection, and about its whole verdict."""
    predicted = {line.name.label: line for line in coverage(grid, buses)}
    pairs = [(predicted[each.place], each) for each in trips(grid, buses)]
    return mean(line.detected == each.noticed for line, each in pairs), mean(
        line.verdict == _verdict(each) for line, each in pairs
    )


class Held(NamedTuple):
    located: int
    tried: int
    named: int


def located_holds(grid: Grid, area: Sequence[int], pmus: int, metered: bool, most: int, seed: int) -> dict[str, Held]:
    """Draws PMUs among the area's buses, and trips up to `most` of each group of the meshed lines that are `located`.

    With `metered` each PMU also has one to four currents. A line is inside the area if both its buses are.
    """
    rng = np.random.default_rng(seed)
    buses = sorted(rng.choice(area, pmus, replace=False).tolist())
    currents = draw_currents(grid, buses, rng) if metered else ()
    meters = {grid.find_branch(each.bus, each.to_bus, each.circuit) for each in currents}
    located = {line.branch for line in coverage(grid, buses, currents=currents) if line.verdict == "located"}
    inside, groups = np.isin(grid.buses.number[grid.branches.ends], area).all(axis=1), defaultdict(list)
    for line in rng.permutation(meshed_lines(grid)).tolist():
        if line in located:
            groups["metered" if line in meters else "inside" if inside[line] else "outside"].append(line)
    bench = TripBench(grid, buses, currents, seed)
    return {
        group: Held(len(lines), len(lines[:most]), sum(map(bench.named_first, lines[:most])))
        for group, lines in sorted(groups.items())
    }


class TripBench:
    """Switched trips on one grid that is a little off its model. The seconds before them are simulated once."""

    def __init__(self, grid: Grid, buses: Sequence[int], currents: Sequence[CurrentSensor] = (), seed: int = 0) -> None:
        self._simulator = Simulator(grid, buses, errors=USUAL_ERRORS, currents=currents, seed=seed, plant_data=True)
        self._seed = seed
        self._lead_in = self._simulator.run(LEAD_IN_S)
        self._detector = Detector(grid, self._simulator.sensors, currents=currents)

    def events(self, line: int) -> list[Event]:
        rng = np.random.default_rng([self._seed, line])
        simulator = self._simulator.fork(int(rng.integers(2**32)))
        simulator.schedule(Trip(ONSET_S + rng.uniform(0, 1 / simulator.pmus.rate_hz), line))
        frames = Frames.joined([self._lead_in, *simulator.chunks(ONSET_S + WATCHED_S - LEAD_IN_S)])
        return self._detector.fresh().process(frames.time_s, frames.volts, frames.currents)

    def named_first(self, line: int) -> bool:
        """Whether its trip raises an alarm whose last report has it, to the circuit, as the best candidate."""
        alarms = [each for each in self.events(line) if each.type == "line_outage"]
        reports = [each for each in alarms if each.id == alarms[0].id]
        return bool(reports) and reports[-1].candidates[0].label == self._detector.grid.branch_name(line).label


def _verdict(outcome: Outcome) -> str:
    return (
        "unseen"
        if not outcome.noticed
        else "located"
        if outcome.rank == 1 and outcome.probability >= SURE
        else "confused"
    )
