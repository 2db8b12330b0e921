"""Simulated outages of meshed lines, and how far `coverage` foretells them."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import mean
from typing import NamedTuple

import numpy as np

from detector import CurrentSensor, Event
from detector.grid import Grid
from detector.planning import coverage
from detector.rehearsal import rehearse
from pdc_plugin.simulator.fleet import draw_currents
from pdc_plugin.study.day_trials import draw_trials
from pdc_plugin.study.days import DayBench
from pdc_plugin.study.scoring import branches_in, is_right
from pdc_plugin.study.trials import meshed_lines, tidy_day
from pdc_plugin.system.parallel import in_parallel

SURE = 0.7  # a line named with less, like one of two parallel circuits, is confused


class Seen(NamedTuple):
    """What a trip led to. As in `coverage`, and unlike in a study, each of two parallel circuits is a line."""

    noticed: bool
    first: bool  # the best candidate in the first alarm's last report is right
    probability: float  # of that candidate

    @property
    def verdict(self) -> str:
        if not self.noticed:
            return "unseen"
        return "located" if self.first and self.probability >= SURE else "confused"


def trips(
    grid: Grid, buses: Sequence[int], seed: int = 0, currents: Sequence[CurrentSensor] = (), lines: Sequence[int] = ()
) -> dict[int, Seen]:
    """Switches out each of `lines`, or else each meshed branch, on one tidy day."""
    lines = lines or meshed_lines(grid)
    day = tidy_day(grid, seed, buses=buses, currents=currents)
    bench = DayBench(day)
    trials = draw_trials(day, len(lines), 0, outage_kinds=["trip"], branches=lines)
    rehearse()
    return {
        line: _seen(grid, events, set(day.equipment.holding(line).branches))
        for line, events in zip(lines, in_parallel(bench.events, trials), strict=True)
    }


def _seen(grid: Grid, events: Sequence[Event], lost: set[int]) -> Seen:
    noticed = any(each.type != "data_quality" for each in events)
    alarms = [each for each in events if each.type == "line_outage"]
    if not alarms:
        return Seen(noticed, False, 0.0)
    best = [each for each in alarms if each.id == alarms[0].id][-1].candidates[0]
    return Seen(noticed, is_right(branches_in(grid, best), lost), best.probability)


def agreement(grid: Grid, buses: Sequence[int]) -> tuple[float, float]:
    """The share of lines on which `coverage` is right about detection, and about its whole verdict."""
    predicted = {branch: line for line in coverage(grid, buses) for branch in line.branches}
    seen = trips(grid, buses)
    detection = mean(predicted[line].detected == each.noticed for line, each in seen.items())
    verdict = mean(predicted[line].verdict == each.verdict for line, each in seen.items())
    return detection, verdict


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
    seen = trips(grid, buses, seed, currents, [line for lines in groups.values() for line in lines[:most]])
    return {
        group: Held(len(lines), len(lines[:most]), sum(seen[line].first for line in lines[:most]))
        for group, lines in sorted(groups.items())
    }
